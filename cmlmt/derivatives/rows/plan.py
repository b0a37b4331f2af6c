"""The instructions of a pass over the rows. They depend on the shape of the model, and not on its data."""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from ..lengths import Array
from ..native.partials import times
from .blocks import COLUMN, LANES, TILE, WORDS, instructions
from .chain import NONE, Slopes, slopes_of, through_recursion
from .columns import RESERVE, STATE, Column, Listing

VALUES, HESSIAN, OUTER = range(
    3
)  # what a pass is for; the last has the scores' products in place of the Hessian
WEIGHTS = 0  # the first source. The array that takes the values follows the last
_UNIFORM = 256  # bytes, for a value that is the same in every row: one group of rows


class Index(NamedTuple):
    """Its columns begin at `column` in the block; it has none if it is the same in every row."""

    column: int | None
    width: int
    coefficient: int  # the place of its first one among the numbers
    streamed: int = WEIGHTS  # a source of its columns whose rows lie together

    @property
    def wide(self) -> bool:
        return self.column is not None and self.width > 1


class Design(NamedTuple):
    """`sources` are the widths of the arrays that are packed side by side into a block: the weights, the
    nodes' columns, and the indices'. The numbers are the indices' coefficients, and then the constants."""

    nodes: tuple[tuple[Any, ...], ...]
    active: tuple[bool, ...]
    output: int
    checks: tuple[int, ...]
    indices: tuple[Index, ...]
    sources: tuple[int, ...]
    constants: int  # the place of the first among the numbers


class Sum(NamedTuple):
    """Where a derivative's sums lie: in index `i`, or in the pair (i, j), where `i` is wide if either is.

    With no wide index they are a vector's lanes, to be added up. With one they are a row, and else a table.
    """

    i: int
    j: int | None
    start: int
    shape: tuple[int, ...]


