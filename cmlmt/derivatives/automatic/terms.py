"""Jacobians that are kept as the data they came from, and products with them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..lengths import Array
from .trace import Trace

Shape = tuple[int, ...]
ONE = np.ones(1)
SMALL = 20_000  # up to this many entries a dense Jacobian beats any structure
_BLOCK = 1024  # rows; so many stay in the cache between scaling and multiplying
_BLOCK_BY_COLUMNS = 4096  # such a design is narrow as a rule
_FEW_PATTERNS = 64
_LOOK_UP = 3  # a position costs about as much to handle as so many numbers


class Term(NamedTuple):
    """The differential scale[e] * sum over r of design[e, r] * d(variable[positions[e, r]]).

    All three broadcast over the elements e. That one form covers a parameter (design 1), a look-up
    ``alpha[group]`` (positions by row), ``x @ b`` (design x), ``x @ B`` (design by row, positions by
    column) and a dense Jacobian, none of them with a copy of the data.
    """

    scale: Any
    design: Array
    positions: Array

    @property
    def width(self) -> int:
        return self.positions.shape[-1]

    @property
    def bulk(self) -> int:
        """The numbers that an operation on it must handle."""
        return max(getattr(self.scale, "size", 1), self.design.size, _LOOK_UP * self.positions.size)

    @property
    def design_key(self) -> Hashable:
        """Equal for views of the same memory. It is dear to work out, so only large designs get it."""
        design = self.design
        return (design.ctypes.data, design.shape, design.strides) if design.size > SMALL else id(design)

    @property
    def key(self) -> Hashable:
        """Equal for terms that differ in scale alone."""
        positions = self.positions
        if positions.size == self.width:
            return self.design_key, positions.tobytes()
        return self.design_key, (positions.shape, positions.tobytes()) if positions.size < 1000 else id(
            positions
        )


def reduce_to(array: Array, shape: Shape) -> Array:
    """Sum over the axes along which `shape` was broadcast."""
    if array.shape == shape:
        return array
    extra = array.ndim - len(shape)
    axes = tuple(k for k in range(array.ndim) if k < extra or shape[k - extra] != array.shape[k])
    return array.sum(axis=axes).reshape(shape)


def aligned(array: Array, ndim: int) -> Array:
    """With leading axes of length 1 added, up to `ndim`."""
    return array if array.ndim == ndim else array.reshape((1,) * (ndim - array.ndim) + array.shape)


def used_columns(trace: Trace, terms: Sequence[Term]) -> Array:
    used = np.zeros(trace.count, dtype=bool)
    for term in terms:
        used[term.positions] = True
    return np.flatnonzero(used)


def dense(trace: Trace, terms: Sequence[Term], shape: Shape, columns: Array | None = None) -> Array:
    """The Jacobian, of shape (*shape, columns), in all variables or in the given ones."""
    width = trace.count if columns is None else columns.size
    # NumPy is slow along a short last axis, so in a large table that of the variables comes first in memory.
    across = math.prod(shape) * width > SMALL and len(shape) > 1
    jacobian = np.moveaxis(np.zeros((width, *shape)), 0, -1) if across else np.zeros((*shape, width))
    for term in terms:
        positions = term.positions if columns is None else np.searchsorted(columns, term.positions)
        run = positions.ravel().tolist() if positions.size == term.width else []
        if run and across:
            for k, column in enumerate(run):
                design = 1.0 if term.design is ONE else term.design[..., k]
                jacobian[..., column] += trace.times(term.scale, design)
        elif run and run == list(range(run[0], run[-1] + 1)):
            jacobian[..., run[0] : run[-1] + 1] += _scaled_design(trace, term)
        else:
            size = math.prod(shape)
            rows = np.arange(size).reshape(shape)
            jacobian += scatter(trace, term._replace(positions=positions), rows, size, width).reshape(
                jacobian.shape
            )
    return jacobian


def scatter(trace: Trace, term: Term, rows: Array, height: int, width: int) -> Array:
    """Add each element's differential into the row of a dense matrix that `rows` names."""
    cells = rows[..., None] * width + term.positions
    values = np.broadcast_to(_scaled_design(trace, term), cells.shape)
    return np.bincount(cells.ravel(), values.ravel(), height * width).reshape(height, width)


def transposed(trace: Trace, term: Term, weight: Array) -> Array:
    """The sum over elements of weight * differential: a vector over all variables."""
    weight, design, positions = trace.times(weight, term.scale), term.design, term.positions
    weight = reduce_to(np.asarray(weight), np.broadcast_shapes(design.shape[:-1], positions.shape[:-1]))
    if design.size == term.width:
        values = trace.times(weight[..., None], design)
    elif positions.size == term.width:
        values = weight.ravel() @ _rows(trace, design, weight)
    elif _patterned(positions.shape[:-1], weight):
        return sum(transposed(trace, piece, part) for part, (piece,) in _by_pattern(weight, term))  # type: ignore[return-value]
    else:
        values = trace.times(weight[..., None], design)
    if values.size != positions.size:
        positions = np.broadcast_to(positions, values.shape)
    return np.bincount(positions.ravel(), values.ravel(), trace.count)


