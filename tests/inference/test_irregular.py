"""Likelihoods that are far from the normal model near a bound."""

import numpy as np
import pytest
from scipy import stats

from cmlmt import DS, PV, Control, cmlmt, cmlmt_profile_limits, lr_test, models, ols
from tests.support.r import dataset
from tests.support.textbook import codes

MROZ = dataset("wooldridge/mroz")


def frontier(seed, spread):
    def loglik(p):
        errors, both = y - p["a"] - p["b"] * x, np.hypot(p["su"], p["sv"])
        return (
            np.log(2)
            + stats.norm.logpdf(errors, 0, both)
            + stats.norm.logcdf(-errors * p["su"] / p["sv"] / both)
        )

    rng = np.random.default_rng(seed)
    x = rng.normal(size=200)
    y = 1 + 0.5 * x + 0.3 * rng.normal(size=200) - spread * abs(rng.normal(size=200))
    out = cmlmt(
        loglik, PV(a=0, b=0, su=0.5, sv=0.5), ctl=Control(bounds={"su": (0, None), "sv": (1e-4, None)})
    )
    return out, ols(y, x)


@pytest.mark.parametrize("seed", [2, 6, 8])
def test_a_frontier_with_the_wrong_skew_ends_on_its_bound(seed):
    """Waldman (1982): least squares is then a maximum."""
    out, plain = frontier(seed, 0)
    assert (out.par["su"], codes(out)) == (0, ["at_bound"]) and out.fct == pytest.approx(plain.fct)


@pytest.mark.parametrize("seed", [1, 8])
def test_singular_information_on_a_bound_does_not_stretch_a_limit(seed):
    """Below the constant of least squares, su is 0 and the profile is that of a regression."""
    out, plain = frontier(seed, 0.5)
    lower = cmlmt_profile_limits(out, select="a").profile_limits[0, 0]
    assert 0 < (plain.estimates[0] - lower) / plain.std_err[0] < 5


@pytest.mark.parametrize("total", [np.asarray, np.sum])
def test_no_events_do_not_lower_the_cut_off(total):
    out = cmlmt(
        lambda p: total(stats.bernoulli.logpmf(np.zeros(50), p[0])), [0.5], ctl=Control(bounds=(0, 1))
    )
    out = cmlmt_profile_limits(out)
    assert -100 * np.log1p(-out.profile_limits[0, 1]) == pytest.approx(stats.chi2.ppf(0.95, 1))
    assert codes(out) == ["at_bound", "nonregular"]


def test_models_that_are_not_nested_bring_a_warning():
    with pytest.warns(UserWarning, match="whether the null is nested"):
        lr_test(models.logit("inlf ~ age", MROZ), models.logit("inlf ~ educ + exper", MROZ))


def test_a_null_is_not_sought_where_the_likelihood_is_wild():
    def weibull(p, d):
        scale = dict(p).get("scale", 1.0)
        z = (np.log(d.time) - p["centre"]) / scale
        return z - np.log(scale * d.time) - np.exp(z)

    data = DS(time=np.random.default_rng(0).weibull(1.2, 100))
    wider = cmlmt(weibull, PV(centre=0, scale=1), data, Control(bounds={"scale": (1e-6, None)}))
    test = lr_test(cmlmt(weibull, PV(centre=0), data), wider)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_a_two_way_covariance_that_was_mended_says_so():
    out = ols("hours ~ educ + age + city", MROZ, ctl=Control(cov_par_type="cluster", cluster=("age", "educ")))
    assert codes(out) == ["indefinite_covariance"] and np.linalg.eigvalsh(out.cov_par)[0] > -1e-9
