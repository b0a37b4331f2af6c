"""Whether the derivatives that the user supplied are those of their functions."""

from __future__ import annotations

from .._checks import Array
from ..problem.flat import FlatProblem
from ..problem.likelihood.derivative_check import compare
from ..records import Finding


def check_derivatives(problem: FlatProblem, x: Array, converged: bool = False) -> list[Finding]:
    """Check at the free parameters x. If the search has `converged`, look only at what its stationarity
    rests on, and at the gradient only if a quick test fails."""
    whole, free, findings = problem.whole(x), problem.free, []
    for group in problem.rows.nonlinear:
        if group.supplied is not None:
            claim = f"{group.kind}_jacobian", group.user, group.jacobian(whole, free)
            box = group.function.differences.box(whole)
            findings += compare(*claim, whole, free, box, problem.parameters.pv.names)
    return findings + problem.likelihood.check(whole, free, converged)
