"""A proximal bundle method, for an objective or inequalities that have kinks.

Each point that is tried adds its tangents as *cuts*. A step minimises the highest of the objective's cuts
plus a quadratic, within the cuts of the constraints. The multipliers of that program average nearby
gradients, so a step that can gain nothing shows that zero lies among them. That test holds at a kink.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import daqp
import numpy as np

from .kinks import has_kink
from .metric import conditioned, from_samples, from_scores
from .path import guarded_evaluate
from .problem import Array, Multipliers, Point, differentiate
from .subproblem import Linearisation, Subproblem

_GAIN = 1e-11  # in units: the most that may be on offer at a minimum, with exact gradients
_GAIN_BY_DIFFERENCES = 3e-8
_BESIDE, _STEP = 1e-7, 3e-9  # in sizes: how far off a kink differences are taken, and their step
_SUFFICIENT, _GOOD = 0.1, 0.6  # shares of the promised fall: to move at all, and to take longer steps
_LEAST_WEIGHT, _TESTING_WEIGHT, _MOST_WEIGHT = 1e-4, 1e2, 1e8  # of the quadratic, in units over squared sizes
_BOLD_WEIGHT, _BOLD_TRIALS = 1e-3, 3  # for long steps that test a minimum: so many for each variable
_LOCALITY = 1e-3  # a cut counts as wrong by at least this times its squared distance, in case of concavity
_FINEST = 1e-4  # of a variable: its least size, so that differences keep their digits
_PATIENCE = 40  # trials without a move, for each variable
_CUTS_FOR_A_VARIABLE = 6
_LEVEL_CURVATURE = 1e-3  # DAQP needs some in the level of the cuts; relative, so it changes no minimum
_EQUALITY, _HUGE = 5, 1e30  # DAQP's flag, and its infinity


@dataclass(frozen=True)
class _Answer:
    step: Array
    fall: float  # that the cuts promise, in units
    weights: Array  # of the cuts
    rows: Array
    bounds: Array


class Bundle:
    """It works in sizes and units. A constraint's cuts are those of minus it, so that all are lower
    bounds."""

    def __init__(self, subproblem: Subproblem, model: Linearisation, multipliers: Multipliers) -> None:
        problem, point, scale = subproblem.problem, model.point, model.scale
        self._subproblem, self._problem, self.multipliers = subproblem, problem, multipliers
        self._unit = max(point.magnitude, 1e-6 * scale.unit)
        self._differenced = problem.accuracy.gradient > _GAIN
        self._tolerance = _GAIN_BY_DIFFERENCES if self._differenced else _GAIN
        self._rng = np.random.default_rng(subproblem.options.seed)
        self._model, self.size = model, scale.size
        metric = from_scores(problem, point.x, self._unit)
        if metric is None:
            metric = from_samples(self._slope, scale.size, self._rng)
        self.size, self._metric = self._sizes(point, scale.size, metric), conditioned(metric)
        rows = np.maximum(np.abs(point.jacobian) @ self.size, np.abs(point.c))
        self._scale = replace(scale, size=self.size, unit=self._unit, rows=np.where(rows > 0, rows, 1.0))
        self._model = replace(model, scale=self._scale)
        self._curved = np.flatnonzero(~problem.linear & ~problem.equality)
        self._plain = np.flatnonzero(problem.linear | problem.equality)
        self._prices = np.zeros(point.c.size)
        self._owners, self._heights = np.zeros(0, dtype=int), np.zeros(0)
        self._slopes = self._places = np.zeros((0, self.size.size))
        self._add_cuts(point)
        self.certified = False

    def _sizes(self, point: Point, known: Array, metric: Array) -> Array:
        spread = np.sqrt(metric.diagonal())
        lengths = np.minimum(1 / spread, self._problem.upper - self._problem.lower)
        return np.where(spread > 0, np.clip(lengths, np.abs(point.x) * _FINEST, known * 1e6), known)

    def _slope(self, move: Array) -> Array:
        x = np.clip(self._model.point.x + move, self._problem.lower, self._problem.upper)
        point = guarded_evaluate(self._subproblem, self._model, x)
        if not point.defined:
            return x * np.nan
        return self._beside(point).gradient if self._differenced else self._problem.gradient(x)

    def steps(self) -> Iterator[Point | None]:
        """After each trial: the point if the method moved there. It ends `certified`, or stuck."""
        weight, idle, bold = 1.0, 0, 0
        while idle < _PATIENCE * (self.size.size + 2) and weight < _MOST_WEIGHT and -1 in self._owners:
            if self.certified and (bold := bold - 1) < 0:
                return
            if (answer := self._solve(weight)) is None:
                weight *= 10
                self._keep(np.arange(self._owners.size) >= self._owners.size // 2)
                self._add_cuts(self._model.point)
                continue
            centre, scale = self._model.point, self._scale
            self._prices = np.maximum(2 * np.abs(answer.rows), self._prices)
            self.multipliers = self.multipliers if self.certified else Multipliers(answer.rows, answer.bounds)
            promised = answer.fall + self._prices @ centre.violation / self._unit
            if promised <= self._tolerance and (centre.violation <= _GAIN * scale.rows).all():
                if weight <= _BOLD_WEIGHT or self.certified or idle > _PATIENCE * (self.size.size + 1):
                    self.certified, self._last = (
                        self.certified or weight <= _TESTING_WEIGHT,
                        self._used(answer),
                    )
                    return
                # A short step may promise little only because it is short, as in a long, narrow valley.
                self.certified, self._last = weight <= _TESTING_WEIGHT, self._used(answer)
                bold = _BOLD_TRIALS * (self.size.size + 2)
                weight, idle = _BOLD_WEIGHT if self.certified else _TESTING_WEIGHT, idle + 1
                continue
            trial = self._trial(answer)
            self._prune(answer.weights)
            usable = trial.defined and self._add_cuts(trial)
            fall = (centre.f - trial.f + self._prices @ (centre.violation - trial.violation)) / self._unit
            if usable and fall > _SUFFICIENT * promised > 0:
                self._model, self.certified = replace(self._model, point=trial), False
                weight, idle = max(weight / (3 if fall > _GOOD * promised else 1), _LEAST_WEIGHT), 0
                yield trial
                continue
            if not usable or (fall < -3 * promised and weight < _TESTING_WEIGHT / 2):
                weight *= 2 if usable else 10
            idle += 1
            yield None

    def _used(self, answer: _Answer) -> tuple[Array, Array, Array]:
        """The weights, slopes and owners of the cuts that it averages."""
        used = answer.weights > 0
        return answer.weights[used], self._slopes[used], self._owners[used]

    def on_kink(self) -> bool:
        """Whether the gradients that were averaged differ by more than curvature explains."""
        weights, slopes, owners = self._last
        turn = np.zeros(self.size.size)
        for own in (owners == owner for owner in np.unique(owners)):
            shares = weights[own, None] * slopes[own]
            turn += (
                np.ptp(slopes[own], axis=0) * np.abs(shares).sum() * np.copysign(1.0, shares[0] - shares[-1])
            )
        return has_kink(self._subproblem, self._model, turn * self.size, self.multipliers.rows)

    def _trial(self, answer: _Answer) -> Point:
        problem, centre = self._problem, self._model.point
        x = np.clip(centre.x + answer.step * self.size, problem.lower, problem.upper)
        x = np.where(answer.bounds > 0, problem.lower, np.where(answer.bounds < 0, problem.upper, x))
        return guarded_evaluate(self._subproblem, self._model, x)

    def _values(self, point: Point) -> Array:
        """The objective's is the last."""
        return np.append(-point.c / self._scale.rows, point.f / self._unit)

    def _add_cuts(self, point: Point) -> bool:
        """False if the point has no slopes."""
        if self._differenced:
            point = self._beside(point)
        elif not hasattr(point, "gradient"):
            differentiate(self._problem, point)
        if not (np.isfinite(point.gradient).all() and np.isfinite(point.jacobian).all()):
            return False
        owners = np.append(self._curved, -1)
        slopes = np.vstack([-point.jacobian / self._scale.rows[:, None], point.gradient / self._unit])
        self._owners, self._heights = (
            np.append(self._owners, owners),
            np.append(self._heights, self._values(point)[owners]),
        )
        self._slopes = np.vstack([self._slopes, slopes[owners] * self.size])
        self._places = np.vstack([self._places, np.tile(point.x, (owners.size, 1))])
        return True

    def _beside(self, point: Point) -> Point:
        """Differences across a kink give a slope that no point has. So they are taken at a random point
        nearby, with steps too short to reach back. The point itself gets their slopes too."""
        problem, count = self._problem, point.x.size
        room = np.where(problem.upper - point.x > _BESIDE * self.size, 1.0, -1.0) * self.size
        signs = np.where(point.x - problem.lower > _BESIDE * self.size, self._rng.choice([-1, 1], count), 1)
        way = room * np.where(room > 0, signs, 1) * self._rng.uniform(0.2, 0.9, count)
        there = guarded_evaluate(self._subproblem, self._model, point.x + _BESIDE * way)
        slopes = np.empty((count, point.c.size + 1))
        for k, axis in enumerate(np.eye(count)):
            moved = guarded_evaluate(self._subproblem, self._model, there.x + _STEP * way * axis)
            slopes[k] = np.append(moved.c - there.c, moved.f - there.f) / (moved.x[k] - there.x[k])
        jacobian = np.where(problem.linear[:, None], self._model.point.jacobian, slopes[:, :-1].T)
        point.gradient, point.jacobian = there.gradient, there.jacobian = slopes[:, -1], jacobian
        return there

    def _prune(self, weights: Array) -> None:
        """Keep the cuts in use, the centre's, and the latest."""
        latest = np.arange(weights.size)[::-1] < _CUTS_FOR_A_VARIABLE * (self.size.size + 1) * (
            1 + self._curved.size.bit_length()
        )
        away = np.abs(self._places - self._model.point.x)
        self._keep((weights > 0) | latest | (away <= _BESIDE * self.size).all(axis=1))

    def _keep(self, kept: Array) -> None:
        self._owners, self._heights = self._owners[kept], self._heights[kept]
        self._slopes, self._places = self._slopes[kept], self._places[kept]

    def _solve(self, weight: float) -> _Answer | None:
        """The variables are the step, and the change in the highest of the objective's cuts."""
        problem, point, rows, count = self._problem, self._model.point, self._scale.rows, self.size.size
        values, away = self._values(point)[self._owners], (point.x - self._places) / self.size
        errors = np.abs(values - self._heights - (self._slopes * away).sum(axis=1))
        errors = np.maximum(errors, _LOCALITY * (away @ self._metric * away).sum(axis=1))
        own, plain = self._owners < 0, self._plain
        normals = np.block(
            [
                [-self._slopes, own[:, None] * 1.0],
                [point.jacobian[plain] * self.size / rows[plain, None], np.zeros((plain.size, 1))],
            ]
        )
        lower = np.concatenate(
            [
                (problem.lower - point.x) / self.size,
                [-np.inf],
                np.where(own, 0.0, values) - errors,
                -(point.c / rows)[plain],
            ]
        )
        equal = np.concatenate([np.zeros(count + 1 + own.size, dtype=bool), problem.equality[plain]])
        upper = np.where(equal, lower, np.inf)
        upper[:count] = (problem.upper - point.x) / self.size
        latest, quadratic = self._slopes[own][-1], np.zeros((count + 1, count + 1))
        quadratic[:-1, :-1] = weight * self._metric
        quadratic[-1, -1] = (
            _LEVEL_CURVATURE * weight / max(latest @ np.linalg.solve(self._metric, latest), weight * 1e-3)
        )
        found, _, flag, info = daqp.solve(
            quadratic,
            np.eye(count + 1)[-1],
            normals,
            np.minimum(upper, _HUGE),
            np.maximum(lower, -_HUGE),
            np.where(equal, _EQUALITY, 0).astype(np.intc),
            primal_tol=_GAIN / 100,
            iter_limit=100 * (count + 10),
        )
        if flag <= 0:
            return None
        bounds, _, weights, others = np.split(-info["lam"], np.cumsum([count, 1, own.size]))
        pressed = np.bincount(self._owners[~own], weights[~own], rows.size).astype(float)
        pressed[plain] = others
        return _Answer(
            found[:-1], -found[-1], weights, pressed * self._unit / rows, bounds * self._unit / self.size
        )
