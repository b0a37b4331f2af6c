"""Cholesky's factor and its inverse, in a time that is quadratic where a matrix begins with a diagonal block.

The Hessian of a model with an effect for each group has that shape, an arrow, once the effects come first.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]

LARGE = 250  # variables; with fewer, a dense factor takes under a millisecond


def arrow_order(matrix: Array) -> Array | None:
    """An order that puts first many variables of which no two are coupled. None if it would gain little."""
    count = len(matrix)
    if count < LARGE or _diagonal_block(matrix) > count / 2:
        return None
    coupled, open_, first = matrix != 0, np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    for k in np.argsort(coupled.sum(axis=1), kind="stable").tolist():
        if open_[k]:
            first[k] = True
            open_ &= ~coupled[k]
    return np.argsort(~first, kind="stable") if first.sum() > count / 4 else None


def factorise(matrix: Array) -> Array | None:
    """The upper-triangular R with R'R = matrix. None unless that is positive definite."""
    if not (m := _diagonal_block(matrix)):
        factor, failed = lapack.dpotrf(matrix)
        return None if failed else factor
    if not (matrix.diagonal()[:m] > 0).all():
        return None
    roots, factor = np.sqrt(matrix.diagonal()[:m]), np.zeros(matrix.shape)
    factor[range(m), range(m)] = roots
    border = factor[:m, m:] = matrix[:m, m:] / roots[:, None]
    factor[m:, m:], failed = lapack.dpotrf(matrix[m:, m:] - border.T @ border)
    return None if failed else factor


def solve(matrix: Array, vector: Array) -> tuple[Array, Array, bool]:
    """The factor, the solution, and whether it failed."""
    if len(matrix) < LARGE:
        return lapack.dposv(matrix, vector)
    if (factor := factorise(matrix)) is None:
        return matrix, vector, True
    return factor, lapack.dpotrs(factor.T, vector, lower=True)[0], False


def invert(factor: Array) -> Array:
    if not (m := _diagonal_block(factor)):
        return lapack.dtrtri(factor)[0]
    reciprocals, inverse = 1 / factor.diagonal()[:m], np.zeros(factor.shape)
    inverse[range(m), range(m)] = reciprocals
    corner = inverse[m:, m:] = lapack.dtrtri(factor[m:, m:])[0]
    inverse[:m, m:] = -reciprocals[:, None] * factor[:m, m:] @ corner
    return inverse


def times_transpose(triangle: Array) -> Array:
    m = _diagonal_block(triangle)
    rest = np.ascontiguousarray(triangle[:, m:])
    product = rest @ rest.T
    product[range(m), range(m)] += triangle.diagonal()[:m] ** 2
    return product


def _diagonal_block(matrix: Array) -> int:
    """The order of the leading block that is diagonal, short of the whole; 0 if it is not worth using."""
    count = len(matrix)
    if count < LARGE or matrix[0, 1]:
        return 0
    coupled = matrix != 0
    np.fill_diagonal(coupled, False)
    coupled[:, -1] = True
    return int(np.maximum(coupled.argmax(axis=1), np.arange(count)).min())
