"""Plain Newton steps from a start that is already close, with none of the full solver's care."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from .problem import Array, Point, Problem, differentiate, evaluate

_MOST_STEPS = 8
_SHRINKING = 0.3  # the gain on offer over the last one; on an asymptote that is 1 / e
_ROOM = 1.2  # a step is in the clear if one this much longer stays inside the bounds
_PIVOT = 1e-8  # of its diagonal element; a weaker direction is for the full solver to judge
_HIDDEN = 1e-8  # of the magnitude; rounding may hide a smaller gain
_USUAL = (
    0.1,
    0.62,
)  # the gain over the slope's promise, between which the line search takes the step as it is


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


def coast(problem: Problem, point: Point, size: Array, target: float) -> Iterator[Point]:
    """The iterates that the full solver would reach, while each is a whole Newton step that meets no
    constraint.

    It ends before any step that needs judgement, and once the relative error is below `target`.
    """
    lower, upper, before = problem.lower, problem.upper, math.inf
    while True:
        x, gradient, hessian = point.x, point.gradient, problem.hessian(point.x)
        factor, step, failed = lapack.dposv(hessian, gradient)
        fall = float(gradient @ step)
        if failed or not target**2 * point.magnitude < fall < _SHRINKING * before:
            return
        reach = x - _ROOM * step
        clear = (
            (lower < reach)
            & (reach < upper)
            & (np.abs(step) < size)
            & (factor.diagonal() ** 2 > _PIVOT * hessian.diagonal())
        )
        if not clear.all():
            return
        new = evaluate(problem, x - step, True)
        gain, hidden = point.f - new.f, fall < _HIDDEN * point.magnitude
        usual = (
            gain > -_HIDDEN * point.magnitude / 10 if hidden else _USUAL[0] * fall < gain < _USUAL[1] * fall
        )
        if not usual or (new.c.size and not (new.c > 0).all()) or differentiate(problem, new) is not None:
            return
        point, before = new, fall
        yield point
