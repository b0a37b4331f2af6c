"""Profile and inverse Wald limits, and profile grids."""

import pickle

import numpy as np
import pytest
from scipy import stats

from cmlmt import (
    PV,
    Control,
    ConvergenceWarning,
    cmlmt,
    cmlmt_inverse_wald_limits,
    cmlmt_profile,
    cmlmt_profile_limits,
    profile_interval,
)
from cmlmt.inference.cutoff import Cutoff
from tests.support import textbook
from tests.support.textbook import BINARY, EXPECTED, codes

Z = stats.norm.isf(0.025)
BOD = textbook.table("bod")


def bod(p, d):
    squares = (BOD["demand"] - p["b0"] * (1 - np.exp(-p["b"] * BOD["time"]))) ** 2
    return -0.5 * (squares / squares.mean() + np.log(2 * np.pi * squares.mean()))


def unit_normal(p, x):
    return -((p - x) ** 2).sum() / 2


@pytest.mark.parametrize("link", BINARY)
def test_spector(link, derivatives):
    ctl, d = Control(derivatives=derivatives), textbook.spector()
    out = cmlmt(BINARY[link], np.zeros(4), d, ctl)
    found = cmlmt_profile_limits(BINARY[link], out, d, ctl)
    np.testing.assert_allclose(found.profile_limits, EXPECTED[link]["profile_95_lr"], rtol=1e-7)
    assert out.profile_limits is None
    assert (found.par, found.findings) == (out.par, ())


def test_bod_and_a_limit_that_does_not_exist(derivatives):
    out = cmlmt(bod, PV(b0=20, b=0.5), ctl=Control(derivatives=derivatives, cov_par_type="none"))
    np.testing.assert_allclose(
        cmlmt_profile_limits(out).profile_limits, EXPECTED["bod"]["profile_95_lr"], rtol=1e-7
    )
    wide = cmlmt_profile_limits(out, alpha=0.001, bounds={"b0": (0, None), "b": (0, 50)})
    assert wide.profile_limits[:, 1].tolist() == [np.inf, 50]
    assert wide.limit_status["profile_limits"] == (("root", "infinite"), ("root", "bound"))
    assert codes(wide) == ["infinite_limit", "nonregular"]  # at b = 0, nothing identifies b0
    assert "upper is a bound" in str(wide)


def test_the_cut_off_runs_from_2_71_to_3_84():
    found = [Cutoff(0.05)(lambda z, m=m: z * z - min(z + m, 0) ** 2) ** 2 for m in (0, 2)]
    assert found == pytest.approx([2.705543, 3.841459])


def neyman_p_value(x, mean):
    """For a normal mean that cannot be negative: the chance of a larger deviance than that of x."""

    def deviance(x):
        return (x - mean) ** 2 - np.minimum(x, 0) ** 2

    return np.mean(deviance(mean + stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)) > deviance(x))


RESTRICTIONS = {
    "bound": {"bounds": (0, None)},
    "linear": {"C": [2], "D": 0},
    "nonlinear": {"ineq_proc": lambda p, d: np.expm1(p / 9)},
}


@pytest.mark.parametrize("x", [-2.0, -1.0, 0.0, 1.0, 2.0, 3.0])
@pytest.mark.parametrize("kind", RESTRICTIONS)
def test_the_boundary_correction(x, kind):
    out = cmlmt_profile_limits(cmlmt(unit_normal, [1.0], x, Control(**RESTRICTIONS[kind])))
    lower, upper = out.profile_limits[0]
    assert neyman_p_value(x, upper) == pytest.approx(0.05, abs=3e-5)
    assert (
        lower == pytest.approx(0, abs=1e-9)
        if x < 1.645
        else neyman_p_value(x, lower) == pytest.approx(0.05, abs=3e-5)
    )
    assert out.limit_status["profile_limits"] == (("bound" if x < 1.645 else "root", "root"),)


def test_an_upper_bound_mirrors_a_lower_one_and_the_correction_can_be_off():
    out = cmlmt(unit_normal, [-1.0], 1.0, Control(bounds=(None, 0)))
    lower, upper = cmlmt_profile_limits(out).profile_limits[0]
    assert (neyman_p_value(-1, -lower), upper) == pytest.approx((0.05, 0), abs=3e-5)
    assert cmlmt_profile_limits(out, boundary_correction=False).profile_limits[0, 0] == pytest.approx(
        1 - np.hypot(1, Z)
    )


@pytest.mark.parametrize("limits", [cmlmt_profile_limits, cmlmt_inverse_wald_limits])
@pytest.mark.parametrize(
    "tie", [{"A": [1, -1, 0, 0], "B": 0}, {"eq_proc": lambda p, d: np.exp(p[0] - p[1]) - 1}]
)
def test_equalities_and_fixed_parameters(limits, tie):
    out = cmlmt(unit_normal, np.zeros(4), np.array([1.0, 3, 5, 7]), Control(fixed="p[3]", **tie))
    found = limits(out, select=["p[0]", 2, 3]).to_frame().iloc[:, -2:]
    expected = [2 + np.array([-Z, Z]) / np.sqrt(2), [np.nan] * 2, [5 - Z, 5 + Z], [np.nan] * 2]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_nuisance_constraint_shapes_the_profile():
    # Beyond p[0] = 0.5 the other parameter is dragged along: the deviance is a^2 + (a - 0.5)^2.
    ctl = Control(C=[-1, 1], D=0, boundary_correction=False)
    out = cmlmt_profile_limits(cmlmt(unit_normal, [0, 1], np.array([0, 0.5]), ctl))
    assert out.profile_limits[0] == pytest.approx([-Z, 0.25 + np.sqrt(Z**2 / 2 - 1 / 16)])


