"""Automatic derivatives of a function, and the same by differences that share no code with cmlmt."""

import itertools

import mpmath
import numpy as np

from cmlmt.derivatives.automatic.replay import Replay
from cmlmt.derivatives.native.tape import Tape
from cmlmt.derivatives.recording.run import record
from cmlmt.derivatives.stand_ins.twins import twinned


def weights_for(size):
    return np.cos(np.arange(size) + 0.3)


def program_of(function, x):
    with np.errstate(all="ignore"):
        return record(lambda p: twinned(p, function)[0](p), np.array(x, dtype=float), np.inf)[0]


def automatic(function, x, careful=False, back_end=Replay, retry=True):
    """The value, Jacobian, and the gradient, Hessian and outer product under `weights_for`.

    The function is recorded at another point if its guards allow, so that a frozen value shows.
    """
    x = np.array(x, dtype=float)
    with np.errstate(all="ignore"):
        found = back_end(program_of(function, x * (1 + 1e-4 * weights_for(x.size)))).expand(x, careful)
        found = found or back_end(program_of(function, x)).expand(x, careful)
        w = weights_for(found.value.size)
        parts = found.value, found.jacobian(), found.gradient(w), found.hessian(w), found.outer_product(w)
    finite = all(np.isfinite(part).all() for part in parts)
    return parts if finite or careful or not retry else automatic(function, x, True, back_end)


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


def by_differences(function, x, step=2e-3):
    """What `automatic` gives."""
    x = np.array(x, dtype=float)
    value, jacobian = np.ravel(function(x.copy())), _jacobian(function, x, step)
    w, axes = weights_for(value.size), np.eye(x.size)

    def bend(direction):
        stencil = {0: -49 / 36, 1: 3 / 2, 2: -3 / 20, 3: 1 / 90}
        values = (
            c * w @ np.ravel(function(x + s * k * step * direction))
            for k, c in stencil.items()
            for s in (1, -1)
        )
        return sum(values) / step**2

    hessian = np.diag([bend(axis) for axis in axes])
    for i, j in itertools.combinations(range(x.size), 2):
        hessian[i, j] = hessian[j, i] = (bend(axes[i] + axes[j]) - hessian[i, i] - hessian[j, j]) / 2
    return value, jacobian, w @ jacobian, hessian, jacobian.T * w @ jacobian


def assert_alike(found, expected, tolerance=2e-8):
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-11, atol=1e-12)
    for ours, wanted in zip(found[1:], expected[1:], strict=True):
        size = 1 + np.abs(wanted).max() + np.abs(expected[0]).sum()
        np.testing.assert_allclose(ours, wanted, rtol=0, atol=tolerance * size, equal_nan=False)


def assert_matches_differences(function, x, careful=False, tolerance=2e-8, step=2e-3):
    """On NumPy and on the tape."""
    expected = by_differences(function, x, step)
    for back_end in (Replay, Tape):
        assert_alike(automatic(function, x, careful, back_end), expected, tolerance)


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
