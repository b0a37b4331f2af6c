"""The machine code that runs a tape. It is the same for every program, so a process compiles it once.

Operation i of a tape is four 32-bit numbers (code, a, b, c), and its result is value i. Constants lie below
value 0. Derivatives exist for positive places only: any other shares place 0, which is read as zero.

A pass forward leaves each operation's `Partials`. Then weights go backward, which gives the gradient. For the
Hessian, tangents go forward in a strip of variables, and the changes that they make in the weights go
backward.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from ..lengths import Array
from . import elementary  # noqa: F401  (it states the functions)
from .library import Library
from .partials import Partials, partials
from .values import REAL, SLOT, WHOLE, Code, Value, apply, multiply_add, where

STRIP = 4  # variables: one vector of most processors
# Beside the rules: a value that Python gives; a where c holds, else b; and a + b c for a constant c.
OPERATIONS = (*rules.NAMES, "given", "select", "add_multiple")
NUMBERS = {name: number for number, name in enumerate(OPERATIONS)}
# A code is VARIANTS times the number, plus flags: which operands have derivatives, and whether it has second
# ones.
WITH_A, WITH_B, CURVED, VARIANTS = 1, 2, 4, 8
SLOPES, BENDS = (
    2,
    4,
)  # the fields of `Partials`, in two tables, since most sweeps and operations need the first alone
_OPERATION, _STRIP = 16, 8 * STRIP  # bytes
_STRAIGHT = (
    "add",
    "subtract",
    "negative",
    "positive",
    "absolute",
    "graft",
    "given",
    "select",
    "add_multiple",
)


@functools.cache
def codes() -> Array:
    """For each number, and each sum of WITH_A and WITH_B."""
    table = np.arange(len(OPERATIONS))[:, None] * VARIANTS + np.arange(CURVED)
    table[:, 1:] += CURVED
    table[[NUMBERS[name] for name in (*_STRAIGHT, *rules.EXTREMES, *rules.CONSTANT)], 1:] -= CURVED
    table[NUMBERS["multiply"], [WITH_A, WITH_B]] -= CURVED
    table[NUMBERS["divide"], WITH_A] -= CURVED
    return table.astype(np.int32)


def _write_operation(code: Code, number: int) -> None:
    """Run the operations from `start` on, while they have this code. Returns where that ended."""
    name, with_a, with_b = OPERATIONS[number // VARIANTS], bool(number & WITH_A), bool(number & WITH_B)
    with code.function(str(number), "piipppi") as (tape, start, stop, values, slopes, bends, differentiate):

        def keep(i: Value, found: Partials) -> None:
            for k, part in enumerate(found if number & CURVED else found[:SLOPES]):
                if part is not None:
                    (
                        slopes + 8 * SLOPES * i + 8 * k
                        if k < SLOPES
                        else bends + 8 * BENDS * i + 8 * (k - SLOPES)
                    ).store(part)

        def one(i: Value) -> list[Value]:
            if name != "given":
                a, b, c = (
                    (values + 8 * (tape + _OPERATION * i + 4 * k).load(SLOT)).load() for k in (1, 2, 3)
                )
                y = code.value(_value(name, a, b, c))
                (values + 8 * i).store(y)
                code.when(differentiate != 0, lambda: keep(i, _partials(name, a, b, c, y, with_a, with_b)))
            return [i + 1]

        def going(i: Value) -> Value:
            # The tape ends in a spare operation, so there is always one more to read.
            return (i < stop) & ((tape + _OPERATION * i).load(SLOT) == number)

        code.finish(code.repeat(going, one, start)[0])


def _value(name: str, a: Value, b: Value, c: Value) -> Any:
    if name == "select":
        return where(c, a, b)
    return a + b * c if name == "add_multiple" else apply(name, *(a, b)[: rules.count_operands(name)])


def _partials(name: str, a: Value, b: Value, c: Value, y: Value, with_a: bool, with_b: bool) -> Partials:
    if name == "select":
        return Partials(where(c, 1.0, 0.0), where(c, 0.0, 1.0))
    return Partials(1.0, c) if name == "add_multiple" else partials(name, a, b, y, with_a, with_b)


def _product_sum(careful: bool) -> Callable[..., Value]:
    """For terms a b, given as pairs, and perhaps a start. If `careful`, a zero wins over infinity and NaN."""

    def total(*pairs: tuple[Value, Value], start: Any = None) -> Value:
        for a, b in pairs:
            if careful:
                term = where((a == 0) | (b == 0), 0.0, a * b)
                start = term if start is None else start + term
            else:
                start = a * b if start is None else multiply_add(a, b, start)
        return start

    return total


class _Sweeps:
    """Each sweep takes the tape, its first and its last place plus one, the slopes, and then:

    - `weights_back`: the weights;
    - `tangents_forward`: the tangents;
    - `changes_back`: the bends, the weights, the tangents, and the changes, which it leaves at zero but for
    the variables.
    """

    def __init__(self, code: Code, careful: bool) -> None:
        self._code, self._sum = code, _product_sum(careful)

    def forward(self, tape: Value, start: Value, stop: Value, *others: Value) -> None:
        """`others` are the values, the slopes and the bends, whether to fill those, and the address of each
        code's function."""

        def run(i: Value) -> list[Value]:
            function = (others[-1] + 8 * (tape + _OPERATION * i).load(SLOT)).load(WHOLE)
            return [self._code.call(function, tape, i, stop, *others[:-1])]

        self._code.repeat(lambda i: i < stop, run, start)

    def _read(self, tape: Value, table: Value, i: Value) -> tuple[Value, Value, Callable[[int], Value]]:
        a, b = ((tape + _OPERATION * i + 4 * k).load(SLOT) for k in (1, 2))
        return where(a > 0, a, 0), where(b > 0, b, 0), lambda k: (table + 8 * SLOPES * i + 8 * k).load()

    def weights_back(self, tape: Value, start: Value, stop: Value, table: Value, weights: Value) -> None:
        def one(i: Value) -> None:
            (*places, part), weight = self._read(tape, table, i), (weights + 8 * i).load()
            for k, place in enumerate(places):
                target = weights + 8 * place
                target.store(self._sum((part(k), weight), start=target.load()))

        self._code.loop(stop - 1, start - 1, -1, one)

    def tangents_forward(self, tape: Value, start: Value, stop: Value, table: Value, tangents: Value) -> None:
        def one(i: Value) -> None:
            a, b, part = self._read(tape, table, i)
            (tangents + _STRIP * i).store(
                self._sum((part(0), _strip(tangents, a)), (part(1), _strip(tangents, b)))
            )

        self._code.loop(start, stop, 1, one)

    def changes_back(
        self,
        tape: Value,
        start: Value,
        stop: Value,
        table: Value,
        bends: Value,
        weights: Value,
        tangents: Value,
        changes: Value,
    ) -> None:
        total = self._sum

        def one(i: Value) -> None:
            a, b, part = self._read(tape, table, i)
            change = _strip(changes, i)
            (changes + _STRIP * i).store(0.0, STRIP)
            straight = [total((part(k), change)) for k in range(SLOPES)]

            def curved() -> list[Value]:
                scale, *second = ((bends + 8 * BENDS * i + 8 * k).load() for k in range(BENDS))
                weight = total(((weights + 8 * i).load(), scale))
                along_a, along_b = (total((scale, _strip(tangents, place))) for place in (a, b))
                turns = (total((second[k], along_a), (second[k + 1], along_b)) for k in range(SLOPES))
                return [total((weight, turn), start=old) for turn, old in zip(turns, straight, strict=True)]

            is_curved = ((tape + _OPERATION * i).load(SLOT) & CURVED) != 0
            for place, added in zip((a, b), self._code.when(is_curved, curved, *straight), strict=True):
                (changes + _STRIP * place).store(_strip(changes, place) + added)

        self._code.loop(stop - 1, start - 1, -1, one)


def _strip(array: Value, place: Value) -> Value:
    return (array + _STRIP * place).load(REAL, STRIP)


SWEEPS = {
    "forward": "piipppip",
    "weights_back": "piipp",
    "tangents_forward": "piipp",
    "changes_back": "piippppp",
}
CAREFUL = "_with_care"  # ends the name of a sweep in which a zero wins


def _write(code: Code, name: str) -> None:
    """A sweep, or the operation whose code is this number."""
    if name.isdigit():
        _write_operation(code, int(name))
        return
    sweep = name.removesuffix(CAREFUL)
    with code.function(name, SWEEPS[sweep]) as given:
        getattr(_Sweeps(code, sweep != name), sweep)(*given)
        code.finish()


@functools.cache
def functions() -> Library:
    return Library(_write)
