"""The machine code for a block of rows. It is the same for every program, so a process compiles each part
once.

A block is held by columns, so that every loop runs along vectors. An instruction is `WORDS` whole numbers:
the address of its function, and then its operands. Places in the block and strides are in bytes.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .. import rules
from ..native import elementary  # noqa: F401  (it states the functions)
from ..native.library import Library
from ..native.machine import register_lanes
from ..native.values import ADDRESS, REAL, TRUTH, WHOLE, Code, Value, apply, multiply_add, where

ROWS = 128  # of a block; with twenty columns it stays in the first cache
COLUMN = 8 * (ROWS + 8)  # bytes; a power of 2 would send every column to the same lines of the cache
GROUP = 32  # a block's rows are padded to a multiple of this
TILE = (4, 3)  # its twelve sums and their operands fill sixteen registers
LANES = 8  # of an elementwise instruction; two vectors at once hide the waits within a polynomial
WORDS = 17
MOST_LAGS = 6  # of a recursion; the operands of more would not fit into an instruction
_FAILED = 1 << 40  # instructions to skip, which ends any list
_SHARED = (
    "pppppii"  # the instruction, the sources, the numbers, the block, the sums, the first row, and the rows
)


class Task(NamedTuple):
    """A pass, as whole numbers. Each thread takes the `next` span of rows, which has sums of its own."""

    next: Any
    opening: Any
    opening_length: Any
    body: Any
    body_length: Any
    sources: Any
    numbers: Any
    sums: Any
    stride: Any  # from one span's sums to the next
    span: Any
    rows: Any


_ADDRESSES = [Task._fields.index(name) for name in ("opening", "body", "sources", "numbers", "sums")]


def _run(code: Code, name: str) -> None:
    """Takes the addresses of the `Task` and of this thread's block, and writes after them whether a check
    failed."""
    with code.function(name, "p") as (own,):
        task, block = own.load(ADDRESS), (own + 8).load(ADDRESS)
        words = Task(
            *((task + 8 * k).load(ADDRESS if k in _ADDRESSES else WHOLE) for k in range(len(Task._fields)))
        )
        zero = code.value(0, WHOLE)

        def through(listed: Value, length: Value, sums: Value, start: Value, rows: Value) -> Value:
            def one(k: Value) -> list[Value]:
                instruction = listed + 8 * WORDS * k
                arguments = instruction, words.sources, words.numbers, block, sums, start, rows
                return [k + 1 + code.call(instruction.load(WHOLE), *arguments)]

            return code.repeat(lambda k: k < length, one, zero)[0]

        def span(number: Value, _: Value) -> list[Value]:
            first, sums = number * words.span, words.sums + number * words.stride
            stop = where(first + words.span < words.rows, first + words.span, words.rows)

            def one(start: Value, _: Value) -> list[Value]:
                rows = where(stop - start < ROWS, stop - start, ROWS)
                return [start + ROWS, through(words.body, words.body_length, sums, start, rows)]

            reached = code.repeat(lambda start, k: (start < stop) & (k < _FAILED), one, first, zero)[1]
            return [code.take_turn(task), reached]

        through(words.opening, words.opening_length, words.sums, zero, zero + 1)
        ended = code.repeat(
            lambda number, k: (number * words.span < words.rows) & (k < _FAILED),
            span,
            code.take_turn(task),
            zero,
        )
        (own + 16).store(where(ended[1] >= _FAILED, zero + 1, 0))
        code.finish()


class _Instruction:
    """Each public method writes the instruction of its name from its operands, and may return how many to
    skip."""

    def __init__(self, code: Code, arguments: list[Value]) -> None:
        self._code, self._lanes = code, register_lanes()
        self._words, self._sources, self._numbers, self._block, self._sums, self._start, self._rows = (
            arguments
        )
        self._size = (self._rows + (GROUP - 1)) & -GROUP

    def _write(self, name: str) -> Any:
        method = getattr(self, name, None)
        count = WORDS - 1 if method is None else method.__code__.co_argcount - 1
        operands = [(self._words + 8 * k).load(WHOLE) for k in range(1, 1 + count)]
        if name.startswith("rule_"):
            return self._rule(name.removeprefix("rule_"), *operands)
        if name.startswith("recursion"):
            return self._recursion(int(name[-1]), *operands)
        return self._elementwise(name, *operands) if method is None else method(*operands)

    def _each(self, body: Callable[..., Any], lanes: int, *carried: Value) -> list[Value]:
        """`body` gets the offset of each vector in a column."""
        return self._code.loop(0, 8 * self._size, 8 * lanes, body, *carried)

    def _zeros(self, count: int) -> list[Value]:
        return [self._code.value(-0.0, REAL, self._lanes)] * count  # adding it changes no sign of zero

    def _vector(self, columns: Value, column: int, offset: Any) -> Value:
        return (columns + offset + COLUMN * column).load(REAL, self._lanes)

    def _source(self, k: Value) -> tuple[Value, Value, Value]:
        """The address of the block's first row in an array, and that array's strides."""
        entry = self._sources + 24 * k
        down = (entry + 8).load(WHOLE)
        return entry.load(ADDRESS) + self._start * down, down, (entry + 16).load(WHOLE)

    def _elementwise(self, name: str, target: Value, *operands: Value) -> None:
        """An operand is a place and a mask for its offsets, which is 0 if it is the same in every row."""
        count = 3 if name in _OF_THREE else rules.count_operands(name)
        places, target = [self._block + place for place in operands[: 2 * count : 2]], self._block + target

        def one(offset: Value) -> None:
            given = [
                (place + (offset & mask)).load(REAL, LANES)
                for place, mask in zip(places, operands[1::2], strict=False)
            ]
            (target + offset).store(
                _OF_THREE[name](*given) if name in _OF_THREE else apply(name, *given), LANES
            )

        self._each(one, LANES)

    def number(self, target: Value, bits: Value) -> None:
        (self._block + target).store(bits.cast("bitcast", REAL), LANES)

    def argument(self, target: Value, k: Value) -> None:
        (self._block + target).store((self._numbers + 8 * k).load(), LANES)

    def check(self, place: Value, mask: Value) -> Value:
        """The padding is left out, since a recursion runs on into it."""
        code, whole = self._code, 8 * (self._rows & -LANES)

        def add(lanes: int, offset: Value, found: Value) -> list[Value]:
            return [found | ((self._block + place + (offset & mask)).load(REAL, lanes) == 0)]

        failed = code.loop(
            0, whole, 8 * LANES, functools.partial(add, LANES), code.value(False, TRUTH, LANES)
        )[0].any()
        failed = code.loop(whole, 8 * self._rows, 8, functools.partial(add, 1), failed)[0]
        return where(failed, code.value(_FAILED, WHOLE), 0)

    def _rule(self, name: str, *operands: Value) -> None:
        """The operands are the function's, then its value, and then the places for its partials."""
        count, places = rules.count_operands(name) + 1, [self._block + place for place in operands[::2]]

        def one(offset: Value) -> None:
            given = [(places[k] + (offset & operands[2 * k + 1])).load(REAL, LANES) for k in range(count)]
            for place, part in zip(
                places[count:], (rules.UNARY if count == 2 else rules.BINARY)[name](*given), strict=False
            ):
                (place + offset).store(part, LANES)

        self._each(one, LANES)

    def emit(self, place: Value, mask: Value, source: Value) -> None:
        target = self._source(source)[0]
        self._each(
            lambda offset: (target + offset).store((self._block + place + (offset & mask)).load(REAL, LANES)),
            LANES,
        )

    def _carried(self, state: Value, lags: int, step: Callable[..., Value]) -> None:
        """Go through the rows in order. `step(offset, *earlier)` gives what the next has as the latest of
        those.

        They are kept at `state` from one block to the next, and are zero before the first.
        """
        kept = [self._block + state + 8 * k for k in range(lags)]
        first = [where(self._start > 0, place.load(), 0.0) for place in kept]
        last = self._each(lambda offset, *earlier: [step(offset, *earlier), *earlier[:-1]], 1, *first)
        for place, value in zip(kept, last, strict=True):
            place.store(value)

    def lag(self, target: Value, place: Value, mask: Value, state: Value) -> None:
        def step(offset: Value, earlier: Value) -> Value:
            value = (self._block + place + (offset & mask)).load()
            (self._block + target + offset).store(earlier)
            return value

        self._carried(state, 1, step)

    def _recursion(self, lags: int, target: Value, place: Value, mask: Value, *others: Value) -> None:
        weights = [(self._block + weight).load() for weight in others[: 2 * lags : 2]]

        def step(offset: Value, *earlier: Value) -> Value:
            value = (self._block + place + (offset & mask)).load()
            for weight, old in reversed(list(zip(weights, earlier, strict=True))):
                value = multiply_add(weight, old, value)
            (self._block + target + offset).store(value)
            return value

        self._carried(others[2 * lags], lags, step)

    def pack(self, place: Value, source: Value, count: Value, zeros: Value) -> None:
        """The last row fills the padding, or else `zeros` do."""
        code, rows, target, (first, down, across) = (
            self._code,
            self._rows,
            self._block + place,
            self._source(source),
        )
        whole, squares = rows & -4, where((across == 8) & (down != 8), count & -4, 0)

        def four_rows(r: Value) -> None:
            def square(c: Value) -> None:
                found = [(first + r * down + k * down + 8 * c).load(REAL, 4) for k in range(4)]
                for k, column in enumerate(_transposed(found)):
                    (target + 8 * r + COLUMN * c + COLUMN * k).store(column)

            code.loop(0, squares, 4, square)

        def rest_of(c: Value) -> None:
            start, column = first + c * across, target + COLUMN * c
            adjacent = where(down == 8, whole, 0)
            code.loop(0, adjacent, 4, lambda r: (column + 8 * r).store((start + 8 * r).load(REAL, 4)))
            done = where(c < squares, whole, adjacent)
            code.loop(done, rows, 1, lambda r: (column + 8 * r).store((start + r * down).load()))
            last = where(zeros != 0, 0.0, (start + (rows - 1) * down).load())
            code.loop(rows, self._size, 1, lambda r: (column + 8 * r).store(last))

        code.loop(0, where(squares > 0, whole, 0), 4, four_rows)
        code.loop(0, count, 1, rest_of)

    def combine(self, target: Value, place: Value, count: Value, first: Value) -> None:
        """The columns times the numbers from `first` on."""
        lanes, coefficients = self._lanes, self._numbers + 8 * first

        def group(offset: Value) -> None:
            def add(c: Value, *sums: Value) -> list[Value]:
                factor, column = (coefficients + 8 * c).load(), self._block + place + offset + COLUMN * c
                return [
                    multiply_add(self._vector(column, 0, 8 * k * lanes), factor, old)
                    for k, old in enumerate(sums)
                ]

            for k, found in enumerate(self._code.loop(0, count, 1, add, *self._zeros(GROUP // lanes))):
                (self._block + target + offset + 8 * k * lanes).store(found)

        self._each(group, GROUP)

    def total(self, place: Value, mask: Value, start: Value) -> None:
        """Add a column to `LANES` sums."""

        def add(offset: Value, old: Value) -> list[Value]:
            return [old + (self._block + place + offset).load(REAL, LANES)]

        sums = self._sums + 8 * start
        sums.store(sums.load(REAL, LANES) + self._each(add, LANES, self._code.value(0.0, REAL, LANES))[0])

    def dots(self, vector: Value, mask: Value, start: Value, place: Value, count: Value) -> None:
        """Add the products of a vector with each column to the sums, of which there are a multiple of
        four."""

        def four(c: Value) -> None:
            def add(offset: Value, *old: Value) -> list[Value]:
                factor = self._vector(self._block + vector, 0, offset)
                return [multiply_add(self._vector(first, k, offset), factor, old[k]) for k in range(4)]

            first = self._block + place + COLUMN * c
            _add_totals(self._sums + 8 * (start + c), self._each(add, self._lanes, *self._zeros(4)))

        self._code.loop(0, count, 4, four)

    def gram(
        self,
        vector: Value,
        mask: Value,
        start: Value,
        left: Value,
        height: Value,
        right: Value,
        width: Value,
        scratch: Value,
        ahead: Value,
    ) -> None:
        """Add to sums[j, i] the weighted product of columns i from `left` and j from `right`, in whole tiles.

        If those are the same, sums with j > i may be left out. Meanwhile the next rows of source `ahead` are
        fetched.
        """
        code, (tall, wide), lanes, scratch = self._code, TILE, self._lanes, self._block + scratch
        stride, (coming, down, _) = 8 * ((height + (tall - 1)) & -tall), self._source(ahead)

        def band(i: Value, fetched: Value) -> list[Value]:
            def scale(offset: Value) -> None:
                factor = self._vector(weights, 0, offset)
                for k in range(tall):
                    (scratch + offset + COLUMN * k).store(self._vector(first, k, offset) * factor)

            def tile(j: Value, fetched: Value) -> list[Value]:
                def add(offset: Value, *old: Value) -> list[Value]:
                    code.prefetch(wanted + offset)
                    others, new = [self._vector(second, b, offset) for b in range(wide)], list(old)
                    for a in range(tall):
                        scaled = self._vector(scratch, a, offset)
                        for b in range(wide):
                            new[b * tall + a] = multiply_add(scaled, others[b], old[b * tall + a])
                    return new

                second, wanted = self._block + right + COLUMN * j, coming + ROWS * down + fetched
                found = self._each(add, lanes, *self._zeros(tall * wide))
                for b in range(wide):
                    _add_totals(
                        self._sums + 8 * (start + i) + (j + b) * stride, found[b * tall : (b + 1) * tall]
                    )
                return [where(fetched < ROWS * down, fetched + 8 * ROWS, fetched)]

            first, weights = self._block + left + COLUMN * i, self._block + vector
            self._each(scale, lanes)
            return code.loop(
                0, where((left == right) & (i + tall < width), i + tall, width), wide, tile, fetched
            )

        code.loop(0, height, tall, band, code.value(0, WHOLE))


_OF_THREE: dict[str, Callable[..., Value]] = {
    "where": where,
    "multiply_add": multiply_add,
    "weighted": lambda a, b, weight: where(
        weight != 0, a * b * weight, 0.0
    ),  # a row of no weight may hold NaN
}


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


def _write(code: Code, name: str) -> None:
    if name == "run":
        _run(code, name)
        return
    with code.function(name, _SHARED) as arguments:
        skipped = _Instruction(code, arguments)._write(name)
        code.finish(0 if skipped is None else skipped)


@functools.cache
def instructions() -> Library:
    return Library(_write)
