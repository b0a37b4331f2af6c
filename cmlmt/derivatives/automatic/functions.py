"""NumPy's functions that make, choose, move and join elements, for traced arrays.

Most are a few lines over the primitives, so their second derivatives come with no more work.
An argument that a function here does not take, such as `out`, raises TypeError and so ends the trace.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .elementwise import jet_or_none, value_of
from .jet import Jet, select
from .rearrange import concatenate, numbering
from .traced import FUNCTIONS, constant, lifted, operand, plain, trace_of, wrap

Function = Callable[..., Any]


def implements(*keys: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(keys, function))
        return function

    return register


def _on_values(function: Function, *arguments: Any, **options: Any) -> Any:
    return function(*plain(arguments), **options)


def moving(function: Function, a: Any, *arguments: Any, **options: Any) -> Any:
    if any(isinstance(x, str) and x in "AKak" for x in (*arguments, *options.values())):
        a.jet.trace.refuse("an order that depends on the layout in memory is not covered")
    return a.rearranged(lambda array: function(array, *arguments, **options))


_function: Any
for _function in (
    *(
        np.shape,
        np.ndim,
        np.size,
        np.argmax,
        np.argmin,
        np.argsort,
        np.nonzero,
        np.flatnonzero,
        np.count_nonzero,
    ),
    *(
        np.any,
        np.all,
        np.isclose,
        np.allclose,
        np.array_equal,
        np.isposinf,
        np.isneginf,
        np.iscomplexobj,
        np.isrealobj,
    ),
    *(np.round, np.around, np.searchsorted, np.digitize, np.result_type, np.linalg.matrix_rank),
):
    FUNCTIONS[_function] = functools.partial(_on_values, _function)
for _function in (
    *(
        np.reshape,
        np.ravel,
        np.transpose,
        np.swapaxes,
        np.moveaxis,
        np.matrix_transpose,
        np.squeeze,
        np.expand_dims,
    ),
    *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_to, np.take, np.take_along_axis, np.delete),
    *(
        np.repeat,
        np.tile,
        np.roll,
        np.flip,
        np.fliplr,
        np.flipud,
        np.diagonal,
        np.lib.stride_tricks.sliding_window_view,
    ),
):
    FUNCTIONS[_function] = functools.partial(moving, _function)


@implements(np.copy)
def _copy(a: Any, order: str = "K") -> Any:
    return wrap(a.jet)


@implements(np.real)
def itself(a: Any) -> Any:
    return a


@implements(np.astype)
def astype(a: Any, dtype: Any, copy: bool = True) -> Any:
    if np.dtype(dtype).kind in "biu":
        return a.jet.value.astype(dtype)
    if np.dtype(dtype) != float:
        a.jet.trace.refuse(f"parameters are cast to {np.dtype(dtype)}", "stay in double precision")
    return wrap(a.jet)


def _like(fill: float, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    filled = np.full(a.shape if shape is None else shape, fill, dtype=dtype)
    return constant(a.jet.trace, filled) if filled.dtype == float else filled


FUNCTIONS[np.zeros_like] = FUNCTIONS[np.empty_like] = functools.partial(_like, 0.0)
FUNCTIONS[np.ones_like] = functools.partial(_like, 1.0)
FUNCTIONS[np.full_like] = lambda a, fill_value, dtype=None, *, shape=None: (
    _like(0.0, a, dtype, shape=shape) + fill_value
)


@implements(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    condition, operands = np.asarray(plain(condition), dtype=bool), [operand(x) for x in branches]
    value = np.where(condition, *map(value_of, operands))
    if not any(type(x) is Jet for x in operands):
        return value
    trace_of(*operands)
    return wrap(select(value[()], condition, *map(jet_or_none, operands)))


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


@implements(np.nan_to_num)
def _nan_to_num(x: Any, **options: Any) -> Any:
    return np.where(np.isfinite(x), x, np.nan_to_num(plain(x), **options))


@implements(np.concatenate)
def _concatenate(arrays: Any, axis: int | None = 0) -> Any:
    parts = [operand(np.ravel(lifted(x)) if axis is None else x) for x in arrays]
    return wrap(concatenate(trace_of(*parts), parts, axis or 0))


def _stacker(prepare: Function, axis: int) -> Function:
    return lambda tup: _concatenate([prepare(lifted(x)) for x in tup], axis)


FUNCTIONS[np.stack] = lambda arrays, axis=0: _concatenate(
    [np.expand_dims(lifted(x), axis) for x in arrays], axis
)
FUNCTIONS[np.vstack] = _stacker(np.atleast_2d, 0)
FUNCTIONS[np.dstack] = _stacker(np.atleast_3d, 2)
FUNCTIONS[np.column_stack] = _stacker(lambda x: x.reshape(-1, 1) if x.ndim < 2 else x, 1)
FUNCTIONS[np.hstack] = lambda tup: _stacker(np.atleast_1d, int(lifted(tup[0]).ndim > 1))(tup)
FUNCTIONS[np.append] = lambda arr, values, axis=None: _concatenate([arr, values], axis)


@implements(np.block)
def _block(arrays: Any) -> Any:
    if isinstance(arrays[0], list):
        return np.vstack([np.hstack([np.atleast_2d(lifted(x)) for x in row]) for row in arrays])
    return np.hstack(arrays)


@implements(np.insert)
def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    arr, values = lifted(arr), lifted(values)
    return np.append(arr, values)[
        np.insert(numbering(arr.shape), obj, arr.size + numbering(values.shape), axis)
    ]


def _splitter(function: Function) -> Function:
    def split(ary: Any, *arguments: Any, **options: Any) -> list[Any]:
        count = len(function(plain(ary), *arguments, **options))
        return [ary.rearranged(lambda a, k=k: function(a, *arguments, **options)[k]) for k in range(count)]

    return split


FUNCTIONS.update(
    {function: _splitter(function) for function in (np.split, np.array_split, np.hsplit, np.vsplit)}
)


def _padding(function: Function) -> Function:
    """For functions that place elements among zeros."""

    def padded(a: Any, *arguments: Any, **options: Any) -> Any:
        if function is np.pad and (len(arguments) > 1 or options.keys() - {"pad_width"}):
            a.jet.trace.refuse("np.pad is covered only with zeros", "use np.concatenate")
        return np.append(0.0, a)[function(numbering(a.shape) + 1, *arguments, **options)]

    return padded


FUNCTIONS.update(
    {function: _padding(function) for function in (np.diag, np.diagflat, np.tril, np.triu, np.pad)}
)


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, p, np.zeros(np.shape(x)))
