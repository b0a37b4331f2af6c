"""Notice a function that was written for a minimiser."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..records import Finding
from ..sqp import cholesky
from ..sqp.problem import Derived, Observer, Options, Solution, Status, Stop
from .evidence import INTERRUPTED, NEVER_STARTED, Evidence
from .inquiry import Inquiry

_ITERATIONS, _MOST_PARAMETERS = 60, 200  # a hint is not worth a longer search, or a larger one
_CORNER_ITERATIONS = 20  # a fit that converged is seldom wrong, and Newton's method seldom needs more
_HINT = (
    "Check the sign: minus loglik has a maximum, at {fct:.6g}. cmlmt maximises, so if the function "
    "was written for a minimiser, return its negative."
)


class _Negated(Derived):
    """The same `sqp.problem.Problem`, searched the other way."""

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value, magnitude = self.base.objective(x, likely)
        return -value, magnitude

    def gradient(self, x: Array) -> Array:
        return -self.base.gradient(x)

    def hessian(self, x: Array) -> Array:
        return -self.base.hessian(x)

    def outer_product(self, x: Array) -> Array | None:
        return self.base.outer_product(x)

    def hessian_diagonal(self, x: Array) -> Array:
        return -self.base.hessian_diagonal(x)


def sign_hint(evidence: Evidence, options: Options, observer: Observer | None) -> str:
    """A hint, where the search ran off or into a corner, and the opposite one finds a peak."""
    problem, solution = evidence.problem, evidence.solution
    held, count = _held(solution, problem.equality), solution.point.x.size
    room = count - int(problem.equality.sum())
    lost = solution.status not in (Status.CONVERGED, Status.MAX_ITERATIONS) or evidence.runaway is not None
    feasible = solution.conflict is None and evidence.missed is None
    ended = solution.usable and solution.status not in (*NEVER_STARTED, *INTERRUPTED)
    if problem.loglik is problem.estimator or count > _MOST_PARAMETERS:
        return ""
    if not (ended and feasible and (lost or (held and 2 * held >= room))):
        return ""
    limits = (count, _ITERATIONS) if lost else (held, _CORNER_ITERATIONS)
    inquiry = Inquiry(problem, solution, options, observer)
    try:
        peak = _opposite_peak(inquiry, *limits) if _curves_up(inquiry) else None
    except Stop:  # the verdict stands without a hint
        return ""
    finally:
        inquiry.close()
    return "" if peak is None else _HINT.format(fct=-peak)


def with_hint(findings: tuple[Finding, ...], hint: str) -> tuple[Finding, ...]:
    for k, finding in enumerate(findings):
        if finding.code in ("no_finite_maximum", "at_bound"):
            return (*findings[:k], replace(finding, message=f"{finding.message} {hint}"), *findings[k + 1 :])
    return (*findings, Finding("wrong_sign", hint))


def _curves_up(inquiry: Inquiry) -> bool:
    """Whether the log-likelihood is convex in any parameter, at the end or at the start."""
    first = inquiry.solution.first.x
    return bool(
        (inquiry.problem.hessian_diagonal(inquiry.point.x) < 0).any()
        or (inquiry.hessian_diagonal(first) < 0).any()
    )


def _opposite_peak(inquiry: Inquiry, held: int, iterations: int) -> float | None:
    """The minimum of minus the objective, if it has one that fewer than `held` inequalities hold."""
    first = inquiry.solution.first
    found = inquiry.search(_Negated(inquiry), first.x, algorithm="auto", max_iters=iterations)
    inside = (found.point.x > inquiry.lower) & (found.point.x < inquiry.upper)
    if found.status is not Status.CONVERGED or _held(found, inquiry.equality) >= held or not inside.any():
        return None
    bends = -inquiry.hessian(found.point.x)[np.ix_(inside, inside)]
    firm = cholesky.factorise(bends, inquiry.accuracy.hessian) is not None
    return found.point.f if firm and found.point.f < -first.f else None


def _held(solution: Solution, equality: Array) -> int:
    """Equalities hold whichever way the search goes, and so make no corner."""
    multipliers = solution.multipliers
    return int(np.count_nonzero(multipliers.bounds) + np.count_nonzero(multipliers.rows[~equality]))
