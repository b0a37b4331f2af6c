"""Automatic derivatives of a function, and the same by differences that share no code with cmlmt."""

import itertools

import mpmath
import numpy as np

from cmlmt.derivatives.automatic import sweep
from cmlmt.derivatives.automatic.run import trace_function


def weights_for(size):
    return np.cos(np.arange(size) + 0.3)


def automatic(function, x, careful=False):
    """The value, Jacobian, and the gradient, Hessian and outer product under `weights_for`."""
    with np.errstate(all="ignore"):
        jet = trace_function(function, np.array(x, dtype=float), careful, np.inf)
        w = weights_for(jet.value.size)
        derived = sweep.gradient(jet, w), sweep.hessian(jet, w), sweep.outer_product(jet, w)
        return jet.value, jet.index().full(), *derived


def _jacobian(function, x, h):
    stencil = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}  # sixth order
    columns = [
        sum(
            c * (np.ravel(function(x + k * h * e)) - np.ravel(function(x - k * h * e)))
            for k, c in stencil.items()
        )
        / h
        for e in np.eye(x.size)
    ]
    return np.array(columns).T


def assert_matches_differences(function, x, careful=False):
    x = np.array(x, dtype=float)
    value, jacobian, gradient, hessian, outer = automatic(function, x, careful)
    np.testing.assert_allclose(value, np.ravel(function(x.copy())), rtol=1e-12, atol=1e-13)
    w, expected = weights_for(value.size), _jacobian(function, x, 2e-3)
    second = _jacobian(lambda at: w @ _jacobian(function, at, 2e-3), x, 2e-3)
    pairs = (
        (jacobian, expected),
        (gradient, w @ expected),
        (outer, expected.T * w @ expected),
        (hessian, second),
    )
    for found, wanted in pairs:
        np.testing.assert_allclose(
            found, wanted, rtol=0, atol=2e-8 * (1 + np.abs(wanted).max() + np.abs(value).sum())
        )


def precise(function, x, digits=120):
    """The gradient and Hessian of a scalar function of mpmath numbers."""
    with mpmath.workdps(digits):
        point, n = [mpmath.mpf(float(v)) for v in x], len(x)
        steps = [(abs(v) or 1) * mpmath.mpf(10) ** -30 for v in point]

        def at(*moves):
            moved = list(point)
            for i, sign in moves:
                moved[i] += sign * steps[i]
            return function(moved)

        gradient = [(at((i, 1)) - at((i, -1))) / (2 * steps[i]) for i in range(n)]
        hessian = [
            sum(a * b * at((i, a), (j, b)) for a in (1, -1) for b in (1, -1)) / (4 * steps[i] * steps[j])
            for i, j in itertools.product(range(n), repeat=2)
        ]
        return np.array(gradient, dtype=float), np.array(hessian, dtype=float).reshape(n, n)
