import numpy as np
import pytest
from scipy import signal, special, stats

from cmlmt import PV, Control, cmlmt
from cmlmt import math as cm
from tests.support.textbook import EXPECTED, table

RNG = np.random.default_rng(0)
A = 400 * RNG.normal(size=(5, 20))


@pytest.mark.parametrize("axis", [None, 0, 1, -1, (0, 1)])
@pytest.mark.parametrize("name", ["logsumexp", "softmax", "log_softmax"])
def test_like_scipy(name, axis):
    found, expected = getattr(cm, name)(A, axis=axis), getattr(special, name)(A, axis=axis)
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-15)


def test_logsumexp_with_weights_and_infinities():
    b = RNG.integers(3, size=20)
    np.testing.assert_allclose(
        cm.logsumexp(A, 1, b, keepdims=True), special.logsumexp(A, 1, b, keepdims=True)
    )
    np.testing.assert_array_equal(cm.logsumexp([[-np.inf, -np.inf], [0, -np.inf]], axis=1), [-np.inf, 0])


def test_normal_densities():
    x, cov = RNG.normal(size=(7, 2)), [[2, 0.6], [0.6, 1]]
    np.testing.assert_allclose(cm.norm_logpdf(x, [1, 2], 3), stats.norm.logpdf(x, [1, 2], 3))
    for given in (cov, 2.0, [1, 3]):
        np.testing.assert_allclose(
            cm.mvn_logpdf(x, [1, 2], given), stats.multivariate_normal.logpdf(x, [1, 2], given)
        )
    assert np.isnan(cm.mvn_logpdf(x, cov=[[1, 2], [2, 1]])).all()
    with pytest.raises(ValueError, match=r"cov must have shape \(2, 2\)"):
        cm.mvn_logpdf(x, cov=np.eye(3))


def test_lags():
    assert cm.lag([1, 2, 3], fill=9).tolist() == [9, 1, 2]
    assert cm.lag([1, 2, 3], -1).tolist() == [2, 3, 0]
    assert cm.lag([1, 2, 3], [0, 5]).tolist() == [[1, 0], [2, 0], [3, 0]]
    assert cm.lag([[1, 2], [3, 4]], [1], fill=[7, 8]).tolist() == [[[7], [8]], [[1], [2]]]
    with pytest.raises(TypeError, match="whole number"):
        cm.lag([1, 2], 0.5)


@pytest.mark.parametrize("n", [1, 30, 60_000])  # the last runs the compiled kernel
def test_recursion_like_lfilter(n):
    x, a = RNG.normal(size=n), [1, -0.5, 0.3]
    expected = signal.lfilter([1], a, x, zi=signal.lfiltic([1], a, [2.0, 1.0]))[0]
    np.testing.assert_allclose(cm.linear_recursion(x, [0.5, -0.3], initial=[1, 2]), expected, atol=1e-12)


def test_recursion_refuses_a_presample_of_another_length():
    with pytest.raises(ValueError, match="initial must be one value or 2"):
        cm.linear_recursion(np.ones(9), [0.5, 0.1], initial=[1, 2, 3])


def garch(p, returns):
    squares = (returns - p["mu"]) ** 2
    before = squares.mean()
    variance = cm.linear_recursion(p["omega"] + p["arch"] * cm.lag(squares, fill=before), p["garch"], before)
    return cm.norm_logpdf(returns, p["mu"], np.sqrt(variance))


@pytest.mark.parametrize(("kind", "key"), [("ml", "se_hessian"), ("opg", "se_opg"), ("qml", "se_sandwich")])
def test_the_garch_benchmark(kind, key):
    ctl = Control(
        bounds=[(None, None), (1e-8, None), (0, 1), (0, 1)], cov_par_type=kind, derivatives="automatic"
    )
    out = cmlmt(garch, PV(mu=0, omega=0.1, arch=0.1, garch=0.5), table("dem2gbp")["ret"], ctl)
    np.testing.assert_allclose(out.estimates, EXPECTED["garch11"]["estimates"], rtol=1e-9)
    np.testing.assert_allclose(out.std_err, EXPECTED["garch11"][key], rtol=1e-9)


def test_a_garch_whose_coefficients_would_sum_past_one(derivatives):
    returns = np.random.default_rng(1).normal(size=600) * np.exp(np.linspace(0, 4, 600))
    start, bounds = PV(mu=0, omega=0.1, arch=0.1, garch=0.5), [(None, None), (1e-8, None), (0, 1), (0, 1)]

    def fit(limit):
        return cmlmt(
            garch, start, returns, Control(bounds=bounds, C=[0, 0, -1, -1], D=-limit, derivatives=derivatives)
        )

    out = fit(0.999)
    assert out.par["arch"] + out.par["garch"] == pytest.approx(0.999, abs=1e-12)
    assert out.lagr.linineq[0] == pytest.approx((fit(0.99901).fct - fit(0.99899).fct) / 2e-5, rel=1e-4)
    assert "C[0]: -arch - garch >= -0.999" in str(out)
