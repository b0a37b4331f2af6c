"""The machine code of one pass over a run of rows. It depends on the shape of the model, not on its data."""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

from ..native.machine import Compiled, register_lanes
from ..native.partials import times
from ..native.values import ADDRESS, REAL, TRUTH, WHOLE, Code, Value, where
from .blocks import COLUMN, GROUP, ROWS, TILE, blocks
from .chain import NONE, Slopes, slopes_of, value_of

VALUES, HESSIAN, OUTER = range(
    3
)  # what a pass is for; the last has the scores' products in place of the Hessian
_LINE = 64  # bytes in a line of the cache


class Index(NamedTuple):
    """Its columns begin at `column` in the block; it has none if it is the same in every row."""

    column: int | None
    width: int
    coefficient: int  # the place of its first one among the numbers


class Design(NamedTuple):
    """`sources` are the widths of the arrays that are packed side by side into a block. The first is the
    weights, and the columns of the nodes follow. The numbers are the indices' coefficients, and then the
    constants."""

    nodes: tuple[tuple[Any, ...], ...]
    uniform: tuple[bool, ...]
    active: tuple[bool, ...]
    output: int
    checks: tuple[int, ...]
    indices: tuple[Index, ...]
    sources: tuple[int, ...]
    streamed: tuple[int, ...]  # the sources whose rows are worth fetching ahead
    constants: int  # the place of the first among the numbers


class Sum(NamedTuple):
    """Where a derivative's sums lie: in index `i`, or in the pair (i, j), where `i` is the wider.

    With no wide index they are a vector's lanes, to be added up. With one they are a row, and else a table.
    """

    i: int
    j: int | None
    start: int
    shape: tuple[int, ...]


