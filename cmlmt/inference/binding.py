"""A fitted problem with some of its inequalities as equalities."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp.problem import Derived


class Binding(Derived):
    """Those with these `names` are. A semidefinite matrix among them is zero, element by element."""

    def __init__(self, base: FlatProblem, names: set[str], start: Array) -> None:
        super().__init__(base)
        axes = np.eye(base.free.size)
        on_lower, on_upper = (
            np.array([base.parameters.bound_name(i, side) in names for i in base.free])
            for side in (False, True)
        )
        self._normals = np.vstack([axes[on_lower], axes[on_upper]])
        self._limits = np.concatenate([base.lower[on_lower], base.upper[on_upper]])
        self._zeroed = [cone for cone in base.cones if base.rows.name(cone.rows[0]) in names]
        self._kept = np.ones(base.equality.size, dtype=bool)
        for cone in self._zeroed:
            self._kept[cone.rows] = False
        self.cones = () if self._zeroed else base.cones
        chosen = np.array([base.rows.name(k) in names for k in range(base.equality.size)], dtype=bool)
        more = self.constraints(start).size - self._kept.sum()
        self.equality = np.append((base.equality | chosen)[self._kept], np.ones(more, dtype=bool))
        self.linear = np.append(base.linear[self._kept], np.arange(more) < self._limits.size)

    def constraints(self, x: Array) -> Array:
        elements = [cone.matrix(x)[np.tril_indices(len(cone.matrix(x)))] for cone in self._zeroed]
        return np.concatenate(
            [self.base.constraints(x)[self._kept], self._normals @ x - self._limits, *elements]
        )

    def jacobian(self, x: Array) -> Array:
        elements = [cone.slopes(x)[:, *np.tril_indices(len(cone.matrix(x)))].T for cone in self._zeroed]
        return np.vstack([self.base.jacobian(x)[self._kept], self._normals, *elements])

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        own, first = np.zeros(self._kept.size), self._kept.sum() + self._limits.size
        own[self._kept] = multipliers[: self._kept.sum()]
        total = self.base.constraint_hessian(x, own)
        for cone in self._zeroed:
            weights = np.tril(np.ones_like(cone.matrix(x)))
            count = int(weights.sum())
            weights[weights > 0], first = multipliers[first : first + count], first + count
            total = total + cone.hessian(x, (weights + weights.T) / 2)
        return total