class Plan:
    """`opening` works out what is the same in every row, and `body` is for each block. A block takes `size`
    bytes."""

    def __init__(self, design: Design, purpose: int) -> None:
        self.in_order = any(node[0] == "recursion" for node in design.nodes)
        self.design, self.sums, self.sum_count = design, list[Sum](), 0
        self._listing = listing = Listing()
        self._scratch = COLUMN * (sum(design.sources) + TILE[0])  # a tile may read past the last column
        self.size = self._scratch + COLUMN * TILE[0]
        places = itertools.accumulate(design.sources, initial=0)
        for k, (width, place) in enumerate(zip(design.sources, places, strict=False)):
            if k != WEIGHTS or purpose != VALUES:
                listing.lines.append(("pack", None, (COLUMN * place, k, width, k == WEIGHTS)))
        self._packed = functools.cache(lambda column: Column(listing, False, COLUMN * column))
        values = self._values()
        exact = len(listing.lines)
        if purpose != VALUES:
            self._add_up(self._slopes(values), purpose)
        self._assemble(listing.shortened(exact))
        del self._listing, self._packed

    def _values(self) -> list[Any]:
        design, listing, values = self.design, self._listing, list[Any]()
        for name, *operands in design.nodes:
            if name == "number":
                values.append(operands[0])
            elif name == "constant":
                values.append(listing.made("argument", design.constants + operands[0], uniform=True))
            elif name == "column":
                values.append(self._packed(1 + operands[0]))
            elif name == "index":
                values.append(self._index(design.indices[operands[0]]))
            else:
                values.append(listing.apply(name, *(values[k] for k in operands)))
        listing.lines += [("check", None, (values[k],)) for k in design.checks]
        listing.lines.append(("emit", None, (listing.column(values[design.output]), len(design.sources))))
        return values

    def _index(self, index: Index) -> Any:
        if index.column is not None:
            return self._listing.made("combine", COLUMN * index.column, index.width, index.coefficient)
        terms = [
            self._listing.made("argument", index.coefficient + k, uniform=True) for k in range(index.width)
        ]
        return sum(terms[1:], terms[0])

    def _slopes(self, values: list[Any]) -> Slopes:
        slopes: list[Slopes] = []
        for (name, *operands), y, active in zip(self.design.nodes, values, self.design.active, strict=True):
            if name == "recursion" and active:
                slopes.append(
                    through_recursion(y, [values[k] for k in operands[1:]], [slopes[k] for k in operands])
                )
            elif name == "index" or not active:
                slopes.append(Slopes({operands[0]: 1.0}, {}) if active else NONE)
            else:
                slopes.append(
                    slopes_of(name, [values[k] for k in operands], y, [slopes[k] for k in operands])
                )
        return slopes[self.design.output]

    def _add_up(self, slopes: Slopes, purpose: int) -> None:
        for i, slope in slopes.first.items() if purpose == HESSIAN else ():
            self._add_sum([i], [slope])
        for (i, j), bend in slopes.second.items() if purpose == HESSIAN else ():
            self._add_sum([i, j], [bend])
        for i, j in itertools.combinations_with_replacement(slopes.first, 2) if purpose == OUTER else ():
            self._add_sum([i, j], [slopes.first[i], slopes.first[j]])

    def _add_sum(self, members: list[int], factors: list[Any]) -> None:
        listing, indices = self._listing, self.design.indices
        members.sort(key=lambda k: not indices[k].wide)
        wide = [indices[k] for k in members if indices[k].wide]
        factors += [
            self._packed(indices[k].column) for k in members if not indices[k].wide and indices[k].column
        ]
        last = functools.reduce(times, factors[1:], 1.0)
        weighted = listing.apply("weighted", factors[0], last, self._packed(WEIGHTS))
        shape = tuple(-(-index.width // side) * side for index, side in zip(wide, TILE, strict=False))[::-1]
        operands = [number for index in wide for number in (COLUMN * (index.column or 0), index.width)]
        operands += [self._scratch, wide[0].streamed] if len(wide) > 1 else []
        listing.lines.append(
            (("total", "dots", "gram")[len(wide)], None, (weighted, self.sum_count, *operands))
        )
        self.sums.append(
            Sum(members[0], members[1] if len(members) > 1 else None, self.sum_count, shape or (LANES,))
        )
        self.sum_count += int(np.prod(self.sums[-1].shape))

    def _assemble(self, lines: list[Any]) -> None:
        """Give each column a place, which is used again once nothing more reads it."""
        self.library = instructions()
        addresses = self.library.addresses({"run", *(name for name, _, _ in lines)} - {RESERVE})
        last = {id(x): k for k, (_, _, operands) in enumerate(lines) for x in operands}
        opening, body, free = list[list[int]](), list[list[int]](), list[int]()
        for k, (name, result, operands) in enumerate(lines):
            words: list[Any] = []
            for x in operands:
                if type(x) is not Column:
                    words.append(self._new_place(uniform=True) if x is STATE else x)
                    continue
                words += (x.offset, 0 if x.uniform else -1)
                if last[id(x)] == k and not x.uniform and x.offset > self._scratch and x.offset not in free:
                    free.append(x.offset)
            if result is not None:
                result.offset = free.pop() if free and not result.uniform else self._new_place(result.uniform)
                words.insert(0, result.offset)
            if name != RESERVE:
                once = (
                    result.uniform
                    if result is not None
                    else name.startswith("rule_") and operands[-1].uniform
                )
                (opening if once else body).append([addresses[name], *words] + [0] * (WORDS - 1 - len(words)))
        self.opening, self.body = (
            np.array(part, dtype=np.int64).reshape(-1, WORDS) for part in (opening, body)
        )

    @functools.cached_property
    def wanted(self) -> tuple[Array, ...]:
        """Each sum that counts, the two coefficients that it is a derivative in (or one, and -1), and its
        share."""
        parts = (np.reshape(self._wanted_of(entry), (4, -1)) for entry in self.sums)
        table = np.concatenate([np.zeros((4, 0), dtype=int), *parts], axis=1)
        return *table[:3], 1 / table[3]

    def _wanted_of(self, entry: Sum) -> Any:
        left, right = self.design.indices[entry.i], None if entry.j is None else self.design.indices[entry.j]
        a, b = np.arange(left.width)[:, None], np.arange(right.width if right else 1)[:, None, None]
        if right and right.wide:
            same = left.column == right.column
            source = np.minimum(a, b) * entry.shape[1] + np.maximum(a, b) if same else b * entry.shape[1] + a
        else:
            source = a if left.wide else np.arange(LANES)
        theirs = right.coefficient + b if right else -1
        return np.broadcast_arrays(
            entry.start + source, left.coefficient + a, theirs, 1 + (entry.i == entry.j)
        )

    def _new_place(self, uniform: bool) -> int:
        place = self.size
        self.size += _UNIFORM if uniform else COLUMN
        return place


@functools.lru_cache(maxsize=128)
def plan_for(design: Design, purpose: int) -> Plan:
    return Plan(design, purpose)
