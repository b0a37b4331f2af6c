"""The one procedure: gather evidence, search on from any better point that it shows, then decide."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..control import Control
from ..problem.flat import FlatProblem
from ..sqp.holding import Holding
from ..sqp.problem import Observer, Options, Solution, Status, Stop, differentiate, evaluate
from ..sqp.solver import solve
from ..sqp.stages import Stages
from .evidence import INTERRUPTED, NEVER_STARTED, Evidence, gather
from .inquiry import Inquiry

_RIVAL_ITERATIONS = 100
_ROUNDS = 6  # searches from better points; a likelihood made of steps would offer one after another


def review(
    problem: FlatProblem, solution: Solution, ctl: Control, options: Options, observer: Observer | None
) -> Evidence:
    """The evidence at the end of the last search."""
    rounds = 0
    while True:
        evidence = gather(problem, solution, options, ctl, observer)
        solution, lead, held = evidence.solution, evidence.lead, None
        may_go_on = rounds < _ROUNDS and solution.iterations < options.max_iters
        if may_go_on and evidence.kink and not (solution.kinked or options.on_kink):
            # Only the bundle method can tell whether a kink is the maximum.
            start, options = (lead or solution.point).x, replace(options, on_kink=True)
        elif may_go_on and lead is not None:
            rounds, start, held = rounds + 1, lead.x, evidence.held
        elif _is_confirmed(evidence):
            return evidence
        elif solution.status in INTERRUPTED:
            point = evaluate(problem, solution.point.x)
            differentiate(problem, point)
            return Evidence(problem, replace(solution, point=point))
        else:  # each such failure gives one function to differences, so this ends
            start = min(solution.point.x, solution.first.x, key=lambda x: problem.objective(x)[0])
            rounds, options = 0, replace(options, on_kink=False)
        solution = _search_on(problem, solution, start, held, options, observer)


def with_rivals(
    problem: FlatProblem, solution: Solution, options: Options, observer: Observer | None
) -> Solution:
    """Go on from the best maximum that the model's own further starts lead to, if it is higher."""
    if solution.status is not Status.CONVERGED or not solution.point.x.size:
        return solution
    starts = problem.estimator.rival_starts(problem, problem.whole(solution.point.x))
    inquiry = Inquiry(problem, solution, options, observer)
    try:
        ends = [inquiry.search(inquiry, start[problem.free], max_iters=_RIVAL_ITERATIONS) for start in starts]
    except Stop as stop:
        return replace(solution, status=stop.status)
    finally:
        inquiry.close()
    best = min((end.point for end in ends if end.status is Status.CONVERGED), key=lambda p: p.f, default=None)
    if best is None or best.f > solution.point.f - inquiry.notable:
        return solution
    return _search_on(problem, solution, best.x, None, options, observer)


def _is_confirmed(evidence: Evidence) -> bool:
    """Whether the recordings that the search used were the user's functions."""
    problem, solution, x = evidence.problem, evidence.solution, evidence.solution.point.x
    if not (solution.usable and x.size) or solution.status in NEVER_STARTED:
        return True
    if evidence.runaway is not None or evidence.plateau is not None or solution.status is Status.UNBOUNDED:
        # Far out, rounding leaves no slope to compare.
        return problem.confirm(solution.first.x) and problem.confirm(x, slope=False)
    return problem.confirm(x, slope=not (solution.status in INTERRUPTED or evidence.on_kink))


def _search_on(
    problem: FlatProblem,
    first: Solution,
    start: Array,
    held: Array | None,
    options: Options,
    observer: Observer | None,
) -> Solution:
    """The move to `start` counts as an iteration."""
    done = first.iterations + 1
    rest = replace(options, max_iters=max(options.max_iters - done, 0))
    counting = observer and (lambda state: observer(replace(state, iteration=done + state.iteration)))
    if held is None and not options.on_kink:
        later = problem.estimator.search(problem, start, rest, counting)
    else:
        part, stages = (
            Holding(problem, start, np.arange(start.size) if held is None else np.flatnonzero(~held)),
            Stages(solve, rest, counting),
        )
        found = stages.run(part, start[part.free], part.whole_point)
        later = stages.whole(part.whole_solution(found, np.maximum(first.size, np.abs(start))))
    return replace(
        later,
        first=first.first,
        first_size=first.first_size,
        iterations=done + later.iterations,
        history=[*first.history, *later.history],
    )
