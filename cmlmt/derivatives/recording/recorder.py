"""The state of one run of a function on traced values."""

from __future__ import annotations

import itertools
import math
import weakref
from enum import StrEnum
from typing import Any, NoReturn

import numpy as np

from ..lengths import Array
from ..program import ARRAY_IDS, Cells, Effort, Guard, Program, Shape, Step

_SCALARS_IN_A_STEP = 10  # a step takes about as long to record as so many scalar operations
_SMALL_CONSTANT = 5000  # elements; copying so many costs no more than recording the step
_SAMPLED = 64  # elements of a larger one, by which to see that it was written to
_FIRST_STEPS = 1000  # code without a loop makes fewer, and may hold as much as its data needs
_MOST_HELD = 1 << 27  # elements that the steps of a loop refer to: a gigabyte


class Advice(StrEnum):
    """What to do for exact derivatives."""

    OUT_OF_THE_CALL = "keep the parameters out of that call, or write it in NumPy and SciPy"
    OWN_ARRAY = "make that array with np.zeros(n)"
    REAL = "stay with real doubles"
    NO_PANDAS = "take .to_numpy() first, and use NumPy"
    DENSE = "use a dense array"
    OWN_VALUE = "keep your own value of it"
    MODULI = "take np.abs of them"
    COVERED = "write that step in NumPy and SciPy's covered functions"
    WHOLE_ARRAYS = "use whole-array operations, and scipy.signal.lfilter for a linear recursion"


class NotFollowed(TypeError):
    """The function did something whose derivative cannot be followed."""

    def __init__(self, reason: str, advice: Advice) -> None:
        super().__init__(reason)
        self.advice = advice


class TooLong(NotFollowed):
    """The recording would pass its limits."""


def _sample(array: Array) -> bytes:
    return array.flat[:: array.size // _SAMPLED + 1].tobytes()


class Recorder:
    """`budget` is the most operations that are worth recording.

    Large constants are referred to, not copied, unless it is `copying`. That is for a function that reuses a
    buffer, which shows when the program does not repeat the recorded value.
    """

    def __init__(self, point: Array, budget: float, copying: bool, effort: Effort) -> None:
        self.point, self.copying, self.effort = point, copying, effort
        self.limit = budget  # of len(scalars); below zero once the recording has ended
        self.scalars: list[tuple[int, int, int]] = []
        self.constants: list[Any] = []
        self.steps: list[Step] = []
        self.guards: list[Guard] = []
        self.decisions: dict[int, Any] = {}  # the guards on scalars, by id
        self.memories: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        self.written: list[Any] = []  # keeps alive the memories of plain arrays that hold variables
        self.open = True
        self.narrowed = self.singular = self.branched = False
        self.last_resort = True  # whether no other way of running the function is left to try
        self.twins: Any = None
        self.refusal: NotFollowed | None = None  # kept, in case the function swallows it
        self._referred: dict[int, tuple[Array, bytes]] = {}
        self._next_id, self._held = ARRAY_IDS, 0

    def step(self, kind: str, operands: tuple[Any, ...], detail: Any, shape: Shape) -> Step:
        size = math.prod(shape)
        step = Step(kind, operands, detail, shape, size, self._next_id, len(self.scalars))
        self._next_id += size or 1  # so that a step is known by its first id
        self.steps.append(step)
        self.limit -= _SCALARS_IN_A_STEP
        if len(self.scalars) > self.limit:
            self.refuse_length()
        return step

    def kept(self, constant: Any, reused: bool = False) -> Any:
        """A constant as the program holds it. One that is `reused` is known to be a work array."""
        if type(constant) is not np.ndarray or constant.dtype != float:
            kept = np.array(constant, dtype=float)
        elif reused or self.copying or constant.size <= _SMALL_CONSTANT:
            kept = constant.copy(order="K")
        else:
            kept = constant
            self._referred.setdefault(id(constant), (constant, _sample(constant)))
        if len(self.steps) > _FIRST_STEPS and kept.base is None:
            self.hold(kept.size)
        return kept if kept.ndim else kept[()]

    def hold(self, elements: int) -> None:
        if len(self.steps) > _FIRST_STEPS:
            self._held += elements
            if self._held > _MOST_HELD:
                self.refuse_length()

    def pin(self) -> None:
        """A call has raised, as for a matrix with no factor. What the function does next holds at this point
        alone."""
        if self.open:
            self.guards.append(Guard(self.steps[0], self.point))
            self.branched = True

    def refuse(self, reason: str, advice: Advice) -> NoReturn:
        self._raise(NotFollowed(reason, advice))

    def refuse_length(self) -> NoReturn:
        self._raise(
            TooLong(
                "it takes too many operations to keep",
                Advice.WHOLE_ARRAYS,
            )
        )

    def _raise(self, error: NotFollowed) -> NoReturn:
        self.refusal = self.refusal or error
        raise error

    def program(self, output: Any, value: Array) -> Program:
        guards = list(self.guards)
        if self.decisions:
            ids = np.fromiter(self.decisions, np.int64)
            guards.append(Guard(Cells(ids, None), np.fromiter(self.decisions.values(), float)))
        scalars = np.fromiter(
            itertools.chain.from_iterable(self.scalars), np.int64, 3 * len(self.scalars)
        ).reshape(-1, 3)
        constants = np.array(self.constants, dtype=float)
        stale = any(_sample(array) != sample for array, sample in self._referred.values())
        return Program(
            self.steps,
            scalars,
            constants,
            guards,
            output,
            value,
            self.narrowed,
            stale,
            self.singular,
            self.branched,
        )

    def close(self) -> None:
        """From now on traced values are just their values. A user may have kept one, so let go of the
        rest."""
        self.open, self.limit = False, -1
        if self.twins is not None:
            self.twins.release_data()
        self.scalars, self.constants, self.steps, self.guards, self.written = [], [], [], [], []
        self.decisions, self._referred, self.twins = {}, {}, None
