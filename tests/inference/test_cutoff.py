"""Limits under several constraints, against the conditional test worked out by brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from cmlmt import PV, Control, cmlmt, cmlmt_inverse_wald_limits, cmlmt_profile_limits, profile_interval
from tests.support.textbook import codes

GRID = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)


def unit_normal(p, x):
    return -((x - p) ** 2) / 2


def conditional_p_value(x, h, t, project):
    """For unit variances. `project` is on the constraints. The null's own distance is by a general solver."""
    u = h / np.linalg.norm(h)
    z = (h @ x - t) / np.linalg.norm(h)

    def ratio(z_new):
        moved = x + u * (z_new - z)
        return z_new**2 - ((moved - project(moved)) ** 2).sum()

    return np.mean([ratio(each) > ratio(z) for each in GRID])


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_nonnegative_means(seed):
    x = np.random.default_rng(seed).normal(0.8, 1, 5)
    found = profile_interval(
        cmlmt(unit_normal, np.ones(5), x, Control(bounds=(0, None))), lambda p, x: p.sum()
    )
    for limit, status in zip(found, found.status, strict=True):
        p_value = conditional_p_value(x, np.ones(5), limit, lambda v: np.maximum(v, 0))
        assert (
            p_value == pytest.approx(0.05, abs=1e-3)
            if status == "root"
            else (limit, p_value > 0.05) == (0, True)
        )


@pytest.mark.parametrize("limits", [cmlmt_profile_limits, cmlmt_inverse_wald_limits])
@pytest.mark.parametrize("k", [0, 2, 5])
def test_ordered_means(k, limits):
    x, ctl = np.random.default_rng(k).normal(size=6), Control(C=np.diff(np.eye(6), axis=0), D=np.zeros(5))
    out = cmlmt(lambda p, x: unit_normal(p, x).sum(), np.zeros(6), x, ctl)
    for limit in limits(out, select=[k]).to_frame().iloc[k, -2:]:
        p_value = conditional_p_value(x, np.eye(6)[k], limit, lambda v: optimize.isotonic_regression(v).x)
        assert p_value == pytest.approx(0.05, abs=1e-3)


def test_an_element_of_a_semidefinite_matrix():
    """In the Frobenius norm, the nearest point of the cone has the negative eigenvalues set to zero."""
    x, weights = np.array([0.3, 1.1, -0.4]), np.array([1, 2**-0.5, 1])

    def project(v):
        values, vectors = np.linalg.eigh((v * weights)[[[0, 1], [1, 2]]])
        return (vectors * np.maximum(values, 0) @ vectors.T)[[0, 1, 1], [0, 0, 1]] / weights

    start = PV().pack("G", np.eye(2), symmetric=True)
    out = cmlmt(lambda p: unit_normal(p.vector / weights, x), start, ctl=Control(constraints="psd(G)"))
    for limit in cmlmt_profile_limits(out, select=[1]).profile_limits[1]:
        assert conditional_p_value(x, np.eye(3)[1] * weights, limit, project) == pytest.approx(0.05, abs=1e-3)


def test_a_bound_that_only_guards_a_scale_changes_nothing():
    y = np.random.default_rng(0).normal(size=6)
    bounded, free = (
        cmlmt_profile_limits(cmlmt(lambda p: stats.norm.logpdf(y, *p), [0, 1], ctl=Control(bounds=bounds)))
        for bounds in ([[None, None], [1e-6, None]], None)
    )
    assert_allclose(bounded.profile_limits, free.profile_limits, rtol=1e-7)


def test_a_support_that_moves_with_the_parameters():
    """The GEV's shape. With a negative one it is a reversed Weibull, whose scale can be concentrated out."""
    x = stats.genextreme.rvs(0.4, 100, 30, size=50, random_state=13)
    out = cmlmt(lambda p: stats.genextreme.logpdf(x, *p), [0.1, x.mean() - 0.45 * x.std(), 0.78 * x.std()])
    found = cmlmt_profile_limits(out, select=[0])
    power = 1 / found.profile_limits[0, 1]

    def loss(log_gap):
        below = x.max() + np.exp(log_gap) - x
        return -x.size * (np.log(power / np.mean(below**power)) - 1) - (power - 1) * np.log(below).sum()

    best = -optimize.minimize_scalar(loss, bounds=(-20, 9), method="bounded").fun
    assert 2 * (out.fct - best) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-6)
    assert found.limit_status["profile_limits"][0] == ("root", "root")


@pytest.mark.parametrize(("share", "flagged"), [(0.0, True), (0.02, True), (0.4, False)])
def test_a_mixture_weight_near_zero_has_a_finding(share, flagged):
    y = stats.norm.ppf((np.arange(200) + 0.5) / 200) * 0.9
    y[: int(200 * share)] = np.random.default_rng(0).normal(3, 1, int(200 * share))

    def loglik(p):
        return np.log((1 - p["w"]) * stats.norm.pdf(y) + p["w"] * stats.norm.pdf(y, p["m"]))

    out = cmlmt(loglik, PV(w=0.2, m=3), ctl=Control(bounds={"w": (0, 1), "m": (2, 5)}))
    assert ("nonregular" in codes(cmlmt_profile_limits(out, select=["w"]))) == flagged
