"""Many parameters, and constraints that are degenerate at the maximum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression, nnls

from cmlmt import PV, Control, cmlmt


def test_weights_on_a_simplex():
    """At the maximum no component's mean score exceeds 1 (Lindsay, 1983)."""
    rng = np.random.default_rng(3)
    y = rng.choice([-1.5, 2.0], 400) + rng.normal(size=400)
    density, seen = np.exp(-((y[:, None] - np.linspace(-4, 4, 200)) ** 2) / 2), []
    ctl = Control(constraints=["w >= 0", "sum(w) == 1"], callback=seen.append)
    out = cmlmt(lambda p: np.log(density @ p["w"]), PV(w=np.full(200, 0.005)), ctl=ctl)
    assert (density / (density @ out.estimates)[:, None]).mean(axis=0).max() == pytest.approx(1, abs=1e-9)
    assert [state.iteration for state in seen if state.algorithm != "verdict"] == [
        *range(1, out.num_iterations + 1)
    ]


def test_nonnegative_least_squares():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(400, 180)), rng.normal(size=400)
    out = cmlmt(lambda b: -((y - x @ b) ** 2) / 2, np.ones(180), ctl=Control(bounds=(0, None)))
    assert_allclose(out.estimates, nnls(x, y)[0], atol=1e-10)
    assert_allclose(out.lagr.bounds[:, 0], x.T @ (x @ out.estimates - y), atol=1e-8)


def test_ordered_and_bounded_means():
    y = np.linspace(-1, 2, 160) + np.random.default_rng(0).normal(size=160)
    ctl = Control(bounds=(0, 1), C=np.diff(np.eye(160), axis=0), D=np.zeros(159))
    out = cmlmt(lambda m: -((y - m) ** 2) / 2, np.full(160, 0.5), ctl=ctl)
    assert_allclose(out.estimates, np.clip(isotonic_regression(y).x, 0, 1), atol=1e-10)


def test_group_effects():
    """Each is the log of its group's mean, with variance 1 over its total."""
    group = np.arange(6000) % 600
    y = np.random.default_rng(0).poisson(4, 6000)
    out = cmlmt(lambda a: y * a[group] - np.exp(a[group]), np.zeros(600))
    totals = np.bincount(group, y)
    assert_allclose([out.estimates, out.std_err], [np.log(totals / 10), totals**-0.5], rtol=1e-9)


@pytest.mark.parametrize(
    ("objective", "settings", "right"),
    [
        (lambda x: x[0], {"eq_proc": lambda x: [x @ x - 1, (x[1] - 2) ** 2 + x[0] ** 2 - 1]}, [0, 1]),
        (
            lambda x: x[0] + x[1],
            {"eq_proc": lambda x: x @ x - 1, "bounds": [[None, None], [1, None]]},
            [0, 1],
        ),
        (lambda x: x[0] - x[1] ** 2, {"eq_proc": lambda x: (x[0] - 1) ** 2}, [1, 0]),
    ],
    ids=["circles that touch", "a circle that touches a bound", "no gradient"],
)
def test_constraints_without_multipliers(objective, settings, right, nudge):
    out = cmlmt(objective, nudge.start([0.7, 1.3]), ctl=Control(**settings))
    assert_allclose(out.estimates, right, atol=1e-5)


def test_group_effects_that_sum_to_zero():
    group, rng = np.arange(1200) % 300, np.random.default_rng(0)
    y, ctl = (
        50 + 5 * rng.normal(size=300)[group] + rng.normal(size=1200),
        Control(constraints=["sum(a) == 0", "s >= 0"]),
    )

    def loglik(p):
        return -np.log(p["s"]) - ((y - p["m"] - p["a"][group]) / p["s"]) ** 2 / 2

    out, means = cmlmt(loglik, PV(m=0, a=np.zeros(300), s=1), ctl=ctl), np.bincount(group, y) / 4
    assert_allclose(out.estimates, [y.mean(), *(means - y.mean()), (y - means[group]).std()], atol=1e-9)
    assert out.std_err[0] == pytest.approx(out.par["s"] / 1200**0.5)
