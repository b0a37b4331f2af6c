"""A second look at a numerical Hessian that is ill-conditioned.

Differences along the axes have errors near 1e-8 of the largest eigenvalue, which swamp the small
ones. Along the eigenvectors, each with a step of its own, every eigenvalue gets that accuracy.
"""

from __future__ import annotations

import numpy as np

from .differences import Differences, Formula
from .lengths import Array

_ILL_CONDITIONED = 1e-4


def refine_hessian(
    differences: Differences, x: Array, base: Array, columns: Array, weights: Array, hessian: Array
) -> Array | None:
    """A better `hessian`, exactly singular where no curvature can be seen; None if there is none."""
    lower, upper = differences.box(x)
    room = np.minimum(x - lower, upper - x)[columns]
    diagonal = np.abs(hessian.diagonal())
    # A variable on a bound keeps its own axis, where one-sided differences work.
    inner = np.flatnonzero((room > 1e-2 * differences.lengths[columns]) & (diagonal > 0))
    if inner.size < 2 or not np.isfinite(hessian).all():
        return None
    units = 1 / np.sqrt(diagonal[inner])
    values, vectors = np.linalg.eigh(hessian[np.ix_(inner, inner)] * units * units[:, None])
    if np.abs(values).min() > _ILL_CONDITIONED * np.abs(values).max():
        return None
    basis, inverse = np.eye(columns.size), np.eye(columns.size)
    basis[np.ix_(inner, inner)] = units[:, None] * vectors * np.sqrt(np.abs(base).sum() or 1.0)
    inverse[np.ix_(inner, inner)] = vectors.T / units / np.sqrt(np.abs(base).sum() or 1.0)
    below, above = (lower - x)[columns], (upper - x)[columns]
    # Two directions move at once, so each may use half of the room.
    above[inner] = (room[inner, None] / np.maximum(np.abs(basis[np.ix_(inner, inner)]), 1e-300)).min(
        axis=0
    ) / 2
    below[inner] = -above[inner]

    def rotated(z: Array) -> Array:
        moved = x.copy()
        moved[columns] += basis @ z
        try:
            return differences.function(np.clip(moved, lower, upper))
        except Exception:  # a flat direction is followed far beyond where any search went
            return np.full(base.shape, np.nan)

    again = Differences(rotated, lambda z: (below, above), Formula(), Formula(), differences.threads)
    again.terms = differences.terms
    origin, axes = np.zeros(columns.size), np.arange(columns.size)
    coarse = again.diagonal(origin, base, axes, weights)
    fine = again.hessian(origin, base, axes, weights)
    if not np.isfinite(fine).all():
        return None
    # Curvature that depends on the step is rounding error, or the bend of a flat valley.
    flat = inner[~(np.abs(fine.diagonal() - coarse) < 0.1 * np.abs(coarse))[inner]]
    fine[flat, :] = fine[:, flat] = 0.0
    return inverse.T @ fine @ inverse
