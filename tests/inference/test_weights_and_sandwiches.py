"""Kinds of weight, known deviations and robust covariances, against R, SciPy and statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import cmlmt as cm
from cmlmt import DS, Control, cmlmt, models, nls, ols
from tests.support.r import R, dataset, values
from tests.support.textbook import codes

CIGARETTES = dataset("AER/CigarettesSW").query("year == 1995")
CIGARETTES = CIGARETTES.assign(y=np.log(CIGARETTES.packs), x=np.log(CIGARETTES.price / CIGARETTES.cpi))
CIGARETTES = CIGARETTES.assign(high=1 * (CIGARETTES.packs > 95))[["y", "x", "high", "population"]]
PETERSEN = dataset("sandwich/PetersenCL").eval("up = 1 * (y > 0)")


def line(p, d):
    return p[0] + p[1] * d.x


@pytest.fixture(params=["ols", "nls"])
def regress(request):
    if request.param == "ols":
        return lambda data, ctl=None, **more: ols("y ~ x", data, ctl=ctl, **more)
    return lambda data, ctl=None, **more: nls(line, [0, 0], data, ctl, **more)


@pytest.fixture(params=["memory", "chunks"])
def cigarettes(request, tmp_path):
    CIGARETTES.to_csv(tmp_path / "data.csv", index=False)
    return DS.from_file(tmp_path / "data.csv", chunk_rows=20 if request.param == "chunks" else None)


@pytest.mark.parametrize(
    ("kind", "method", "key"),
    [
        ("precision", "ml", "se_analytic"),
        ("precision", "qml", "se_sampling_HC0"),
        ("precision", "hc1", "se_sampling_HC1"),
        ("sampling", "hc1", "se_sampling_HC1"),
        ("sampling", "ml", "se_svyglm"),
    ],
)
def test_weights_in_a_regression(kind, method, key, regress, cigarettes, tmp_path):
    right = R["weights_cigarettes"]
    out = regress(cigarettes, Control(weights="population", weight_type=kind, cov_par_type=method))
    assert_allclose([out.estimates, out.std_err], [values(right["coef"]), values(right[key])], rtol=1e-9)
    assert (out.findings, out.df_resid, out.fct) == ((), right["df"], pytest.approx(right["loglik_analytic"]))
    assert_allclose(cm.cmlmt_inverse_wald_limits(out).inverse_wald_limits, out.wald_limits, rtol=1e-7)
    out.save(tmp_path / "fit")
    assert cm.wald_test(cm.load(tmp_path / "fit"), [[0, 1]]).f_p_value == pytest.approx(out.p_values[1])


def test_sampling_weights_in_a_logit(cigarettes):
    right, ctl = R["sampling_weights_logit"], Control(weights="population", weight_type="sampling")
    own = cmlmt(lambda p, d: -np.logaddexp(0, (1 - 2 * d.high) * line(p, d)), [0, 0], cigarettes, ctl)
    for out in (models.logit("high ~ x", cigarettes, ctl=ctl), own):
        assert_allclose([out.estimates, out.std_err], [values(right["coef"]), values(right["se"])], rtol=1e-6)
        assert out.num_obs == 48


def test_the_scale_of_weights_that_are_no_frequencies_does_not_matter(regress, cigarettes):
    weights = CIGARETTES.population.to_numpy()
    small, large = (
        regress(cigarettes, Control(weights=weights * k, weight_type="precision")) for k in (1e-9, 1)
    )
    for found in (cm.cmlmt_profile_limits, lambda out: cm.cmlmt_boot(out, num_samples=20)):
        assert_allclose(found(small).to_frame().iloc[:, -2:], found(large).to_frame().iloc[:, -2:], rtol=1e-6)
    exact = cm.cmlmt_profile_limits(small, profile_cutoff="t")
    assert_allclose(exact.profile_limits, small.wald_limits, rtol=1e-7)


def test_leverages_and_bands_under_precision_weights(regress):
    weights, x = CIGARETTES.population.to_numpy() / 1e6, sm.add_constant(CIGARETTES.x.to_numpy())
    peer = sm.WLS(CIGARETTES.y.to_numpy(), x, weights).fit()
    out = regress(CIGARETTES, Control(weights=weights, weight_type="precision"))
    influence = sm.OLS(peer.model.wendog, peer.model.wexog).fit().get_influence()
    assert_allclose(out.studentized_residuals, influence.resid_studentized_external, rtol=1e-8)
    assert_allclose(out.predict().prediction_limits, peer.get_prediction().conf_int(obs=True), rtol=1e-8)
    robust = regress(CIGARETTES, Control(weights=weights, weight_type="precision", cov_par_type="hc3"))
    assert_allclose(robust.std_err, influence.results.HC3_se, rtol=1e-8)


@pytest.mark.parametrize("given", ["vector", "name", "number"])
def test_known_deviations(given, regress, tmp_path):
    data = CIGARETTES.assign(sd=0.1 if given == "number" else np.linspace(0.05, 0.3, 48))
    right, covariance = optimize.curve_fit(
        lambda x, a, b: a + b * x, data.x, data.y, sigma=data.sd, absolute_sigma=True
    )
    out = regress(data, sigma={"vector": data.sd, "name": "sd", "number": 0.1}[given])
    assert_allclose([out.estimates, out.std_err], [right, covariance.diagonal() ** 0.5], rtol=1e-5)
    assert out.fct == pytest.approx(stats.norm.logpdf(out.residuals, 0, data.sd).sum())
    out.save(tmp_path / "fit")
    kept = cm.load(tmp_path / "fit")
    assert_allclose(np.log(kept.p_values), np.log(2 * stats.norm.sf(abs(out.t_values))))
    assert_allclose(cm.cmlmt_profile_limits(out).profile_limits, kept.limits(0.05), rtol=1e-8)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_small_sample_sandwiches(kind):
    data = dataset("sandwich/PublicSchools").dropna().eval("x = Income / 1e4")
    ctl = Control(cov_par_type="qml" if kind == "HC0" else kind.lower())
    curve = nls(lambda p, d: line(p, d) + p[2] * d.x**2, [0, 0, 0], data, ctl, y="Expenditure")
    for out in (ols("Expenditure ~ x + I(x**2)", data, ctl=ctl), curve):
        assert_allclose(out.std_err, values(R["hc_publicschools"]["se"][kind]), rtol=1e-8)


def test_leverages_of_a_logit():
    x, y = sm.add_constant(CIGARETTES.x.to_numpy()), CIGARETTES.high.to_numpy()
    peer = sm.GLM(y, x, sm.families.Binomial()).fit(tol=1e-13)
    scores = peer.model.score_obs(peer.params) / (1 - peer.get_hat_matrix_diag())[:, None]
    out = models.logit(y, x, ctl=Control(cov_par_type="hc3"))
    assert_allclose(out.cov_par, peer.cov_params() @ scores.T @ scores @ peer.cov_params(), rtol=1e-6)


@pytest.mark.parametrize(
    ("cluster", "key"), [("firm", "firm"), ("year", "year"), (("firm", "year"), "two_way")]
)
def test_clusters(cluster, key, regress, tmp_path):
    right, ctl = R["clusters_petersen"], Control(cov_par_type="cluster", cluster=cluster)
    out, df = regress(PETERSEN, ctl), 499 if key == "firm" else 9
    assert_allclose(out.std_err, values(right[f"se_{key}"]), rtol=1e-9)
    assert_allclose(out.p_values, 2 * stats.t.sf(abs(out.t_values), df))
    if key == "year":
        assert_allclose(out.wald_limits, right["limits_year_t9"], rtol=1e-9)
    else:
        binary = models.logit("up ~ x", PETERSEN, ctl=ctl)
        assert_allclose(binary.std_err, values(right[f"logit_se_{key}"]), rtol=1e-6)
        assert_allclose(binary.p_values, 2 * stats.t.sf(abs(binary.t_values), df))
    out.save(tmp_path / "fit")
    kept = cm.load(tmp_path / "fit")
    assert cm.wald_test(kept, [[1, 0]]).f_p_value == pytest.approx(out.p_values[0])
    assert_allclose(cm.cmlmt_inverse_wald_limits(kept).inverse_wald_limits, out.wald_limits, rtol=1e-6)


def test_two_ways_as_vectors_and_with_rows_dropped(tmp_path):
    data = PETERSEN.assign(year=PETERSEN.year.where(PETERSEN.index > 3))
    right = ols("y ~ x", data[4:], ctl=Control(cov_par_type="cluster", cluster=("firm", "year")))
    for cluster in ((data.firm, data.year), data[["firm", "year"]], ["firm", "year"]):
        out = ols("y ~ x", data, ctl=Control(cov_par_type="cluster", cluster=cluster), missing="drop")
        assert_allclose(out.std_err, right.std_err)
        out.save(tmp_path / "fit")
        assert_allclose(cm.load(tmp_path / "fit").p_values, right.p_values)


def test_two_stage_least_squares():
    data, right = dataset("sampleSelection/Mroz87").query("lfp == 1"), R["iv_diagnostics_mroz"]

    def fit(**settings):
        formula, instruments = (
            "np.log(wage) ~ educ + exper + I(exper**2)",
            "exper + I(exper**2) + motheduc + fatheduc",
        )
        return ols(formula, data, instruments=instruments, ctl=Control(**settings))

    assert_allclose(fit(cov_par_type="hc1").std_err, values(right["se_HC1"]), rtol=1e-9)
    assert_allclose(
        fit(cov_par_type="cluster", cluster="age").std_err, values(right["se_cluster_age"]), rtol=1e-9
    )
    test = cm.wald_test(fit(), np.eye(4)[1:])
    assert_allclose([test.f_statistic, test.f_p_value, *test.f_df], right["wald"], rtol=1e-9)
    assert test.p_value == pytest.approx(stats.chi2.sf(3 * test.f_statistic, 3))
    with pytest.raises(ValueError, match="leverage"):
        fit(cov_par_type="hc2")


def test_fractional_frequencies_have_a_finding_whose_advice_works(regress, cigarettes):
    ctl = Control(weights=CIGARETTES.population.to_numpy() / 1e6)
    assert codes(regress(cigarettes, ctl)) == ["fractional_weights"]
    assert codes(regress(cigarettes, replace(ctl, weight_type="sampling"))) == []


def test_a_statistic_of_all_rows():
    def concentrated(p, d):
        squares = (d.y - line(p, d)) ** 2
        return -(np.log(squares.mean()) + squares / squares.mean()) / 2

    def plain(p, d):
        return stats.norm.logpdf(d.y, line(p, d), p[2])

    data, ctl = DS(CIGARETTES), Control(weights=1 + np.arange(48) % 3)
    assert codes(cmlmt(concentrated, [10, -1], data, ctl)) == ["shared_statistic"]
    assert codes(cmlmt(concentrated, [10, -1], data)) == codes(cmlmt(plain, [10, -1, 1], data, ctl)) == []
    assert "shared_statistic" in codes(cm.cmlmt_boot(concentrated, [10, -1], data, num_samples=5))


SAMPLED = Control(weights="population", weight_type="sampling")


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda d: cm.cmlmt_profile_limits(ols("y ~ x", d, ctl=SAMPLED)), "no known cut-off"),
        (lambda d: cm.cmlmt_bayes(ols("y ~ x", d, ctl=SAMPLED)), "no posterior"),
        (lambda d: cm.lr_test(ols("y ~ 1", d, ctl=SAMPLED), ols("y ~ x", d, ctl=SAMPLED)), "no known distr"),
        (lambda d: ols("y ~ x", d, ctl=replace(SAMPLED, cov_par_type="opg")), "frequency weights only"),
        (lambda d: ols("y ~ x", d, ctl=Control(weight_type="precision")), "without Control.weights"),
        (
            lambda d: models.logit("high ~ x", d, ctl=replace(SAMPLED, weight_type="precision")),
            "for ols and nls",
        ),
        (lambda d: models.tobit("y ~ x", d, ctl=Control(cov_par_type="hc3")), "leverage"),
        (lambda d: ols("y ~ x", d, ctl=SAMPLED, sigma=1.0), "not both"),
        (lambda d: ols("y ~ x", d, sigma=np.zeros(48)), "positive and finite"),
    ],
)
def test_what_does_not_carry_through_is_refused(call, reason, cigarettes):
    with pytest.raises(ValueError, match=reason):
        call(cigarettes)


@pytest.mark.parametrize(
    "ctl", [Control(cov_par_type="hc2"), Control(cov_par_type="cluster", cluster=("high", "x"))]
)
def test_what_needs_the_data_in_memory(ctl, tmp_path):
    CIGARETTES.to_csv(tmp_path / "data.csv", index=False)
    with pytest.raises(ValueError, match="data in memory"):
        ols("y ~ x", DS.from_file(tmp_path / "data.csv", chunk_rows=20), ctl=ctl)


def test_the_report_names_the_degrees_of_freedom_of_its_f_test():
    out = ols("y ~ x", PETERSEN, sigma=2.0, ctl=Control(cov_par_type="cluster", cluster="year"))
    assert out.f_p_value == pytest.approx(stats.f.sf(out.f_statistic, 1, 9)) and "on 1 and 9 DF" in str(out)
