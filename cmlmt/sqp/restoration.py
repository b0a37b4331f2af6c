"""The search for a feasible point, as a least-squares problem within the bounds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .problem import Accuracy, Array, Cone, Problem

_MARGIN = 1e-9  # inequalities are aimed this far inside, in scaled units


class Infeasibility:
    """A `Problem` in (x, s): minimise |weights * c(x) - s|^2 / 2, with a slack s > 0 for each inequality.

    The slacks keep it smooth. It never evaluates the other problem's objective, which may be
    undefined outside the constraints.
    """

    def __init__(self, problem: Problem, x: Array, size: Array) -> None:
        self.problem, self.n = problem, x.size
        self.cones: Sequence[Cone] = ()
        self.equality = self.linear = np.zeros(0, dtype=bool)
        c, slackened = problem.constraints(x), ~problem.equality
        rows = np.maximum(np.nan_to_num(np.abs(problem.jacobian(x)) @ size), np.abs(c))
        self.weights = 1 / np.where(rows > 0, rows, 1.0)
        self._slacks = np.eye(c.size)[:, slackened]
        self.lower = np.concatenate([problem.lower, np.full(slackened.sum(), _MARGIN)])
        self.upper = np.concatenate([problem.upper, np.full(slackened.sum(), np.inf)])
        self.start = np.concatenate([x, np.maximum(self.weights * c, _MARGIN)[slackened]])

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(1e-10, 1e-8)  # that of central differences; more would buy nothing here

    def violations(self, z: Array) -> Array:
        """Scaled, with the inequalities measured from their margin."""
        scaled = self.weights * self.problem.constraints(z[: self.n])
        return np.where(self.problem.equality, np.abs(scaled), np.maximum(_MARGIN - scaled, 0.0))

    def met(self, z: Array, margins: float) -> bool:
        return bool((self.violations(z) <= margins * _MARGIN).all())

    def objective(self, z: Array, likely: bool = False) -> tuple[float, float]:
        value = float((self._residuals(z) ** 2).sum() / 2)
        return value, value

    def gradient(self, z: Array) -> Array:
        return self._residuals(z) @ self._slopes(z)

    def hessian(self, z: Array) -> Array:
        slopes, n = self._slopes(z), self.n
        hessian = slopes.T @ slopes
        hessian[:n, :n] += self.problem.constraint_hessian(z[:n], self.weights * self._residuals(z))
        return hessian

    def factor(self, z: Array) -> None:
        return None

    def hessian_diagonal(self, z: Array) -> Array:
        return (self._slopes(z) ** 2).sum(axis=0)

    def outer_product(self, z: Array) -> None:
        return None

    def constraints(self, z: Array) -> Array:
        return np.zeros(0)

    def jacobian(self, z: Array) -> Array:
        return np.zeros((0, z.size))

    def constraint_hessian(self, z: Array, multipliers: Array) -> Array:
        return np.zeros((z.size, z.size))

    def _residuals(self, z: Array) -> Array:
        return self.weights * self.problem.constraints(z[: self.n]) - self._slacks @ z[self.n :]

    def _slopes(self, z: Array) -> Array:
        return np.hstack([self.weights[:, None] * self.problem.jacobian(z[: self.n]), -self._slacks])
