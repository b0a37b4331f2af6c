import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import Control, ConvergenceWarning, chibarsq, cmlmt_boot, cmlmt_profile_limits, models
from tests.support.textbook import EXPECTED, simulated_returns, table

RETURNS, RIGHT = table("dem2gbp")["ret"], EXPECTED["garch11"]


@pytest.mark.parametrize(("kind", "key"), [("ml", "se_hessian"), ("opg", "se_opg"), ("qml", "se_sandwich")])
@pytest.mark.parametrize("unit", [1, 1e-8, 0.01, 1e8])
def test_the_benchmark_in_any_units(kind, key, unit, route):
    out, units = models.garch(RETURNS * unit, ctl=Control(cov_par_type=kind)), [unit, unit**2, 1, 1]
    assert out.par.names == ("mu", "omega", "arch[0]", "garch[0]")
    assert_allclose([out.estimates / units, out.std_err / units], [RIGHT["estimates"], RIGHT[key]], rtol=1e-9)
    assert out.fct + RETURNS.size * np.log(unit) == pytest.approx(RIGHT["loglik"], rel=1e-11)
    assert (out.derivatives, out.findings) == ("automatic", ())


@pytest.mark.parametrize(("p", "q", "ar"), [(1, 1, 0), (2, 3, 2), (3, 0, 1), (3, 1, 0)])
@pytest.mark.parametrize("errors", ["normal", "t"])
@pytest.mark.parametrize("presample", ["mean", 0.7])
def test_the_kernel_against_plain_numpy_and_a_loop(p, q, ar, errors, presample, monkeypatch):
    returns, rng = simulated_returns(3100), np.random.default_rng(p)
    start = np.hstack(
        [0.3, rng.normal(size=ar) / 5, 0.2, rng.dirichlet(np.ones(p + q + 1))[1:], [6.0] * (errors == "t")]
    )
    weights, found = rng.integers(3, size=returns.size - ar), []
    for worth_compiling in (0, 1e99):
        monkeypatch.setattr("cmlmt.models.volatility._WORTH_COMPILING", worth_compiling)
        ctl = Control(weights=weights, max_iters=0)
        with pytest.warns(ConvergenceWarning):
            found.append(
                models.garch(returns, p, q, ar=ar, errors=errors, presample=presample, start=start, ctl=ctl)
            )
    for field in ("fct", "gradient", "hessian", "xproduct"):
        assert_allclose(*(getattr(out, field) for out in found), rtol=1e-9, err_msg=field)

    e = returns[ar:] - 0.3 - sum(start[k] * returns[ar - k : -k] for k in range(1, ar + 1))
    before = np.mean(e**2) if presample == "mean" else presample
    squares, h = [before] * p, [before] * max(q, 1)
    for error in e:
        h.append(0.2 + start[ar + 2 : ar + 2 + p + q] @ [*squares[: -p - 1 : -1], *h[: -q - 1 : -1]])
        squares.append(error**2)
    deviation = np.sqrt(h[-e.size :])
    density = (
        stats.t.logpdf(e, 6, 0, deviation * np.sqrt(4 / 6))
        if errors == "t"
        else stats.norm.logpdf(e, 0, deviation)
    )
    assert found[0].fct == pytest.approx(weights @ density, rel=1e-12)
    assert_allclose(found[0].standardized_residuals, e / deviation)


def test_stationarity_binds(route):
    out, free = (models.garch(RETURNS, errors="t", stationary=flag) for flag in (True, False))
    (active,) = out.active_constraints
    assert free.persistence > 1 > out.persistence == pytest.approx(0.999999, abs=1e-12)
    assert active.multiplier > 0 and active.name in str(out) and out.converged


def test_forecasts():
    out = models.garch(RETURNS, ar=1, presample="backcast")
    mu, phi, omega, alpha, beta = out.estimates
    first = omega + alpha * out.residuals[-1] ** 2 + beta * out.conditional_variances[-1]
    found, steps, level = out.forecast(30), np.arange(30), out.unconditional_variance
    assert_allclose(found.variance, level + (alpha + beta) ** steps * (first - level))
    assert_allclose(found.mean, mu / (1 - phi) + phi ** (steps + 1) * (RETURNS[-1] - mu / (1 - phi)))
    assert found.error_variance[1] == pytest.approx(found.variance[1] + phi**2 * first)


def test_inference_keeps_the_default_constraints(route):
    out = models.garch(RETURNS, errors="t")
    assert (cmlmt_boot(out, ctl=Control(num_samples=10)).draws[:, 2:4].sum(axis=1) <= 0.999999 + 1e-12).all()
    lower, upper = cmlmt_profile_limits(out, select="nu").profile_limits[-1]
    assert 3 < lower < out.par["nu"] < upper < 6
    null = models.garch(RETURNS, 2, 0, ctl=Control(fixed="arch"))
    assert chibarsq(null, None, Control(), "arch").p_value < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_returns_without_arch_effects(seed, route):
    returns = np.random.default_rng(seed).normal(size=500)
    out = models.garch(returns)
    assert out.converged and out.fct >= stats.norm.logpdf(returns, returns.mean(), returns.std()).sum() - 1e-8


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        (np.where(np.arange(50) == 7, np.nan, 1), {}, "missing or infinite in row 7"),
        (np.ones(50), {}, "not all equal"),
        (np.ones((50, 2)), {}, "one series"),
        (RETURNS, {"p": 0}, "p must be a whole number, 1 or more"),
        (RETURNS, {"q": 1000}, "100 at most"),
        (RETURNS, {"errors": "student"}, "'normal', 't'"),
    ],
)
def test_mistakes(returns, options, message):
    with pytest.raises(ValueError, match=message):
        models.garch(returns, **options)
