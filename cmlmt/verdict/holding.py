"""Solve a problem again with one variable held at a value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..sqp.problem import Accuracy, Options, Point, Problem, Status, evaluate
from ..sqp.solver import solve


class _Holding:
    """A `Problem` in the other variables."""

    def __init__(self, base: Problem, x: Array, position: int) -> None:
        self.base, self.x, self.rest = base, x, np.delete(np.arange(x.size), position)
        self.lower, self.upper = base.lower[self.rest], base.upper[self.rest]
        self.equality, self.linear, self._block = base.equality, base.linear, np.ix_(self.rest, self.rest)

    def whole(self, others: Array) -> Array:
        x = self.x.copy()
        x[self.rest] = others
        return x

    @property
    def accuracy(self) -> Accuracy:
        return self.base.accuracy

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        return self.base.objective(self.whole(x), likely)

    def gradient(self, x: Array) -> Array:
        return self.base.gradient(self.whole(x))[self.rest]

    def hessian(self, x: Array) -> Array:
        return self.base.hessian(self.whole(x))[self._block]

    def factor(self, x: Array) -> None:
        return None

    def hessian_diagonal(self, x: Array) -> Array:
        return self.base.hessian_diagonal(self.whole(x))[self.rest]

    def outer_product(self, x: Array) -> Array | None:
        outer = self.base.outer_product(self.whole(x))
        return None if outer is None else outer[self._block]

    def constraints(self, x: Array) -> Array:
        return self.base.constraints(self.whole(x))

    def jacobian(self, x: Array) -> Array:
        return self.base.jacobian(self.whole(x))[:, self.rest]

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(self.whole(x), multipliers)[self._block]


def best_with(problem: Problem, x: Array, position: int, options: Options) -> Point | None:
    """The lowest feasible point found from x with x[position] as it is; None if there is none."""
    if not problem.lower[position] <= x[position] <= problem.upper[position]:
        return None
    held = _Holding(problem, x, position)
    brief = replace(
        options, algorithm="newton", switch=(), trust_radius="auto", max_iters=25, rand_radius=0.0
    )
    found = solve(held, x[held.rest], brief)
    if not found.usable or found.status is Status.INFEASIBLE:
        return None
    point = evaluate(problem, held.whole(found.point.x))
    terms = np.abs(problem.jacobian(point.x)) @ np.abs(point.x)
    return point if (point.violation <= 1e-8 * terms).all() else None
