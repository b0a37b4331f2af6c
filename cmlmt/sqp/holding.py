"""A problem with some of its variables held."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .problem import Array, Derived, Multipliers, Point, Problem, Solution, differentiate, evaluate, unstarted


class Holding(Derived):
    """A `Problem` in the `free` variables, with the others as they are in x."""

    def __init__(self, base: Problem, x: Array, free: Array) -> None:
        super().__init__(base)
        self.x, self.free, self.cones, self._block = x, free, (), np.ix_(free, free)
        self.lower, self.upper = base.lower[free], base.upper[free]
        self._hessian = b"", x

    def whole_point(self, point: Point) -> Point:
        return replace(point, x=self.whole(point.x))

    def whole_solution(self, found: Solution, size: Array) -> Solution:
        """`size` is for all variables."""
        problem, rows, size = self.base, found.multipliers.rows, size.copy()
        point, size[self.free] = evaluate(problem, self.whole(found.point.x)), found.size
        if not point.defined:
            return replace(unstarted(problem, point.x), status=found.status, point=point)
        failure = differentiate(problem, point)
        bounds = point.gradient - rows @ point.jacobian
        bounds = np.where(
            point.x <= problem.lower,
            np.maximum(bounds, 0.0),
            np.minimum(bounds, 0.0) * (point.x >= problem.upper),
        )
        bounds[self.free] = found.multipliers.bounds
        conflict = found.conflict and Multipliers(
            found.conflict.rows, np.bincount(self.free, found.conflict.bounds, size.size)
        )
        multipliers, status = Multipliers(rows, bounds), failure or found.status
        return replace(
            found, status=status, point=point, multipliers=multipliers, size=size, conflict=conflict
        )

    def whole(self, others: Array) -> Array:
        x = self.x.copy()
        x[self.free] = others
        return x

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        return self.base.objective(self.whole(x), likely)

    def gradient(self, x: Array) -> Array:
        return self.base.gradient(self.whole(x))[self.free]

    def hessian(self, x: Array) -> Array:
        if self._hessian[0] != x.tobytes() or not self.accuracy.exact:
            self._hessian = x.tobytes(), self.base.hessian(self.whole(x))[self.free].take(self.free, axis=1)
        return self._hessian[1]

    def hessian_diagonal(self, x: Array) -> Array:
        return self.base.hessian_diagonal(self.whole(x))[self.free]

    def outer_product(self, x: Array) -> Array | None:
        outer = self.base.outer_product(self.whole(x))
        return None if outer is None else outer[self._block]

    def constraints(self, x: Array) -> Array:
        return self.base.constraints(self.whole(x))

    def jacobian(self, x: Array) -> Array:
        return self.base.jacobian(self.whole(x))[:, self.free]

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(self.whole(x), multipliers)[self._block]
