"""Solving, determinants and Cholesky's factor, for jets.

Each is expanded to second order in E = A - A0, a jet whose value is zero. The expansion needs only products,
and has exactly the function's first and second derivatives.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..lengths import Array
from .elementwise import grafted, value_of
from .jet import Jet
from .linear import difference, product, summed, times
from .rearrange import concatenate, moved


def _deviation(a: Jet) -> Jet:
    return grafted(np.zeros(a.value.shape), a)


def _transposed(a: Any) -> Any:
    return moved(a, np.matrix_transpose)


def _diagonal(a: Any) -> Any:
    return moved(a, lambda array: np.diagonal(array, 0, -2, -1))


def solve(value: Array, a: Any, b: Any) -> Jet:
    inverse = np.linalg.inv(value_of(a))
    if type(a) is not Jet:
        return grafted(value, product(inverse, b))
    change = _deviation(a)
    first = product(inverse, difference(_deviation(b) if type(b) is Jet else 0.0, product(change, value)))
    return grafted(value, difference(first, product(inverse, product(change, first))))


def slogdet(value: Array, a: Jet) -> Jet:
    ratio = product(np.linalg.inv(a.value), _deviation(a))
    change = difference(summed(_diagonal(ratio), 1), times(summed(times(ratio, _transposed(ratio)), 2), 0.5))
    return grafted(value, concatenate(a.trace, [value[..., :1], moved(change, lambda x: x[..., None])], -1))


def det(value: Any, a: Jet) -> Jet:
    # A = U S V' with S diagonal. This form holds at a singular matrix too, where constraints put it.
    u, singular, vt = np.linalg.svd(a.value)
    change, others = product(product(u.mT, _deviation(a)), vt.mT), ~np.eye(a.value.shape[-1], dtype=bool)
    but_one = np.where(others, singular[..., None, :], 1.0).prod(axis=-1)
    but_two = np.where(others[:, None] & others, singular[..., None, None, :], 1.0).prod(axis=-1) * others
    diagonal = _diagonal(change)
    pairs = times(moved(diagonal, lambda x: x[..., None]), moved(diagonal, lambda x: x[..., None, :]))
    minors = difference(times(change, _transposed(change)), pairs)
    expansion = difference(summed(times(but_one, diagonal), 1), summed(times(but_two / 2, minors), 2))
    return grafted(value, times(np.linalg.det(u @ vt), expansion))


def cholesky(value: Array, a: Jet) -> Jet:
    # With L = L0 (I + F) and F lower triangular, F + F' + F F' = L0^-1 E L0^-T. LAPACK reads the lower
    # triangle.
    n = value.shape[-1]
    inverse, half, triangle = np.linalg.inv(value), np.tri(n) - np.eye(n) / 2, np.tri(n, dtype=bool)
    change = moved(_deviation(a), lambda x: np.where(triangle, x, x.mT))
    first = times(half, product(product(inverse, change), inverse.mT))
    return grafted(value, product(value, difference(first, times(half, product(first, _transposed(first))))))
