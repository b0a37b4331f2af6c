"""Points from which a search can start, or start again: defined ones, and feasible ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import (
    TINY,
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
    unstarted,
    violations,
)
from .restoration import Infeasibility

Solve = Callable[[Problem, Array, Options, Observer | None], Solution]

_THROWN = 1e3  # sizes: so far a constraint throws a point, if it is flat where it is missed
_DUST = 1e-12  # what thousands of roundings can leave of a zero, beside numbers near 1


class Infeasible(Stop):
    """The violations have a local minimum at x that is not zero. `conflict` marks what holds it up."""

    def __init__(self, x: Array, conflict: Multipliers) -> None:
        super().__init__(Status.INFEASIBLE)
        self.x, self.conflict = x, conflict


def without_dust(problem: Problem, options: Options, start: Array) -> Array:
    """A start value is taken as a hint of its variable's size. One that rounding has left in place of
    a zero is none, and shows it by having no effect, unlike a value in very small units."""
    x = np.clip(start, problem.lower, problem.upper)
    suspects = np.flatnonzero((x != 0) & (np.abs(x) < _DUST) & (problem.lower <= 0) & (problem.upper >= 0))

    def values(at: Array) -> tuple[Array, float]:
        c = problem.constraints(at)
        barred = options.feasible_test and not (c[~problem.equality] >= 0).all()
        f, magnitude = (0.0, 0.0) if barred else problem.objective(at)
        return np.append(c, f), magnitude

    if not suspects.size:
        return start
    (here, magnitude), start = values(x), start.copy()
    allowed = _DUST * np.append(np.abs(here[:-1]), magnitude) + TINY
    if magnitude < _DUST:
        # An objective that vanishes with the suspects has no size of its own beside which to judge them.
        shrunk = (np.where(np.isin(np.arange(x.size), suspects), share * x, x) for share in (0.5, 0.0))
        limits = (0.5 + _DUST) * magnitude, 0.0
        if all(values(at)[1] <= limit for at, limit in zip(shrunk, limits, strict=True)):
            allowed[-1] = _DUST
    for k in suspects:
        # Half comes first, since a function that answers to a tiny value may refuse zero.
        trials = (values(x * np.where(np.arange(x.size) == k, share, 1.0))[0] for share in (0.5, 0.0))
        if all((np.abs(trial - here) <= allowed).all() for trial in trials):
            start[k] = x[k] = 0.0
    return start


def first_point(solve: Solve, problem: Problem, options: Options, start: Array) -> Point:
    """The start, moved into the bounds, and into the other constraints if the objective needs that."""
    start = without_dust(problem, options, start)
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
    point = evaluate(problem, restore(solve, problem, options, x, unstarted(problem, x).size))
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


def regain(
    solve: Solve,
    problem: Problem,
    options: Options,
    here: tuple[Point, Array],
    first: tuple[Point, Array],
    refuge: Point | None,
) -> tuple[Point, bool]:
    """A feasible point, and whether it is a retreat: to the `refuge`, which was feasible, or else from the
    start. Points come with their sizes. Only a search that never was feasible gives up."""
    try:
        found = evaluate(problem, restore(solve, problem, options, here[0].x, here[1]))
    except Infeasible as failure:
        if refuge is not None:
            return refuge, True
        if problem.linear.all() or here[0] is first[0]:
            raise
        try:
            return evaluate(problem, restore(solve, problem, options, first[0].x, first[1])), True
        except Infeasible:
            raise failure from None
    reach = _THROWN * np.maximum(here[1], first[1])
    if refuge is None or found.f <= refuge.f or (np.abs(found.x - refuge.x) <= reach).all():
        return found, False
    return refuge, True
