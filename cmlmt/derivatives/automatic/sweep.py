"""From a jet to the gradient, Hessian and outer product of a weighted sum of its elements."""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Sequence

import numpy as np

from ..lengths import Array
from .jet import First, Index, Jet, Node, Second
from .terms import Term, add_gram, dense, pieces, reduce_to, used_columns
from .trace import Trace

_FEW_VARIABLES = 12  # with no more, one dense product costs less than several sparse ones


class Sweep:
    """Builds a Hessian, passing weights back through the nonlinear indices from newest to oldest."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self._half = np.zeros((trace.count, trace.count))  # the Hessian is this plus its transpose
        self._queue: list[tuple[int, Node]] = []
        self._weights: dict[int, Array] = {}
        self._pending: dict[Hashable, tuple[Array, Term, Term]] = {}
        self._stacked: dict[Index, Sequence[Term]] = {}

    def push(self, first: First, second: Second, weight: Array) -> None:
        """Add the Hessian of sum(weight * jet), for a jet with these partials."""
        times = self.trace.times
        for (a, b), partial in second.items():
            self._add_pair(a, b, np.asarray(times(weight, partial)))
        for index, partial in first.items():
            if index.node is not None:
                self.send(index.node, reduce_to(np.asarray(times(weight, partial)), index.shape))

    def send(self, node: Node | None, weight: Array) -> None:
        """Add the Hessian of sum(weight * index), for the index that has this node."""
        if node is None:
            return
        if node.serial in self._weights:
            weight = weight + self._weights[node.serial]
        else:
            heapq.heappush(self._queue, (-node.serial, node))
        self._weights[node.serial] = weight

    def add_cross(self, block: Array, rows: Array, columns: Array) -> None:
        """Add `block` and its transpose, at distinct `rows` and distinct `columns`."""
        if block.shape == self._half.shape:
            self._half += block
        else:
            self._half[rows[:, None], columns] += block

    def finish(self) -> Array:
        while self._queue:
            node = heapq.heappop(self._queue)[1]
            node.pull(np.asarray(self._weights.pop(node.serial)), self)
        self._flush()
        return self._half + self._half.T

    def _add_pair(self, a: Index, b: Index, weight: Array) -> None:
        """weight * (da db' + db da'), or weight * da da' if they are one index."""
        trace, count = self.trace, self.trace.count
        if a.small and b.small and (a.shape == b.shape or not a.shape or not b.shape):
            a, b = (a, b) if b.shape else (b, a)
            weight = reduce_to(weight, b.shape).ravel()
            left, right = a.full().reshape(-1, count).T, b.full().reshape(-1, count)
            if trace.careful:
                left, right = trace.finite(left), np.where(weight[:, None] == 0, 0.0, right)
            block = (left * weight) @ right if a.shape else left * (weight @ right)
            self._half += block / 2 if a is b else block
            return
        for i, s in enumerate(self._terms(a)):
            scaled = trace.times(weight, s.scale)
            for j, t in enumerate(self._terms(b)):
                if a is not b or i <= j:
                    part = trace.times(scaled, t.scale)
                    for piece in pieces(np.asarray(part / 2 if a is b and i == j else part), s, t):
                        self._defer(*piece)

    def _defer(self, weight: Array, a: Term, b: Term) -> None:
        """Gather the weights of one pair of designs, so that their product is formed once."""
        key = (frozenset((a.key, b.key)), weight.shape)
        self._pending[key] = (weight + self._pending[key][0] if key in self._pending else weight), a, b
        # Each pending product holds a weight for every row. Together they may match the design.
        if len(self._pending) > max(16, a.width, b.width):
            self._flush()

    def _flush(self) -> None:
        while self._pending:
            add_gram(self.trace, self._half, *self._pending.popitem()[1])

    def _terms(self, index: Index) -> Sequence[Term]:
        """The index's terms, with many narrow ones (b1 * x1 + b2 * x2 + ...) stacked into one design."""
        if index not in self._stacked:
            narrow = [term for term in index.terms if term.positions.size == 1]
            terms = index.terms
            if self.trace.count <= _FEW_VARIABLES and sum(t.positions.size > t.width for t in terms) > 1:
                terms = [Term(1.0, *index.jacobian())]
            elif len(narrow) > 2:
                columns = used_columns(self.trace, narrow)
                stack = Term(1.0, dense(self.trace, narrow, index.shape, columns), columns)
                terms = [stack, *(term for term in terms if term.positions.size > 1)]
            self._stacked[index] = terms
        return self._stacked[index]


class Swept:
    """A jet as a `back_end.Expansion`."""

    def __init__(self, jet: Jet) -> None:
        self.jet, self.value, self.singular = jet, jet.value, jet.trace.singular

    def gradient(self, weights: Array) -> Array:
        trace = self.jet.trace
        total = np.zeros(trace.count)
        for index, partial in self.jet.first.items():
            total += index.transposed(reduce_to(np.asarray(trace.times(weights, partial)), index.shape))
        return total

    def hessian(self, weights: Array) -> Array:
        sweep = Sweep(self.jet.trace)
        sweep.push(self.jet.first, self.jet.second, weights)
        return sweep.finish()

    def outer_product(self, weights: Array) -> Array:
        sweep, index = Sweep(self.jet.trace), self.jet.index()
        sweep.push({}, {(index, index): 1.0}, weights)
        return sweep.finish()

    def jacobian(self) -> Array:
        return self.jet.index().full()
