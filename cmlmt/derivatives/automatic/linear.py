"""Operations that add elements up: sums, linear maps and matrix products."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..lengths import Array
from .elementwise import apply, value_of
from .jet import Index, Jet, Pull
from .picks import numbering
from .rearrange import moved
from .terms import Shape, Term, aligned, reduce_to, scatter, used_columns
from .trace import Trace

if TYPE_CHECKING:
    from .sweep import Sweep

_FEW_PATTERNS = 64


def _pull_by(index: Index, backward: Callable[[Array], Array]) -> Pull | None:
    node = index.node
    return None if node is None else lambda weight, sweep: sweep.send(node, backward(weight))


def group_sums(jet: Jet, groups: Array, value: Array) -> Jet:
    """Each element is added to the one of `value` at the flat position in `groups`."""
    index, trace = jet.index(), jet.trace
    columns = used_columns(trace, index.terms)
    jacobian = np.zeros((value.size, columns.size))
    for term in index.terms:
        local = term._replace(positions=np.searchsorted(columns, term.positions))
        jacobian += scatter(trace, local, groups, *jacobian.shape)
    pull = _pull_by(index, lambda weight: weight.ravel()[groups])
    return Jet.of(value, Index.from_dense(trace, jacobian.reshape(*value.shape, columns.size), columns, pull))


def quadratic(jet: Jet, value: Any, gradient: Array, hessian: Array) -> Jet:
    """A function of a vector, with one value and these derivatives."""
    index = jet.index()
    slopes, columns = index.jacobian()

    def pull(weight: Array, sweep: Sweep) -> None:
        sweep.send(index.node, weight.item() * gradient)
        sweep.add_cross(slopes.T @ (weight.item() / 2 * hessian) @ slopes, columns, columns)

    return Jet.of(
        value, Index.from_dense(jet.trace, (gradient @ slopes).reshape(*value.shape, -1), columns, pull)
    )


def total(jet: Jet, axes: Shape, value: Any) -> Jet:
    """The sum over `axes`, which `value` has lost."""
    index, trace = jet.index(), jet.trace
    shape = index.shape
    narrow = tuple(1 if k in axes else n for k, n in enumerate(shape))
    pull = _pull_by(index, lambda weight: np.broadcast_to(weight.reshape(narrow), shape))
    if index.small or not value.ndim:
        jacobian = index.full().sum(axis=axes) if index.small else index.transposed(np.ones(shape))
        return Jet.of(value, Index.from_dense(trace, jacobian, np.arange(trace.count), pull))
    if len(axes) == 1 and shape[axes[0]] <= max(_FEW_PATTERNS, value.size):
        terms = [piece for term in index.terms for piece in _summed(trace, term, shape, axes[0])]
        return Jet.of(value, Index(trace, value.shape, terms, pull))
    return group_sums(jet, np.broadcast_to(numbering(narrow), shape), value)


def _summed(trace: Trace, term: Term, shape: Shape, axis: int) -> list[Term]:
    """A term summed along one short axis, keeping what structure it can."""
    scale = np.moveaxis(aligned(np.asarray(term.scale), len(shape)), axis, 0)
    design, positions = (np.moveaxis(aligned(part, len(shape) + 1), axis, 0) for part in term[1:])
    scale = np.broadcast_to(scale, (shape[axis], *scale.shape[1:]))
    if len(positions) > 1:
        # A row of x @ B: one term for each column, all with the one design.
        designs = [design[0]] * len(scale) if len(design) == 1 else list(design)
        return [Term(*parts) for parts in zip(scale, designs, positions, strict=True)]
    if len(design) == 1:
        return [Term(np.einsum("i...->...", scale), design[0], positions[0])]
    if trace.careful:
        return [Term(1.0, trace.times(scale[..., None], design).sum(axis=0), positions[0])]
    return [Term(1.0, np.einsum("i...,i...r->...r", scale, design), positions[0])]


def _data_times(data: Array, jet: Jet, value: Any) -> Jet:
    """data @ jet, for a vector or a matrix jet. Where the jet holds parameters, `data` is not copied."""
    index, trace = jet.index(), jet.trace
    shape, rows = index.shape, data.reshape(-1, data.shape[-1]) if index.node else data
    pull = _pull_by(
        index, lambda weight: (trace.finite(rows).T @ weight.reshape(len(rows), -1)).reshape(shape)
    )
    if index.lookup:
        scale, _, positions = index.terms[0]
        if positions.shape[:-1] != shape:
            positions = np.broadcast_to(positions, (*shape, 1))
        if isinstance(scale, np.ndarray):
            scale = np.broadcast_to(scale, shape)
            if (scale == scale[0]).all():
                scale = scale[0]
            elif len(shape) == 1:
                data, scale = data * scale, 1.0
        if getattr(scale, "ndim", 0) < len(shape):
            design = data if len(shape) == 1 else data[..., None, :]
            return Jet.of(value, Index(trace, value.shape, [Term(scale, design, positions[..., 0].T)], pull))
    jacobian, columns = index.jacobian()
    return Jet.of(value, Index.from_dense(trace, np.tensordot(data, jacobian, 1), columns, pull))


def _matmul(trace: Trace, a: Any, b: Any, value: Array) -> Jet:
    """a @ b for jets or constants of two or more dimensions."""
    left, right = value_of(a), value_of(b)
    indices = [operand.index() if type(operand) is Jet else None for operand in (a, b)]
    # With the variables' axis first, each product below is a stack of matrix products.
    by_a, by_b = (None if index is None else _leading(index, value.ndim) for index in indices)
    pieces = [(by_a[0] @ right, by_a[1])] if by_a else []
    pieces += [(left @ by_b[0], by_b[1])] if by_b else []
    jacobian, columns = pieces[0]
    if len(pieces) == 2 and pieces[0][1].size == pieces[1][1].size == trace.count:
        jacobian += pieces[1][0]
    elif len(pieces) == 2:
        columns = np.union1d(pieces[0][1], pieces[1][1])
        jacobian = np.zeros((columns.size, *value.shape))
        for piece, own in pieces:
            jacobian[np.searchsorted(columns, own)] += piece
    node_a, node_b = (None if index is None else index.node for index in indices)
    if by_a is None or by_b is None:
        by_a = by_b = None  # nothing below needs them, and they may be large

    def pull(weight: Array, sweep: Sweep) -> None:
        if node_a is not None:
            sweep.send(node_a, reduce_to(weight @ trace.finite(right).mT, left.shape))
        if node_b is not None:
            sweep.send(node_b, reduce_to(trace.finite(left).mT @ weight, right.shape))
        if by_a and by_b:
            first, second = trace.finite(by_a[0]), trace.finite(by_b[0])
            # Contract the weight with the larger operand first.
            if left.size >= right.size:
                first = reduce_to(first.mT @ weight, (len(first), *second.shape[1:]))
            else:
                second = reduce_to(weight @ second.mT, (len(second), *first.shape[1:]))
            size = math.prod(first.shape[1:])
            sweep.add_cross(first.reshape(-1, size) @ second.reshape(-1, size).T, by_a[1], by_b[1])

    curved = by_a or node_a or node_b
    return Jet.of(
        value, Index.from_dense(trace, np.moveaxis(jacobian, 0, -1), columns, pull if curved else None)
    )


def _leading(index: Index, ndim: int) -> tuple[Array, Array]:
    jacobian, columns = index.jacobian()
    return np.ascontiguousarray(np.moveaxis(aligned(jacobian, ndim + 1), -1, 0)), columns


def product(a: Any, b: Any, value: Any = None) -> Jet:
    """a @ b, where either or both are jets."""
    x, y = value_of(a), value_of(b)
    value = np.matmul(x, y) if value is None else value
    if type(a) is not Jet and x.ndim > 1 and y.ndim <= 2:
        return _data_times(x, b, value)
    if y.ndim == 1:  # elementwise, so that a long vector keeps its indices
        return total(times(a, b), (x.ndim - 1,), value)
    if type(b) is not Jet and y.ndim == 2 and x.ndim <= 2 and x.size <= y.size:
        return (
            _data_times(y.T, a, value)
            if x.ndim == 1
            else moved(product(y.T, moved(a, np.transpose)), np.transpose)
        )
    if x.ndim == 1:
        return total(times(moved(a, lambda vector: vector[:, None]), b), (y.ndim - 2,), value)
    return _matmul((a if type(a) is Jet else b).trace, a, b, value)


def times(a: Any, b: Any) -> Jet:
    return apply(value_of(a) * value_of(b), "multiply", a, b)


def difference(a: Any, b: Any) -> Jet:
    return apply(value_of(a) - value_of(b), "subtract", a, b)


def summed(jet: Jet, count: int) -> Jet:
    """The sum over the last `count` axes."""
    axes = tuple(range(jet.value.ndim - count, jet.value.ndim))
    return total(jet, axes, jet.value.sum(axis=axes))
