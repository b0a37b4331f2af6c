"""Plain Newton steps from a start that is already close, for solving many similar problems."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from .problem import Array, Problem

_MOST_STEPS = 8


def newton_in_the_clear(problem: Problem, x: Array, tolerance: float) -> Array | None:
    """A minimum at which no constraint is active, or None as soon as the full solver is needed.

    The Hessian must stay positive definite and the steps must shrink quadratically, which by
    Kantorovich's theorem puts a strict minimum within about the next step. So the last step is
    taken without another evaluation, once the one after it would be below `tolerance` in the
    norm of the Hessian.
    """
    if problem.equality.any() or not problem.accuracy.cheap_hessian:
        return None
    before, lengths = math.nan, None
    for _ in range(_MOST_STEPS):
        value, magnitude = problem.objective(x, True)
        if not (math.isfinite(value) and magnitude > 0):
            return None
        gradient, hessian = problem.gradient(x), problem.hessian(x)
        factor, step, failed = lapack.dposv(hessian, gradient)
        if failed or not (factor.diagonal() ** 2 > 1e-10 * hessian.diagonal()).all():
            return None
        # The step is measured both in the objective and in each variable: on an asymptote the
        # first shrinks and the second does not.
        if lengths is None:
            lengths = np.abs(x) + np.sqrt(magnitude / hessian.diagonal())
        fall = math.sqrt(max(gradient @ step, 0.0))
        error = max(fall / math.sqrt(magnitude), float((np.abs(step) / lengths).max()))
        x = x - step
        inside = (problem.lower < x).all() and (x < problem.upper).all()
        if (
            error > 0.8 * before
            or not inside
            or (problem.equality.size and not (problem.constraints(x) > 0).all())
        ):
            return None
        # One step can shrink by luck, so the next is expected to shrink by no more than the error.
        if error < 0.25 * before and fall * max((error / before) ** 2, 2 * error) <= tolerance:
            return x
        before = error
    return None
