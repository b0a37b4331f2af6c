"""Maxima on kinks, against linear and conic programs."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from cmlmt import PV, Control, cmlmt, cmlmt_boot, cmlmt_profile_limits
from tests.support.textbook import codes


def regression(seed, n, k):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, k - 1)) * 10.0 ** rng.integers(-2, 3, k - 1)])
    return x, x @ rng.normal(size=k) + rng.laplace(size=n)


def least_check_loss(x, y, tau=0.5):
    n, k = x.shape
    costs, equations = np.r_[np.zeros(k), np.repeat([tau, 1 - tau], n)], np.c_[x, np.eye(n), -np.eye(n)]
    return optimize.linprog(
        costs, A_eq=equations, b_eq=y, bounds=[(None, None)] * k + [(0, None)] * 2 * n
    ).fun


@pytest.mark.parametrize(
    "loss",
    [
        lambda u: u * (0.8 - (u < 0)),
        lambda u: np.maximum(0.8 * u, -0.2 * u),
        lambda u: np.where(u > 0, 0.8 * u, -0.2 * u),
        lambda u: sum(abs(u) / 2 + 0.3 * u),
    ],
    ids=["indicator", "maximum", "where", "total"],
)
@pytest.mark.parametrize(("n", "k"), [(30, 1), (60, 3), (200, 8)])
def test_quantile_regression(loss, n, k, derivatives, nudge):
    x, y = regression(n, n, k)
    y = nudge.data(y)
    out = cmlmt(lambda b: -loss(y - x @ b), np.zeros(k), ctl=Control(derivatives=derivatives))
    assert -out.fct == pytest.approx(least_check_loss(x, y, 0.8), rel=1e-6)
    assert codes(out) == ["kink"] and "cmlmt_boot" in out.findings[0].message
    assert out.cov_par is None and np.isnan(out.std_err).all()


@pytest.mark.parametrize("n", [20, 101, 500])
@pytest.mark.parametrize("centre", [0, 50])
def test_the_laplace_distribution(n, centre, derivatives, nudge):
    """With an even number of rows, the top is flat between the middle two."""
    y = nudge.data(np.random.default_rng(n).laplace(centre, 2, n))
    out = cmlmt(lambda p, y: stats.laplace.logpdf(y, *p), [0, 1], y, Control(derivatives=derivatives))
    assert out.fct == pytest.approx(stats.laplace.logpdf(y, *stats.laplace.fit(y)).sum(), rel=1e-6)
    assert codes(out) == ["kink"]


@pytest.mark.parametrize("ball", [True, False])
@pytest.mark.parametrize("start", [0, 1])
def test_the_lasso(ball, start, derivatives):
    rng, b = np.random.default_rng(0), cp.Variable(6)
    x, price = rng.normal(size=(80, 6)), 0 if ball else 20
    y = x[:, :2] @ [2, -1] + rng.normal(size=80)
    peer = cp.Problem(
        cp.Minimize(cp.sum_squares(y - x @ b) / 2 + price * cp.norm1(b)), [cp.norm1(b) <= 2] * ball
    )
    out = cmlmt(
        lambda p: -((y - x @ p["b"]) ** 2).sum() / 2 - price * np.abs(p["b"]).sum(),
        PV(b=np.full(6, start)),
        ctl=Control(constraints=["sum(abs(b)) <= 2"] * ball, derivatives=derivatives),
    )
    assert -out.fct == pytest.approx(peer.solve("CLARABEL"), rel=1e-6) and codes(out) == ["kink"]
    assert_allclose(out.estimates, b.value, atol=1e-3)


def test_a_kink_away_from_the_maximum_leaves_the_standard_errors(derivatives):
    y = np.random.default_rng(0).normal(3, 1, 100)
    out = cmlmt(
        lambda p: -((y - p[0]) ** 2).sum() / 2 - abs(p[0]), [-1.0], ctl=Control(derivatives=derivatives)
    )
    assert out.findings == ()
    assert_allclose([*out.estimates, *out.std_err], [y.mean() - 0.01, 0.1], rtol=1e-6)


def test_inference_on_a_median():
    """Its variance is 1 / n for a Laplace sample of scale 1."""
    y = np.random.default_rng(1).laplace(size=400)

    def loglik(p, y):
        return -np.abs(y - p[0]) / p[1] - np.log(2 * p[1])

    out = cmlmt(loglik, [0.5, 2], y)
    drawn = cmlmt_boot(loglik, [0.5, 2], y, Control(num_samples=200))
    assert (drawn.num_failed, codes(drawn)) == (0, [])
    assert_allclose(drawn.std_err, 0.05, rtol=0.3)
    assert_allclose(cmlmt(loglik, [0.5, 2], y, Control(cov_par_type="opg")).std_err, 0.05, rtol=0.15)

    def deviance(centre):
        return 2 * y.size * np.log(np.abs(y - centre).mean() / np.abs(y - np.median(y)).mean())

    limits = cmlmt_profile_limits(out).profile_limits
    assert_allclose([deviance(end) for end in limits[0]], stats.chi2.ppf(0.95, 1), rtol=1e-3)
    scale = out.estimates[1] / limits[1]
    assert_allclose(2 * y.size * (scale - 1 - np.log(scale)), stats.chi2.ppf(0.95, 1), rtol=1e-3)


@pytest.mark.parametrize("total", [np.asarray, np.sum])
@pytest.mark.parametrize(("unit", "start"), [(1, 0), (1e6, 1)])
def test_a_calendar_year_and_large_units(total, unit, start, derivatives):
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(150), rng.integers(1990, 2020, 150), rng.lognormal(10, 1, 150)])
    y = x @ [1, 0.001, 1e-5] + rng.standard_t(3, 150)
    out = cmlmt(
        lambda b: -total(abs(unit * y - x @ b)), np.full(3, start), ctl=Control(derivatives=derivatives)
    )
    assert -out.fct == pytest.approx(2 * unit * least_check_loss(x, y), rel=1e-6) and codes(out) == ["kink"]


def test_an_asymmetric_laplace_regression_from_a_start_in_the_wrong_units():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 5, 150)
    y = 1000 * (1 + x + rng.laplace(size=150))
    out = cmlmt(lambda p: stats.laplace_asymmetric.logpdf(y, p[3], p[0] + p[1] * x, p[2]), [0, 0, 1, 1])
    tau = out.estimates[3] ** 2 / (1 + out.estimates[3] ** 2)
    loss = least_check_loss(np.column_stack([np.ones(150), x]), y, tau) / 150
    assert 0.4 < tau < 0.6 and out.fct == pytest.approx(150 * (np.log(tau * (1 - tau) / loss) - 1), rel=1e-8)