def pieces(weight: Array, a: Term, b: Term) -> list[tuple[Array, Term, Term]]:
    """The sum over elements of weight * da db', as such sums that are cheap for `add_gram`."""
    patterns = np.broadcast_shapes(a.positions.shape[:-1], b.positions.shape[:-1])
    weight = reduce_to(weight, np.broadcast_shapes(a.design.shape[:-1], b.design.shape[:-1], patterns))
    if math.prod(patterns) == 1 or not _patterned(patterns, weight):
        return [(weight, a, b)]
    cut = _by_pattern(weight, a, b)
    return [piece for part, (first, second) in cut if part.any() for piece in pieces(part, first, second)]


def add_gram(trace: Trace, total: Array, weight: Array, a: Term, b: Term) -> None:
    """Add one of the `pieces` to `total`, leaving out the terms' scales."""
    if a.positions.size == a.width and b.positions.size == b.width:
        right = a.design if a.design_key == b.design_key else b.design
        np.add.at(
            total, (a.positions.reshape(-1, 1), b.positions.ravel()), _product(trace, weight, a.design, right)
        )
    else:
        _add_sparse_gram(trace, total, weight, a, b)


def _product(trace: Trace, weight: Array, a: Array, b: Array) -> Array:
    """A' diag(weight) B for two designs."""
    if (a.size // a.shape[-1], b.shape[-1]) < (b.size // b.shape[-1], a.shape[-1]):
        return _product(trace, weight, b, a).T  # so a has more rows, or else fewer columns
    if b.size == b.shape[-1]:
        return np.outer(weight.ravel() @ _rows(trace, a, weight), trace.finite(b))
    if b.size < weight.size * b.shape[-1] and a.size > SMALL and not trace.careful:
        # Sum along the axes on which b is constant, and so make no copies of it.
        a, b = (aligned(design, weight.ndim + 1) for design in (a, b))
        *axes, last = range(weight.ndim + 1)
        summed = np.einsum(weight, axes, a, [*axes, last], [last, *(k for k in axes if b.shape[k] > 1)])
        return summed.reshape(a.shape[-1], -1) @ b.reshape(-1, b.shape[-1])
    w, left = weight.ravel(), _rows(trace, a, weight)
    right = left if a is b else _rows(trace, b, weight)
    if w.size <= _BLOCK:
        return (left.T * w) @ right
    # With weights of one sign the product is symmetric in form too, and takes less work.
    sign = 0 if a is not b else 1 if w.min() >= 0 else -1 if w.max() <= 0 else 0
    w = np.sqrt(sign * w) if sign else w
    by_columns = left.strides[0] < left.strides[1]
    rows = _BLOCK_BY_COLUMNS if by_columns else _BLOCK
    total = np.zeros((left.shape[1], right.shape[1]))
    buffer = np.empty((rows, left.shape[1]), order="F" if by_columns else "C")
    for start in range(0, w.size, rows):
        block = slice(start, start + rows)
        scaled = np.multiply(left[block], w[block, None], out=buffer[: w.size - start])
        total += scaled.T @ (scaled if sign else right[block])
    return total * (sign or 1)


def _add_sparse_gram(trace: Trace, total: Array, weight: Array, a: Term, b: Term) -> None:
    """Positions that change from row to row, as with fixed effects."""
    from scipy.sparse import csr_array

    if a.positions.size == a.width:
        total, a, b = total.T, b, a

    def sparse(term: Term, values: Array) -> Any:
        positions = np.broadcast_to(term.positions, (*weight.shape, term.width)).ravel()
        starts = np.arange(weight.size + 1) * term.width
        return csr_array((values.ravel(), positions, starts), shape=(weight.size, trace.count))

    left, right = (
        sparse(a, _rows(trace, a.design, weight) * weight.reshape(-1, 1)).T,
        _rows(trace, b.design, weight),
    )
    if b.positions.size == b.width:
        np.add.at(total.T, b.positions.ravel(), (left @ right).T)
    else:
        total += (left @ sparse(b, right)).toarray()


def _scaled_design(trace: Trace, term: Term) -> Array:
    scale = term.scale
    return trace.times(scale[..., None] if isinstance(scale, np.ndarray) else scale, term.design)


def _rows(trace: Trace, design: Array, weight: Array) -> Array:
    """`design` as a matrix with one row for each weight."""
    if design.shape[:-1] != weight.shape:
        design = np.broadcast_to(design, (*weight.shape, design.shape[-1]))
    if trace.careful and not np.isfinite(design.sum()):
        design = np.where(weight[..., None] == 0, 0.0, design)
    return design.reshape(-1, design.shape[-1])


def _patterned(patterns: Shape, weight: Array) -> bool:
    return math.prod(patterns) <= min(_FEW_PATTERNS, weight.size // 8)


def _by_pattern(weight: Array, *terms: Term) -> list[tuple[Array, list[Term]]]:
    """Cut along the axes on which positions vary, into pieces with constant positions."""
    ndim = weight.ndim + 1
    patterns = np.broadcast_shapes(*(aligned(term.positions, ndim).shape[:-1] for term in terms))

    def cut(array: Array, cell: Shape) -> Array:
        axes = zip(cell, patterns, array.shape, strict=False)
        return array[tuple(slice(None) if n == 1 else min(i, length - 1) for i, n, length in axes)]

    return [
        (
            cut(weight, cell),
            [Term(1.0, *(cut(aligned(part, ndim), cell) for part in term[1:])) for term in terms],
        )
        for cell in np.ndindex(patterns)
    ]
