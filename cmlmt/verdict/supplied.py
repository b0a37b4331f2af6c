"""Whether the derivatives that the user supplied are those of their functions."""

from __future__ import annotations

from .._checks import Array
from ..derivatives.check import jacobian_agrees
from ..problem.flat import FlatProblem
from ..problem.likelihood.derivative_check import compare
from ..records import Finding


def check_derivatives(problem: FlatProblem, x: Array, sizes: Array | None = None) -> list[Finding]:
    """Check at the free parameters x. Give their `sizes` where a search has converged: then it looks only at
    what stationarity rests on, and closely only if a quick test fails."""
    whole, free, findings = problem.whole(x), problem.free, []
    for group in problem.rows.nonlinear:
        if group.supplied is not None:
            claim, box = group.jacobian(whole, free), group.function.differences.box(whole)
            if sizes is None or not jacobian_agrees(group.user, whole, free, claim, box, sizes):
                what, names = f"{group.kind}_jacobian", problem.parameters.pv.names
                findings += compare(what, group.user, claim, whole, free, box, names)
    return findings + problem.likelihood.check(whole, free, converged=sizes is not None)
