"""Solving, determinants and Cholesky's factor, for jets.

The determinants are expanded to second order in E = A - A0, a jet whose value is zero. The expansion needs
only products, and has exactly the function's first and second derivatives.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..lengths import Array
from .elementwise import grafted, value_of
from .jet import Index, Jet
from .linear import difference, product, summed, times
from .rearrange import concatenate, moved
from .sweep import Sweep
from .terms import aligned, dense, reduce_to, used_columns


def _deviation(a: Jet) -> Jet:
    return grafted(np.zeros(a.value.shape), a)


def _transposed(a: Any) -> Any:
    return moved(a, np.matrix_transpose)


def _diagonal(a: Any) -> Any:
    return moved(a, lambda array: np.diagonal(array, 0, -2, -1))


def _tangents(jet: Jet, ndim: int, columns: Array) -> Array:
    """Its derivative in each of these variables, along a new first axis."""
    index = jet.index()
    jacobian = (
        index.full()
        if columns.size == jet.trace.count
        else dense(jet.trace, index.terms, index.shape, columns)
    )
    return np.ascontiguousarray(np.moveaxis(aligned(jacobian, ndim + 1), -1, 0))


def _products(first: Array, second: Array) -> Array:
    """Of each tangent of the first with each of the second."""
    first, second = np.broadcast_arrays(first, second)
    return first.reshape(len(first), -1) @ second.reshape(len(second), -1).T


def solve(value: Array, a: Any, b: Any) -> Jet:
    inverse = np.linalg.inv(value_of(a))
    if type(a) is not Jet:
        return grafted(value, product(inverse, b))
    jets = [x for x in (a, b) if type(x) is Jet]
    columns = used_columns(a.trace, [term for jet in jets for term in jet.index().terms])
    of_a = _tangents(a, value.ndim, columns)
    tangents = inverse @ ((_tangents(b, value.ndim, columns) if type(b) is Jet else 0.0) - of_a @ value)
    targets = [(jet.index().node, jet.value.shape) for jet in jets]

    def pull(weight: Array, sweep: Sweep) -> None:
        back = inverse.mT @ weight
        for (node, shape), sent in zip(targets, (-back @ value.mT, back), strict=False):
            sweep.send(node, reduce_to(sent, shape))
        sweep.add_cross(-_products(of_a.mT @ back, tangents), columns, columns)

    return Jet.of(value, Index.from_dense(a.trace, np.moveaxis(tangents, 0, -1), columns, pull))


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
    n, node, columns = value.shape[-1], a.index().node, used_columns(a.trace, a.index().terms)
    inverse, half = np.linalg.inv(value), np.tri(n) - np.eye(n) / 2
    changes = _tangents(a, value.ndim, columns)
    first = half * (inverse @ np.where(half > 0, changes, changes.mT) @ inverse.mT)

    def pull(weight: Array, sweep: Sweep) -> None:
        inner = half * (value.mT @ weight)
        back = inverse.mT @ inner @ inverse
        sweep.send(node, half * (back + back.mT))
        sweep.add_cross(-_products(first, inner @ first), columns, columns)

    return Jet.of(value, Index.from_dense(a.trace, np.moveaxis(value @ first, 0, -1), columns, pull))
