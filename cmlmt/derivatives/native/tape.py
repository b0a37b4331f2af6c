"""Run a program one element at a time, in native code. That suits Python's loops, and small arrays."""

from __future__ import annotations

import functools
from types import SimpleNamespace

import numpy as np

from ..kernels import KERNELS
from ..lengths import Array
from ..program import FOR_DERIVATIVES, FOR_VALUES, Program
from .library import Library
from .machine import aligned_zeros
from .sweeps import BENDS, CAREFUL, SLOPES, STRIP, SWEEPS, functions
from .unrolling import Unrolled

MOST_OPERATIONS = 3_000_000  # each takes about 170 bytes, so this is 500 MB


class _Values:
    """The constants, and after them a value for each place."""

    def __init__(self, unrolled: Unrolled) -> None:
        self.offset = unrolled.constants.size
        self.all = np.concatenate([unrolled.constants, np.zeros(len(unrolled.operations))])
        self.computed = self.all[self.offset :]
        self.address = self.computed.ctypes.data

    def at(self, places: Array) -> Array:
        return self.all.take(places + self.offset)


class Tape:
    """A `back_end.BackEnd`. Its work arrays hold one point, and an older expansion fills them again."""

    def __init__(self, program: Program) -> None:
        self.unrolled = unrolled = Unrolled(program)
        self.count, size = program.count, len(unrolled.operations)
        self.library, codes = functions(), np.flatnonzero(np.bincount(unrolled.operations[:, 0])).tolist()
        addresses = self.library.addresses([*SWEEPS, *map(str, codes)])
        self._addresses = np.zeros(codes[-1] + 1, dtype=np.int64)
        self._addresses[codes] = [addresses[str(code)] for code in codes]
        self._forward = self.library.function("forward", SWEEPS["forward"])
        self._values = _Values(unrolled)
        self._slopes, self._bends = np.zeros((size, SLOPES)), np.zeros((size, BENDS))
        self.weights, self.tangents, self.changes = (
            np.zeros(size),
            aligned_zeros(size, STRIP),
            aligned_zeros(size, STRIP),
        )
        self.range = unrolled.operations.ctypes.data, 1 + self.count, size - 1, self._slopes.ctypes.data
        self.arrays = tuple(
            array.ctypes.data for array in (self._bends, self.weights, self.tangents, self.changes)
        )
        self.output = np.maximum(unrolled.output, 0)
        self._table = self._addresses.ctypes.data
        self.held: tuple[bytes, bool] | None = None  # the point of the partials, and whether they are careful
        self.weighted_by: Array | None = None

    def values(self, x: Array) -> Array | None:
        return self._run(x, FOR_VALUES)

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> OnTape | None:
        self.held = self.weighted_by = None
        value = self._run(x, FOR_DERIVATIVES)
        if value is None:
            return None
        self.held = x.tobytes(), careful
        return OnTape(self, x.copy(), careful, value, careful and self._mend())

    def _run(self, x: Array, purpose: int) -> Array | None:
        (tape, start, stop, slopes), unrolled, values = self.range, self.unrolled, self._values
        others = values.address, slopes, self.arrays[0], purpose == FOR_DERIVATIVES, self._table
        values.computed[1:start] = x
        for place, step, operands, wanted in unrolled.stops:
            if wanted & purpose:
                self._forward(tape, start, place, *others)
                try:
                    found, start = KERNELS["call"](step.detail, *map(values.at, operands)), place
                except (ArithmeticError, ValueError, RuntimeError):  # the function's own affair
                    return None
                if found.shape != step.shape:
                    return None
                values.computed[place : place + step.size] = found.ravel()
        self._forward(tape, start, stop, *others)
        if unrolled.guarded.size and not np.array_equal(
            values.at(unrolled.guarded), unrolled.expected, equal_nan=True
        ):
            return None
        if unrolled.pivots.size and not values.at(unrolled.pivots).all():
            return None
        return values.at(unrolled.output)

    def _mend(self) -> bool:
        """Zero the partials of functions that have levelled off at infinity. Say whether others are not
        finite."""
        values, singular = self._values, False
        for partials in (self._slopes, self._bends):
            cells = np.flatnonzero(~np.isfinite(partials))
            cells = cells[np.isfinite(values.computed[cells // partials.shape[1]])]
            at_infinity = np.isinf(values.at(self.unrolled.operations[cells // partials.shape[1], 1:3])).any(
                axis=1
            )
            partials.flat[cells[at_infinity]] = 0.0
            singular |= not at_infinity.all()
        return singular


class OnTape:
    """A `back_end.Expansion`."""

    def __init__(self, tape: Tape, x: Array, careful: bool, value: Array, singular: bool) -> None:
        self.value, self.singular = value, singular
        self._tape, self._x, self._careful, self._sweeps = tape, x, careful, _sweeps(tape.library, careful)

    def _ready(self) -> Tape:
        if self._tape.held != (self._x.tobytes(), self._careful):
            self._tape.expand(self._x, self._careful)
        return self._tape

    def gradient(self, weights: Array) -> Array:
        tape = self._ready()
        if tape.weighted_by is not weights:
            tape.weights.fill(0.0)
            np.add.at(tape.weights, tape.output, weights)
            self._sweeps.weights_back(*tape.range, tape.arrays[1])
            tape.weighted_by = weights
        return tape.weights[1 : 1 + tape.count].copy()

    def _tangents(self, tape: Tape, first: int) -> None:
        tape.tangents[1 : 1 + tape.count] = _strip_of_identity(tape.count, first)
        self._sweeps.tangents_forward(*tape.range, tape.arrays[2])

    def hessian(self, weights: Array) -> Array:
        self.gradient(weights)
        tape, count = self._tape, self._tape.count
        found = np.empty((count, count + STRIP))
        for first in range(0, count, STRIP):
            self._tangents(tape, first)
            self._sweeps.changes_back(*tape.range, *tape.arrays)
            found[:, first : first + STRIP] = tape.changes[1 : 1 + count]
            tape.changes[: 1 + count] = 0.0
        return (found[:, :count] + found[:, :count].T) / 2

    def jacobian(self) -> Array:
        tape = self._ready()
        found = np.empty((tape.output.size, tape.count + STRIP))
        for first in range(0, tape.count, STRIP):
            self._tangents(tape, first)
            found[:, first : first + STRIP] = tape.tangents.take(tape.output, axis=0)
        return found[:, : tape.count]

    def outer_product(self, weights: Array) -> Array:
        rows = self.jacobian()
        if self._careful:
            rows = np.where(weights[:, None] == 0, 0.0, rows)
        return (rows.T * weights) @ rows


@functools.lru_cache(maxsize=256)
def _strip_of_identity(count: int, first: int) -> Array:
    return np.eye(count, STRIP, -first)


@functools.lru_cache(maxsize=2)
def _sweeps(library: Library, careful: bool) -> SimpleNamespace:
    names = {name: name + CAREFUL * careful for name in SWEEPS if name != "forward"}
    library.addresses(names.values())
    return SimpleNamespace(**{name: library.function(own, SWEEPS[name]) for name, own in names.items()})
