"""Where a call of a library function goes when some of its arguments are traced."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from ..kernels import matmul
from . import opaque
from .operations import elementwise
from .quick import quick_step
from .recorder import Advice, Recorder
from .traced import (
    StandIn,
    Traced,
    TracedArray,
    TracedMatrix,
    constant,
    lifted,
    moved,
    plain,
    recorder_of,
    varies,
)

Function = Callable[..., Any]

# Functions and (ufunc, method) pairs, stated in traced values. A statement that does not take the arguments
# of a call, or returns NotImplemented, leaves that call to be differenced.
FUNCTIONS: dict[Any, Function] = {}


# With no options: the arguments' numbers of axes, the kind of step, its detail, and its value.
_QUICK: dict[Any, tuple[set[tuple[int, ...]], str, Any, Function]] = {
    np.sum: ({(1,)}, "sum", (0,), np.add.reduce),
    np.max: ({(1,)}, "extreme", "maximum", np.maximum.reduce),
    np.min: ({(1,)}, "extreme", "minimum", np.minimum.reduce),
    **dict.fromkeys((np.dot, np.matmul), ({(1, 1), (1, 2), (2, 1), (2, 2)}, "matmul", None, matmul)),
}


def implements(*keys: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(keys, function))
        return function

    return register


def _with_labels(function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    from .table_methods import labelled_call

    return labelled_call(function, arguments, options)


def is_labelled(x: Any) -> bool:
    return hasattr(type(x), "iloc")


def apply(ufunc: Any, *inputs: Any) -> Any:
    for x in inputs:
        if type(x) is TracedArray:
            name = rules.name_of(ufunc) if type(ufunc) is np.ufunc else None
            if name and (found := quick_step(x.recorder, "elementwise", name, ufunc, *inputs)) is not None:
                return found
        elif hasattr(type(x), "iloc"):
            return _with_labels(ufunc, inputs, {})
        elif ufunc is np.absolute and hasattr(type(x), "modulus"):
            return x.modulus()
    result = elementwise(ufunc, *inputs)
    if result is NotImplemented:
        return opaque.elementwise(ufunc, ufunc.__name__, *inputs)
    return result


def call_ufunc(recorder: Recorder, ufunc: Any, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    if method == "__call__" and not options and len(inputs) == ufunc.nin and ufunc.signature is None:
        return apply(ufunc, *inputs)
    if method == "__call__" and len(inputs) > ufunc.nin:
        inputs, options = inputs[: ufunc.nin], options | {"out": inputs[ufunc.nin :]}
    if method == "__call__" and ufunc.signature is None:
        return call(recorder, ufunc, inputs, options, functools.partial(_elementwise_with_options, ufunc))
    if method == "outer":
        return call(recorder, ufunc.outer, inputs, options, functools.partial(_outer, ufunc))
    if method == "__call__":
        return call(recorder, ufunc, inputs, options)
    return call(recorder, getattr(ufunc, method), inputs, options, FUNCTIONS.get((ufunc, method)))


def _elementwise_with_options(
    ufunc: Any, *inputs: Any, dtype: Any = None, where: Any = True, **rest: Any
) -> Any:
    if rest.keys() - {"order", "casting", "subok"}:
        return NotImplemented
    result = apply(ufunc, *inputs)
    return result if dtype is None else result.astype(dtype)


def _outer(ufunc: Any, a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return apply(ufunc, a.reshape(a.shape + (1,) * b.ndim), b)


def call(
    recorder: Recorder, function: Any, arguments: Any, options: dict[str, Any], stated: Function | None = None
) -> Any:
    """`stated` is the function in traced values, if `FUNCTIONS` does not hold it under its own name."""
    if (
        not options
        and (quick := _QUICK.get(function))
        and tuple([getattr(x, "ndim", 0) for x in arguments]) in quick[0]
    ):
        found = quick_step(recorder, *quick[1:], *arguments)
        if found is not None:
            return found
    stated = stated or FUNCTIONS.get(function)
    if not recorder.open or not (
        varies(arguments) or varies(options) or opaque.captures(recorder, arguments, options)
    ):
        return unrecorded(recorder, function, arguments, options)
    if options.get("out") is not None:
        return _written_to_out(recorder, function, arguments, options, stated)
    options = (
        {name: value for name, value in options.items() if name != "out"} if "out" in options else options
    )
    if any(map(is_labelled, arguments)):
        result = _with_labels(function, arguments, options)
        if result is not NotImplemented:
            return result
    try:
        if stated is not None and takes(stated, len(arguments), tuple(options)):
            if any(isinstance(x, TracedMatrix | np.matrix) for x in arguments):
                return _on_matrices(function, stated, arguments, options)
            result = stated(*arguments, **options)
            if result is not NotImplemented:
                return result
        return opaque.whole(recorder, function, arguments, options)
    except (ArithmeticError, ValueError, RuntimeError):
        recorder.pin()
        raise


def unrecorded(recorder: Recorder, function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    """A call in which nothing depends on the variables."""
    result = function(*plain(tuple(arguments)), **plain(options))
    if recorder.twins is not None and recorder.twins.watching:
        return recorder.twins.watched(result)
    return constant(recorder, result) if any(isinstance(x, Traced) for x in arguments) else result


@functools.lru_cache(maxsize=1024)
def _cached_takes(function: Function, count: int, names: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(names))
    except TypeError:
        return False
    return True


def takes(function: Function, count: int, names: tuple[str, ...]) -> bool:
    if isinstance(function, functools.partial) and not function.keywords:
        return _cached_takes(function.func, count + len(function.args), names)
    return _cached_takes(function, count, names)


def _on_matrices(function: Any, stated: Function, arguments: Any, options: dict[str, Any]) -> Any:
    """The same numbers as for arrays, in the form that NumPy gives them."""
    form = function(*plain(tuple(arguments)), **plain(options))
    result = stated(
        *(as_array(x) if isinstance(x, TracedMatrix | np.matrix) else x for x in arguments), **options
    )
    if not (isinstance(form, np.ndarray | np.generic) and isinstance(result, Traced)):
        return result
    result = result.reshape(form.shape)  # type: ignore[attr-defined]
    return moved(np.asmatrix, result) if isinstance(form, np.matrix) else result


def as_array(x: Any) -> Any:
    return moved(np.asarray, lifted(x))


def _written_to_out(recorder: Recorder, function: Any, arguments: Any, options: Any, stated: Any) -> Any:
    out = options["out"][0] if isinstance(options["out"], tuple) else options["out"]
    mask = options.get("where", True) if isinstance(function, np.ufunc) else True
    result = call(recorder, function, arguments, options | {"out": None}, stated)
    if not isinstance(out, StandIn):
        if not (recorder.last_resort and type(out) is np.ndarray):
            recorder.refuse("a parameter is written into an array that was made elsewhere", Advice.OWN_ARRAY)
        # `total += x` binds the name to what we return. Any other name for that array misses the change.
        out = constant(recorder, out)
    store(out, result if mask is True else np.where(mask, result, out))
    return out


def store(target: Any, result: Any) -> None:
    """target[...] = result. An array that is wholly replaced is again the result of one step."""
    target[...] = result
    if type(target) is type(result) is TracedArray and target.value is target.memory.root:
        whole = (
            result.value is result.memory.root
            and result.shape == target.shape
            and result.dtype == target.dtype
        )
        target.memory.step = result.memory.step if whole and target.dtype == float else None


def array_ufunc(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    return call_ufunc(recorder_of(*inputs) or self.recorder, ufunc, method, inputs, options)


def array_function(self: Any, function: Any, types: Any, arguments: Any, options: Any) -> Any:
    recorder = recorder_of(*arguments) or self.recorder
    if recorder.open and (function, "like") in FUNCTIONS:
        return FUNCTIONS[function, "like"](recorder, *arguments, **options)
    return call(recorder, function, arguments, options)
