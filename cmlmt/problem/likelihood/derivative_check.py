"""Compare the derivatives that the user supplied with differences."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._checks import Array, listing
from ...derivatives.check import Taylor, mismatches
from ...derivatives.differences import Box, Function
from ...records import Finding

if TYPE_CHECKING:
    from .rowwise import Rowwise


def check_likelihood(likelihood: Rowwise, x: Array, free: Array, converged: bool) -> list[Finding]:
    base, weights, supplied = likelihood.function.value(x), likelihood.weights, likelihood.supplied(x, 1)
    box, names = likelihood.function.differences.box(x), likelihood.user.parameters.pv.names
    if converged:
        slopes = likelihood.gradient(x, free), likelihood.hessian(x, free)
        if Taylor(likelihood.values, x, base, weights, free, *slopes, box).agrees(curvature=False):
            return []
    known, findings = free[~supplied.missing[free]], []
    if known.size:
        claimed = supplied.gradient[None, known]
        findings = compare("gradient", likelihood.values, claimed, x, known, box, names, weights)
    # The Hessian is checked against the gradient, so only if that holds.
    if findings or converged or np.isnan(likelihood.at_start.hessian).all():
        return findings
    claimed = likelihood.supplied(x, 2).hessian[np.ix_(free, free)]
    return compare("Hessian", lambda at: likelihood.gradient(at, free), claimed, x, free, box, names)


def compare(
    what: str,
    function: Function,
    claimed: Array,
    x: Array,
    columns: Array,
    box: Box,
    names: Sequence[str],
    weights: Array | None = None,
) -> list[Finding]:
    wrong, numerical = mismatches(function, x, columns, claimed, box, weights)
    if not wrong.any():
        return []
    first, concerned = tuple(np.argwhere(wrong)[0]), tuple(names[i] for i in columns[wrong.any(axis=0)])
    message = (
        f"The supplied {what} disagrees with differences for {listing(concerned)}: the first such entry is "
        f"{claimed[first]:.6g}, against {numerical[first]:.6g}. Correct it, or leave it out."
    )
    return [Finding("derivative_mismatch", message, concerned)]
