"""Tests of constraints, against R's restriktor, ic.infer and lme4, and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import cmlmt as cm
from cmlmt import PV, ChiBarSquare, Control, cmlmt, constraint_test, lr_test, models, ols
from cmlmt.inference.cone_weights import _by_angles
from cmlmt.math import mvn_logpdf
from tests.support.r import R, dataset
from tests.support.textbook import frame, table

SWISS = dataset("datasets/swiss")
FERTILITY = "Fertility ~ Agriculture + Examination + Education + Catholic + Infant_Mortality"
SIGNS = ["Agriculture >= 0", "Examination <= 0", "Education <= 0", "Catholic >= 0", "Infant_Mortality >= 0"]
WALKING = pd.DataFrame({key: R["order_zelazo"]["dataset"][key][:-1] for key in ("Age", "Group")})
WALKING = WALKING.join(pd.get_dummies(WALKING.Group, dtype=float))


def walking():
    ctl = Control(constraints="Active <= Passive <= Control <= No")
    return ols("Age ~ 0 + Active + Passive + Control + No", WALKING, ctl=ctl)


def swiss(constraints=SIGNS, **settings):
    return ols(FERTILITY, SWISS, ctl=Control(constraints=constraints, **settings))


@pytest.mark.parametrize(("key", "fit"), [("order_zelazo", walking), ("signs_swiss", swiss)])
def test_the_exact_tests_of_a_regression(key, fit):
    right, out = R[key], fit()
    for null, kind, order in (("bind", "typeA_F", 1), ("hold", "typeB_F", -1)):
        test = constraint_test(out, null)
        assert_allclose(
            list(test), [right[kind]["statistic"], right[kind]["p_Fbar_exact_weights"]], rtol=1e-7
        )
        assert_allclose(test.weights, right["weights_df0_to_q"][::order], atol=1e-9)
        assert test.df_resid == right["df_resid"] and test.upper_bound >= test.p_value


def test_likelihood_ratios_from_two_fits():
    for null, alternative, right in (
        (ols("Age ~ 1", WALKING), walking(), R["order_zelazo"]["typeA_LRT"]),
        (ols("Fertility ~ 1", SWISS), swiss(), R["signs_swiss"]["typeA_LRT"]),
        (swiss(), swiss([]), R["signs_swiss"]["typeB_LRT"]),
    ):
        found = lr_test(null, alternative)
        assert_allclose(list(found), [right["statistic"], right["p_chibar_exact_weights"]], rtol=1e-7)


def test_an_equality_and_an_inequality_in_the_null():
    """Kodde and Palm (1986)."""
    null = swiss(["Agriculture >= 0", "Examination == 0"])
    test = lr_test(null, swiss([]))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = constraint_test(null)
    assert test.p_value == pytest.approx(stats.f.sf(test.statistic / np.array([1, 2]), [1, 2], 41).mean())


def test_ordered_log_odds():
    data, right = dataset("datasets/esoph"), R["order_logit_esoph"]
    x = pd.get_dummies(data.agegp).join(pd.get_dummies(data.alcgp, drop_first=True)).to_numpy(float)

    def loglik(b):
        return data.ncases.to_numpy() * (x @ b) - (data.ncases + data.ncontrols).to_numpy() * np.logaddexp(
            0, x @ b
        )

    out = cmlmt(loglik, np.zeros(9), ctl=Control(C=right["C"], D=np.zeros(5)))
    test = constraint_test(out, "bind")
    assert_allclose(
        list(test), [right["typeA_LRT"][key] for key in ("statistic", "p_chibar_exact_weights")], rtol=1e-5
    )
    assert_allclose(test.weights, right["weights_df0_to_q"], atol=1e-6)
    assert tuple(constraint_test(out)) == (0, 1)


@pytest.mark.parametrize("k", [5, 6, 7, 8])
def test_the_weights_of_a_simple_order_are_stirling_numbers(k):
    differences = np.diff(np.eye(k), axis=0)
    found = ChiBarSquare(differences @ differences.T)
    assert_allclose(found.weights, np.poly(-np.arange(1, k))[::-1] / special.factorial(k), atol=1e-10)
    assert not found.weights_error.any()


def test_select_and_what_is_maintained():
    out = swiss()
    one = constraint_test(out, select="Agriculture >= 0")
    assert one.p_value == pytest.approx(swiss([]).p_values[1] / 2)
    with pytest.raises(ValueError, match=r"Agriculture >= 0 binds .* nuisance"):
        constraint_test(out, select="Catholic >= 0")
    with pytest.raises(ValueError, match="no constraint of this fit"):
        constraint_test(out, select="Agriculture > 0")
    with pytest.raises(ValueError, match="no constraints to test"):
        constraint_test(models.tobit("affairs ~ rating", frame("fair")))


@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": ["p[0] <= 0", "p[1] >= 1e-6"]},
        {"bounds": [[-5, 0], [1e-6, None]]},
        {"C": [-1, 0], "D": 0, "bounds": [[None, None], [0, None]]},
        {"ineq_proc": lambda p, y: -np.expm1(p[0])},
    ],
)
def test_a_bound_on_a_scale_is_no_part_of_the_hypothesis(settings):
    y = np.random.default_rng(0).normal(0.3, 1, 50)
    test = constraint_test(cmlmt(lambda p, y: stats.norm.logpdf(y, *p), [-1, 1], y, Control(**settings)))
    ratio = 50 * np.log(np.mean(y**2) / y.var())
    assert_allclose(list(test), [ratio, stats.chi2.sf(ratio, 1) / 2], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:With 12 clusters")
def test_a_robust_fit_is_tested_by_distance():
    settings = {"cov_par_type": "cluster", "cluster": np.arange(47) % 12}
    free = swiss([], **settings)
    t = free.t_values
    for text, null, k in (("Agriculture >= 0", "hold", 1), ("Catholic >= 0", "bind", 4)):
        test = constraint_test(swiss([text], **settings), null)
        assert_allclose(list(test), [t[k] ** 2, stats.t.sf(abs(t[k]), 11)], rtol=1e-7)
    assert_allclose(
        list(constraint_test(swiss(["Catholic == 0"], **settings))), [t[4] ** 2, free.p_values[4]]
    )


@pytest.mark.filterwarnings("ignore:The robust variance rests")
def test_a_one_sided_wald_test_does_not_depend_on_the_fit_s_own_inequalities():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(4000, 2)) @ [[1, -1], [0.25, 0.25]]
    y, found = rng.normal(size=4000) * x[:, 0] ** 2 + 0.1 * (x[:, 0] - x[:, 1]), []
    for bounds in (None, (0, None)):
        out = ols(y, x, add_constant="never", ctl=Control(bounds=bounds, cov_par_type="qml"))
        found.append(cm.wald_test(out, np.eye(2), one_sided=True).statistic)
    assert out.active_constraints and found[1] == pytest.approx(found[0], rel=0.02)


def mixed(p, d):
    z, y = d
    order = len(p["G"])
    return mvn_logpdf(y, z @ p["b"], z[:, :order] @ p["G"] @ z[:, :order].T + p["s2"] * np.eye(len(z)))


def mixed_fit(data, order, mean, variance, **settings):
    start = PV(b=mean, s2=variance).pack("G", np.diag([variance, 0][:order]), symmetric=True)
    return cmlmt(mixed, start, data, Control(constraints=["psd(G)", "s2 >= 0"], **settings))


def test_a_random_slope():
    right = R["variance_component_sleepstudy_slope"]
    data = np.vander(np.arange(10.0), 2, True), dataset("lme4/sleepstudy").Reaction.to_numpy().reshape(18, 10)
    alternative = mixed_fit(data, 2, [250, 10], 500)
    for null in (
        mixed_fit(data, 1, [250, 10], 500),
        mixed_fit(data, 2, [250, 10], 500, fixed=["G[1,0]", "G[1,1]"]),
    ):
        test = lr_test(null, alternative)
        assert_allclose([null.fct, alternative.fct], [right["loglik_null"], right["loglik"]], rtol=1e-9)
        assert_allclose(
            [*test, *test.weights], [right["lr"], right["p"], *right["weights_df0_to_2"]], rtol=1e-6
        )


def test_a_variance_component():
    right, y = R["variance_component_dyestuff"], dataset("lme4/Dyestuff").Yield.to_numpy(float).reshape(6, 5)
    out = mixed_fit((np.ones((5, 1)), y), 1, [1500], 2000)
    assert_allclose(list(constraint_test(out, "bind")), [right["lr"], right["p_half_half"]], rtol=1e-7)
    mean, s2, batch = cm.cmlmt_profile_limits(out, boundary_correction=False).profile_limits
    assert_allclose([batch**0.5, s2**0.5, mean], right["profile_95_sd_sigma_mean"], rtol=3e-4)


def test_the_weights_of_a_whole_matrix():
    """With a standard normal matrix the cone is circular, with a half-angle of 45 degrees."""
    x, weights = np.array([1.0, 0.5, -0.3]), np.array([1, 2**0.5, 1])
    start, ctl = PV().pack("G", np.eye(2), symmetric=True), Control(constraints="psd(G)")
    out = cmlmt(lambda p: -((x - weights * p.vector) ** 2) / 2, start, ctl=ctl)
    spectrum, tip = np.linalg.eigvalsh((x / weights)[[[0, 1], [1, 2]]]), (1 - 2**-0.5) / 2
    for null, part in (("bind", spectrum[1]), ("hold", spectrum[0])):
        test = constraint_test(out, null)
        assert_allclose([test.statistic, *test.weights], [part**2, tip, 0.5 - tip, 0.5 - tip, tip], rtol=1e-6)


def test_the_simulated_weights_of_a_larger_matrix():
    """Amelunxen and Bürgisser (2015) give those of order 3 in closed form."""
    rows, columns = np.tril_indices(3)
    slopes = np.zeros((6, 3, 3))
    slopes[range(6), rows, columns] = slopes[range(6), columns, rows] = np.where(rows == columns, 1, 2**-0.5)
    stretch = np.diag([1, 30, 0.01])  # it keeps the cone
    points = np.random.default_rng(0).normal(size=(5000, 6))
    found, errors = _by_angles(np.zeros((0, 6)), [stretch @ slopes @ stretch], points)
    half = [1 / 4 - 2**0.5 / (2 * np.pi), (2**0.5 - 1) / 4, 2**0.5 / (2 * np.pi)]
    assert (abs(found - [*half, 1 - 2**-0.5, *half[::-1]]) < 3.5 * errors).all() and errors.max() < 0.025


def test_garch_orders_are_matched_by_name():
    returns = table("dem2gbp")["ret"]
    test = lr_test(models.garch(returns), models.garch(returns, q=2))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


def test_a_null_in_other_parameters_is_found_by_its_rows():
    rng = np.random.default_rng(0)
    group, y = np.arange(300) % 3, rng.poisson(2, 300)
    ordered = Control(C=np.diff(np.eye(3), axis=0), D=[0, 0])
    alternative = cmlmt(
        lambda p, y: stats.poisson.logpmf(y, p["rates"][group]), PV(rates=[1, 2, 3]), y, ordered
    )
    null = cmlmt(lambda p, y: stats.poisson.logpmf(y, np.exp(p["log_rate"])), PV(log_rate=0), y)
    assert_allclose(lr_test(null, alternative).weights, [1 / 3, 1 / 2, 1 / 6], atol=0.01)


def test_other_data_is_refused_and_a_doubt_is_told():
    with pytest.raises(ValueError, match="same data"):
        lr_test(
            ols(SWISS.Fertility.to_numpy(), SWISS.Catholic),
            ols(np.log(SWISS.Fertility.to_numpy()), SWISS[["Catholic", "Education"]]),
        )
    y = SWISS.Fertility.to_numpy()

    def normal(p, y):
        return stats.norm.logpdf(y, *p)

    with pytest.raises(ValueError, match="same data"):
        lr_test(cmlmt(normal, [70, 10], y, Control(fixed="p[0]")), cmlmt(normal, [35, 5], y / 2))
    null = cmlmt(lambda p: normal([70, p["sd"]], y).sum(), PV(sd=10))
    with pytest.warns(UserWarning, match="cannot tell whether the fits are of the same data"):
        lr_test(null, cmlmt(lambda p: normal(p, y).sum(), [70, 10]))


def test_the_parametric_bootstrap_of_an_exact_test():
    null, alternative = (ols(f"Fertility ~ Education {more}", SWISS) for more in ("", "+ Agriculture"))
    test = lr_test(null, alternative, simulate=True, num_samples=299)
    assert stats.kstest(44 * np.expm1(test.draws / 47), stats.f(1, 44).cdf).pvalue > 0.01
    assert test.p_value == pytest.approx(alternative.p_values[2], abs=0.1) and "299 samples" in str(test)


def test_a_mixture_is_refused_and_can_be_simulated():
    y = np.random.default_rng(0).normal(size=60)

    def mixture(p, y):
        return np.log(
            (1 - p["w"]) * stats.norm.pdf(y, p["m"]) + p["w"] * stats.norm.pdf(y, p["m"] + p["gap"])
        )

    null = cmlmt(lambda p, y: stats.norm.logpdf(y, p["m"]), PV(m=0), y)
    alternative = cmlmt(mixture, PV(m=0, w=0.3, gap=2), y, Control(bounds={"w": (0, 0.5), "gap": (1, 4)}))
    with pytest.raises(ValueError, match=r"not identified.*simulate"):
        lr_test(null, alternative)
    test = lr_test(
        null, alternative, simulate=lambda p, y, rng: rng.normal(p["m"], 1, y.size), num_samples=19
    )
    assert test.draws.size == 19 and 0 < test.draws.max() < 15 and test.p_value > 0.05


@pytest.mark.parametrize("name", ["logit", "loglog", "tobit", "nls", "garch"])
def test_each_model_simulates_itself(name):
    """The ratio of a true restriction is about a chi-square on one degree of freedom."""
    fair = frame("fair").eval("any = 1 * (affairs > 0)")
    fits = {
        "garch": lambda ctl: models.garch(table("dem2gbp")["ret"][:600], ar=1, errors="t", ctl=ctl),
        "nls": lambda ctl: cm.nls(
            lambda p, d: p["a"] * np.exp(p["age"] * d.age), PV(a=1, age=0), fair, ctl, y="rating"
        ),
        "tobit": lambda ctl: models.tobit("affairs ~ rating + age", fair, ctl=ctl),
    }
    fit = fits.get(name, lambda ctl: getattr(models, name)("any ~ rating + age", fair, ctl=ctl))
    null = fit(Control(fixed="ar" if name == "garch" else "age"))
    test = lr_test(null, fit(None), simulate=True, num_samples=25)
    assert test.num_failed == 0 and stats.kstest(test.draws, stats.chi2(1).cdf).pvalue > 0.01


def test_a_one_sided_test_warns_of_few_clusters():
    out = swiss(SIGNS[:2], cov_par_type="cluster", cluster=np.arange(47) % 20)
    for test in (constraint_test, lambda out: cm.wald_test(out, ["Catholic"], one_sided=True)):
        with pytest.warns(UserWarning, match="With 20 clusters"):
            test(out)


@pytest.mark.filterwarnings("error")
def test_a_one_sided_test_warns_where_few_rows_carry_the_robust_variance():
    """Six equal residuals about a mean, and others near zero, are six effective rows."""
    signs, ctl = np.resize([1.0, -1.0], 200), Control(cov_par_type="qml")

    def test(y):
        return cm.wald_test(cmlmt(lambda p: -((y - p[0]) ** 2) / 2, [1.0], ctl=ctl), [[1.0]], one_sided=True)

    assert test(signs + 0.1).statistic == pytest.approx(200 * 0.1**2)
    with pytest.warns(UserWarning, match="about 6 of the rows"):
        test(signs * np.where(np.arange(200) < 6, 1.0, 1e-3))
