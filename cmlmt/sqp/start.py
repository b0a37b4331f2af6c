"""Points from which a search can start, or start again: defined ones, and feasible ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import (
    Array,
    Multipliers,
    Observer,
    Options,
    Point,
    Problem,
    Solution,
    Status,
    Stop,
    evaluate,
    violations,
)
from .restoration import Infeasibility

Solve = Callable[[Problem, Array, Options, Observer], Solution]


class Infeasible(Stop):
    """The violations have a local minimum at x that is not zero. `conflict` marks what holds it up."""

    def __init__(self, x: Array, conflict: Multipliers) -> None:
        super().__init__(Status.INFEASIBLE)
        self.x, self.conflict = x, conflict


def first_point(solve: Solve, problem: Problem, options: Options, start: Array, size: Array) -> Point:
    """The start, moved into the bounds, and into the other constraints if the objective needs that."""
    x = np.clip(start, problem.lower, problem.upper)
    c = problem.constraints(x)
    if not np.isfinite(c).all():
        raise Stop(Status.CONSTRAINT_ERROR)
    missed = violations(problem, c)
    if not x.size and (missed > 1e-10).any():
        raise Infeasible(x, Multipliers(missed, x))
    if not (options.feasible_test and missed[~problem.equality].any()):
        point = evaluate(problem, x, True, c)
        if not point.defined and (x != start).any():
            # Clipping put the start on a bound, where a likelihood is often undefined.
            room = 0.01 * np.minimum(problem.upper - problem.lower, np.maximum(np.abs(x), np.abs(x - start)))
            point = evaluate(problem, x + np.sign(x - start) * room, True)
        if point.defined:
            return point
        if not (missed.any() and x.size):
            raise Stop(Status.START_FAILED)
    point = evaluate(problem, restore(solve, problem, options, x, size))
    if not point.defined:
        raise Stop(Status.START_FAILED)
    return point


def restore(solve: Solve, problem: Problem, options: Options, x: Array, size: Array) -> Array:
    """A feasible point near x. Raises `Infeasible` if none is found."""
    squares = Infeasibility(problem, x, size)
    inner = Options(qp_solver=options.qp_solver, max_iters=300, deadline=options.deadline)
    found = solve(squares, squares.start, inner, lambda progress: squares.met(progress.point.x, 0.5))
    if squares.met(found.point.x, 10.0):
        return found.point.x[: x.size]
    if found.status is Status.MAX_TIME:
        raise Stop(found.status)
    missed, bounds = squares.violations(found.point.x), found.multipliers.bounds
    pressed = np.abs(bounds) * found.size > 1e-6 * found.point.f
    conflict = Multipliers(missed * (missed > 1e-4 * missed.max()), (bounds * pressed)[: x.size])
    raise Infeasible(found.point.x[: x.size], conflict)
