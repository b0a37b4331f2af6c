"""The values that the user's function runs on, and how they become the operands of steps.

A traced array is a real array of values beside a real array of ids. Whatever moves elements is done to both,
so views, copies and writes in place mean just what they mean in NumPy. Operators and methods are in
`methods`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..lengths import Array
from ..program import Cells, Guard, Step
from .memory import Memory
from .recorder import Advice, Recorder

DOUBLE = np.dtype(float)


class StandIn:
    """Anything that the function sees in place of a plain object, which `unwrapped` gives."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]
    __array_priority__ = __pandas_priority__ = 10_000
    recorder: Recorder

    def unwrapped(self) -> Any:
        raise NotImplementedError

    @property
    def varies(self) -> bool:
        """Whether it may depend on the variables."""
        raise NotImplementedError


class Traced(StandIn):
    """It acts like its `value`, and raises where it would lose a derivative."""

    __slots__ = ("recorder", "value")
    value: Any

    def unwrapped(self) -> Any:
        return self.value

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    @property
    def ndim(self) -> int:
        return self.value.ndim

    @property
    def size(self) -> int:
        return self.value.size

    @property
    def dtype(self) -> Any:
        return self.value.dtype

    def __repr__(self) -> str:
        return repr(self.value)

    def __str__(self) -> str:
        return str(self.value)

    def __format__(self, specification: str) -> str:
        return format(self.value, specification)


class TracedScalar(Traced):
    """It has no `__array__`, so np.array([a, b]) gives an array of objects, which `lifted` takes back."""

    __slots__ = ("id",)
    __iter__ = None

    def __init__(self, recorder: Recorder, value: Any, id: int) -> None:
        self.recorder, self.value, self.id = recorder, value, id

    @property
    def varies(self) -> bool:
        return self.recorder.open

    def __getitem__(self, key: Any) -> Any:
        return moved(lambda array: array[key], self)

    def __bool__(self) -> bool:
        recorder = self.recorder
        if type(self.value) is not np.bool_:
            return bool(np.not_equal(self, 0))  # type: ignore[call-overload]
        if recorder.open:
            recorder.decisions[self.id], recorder.branched = self.value, True
        return bool(self.value)


