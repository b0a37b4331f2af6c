"""Values with first and second partials in a few indices, and the chain rule on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..lengths import Array
from . import terms as storage
from .terms import ONE, Shape, Term, dense, transposed, used_columns
from .trace import Trace

if TYPE_CHECKING:
    from .sweep import Sweep

Pull = Callable[[Array, "Sweep"], None]

# Second partials grow as the square of the number of indices; past these, indices are merged.
_MOST_INDICES = 3
_MOST_SCALAR_INDICES = 8


class Node:
    """Makes an index nonlinear: `pull(weight, sweep)` adds the Hessian of sum(weight * index)."""

    __slots__ = ("pull", "serial")

    def __init__(self, serial: int, pull: Pull) -> None:
        self.serial, self.pull = serial, pull


class Index:
    """An array of functions of the variables, whose Jacobian is the sum of `terms`."""

    __slots__ = ("_dense", "node", "serial", "shape", "small", "terms", "trace")

    def __init__(self, trace: Trace, shape: Shape, terms: Sequence[Term], pull: Pull | None = None) -> None:
        self.trace, self.shape, self.terms, self.serial = trace, shape, terms, trace.serial()
        self.node = None if pull is None else Node(self.serial, pull)
        self.small = math.prod(shape) * trace.count <= storage.SMALL
        self._dense: Array | None = None

    @classmethod
    def from_dense(cls, trace: Trace, jacobian: Array, columns: Array, pull: Pull | None) -> Index:
        index = cls(trace, jacobian.shape[:-1], [Term(1.0, jacobian, columns)] if columns.size else [], pull)
        index._dense = jacobian if columns.size == trace.count else None
        return index

    @property
    def lookup(self) -> bool:
        """Whether each element is a multiple of one variable."""
        return len(self.terms) == 1 and self.terms[0].design is ONE

    @property
    def is_full(self) -> bool:
        """Whether its dense Jacobian is at hand."""
        return self._dense is not None

    def full(self) -> Array:
        """The Jacobian in all variables."""
        if self._dense is None:
            self._dense = dense(self.trace, self.terms, self.shape)
        return self._dense

    def jacobian(self) -> tuple[Array, Array]:
        """A dense Jacobian, and the variables that its last axis stands for."""
        if self.small or self._dense is not None:
            return self.full(), np.arange(self.trace.count)
        columns = used_columns(self.trace, self.terms)
        return dense(self.trace, self.terms, self.shape, columns), columns

    def transposed(self, weight: Array) -> Array:
        """The gradient of sum(weight * index), for a weight of the index's shape."""
        if self.small:
            rows = self.full().reshape(-1, self.trace.count)
            if self.trace.careful:
                rows = np.where(weight.reshape(-1, 1) == 0, 0.0, rows)
            return weight.ravel() @ rows
        return sum((transposed(self.trace, term, weight) for term in self.terms), np.zeros(self.trace.count))


First = dict[Index, Any]
Second = dict[tuple[Index, Index], Any]


class Jet:
    """An immutable value with its partials, which broadcast against it.

    Each unordered pair of indices appears once in `second`, the older index first.
    """

    __slots__ = ("_index", "first", "second", "trace", "value")

    def __init__(self, trace: Trace, value: Any, first: First, second: Second) -> None:
        self.trace, self.value, self.first, self.second = trace, value, first, second
        self._index: Index | None = None

    @classmethod
    def of(cls, value: Any, index: Index) -> Jet:
        jet = cls(index.trace, value, {index: 1.0}, {})
        jet._index = index
        return jet

    @classmethod
    def variables(cls, trace: Trace, x: Array) -> Jet:
        return cls.of(x.copy(), Index(trace, x.shape, [Term(1.0, ONE, np.arange(x.size)[:, None])]))

    def index(self) -> Index:
        """This jet as a single index of its own shape."""
        if self._index is None:
            self._index = self._collapse()
        return self._index

    def merged(self) -> Jet:
        return self if len(self.first) < 2 else Jet.of(self.value, self.index())

    def _collapse(self) -> Index:
        trace, first, second, shape = self.trace, self.first, self.second, self.value.shape
        found: dict[Hashable, Term] = {}
        for index, partial in first.items():
            if (
                type(partial) is float
                and partial == 1.0
                and len(first) == 1
                and not second
                and index.shape == shape
            ):
                return index
            for term in index.terms:
                key, scale = term.key, trace.times(partial, term.scale)
                found[key] = Term(
                    scale + found[key].scale if key in found else scale, term.design, term.positions
                )
        curved = bool(second) or any(index.node for index in first)
        pull: Pull | None = (lambda weight, sweep: sweep.push(first, second, weight)) if curved else None
        index = Index(trace, shape, list(found.values()), pull)
        bulky = (
            min(len(shape), len(found)) > 1
            and sum(t.bulk for t in index.terms) > self.value.size * trace.count
        )
        if bulky or len(found) > (4 if index.small else 2 * trace.count):
            return Index.from_dense(trace, *index.jacobian(), pull)
        return index


