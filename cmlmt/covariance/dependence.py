"""Which columns of a matrix are combinations of earlier ones, to within its own error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr_delete

from .._checks import Array

ROUNDING = 4e-15  # of a column that was computed from others, and then passed through a QR factorisation


@dataclass(frozen=True)
class Basis:
    """matrix[:, kept] = q @ triangle. Each column of `null` shows how a dropped column is made."""

    kept: Array
    q: Array
    triangle: Array
    inverse: Array
    null: Array


def find_basis(matrix: Array, error: float = ROUNDING, norms: Array | None = None) -> Basis:
    """A column is dependent if what the earlier ones leave of it is within `error` of the terms that
    cancelled. That test is the same in any units, and passes an ill-conditioned column."""
    count = matrix.shape[1]
    norms = np.linalg.norm(matrix, axis=0) if norms is None else norms
    norms = np.where(norms > 0, norms, 1.0)
    square = np.vstack([matrix, np.zeros((max(count - len(matrix), 0), count))])
    q, triangle = np.linalg.qr(square, mode="complete")
    kept, null, inverse = np.arange(count), [], np.zeros((0, 0))
    while kept.size:
        safe = triangle[: kept.size].copy()
        np.fill_diagonal(safe, np.where(safe.diagonal() == 0, 1e-150 * norms[kept], safe.diagonal()))
        inverse = lapack.dtrtri(safe)[0]
        # Column j of the inverse is the combination that leaves a residual of length 1.
        dependent = np.flatnonzero(~(error * (norms[kept] @ np.abs(inverse)) < 1))
        if not dependent.size:
            break
        j = dependent[0]
        null.append(np.zeros(count))
        null[-1][kept[: j + 1]] = np.append(-inverse[:j, :j] @ triangle[:j, j], 1.0)
        kept, inverse = np.delete(kept, j), np.zeros((0, 0))
        if kept.size:
            q, triangle = qr_delete(q, triangle, j, which="col")
    rank = kept.size
    directions = np.reshape(null, (len(null), count)).T
    return Basis(kept, q[: len(matrix), :rank], triangle[:rank, :rank], inverse, directions)