def _padded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Pass:
    """`run(sources, numbers, block, values, sums, first row, last row plus one, purpose)` adds to the sums,
    and returns whether a check failed. Each source is three whole numbers: its address, and its two
    strides."""

    def __init__(self, design: Design) -> None:
        self.design, self._code, self._blocks = design, Code(), blocks()
        self.lanes = register_lanes()
        self.sums: list[Sum] = []
        self.sum_count, self.column_count = 0, sum(design.sources) + TILE[0]
        self._targets = {
            k: self._column()
            for k, index in enumerate(design.indices)
            if index.width > 1 and index.column is not None
        }
        self._scratch = self._column(TILE[0])
        with self._code.function("run", "pppppiii") as arguments:
            self._sources, self._numbers, self._block, self._values, self._sums, *others = arguments
            self._write(*others)
        self.run = Compiled(self._code.text).function("run", "pppppiii")
        del self._code

    def _column(self, count: int = 1) -> int:
        self.column_count += count
        return self.column_count - count

    def _at(self, column: int) -> Value:
        return self._block + COLUMN * column

    def _source(self, k: int) -> tuple[Value, Value, Value]:
        entry = self._sources + 24 * k
        return entry.load(ADDRESS), (entry + 8).load(WHOLE), (entry + 16).load(WHOLE)

    def _write(self, first: Value, stop: Value, purpose: Value) -> None:
        code, design = self._code, self.design
        self._purpose, self._shared = purpose, dict[int, Any]()
        self._shared_slopes: dict[int, Slopes] = {}
        uniform = [k for k, same in enumerate(design.uniform) if same]
        self._evaluate(uniform, self._shared, None)
        self._differentiate(uniform, self._shared, self._shared_slopes)

        def block(start: Value, failed: Value) -> list[Value]:
            rows = where(stop - start < ROWS, stop - start, ROWS)
            size = (rows + (GROUP - 1)) & -GROUP
            self._gather(start, rows, size)
            self._products: list[tuple[Sum, int, bool]] = []
            found = code.loop(0, size, self.lanes, functools.partial(self._vector, start), failed)
            code.when(purpose != VALUES, lambda: self._accumulate(size))
            return found

        code.finish(code.loop(first, stop, ROWS, block, code.value(False, TRUTH, self.lanes))[0].any())

    def _gather(self, start: Value, rows: Value, size: Value) -> None:
        code, design = self._code, self.design
        columns = itertools.accumulate(design.sources, initial=0)
        for k, (width, column) in enumerate(zip(design.sources, columns, strict=False)):
            address, down, across = self._source(k)
            code.call(
                self._blocks.pack,
                WHOLE,
                address + start * down,
                down,
                across,
                width,
                rows,
                size,
                self._at(column),
            )
        code.loop(rows, size, 1, lambda r: (self._block + 8 * r).store(0.0))  # the padding has no weight
        for k, target in self._targets.items():
            first, width, coefficient = design.indices[k]
            arguments = self._at(first or 0), width, self._numbers + 8 * coefficient, size, self._at(target)
            code.call(self._blocks.combine, WHOLE, *arguments)
        self._ahead = []
        for k in design.streamed:
            address, down, _ = self._source(k)
            self._ahead.append((address + (start + ROWS) * down, down, design.sources[k]))

    def _load(self, column: int, row: Value) -> Value:
        return (self._block + 8 * row + COLUMN * column).load(REAL, self.lanes)

    def _evaluate(self, numbers: list[int], values: dict[int, Any], row: Any) -> None:
        design = self.design
        for number in numbers:
            name, *operands = design.nodes[number]
            if name == "number":
                value = operands[0]
            elif name == "constant":
                value = (self._numbers + 8 * (design.constants + operands[0])).load()
            elif name == "column":
                value = self._load(1 + operands[0], row)
            elif name == "index":
                value = self._index(operands[0], row)
            else:
                value = value_of(name, [values[k] for k in operands], self._code)
            values[number] = value

    def _index(self, k: int, row: Any) -> Value:
        if k in self._targets:
            return self._load(self._targets[k], row)
        column, width, first = self.design.indices[k]
        coefficients = [(self._numbers + 8 * (first + c)).load() for c in range(width)]
        total = sum(coefficients[1:], coefficients[0])
        return total if column is None else total * self._load(column, row)

    def _differentiate(self, numbers: list[int], values: dict[int, Any], slopes: dict[int, Slopes]) -> None:
        for number in numbers:
            name, *operands = self.design.nodes[number]
            if name == "index":
                slopes[number] = Slopes({operands[0]: 1.0}, {})
            elif self.design.active[number]:
                inner = [slopes.get(k, NONE) for k in operands]
                slopes[number] = slopes_of(name, [values[k] for k in operands], values[number], inner)

    def _vector(self, start: Value, row: Value, failed: Value) -> list[Value]:
        code, design, values = self._code, self.design, dict(self._shared)
        for address, down, width in self._ahead:  # the wait for the next block overlaps this arithmetic
            for line in range(0, 8 * width * self.lanes, _LINE):
                code.prefetch(address + row * down + line)
        varying = [k for k, same in enumerate(design.uniform) if not same]
        self._evaluate(varying, values, row)
        (self._values + 8 * (start + row)).store(values[design.output], self.lanes)
        for check in design.checks:
            failed = failed | ~values[check]

        def derivatives() -> None:
            slopes = dict(self._shared_slopes)
            self._differentiate(varying, values, slopes)
            self._keep(slopes.get(design.output, NONE), row)

        code.when(self._purpose != VALUES, derivatives)
        return [failed]

    def _keep(self, slopes: Slopes, row: Value) -> None:
        """Weight the derivatives, and add them up or leave them for the products with the data."""
        weight, indices = self._load(0, row), self.design.indices
        pairs = itertools.combinations_with_replacement(sorted(slopes.first, reverse=True), 2)
        for i, j in (*((i, None) for i in slopes.first), *pairs):
            found = slopes.first[i]
            if j is not None:
                found = where(
                    self._purpose == OUTER, times(found, slopes.first[j]), slopes.second.get((i, j), 0.0)
                )
            members = sorted((k for k in (i, j) if k is not None), key=lambda k: k not in self._targets)
            for k in members:
                if k not in self._targets and (column := indices[k].column) is not None:
                    found = found * self._load(column, row)
            found = where(weight != 0, times(found, weight), 0.0)
            widths = [indices[k].width for k in members if k in self._targets]
            shape = tuple(map(_padded, widths, TILE))[::-1] or (self.lanes,)
            entry = Sum(members[0], None if j is None else members[1], self.sum_count, shape)
            self.sums.append(entry)
            self.sum_count += shape[0] * shape[-1] if len(shape) > 1 else shape[0]
            if widths:
                self._products.append((entry, self._column(), j is None or (i, j) in slopes.second))
                (self._at(self._products[-1][1]) + 8 * row).store(found)
            else:
                target = self._sums + 8 * entry.start
                target.store(target.load(REAL, self.lanes) + found)

    def _accumulate(self, size: Value) -> None:
        for entry, column, always in self._products:
            if always:
                self._product(entry, column, size)
            else:
                self._code.when(self._purpose == OUTER, functools.partial(self._product, entry, column, size))

    def _product(self, entry: Sum, column: int, size: Value) -> None:
        call, sums, left = self._code.call, self._sums + 8 * entry.start, self.design.indices[entry.i]
        first = self._at(left.column or 0), left.width
        if entry.j is None or len(entry.shape) == 1:
            call(self._blocks.dots, WHOLE, *first, self._at(column), size, sums)
            return
        right = self.design.indices[entry.j]
        second = self._at(right.column or 0), right.width, left.column == right.column
        call(self._blocks.gram, WHOLE, *first, *second, self._at(column), size, self._at(self._scratch), sums)


@functools.lru_cache(maxsize=64)
def pass_for(design: Design) -> Pass:
    return Pass(design)