@pytest.mark.parametrize("kind", ["ml", "qml", "opg"])
def test_inverse_wald_limits_are_wald_limits_without_inequalities(kind):
    ctl = Control(cov_par_type=kind, A=[0, 1, 0, -1], B=0)
    out = cmlmt(textbook.probit, np.zeros(4), textbook.spector(), ctl)
    np.testing.assert_allclose(
        cmlmt_inverse_wald_limits(out, ctl).inverse_wald_limits, out.wald_limits, rtol=1e-8
    )


def test_inverse_wald_limits_on_a_bound_are_not_empty():
    y = np.random.default_rng(0).normal(-0.2, size=100)
    out = cmlmt(lambda p, y: -((y - p[0]) ** 2) / 2, [1], y, Control(bounds=(0, None)))
    plain = cmlmt_inverse_wald_limits(out, boundary_correction=False).inverse_wald_limits
    assert plain[0] == pytest.approx([0, stats.t.isf(0.025, 99) / 10])
    lower, upper = cmlmt_inverse_wald_limits(out).inverse_wald_limits[0]
    assert (lower, neyman_p_value(10 * y.mean(), 10 * upper)) == pytest.approx((0, 0.05), abs=0.003)


def test_limits_for_a_function_follow_a_change_of_parameters(derivatives):
    out = cmlmt(textbook.logit, np.zeros(4), textbook.spector(), Control(derivatives=derivatives))
    odds = profile_interval(out, lambda b, d: np.exp(b[3]))
    np.testing.assert_allclose(list(odds), np.exp(EXPECTED["logit"]["profile_95_lr"][3]), rtol=1e-6)
    pair = cmlmt(unit_normal, [1, 1], np.array([-1.0, -1.0]), Control(C=[1, 1], D=0))
    total = profile_interval(pair, lambda p, d: p.sum() / np.sqrt(2))
    alone = cmlmt_profile_limits(cmlmt(unit_normal, [1], -np.sqrt(2), Control(bounds=(0, None))))
    assert list(total) == pytest.approx(alone.profile_limits[0], abs=1e-7)


def test_an_unidentified_parameter_has_infinite_limits():
    out = cmlmt_profile_limits(cmlmt(lambda p, d: -((p[0] + p[1]) ** 2 + p[2] ** 2) / 2 - 1, [1, 2, 3]))
    np.testing.assert_allclose(out.profile_limits, [[-np.inf, np.inf]] * 2 + [[-Z, Z]])


def test_a_better_optimum_is_reported():
    def two_peaks(p, d):
        return np.logaddexp(-(p[0] ** 2) / 2, 1 - (p[0] - 3.5) ** 2 / 2)

    local = cmlmt(two_peaks, [0.0])
    for out in (cmlmt_profile_limits(local), cmlmt_profile(local, width=4)):
        assert codes(out) == ["better_optimum"]
        assert out.better_fit.estimates == pytest.approx(3.5, abs=0.01)
    with pytest.raises(ValueError, match="local maximum"):
        profile_interval(local, lambda p, d: p[0])


def test_profiles_of_a_quadratic_are_straight():
    precision = np.array([[2, 1], [1, 1.0]])  # so the covariance is [[1, -1], [-1, 2]]
    out = cmlmt_profile(lambda p, d: -p @ precision @ p / 2 - 5, [1, 1], None, Control(num_cat=5))
    profile = out.profile["p[0]"]
    np.testing.assert_allclose(
        [profile.values, profile.t, -profile.traces[:, 1]], [range(-2, 3)] * 3, atol=1e-7
    )
    np.testing.assert_allclose(profile.fct, -5 - profile.values**2 / 2)
    assert out.profile["p[1]"].values[-1] == pytest.approx(2 * np.sqrt(2))
    chosen = cmlmt_profile(out, select="p[1]", center={"p[1]": 1}, increment=0.5, num_cat=3).profile
    assert {name: entry.values.tolist() for name, entry in chosen.items()} == {"p[1]": [0.5, 1, 1.5]}


def test_a_profile_stops_at_its_bound_and_needs_no_standard_error():
    profile = cmlmt_profile(unit_normal, [1.0], -1.0, Control(bounds=(0, None))).profile["p[0]"]
    assert (profile.values[0], profile.values.size) == (0, 9)
    np.testing.assert_allclose(profile.t, np.sqrt((profile.values + 1) ** 2 - 1), atol=1e-7)


