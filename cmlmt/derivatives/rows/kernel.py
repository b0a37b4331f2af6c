"""A plan with its data: from the shared elements to each row's value, and to the derivatives of their sum."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from ..._threads import count_threads, in_threads
from ..lengths import Array
from ..native.machine import address_of, aligned_zeros
from .blocks import GROUP, ROWS, Task
from .form import Form
from .nodes import SHORT, NotByRows, Term, key_of
from .plan import HESSIAN, VALUES, WEIGHTS, Design, Index, Plan, plan_for

# Spans of rows are summed apart and then in order, so the result does not depend on the threads.
_SHORTEST_SPAN, _MOST_SPANS = 32 * ROWS, 32
_SPANS_FOR_A_THREAD = 2  # with fewer, it would wake when the work is done
_MOST_SUMS = 1 << 23  # in all spans together: 64 MB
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
        self.ids = np.array(sorted({id for id, _ in every})) if ids is None else ids
        if not own.size or self.ids.size > max(SHORT, 2 * form.program.count):  # the variables are then fewer
            raise NotByRows
        self.inputs, self.factors = self.ids.searchsorted(own), np.array([factor for _, factor in every])
        self._numbers = np.concatenate([np.zeros(own.size), nodes.constants])
        self._data = [_ONE, *(column[:, None] for column in nodes.columns)]
        self._design = Design(
            nodes=listed,
            active=tuple(nodes.active[k] for k in numbers),
            output=numbers[form.output],
            checks=tuple(numbers[k] for k in form.checks),
            indices=self._placed(terms),
            sources=tuple(data.shape[1] for data in self._data),
            constants=own.size,
        )
        self._point_at_data()

    def _point_at_data(self) -> None:
        sources = [(data.ctypes.data, *((0, 0) if data is _ONE else data.strides)) for data in self._data]
        self._sources = np.array([*sources, (0, 8, 0)], dtype=np.int64)
        self.addresses = self._sources.ctypes.data, self._numbers.ctypes.data
        self._weights: Array | None = None
        self._passes = {HESSIAN: _Pass(self, plan_for(self._design, HESSIAN))}

    def thinned(self, stride: int) -> Kernel:
        """The same for every so many rows."""
        new = copy.copy(self)
        new.rows, new._numbers = len(range(0, self.rows, stride)), self._numbers.copy()
        new._data = [data if data is _ONE else data[::stride] for data in self._data]
        new._point_at_data()
        return new

    def _placed(self, indices: list[tuple[Term, ...]]) -> tuple[Index, ...]:
        """Give each index its columns, which it shares with any other that has the same data."""
        found, coefficient, known = [], 0, dict[Any, tuple[int | None, int]]()
        for terms in indices:
            key = tuple(None if term.data is None else key_of(term.data) for term in terms)
            if key not in known and any(key):
                column, first = sum(data.shape[1] for data in self._data), len(self._data)
                self._data += [_ONE if term.data is None else term.data for term in terms]
                together = [
                    k for k, data in enumerate(self._data[first:], first) if data.strides[0] > data.strides[1]
                ]
                known[key] = column, together[-1] if together else WEIGHTS
            width, (place, streamed) = sum(len(term.ids) for term in terms), known.get(key, (None, WEIGHTS))
            found.append(Index(place, width, coefficient, streamed))
            coefficient += width
        return tuple(found)

    @property
    def independent_rows(self) -> int:
        return 0 if plan_for(self._design, HESSIAN).in_order else self.rows

    def run(self, shared: Array, purpose: int, weights: Array | None = None) -> Totals | None:
        """None if a check fails."""
        if purpose not in self._passes:
            self._passes[purpose] = _Pass(self, plan_for(self._design, purpose))
        if weights is not self._weights and purpose != VALUES:
            self._weights, self._held = (
                weights,
                _ONE if weights is None else np.ascontiguousarray(weights, float),
            )
            self._sources[WEIGHTS, :2] = self._held.ctypes.data, 0 if weights is None else 8
        np.multiply(shared.take(self.inputs), self.factors, out=self._numbers[: self.factors.size])
        values = np.empty(self.rows + GROUP)
        self._sources[-1, 0] = address_of(values)
        found = self._passes[purpose].run()
        return None if found is None else Totals(values[: self.rows], *found)


class _Pass:
    def __init__(self, kernel: Kernel, plan: Plan) -> None:
        self._plan, self._rows, self._count = plan, kernel.rows, kernel.ids.size
        self._run = plan.library.function("run", "p")
        spans = min(_MOST_SPANS, self._rows // _SHORTEST_SPAN, _MOST_SUMS // (plan.sum_count + 1))
        span = -(-self._rows // ((1 if plan.in_order else max(spans, 1)) * ROWS)) * ROWS
        self._sums = np.zeros((-(-self._rows // span), plan.sum_count))
        lists = plan.opening.ctypes.data, len(plan.opening), plan.body.ctypes.data, len(plan.body)
        task = Task(
            0, *lists, *kernel.addresses, self._sums.ctypes.data, 8 * plan.sum_count, span, self._rows
        )
        self._task = np.array(task, dtype=np.int64)
        threads = len(self._sums) // _SPANS_FOR_A_THREAD
        threads = min(threads, count_threads()) if threads > 1 else 1
        self._blocks = [aligned_zeros(1, plan.size // 8) for _ in range(threads)]
        self._threads = np.array([(address_of(self._task), address_of(block), 0) for block in self._blocks])
        self._shares = address_of(self._threads), self._threads.strides[0], threads
        source, mine, theirs, halves = plan.wanted
        inputs, factors = np.append(kernel.inputs, -1), np.append(kernel.factors, 1.0)
        # The gradient, and then half the Hessian.
        self._map = (
            source,
            inputs[mine] + self._count * (1 + inputs[theirs]),
            factors[mine] * factors[theirs] * halves,
        )

    def run(self) -> tuple[Array, Array] | None:
        self._sums.fill(0.0)
        self._task[0] = 0
        in_threads(self._run, *self._shares)
        if any(self._threads[:, -1].tolist()):
            return None
        (source, target, factor), count = self._map, self._count
        total = self._sums[0] if len(self._sums) == 1 else self._sums.sum(axis=0)
        found = np.bincount(target, total.take(source) * factor, count * (count + 1)).astype(
            float, copy=False
        )
        half = found[count:].reshape(count, count)
        return found[:count], half + half.T
