"""Semidefinite constraints. A covariance under a floor is the sample's, with its eigenvalues raised to it."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import stats

import cmlmt as package
from cmlmt import PV, Control, ConvergenceWarning, cmlmt, cmlmt_boot, cmlmt_profile_limits
from tests.support.textbook import codes


def sample(dim, n=200, factors=1):
    rng = np.random.default_rng(dim)
    return rng.normal(size=(n, factors)) @ rng.normal(size=(factors, dim)) + 0.9 * rng.normal(size=(n, dim))


def clipped(y, floor, ceiling=np.inf):
    values, vectors = np.linalg.eigh(y.T @ y / len(y))
    assert (values < floor).sum() > 1
    return vectors * np.clip(values, floor, ceiling) @ vectors.T


def noisy(p, y):
    return stats.multivariate_normal.logpdf(y, cov=p["G"] + np.eye(y.shape[1]))


def symmetric(matrix):
    return PV().pack("G", matrix, symmetric=True)


@pytest.mark.parametrize("dim", [10, 20])
@pytest.mark.parametrize(
    "settings",
    [{"constraints": ["psd(G)"]}, {"ineq_proc": lambda p, y: np.linalg.eigvalsh(p["G"])}],
    ids=["psd", "eigvalsh"],
)
def test_many_eigenvalues_bind(dim, settings):
    y = sample(dim, factors=3)
    out = cmlmt(noisy, symmetric(np.eye(dim)), y, Control(**settings))
    assert_allclose(out.par["G"] + np.eye(dim), clipped(y, 1), atol=1e-7)
    assert out.findings == () and np.isfinite(out.std_err).all()


@pytest.mark.parametrize(
    "least",
    [
        np.linalg.eigvalsh,
        lambda s: np.linalg.eigvalsh(s).min(),
        lambda s: np.linalg.eigvalsh(s)[0],
        lambda s: np.linalg.eigh(s)[0],
        lambda s: min(scipy.linalg.eigvalsh(s)),
    ],
)
@pytest.mark.parametrize("unit", [1e-3, 100])
def test_a_floor_however_it_is_written(least, unit, nudge):
    y, floor = nudge.data(unit * sample(4)), 1.2 * unit**2
    out = cmlmt(
        lambda p, y: stats.multivariate_normal.logpdf(y, cov=p["G"]),
        symmetric(2 * floor * np.eye(4)),
        y,
        Control(ineq_proc=lambda p, y: least(p["G"]) - floor),
    )
    assert_allclose(out.par["G"], clipped(y, floor), atol=1e-7 * floor)
    assert out.findings == ()


def test_a_floor_and_a_ceiling():
    y = sample(5, factors=2)
    ctl = Control(constraints="psd(G)", ineq_proc=lambda p, y: 1.5 - np.linalg.eigvalsh(p["G"]))
    assert_allclose(
        cmlmt(noisy, symmetric(np.eye(5)), y, ctl).par["G"] + np.eye(5), clipped(y, 1, 2.5), atol=1e-7
    )


@pytest.mark.parametrize("start", [0, -0.3, 50])
def test_from_the_tip_outside_and_far_inside(start, derivatives):
    y = sample(3)
    out = cmlmt(
        noisy, symmetric(start * np.eye(3)), y, Control(constraints="psd(G)", derivatives=derivatives)
    )
    assert_allclose(out.par["G"] + np.eye(3), clipped(y, 1), atol=1e-6)


def test_a_slack_cone_changes_nothing():
    y = 3 * sample(3)
    out, free = (cmlmt(noisy, symmetric(np.eye(3)), y, Control(constraints=text)) for text in ("psd(G)", []))
    assert_allclose([out.estimates, out.std_err], [free.estimates, free.std_err], rtol=1e-7)
    assert out.slack_constraints == ("psd(G)",)


def test_the_nearest_correlation_matrix():
    """Higham (2002), IMA Journal of Numerical Analysis 22, section 4."""
    target = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    start = PV().pack("G", np.eye(3), mask=1 - np.eye(3), symmetric=True)
    out = cmlmt(lambda p: -((p["G"] - target) ** 2).sum(), start, ctl=Control(constraints="psd(G)"))
    assert_allclose(out.par["G"][[0, 0, 1], [1, 2, 2]], [0.7607, 0.1573, 0.7607], atol=5e-5)


def test_a_cone_that_conflicts():
    with pytest.warns(ConvergenceWarning):
        ctl = Control(constraints=["psd(G)", "G[0,0] <= 1", "G[1,1] <= 1", "G[1,0] >= 1.2"])
        out = cmlmt(noisy, symmetric(np.eye(2)), sample(2), ctl)
    assert (out.retcode, codes(out)) == (9, ["infeasible"]) and "psd(G)" in out.findings[0].message


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [("psd(H)", symmetric(np.eye(2)), "name of one block"), ("psd(G)", PV(G=np.eye(2)), "symmetric=True")],
)
def test_psd_needs_a_symmetric_block(text, start, message):
    with pytest.raises(ValueError, match=message):
        cmlmt(noisy, start, sample(2), Control(constraints=text))


def test_inference_and_saving_keep_to_the_cone(tmp_path):
    y, ctl = sample(3), Control(constraints="psd(G)", num_samples=20)
    out = cmlmt(noisy, symmetric(np.eye(3)), y, ctl)
    drawn = cmlmt_boot(noisy, out.par, y, ctl)
    assert drawn.num_failed == 0
    assert min(np.linalg.eigvalsh(out.par.with_vector(draw)["G"])[0] for draw in drawn.draws) > -1e-9
    for end in cmlmt_profile_limits(out, select=[1], boundary_correction=False).profile_limits[1]:
        held = Control(constraints=["psd(G)", f"{out.par.names[1]} == {float(end)!r}"])
        assert 2 * (out.fct - cmlmt(noisy, out.par, y, held).fct) == pytest.approx(3.841459, rel=1e-5)
    out.save(tmp_path / "fit")
    assert package.load(tmp_path / "fit").active_constraints == out.active_constraints


@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_likelihood_that_is_unbounded_outside_the_cone(unit):
    """The sign of the determinant is dropped, as it often is."""
    y, noise = unit * sample(6, 100, factors=2), unit**2 * np.eye(6)

    def loglik(p):
        total = p["G"] + noise
        return -50 * np.linalg.slogdet(total)[1] - np.trace(np.linalg.solve(total, y.T @ y)) / 2

    out = cmlmt(loglik, symmetric(np.eye(6)), ctl=Control(constraints="psd(G)"))
    assert_allclose(out.par["G"] + noise, clipped(y, unit**2), atol=1e-7 * unit**2)
    assert out.findings == () and out.num_iterations < 400
