"""Terms that stand for a semidefinite constraint in the objective, and the problem that has them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .problem import Array, Cone, Derived, Problem

_INSIDE = 1e-6  # a scaled eigenvalue from which a barrier can start
_DAMPING = 1e-2  # a barrier alone would push an eigenvalue that the objective hardly holds beyond all bounds


@dataclass
class Term:
    """|positive part of (multiplier - penalty * scaled matrix)|^2 / (2 penalty), softened by a barrier.

    With an infinite penalty it is that barrier alone, and undefined outside the cone.
    """

    cone: Cone
    scaling: Array  # for each element
    multiplier: Array
    penalty: float
    barrier: float = 0.0

    def _spectrum(self, x: Array) -> tuple[Array, Array, Array]:
        """The eigenvalues' softened positive parts, their absolute values over the penalty, and vectors."""
        shifted = self.multiplier / self.penalty - self.scaling * self.cone.matrix(x)
        if not np.isfinite(shifted).all():
            return shifted[0] * np.nan, shifted[0] * np.nan, shifted
        values, vectors = np.linalg.eigh(shifted)
        sizes = np.sqrt(values**2 + 4 * self.barrier / self.penalty)
        parts = np.where(
            values >= 0, self.penalty * (values + sizes) / 2, 2 * self.barrier / (sizes - values)
        )
        return parts, sizes, vectors

    def is_inside(self, x: Array) -> bool:
        matrix = self.scaling * self.cone.matrix(x)
        return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > _INSIDE)

    def rescale(self, scaling: Array) -> None:
        self.scaling, self.multiplier = scaling, self.multiplier * self.scaling / scaling

    def value(self, x: Array) -> float:
        parts = self._spectrum(x)[0]
        found = parts @ parts / (2 * self.penalty)
        if self.barrier:
            trace = np.trace(self.scaling * self.cone.matrix(x))
            found += self.barrier * (np.log(parts / self.barrier).sum() + _DAMPING * trace)
        return float(found)

    def force(self, x: Array) -> Array:
        parts, _, vectors = self._spectrum(x)
        return (vectors * (parts - _DAMPING * self.barrier)) @ vectors.T

    def hessian(self, x: Array) -> Array:
        parts, sizes, vectors = self._spectrum(x)
        if not parts.any():
            return np.zeros((x.size, x.size))
        shares = np.sqrt(np.nan_to_num((parts + parts[:, None]) / (sizes + sizes[:, None])))
        turned = (vectors.T @ (self.scaling * self.cone.slopes(x)) @ vectors * shares).reshape(x.size, -1)
        return turned @ turned.T - self.cone.hessian(x, self.scaling * self.force(x))


class Augmented(Derived):
    """The cones' rows have left the constraints for the objective."""

    def __init__(self, base: Problem, terms: list[Term]) -> None:
        super().__init__(base)
        self.terms, self.cones = terms, ()
        self.kept = np.delete(
            np.arange(base.equality.size), np.concatenate([cone.rows for cone in base.cones])
        )
        self.equality, self.linear = base.equality[self.kept], base.linear[self.kept]

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value, magnitude = self.base.objective(x, likely)
        added = sum(term.value(x) for term in self.terms)
        return value + added, magnitude + abs(added)

    def gradient(self, x: Array) -> Array:
        pushes = (np.tensordot(term.cone.slopes(x), term.scaling * term.force(x)) for term in self.terms)
        return self.base.gradient(x) - sum(pushes)

    def hessian(self, x: Array) -> Array:
        return self.base.hessian(x) + sum(term.hessian(x) for term in self.terms)

    def hessian_diagonal(self, x: Array) -> Array:
        return self.base.hessian_diagonal(x)

    def outer_product(self, x: Array) -> Array | None:
        return self.base.outer_product(x)

    def constraints(self, x: Array) -> Array:
        return self.base.constraints(x)[self.kept] if self.kept.size else np.zeros(0)

    def jacobian(self, x: Array) -> Array:
        return self.base.jacobian(x)[self.kept] if self.kept.size else np.zeros((0, x.size))

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(x, self.all_rows(multipliers))

    def all_rows(self, kept: Array) -> Array:
        return np.bincount(self.kept, kept, self.base.equality.size).astype(float)


class Centring(Augmented):
    """With the squared distance from x, in sizes, for the objective."""

    def __init__(self, base: Problem, terms: list[Term], x: Array, sizes: Array) -> None:
        super().__init__(_Near(base, x, sizes), terms)


class _Near(Derived):
    def __init__(self, base: Problem, x: Array, sizes: Array) -> None:
        super().__init__(base)
        self._x, self._sizes = x, sizes

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value = float((((x - self._x) / self._sizes) ** 2).sum()) / 2
        return value, value + 1

    def gradient(self, x: Array) -> Array:
        return (x - self._x) / self._sizes**2

    def hessian(self, x: Array) -> Array:
        return np.diag(self._sizes**-2)
