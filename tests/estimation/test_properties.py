"""What must not change a fit, and what `converged` must imply, on seeded random problems."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from cmlmt import DS, Control, cmlmt, models, nls, ols
from tests.support.textbook import BINARY, codes

SEEDS, FEW = st.integers(0, 10**6), settings(max_examples=25)
ESTIMATORS = {
    **{
        name: lambda y, x, ctl, f=f: cmlmt(f, np.zeros(x.shape[1]), DS(y=y, x=x), ctl)
        for name, f in BINARY.items()
    },
    "ready-made": lambda y, x, ctl: models.probit(y, x, ctl=ctl),
    "ols": lambda y, x, ctl: ols(y, x, ctl=ctl),
    "nls": lambda y, x, ctl: nls(lambda b, d: np.tanh(x @ b) / 2 + 0.5, np.zeros(x.shape[1]), None, ctl, y=y),
}
FITS = st.sampled_from(sorted(ESTIMATORS)).map(ESTIMATORS.get)


def sample(seed):
    """The first slope is positive, so a bound of 0 above it binds."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(150), rng.normal(size=(150, 3))])
    return rng, 1.0 * (x @ [0, 0.7, -0.3, 0.2] + rng.normal(size=150) > 0), x


def same(found, right, order=slice(None), units=1.0):
    assert found.converged and found.fct == pytest.approx(right.fct, rel=1e-10)
    assert_allclose(found.estimates * units, right.estimates[order], atol=1e-7)
    assert_allclose(found.std_err * units, right.std_err[order], rtol=1e-6)


@FEW
@example(0, ESTIMATORS["probit"], [0, 0, 7, 0], [0, 1, 2, 3])
@given(SEEDS, FITS, st.lists(st.integers(-8, 8), min_size=4, max_size=4), st.permutations(range(4)))
def test_rescaling_and_reordering(seed, fit, exponents, order):
    (_, y, x), units, row = sample(seed), 10.0 ** np.array(exponents), np.array([0, -1.0, 1, 0])
    right = fit(y, x, Control(C=row, D=-0.1))
    found = fit(y, x[:, order] * units, Control(C=row[order] * units, D=-0.1))
    same(found, right, order, units)
    assert codes(found) == [] and found.lagr.linineq == pytest.approx(right.lagr.linineq, rel=1e-6, abs=1e-9)


@FEW
@given(SEEDS, FITS, st.sampled_from(["ml", "qml", "opg"]))
def test_repeating_rows_is_doubling_weights(seed, fit, kind):
    rng, y, x = sample(seed)
    weights = rng.integers(1, 3, y.size)
    repeated = fit(np.repeat(y, weights), np.repeat(x, weights, axis=0), Control(cov_par_type=kind))
    same(fit(y, x, Control(cov_par_type=kind, weights=weights)), repeated)


@FEW
@given(SEEDS, FITS, st.floats(0, 1))
def test_a_bound_restated(seed, fit, limit):
    _, y, x = sample(seed)
    bounded = fit(y, x, Control(bounds=[(None, None), (None, limit), (None, None), (None, None)]))
    linear = fit(y, x, Control(C=[0, -1, 0, 0], D=-limit))
    curved = fit(y, x, Control(ineq_proc=lambda p, d: 1 - np.exp(getattr(p, "vector", p)[1] - limit)))
    for out, multiplier in ((linear, linear.lagr.linineq), (curved, curved.lagr.nlinineq)):
        same(out, bounded)
        assert multiplier == pytest.approx(bounded.lagr.bounds[1, 1], rel=1e-6, abs=1e-7)


def assert_kkt(objective, equalities, inequalities, x):
    """With derivatives by complex steps, and multipliers of its own."""

    def slopes(function):
        return np.array([np.imag(function(x + 1e-30j * axis)) / 1e-30 for axis in np.eye(x.size)]).reshape(
            x.size, -1
        )

    values, gradient = inequalities(x), slopes(objective)[:, 0]
    assert values.min() > -1e-8 and np.abs(equalities(x)).max() < 1e-8
    normals = np.hstack([slopes(inequalities)[:, values < 1e-7], slopes(equalities), -slopes(equalities)])
    assert nnls(normals, -gradient)[1] <= 1e-6 * (1 + np.linalg.norm(gradient))


def random_constraints(rng, count):
    """All hold at `inside`."""
    inside, a, c = rng.normal(size=count) / 3, rng.normal(size=count), rng.normal(size=(3, count))
    d, radius = c @ inside - rng.uniform(0, 0.5, 3), inside @ inside + rng.uniform(0.05, 1)
    lower, upper = inside - rng.uniform(0.1, 1, count), inside + rng.uniform(0.1, 1, count)
    ctl = Control(
        A=a,
        B=a @ inside,
        C=c,
        D=d,
        bounds=np.column_stack([lower, upper]),
        ineq_proc=lambda b, _: radius - b @ b,
    )
    return (
        ctl,
        lambda b: a @ b - ctl.B,
        lambda b: np.hstack([c @ b - d, b - lower, upper - b, radius - b @ b]),
        radius,
    )


@FEW
@given(SEEDS, st.integers(2, 7), st.sampled_from(["automatic", "numerical"]))
def test_convex_problems_agree_with_cvxpy(seed, count, derivatives):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(40, count)) + rng.normal(size=count)
    ctl, equalities, inequalities, radius = random_constraints(rng, count)
    ctl.derivatives = derivatives
    out, b = (
        cmlmt(lambda b, d: -np.logaddexp(0, z @ b), 3 * rng.normal(size=count), ctl=ctl),
        cp.Variable(count),
    )
    rows = [
        ctl.A @ b == ctl.B,
        ctl.C @ b >= ctl.D,
        b >= ctl.bounds[:, 0],
        b <= ctl.bounds[:, 1],
        cp.sum_squares(b) <= radius,
    ]
    assert -out.fct == pytest.approx(
        cp.Problem(cp.Minimize(cp.sum(cp.logistic(z @ b))), rows).solve("CLARABEL"), rel=1e-6
    )
    assert_allclose(out.estimates, b.value, atol=1e-3)
    assert_kkt(lambda b: -np.log(1 + np.exp(z @ b)).sum(), equalities, inequalities, out.estimates)


@pytest.mark.filterwarnings("ignore::cmlmt.ConvergenceWarning")
@given(
    SEEDS, st.integers(2, 6), st.sampled_from(["auto", "bfgs", "dfp", "bhhh"]), st.sampled_from([3, 8, 1000])
)
def test_converged_implies_kkt_where_nothing_is_convex(seed, count, algorithm, max_iters):
    rng = np.random.default_rng(seed)
    z, phases = 3 * rng.normal(size=(8, count)), rng.normal(size=8)
    ctl, equalities, inequalities, _ = random_constraints(rng, count)
    ctl.algorithm, ctl.max_iters = algorithm, max_iters
    out = cmlmt(lambda b, d: np.sin(z @ b + phases), rng.normal(size=count), ctl=ctl)
    assert out.converged or max_iters < 1000
    if out.converged:
        assert_kkt(lambda b: np.sin(z @ b + phases).sum(), equalities, inequalities, out.estimates)
