"""Measure the rounding error of a function, which is far above its last bit where its terms cancel."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import Array, Point, Problem
from .scaling import Scale

# Relative. The first moves a few thousand last bits, and the second is for a variable that is added to a
# far larger term. Over either, a fourth difference leaves nothing of a smooth function.
_FINE, _COARSE = 1e-11, 1e-5
_SUSPECT = 1e-10  # of the magnitude: so much on the coarse spacing may be a peak that is narrow for its place
_OF_WIDTH = 1e-3  # of such a peak, over which a fourth difference leaves 1e-12 of it
_MOST_NOISE = 1e-5  # in units: a function that is rougher has jumps, which are no rounding error
_MULTIPLES, _FOURTH_DIFFERENCE = np.array([-2.0, -1.0, 1.0, 2.0]), np.array([1.0, -4.0, -4.0, 1.0])


def noise_at(problem: Problem, point: Point, value: Callable[[Array], float], smooth: bool = True) -> float:
    """Several times the rounding error of `value`, which is the objective where that may be asked for."""

    def over(lengths: Array) -> float:
        x = point.x
        way = lengths * (
            0.5 + np.arange(1, x.size + 1) * 0.618034 % 1
        )  # no simple ratios, which might cancel
        room = np.minimum(x - problem.lower, problem.upper - x) > 2 * np.abs(way)
        rises = np.array([value(x + k * way * room) for k in _MULTIPLES]) - point.f
        # A kink at the point shows in the fourth difference too, but not in the second ones on each side.
        sides = abs(rises[0] - 2 * rises[1]) + abs(rises[3] - 2 * rises[2])
        return float(np.nan_to_num(min(abs(rises @ _FOURTH_DIFFERENCE), 3 * sides), posinf=0.0))

    fine, coarse = over(_FINE * point.x), over(_COARSE * point.x) if smooth else 0.0
    if coarse > _SUSPECT * point.magnitude + fine:
        widths = np.sqrt(point.magnitude / np.abs(problem.hessian_diagonal(point.x)))
        coarse = over(np.copysign(np.fmin(_COARSE * np.abs(point.x), _OF_WIDTH * widths), point.x))
    return fine + coarse


class Noise:
    """What a search has measured of its objective's rounding error. `level` is that near its point."""

    def __init__(self, problem: Problem, may_measure: bool) -> None:
        self._problem, self._may_measure = problem, may_measure
        self.level = self._most = 0.0  # the second is in units, and of any point

    def rises_at(self, point: Point, scale: Scale) -> bool:
        """Measure it. Returns whether it is well above what was assumed."""
        if not self._may_measure:
            return False
        found = noise_at(self._problem, point, lambda x: self._problem.objective(x)[0])
        if not found <= _MOST_NOISE * scale.unit:
            return False
        known = max(self._most * scale.unit, scale.noise)
        self.level, self._most = max(self.level, found), max(self._most, found / scale.unit)
        return found > 10 * known