def test_workers_give_the_same_limits():
    out = cmlmt(lambda b, d: textbook.probit(b, d), np.zeros(4), textbook.spector())
    np.testing.assert_array_equal(
        cmlmt_profile_limits(out, workers=2).profile_limits, cmlmt_profile_limits(out).profile_limits
    )


def test_a_pickled_result_needs_its_model_again():
    out = pickle.loads(pickle.dumps(cmlmt(lambda p, x: unit_normal(p, x), [0.0], 1.0)))
    with pytest.raises(ValueError, match="lost its model"):
        cmlmt_profile_limits(out)
    assert cmlmt_profile_limits(unit_normal, out, 1.0).profile_limits[0] == pytest.approx([1 - Z, 1 + Z])


def test_changing_the_control_afterwards_does_not_reach_the_result():
    ctl = Control(bounds={"p": (0, None)})
    out = cmlmt(unit_normal, [1.0], 0.5, ctl)
    ctl.bounds["p"], ctl.alpha = (None, None), 0.5
    assert cmlmt_profile_limits(out).profile_limits[0] == pytest.approx([0, 0.5 + Z])


def test_mistakes_are_named():
    with pytest.warns(ConvergenceWarning):
        failed = cmlmt(bod, PV(b0=1, b=1), ctl=Control(max_iters=1))
    with pytest.raises(ValueError, match="needs a converged fit"):
        cmlmt_profile_limits(failed)
    out = cmlmt(unit_normal, [0.0], 1.0)
    with pytest.raises(TypeError, match="Did you mean 'select'"):
        cmlmt_profile_limits(out, selct=[0])
    with pytest.raises(IndexError, match="numbered from 0"):
        cmlmt_profile(out, select=[1])


def test_overrides_reach_the_result_and_a_ctl_cannot_change_it_unnoticed():
    out = cmlmt(unit_normal, [1.0], 0.5)
    chained = cmlmt_inverse_wald_limits(cmlmt_profile_limits(out, bounds=(0, None)))
    assert chained.profile_limits[0, 0] == chained.inverse_wald_limits[0, 0] == 0
    with pytest.raises(ValueError, match="use a keyword"):
        cmlmt_inverse_wald_limits(
            cmlmt(unit_normal, [1.0], -0.5, Control(bounds=(0, None))), Control(alpha=0.1)
        )


def test_inverse_wald_limits_follow_the_clusters_and_need_enough_of_them():
    def fit(groups):
        return cmlmt(
            textbook.probit, np.zeros(4), textbook.spector(), Control(cov_par_type="cluster", cluster=groups)
        )

    rows = np.arange(32)
    limits = cmlmt_inverse_wald_limits(fit(rows % 8), cluster=rows // 4).inverse_wald_limits
    np.testing.assert_allclose(limits, fit(rows // 4).wald_limits, rtol=1e-7)
    with pytest.raises(ValueError, match="rank 2, but this needs rank 4"):
        cmlmt_inverse_wald_limits(fit(rows % 3))


def test_a_linear_likelihood_on_its_bound_has_finite_limits():
    """Poisson counts that are all 0. The cut-off of a regular bound, 2.71, would cover only 74% here."""
    out = cmlmt(lambda p, y: y - p[0], [1.0], np.zeros(30), Control(bounds=(0, None)))
    assert cmlmt_profile_limits(out).profile_limits[0] == pytest.approx([0, stats.chi2.isf(0.05, 1) / 60])
    assert np.isfinite(cmlmt_inverse_wald_limits(out).inverse_wald_limits).all()


def test_a_limit_stops_where_the_likelihood_ceases_to_exist():
    out = cmlmt_profile_limits(cmlmt(lambda p, d: np.where(p[0] > -1, -(p[0] ** 2) / 2 - 1, np.nan), [0.5]))
    assert out.profile_limits[0] == pytest.approx([-1, Z], abs=1e-5)
    assert out.limit_status["profile_limits"] == (("support", "root"),) and codes(out) == ["nonregular"]


def test_a_profile_along_a_kink():
    def loglik(p, d):
        # Beyond p[0] = 1 the other parameter's best value is on a kink.
        other = (p[1] - 0.1) ** 2 if p[0] < 1 else np.maximum(p[1] - 0.3, 0.9 - 3 * p[1])
        return -(p[0] ** 2) / 2 - 1 - other

    out = cmlmt_profile_limits(cmlmt(loglik, [0.5, 0.5]), select=[0])
    np.testing.assert_allclose(out.profile_limits[0], [-Z, Z], rtol=1e-6)


def test_a_limit_whose_fits_fail_is_nan():
    def loglik(p, d):
        # Beyond p[0] = 1 the other parameter's best value is at a jump.
        other = (p[1] - 0.1) ** 2 if p[0] < 1 else np.where(p[1] > 0.3, p[1] - 0.3, 1.3 - p[1])
        return -(p[0] ** 2) / 2 - 1 - other

    out = cmlmt_profile_limits(cmlmt(loglik, [0.5, 0.5]), select=[0])
    np.testing.assert_allclose(out.profile_limits[0], [-Z, np.nan])
    assert codes(out) == ["limit_not_found"]
