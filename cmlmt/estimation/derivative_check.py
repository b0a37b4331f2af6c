"""Compare the derivatives that the user supplied with differences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks import Array, listing
from ..derivatives.check import mismatches, slope_agrees
from ..derivatives.differences import Function
from ..records import Finding
from .problem import FlatProblem


def check_derivatives(problem: FlatProblem, x: Array, hessian: Array | None = None) -> list[Finding]:
    """Check at the free parameters x. Given the `hessian` of a converged fit, look only at what
    its stationarity rests on, and at the gradient only if a quick test fails."""
    likelihood, whole = problem.likelihood, problem.whole(x)
    box = likelihood.function.differences.box(whole)
    findings = []
    for what, function, columns, supplied in _claims(problem, whole, hessian):
        weights = likelihood.weights if what == "gradient" else None
        wrong, numerical = mismatches(function, whole, columns, supplied, box, weights)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            names = problem.parameters.names(columns[wrong.any(axis=0)])
            message = (
                f"The supplied {what} disagrees with differences for {listing(names)}: the first such entry "
                "is "
                f"{supplied[row, column]:.6g}, against {numerical[row, column]:.6g}. Correct it, or leave "
                "it out."
            )
            findings.append(Finding("derivative_mismatch", message, names))
            if what == "gradient":
                break  # the Hessian is checked against it
    return findings


def _claims(
    problem: FlatProblem, x: Array, hessian: Array | None
) -> Iterator[tuple[str, Function, Array, Array]]:
    """Each supplied derivative, with the function that it claims to differentiate."""
    likelihood, free = problem.likelihood, problem.free
    for group in problem.rows.nonlinear.values():
        if group.supplied is not None:
            yield f"{group.kind}_jacobian", group.user, free, group.jacobian(x, free)
    if not likelihood.supplies:
        return
    base, weights, supplied = likelihood.function.value(x), likelihood.weights, likelihood.supplied(x, 1)
    if hessian is not None:
        box = likelihood.function.differences.box(x)
        if slope_agrees(
            likelihood.values, x, base, weights, free, likelihood.gradient(x, free), hessian, box
        ):
            return
    known = free[~supplied.missing[free]]
    if known.size:
        yield "gradient", likelihood.values, known, supplied.gradient[None, known]
    if hessian is None and not np.isnan(likelihood.at_start.hessian).all():
        claimed = likelihood.supplied(x, 2).hessian[np.ix_(free, free)]
        yield "Hessian", lambda at: likelihood.gradient(at, free), free, claimed
