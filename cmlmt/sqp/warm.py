"""Plain Newton steps from a start that is already close, with none of the full solver's care."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .. import _arrow
from .problem import Array, Point, Problem, differentiate, evaluate

# At a point: the objective, its magnitude, gradient and Hessian, or None where it is not defined.
SecondOrder = Callable[[Array], tuple[float, float, Array, Array] | None]

_MOST_STEPS = 8
_SHRINKING = 0.3  # the gain on offer over the last one; on an asymptote that is 1 / e
_VANISHING = 0.1  # of the magnitude; an objective with more to gain may be on its way to zero
_ROOM = 1.2  # a step is in the clear if one this much longer stays inside the bounds
_PIVOT = 1e-8  # of its diagonal element; a weaker direction is for the full solver to judge
_HIDDEN = 1e-8  # of the magnitude; rounding may hide a smaller gain
_USUAL = (
    0.1,
    0.62,
)  # the gain over the slope's promise, between which the line search takes the step as it is


def newton_in_the_clear(
    problem: Problem, second_order: SecondOrder, x: Array, tolerance: float
) -> tuple[Array, Array] | None:
    """A minimum at which no constraint is active, and the last point evaluated. None as soon as the full
    solver is needed.

    The Hessian must stay positive definite and the steps must shrink quadratically, which by
    Kantorovich's theorem puts a strict minimum within about the next step. So the last step is
    taken without another evaluation, once the one after it would be below `tolerance` in the
    norm of the Hessian.
    """
    if problem.equality.any() or not problem.accuracy.cheap_hessian:
        return None
    before, lengths = math.nan, None
    for _ in range(_MOST_STEPS):
        if (found := second_order(x)) is None or not found[1] > 0:
            return None
        _, magnitude, gradient, hessian = found
        factor, step, failed = _arrow.solve(hessian, gradient)
        # The step is measured both in the objective and in each variable: on an asymptote the
        # first shrinks and the second does not.
        if lengths is None:
            lengths = np.abs(x) + np.sqrt(magnitude / hessian.diagonal())
        fall = math.sqrt(max(float(gradient @ step), 0.0))
        error = max(fall / math.sqrt(magnitude), *np.abs(step / lengths).tolist())
        last, x = x, x - step
        clear = (
            (problem.lower < x) & (x < problem.upper) & (factor.diagonal() ** 2 > 1e-10 * hessian.diagonal())
        )
        if (
            failed
            or error > 0.8 * before
            or not clear.all()
            or (problem.equality.size and not (problem.constraints(x) > 0).all())
        ):
            return None
        # One step can shrink by luck, so the next is expected to shrink by no more than the error.
        if error < 0.25 * before and fall * max((error / before) ** 2, 2 * error) <= tolerance:
            return x, last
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
        factor, step, failed = _arrow.solve(hessian, gradient)
        fall = float(gradient @ step)
        if failed or not target**2 * point.magnitude < fall < min(
            _SHRINKING * before, _VANISHING * point.magnitude
        ):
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
        c = problem.constraints(x - step)
        if c.size and not (c > 0).all():
            return
        new = evaluate(problem, x - step, True, c)
        gain, hidden = point.f - new.f, fall < _HIDDEN * point.magnitude
        usual = (
            gain > -_HIDDEN * point.magnitude / 10 if hidden else _USUAL[0] * fall < gain < _USUAL[1] * fall
        )
        if not usual or differentiate(problem, new) is not None:
            return
        point, before = new, fall
        yield point
