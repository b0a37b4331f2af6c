"""Kernels on an upper-triangular factor R of a matrix R'R."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .. import _arrow
from .problem import Array

invert = _arrow.invert


def factorise(matrix: Array, least_pivot: float = 0.0) -> Array | None:
    """R, or None unless each pivot keeps more than `least_pivot` of its diagonal element."""
    factor = _arrow.factorise(matrix)
    if factor is None or not (factor.diagonal() ** 2 > least_pivot * matrix.diagonal()).all():
        return None
    return factor


def rank_one(factor: Array, vector: Array, sign: int) -> Array | None:
    """The factor of R'R + sign * vv' in O(n^2), or None if that is not positive definite.

    With R'p = v the matrix is R'(I + sign * pp')R, and the middle has a factor in closed form
    (Gill, Golub, Murray and Saunders, 1974): with t[j] = sign + p[0]^2 + ... + p[j]^2, its diagonal
    is sqrt(t[j] / t[j-1]), and the rest of row j is that times p[j] * p[i] / t[j].
    """
    p = lapack.dtrtrs(factor, vector, trans=1)[0]
    t = sign + np.concatenate([[0.0], np.cumsum(p * p)])
    if not np.isfinite(t[-1]) or (sign < 0 and t[-1] > -1e-14):
        return None
    below = np.zeros_like(factor)
    below[:-1] = np.cumsum((p[:, None] * factor)[:0:-1], axis=0)[::-1]
    return np.sqrt(t[1:] / t[:-1])[:, None] * (factor + (p / t[1:])[:, None] * below)
