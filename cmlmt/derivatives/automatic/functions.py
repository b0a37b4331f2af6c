"""NumPy's functions and the arrays' methods, for traced arrays.

Most are a few lines over the primitives, so their second derivatives come with no more work.
An argument that a function here does not take, such as `out`, raises TypeError and so ends the trace.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import linear, rules
from .elementwise import jet_or_none, value_of
from .jet import Jet, select
from .rearrange import concatenate, numbering
from .traced import FUNCTIONS, Traced, constant, lifted, operand, plain, trace_of, wrap

Function = Callable[..., Any]


def implements(*keys: Any) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        FUNCTIONS.update(dict.fromkeys(keys, function))
        return function

    return register


def _on_values(function: Function, *arguments: Any, **options: Any) -> Any:
    return function(*plain(arguments), **options)


def _moving(function: Function, a: Any, *arguments: Any, **options: Any) -> Any:
    if any(isinstance(x, str) and x in "AKak" for x in (*arguments, *options.values())):
        a.jet.trace.refuse("an order that depends on the layout in memory is not covered")
    return a.rearranged(lambda array: function(array, *arguments, **options))


for _function in (
    *(np.shape, np.ndim, np.size, np.argmax, np.argmin, np.argsort, np.nonzero, np.flatnonzero, np.count_nonzero),
    *(np.any, np.all, np.isclose, np.allclose, np.array_equal, np.isposinf, np.isneginf, np.iscomplexobj, np.isrealobj),
    *(np.round, np.around, np.searchsorted, np.digitize, np.result_type, np.linalg.matrix_rank),
):
    FUNCTIONS[_function] = functools.partial(_on_values, _function)
for _function in (
    *(np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.matrix_transpose, np.squeeze, np.expand_dims),
    *(np.atleast_1d, np.atleast_2d, np.atleast_3d, np.broadcast_to, np.take, np.take_along_axis, np.delete),
    *(np.repeat, np.tile, np.roll, np.flip, np.fliplr, np.flipud, np.diagonal, np.lib.stride_tricks.sliding_window_view),
):
    FUNCTIONS[_function] = functools.partial(_moving, _function)


@implements(np.copy)
def _copy(a: Any, order: str = "K") -> Any:
    return wrap(a.jet)


@implements(np.real)
def _same(a: Any) -> Any:
    return a


@implements(np.astype)
def _astype(a: Any, dtype: Any, copy: bool = True) -> Any:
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
FUNCTIONS[np.full_like] = lambda a, fill_value, dtype=None, *, shape=None: _like(0.0, a, dtype, shape=shape) + fill_value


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


FUNCTIONS[np.stack] = lambda arrays, axis=0: _concatenate([np.expand_dims(lifted(x), axis) for x in arrays], axis)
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
    return np.append(arr, values)[np.insert(numbering(arr.shape), obj, arr.size + numbering(values.shape), axis)]


def _splitter(function: Function) -> Function:
    def split(ary: Any, *arguments: Any, **options: Any) -> list[Any]:
        count = len(function(plain(ary), *arguments, **options))
        return [ary.rearranged(lambda a, k=k: function(a, *arguments, **options)[k]) for k in range(count)]

    return split


FUNCTIONS.update({function: _splitter(function) for function in (np.split, np.array_split, np.hsplit, np.vsplit)})


def _padding(function: Function) -> Function:
    """For functions that place elements among zeros."""

    def padded(a: Any, *arguments: Any, **options: Any) -> Any:
        if function is np.pad and (len(arguments) > 1 or options.keys() - {"pad_width"}):
            a.jet.trace.refuse("np.pad is covered only with zeros", "use np.concatenate")
        return np.append(0.0, a)[function(numbering(a.shape) + 1, *arguments, **options)]

    return padded


FUNCTIONS.update({function: _padding(function) for function in (np.diag, np.diagflat, np.tril, np.triu, np.pad)})


@implements(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any) -> None:
    a[(np.arange(min(a.shape)),) * a.ndim] = val


def _axes(a: Any, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _reduction(reduce: Function) -> Function:
    """Give NumPy's usual arguments to a function of (array, axes)."""

    def function(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        axes = _axes(a, axis)
        result = reduce(a if dtype is None else _astype(a, dtype), axes)
        return np.expand_dims(result, axes) if keepdims else result

    return function


def _last(a: Any, axes: tuple[int, ...]) -> Any:
    """With `axes` merged into one, at the end."""
    moved = np.moveaxis(a, axes, range(-len(axes), 0))
    return moved.reshape(*moved.shape[: a.ndim - len(axes)], -1)


def _total(a: Any, axes: tuple[int, ...]) -> Any:
    return wrap(linear.total(a.jet, axes, a.jet.value.sum(axis=axes)) if axes else a.jet)


def _product(a: Any, axes: tuple[int, ...]) -> Any:
    """By halves, which needs no division and so allows zeros."""
    rest = _last(a, axes)
    while (n := rest.shape[-1]) != 1:
        if n % 2 or not n:
            rest = np.concatenate([rest, np.ones((*rest.shape[:-1], 1))], axis=-1)
        if n:
            rest = rest[..., ::2] * rest[..., 1::2]
    return rest[..., 0]


def _extreme(choose: Function) -> Function:
    def extreme(a: Any, axes: tuple[int, ...]) -> Any:
        which = choose(_last(plain(a), axes), axis=-1, keepdims=True)
        return a.rearranged(lambda array: np.take_along_axis(_last(array, axes), which, -1)[..., 0])

    return extreme


_sum = FUNCTIONS[np.sum] = _reduction(_total)
_mean = FUNCTIONS[np.mean] = _reduction(lambda a, axes: _total(a, axes) / math.prod(a.shape[k] for k in axes))
FUNCTIONS[np.prod] = _reduction(_product)
FUNCTIONS[np.max] = FUNCTIONS[np.amax] = _reduction(_extreme(np.argmax))
FUNCTIONS[np.min] = FUNCTIONS[np.amin] = _reduction(_extreme(np.argmin))
FUNCTIONS[np.nansum] = _reduction(lambda a, axes: _total(np.where(np.isnan(a), 0.0, a), axes))


@_reduction
def _log_sum_exp(a: Any, axes: tuple[int, ...]) -> Any:
    top = np.nan_to_num(plain(a).max(axis=axes, keepdims=True), posinf=0.0, neginf=0.0)
    return np.log(_total(np.exp(a - top), axes)) + top.squeeze(axes)


for _ufunc, _function in (
    (np.add, _sum),
    (np.multiply, FUNCTIONS[np.prod]),
    (np.maximum, FUNCTIONS[np.max]),
    (np.minimum, FUNCTIONS[np.min]),
    (np.logaddexp, _log_sum_exp),
):
    FUNCTIONS[_ufunc, "reduce"] = lambda a, axis=0, function=_function, **options: function(a, axis, **options)


@implements(np.var)
def _var(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
    count = math.prod(a.shape[k] for k in _axes(a, axis))
    return _sum((a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims) / (count - ddof)


FUNCTIONS[np.std] = lambda *arguments, **options: np.sqrt(_var(*arguments, **options))


@implements(np.average)
def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = lifted(a), lifted(weights)
    if axis is not None and weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@implements(np.sort)
def _sort(a: Any, axis: int = -1) -> Any:
    return np.take_along_axis(a, np.argsort(plain(a), axis), axis)


@implements(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(a, offset, axis1, axis2).sum(axis=-1)


@implements(np.cumsum)
def _cumsum(a: Any, axis: int | None = None) -> Any:
    a, k = (a.ravel(), 0) if axis is None else (a, axis % a.ndim)
    value = plain(a).cumsum(k)
    return wrap(linear.linear_map(a.jet, value, lambda d: d.cumsum(k), lambda w: np.flip(np.flip(w, k).cumsum(k), k)))


@implements(np.cumprod)
def _cumprod(a: Any, axis: int | None = None) -> Any:
    running, reach = a.ravel() if axis is None else np.moveaxis(a, axis, 0), 1
    while reach < len(running):
        running, reach = np.concatenate([running[:reach], running[reach:] * running[:-reach]]), 2 * reach
    return np.moveaxis(running, 0, axis or 0).copy()


FUNCTIONS[np.add, "accumulate"] = lambda a, axis=0: _cumsum(a, axis)
FUNCTIONS[np.multiply, "accumulate"] = lambda a, axis=0: _cumprod(a, axis)


@implements(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    a = np.moveaxis(lifted(a), axis, 0)
    ends = [[] if end is None else [lifted(end)] for end in (prepend, append)]
    before, after = ([np.moveaxis(x, axis, 0) if x.ndim else x * np.ones((1, *a.shape[1:])) for x in end] for end in ends)
    a = np.concatenate([*before, a, *after]) if before or after else a
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


@implements(np.bincount)
def _bincount(x: Any, weights: Any, minlength: int = 0) -> Any:
    groups = np.asarray(x).astype(np.intp, casting="same_kind")
    return wrap(linear.group_sums(weights.jet, groups, np.bincount(groups, plain(weights), minlength)))


@implements((np.add, "reduceat"))
def _reduceat(a: Any, indices: Any) -> Any:
    starts = np.asarray(indices)
    if a.ndim != 1 or (np.diff(starts) <= 0).any():
        a.jet.trace.refuse("np.add.reduceat is covered only for a vector and rising starts", "use np.bincount")
    return _bincount(np.searchsorted(starts, np.arange(starts[0], len(a)), "right") - 1, a[starts[0] :])


@implements((np.add, "at"))
def _add_at(a: Any, indices: Any, b: Any) -> None:
    if not isinstance(a, Traced):
        b.jet.trace.refuse("np.add.at writes parameters into a plain array", "use np.bincount")
    cells = np.asarray(numbering(a.shape)[indices])
    a += np.bincount(cells.ravel(), np.broadcast_to(lifted(b), cells.shape).ravel(), a.size).reshape(a.shape)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, p, np.zeros(np.shape(x)))


def _define_methods() -> None:
    def method(function: Function) -> Function:
        return lambda self, *arguments, **options: function(self, *arguments, **options)

    def spread(name: str) -> Function:
        """For methods that take a shape either whole or number by number."""
        return lambda self, *arguments, **options: _moving(getattr(np.ndarray, name), np.atleast_1d(self), *arguments, **options)

    members: dict[str, Any] = {
        name: method(getattr(np, name))
        for name in (
            *("sum", "mean", "var", "std", "prod", "max", "min", "cumsum", "cumprod", "clip", "dot", "trace"),
            *("ravel", "squeeze", "swapaxes", "diagonal", "take", "repeat", "copy", "round"),
            *("argmax", "argmin", "argsort", "any", "all", "nonzero"),
            # NumPy calls a ufunc on an array of objects as a method of each.
            *(name for name in (*rules.UNARY, *rules.RELATIVE) if isinstance(getattr(np, name, None), np.ufunc)),
        )
    }
    members |= {
        "reshape": spread("reshape"),
        "transpose": lambda self, *axes: spread("transpose")(self, *axes) if self.ndim else self,
        "flatten": spread("flatten"),
        "astype": _astype,
        "item": lambda self, *key: self.ravel()[key[0] if key else 0] if len(key) < 2 else self[key],
        "tolist": lambda self: [row.tolist() for row in self] if self.ndim else self,
        "fill": lambda self, value: self.__setitem__(..., value),
        "T": property(np.transpose),
        "mT": property(np.matrix_transpose),
        "real": property(_same),
        # Arithmetic on a pandas column gives a Series, and its users may unwrap that.
        "values": property(_same),
        "to_numpy": _same,
        "__matmul__": lambda self, other: FUNCTIONS[np.matmul](self, other),
        "__rmatmul__": lambda self, other: FUNCTIONS[np.matmul](other, self),
    }
    for name, member in members.items():
        setattr(Traced, name, member)


_define_methods()
