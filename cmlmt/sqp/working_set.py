"""Search in the variables that are off their bounds, when there are many and most end on one.

A subproblem costs the cube of its variables. Holding those that press on a bound makes it small, and their
slopes say which to let go.
"""

from __future__ import annotations

import numpy as np

from .holding import Holding
from .problem import Array, Observer, Options, Problem, Solution, Status
from .stages import Stages
from .start import Solve

_MANY = (
    150  # bounded variables; with fewer, a whole subproblem takes about as long as an iteration's overhead
)
_PRESSES = 1e-10  # in magnitudes over sizes: a weaker pull off a bound is rounding error
_BETWEEN_PRICINGS = 2  # iterations, while variables are still being let go
_LET_GO = 30  # variables at a time, or as many as are free


def is_crowded(problem: Problem, options: Options) -> bool:
    if problem.lower.size < _MANY or not (problem.linear.all() and problem.accuracy.cheap_hessian):
        return False
    return (
        int((np.isfinite(problem.lower) | np.isfinite(problem.upper)).sum()) >= _MANY
        and options.max_iters > 1
    )


def solve_by_parts(
    solve: Solve, problem: Problem, start: Array, options: Options, observer: Observer | None
) -> Solution:
    stages = Stages(solve, options, observer)
    found = stages.run(problem, start, lambda point: point, 1)
    free, lowest = np.arange(start.size), np.inf
    while found.status in (Status.CONVERGED, Status.MAX_ITERATIONS) and stages.iterations < options.max_iters:
        point, size = found.point, found.size
        pull = (point.gradient - found.multipliers.rows @ point.jacobian) * size / (point.magnitude or 1.0)
        pull = np.where(point.x <= problem.lower, -pull, np.where(point.x >= problem.upper, pull, np.inf))
        leaving = np.flatnonzero((pull > _PRESSES) & (pull < np.inf))
        new = np.setdiff1d(leaving, free)
        if found.status is Status.CONVERGED and not new.size:
            break
        inside = np.flatnonzero(pull == np.inf)
        # Neighbours are often alike, so half are the strongest and half are spread evenly.
        most = max(_LET_GO, inside.size)
        chosen = np.append(
            leaving[np.argsort(-pull[leaving])[: most // 2]], leaving[:: 2 * leaving.size // most + 1]
        )
        # Where multipliers are not unique, letting a variable go may gain nothing. Then none is held again.
        inside = inside if point.f < lowest - _PRESSES * point.magnitude else np.union1d(inside, free)
        lowest, free = (
            min(lowest, point.f),
            np.union1d(inside, np.append(chosen, new[np.argsort(-pull[new])[:1]])),
        )
        free = free if free.size else np.arange(1)
        part = Holding(problem, point.x, free)
        found = stages.run(part, point.x[free], part.whole_point, _BETWEEN_PRICINGS if leaving.size else None)
        found = part.whole_solution(found, size)
    return stages.whole(found)
