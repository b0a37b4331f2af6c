"""The operations on one row. Sums of data times shared values are kept whole, since each makes a single
index."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import rules
from ..lengths import Array

SHORT = 64  # elements in a row, up to which each gets operations of its own
# These stand in the plan, which they can simplify. Others are arguments, so that one plan serves them all.
_WRITTEN_OUT = frozenset(k / 2 for k in range(-8, 9))
_PAIRS_IN_A_NODE = 12  # so many take as long to plan as a node does
_MOST_INDICES = 24  # with more, the products of their data cost more than one Jacobian in all variables
_FAR = 1e4  # times its spread; nearer data loses at most four digits to another order
_LEAVES = ("number", "constant", "column", "index")


class NotByRows(Exception):
    """The rows are not independent, or each takes too many operations."""


class Term(NamedTuple):
    """factor * data @ (the elements with these ids), where None is a column of ones."""

    data: Array | None
    ids: tuple[int, ...]
    factor: float

    @property
    def key(self) -> tuple[Any, ...]:
        return None if self.data is None else key_of(self.data), self.ids, self.factor


class Linear(NamedTuple):
    """The sum of the terms, and of a node that has no derivatives."""

    terms: tuple[Term, ...]
    offset: int | None = None


Item = int | Linear  # a node by its number, or a sum that may yet grow


def key_of(data: Array) -> tuple[Any, ...]:
    """Equal for views of the same memory."""
    return data.__array_interface__["data"][0], data.shape, data.strides


def _merged(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    """One term for each run of shared elements. A loop that feeds a sum back into itself would double
    them."""
    found: dict[tuple[int, ...], Term] = {}
    for term in terms:
        if (old := found.get(term.ids)) is None:
            found[term.ids] = term
        elif old.key[0] == term.key[0]:
            found[term.ids] = old._replace(factor=old.factor + term.factor)
        else:
            first, second = (part.factor * (1.0 if part.data is None else part.data) for part in (old, term))
            found[term.ids] = Term(np.add(first, second), term.ids, 1.0)
    return tuple(found.values())


class Nodes:
    """A node is ("number", value), ("constant", k), ("column", k), ("index", k), or a rule's name, "where" or
    "recursion", and the numbers of its operands. One that is `uniform` is the same in every row, and one that
    is `active` has derivatives."""

    def __init__(self, most: int, in_order: bool) -> None:
        """If the rows are taken `in_order`, for a recursion, no index may differ from row to row."""
        self.in_order = in_order
        self.nodes: list[tuple[Any, ...]] = []
        self.uniform: list[bool] = []
        self.active: list[bool] = []
        self.constants: list[float] = []
        self.columns: list[Array] = []
        self.indices: list[tuple[Term, ...]] = []
        self.ids: dict[int, int] = {}  # of uniform nodes: the element of the program that each is
        self._numbers: dict[int, float] = {}
        self._known: dict[Any, int] = {}
        self._reach: list[int] = []  # for each node, a bit for each index that it depends on
        self._room: float = most

    def _add(self, key: Any, node: tuple[Any, ...], uniform: bool, active: bool) -> int:
        reach = 1 << node[1] if node[0] == "index" else 0
        for k in node[1:] if active and node[0] != "index" else ():
            reach |= self._reach[k]
        # Each pair of indices that a node depends on may need a few instructions.
        self._room -= 1 + reach.bit_count() ** 2 / _PAIRS_IN_A_NODE
        if self._room < 0 or reach.bit_count() > _MOST_INDICES:
            raise NotByRows
        self._reach.append(reach)
        self._known[key] = len(self.nodes)
        self.nodes.append(node)
        self.uniform.append(uniform)
        self.active.append(active)
        return self._known[key]

    def _leaf(self, kind: str, key: Any, table: list[Any], entry: Any, uniform: bool) -> int:
        if (kind, key) not in self._known:
            table.append(entry)
            self._add((kind, key), (kind, len(table) - 1), uniform, kind == "index")
        return self._known[kind, key]

    def number(self, value: float) -> int:
        key = value.hex()
        if value not in _WRITTEN_OUT or key.startswith("-0x0"):
            node = self._leaf("constant", key, self.constants, value, True)
        elif (node := self._known.get(key, -1)) < 0:
            node = self._add(key, ("number", value), True, False)
        self._numbers[node] = value
        return node

    def data(self, values: Any) -> int:
        """One number, or one for each row."""
        if np.ndim(values) and values.strides[0]:
            return self._leaf("column", key_of(values), self.columns, values, False)
        return self.number(float(np.ravel(values[:1] if np.ndim(values) else values)[0]))

    def node(self, item: Item) -> int:
        if not isinstance(item, Linear):
            return item
        # Multiples of one sum share an index.
        factor = next((term.factor for term in item.terms if term.factor), 1.0)
        terms = tuple(term._replace(factor=term.factor / factor) for term in item.terms)
        uniform = all(term.data is None for term in terms)
        node = self._leaf("index", tuple(term.key for term in terms), self.indices, terms, uniform)
        node = node if factor == 1 else self._operation("multiply", node, self.number(factor))
        return node if item.offset is None else self._operation("add", node, item.offset)

    def needed_for(self, results: list[int]) -> tuple[tuple[tuple[Any, ...], ...], dict[int, int]]:
        """Only the nodes that these are made from, and the new number of each."""
        needed = set(results)
        for k, (name, *operands) in reversed(list(enumerate(self.nodes))):
            if k in needed and name not in _LEAVES:
                needed.update(operands)
        numbers = {old: new for new, old in enumerate(sorted(needed))}
        kept = (self.nodes[k] for k in numbers)
        return tuple(
            node if node[0] in _LEAVES else (node[0], *map(numbers.get, node[1:])) for node in kept
        ), numbers

    def _operation(self, name: str, *operands: int) -> int:
        node = (name, *operands)
        if node in self._known:
            return self._known[node]
        passing = operands[1:] if name == "where" else operands[:1] if name == "graft" else operands
        active = name not in rules.CONSTANT and any(self.active[k] for k in passing)
        return self._add(node, node, name != "recursion" and all(self.uniform[k] for k in operands), active)

    def apply(self, name: str, *items: Item) -> Item:
        found = self._as_linear(name, *items) if name in ("add", "subtract", "negative", "multiply") else None
        return self._operation(name, *map(self.node, items)) if found is None else found

    def _as_linear(self, name: str, a: Item, b: Any = None) -> Item | None:
        if name == "negative":
            return self._scaled(a, -1.0) if isinstance(a, Linear) else None
        if name == "multiply":
            return self._product(a, b) or self._product(b, a)
        parts = [self._summand(item) for item in (a, b)]
        if parts[0] is None or parts[1] is None or not (parts[0].terms or parts[1].terms):
            return None
        first, second = parts[0], self._scaled(parts[1], -1.0) if name == "subtract" else parts[1]
        offsets = [part.offset for part in (first, second) if part.offset is not None]
        offset = self._operation("add", *offsets) if len(offsets) > 1 else next(iter(offsets), None)
        return Linear(_merged(first.terms + second.terms), offset)

    def _summand(self, item: Item) -> Linear | None:
        if isinstance(item, Linear):
            return item
        return None if self.active[item] or self._is_far(item) else Linear((), item)

    def _is_far(self, node: int) -> bool:
        """Whether it is data far from zero, such as a time, which keeps its digits only in the user's order
        of sums."""
        if self.nodes[node][0] != "column":
            return abs(self._numbers.get(node, 0.0)) > _FAR
        first = self.columns[self.nodes[node][1]][:SHORT].tolist()
        return abs(first[0]) > _FAR * ((max(first) - min(first)) or 1.0)

    def _scaled(self, item: Linear, factor: float) -> Linear:
        offset = (
            None if item.offset is None else self._operation("multiply", item.offset, self.number(factor))
        )
        return Linear(tuple(term._replace(factor=term.factor * factor) for term in item.terms), offset)

    def _product(self, a: Item, b: Item) -> Linear | None:
        """If `b` is data, and `a` a sum or a shared value."""
        if isinstance(b, Linear):
            return None
        if isinstance(a, Linear) and 0 < abs(self._numbers.get(b, 0.0)) < np.inf:
            return self._scaled(a, self._numbers[b])
        if self.nodes[b][0] != "column" or self.in_order:
            return None
        column = self.columns[self.nodes[b][1]][:, None]
        if not isinstance(a, Linear):
            return Linear((Term(column, (self.ids[a],), 1.0),)) if a in self.ids and self.active[a] else None
        alone = len(a.terms) == 1 and a.terms[0].data is None and a.offset is None
        return Linear((a.terms[0]._replace(data=column),)) if alone else None
