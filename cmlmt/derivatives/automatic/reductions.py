"""NumPy's sums, products, extremes and running totals, for traced arrays."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from . import linear
from .functions import Function, astype, implements
from .rearrange import numbering
from .traced import FUNCTIONS, Traced, lifted, plain, wrap


def _axes(a: Any, axis: Any) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _reduction(reduce: Function) -> Function:
    """Give NumPy's usual arguments to a function of (array, axes)."""

    def function(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        axes = _axes(a, axis)
        result = reduce(a if dtype is None else astype(a, dtype), axes)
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


_function: Function
for _ufunc, _function in (
    (np.add, _sum),
    (np.multiply, FUNCTIONS[np.prod]),
    (np.maximum, FUNCTIONS[np.max]),
    (np.minimum, FUNCTIONS[np.min]),
    (np.logaddexp, _log_sum_exp),
):
    FUNCTIONS[_ufunc, "reduce"] = lambda a, axis=0, function=_function, **options: function(
        a, axis, **options
    )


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
    return wrap(
        linear.linear_map(a.jet, value, lambda d: d.cumsum(k), lambda w: np.flip(np.flip(w, k).cumsum(k), k))
    )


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
    before, after = (
        [np.moveaxis(x, axis, 0) if x.ndim else x * np.ones((1, *a.shape[1:])) for x in end] for end in ends
    )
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
        a.jet.trace.refuse(
            "np.add.reduceat is covered only for a vector and rising starts", "use np.bincount"
        )
    return _bincount(np.searchsorted(starts, np.arange(starts[0], len(a)), "right") - 1, a[starts[0] :])


@implements((np.add, "at"))
def _add_at(a: Any, indices: Any, b: Any) -> None:
    if not isinstance(a, Traced):
        b.jet.trace.refuse("np.add.at writes parameters into a plain array", "use np.bincount")
    cells = np.asarray(numbering(a.shape)[indices])
    a += np.bincount(cells.ravel(), np.broadcast_to(lifted(b), cells.shape).ravel(), a.size).reshape(a.shape)
