"""Find variables that cancel out of a function, such as a constant in every choice's utility.

Their exact derivatives come out as rounding error, not as zero, and a search would take that for a shape.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .differences import Box
from .lengths import Array

_ROUNDING = 1e-12  # of the sum's magnitude: what is left where many terms cancel
_PROMISED = 1e-6  # of that magnitude: a rise that rounding cannot give, and a true parabola does


def is_faint(derivatives: Array, magnitude: float) -> bool:
    """Whether any of these could be rounding error."""
    return bool(np.abs(derivatives).min() <= _ROUNDING * magnitude)


def suspects(x: Array, gradient: Array, hessian: Array, magnitude: float) -> list[int]:
    """The variables whose slope and curvature are not zero, and could both be rounding error."""
    lengths = np.maximum(np.abs(x), 1.0)
    change = np.abs(gradient) * lengths + np.abs(hessian.diagonal()) * lengths**2
    return np.flatnonzero((change > 0) & (change <= _ROUNDING * magnitude)).tolist()


def cancels(
    total: Callable[[Array], float], x: Array, k: int, slope: float, bend: float, magnitude: float, box: Box
) -> bool:
    """Whether the total is level over a good step in variable k, and its derivatives fail over a far longer
    one."""

    def change(step: float) -> float:
        moved = x.copy()
        moved[k] = np.clip(x[k] + step, box[0][k], box[1][k])
        return abs(total(moved) - centre)

    centre, step, promised = total(x), np.copysign(max(abs(x[k]), 1.0), x[k]), _PROMISED * magnitude
    if not all(change(share * step) <= _ROUNDING * magnitude for share in (-0.9, 0.7)):
        return False
    far = np.copysign(promised / (abs(slope) + np.sqrt(promised * abs(bend) / 2)), slope * bend or slope)
    return not promised / 10 < change(far) < np.inf
