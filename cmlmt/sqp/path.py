"""Trial points along one step: the bounds, the second-order correction and the feasibility test."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .line_search import sufficient
from .merit import Merit
from .problem import EPS, Array, Point, differentiate, evaluate, violations
from .subproblem import Linearisation, Step, Subproblem

_STRETCH = 1e3  # the most that a line search may lengthen a step


class Path:
    """The `Line` through x + t * direction + t^2 * bend."""

    def __init__(
        self, subproblem: Subproblem, model: Linearisation, step: Step, merit: Merit, likely: bool
    ) -> None:
        self.subproblem, self.problem, self.options = subproblem, subproblem.problem, subproblem.options
        self.model, self.step, self.merit, self._likely = model, step, merit, likely
        self.bend: Array | None = None
        self.trials: dict[float, tuple[Point, float]] = {}
        self.origin, self.slope = merit.value(model.point, 0.0), merit.slope
        self.norm = max(model.scale.norm(step.direction), 1e-300)
        fixed_radius = self.options.trust_radius not in ("auto", None)
        self._reach = (model.radius if fixed_radius else max(min(model.radius, 10.0), 2.0)) / self.norm
        self.first = min(1.0, self._reach) if fixed_radius else 1.0
        self.shortest = max(merit.noise / -self.slope if self.slope < 0 else 1.0, 1e-20)

    def __call__(self, length: float) -> float:
        if length == 0:
            return 0.0
        if length not in self.trials:
            likely = self._likely and not self.trials
            point = guarded_evaluate(self.subproblem, self.model, self._position(length), likely)
            value = self.merit.value(point, length) - self.origin if point.defined else math.inf
            self.trials[length] = point, value if math.isfinite(value) else math.inf
        return self.trials[length][1]

    def point(self, length: float) -> Point:
        self(length)
        return self.trials[length][0]

    def derivative(self, length: float) -> float:
        """The slope just beyond `length`, from the linearisation there."""
        point = self.point(length)
        if differentiate(self.problem, point) is not None:
            return math.nan
        tangent = self.step.direction if self.bend is None else self.step.direction + 2 * length * self.bend
        nudge = 1e-6 * length
        c = point.c + nudge * (point.jacobian @ tangent)
        here, ahead = replace(point, f=0.0), replace(point, f=0.0, c=c, violation=violations(self.problem, c))
        penalty = self.merit.value(ahead, length + nudge) - self.merit.value(here, length)
        return float(point.gradient @ tangent) + penalty / nudge

    @cached_property
    def longest(self) -> float:
        """How far the step may be stretched before a linearised constraint breaks."""
        point, d, problem = self.model.point, self.step.direction, self.problem
        if self.bend is not None or self.step.multipliers.rows[~problem.linear].any() or self.first < 1:
            return self.first
        if (point.violation > self.model.scale.row_tolerance).any():
            return 1.0
        rates = point.jacobian @ d
        closing = ~problem.equality & (rates < -self.model.scale.row_noise)
        room = np.concatenate([np.where(d > 0, problem.upper, problem.lower) - point.x, -point.c[closing]])
        rates = np.concatenate([d, rates[closing]])
        # Likelihoods are often singular on their boundary, so a guess stops short of it.
        return max(1.0, min(0.9 * float((room / rates)[rates != 0].min(initial=_STRETCH)), self._reach))

    def correct(self) -> None:
        """Bend the path if the constraints' curvature spoils the whole step (the Maratos effect)."""
        if (
            self.problem.linear.all()
            or self.step.prices is not None
            or self.first < 1
            or sufficient(self, 1.0)
        ):
            return
        start, end, d = self.model.point, self.point(1.0), self.step.direction
        if not (np.isfinite(end.c).all() and end.violation[~self.problem.linear].any()):
            return
        shifted = replace(self.model, c=end.c - start.jacobian @ d, radius=2 * self.step.radius)
        second = self.subproblem.solve(shifted, fall_back=False)
        if second is not None and self.model.scale.norm(second.direction - d) < self.norm:
            self.bend, self.trials, self._likely = second.direction - d, {}, False

    def _position(self, length: float) -> Array:
        x, problem = self.model.point.x, self.problem
        move = length * self.step.direction
        if self.bend is not None:
            move += length**2 * self.bend
        # x + (bound - x) need not round to the bound.
        inside = np.where(move >= problem.upper - x, problem.upper, np.minimum(x + move, problem.upper))
        return np.where(move <= problem.lower - x, problem.lower, np.maximum(inside, problem.lower))


def guarded_evaluate(subproblem: Subproblem, model: Linearisation, x: Array, likely: bool = False) -> Point:
    """Evaluate at x. Under the feasibility test, first pull x back inside the inequalities, and
    leave the objective undefined if that fails."""
    problem = subproblem.problem
    if not subproblem.options.feasible_test:
        return evaluate(problem, x, likely)
    guarded = ~problem.equality & (model.point.c >= 0)
    for attempt in range(8):
        c = problem.constraints(x)
        if (c[guarded] >= 0).all():
            return evaluate(problem, x, likely, c)
        if not np.isfinite(c).all():
            break
        # Aim a little inside, since the Jacobian is that of the old point.
        margin = 4**attempt * (1e-3 * np.maximum(-c, 0) + 4 * model.scale.row_noise + EPS * model.scale.rows)
        moved = replace(model.point, x=x)
        moved.jacobian = model.point.jacobian
        aim = np.where(guarded, c - margin, np.where(problem.equality, 0.0, np.inf))
        pull = subproblem.nearest(moved, model.scale, np.zeros(x.size), aim)
        if pull is None:
            break
        x = np.clip(x + pull, problem.lower, problem.upper)
    return Point(x, math.nan, math.nan, c, violations(problem, c))