class TracedArray(Traced):
    __slots__ = ("_ids", "memory")

    def __init__(self, recorder: Recorder, value: Array, memory: Memory, ids: Array | None = None) -> None:
        self.recorder, self.value, self.memory, self._ids = recorder, value, memory, ids

    @property
    def varies(self) -> bool:
        return self.memory.varies and self.recorder.open

    @property
    def ids(self) -> Array:
        if self._ids is None:
            self._ids = self.memory.ids_of(self.value)
        return self._ids

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        return bool(concrete(self if self.dtype == bool else np.not_equal(self, 0)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(
            leave(self, "parameters are turned into a plain array", Advice.OUT_OF_THE_CALL),
            dtype=dtype,
            copy=copy,
        )

    def __getitem__(self, key: Any) -> Any:
        if type(key) is not int and type(key) is not slice:
            key = concrete_key(key)
        value, memory, ids = self.value[key], self.memory, self._ids
        if type(value) is np.float64:  # a loop's commonest case
            if not (memory.varies and self.recorder.open):
                return value
            id = (self.ids if ids is None else ids).item(key) if type(key) is int else int(self.ids[key])
            return TracedScalar(self.recorder, value, id) if id else value
        if isinstance(value, np.ndarray):
            if not (memory.varies and self.recorder.open):
                return constant(self.recorder, value)
            return beside(self, value, self.ids[key])
        if not (memory.varies and self.recorder.open):
            return value
        id = int(self.ids[key])
        return TracedScalar(self.recorder, value, id) if id else value

    def __setitem__(self, key: Any, new: Any) -> None:
        if type(key) is not int and type(key) is not slice:
            key = concrete_key(key)
        memory, recorder = self.memory, self.recorder
        if (
            type(new) is TracedScalar
            and new.recorder is recorder
            and memory.varies
            and self._ids is not None
            and recorder.open
            and self.value.dtype is DOUBLE
        ):
            self.value[key], self._ids[key] = new.value, new.id
            memory.step = memory.cells = None
            return
        if type(new) is not TracedScalar or new.recorder is not recorder:
            new = lifted(new)
            recorder_of(self, new)
        if not (isinstance(new, Traced) and new.varies and recorder.open):
            self.value[key] = plain(new)
            if not (memory.varies and recorder.open):
                return
            ids = 0
        elif self.value.dtype != float:
            self._write_narrow(key, new)
            return
        else:
            ids = new.id if type(new) is TracedScalar else ids_of(new)
            self.value[key] = new.value
            if not memory.varies:
                memory.varies = True
                recorder.written.append(memory)
        self.ids[key] = ids
        memory.step = memory.cells = None

    def _write_narrow(self, key: Any, new: Any) -> None:
        if new.dtype.kind == "f":
            reason = f"a parameter is written into an array of {self.dtype}"
            self.recorder.refuse(reason, Advice.OWN_ARRAY)
        self[key] = concrete(new)


class TracedMatrix(TracedArray):
    """Its value is an `np.matrix`."""

    __slots__ = ()

    @property
    def ids(self) -> Array:
        return (
            self.memory.ids_of(self.value).view(np.matrix) if self._ids is None else self._ids.view(np.matrix)
        )


def _array(recorder: Recorder, value: Array, memory: Memory, ids: Array | None = None) -> TracedArray:
    return (TracedMatrix if isinstance(value, np.matrix) else TracedArray)(recorder, value, memory, ids)


def constant(recorder: Recorder, value: Any) -> Any:
    """A plain array of numbers as one that variables may be written into. Anything else stays as it is."""
    if type(value) not in (np.ndarray, np.matrix) or value.dtype.kind not in "biuf" or not recorder.open:
        return value
    root = value
    while isinstance(root.base, np.ndarray):
        root = root.base
    memory = recorder.memories.get(id(root))
    if memory is None:
        memory = recorder.memories[id(root)] = Memory(root, None, False)
    return _array(recorder, value, memory)


def emit(recorder: Recorder, kind: str, arrays: Any, detail: Any, value: Any) -> Any:
    """The result of a step on `arrays`. Its `value` must be a new array."""
    operands = tuple([operand(array, recorder) for array in arrays])
    for found in operands:
        if type(found) is Step or type(found) is Cells:
            return result_of(recorder, recorder.step(kind, operands, detail, value.shape), value)
    return constant(recorder, value) if value.ndim else value[()]


def result_of(recorder: Recorder, step: Step, value: Any) -> Any:
    if value.dtype != float and value.dtype.kind not in "biu":
        if value.dtype.kind != "f" or value.dtype.itemsize > 8:
            recorder.refuse(f"parameters become numbers of type {value.dtype}", Advice.REAL)
        value = value.astype(float)
        recorder.narrowed |= not np.array_equal(
            value, np.rint(value)
        )  # the logarithm of a mask loses nothing
    if not value.ndim:
        return TracedScalar(recorder, value[()], step.first)
    return _array(recorder, value, Memory(value, step, True))


def operand(x: Any, recorder: Recorder) -> Any:
    """A `lifted` array as a step refers to it."""
    if not isinstance(x, Traced):
        if type(x) is np.float64:
            return x
        if x.dtype.kind not in "biuf" or isinstance(x, np.ma.MaskedArray):
            recorder.refuse(
                "an operand is a masked array" if np.ma.isMA(x) else f"an operand is of type {x.dtype}",
                Advice.REAL,
            )
        return recorder.kept(x)
    if type(x) is TracedScalar:
        return Cells(np.array(x.id), None)
    memory = x.memory  # type: ignore[attr-defined]
    if memory.step is not None and x.value is memory.root:
        return memory.step
    if memory.cells is not None and memory.cells[0] is x.value:
        return memory.cells[1]
    ids = np.asarray(x.ids) if memory.varies else None  # type: ignore[attr-defined]
    held = 0 if ids is None else np.count_nonzero(ids)
    if ids is None or not held:
        return recorder.kept(x.value, memory.varies or memory.work)
    recorder.hold(ids.size)
    memory.cells = x.value, Cells(ids.copy(), None if held == ids.size else np.array(x.value, dtype=float))
    return memory.cells[1]


def moved(move: Callable[..., Any], *arrays: Any) -> Any:
    """Apply a function that only picks and places the elements of `lifted` arrays, perhaps among zeros."""
    recorder = recorder_of(*arrays)
    value = move(*[array.value if isinstance(array, Traced) else array for array in arrays])
    if recorder is None:
        return value
    many = isinstance(value, list | tuple)
    if not any(isinstance(array, Traced) and array.varies for array in arrays):
        return type(value)(constant(recorder, part) for part in value) if many else constant(recorder, value)
    ids = move(*map(ids_of, arrays))
    if many:
        return type(value)(beside(arrays[0], *parts, recorder) for parts in zip(value, ids, strict=True))
    return beside(arrays[0], value, ids, recorder)


def ids_of(array: Any) -> Any:
    if type(array) is TracedScalar:
        return np.int64(array.id)
    return array.ids if isinstance(array, Traced) and array.varies else np.zeros_like(plain(array), np.int64)  # type: ignore[attr-defined]


def beside(source: Any, value: Any, ids: Any, recorder: Recorder | None = None) -> Any:
    """The array with these values and ids, which may be a view of `source`."""
    recorder = recorder or source.recorder
    if value.dtype.kind not in "biuf":
        recorder.refuse(f"parameters are put in an array of {value.dtype}", Advice.OWN_ARRAY)
    if not value.ndim:
        return TracedScalar(recorder, value[()], int(ids)) if ids else value[()]
    if isinstance(source, TracedArray):
        own = source.value
        if value is own or (value.base is not None and np.may_share_memory(value, own)):
            return _array(recorder, value, source.memory, ids if source.memory.varies else None)
    if value.itemsize != 8 or value.strides != ids.strides:
        # Later views must come out alike for both.
        value, given = np.array(value, subok=True), ids
        ids = np.empty_like(value, np.int64)
        ids[...] = given
    return _array(recorder, value, Memory(value, None, True), ids)


def plain(x: Any) -> Any:
    """The values in `x`. They hold at this point only, so they must not enter a step."""
    if isinstance(x, StandIn):
        return x.unwrapped()
    if type(x) is list or type(x) is tuple:
        return type(x)([plain(item) for item in x])
    return {key: plain(item) for key, item in x.items()} if type(x) is dict else x


def varies(x: Any) -> bool:
    if isinstance(x, StandIn):
        return x.varies
    if type(x) is list or type(x) is tuple:
        return any(map(varies, x))
    if type(x) is dict:
        return any(map(varies, x.values()))
    return type(x) is np.ndarray and x.dtype.char == "O" and any(map(varies, x.flat))


def concrete(x: Any, by_user: bool = True) -> Any:
    """The value of a whole number or a truth value, on which the program then depends."""
    if not (isinstance(x, Traced) and x.varies):
        return plain(x)
    x.recorder.branched |= by_user
    if type(x) is TracedScalar:
        x.recorder.decisions[x.id] = x.value
    elif type(found := operand(x, x.recorder)) in (Step, Cells):
        x.recorder.guards.append(Guard(found, np.array(x.value)))
    return x.value


def leave(x: Traced, how: str, advice: Advice) -> Any:
    """The plain value, which may be had unless it has derivatives."""
    if x.varies and x.dtype.kind == "f" and np.count_nonzero(ids_of(x)):
        x.recorder.refuse(how, advice)
    return concrete(x)


def concrete_key(key: Any) -> Any:
    if type(key) is tuple or type(key) is list:
        return type(key)([part if type(part) is int else concrete_key(part) for part in key])
    return concrete(lifted(key)) if isinstance(key, StandIn) else key


def lifted(x: Any) -> Any:
    """`x` as one array, which is traced if any element is."""
    kind = type(x)
    if kind is np.float64 or (kind is np.ndarray and x.dtype.char != "O"):
        return x
    if isinstance(x, Traced):
        return x if x.recorder.open else x.value
    if hasattr(x, "to_numpy"):
        return lifted(x.to_numpy())
    if isinstance(x, np.ndarray) and x.dtype == object:
        return lifted(x.tolist()) if any(isinstance(item, StandIn) for item in x.flat) else x.astype(float)
    if isinstance(x, list | tuple):
        return _stacked(x)
    return x if isinstance(x, np.ndarray | np.generic) else np.asarray(x)[()]


def _stacked(items: Any) -> Any:
    kinds = set(map(type, items))
    if kinds <= {float, int, bool, np.float64, np.int64}:
        return np.array(items)
    if kinds <= {TracedScalar, float, int, np.float64}:
        recorder = recorder_of(*items)
        value = np.array([item.value if type(item) is TracedScalar else item for item in items])
        if recorder is None:
            return value
        ids = [item.id if type(item) is TracedScalar and item.recorder is recorder else 0 for item in items]
        return beside(None, value, np.array(ids), recorder)
    return moved(lambda *parts: np.array(parts), *map(lifted, items))


def recorder_of(*items: Any) -> Recorder | None:
    """The open recorder to which any of them belongs."""
    found = None
    for item in items:
        if isinstance(item, StandIn) and item.recorder.open:
            if found is not None and item.recorder is not found:
                found.refuse("the parameters of two fits meet", Advice.OUT_OF_THE_CALL)
            found = item.recorder
    return found
