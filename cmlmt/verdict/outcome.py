"""The verdict on a finished search: its return code, the cause in words, and the findings."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..records import Finding
from ..return_codes import ReturnCode
from ..sqp.problem import Solution, Status
from . import diagnosis, runaway
from .supplied import check_derivatives

_RENAMED = {
    Status.INFEASIBLE: ReturnCode.CONSTRAINT_ERROR,
    Status.NOT_A_MINIMUM: ReturnCode.HESSIAN_NOT_INVERTIBLE,
    Status.UNBOUNDED: ReturnCode.HESSIAN_NOT_INVERTIBLE,
}
# The user asked for these stops, or the data is gone, so no more time is spent on them.
INTERRUPTED = (Status.FORCED_EXIT, Status.MAX_TIME, Status.DATA_FAILED)
NEVER_STARTED = (Status.START_FAILED, Status.CONSTRAINT_ERROR, Status.GRADIENT_ERROR)


@dataclass
class Outcome:
    retcode: ReturnCode
    cause: str = ""
    findings: list[Finding] = field(default_factory=list)
    runaway: Array | None = None  # for each free parameter, whether it has no finite estimate
    collapsed: bool = False  # whether those all go to zero, as the scale of a spike does

    @property
    def description(self) -> str:
        return f"{self.retcode.description}: {self.cause}" if self.cause else self.retcode.description


def judge(
    problem: FlatProblem,
    solution: Solution,
    hessian: Array,
    reviewed: bool = False,
    direction: Array | None = None,
) -> Outcome:
    """`hessian` is that of the log-likelihood in the free parameters; NaN where it is not known.
    A search that was `reviewed` comes with any `direction` in which it runs off."""
    status, x = solution.status, solution.point.x
    outcome = Outcome(_RENAMED[status] if status in _RENAMED else ReturnCode[status.name])
    complex_users = [problem.estimator.what] * problem.likelihood.was_complex
    complex_users += [group.user.what for group in problem.rows.nonlinear if group.user.was_complex]
    if complex_users and status in (Status.START_FAILED, Status.CONSTRAINT_ERROR, Status.FUNCTION_FAILED):
        return Outcome(ReturnCode.COMPLEX_FUNCTION, f"{complex_users[0]} returned complex values")
    if status is Status.DATA_FAILED:
        outcome.cause = solution.verdict
    elif status in NEVER_STARTED:
        outcome.cause = _start_failure(problem, status, x)
    elif solution.conflict is not None:
        outcome.cause = "no feasible point was found"
        outcome.findings.append(diagnosis.infeasible(problem, x, solution.conflict))
    if status in (*NEVER_STARTED, *INTERRUPTED) or not solution.point.defined or not x.size:
        return outcome

    wrong = check_derivatives(problem, x, hessian if status is Status.CONVERGED else None)
    if wrong:
        outcome.findings += wrong
        outcome.cause = "a supplied derivative is wrong"
        # Stationarity under a wrong gradient is no convergence.
        outcome.retcode = outcome.retcode or ReturnCode.GRADIENT_ERROR
    elif solution.conflict is None:
        _judge_shape(problem, solution, hessian, outcome, reviewed, direction)
    return outcome


def _judge_shape(
    problem: FlatProblem,
    solution: Solution,
    hessian: Array,
    outcome: Outcome,
    reviewed: bool,
    direction: Array | None,
) -> None:
    x = solution.point.x
    if solution.status is Status.UNBOUNDED:
        direction = runaway.unbounded(problem, solution)
    elif (
        not reviewed
        and problem.estimator.reviewed
        and np.isfinite(hessian).all()
        and solution.status is not Status.MAX_ITERATIONS
    ):
        direction = runaway.find(problem, solution, -hessian)
    converged = solution.status is Status.CONVERGED
    if converged and problem.estimator.reviewed and runaway.is_plateau(problem, solution, hessian):
        outcome.retcode = (
            ReturnCode.HESSIAN_NOT_INVERTIBLE if solution.iterations else ReturnCode.START_FAILED
        )
        outcome.cause = (
            "loglik is constant all around this point; it may be clipped or underflow, so start elsewhere"
        )
    elif direction is not None and direction.any():
        outcome.retcode, outcome.cause = ReturnCode.HESSIAN_NOT_INVERTIBLE, "there is no finite maximum"
        outcome.findings.append(diagnosis.no_finite_maximum(problem, x, direction))
        outcome.runaway = direction != 0
        outcome.collapsed = bool((direction == -x)[outcome.runaway].all())
    elif solution.status is Status.LINE_SEARCH_FAILED:
        outcome.cause = diagnosis.steepest(problem, solution)
    elif solution.status is Status.NOT_A_MINIMUM:
        outcome.cause = "the stationary point is not a maximum"
        outcome.findings.append(diagnosis.not_a_maximum(problem.parameters.names(problem.free)))


def _start_failure(problem: FlatProblem, status: Status, x: Array) -> str:
    whole = problem.whole(x)
    if status is Status.START_FAILED:
        return problem.likelihood.undefined(whole)
    if status is Status.CONSTRAINT_ERROR:
        row = int(np.flatnonzero(~np.isfinite(problem.constraints(x)))[0])
        return f"{problem.rows.name(row)} cannot be evaluated at the start"
    names = problem.parameters.names(problem.free[~np.isfinite(problem.gradient(x))])
    return f"it is not finite at the start for {', '.join(names)}"
