"""The loops over a block of rows that all kernels share. A block is held by columns, so sums run along
vectors."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from ..native.machine import Compiled, register_lanes
from ..native.values import REAL, Code, Value, multiply_add, where

ROWS = 128  # of a block; with twenty columns it stays in the first cache
COLUMN = 8 * (ROWS + 8)  # bytes; a power of 2 would send every column to the same lines of the cache
GROUP = 32  # a block's rows are padded to a multiple of this
TILE = (4, 3)  # its twelve sums and their operands fill sixteen registers


class Blocks:
    """The addresses of these functions. Strides are in bytes, and `size` is a number of rows after padding.

    - `pack(source, row stride, column stride, count, rows, size, target)`: the last row fills the padding.
    - `combine(columns, count, coefficients, size, target)`.
    - `dots(columns, count, vector, size, sums)` adds to the sums, of which there are a multiple of four.
    - `gram(left, count, right, count, symmetric, weights, size, scratch, sums)` adds to sums[j, i] for column
    i of `left` and j of `right`, in whole tiles. If `symmetric`, it may leave out those with j > i.
    """

    def __init__(self) -> None:
        self._code, self._lanes = Code(), register_lanes()
        arguments = {"pack": "piiiiip", "combine": "pipip", "dots": "pipip", "gram": "pipiipipp"}
        for name, kinds in arguments.items():
            with self._code.function(name, kinds) as given:
                getattr(self, f"_{name}")(*given)
                self._code.finish()
        self._compiled = Compiled(self._code.text)
        self.pack, self.combine, self.dots, self.gram = map(self._compiled.address, arguments)

    def _zeros(self, count: int) -> list[Value]:
        return [self._code.value(0.0, REAL, self._lanes)] * count

    def _vector(self, columns: Value, column: int, row: Any) -> Value:
        return (columns + 8 * row + COLUMN * column).load(REAL, self._lanes)

    def _pack(self, source: Value, down: Value, across: Value, count: Value, *others: Value) -> None:
        code, (rows, size, target) = self._code, others
        whole = rows & -4
        squares = where((across == 8) & (down != 8), count & -4, 0)

        def four_rows(r: Value) -> None:
            def square(c: Value) -> None:
                found = [(source + r * down + k * down + 8 * c).load(REAL, 4) for k in range(4)]
                for k, column in enumerate(_transposed(found)):
                    (target + 8 * r + COLUMN * c + COLUMN * k).store(column)

            code.loop(0, squares, 4, square)

        def rest_of(c: Value) -> None:
            start, column = source + c * across, target + COLUMN * c
            adjacent = where(down == 8, whole, 0)
            code.loop(0, adjacent, 4, lambda r: (column + 8 * r).store((start + 8 * r).load(REAL, 4)))
            done = where(c < squares, whole, adjacent)
            code.loop(done, rows, 1, lambda r: (column + 8 * r).store((start + r * down).load()))
            last = (start + (rows - 1) * down).load()
            code.loop(rows, size, 1, lambda r: (column + 8 * r).store(last))

        code.loop(0, where(squares > 0, whole, 0), 4, four_rows)
        code.loop(0, count, 1, rest_of)

    def _combine(self, columns: Value, count: Value, coefficients: Value, size: Value, target: Value) -> None:
        code, lanes = self._code, self._lanes

        def group(r: Value) -> None:
            def add(c: Value, *sums: Value) -> list[Value]:
                factor, column = (coefficients + 8 * c).load(), columns + 8 * r + COLUMN * c
                return [
                    multiply_add(self._vector(column, 0, k * lanes), factor, old)
                    for k, old in enumerate(sums)
                ]

            for k, found in enumerate(code.loop(0, count, 1, add, *self._zeros(GROUP // lanes))):
                (target + 8 * r + 8 * k * lanes).store(found)

        code.loop(0, size, GROUP, group)

    def _dots(self, columns: Value, count: Value, vector: Value, size: Value, sums: Value) -> None:
        def four(c: Value) -> None:
            def add(r: Value, *old: Value) -> list[Value]:
                factor = self._vector(vector, 0, r)
                return [multiply_add(self._vector(first, k, r), factor, old[k]) for k in range(4)]

            first = columns + COLUMN * c
            _add_totals(sums + 8 * c, self._code.loop(0, size, self._lanes, add, *self._zeros(4)))

        self._code.loop(0, count, 4, four)

    def _gram(
        self, left: Value, height: Value, right: Value, width: Value, symmetric: Value, *others: Value
    ) -> None:
        code, (weights, size, scratch, sums), (tall, wide) = self._code, others, TILE
        stride = 8 * ((height + (tall - 1)) & -tall)

        def band(i: Value) -> None:
            def scale(r: Value) -> None:
                factor = self._vector(weights, 0, r)
                for k in range(tall):
                    (scratch + 8 * r + COLUMN * k).store(self._vector(first, k, r) * factor)

            def tile(j: Value) -> None:
                def add(r: Value, *old: Value) -> list[Value]:
                    others, new = [self._vector(second, b, r) for b in range(wide)], list(old)
                    for a in range(tall):
                        scaled = self._vector(scratch, a, r)
                        for b in range(wide):
                            new[b * tall + a] = multiply_add(scaled, others[b], old[b * tall + a])
                    return new

                second = right + COLUMN * j
                found = code.loop(0, size, self._lanes, add, *self._zeros(tall * wide))
                for b in range(wide):
                    _add_totals(sums + (j + b) * stride + 8 * i, found[b * tall : (b + 1) * tall])

            first = left + COLUMN * i
            code.loop(0, size, self._lanes, scale)
            code.loop(0, where((symmetric != 0) & (i + tall < width), i + tall, width), wide, tile)

        code.loop(0, height, tall, band)


def _transposed(rows: Sequence[Value]) -> list[Value]:
    pairs = [rows[k].shuffled(rows[k + 1], lanes) for k in (0, 2) for lanes in ((0, 4, 2, 6), (1, 5, 3, 7))]
    return [pairs[k].shuffled(pairs[k + 2], lanes) for lanes in ((0, 1, 4, 5), (2, 3, 6, 7)) for k in (0, 1)]


def _add_totals(target: Value, vectors: Sequence[Value]) -> None:
    """Add the sum of each of four vectors to the four numbers at `target`."""
    if vectors[0].lanes > 4:
        vectors = [x.shuffled(x, range(4)) + x.shuffled(x, range(4, 8)) for x in vectors]
    a, b = (
        vectors[k].shuffled(vectors[k + 1], (0, 4, 2, 6)) + vectors[k].shuffled(vectors[k + 1], (1, 5, 3, 7))
        for k in (0, 2)
    )
    target.store(target.load(REAL, 4) + (a.shuffled(b, (0, 1, 4, 5)) + a.shuffled(b, (2, 3, 6, 7))))


@functools.cache
def blocks() -> Blocks:
    return Blocks()