def thinned(*jets: Jet) -> tuple[Jet, ...]:
    """The operands of a nonlinear operation, merged if they have too many indices between them."""
    count = len(jets[0].first) if len(jets) == 1 else len(jets[0].first.keys() | jets[1].first.keys())
    if count <= _MOST_INDICES or (count <= _MOST_SCALAR_INDICES and not any(jet.value.ndim for jet in jets)):
        return jets
    return tuple(jet.merged() for jet in jets)


def scaled(value: Any, jet: Jet, slope: Any) -> Jet:
    """The jet of an elementwise function that is linear in its one operand."""
    trace = jet.trace
    if type(slope) is float and slope == 1.0:
        return Jet(trace, value, jet.first, jet.second)
    times = trace.times
    first = {index: times(slope, partial) for index, partial in jet.first.items()}
    return Jet(trace, value, first, {pair: times(slope, partial) for pair, partial in jet.second.items()})


def combined(value: Any, a: Jet, slope_a: Any, b: Jet, slope_b: Any) -> Jet:
    """The jet of an elementwise function that is linear in two operands."""
    trace = a.trace
    sums: list[dict[Any, Any]] = []
    for left, right in ((a.first, b.first), (a.second, b.second)):
        total = {key: trace.times(slope_a, partial) for key, partial in left.items()}
        for key, partial in right.items():
            term = trace.times(slope_b, partial)
            total[key] = total[key] + term if key in total else term
        sums.append(total)
    return Jet(trace, value, *sums)


def bent(jet: Jet, bend: Any, a: First, b: First | None = None) -> Jet:
    """Add the rest of the chain rule: bend * da da', or bend * (da db' + db da') for two operands."""
    times, second = jet.trace.times, dict(jet.second)
    for i, left in a.items():
        part = times(bend, left)
        for j, right in (a if b is None else b).items():
            if b is None and i.serial > j.serial:
                continue
            term = times(part, 2.0 * right if i is j and b is not None else right)
            pair = (i, j) if i.serial <= j.serial else (j, i)
            second[pair] = second[pair] + term if pair in second else term
    return Jet(jet.trace, jet.value, jet.first, second)


def select(value: Any, condition: Any, yes: Jet | None, no: Jet | None) -> Jet:
    """The jet of where(condition, yes, no). The discarded branch leaves no trace, even if NaN."""
    jets = [jet for jet in (yes, no) if jet is not None]
    trace = jets[0].trace
    if sum(len(jet.first) for jet in jets) > 2 * _MOST_INDICES:
        yes, no = yes and yes.merged(), no and no.merged()

    def pick(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
        return {key: _pick(masks, condition, a.get(key), b.get(key)) for key in {**a, **b}}

    # On a long, mixed condition np.where is several times slower than arithmetic. That lets NaN
    # through from the discarded branch, but then the trace is run again, carefully.
    masks = None if trace.careful or condition.size < 2000 else (mask := condition.astype(float), 1.0 - mask)
    first = pick(yes.first if yes else {}, no.first if no else {})
    return Jet(trace, value, first, pick(yes.second if yes else {}, no.second if no else {}))


def _pick(masks: tuple[Array, Array] | None, condition: Any, yes: Any, no: Any) -> Any:
    if masks is None:
        return np.where(condition, 0.0 if yes is None else yes, 0.0 if no is None else no)
    if yes is None or no is None:
        return masks[0] * yes if no is None else masks[1] * no
    return masks[0] * yes + masks[1] * no
