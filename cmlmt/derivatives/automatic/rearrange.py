"""Operations that move elements about: indexing, reshaping and joining."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..lengths import Array
from .jet import Index, Jet, Pull
from .picks import Picks, numbering
from .terms import ONE, Shape, Term, aligned, dense, used_columns
from .trace import Trace

if TYPE_CHECKING:
    from .sweep import Sweep

_FEW_PATTERNS = 32


def moved(x: Any, move: Callable[[Array], Any]) -> Any:
    """Apply a function that only picks and places elements to a jet, or to a constant."""
    if type(x) is not Jet:
        return move(x)
    picks = Picks(np.asarray(move(numbering(x.value.shape))), x.value.shape)
    return gather(x, picks, move(np.asarray(x.value))[()])


def gather(jet: Jet, picks: Picks, value: Any) -> Jet:
    """The jet whose elements are picked from those of `jet`."""
    index, trace, source = jet.index(), jet.trace, picks.source
    shape, node = index.shape, index.node
    pull: Pull | None = None if node is None else lambda weight, sweep: sweep.send(node, picks.back(weight))
    if index.lookup and not source.ndim and node is None:
        # One index for each variable, however often it is looked up.
        scale, _, positions = _moved(index.terms[0], picks)
        position = positions.item()
        if position not in trace.scalars:
            trace.scalars[position] = Index(trace, (), [Term(1.0, ONE, positions)])
        return Jet(trace, value, {trace.scalars[position]: float(scale)}, {})
    is_dense = index.small or (index.is_full and len(shape) > 1)
    if is_dense and not index.lookup and (len(index.terms) > 2 or source.size <= math.prod(shape)):
        return Jet.of(value, Index.from_dense(trace, picks.of(index.full()), np.arange(trace.count), pull))
    terms = [piece for term in index.terms for piece in _gathered(term, picks)]
    return Jet.of(value, Index(trace, source.shape, terms, pull))


def _gathered(term: Term, picks: Picks) -> list[Term]:
    if 1 < term.width < term.positions.size <= _FEW_PATTERNS * term.width:
        patterns = term.positions.reshape(-1, term.width)
        which = picks.narrowed(term.positions.shape[:-1]).source
        if which.size > _FEW_PATTERNS:
            # (x @ B)[rows, choice]: a mask for each column of B keeps the products dense.
            scale, design, _ = _moved(term._replace(positions=patterns[0]), picks)
            return [Term(np.where(which == k, scale, 0.0), design, row) for k, row in enumerate(patterns)]
    return [_moved(term, picks)]


def _moved(term: Term, picks: Picks) -> Term:
    if (
        term.design is ONE
        and type(term.scale) is float
        and term.positions.shape[:-1] == picks.shape
        and picks.source.ndim < 2
    ):  # the commonest case: b[1:]
        return Term(term.scale, ONE, term.positions.take(picks.source)[..., None])

    def rows(array: Array) -> Array:
        if array.size == array.shape[-1]:
            return array if array.ndim == 1 else array.reshape(array.size)
        return picks.narrowed(array.shape[:-1]).of(array)

    scale = rows(term.scale[..., None])[..., 0] if isinstance(term.scale, np.ndarray) else term.scale
    return Term(scale, rows(term.design), rows(term.positions))


def concatenate(trace: Trace, parts: Sequence[Any], axis: int) -> Jet:
    """Join jets and constant arrays."""
    values = [part.value if type(part) is Jet else part for part in parts]
    value = np.concatenate(values, axis=axis)
    axis %= value.ndim
    ends = np.cumsum([piece.shape[axis] for piece in values]).tolist()
    placed = [
        (part.index(), (slice(None),) * axis + (slice(end - part.value.shape[axis], end),))
        for part, end in zip(parts, ends, strict=True)
        if type(part) is Jet and part.first and part.value.size
    ]
    nodes = [(index.node, place) for index, place in placed if index.node is not None]
    pull: Pull | None = None
    if nodes:

        def pull(weight: Array, sweep: Sweep) -> None:
            for node, place in nodes:
                sweep.send(node, weight[place])

    joined = Index(trace, value.shape, [], pull)
    terms = [term for index, _ in placed for term in index.terms]
    if all(index.lookup for index, _ in placed):
        scale, positions = np.zeros(value.shape), np.zeros((*value.shape, 1), dtype=np.intp)
        for index, place in placed:
            scale[place], _, positions[place] = index.terms[0]
        joined.terms = [Term(scale, ONE, positions)]
    elif not joined.small and all(aligned(term.design, value.ndim + 1).shape[axis] == 1 for term in terms):
        joined.terms = [
            _padded(term, value.shape, axis, place) for index, place in placed for term in index.terms
        ]
    else:
        columns = np.arange(trace.count) if joined.small else used_columns(trace, terms)
        jacobian = np.zeros((*value.shape, columns.size))
        for index, place in placed:
            jacobian[place] = (
                index.full() if joined.small else dense(trace, index.terms, index.shape, columns)
            )
        joined = Index.from_dense(trace, jacobian, columns, pull)
    return Jet.of(value, joined)


def _padded(term: Term, shape: Shape, axis: int, place: tuple[slice, ...]) -> Term:
    """A term of one part, as a term of the whole that is zero outside its `place`."""

    def widened(array: Array) -> Array:
        whole = np.zeros((*array.shape[:axis], shape[axis], *array.shape[axis + 1 :]), dtype=array.dtype)
        whole[place] = array
        return whole

    positions = aligned(term.positions, len(shape) + 1)
    scale = widened(aligned(np.asarray(term.scale, dtype=float), len(shape)))
    return Term(scale, term.design, positions if positions.shape[axis] == 1 else widened(positions))
