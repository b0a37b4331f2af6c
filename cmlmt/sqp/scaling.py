"""Units in which every tolerance and radius is stated, so that users' units do not matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .problem import EPS, TINY, Array, Multipliers, Point, Problem

_SHRINK = 30.0  # a size falls by at most this factor an iteration


@dataclass(frozen=True)
class Scale:
    """`size` for each variable, `unit` for the objective, `rows` for each constraint.

    A variable's size is its magnitude or, if larger, the distance over which it changes the
    objective by one unit.
    """

    size: Array
    unit: float
    noise: float  # the rounding error of the objective
    rows: Array
    row_noise: Array  # the rounding error of each constraint

    @property
    def row_tolerance(self) -> Array:
        """A constraint is met within 1e-10 of its terms, or 1e-13 of its scale if they vanish."""
        return 1e-10 / EPS * self.row_noise + 1e-13 * self.rows

    def norm(self, step: Array) -> float:
        return float((np.abs(step) / self.size).max())


def measure(
    problem: Problem, point: Point, multipliers: Multipliers, diagonal: Array, previous: Scale | None
) -> Scale:
    """The scale at `point`, given the diagonal of a curvature model."""
    magnitudes, slopes, bends = np.abs(point.x), np.abs(point.gradient), np.abs(diagonal)
    # Slopes count too, or a constrained optimum at which the objective is zero would have no unit.
    unit = point.magnitude + float(slopes @ np.fmin(magnitudes, slopes / bends))
    if not unit > TINY:
        unit = _unit_at_origin(slopes, bends) if previous is None else max(previous.unit * EPS, TINY)
    rate = slopes + np.sqrt(unit) * np.sqrt(bends)
    if point.c.size:
        rate = np.maximum(rate, np.abs(multipliers.rows) @ np.abs(point.jacobian))
    if previous is None:
        length = np.where(rate > 0, unit / rate, _length_from_constraints(point))
        # Without solid curvature to go by, a start value is the better hint of a variable's size.
        unsure = (magnitudes > 0) & (diagonal * length <= 0.05 * slopes)
        length = np.where(unsure, np.clip(3 * magnitudes, 1e-6 * length, length), length)
    else:
        length = np.where(rate > 0, unit / rate, previous.size)
        # On a plateau the length is enormous, and says nothing of how far it is safe to go.
        length = np.minimum(
            np.maximum(length, previous.size / _SHRINK), np.maximum(1.3 * previous.size, 3 * magnitudes)
        )
    size = np.maximum(magnitudes, np.minimum(length, problem.upper - problem.lower))
    noise = 4 * EPS * (unit + float(slopes @ magnitudes))
    if not point.c.size:
        return Scale(size, unit, noise, point.c, point.c)
    slopes = np.abs(point.jacobian)
    rows = np.maximum(slopes @ size, np.abs(point.c))
    return Scale(size, unit, noise, np.where(rows > TINY, rows, 1.0), EPS * (slopes @ magnitudes))


def _unit_at_origin(slopes: Array, bends: Array) -> float:
    """Where the objective is zero, the best fall along an axis stands in for its magnitude."""
    curved = bends > 0
    falls = np.where(curved, slopes**2 / np.where(curved, bends, 1.0), slopes)
    return float(falls.max() or bends.max() or 1.0)


def _length_from_constraints(point: Point) -> Array:
    """For variables that leave the objective alone: their magnitude, else their reach to feasibility."""
    violated = point.violation > 0
    reach = (point.violation[violated, None] / np.abs(point.jacobian[violated])).min(axis=0, initial=np.inf)
    return np.where(point.x != 0, np.abs(point.x), np.where(reach < np.inf, reach, 1.0))
