"""The sum of squares of a nonlinear model, with derivatives from those of its fitted values."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array
from ..covariance.dependence import ROUNDING
from ..derivatives.check import uneven
from ..problem.likelihood.rowwise import Rowwise
from .factorise import quick_triangle


class SumOfSquares(Rowwise):
    """Minus half of it. `function` gives the fitted values."""

    summed = False
    _at: tuple[bytes, Array, Array, Array] | None = None
    _root: tuple[bytes, Array, Array] | None = None

    def begin(self, x: Array, trusted: bool = False) -> None:
        self.y = self.used(self.user.function.response(self.user.ds, self.weights))
        super().begin(x, trusted)

    def residuals(self, x: Array, likely: bool = False) -> Array:
        return self._weighted(x, likely)[0]

    def _weighted(self, x: Array, likely: bool = False) -> tuple[Array, Array]:
        """The residuals, and the same times the weights. Derivatives are remembered by that array."""
        if not self.started:
            self.begin(x)
        if self._at is None or self._at[0] != x.tobytes() or self._at[1] is not self.weights:
            residuals = self.y - self.function.value(x, likely)
            self._at = x.tobytes(), self.weights, residuals, self.weights * residuals
        return self._at[2:]

    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        residuals, weighted = self._weighted(x, likely)
        half = float(residuals @ weighted) / 2
        return -half, half

    def confirm(self, x: Array, columns: Array, slope: bool = True) -> bool:
        if self.function.confirm(x, None, columns, slope):
            return True
        self._at = self._root = None
        return False

    def gradient(self, x: Array, columns: Array) -> Array:
        return self._weighted(x)[1] @ self.function.jacobian(x, columns)

    def scores(self, x: Array, columns: Array) -> Array:
        return self.function.jacobian(x, columns) * self.residuals(x)[:, None]

    def outer_product(self, x: Array, columns: Array) -> Array:
        scores = self.scores(x, columns)
        return scores.T @ (self.weights[:, None] * scores)

    def weighted_jacobian(self, x: Array, columns: Array) -> Array:
        jacobian = self.function.jacobian(x, columns)
        return jacobian * np.sqrt(self.weights)[:, None] if self.weighted else jacobian

    def root(self, x: Array, columns: Array) -> tuple[Array, float]:
        key = x.tobytes() + columns.tobytes()
        if self._root is None or self._root[0] != key or self._root[1] is not self.weights:
            self._root = key, self.weights, quick_triangle(self.weighted_jacobian(x, columns))
        return self._root[2], max(10 * ROUNDING, 10 * self.function.errors[0])

    def bend(self, x: Array, columns: Array) -> Array:
        """What the model's own curvature adds to J'J in the Hessian of half the sum of squares."""
        return -self.function.hessian(x, self._weighted(x)[1], columns)

    def hessian(self, x: Array, columns: Array) -> Array:
        root = self.root(x, columns)[0]
        return -root.T @ root - self.bend(x, columns)

    def diagonal(self, x: Array, columns: Array) -> Array:
        return -(self.weighted_jacobian(x, columns) ** 2).sum(axis=0)

    def careful_hessian(self, x: Array, columns: Array) -> tuple[Array, float]:
        return self.hessian(x, columns), self.function.errors[1]

    def fingerprint(self, x: Array) -> tuple[float, float, Any, Any]:
        terms = np.prod(self._weighted(x), axis=0)
        return float(terms.sum()), float(terms @ uneven(terms.size)), self.weights, self.groups
