"""After the search: go on where its derivatives could not see, and look for what runs off."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..control import Control
from ..problem.flat import FlatProblem
from ..sqp.problem import Options, Solution, Status, differentiate, evaluate
from . import runaway
from .asymptotes import follow_growth
from .outcome import INTERRUPTED, NEVER_STARTED
from .rotation import Rotated, finish_rotated
from .supplied import check_derivatives

_OPEN_TO_DOUBT = (
    Status.CONVERGED,
    Status.LINE_SEARCH_FAILED,
    Status.FUNCTION_FAILED,
    Status.HESSIAN_FAILED,
    Status.GRADIENT_FAILED,
    Status.NOT_A_MINIMUM,
    Status.QP_FAILED,
)
_ROUNDS = 4
_CRAWLED = 1000  # iterations; a search that a lower limit stopped is simply unfinished


@dataclass(frozen=True)
class Review:
    solution: Solution
    direction: Array | None = None  # in which the search runs off
    root: Array | None = None  # R with R'R = the information in the free parameters, if R is better known


def review(problem: FlatProblem, solution: Solution, ctl: Control, options: Options) -> Review:
    while True:
        looks = (
            problem.estimator.reviewed
            and not solution.kinked
            and solution.faces is None
            and solution.point.x.size < 150
        )
        found = _look_around(problem, solution, ctl, options) if looks else Review(solution)
        if _is_confirmed(problem, found):
            return found
        # Each failure gives one function to differences, so this ends.
        solution = _joined(found.solution, _search_again(problem, found.solution, options))


def _is_confirmed(problem: FlatProblem, found: Review) -> bool:
    """Whether the recordings that the search used were the user's functions."""
    solution, x = found.solution, found.solution.point.x
    if not (solution.usable and x.size) or solution.status in NEVER_STARTED:
        return True
    if found.direction is not None or solution.status is Status.UNBOUNDED:
        # Far out, rounding leaves no slope to compare.
        return problem.confirm(solution.first.x) and problem.confirm(x, slope=False)
    return problem.confirm(x, slope=solution.status not in INTERRUPTED and not solution.kinked)


def _search_again(problem: FlatProblem, solution: Solution, options: Options) -> Solution:
    """After a search on what was not the user's function, from the better of its two ends."""
    last, first = solution.point.x, solution.first.x
    if solution.status in INTERRUPTED:
        return replace(_moved(problem, solution, last), iterations=0, history=())
    start = last if problem.objective(last)[0] <= problem.objective(first)[0] else first
    rest = replace(options, max_iters=max(options.max_iters - solution.iterations - 1, 0))
    return problem.estimator.search(problem, start, rest, None)


def _look_around(problem: FlatProblem, solution: Solution, ctl: Control, options: Options) -> Review:
    if solution.status is Status.MAX_ITERATIONS and solution.iterations >= _CRAWLED:
        return Review(solution, runaway.spike(problem, solution, problem.hessian(solution.point.x), options))
    for _ in range(_ROUNDS):
        x = solution.point.x
        if not (
            solution.usable
            and x.size
            and solution.status in _OPEN_TO_DOUBT
            and solution.iterations < options.max_iters
        ):
            break
        converged = solution.status is Status.CONVERGED
        if not converged and check_derivatives(problem, x):
            break
        information = problem.hessian(x)
        direction = runaway.find(problem, solution, information)
        direction = runaway.spike(problem, solution, information, options) if direction is None else direction
        if direction is not None:
            return Review(solution, direction)
        if (capped := runaway.held_by_bounds(problem, solution, information)) is not None:
            return Review(_moved(problem, solution, capped))
        rotated = None
        if problem.estimator.rotates and not (
            problem.guarded or problem.equality.any() or solution.multipliers.rows.any()
        ):
            rotated = finish_rotated(problem, solution, information, ctl, options)
        found = None if rotated is None else _adopt(problem, solution, rotated, information)
        solution, root = (solution, None) if found is None else (found.solution, found.root)
        if root is not None and len(root) == x.size:
            return Review(solution, root=root)
        root = root if problem.accuracy.hessian < 1e-12 else None  # differences blur its flat directions
        walk = follow_growth(problem, solution, information, options)
        better = walk.better
        if better is None and walk.direction is None:
            better = runaway.lower_nearby(problem, solution)
        if better is None:
            return Review(solution, walk.direction, root if walk.direction is None else None)
        rest = replace(options, max_iters=options.max_iters - solution.iterations)
        solution = _joined(solution, problem.estimator.search(problem, better, rest, None))
    else:
        if solution.status is Status.CONVERGED:  # as it has said before, wrongly
            solution = replace(solution, status=Status.LINE_SEARCH_FAILED)
    return Review(solution)


def _adopt(problem: FlatProblem, solution: Solution, rotated: Rotated, information: Array) -> Review | None:
    """The rotated search knew no constraints, so its end must be seen to meet them and their signs."""
    old = solution.point
    new = _moved(problem, solution, rotated.x)
    point, gained = new.point, old.f - new.point.f > 1e-9 * old.magnitude
    others = np.setdiff1d(np.arange(old.x.size), rotated.moved)
    slopes = np.zeros(old.x.size)
    slopes[others] = point.gradient[others] if point.defined else 0.0
    signs = np.where(
        point.x <= problem.lower, slopes >= 0, np.where(point.x >= problem.upper, slopes <= 0, slopes == 0)
    )
    complete = solution.status is Status.CONVERGED or len(rotated.root) == rotated.moved.size
    if (
        not rotated.converged
        or point.violation.any()
        or not (signs.all() and complete)
        or point.f > old.f + 1e-7 * old.magnitude
    ):
        # A lower point shows that the first search had not converged, whatever it said.
        failed = replace(solution if point.violation.any() else new, status=Status.LINE_SEARCH_FAILED)
        return Review(failed) if gained else None
    root = np.zeros((len(rotated.root) + others.size, old.x.size))
    root[: len(rotated.root), rotated.moved] = rotated.root
    root[len(rotated.root) + np.arange(others.size), others] = np.sqrt(np.abs(information.diagonal()[others]))
    steps = [(f, point.violation) for f in rotated.history]
    ended = replace(new, status=Status.CONVERGED, multipliers=replace(solution.multipliers, bounds=slopes))
    return Review(
        replace(ended, iterations=solution.iterations + len(steps), history=[*solution.history, *steps]),
        root=root,
    )


def _moved(problem: FlatProblem, solution: Solution, x: Array) -> Solution:
    point = evaluate(problem, x)
    differentiate(problem, point)
    return replace(solution, point=point, size=np.maximum(solution.size, np.abs(x)))


def _joined(first: Solution, later: Solution) -> Solution:
    history, iterations = [*first.history, *later.history], first.iterations + later.iterations + 1
    return replace(
        later, first=first.first, first_size=first.first_size, iterations=iterations, history=history
    )
