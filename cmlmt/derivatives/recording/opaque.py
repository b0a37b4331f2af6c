"""Calls that have no rule. Each is differenced alone, and enters the program as its expansion to second
order."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import FunctionType, MethodType
from typing import Any, NamedTuple

import numpy as np

from .. import stencils
from ..kernels import real
from ..lengths import Array
from ..program import Call
from .captured import KEEP, Rebuilt
from .operations import deviation, grafted, on_values, step
from .recorder import Advice, Recorder
from .traced import StandIn, Traced, concrete, ids_of, lifted, plain, varies

SPECIAL_ERROR = 1e-14  # relative: what SciPy's special functions keep to, as a rule
_FEW_INPUTS = 12  # up to so many, or twice the parameters, a call costs less to difference than the function
_MOST_PARTIALS = 50_000_000  # of one call: 400 MB


def elementwise(function: Callable[..., Any], name: str, *inputs: Any) -> Any:
    arrays = [lifted(x) for x in inputs]
    smooth = [k for k, x in enumerate(arrays) if varies(x) and x.dtype.kind == "f"]
    found = function(*plain(arrays))
    if isinstance(found, tuple):
        return tuple(elementwise(lambda *x, k=k: function(*x)[k], name, *arrays) for k in range(len(found)))
    if np.asarray(found).dtype.kind == "c":
        arrays[smooth[0]].recorder.refuse(f"{name} gives complex numbers", Advice.REAL)
    # Steps hold doubles, but a ufunc may have a loop of its own for whole numbers.
    types = [x.dtype if x.dtype.kind in "iu" else float for x in arrays]

    def values(*given: Any) -> Any:
        return function(*(np.asarray(x, dtype=kind) for x, kind in zip(given, types, strict=True)))

    def partials(*given: Any) -> Array:
        columns = [column.ravel() for column in np.broadcast_arrays(*given)]

        def problems(x: Array, which: Array) -> Array:
            moved = dict(zip(smooth, x, strict=True))
            return values(*(moved[k] if k in moved else column[which] for k, column in enumerate(columns)))[
                :, None
            ]

        x = np.array([columns[k] for k in smooth])
        table = stencils.rough_partials(problems, x, SPECIAL_ERROR, shares) if effort.rough else None
        table = stencils.partials(problems, x, SPECIAL_ERROR) if table is None else table
        return table.reshape(len(table), *np.shape(found))

    value = step("call", Call(values), *arrays, value=np.array(found, dtype=float)[()])
    if not smooth:
        return value
    effort, shares = arrays[smooth[0]].recorder.effort, np.ones(len(smooth))
    count = len(smooth) + len(stencils.pairs(len(smooth)))
    table = step("call", Call(partials, name, SPECIAL_ERROR), *arrays, value=np.zeros((count, *value.shape)))
    changes = [deviation(arrays[k]) for k in smooth]
    terms = changes + [
        changes[i] * changes[j] * (0.5 if i == j else 1.0) for i, j in stencils.pairs(len(smooth))
    ]
    return grafted(functools.reduce(np.add, (table[k] * term for k, term in enumerate(terms))), value)


class _Hole(NamedTuple):
    """Where a traced array was: its constants, and for its other elements the number of the input."""

    constants: Array
    inputs: Array

    def filled(self, x: Array) -> Any:
        return np.where(self.inputs < 0, self.constants, x[self.inputs]).astype(self.constants.dtype)[()]


class Frozen:
    """The arguments of a call, as a function of the distinct traced elements that they hold."""

    def __init__(self, recorder: Recorder, arguments: Any) -> None:
        self._numbers: dict[int, int] = {}
        self._elements: list[Any] = []
        self._classes: set[type] = set()
        self._recorder, self._most = recorder, max(_FEW_INPUTS, 2 * recorder.steps[0].size)
        self.too_many = False
        originals = {} if recorder.twins is None else recorder.twins.originals
        self._template = Rebuilt(self._hole, originals, self._classes)(arguments)
        self.inputs = lifted(self._elements) * 1.0 if self._elements else None
        del self._recorder, self._elements

    def __call__(self, x: Array) -> Any:
        return Rebuilt(lambda item: item.filled(x) if type(item) is _Hole else KEEP, {}, self._classes)(
            self._template
        )

    def _hole(self, item: Any) -> Any:
        if type(item) is np.ndarray and item.dtype.kind == "f":
            return self._recorder.kept(item) if item.dtype == float and item.ndim else item
        if not varies(item):
            return (
                np.array(item.value)
                if isinstance(item, Traced)
                else plain(item)
                if isinstance(item, StandIn)
                else KEEP
            )
        if not isinstance(item, StandIn | np.ndarray):
            return KEEP
        array = lifted(item)
        ids, inputs = np.ravel(ids_of(array)), np.full(array.size, -1)
        if np.unique(ids).size > self._most + 1:
            self.too_many = True
            return None
        for k in np.flatnonzero(ids).tolist():
            if ids[k] not in self._numbers:
                self._numbers[ids[k]] = len(self._elements)
                self._elements.append(array.ravel()[k])
            inputs[k] = self._numbers[ids[k]]
        self.too_many |= len(self._elements) > self._most
        return _Hole(np.array(array.value), inputs.reshape(array.shape))


def captures(recorder: Recorder, arguments: Any, options: dict[str, Any]) -> bool:
    """Whether a function or an object among the arguments holds a traced value."""
    originals = {} if recorder.twins is None else recorder.twins.originals
    given = (
        (*arguments, *options.values(), *options.get("args", ()))
        if type(options.get("args")) is tuple
        else (*arguments, *options.values())
    )
    if not any(
        isinstance(x, FunctionType | MethodType | functools.partial) or id(type(x)) in originals
        for x in given
    ):
        return False
    frozen = Frozen(recorder, given)
    return frozen.too_many or frozen.inputs is not None


def expanded(
    recorder: Recorder,
    name: str,
    frozen: Frozen,
    values: Callable[..., Array],
    precise: Callable[..., Array] | None = None,
    errors: tuple[float, float] = (SPECIAL_ERROR, SPECIAL_ERROR),
) -> Any:
    """The array `values(*frozen(x))`. Its derivatives are those of `precise`, the same more closely. `errors`
    are those of the two."""
    if frozen.too_many:
        recorder.refuse(
            f"{name} is not covered, and has too many inputs to be differenced alone", Advice.COVERED
        )
    if frozen.inputs is None:
        return values(*frozen(np.zeros(0)))
    value, count = on_values(lambda x: values(*frozen(x)), frozen.inputs), len(frozen.inputs)
    shape, size, (first, second) = value.shape, value.size, np.array(stencils.pairs(count)).T
    if size * first.size > _MOST_PARTIALS:
        recorder.refuse(
            f"{name} is not covered, and has too many results to be differenced alone", Advice.COVERED
        )

    def problems(function: Callable[..., Array], x: Array, which: Array) -> Array:
        try:
            return (
                real(np.reshape(function(*frozen(x[:, 0])), (1, size))) if which.size else np.zeros((0, size))
            )
        except (ArithmeticError, ValueError, RuntimeError):  # a step too far, which is then shortened
            return np.full((1, size), np.nan)

    effort, shares = recorder.effort, np.ones(count)

    def partials(x: Array) -> Array:
        quickly, closely = (functools.partial(problems, function) for function in (values, precise or values))
        table = stencils.rough_partials(quickly, x[:, None], errors[0], shares) if effort.rough else None
        return (stencils.partials(closely, x[:, None], errors[1]) if table is None else table)[:, 0].T

    table = step(
        "call", Call(partials, name, errors[1]), frozen.inputs, value=np.zeros((size, count + first.size))
    )
    change = deviation(frozen.inputs)
    terms = np.concatenate([change, change[first] * change[second] * np.where(first == second, 0.5, 1.0)])
    return grafted((table @ terms).reshape(shape), value)


def whole(recorder: Recorder, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    """Any function that returns real numbers: an array, or a tuple or a dict of arrays."""
    name = getattr(function, "__name__", type(function).__name__)
    frozen = Frozen(recorder, (tuple(arguments), options))
    if frozen.too_many or frozen.inputs is None:
        return expanded(recorder, name, frozen, lambda arguments, options: function(*arguments, **options))

    def parts(arguments: Any, options: Any) -> list[Any]:
        return _parts(function(*arguments, **options))

    given, keywords = frozen(plain(frozen.inputs))
    result = function(*given, **keywords)
    found = _parts(result)
    kinds = [
        np.asarray(part).dtype.kind if isinstance(part, _NUMBERS) else "U" if isinstance(part, str) else "O"
        for part in found
    ]
    if not {"f", "i", "b"} & set(kinds) or "c" in kinds or ("O" in kinds and not isinstance(result, dict)):
        recorder.refuse(f"{name} is not covered, and does not return real numbers", Advice.COVERED)

    def joined(places: list[int]) -> Callable[..., Array]:
        return lambda *call: np.concatenate(
            [np.ravel(part) for k, part in enumerate(parts(*call)) if k in places]
        )

    real = [k for k, kind in enumerate(kinds) if kind == "f"]
    # The counts in a solver's report change at every point, and steer nothing.
    keys = list(result) if isinstance(result, dict) else None
    whole_numbers = [
        k for k, kind in enumerate(kinds) if kind in "biu" and (keys is None or keys[k] in _VERDICTS)
    ]
    if whole_numbers:
        concrete(on_values(lambda x: joined(whole_numbers)(*frozen(x)), frozen.inputs))
    flat, start = expanded(recorder, name, frozen, joined(real)) if real else None, 0
    for k in real:
        size = np.size(found[k])
        found[k], start = flat[start : start + size].reshape(np.shape(found[k])), start + size  # type: ignore[index]
    if keys is not None:
        return type(result)(zip(keys, found, strict=True))
    return getattr(result, "_make", type(result))(found) if isinstance(result, tuple) else found[0]


_NUMBERS = (np.ndarray, np.generic, float, int, complex)
_VERDICTS = ("success", "status", "converged")


def _parts(result: Any) -> list[Any]:
    return list(
        result.values() if isinstance(result, dict) else result if isinstance(result, tuple) else [result]
    )
