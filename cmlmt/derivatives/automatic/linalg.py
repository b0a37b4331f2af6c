"""numpy.linalg for traced arrays.

Each function is expanded to second order in E = A - A0, a traced matrix whose value is zero. The
expansion needs only products, and has exactly the function's first and second derivatives.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .functions import implements
from .traced import Traced, lifted, plain, with_value


def _deviation(a: Any) -> Any:
    return with_value(a, np.zeros(a.shape))


def _symmetric_deviation(a: Any, lower: bool) -> Any:
    """LAPACK reads one triangle only."""
    change, triangle = _deviation(a), np.tri(a.shape[-1], dtype=bool)
    return np.where(triangle if lower else triangle.T, change, change.mT)


def _diagonal(a: Any) -> Any:
    return np.diagonal(a, 0, -2, -1)


@implements(np.linalg.inv)
def _inv(a: Any) -> Any:
    inverse = np.linalg.inv(plain(a))
    ratio = inverse @ _deviation(a)
    return with_value((ratio @ ratio - ratio) @ inverse, inverse)


@implements(np.linalg.solve)
def _solve(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return with_value(np.linalg.inv(a) @ b, np.linalg.solve(plain(a), plain(b)))


def _log_determinant_change(a: Any) -> Any:
    ratio = np.linalg.inv(plain(a)) @ _deviation(a)
    return _diagonal(ratio).sum(axis=-1) - (ratio * ratio.mT).sum(axis=(-2, -1)) / 2


@implements(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    found = np.linalg.slogdet(plain(a))
    return type(found)(found.sign, _log_determinant_change(a) + found.logabsdet)


@implements(np.linalg.det)
def _det(a: Any) -> Any:
    # A = U S V' with S diagonal. This form holds at a singular matrix too, where constraints put it.
    u, singular, vt = np.linalg.svd(plain(a))
    change, others = u.mT @ _deviation(a) @ vt.mT, ~np.eye(a.shape[-1], dtype=bool)
    but_one = np.where(others, singular[..., None, :], 1.0).prod(axis=-1)
    but_two = np.where(others[:, None] & others, singular[..., None, None, :], 1.0).prod(axis=-1) * others
    diagonal = _diagonal(change)
    minors = diagonal[..., None] * diagonal[..., None, :] - change * change.mT
    expansion = (but_one * diagonal).sum(axis=-1) + (but_two * minors).sum(axis=(-2, -1)) / 2
    return with_value(np.linalg.det(u @ vt) * expansion, np.linalg.det(plain(a)))


@implements(np.linalg.cholesky)
def _cholesky(a: Any, *, upper: bool = False) -> Any:
    if upper:
        return _cholesky(a.mT).mT
    # With L = L0 (I + F) and F lower triangular, F + F' + F F' = L0^-1 E L0^-T.
    factor, n = np.linalg.cholesky(plain(a)), a.shape[-1]
    inverse, half = np.linalg.inv(factor), np.tri(n) - np.eye(n) / 2
    first = half * (inverse @ _symmetric_deviation(a, True) @ inverse.mT)
    return with_value(factor @ (first - half * (first @ first.mT)), factor)


@implements(np.linalg.eigvalsh)
def _eigvalsh(a: Any, UPLO: Any = "L") -> Any:
    values, vectors = np.linalg.eigh(plain(a), UPLO)
    change = vectors.mT @ _symmetric_deviation(a, UPLO.upper() == "L") @ vectors
    gaps = values[..., None] - values[..., None, :]
    apart = np.abs(gaps) > 1e-12 * np.abs(values).max(axis=-1)[..., None, None]
    # Tied eigenvalues have no derivatives of their own, though a function of them may.
    a.jet.trace.note_singular((~apart).sum() > values.size)
    repulsion = change * change * np.where(apart, 1 / np.where(apart, gaps, 1.0), 0.0)
    return with_value(_diagonal(change) + repulsion.sum(axis=-1), np.linalg.eigvalsh(plain(a), UPLO))


@implements(np.linalg.norm)
def _norm(x: Traced, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    matrix = np.size(axis) == 2 or (axis is None and x.ndim == 2)
    if ord is None or ord == "fro" or (ord == 2 and not matrix):
        return np.sqrt(np.sum(np.square(x), axis, keepdims=keepdims))
    if matrix or ord == 0:
        x.jet.trace.refuse(f"this norm (ord={ord}) is not covered")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    if n <= 1:
        return a if n == 1 else _matrix_power(_inv(a), -n) if n else np.linalg.matrix_power(plain(a), 0)
    root = _matrix_power(a, n // 2)
    return root @ root @ a if n % 2 else root @ root
