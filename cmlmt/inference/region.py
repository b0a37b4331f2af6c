"""The constraints near a point, in coordinates where the estimates are standard normal."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..sqp.problem import EPS
from ..sqp.qp import QP, solve_directly

_MISSED = 1e-7  # in standard errors: how far outside a semidefinite cone a projection may end
_MOST_CUTS = 200  # for one projection; each about halves what is missed, in a few dimensions


class Region:
    """The points w with slacks + normals @ w >= 0, and matrix + w @ slopes semidefinite for each cone.

    A cone is held by tangent planes, which are added where a projection leaves it, and kept.
    """

    def __init__(self, normals: Array, slacks: Array, cones: list[tuple[Array, Array]] | None = None) -> None:
        self.normals, self.slacks, self.cones = normals[:0], slacks[:0], cones or []
        self._add(normals, slacks)
        for matrix, slopes in self.cones:
            self._add(*_tangents(matrix, slopes, np.linalg.eigh(matrix)[1]))

    def _add(self, normals: Array, slacks: Array) -> None:
        lengths = np.linalg.norm(normals, axis=1)
        kept = lengths > 0
        self.normals = np.vstack([self.normals, normals[kept] / lengths[kept, None]])
        self.slacks = np.append(self.slacks, np.maximum(slacks[kept] / lengths[kept], 0.0))

    def nearest(self, x: Array) -> Array:
        for _ in range(_MOST_CUTS):
            found, count = self._within_planes(x), len(self.slacks)
            for matrix, slopes in self.cones:
                values, vectors = np.linalg.eigh(matrix + np.tensordot(found, slopes, 1))
                normals, slacks = _tangents(matrix, slopes, vectors)
                missed = values < -_MISSED * np.linalg.norm(normals, axis=1)
                self._add(normals[missed], slacks[missed])
            if len(self.slacks) == count:
                break
        return found

    def gain(self, x: Array) -> float:
        """The likelihood ratio of the region against its origin, for the estimate x."""
        nearest = self.nearest(x)
        return max(float(nearest @ (2 * x - nearest)), 0.0)

    def _within_planes(self, x: Array) -> Array:
        if (self.slacks + self.normals @ x >= 0).all():
            return x
        reach, count = float(np.abs(x).max()), len(self.slacks)
        qp = QP(
            -x / reach, self.normals, -self.slacks / reach, np.full(count, np.inf), np.full(count, 1e-12), EPS
        )
        if (answer := solve_directly(qp)) is not None:
            return reach * answer.v
        from scipy.optimize import nnls

        # Lawson and Hanson's least-distance program, which takes any dependence among the planes.
        system = np.vstack([self.normals.T, -self.slacks - self.normals @ x])
        target = np.eye(len(system))[-1]
        residual = system @ nnls(system, target, maxiter=50 * count)[0] - target
        return x - residual[:-1] / residual[-1]


def _tangents(matrix: Array, slopes: Array, vectors: Array) -> tuple[Array, Array]:
    """The plane v'(matrix + w @ slopes)v >= 0 for each column v."""
    return ((slopes @ vectors) * vectors).sum(axis=1).T, ((matrix @ vectors) * vectors).sum(axis=0)
