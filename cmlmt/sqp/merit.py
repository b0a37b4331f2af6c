"""Merit functions: they weigh a lower objective against a larger violation along one step."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .problem import Array, Options, Point, Problem, violations
from .scaling import Scale
from .subproblem import Step


class Merit(Protocol):
    slope: float  # at the start of the step
    noise: float  # the rounding error of a value

    def prepare(self, point: Point, step: Step, scale: Scale) -> None:
        """Raise the penalties until the step descends."""

    def value(self, point: Point, length: float) -> float: ...

    def accept(self, length: float) -> None: ...


class ExactPenalty:
    """f + weights @ violation, with one weight a constraint, so that their units do not matter."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.weights = np.zeros(problem.equality.size)
        self.floor = 0.0  # the least weight, in scaled units
        self.slope = self.noise = 0.0

    def prepare(self, point: Point, step: Step, scale: Scale) -> None:
        self.slope, self.noise = float(point.gradient @ step.direction), scale.noise
        if not point.c.size:
            return
        if step.prices is not None:
            self.weights = step.prices
        else:
            # Any weight above the multiplier gives descent. As in Powell's rule, an old weight fades
            # slowly enough to stop cycling, and fast enough not to cramp later steps.
            needed = np.maximum(1.5 * np.abs(step.multipliers.rows), self.floor * scale.unit / scale.rows)
            self.weights = np.maximum(
                needed, np.minimum((self.weights + needed) / 2, 1e3 * scale.unit / scale.rows)
            )
        left = violations(self.problem, point.c + point.jacobian @ step.direction)
        self.slope += float(self.weights @ (left - point.violation))
        self.noise += 4 * float(self.weights @ scale.row_noise)

    def value(self, point: Point, length: float) -> float:
        return point.f + float(self.weights @ point.violation) if point.c.size else point.f

    def accept(self, length: float) -> None:
        """The weights carry over as they are."""


class AugmentedLagrangian:
    """f - y @ c + sum(r * c^2) / 2, with inequalities cut off at c = y / r.

    The multipliers y move along the step too (Schittkowski, 1983). The function is smooth, so
    curved constraints do not hold the step back.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.estimates = self.change = self.penalties = np.zeros(problem.equality.size)
        self.level = self.slope = self.noise = 0.0

    def prepare(self, point: Point, step: Step, scale: Scale) -> None:
        self.change = step.multipliers.rows - self.estimates
        rates = point.jacobian @ step.direction
        self.level = max(self.options.aug, self.level / np.sqrt(self.options.penalty))
        while True:
            self.penalties = self.level * scale.unit / scale.rows**2
            cut = self._cut(point.c, self.estimates)
            force = self.estimates - self.penalties * cut
            self.slope = float(point.gradient @ step.direction - force @ rates - cut @ self.change)
            if self.slope <= -step.curvature / 2 or self.level > 1e14 or not cut.any():
                break
            self.level *= self.options.penalty
        self.noise = scale.noise + 4 * float(np.abs(force) @ scale.row_noise)

    def value(self, point: Point, length: float) -> float:
        estimates = self.estimates + min(length, 1.0) * self.change
        cut = self._cut(point.c, estimates)
        return point.f - float(cut @ (estimates - self.penalties * cut / 2))

    def accept(self, length: float) -> None:
        self.estimates = self.estimates + min(length, 1.0) * self.change

    def _cut(self, c: Array, estimates: Array) -> Array:
        return np.where(self.problem.equality, c, np.minimum(c, estimates / self.penalties))
