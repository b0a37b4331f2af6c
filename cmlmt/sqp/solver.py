"""Send a problem by the route that its constraints call for."""

from __future__ import annotations

import numpy as np

from .conic import solve_conic
from .degenerate import finish_relaxed
from .iteration import Search
from .problem import Array, Observer, Options, Problem, Solution, Status
from .working_set import is_crowded, solve_by_parts


def solve(problem: Problem, start: Array, options: Options, observer: Observer | None = None) -> Solution:
    """Minimise from `start`. The observer sees each iteration, and ends the search by returning True."""
    with np.errstate(all="ignore"):
        if problem.cones and not options.feasible_test and options.max_iters:
            return solve_conic(solve, problem, start, options, observer)
        if is_crowded(problem, options):
            return solve_by_parts(_iterate, problem, start, options, observer)
        found = _iterate(problem, start, options, observer)
        if found.status is Status.LINE_SEARCH_FAILED and not (problem.linear.all() or options.feasible_test):
            return finish_relaxed(_iterate, problem, found, options, observer)
        return found


def _iterate(problem: Problem, start: Array, options: Options, observer: Observer | None) -> Solution:
    return Search(solve, problem, start, options, observer).run(start)
