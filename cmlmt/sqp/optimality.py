"""The verdict on a point, from the step that a model proposes there."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .curvature import Model
from .problem import EPS, TINY, Array, Multipliers, Point, Problem
from .scaling import Scale
from .subproblem import Step

STATIONARITY = 1e-6
_ROUNDED = 1e-9  # where no step helps, a slope is excused that moving x by this share of itself would give
_HIDDEN = 1e-8  # in units: the most gain that noise may excuse; it is 0.03 standard errors on 100,000 rows


def best_multipliers(problem: Problem, point: Point, scale: Scale, found: Multipliers) -> Multipliers:
    """Correct the subproblem's multipliers, which balance the gradient at the end of its step, to
    balance it at `point`. They stay as they are if a sign would change."""
    m, both = point.c.size, np.concatenate([found.rows, found.bounds])
    signed = np.concatenate([~problem.equality, np.ones(point.x.size, dtype=bool)])
    active = np.flatnonzero((both != 0) | ~signed)
    normals = np.vstack([point.jacobian, np.eye(point.x.size)])[active] * scale.size
    norms = np.maximum(np.linalg.norm(normals, axis=1), TINY)
    residual = point.gradient * scale.size - both[active] @ normals
    better = both.copy()
    better[active] += np.linalg.lstsq((normals / norms[:, None]).T, residual, rcond=1e-8)[0] / norms
    return found if (better * both < 0)[signed].any() else Multipliers(better[:m], better[m:])


class Verdict:
    """How near `point` is to a Karush-Kuhn-Tucker point. No measure depends on units."""

    def __init__(self, point: Point, model: Model, step: Step, precision: float) -> None:
        """`precision` is the relative error of the gradient."""
        self.precision = precision
        self.point, self.model, self.step, self.scale = point, model, step, model.scale
        self.length = self.scale.norm(step.direction)
        # The gain on offer: the model's fall, and the worth of closing the gaps to the active constraints.
        gaps = float(np.abs(step.multipliers.bounds) @ np.abs(step.direction))
        self.on_bounds = gaps == 0
        if point.c.size:
            gaps += float(
                np.abs(step.multipliers.rows) @ np.maximum(np.abs(point.c) - 4 * self.scale.row_noise, 0)
            )
        self.gain = (step.curvature + gaps) / self.scale.unit
        self.error = max(math.sqrt(step.curvature / self.scale.unit), gaps / self.scale.unit)

    def feasible(self, slack: float = 1.0) -> bool:
        return not self.point.c.size or bool((self.point.violation <= slack * self.scale.row_tolerance).all())

    def stationary(self, rounding: float = 0.0) -> bool:
        """Whether the Lagrangian's gradient is small beside the terms that cancel in it, beside the
        slope that would change the objective by one unit, or within what moving x by `rounding` does."""
        point, multipliers = self.point, self.step.multipliers
        terms = np.abs(point.gradient) + np.abs(multipliers.rows) @ np.abs(point.jacobian)
        allowed = STATIONARITY * (terms + np.sqrt(self.scale.unit) * self._root_diagonal)
        allowed += (
            max(rounding, self.precision) * self._root_diagonal * (self._root_diagonal @ self.scale.size)
        )
        return bool(
            (self._residual <= allowed + 100 * self.precision * self.scale.unit / self.scale.size).all()
        )

    def settled(self, dir_tol: float) -> bool:
        """Feasible and stationary, with a step that is short or can gain nothing in double precision."""
        if self.step.prices is not None or not (self.length <= dir_tol or self.gain <= 4 * EPS):
            return False
        return self.gain <= STATIONARITY and self.feasible() and self.stationary()

    def vanished(self, dir_tol: float, first_unit: float, first_size: Array) -> bool:
        """An objective that the model expects to reach zero has no relative accuracy; judge it by
        where it started."""
        if self.step.curvature < 0.1 * self.point.magnitude:
            return False
        if self.step.prices is not None or self.point.magnitude > 1e-24 * first_unit or self.step.limited:
            return False
        allowed = min(dir_tol, 1e-6) * np.maximum(first_size, np.abs(self.point.x))
        return bool((np.abs(self.step.direction) <= allowed).all()) and self.feasible()

    def as_good_as_it_gets(self, first_unit: float, noise: float = 0.0) -> bool:
        """The test when no step improves the point: rounding, or the measured `noise`, may hide the last
        digits."""
        if self.step.prices is not None or not self.feasible(10.0):
            return False
        if (
            self.model.definite
            and not self.step.limited
            and self.gain <= min(noise / self.scale.unit, _HIDDEN)
        ):
            return True
        # At a zero of high order some variables have no curvature of their own to be judged by.
        vanished = self.point.magnitude <= EPS * first_unit and self.length <= 1e-4
        if vanished and (self._residual * self.scale.size).max() <= _ROUNDED * self._stiffest:
            return True
        return (self.gain <= 1e-8 or self.length <= 1e-6) and self.stationary(_ROUNDED)

    def is_zero(self, first_unit: float) -> bool:
        """Whether the objective is nothing beside its start, and beside what its own curvature gives."""
        return self.point.magnitude <= min(EPS * first_unit, STATIONARITY**2 * self._stiffest)

    @cached_property
    def _stiffest(self) -> float:
        return float((self._root_diagonal * self.scale.size).max()) ** 2

    @cached_property
    def _residual(self) -> Array:
        multipliers = self.step.multipliers
        return np.abs(self.point.gradient - multipliers.rows @ self.point.jacobian - multipliers.bounds)

    @cached_property
    def _root_diagonal(self) -> Array:
        return np.sqrt(self.model.diagonal)
