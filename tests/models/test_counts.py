import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import DS, Control, cmlmt_profile_limits, lr_test, models
from cmlmt.derivatives.automatic.run import expansion_of
from cmlmt.models.counts import NegativeBinomial
from tests.support.r import R, dataset, values
from tests.support.textbook import codes

QUINE, DAYS = dataset("MASS/quine"), "Days ~ Eth + Sex + Age + Lrn"


def claims(rows=300, dispersion=0.0, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "years": rng.uniform(0.5, 9, rows)})
    mean = (
        data.years * np.exp(0.3 * data.x) * (rng.gamma(1 / dispersion, dispersion, rows) if dispersion else 1)
    )
    return data.assign(y=rng.poisson(mean), log_years=np.log(data.years))


def test_against_r(route):
    right = R["negative_binomial_quine"]
    poisson, wider = models.poisson(DAYS, QUINE), models.negative_binomial(DAYS, QUINE)
    assert_allclose(
        [poisson.estimates, poisson.std_err],
        [values(right[f"poisson_{key}"]) for key in ("coef", "se")],
        rtol=1e-8,
    )
    assert_allclose(wider.estimates, [*values(right["coef"]), 1 / right["theta"]], rtol=1e-8)
    errors = wider.std_err * np.append(np.ones(7), right["theta"] ** 2)
    assert_allclose(errors, right["se_observed_information_theta_last_direct"], rtol=1e-8)
    assert_allclose([poisson.fct, wider.fct], [right["poisson_loglik"], right["loglik"]], rtol=1e-12)
    assert_allclose(
        list(lr_test(poisson, wider)), [right["lr_against_poisson"], right["p_half_half"]], rtol=1e-8
    )


@pytest.mark.parametrize("dispersion", [0, 1e-12, 1e-6, 1e-3, 0.0199, 0.0201, 0.0999, 0.1, 2, 300])
@pytest.mark.parametrize(("y", "z"), [(0, -3.0), (1, 0.0), (7, 2.0), (400, 6.1)])
def test_the_likelihood_keeps_its_digits_down_to_poisson(dispersion, y, z):
    def exact(a):
        mean = mpmath.exp(z)
        last = mpmath.log1p(a * mean) / a if a else mean
        return sum(mpmath.log1p(a * j) for j in range(y)) + y * (z - mpmath.log1p(a * mean)) - last

    with mpmath.workdps(80):
        right = [float(value) for value in mpmath.diffs(exact, mpmath.mpf(dispersion), 2)]
    d = DS(y=np.array([float(y)]), x=np.ones((1, 1)), log_factorial=np.zeros(1))
    at = expansion_of(
        lambda a: NegativeBinomial(None)({"b": np.array([z]), "dispersion": a[0]}, d),
        np.array([1.0 * dispersion]),
    )
    assert_allclose(
        [at.value[0], at.gradient(np.ones(1))[0], at.hessian(np.ones(1))[0, 0]], right, rtol=1e-9, atol=1e-14
    )


def test_too_little_dispersion_gives_poisson_exactly(route):
    data = claims().assign(y=lambda d: np.random.default_rng(1).binomial(8, 0.5, len(d)))
    poisson, out = models.poisson("y ~ x", data), models.negative_binomial("y ~ x", data)
    assert out.par["dispersion"] == 0 and codes(out) == ["at_bound"]
    assert_allclose(
        [*out.estimates[:2], *out.std_err[:2], out.fct],
        [*poisson.estimates, *poisson.std_err, poisson.fct],
        rtol=1e-9,
    )
    assert lr_test(poisson, out).p_value == 1
    low, high = cmlmt_profile_limits(out, select="dispersion").profile_limits[2]
    assert low == 0 < high < 0.05
    assert (
        models.negative_binomial("y ~ x", claims(dispersion=1), ctl=Control(fixed="dispersion")).par[
            "dispersion"
        ]
        == 0
    )


def test_every_way_to_give_an_offset(route):
    data = claims()
    peer = sm.Poisson(data.y, sm.add_constant(data.x), exposure=data.years).fit(disp=0, tol=1e-13)
    by_name = [
        models.poisson("y ~ x", data, exposure="years"),
        models.poisson("y ~ x", data, offset="log_years"),
        models.poisson("y ~ x + offset(log(years))", data),
        models.poisson("y ~ offset(log(years) / 2) + x + offset (0.5 * log_years)", data),
    ]
    by_value = [
        models.poisson("y ~ x", data, exposure=data.years),
        models.poisson(data.y, data[["x"]], offset=data.log_years.tolist()),
    ]
    for out in by_name + by_value:
        assert_allclose([out.estimates, out.std_err], [peer.params, peer.bse], rtol=1e-9)
        assert_allclose(out.predict().fitted, peer.predict(), rtol=1e-9)
        assert_allclose(out.partial_effects("variable").estimates, out.par["x"] * data.y.mean())
        assert_allclose(out.predict(data[:3], exposure=1).fitted, peer.predict()[:3] / data.years[:3])
    for out in by_name:
        rates = out.predict(data).limits / data[["years"]].to_numpy()
        assert_allclose(rates, peer.get_prediction(exposure=np.ones(300)).conf_int(), rtol=2e-3)
    with pytest.raises(ValueError, match="new rows' offset"):
        by_value[0].predict(data)


@pytest.mark.parametrize("options", [lambda d: {"exposure": "years"}, lambda d: {"exposure": d.years}])
def test_a_gap_in_the_exposure_loses_its_row(options):
    data = claims()
    data.loc[3, "years"] = np.nan
    with pytest.raises(ValueError, match="missing in row 3"):
        models.poisson("y ~ x", data, **options(data))
    out = models.poisson("y ~ x", data, missing="drop", **options(data))
    assert_allclose(out.estimates, models.poisson("y ~ x", data.dropna(), exposure="years").estimates)


def test_leverages_are_those_of_the_glm():
    data = claims(60, 0.5)
    out = models.poisson("y ~ x", data, exposure="years", ctl=Control(cov_par_type="hc3"))
    x = sm.add_constant(data.x).to_numpy()
    peer = sm.GLM(data.y, x, sm.families.Poisson(), exposure=data.years).fit(tol=1e-13)
    scores = (
        x
        * (peer.resid_response / (1 - peer.get_hat_matrix_diag())).to_numpy()[:, None]
        @ np.asarray(peer.cov_params())
    )
    assert_allclose(out.cov_par, scores.T @ scores, rtol=1e-6)


def test_the_likelihood_is_scipys():
    data = claims(dispersion=0.02, seed=2)
    out = models.negative_binomial(
        "y ~ x", data, exposure="years", ctl=Control(fixed="dispersion"), start={"dispersion": 0.03}
    )
    assert out.fct == pytest.approx(
        stats.nbinom.logpmf(data.y, 1 / 0.03, 1 / (1 + 0.03 * out.predict().fitted)).sum()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: models.poisson("I(y - 1) ~ x", d), "must be a count, but is negative in rows"),
        (lambda d: models.poisson("y ~ x", d, exposure=d.x), "exposure must be positive"),
        (lambda d: models.poisson("y ~ x", d, exposure="year"), "Did you mean 'years'"),
        (lambda d: models.poisson(d.y, d.x, offset=[1, 2]), "offset has 2 rows"),
        (lambda d: models.poisson(d.y, d.x, offset="years"), "only with a formula"),
        (lambda d: models.poisson("y ~ x", d).predict(d, exposure=2), "takes no exposure"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises((ValueError, TypeError, KeyError), match=message):
        call(claims())
