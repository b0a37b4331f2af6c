"""Ways to reduce a regression to a triangle: Householder's, and Hall's (1967) four algorithms.

Each takes the rows of [X, Y], where X has `count` columns, and returns [R, C] with R'R = X'X and
R'C = X'Y. The coefficients solve R b = C. None means that a cross-product was not positive definite.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._checks import Array
from ..problem.likelihood.pieces import Pieces
from ..sqp import cholesky
from .blocks import sweep

# The Gram route loses twice the digits of the condition number, and the covariance is not refined.
GRAM_CONDITION = 1e3


class Rows:
    """`keys` name the matrices that stand before y."""

    def __init__(self, pieces: Pieces, keys: str, count: int) -> None:
        self.pieces, self.keys, self.count = pieces, keys, count

    def gram(self, transform: Callable[[Array], Array] | None = None) -> Array:
        keys = self.keys
        if transform is None:
            return sweep(self.pieces, lambda block: block.gram(keys), sum)
        return sweep(self.pieces, lambda block: _gram(transform(block.joined(keys))), sum)


def householder(rows: Rows) -> Array:
    keys = rows.keys
    whole = sweep(rows.pieces, lambda block: triangle_of(block.joined(keys)), merge_triangles)
    return whole[: rows.count]


def direct(rows: Rows) -> Array | None:
    """Algorithm I: the normal equations."""
    return _from_gram(rows.gram(), rows.count)


def one_step(rows: Rows) -> Array | None:
    """Algorithm II: first take out of each column its regression on the first."""
    first = rows.gram()[0, : rows.count]
    if not first[0] > 0:
        return None
    shear = np.eye(rows.count)
    shear[0] = first / first[0]
    return _transformed(rows, shear)


def gram_schmidt(rows: Rows) -> Array | None:
    """Algorithm III: orthonormalise the columns in turn. It alone holds a copy of the design."""
    keys = rows.keys
    columns = sweep(rows.pieces, lambda block: block.joined(keys), np.vstack).T.copy()
    triangle = np.zeros((rows.count, len(columns)))
    for k in range(rows.count):
        triangle[k, k] = np.linalg.norm(columns[k])
        columns[k] /= triangle[k, k] or 1.0
        triangle[k, k + 1 :] = columns[k + 1 :] @ columns[k]
        for j in range(k + 1, len(columns)):
            columns[j] -= triangle[k, j] * columns[k]
    return triangle


def two_pass(rows: Rows) -> Array | None:
    """Algorithm IV: orthonormalise roughly by the Cholesky factor of X'X, and solve again."""
    first = direct(rows)
    return None if first is None else _transformed(rows, first[:, : rows.count])


METHODS: dict[str, Callable[[Rows], Array | None]] = {
    "qr": householder,
    "direct": direct,
    "one_step": one_step,
    "gram_schmidt": gram_schmidt,
    "two_pass": two_pass,
}


def factorise(rows: Rows, method: str) -> tuple[Array, str]:
    """[R, C], and the method that gave it. QR stands in where a cross-product cannot serve."""
    name = "direct" if method == "auto" else method
    found = METHODS[name](rows)
    # Near 1e8 a cross-product is rounding error, and cannot tell a dependent column from a weak one.
    limit = GRAM_CONDITION if method == "auto" else 1e7
    if found is None or (name not in ("qr", "gram_schmidt") and condition(found[:, : rows.count]) > limit):
        return householder(rows), "qr"
    return found, name


def condition(triangle: Array) -> float:
    """The condition number with the columns scaled to length 1."""
    norms = np.linalg.norm(triangle, axis=0)
    if not (np.isfinite(triangle).all() and (norms > 1e-140).all()):
        return np.inf
    return float(np.linalg.cond(triangle / norms)) if triangle.size else 1.0


def triangle_of(matrix: Array) -> Array:
    """The square R of a QR factorisation, with rows of zeros if `matrix` is wide."""
    count = matrix.shape[1]
    triangle = np.zeros((count, count))
    if len(matrix):
        reduced = lapack.dgeqrt(min(32, *matrix.shape), matrix)[0]
        triangle[: len(matrix)] = np.triu(reduced[:count])
    return triangle


def merge_triangles(triangles: list[Array]) -> Array:
    return triangles[0] if len(triangles) == 1 else triangle_of(np.vstack(triangles))


def quick_triangle(matrix: Array) -> Array:
    """As `triangle_of`, by the cross-product if the matrix is large and well conditioned."""
    if matrix.size > 50_000:
        found = cholesky.factorise(_gram(matrix))
        if found is not None and condition(found) <= GRAM_CONDITION:
            return found
    return triangle_of(matrix)


def _gram(matrix: Array) -> Array:
    return matrix.T @ matrix


def _from_gram(gram: Array, count: int) -> Array | None:
    factor = cholesky.factorise(gram[:count, :count]) if np.isfinite(gram).all() else None
    if factor is None:
        return None
    return np.hstack([factor, lapack.dtrtrs(factor, gram[:count, count:], trans=1)[0]])


def _transformed(rows: Rows, triangle: Array) -> Array | None:
    """Regress on X S^-1, for this triangular S, and transform back."""
    inverse, count = cholesky.invert(triangle), rows.count
    found = _from_gram(rows.gram(lambda part: np.hstack([part[:, :count] @ inverse, part[:, count:]])), count)
    return None if found is None else np.hstack([found[:, :count] @ triangle, found[:, count:]])
