"""A compiled pass with its data: from the shared elements to each row's value, and to the derivatives of
their sum."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._threads import in_threads
from ..lengths import Array
from ..native.tape import aligned_zeros
from .blocks import COLUMN, GROUP, ROWS
from .form import SHORT, Form
from .nodes import NotByRows, Term, key_of
from .writer import VALUES, Design, Index, Sum, pass_for

# Spans of rows are summed apart and then in order, so the result does not depend on the threads.
_SHORTEST_SPAN, _MOST_SPANS = 32 * ROWS, 32
_MOST_SUMS = 1 << 23  # in all spans together: 64 MB
_STREAMED = range(4, 65)  # columns of a source; wider rows would flood the cache
_ONE = np.ones((1, 1))


class Totals(NamedTuple):
    values: Array
    gradient: Array
    hessian: Array


class Kernel:
    """`ids` are the elements of the program that all rows share. The derivatives are in those."""

    def __init__(self, form: Form, ids: Array | None = None) -> None:
        nodes, self.rows = form.nodes, form.rows
        listed, numbers = nodes.needed_for([form.output, *form.checks])
        used = {node[1] for node in listed if node[0] == "index"}
        terms = [terms if k in used else () for k, terms in enumerate(nodes.indices)]
        every = [(id, term.factor) for group in terms for term in group for id in term.ids]
        own = np.array([id for id, _ in every], dtype=np.int64)
        self.ids = np.unique(own) if ids is None else ids
        if not 0 < self.ids.size <= max(SHORT, 2 * form.program.count):  # the variables are then fewer
            raise NotByRows
        self._inputs, self._factors = self.ids.searchsorted(own), np.array([factor for _, factor in every])
        self._numbers = np.concatenate([np.zeros(own.size), nodes.constants])
        self._data = [_ONE, *(column[:, None] for column in nodes.columns)]
        design = Design(
            nodes=listed,
            uniform=tuple(nodes.uniform[k] for k in numbers),
            active=tuple(nodes.active[k] for k in numbers),
            output=numbers[form.output],
            checks=tuple(numbers[k] for k in form.checks),
            indices=self._placed(terms),
            sources=tuple(data.shape[1] for data in self._data),
            streamed=tuple(
                k for k, x in enumerate(self._data) if x.shape[1] in _STREAMED and x.strides[1] == 8
            ),
            constants=own.size,
        )
        self._pass = pass_for(design)
        sources = [(data.ctypes.data, *((0, 0) if data is _ONE else data.strides)) for data in self._data]
        self._table = np.array(sources, dtype=np.int64)
        self._map = self._mapping()
        spans = min(_MOST_SPANS, self.rows // _SHORTEST_SPAN, _MOST_SUMS // (self._pass.sum_count + 1))
        self._span = -(-self.rows // max(spans, 1) // ROWS) * ROWS
        self._starts = list(range(0, self.rows, self._span))
        self._sums = np.zeros((len(self._starts), self._pass.sum_count))
        self._addresses = self._table.ctypes.data, self._numbers.ctypes.data, self._sums.ctypes.data
        self._own = threading.local()
        self._weights: Array | None = None

    def _placed(self, indices: list[tuple[Term, ...]]) -> tuple[Index, ...]:
        """Give each index its columns, which it shares with any other that has the same data."""
        found, coefficient, known = [], 0, dict[Any, int]()
        for terms in indices:
            width, column = sum(len(term.ids) for term in terms), None
            if any(term.data is not None for term in terms):
                key = tuple(None if term.data is None else key_of(term.data) for term in terms)
                if key not in known:
                    known[key] = sum(data.shape[1] for data in self._data)
                    self._data += [_ONE if term.data is None else term.data for term in terms]
                column = known[key]
            found.append(Index(column, width, coefficient))
            coefficient += width
        return tuple(found)

    def _mapping(self) -> tuple[Array, Array, Array]:
        """Each sum that is wanted, its place in the gradient or in half the Hessian after that, and its
        factor."""
        parts = [
            (np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)),
            *map(self._mapped, self._pass.sums),
        ]
        return tuple(
            np.concatenate([np.ravel(part) for part in column]) for column in zip(*parts, strict=True)
        )  # type: ignore[return-value]

    def _mapped(self, entry: Sum) -> Any:
        indices, count = self._pass.design.indices, self.ids.size
        left, right = indices[entry.i], indices[entry.i if entry.j is None else entry.j]
        a, b = (
            np.arange(left.width)[:, None],
            np.arange(right.width if entry.j is not None else 1)[:, None, None],
        )
        if len(entry.shape) > 1:
            symmetric = left.column == right.column
            source = (
                np.minimum(a, b) * entry.shape[1] + np.maximum(a, b) if symmetric else b * entry.shape[1] + a
            )
        else:
            source = a if left.width > 1 and left.column is not None else np.arange(entry.shape[0])
        target, factor = self._inputs[left.coefficient + a], self._factors[left.coefficient + a]
        if entry.j is not None:
            target = count * (1 + self._inputs[right.coefficient + b]) + target
            factor = factor * self._factors[right.coefficient + b] / (1 + (entry.i == entry.j))
        return np.broadcast_arrays(entry.start + source, target, factor)

    def run(self, shared: Array, purpose: int, weights: Array | None = None) -> Totals | None:
        """None if a check fails."""
        if weights is not self._weights:
            self._weights, self._held = (
                weights,
                _ONE if weights is None else np.ascontiguousarray(weights, float),
            )
            self._table[0, :2] = self._held.ctypes.data, 0 if weights is None else 8
        np.multiply(shared.take(self._inputs), self._factors, out=self._numbers[: self._factors.size])
        values, failed, (table, numbers, sums) = np.empty(self.rows + GROUP), [], self._addresses
        address, span, stride = values.ctypes.data, self._span, self._sums.strides[0]
        self._sums.fill(0.0)

        def work(starts: Iterator[int]) -> None:
            block = self._block()
            for start in starts:
                stop, own = min(start + span, self.rows), sums + start // span * stride
                if self._pass.run(table, numbers, block, address, own, start, stop, purpose):
                    failed.append(start)

        in_threads(work, self._starts)
        if failed:
            return None
        if purpose == VALUES:
            return Totals(values[: self.rows], values[:0], values[:0])
        (source, target, factor), count = self._map, self.ids.size
        total = self._sums[0] if len(self._sums) == 1 else self._sums.sum(axis=0)
        found = np.bincount(target, total.take(source) * factor, count * (count + 1)).astype(
            float, copy=False
        )
        half = found[count:].reshape(count, count)
        return Totals(values[: self.rows], found[:count], half + half.T)

    def _block(self) -> int:
        """The address of this thread's work array."""
        if not hasattr(self._own, "address"):
            self._own.array = aligned_zeros(self._pass.column_count, COLUMN // 8)
            self._own.address = self._own.array.ctypes.data
        return int(self._own.address)
