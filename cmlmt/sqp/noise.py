"""Measure the rounding error of a function, which is far above its last bit where its terms cancel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import Array, Point, Problem

# Relative. The first moves a few thousand last bits, and the second is for a variable that is added to a
# far larger term. Over either, a fourth difference leaves nothing of a smooth function.
_SPACINGS = (1e-11, 1e-5)
_MULTIPLES, _FOURTH_DIFFERENCE = np.array([-2.0, -1.0, 1.0, 2.0]), np.array([1.0, -4.0, -4.0, 1.0])


def noise_at(problem: Problem, point: Point, value: Callable[[Array], float]) -> float:
    """Several times the rounding error of `value`, which is the objective where that may be asked for."""
    x, found = point.x, 0.0
    way = x * (0.5 + np.arange(1, x.size + 1) * 0.618034 % 1)  # no simple ratios, which might cancel
    for spacing in _SPACINGS:
        room = np.minimum(x - problem.lower, problem.upper - x) > 2 * spacing * np.abs(way)
        rises = np.array([value(x + k * spacing * way * room) for k in _MULTIPLES]) - point.f
        # A kink at the point shows in the fourth difference too, but not in the second ones on each side.
        sides = abs(rises[0] - 2 * rises[1]) + abs(rises[3] - 2 * rises[2])
        found += float(np.nan_to_num(min(abs(rises @ _FOURTH_DIFFERENCE), 3 * sides), posinf=0.0))
    return found
