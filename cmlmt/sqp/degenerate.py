"""Finish a search whose constraints are degenerate at the minimum.

Where two constraints only touch, or one has no gradient, no multipliers exist, and no test of them can pass.
Let each curved constraint be missed by far less than its tolerance, and they do.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .problem import (
    EPS,
    Array,
    Derived,
    Multipliers,
    Observer,
    Options,
    Point,
    Problem,
    Solution,
    Status,
    differentiate,
    evaluate,
)
from .stages import Stages
from .start import Solve

_ROOM = 1e-13  # of a constraint's terms: a thousand roundings, and a thousandth of its tolerance
_SLACK = 1e-4  # of that tolerance: a step must see that room
_VANISHED = 1e-9  # of the magnitude at the start
_SHORT = 1e-2  # of a size: a step over which curvature is measured
_ITERATIONS = 100


class _Relaxed(Derived):
    """Each curved equality becomes two inequalities. The objective's magnitude is at least `floor`."""

    def __init__(self, base: Problem, room: Array, floor: float) -> None:
        super().__init__(base)
        split = base.equality & ~base.linear
        self.signs = np.vstack([np.eye(room.size), -np.eye(room.size)[split]])
        self._room, self._floor = np.abs(self.signs) @ (room * ~base.linear), floor
        self.equality = np.append(base.equality & ~split, np.zeros(split.sum(), dtype=bool))
        self.linear = np.append(base.linear, np.zeros(split.sum(), dtype=bool))

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value, magnitude = self.base.objective(x, likely)
        return value, magnitude + self._floor

    def constraints(self, x: Array) -> Array:
        return self.signs @ self.base.constraints(x) + self._room

    def jacobian(self, x: Array) -> Array:
        return self.signs @ self.base.jacobian(x)

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(x, multipliers @ self.signs)


def lasting_sizes(size: Array, first_size: Array) -> Array:
    """A variable that goes to zero takes its size with it, and the size of a constraint's terms."""
    return np.maximum(size, np.minimum(first_size, 1.0))


def row_terms(problem: Problem, point: Point, sizes: Array) -> Array:
    """What each constraint changes by over these sizes: by its slope, and by its curvature if it has none."""
    x, jacobian = point.x, problem.jacobian(point.x)
    way = _SHORT * sizes * np.where(problem.upper - x >= x - problem.lower, 1.0, -1.0)
    moved = np.clip(x + way * np.linspace(0.6, 1.0, x.size), problem.lower, problem.upper)
    bend = np.abs(problem.constraints(moved) - point.c - jacobian @ (moved - x)) / _SHORT**2
    return np.abs(jacobian) @ sizes + np.nan_to_num(bend, posinf=0.0)


def nearly_met(problem: Problem, point: Point, size: Array, first_size: Array) -> bool:
    """Whether only curved constraints are missed, and by little more than the room that they would get."""
    if problem.linear.all():
        return False
    return bool(
        (point.violation <= 10 * _ROOM * row_terms(problem, point, lasting_sizes(size, first_size))).all()
    )


def finish_relaxed(
    solve: Solve, problem: Problem, failed: Solution, options: Options, observer: Observer | None
) -> Solution:
    """`failed` as it is, unless the relaxed problem has a minimum."""
    point, first = failed.point, failed.first
    sizes = lasting_sizes(failed.size, failed.first_size)
    terms = row_terms(problem, point, sizes)
    if not np.isfinite(terms).all():
        return failed
    vanished = point.magnitude <= _VANISHED * first.magnitude
    floor = max(point.magnitude / _VANISHED, EPS * first.magnitude) if vanished else 0.0
    floor += float(np.abs(problem.gradient(point.x)) @ sizes)
    relaxed, stages = (
        _Relaxed(problem, _ROOM * terms, floor),
        Stages(solve, replace(options, slack=_SLACK), observer, failed),
    )

    def own(at: Point) -> Point:
        return evaluate(problem, at.x)

    found = stages.run(relaxed, point.x, own, _ITERATIONS)
    if found.status not in (Status.CONVERGED, Status.FORCED_EXIT, Status.MAX_TIME):
        return failed
    differentiate(problem, point := own(found.point))
    multipliers = Multipliers(found.multipliers.rows @ relaxed.signs, found.multipliers.bounds)
    return stages.whole(found, point=point, multipliers=multipliers)
