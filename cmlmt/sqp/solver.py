"""Send a problem by the route that its constraints call for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrow import LARGE, arrow_order
from .conic import solve_conic
from .degenerate import finish_relaxed
from .holding import Holding
from .iteration import Search
from .problem import Array, Observer, Options, Problem, Solution, Status
from .stages import Stages
from .working_set import is_crowded, solve_by_parts


def solve(problem: Problem, start: Array, options: Options, observer: Observer | None = None) -> Solution:
    """Minimise from `start`. The observer sees each iteration, and ends the search by returning True."""
    with np.errstate(all="ignore"):
        if problem.cones and not options.feasible_test and options.max_iters:
            return solve_conic(solve, problem, start, options, observer)
        if is_crowded(problem, options):
            return solve_by_parts(_iterate, problem, start, options, observer)
        found = _in_best_order(problem, start, options, observer)
        if found.status is Status.LINE_SEARCH_FAILED and not (problem.linear.all() or options.feasible_test):
            return finish_relaxed(_iterate, problem, found, options, observer)
        return found


def _in_best_order(problem: Problem, start: Array, options: Options, observer: Observer | None) -> Solution:
    """Many variables are searched in an order that keeps the Hessian's factor sparse."""
    order, x = None, np.clip(start, problem.lower, problem.upper)
    large = start.size >= LARGE and options.max_iters > 0 and not options.feasible_test
    if large and np.isfinite(problem.objective(x, True)[0]) and problem.accuracy.cheap_hessian:
        order = arrow_order(problem.hessian(x)) if problem.factor(x) is None else None
    if order is None:
        return _iterate(problem, start, options, observer)
    turned, stages = Holding(problem, start, order), Stages(_iterate, options, observer)
    found = stages.run(turned, start[order], turned.whole_point)
    return replace(
        stages.whole(turned.whole_solution(found, start)), first_size=turned.whole(found.first_size)
    )


def _iterate(problem: Problem, start: Array, options: Options, observer: Observer | None) -> Solution:
    return Search(solve, problem, start, options, observer).run(start)
