"""Notice a function that was written for a minimiser."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..control import Control
from ..problem.flat import FlatProblem
from ..records import Finding
from ..sqp import cholesky
from ..sqp.problem import Derived, Options, Solution, Status
from ..sqp.solver import solve

_ITERATIONS = 60  # a hint is not worth a longer search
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


def with_sign_hint(
    findings: tuple[Finding, ...], problem: FlatProblem, solution: Solution, ctl: Control
) -> tuple[Finding, ...]:
    """Add a hint where the search ran off or into a corner, and the opposite one finds a peak."""
    held, count = _held(solution), solution.point.x.size
    lost = solution.status not in (Status.CONVERGED, Status.MAX_ITERATIONS) or any(
        finding.code == "no_finite_maximum" for finding in findings
    )
    if (
        problem.loglik is problem.estimator
        or solution.conflict is not None
        or not (lost or 2 * held >= count > 0)
    ):
        return findings
    options = Options(feasible_test=bool(ctl.feasible_test), max_iters=_ITERATIONS, rand_radius=0.0)
    try:
        found = solve(_Negated(problem), solution.first.x, options)
        inside = (found.point.x > problem.lower) & (found.point.x < problem.upper)
        if (
            found.status is not Status.CONVERGED
            or _held(found) >= (count if lost else held)
            or not inside.any()
        ):
            return findings
        bends = -problem.hessian(found.point.x)[np.ix_(inside, inside)]
    except Exception:  # that search goes where no one meant the function to be called
        return findings
    if cholesky.factorise(bends, problem.accuracy.hessian) is None or found.point.f >= -solution.first.f:
        return findings
    hint = _HINT.format(fct=-found.point.f)
    for k, finding in enumerate(findings):
        if finding.code in ("no_finite_maximum", "at_bound"):
            return (*findings[:k], replace(finding, message=f"{finding.message} {hint}"), *findings[k + 1 :])
    return (*findings, Finding("wrong_sign", hint))


def _held(solution: Solution) -> int:
    return int(np.count_nonzero(solution.multipliers.bounds) + np.count_nonzero(solution.multipliers.rows))
