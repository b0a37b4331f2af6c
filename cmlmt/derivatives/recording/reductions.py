"""NumPy's sums, products, extremes and running totals, for traced arrays."""

from __future__ import annotations

import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from ..kernels import Groups
from .dispatch import FUNCTIONS, Function, apply, implements
from .functions import astype
from .operations import detached, holds, step, where
from .traced import concrete, concrete_key, lifted, plain, varies

Axes = tuple[int, ...]


def _axes(a: Any, axis: Any) -> Axes:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


def _reduction(reduce: Function) -> Function:
    """Give NumPy's usual arguments to a function of (array, axes)."""

    def function(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
        a = lifted(a)
        axes = _axes(a, axis)
        result = reduce(a if dtype is None else astype(a, dtype, copy=False), axes)
        return result.reshape([1 if k in axes else n for k, n in enumerate(a.shape)]) if keepdims else result

    return function


def _last(a: Any, axes: Axes) -> Any:
    """With `axes` merged into one, at the end."""
    if axes == (a.ndim - 1,):
        return a
    moved = np.moveaxis(a, axes, range(-len(axes), 0))
    return moved.reshape(*moved.shape[: a.ndim - len(axes)], math.prod(a.shape[k] for k in axes))


def _total(a: Any, axes: Axes) -> Any:
    return step("sum", axes, a) if axes else a + 0


def _product(a: Any, axes: Axes) -> Any:
    """By halves, which needs no division and so allows zeros."""
    rest, axis = (a, axes[0]) if len(axes) == 1 else (_last(a, axes), a.ndim - len(axes))
    if not rest.shape[axis]:
        return rest.sum(axis=axis) + 1
    before, left_over = (slice(None),) * axis, []
    while (n := rest.shape[axis]) > 1:
        left_over += [rest[*before, -1]] * (n % 2)
        rest = rest[*before, : n // 2] * rest[*before, n // 2 : n - n % 2]
    return functools.reduce(operator.mul, left_over or [1], rest[*before, 0])


def _largest(a: Any, axes: Axes) -> Any:
    return step("extreme", "maximum", _last(a, axes))


def _smallest(a: Any, axes: Axes) -> Any:
    return step("extreme", "minimum", _last(a, axes))


def _count(a: Any, axes: Axes) -> Any:
    return _total(a if a.dtype == bool else a != 0, axes)


def _without_nan(reduce: Function, fill: float) -> Function:
    return lambda a, axes: reduce(where(np.isnan(a), fill, a), axes)


def _nan_mean(a: Any, axes: Axes) -> Any:
    return _without_nan(_total, 0.0)(a, axes) / _count(~np.isnan(a), axes)


def _nan_extreme(reduce: Function, fill: float) -> Function:
    return lambda a, axes: where(_count(~np.isnan(a), axes) > 0, _without_nan(reduce, fill)(a, axes), np.nan)


_sum = FUNCTIONS[np.sum] = _reduction(_total)
_mean = FUNCTIONS[np.mean] = _reduction(lambda a, axes: _total(a, axes) / math.prod(a.shape[k] for k in axes))
_max = FUNCTIONS[np.max] = FUNCTIONS[np.amax] = _reduction(_largest)
FUNCTIONS[np.min] = FUNCTIONS[np.amin] = _reduction(_smallest)
FUNCTIONS[np.ptp] = _reduction(lambda a, axes: _largest(a, axes) - _smallest(a, axes))
FUNCTIONS[np.prod] = _reduction(_product)
FUNCTIONS[np.nansum] = _reduction(_without_nan(_total, 0.0))
FUNCTIONS[np.nanprod] = _reduction(_without_nan(_product, 1.0))
FUNCTIONS[np.nanmean] = _reduction(_nan_mean)
FUNCTIONS[np.nanmax] = _reduction(_nan_extreme(_largest, -np.inf))
FUNCTIONS[np.nanmin] = _reduction(_nan_extreme(_smallest, np.inf))
FUNCTIONS[np.count_nonzero] = _reduction(_count)
FUNCTIONS[np.any] = _reduction(lambda a, axes: _count(a, axes) > 0)
FUNCTIONS[np.all] = _reduction(lambda a, axes: _count(a, axes) == math.prod(a.shape[k] for k in axes))


def peak(a: Any, axis: Any) -> Any:
    """The largest value along `axis`, or 0 where that is not finite. A shift by it has no derivative."""
    top = _max(detached(a), axis, keepdims=True)
    return top if holds(np.isfinite(top)) else where(np.isfinite(top), top, 0.0)


@_reduction
def _log_sum_exp(a: Any, axes: Axes) -> Any:
    top = peak(a, axes)
    return np.log(_total(np.exp(a - top), axes)) + top.squeeze(axes)


def _as_reduce(function: Function) -> Function:
    def reduce(a: Any, axis: Any = 0, dtype: Any = None, *, keepdims: bool = False) -> Any:
        return function(a, axis, dtype, keepdims=keepdims)

    return reduce


_ufunc: Any
_function: Function
for _ufunc, _function in (
    (np.add, _sum),
    (np.multiply, FUNCTIONS[np.prod]),
    (np.maximum, _max),
    (np.minimum, FUNCTIONS[np.min]),
    (np.logaddexp, _log_sum_exp),
    (np.logical_or, FUNCTIONS[np.any]),
    (np.logical_and, FUNCTIONS[np.all]),
):
    FUNCTIONS[_ufunc, "reduce"] = _as_reduce(_function)


def _position_of(function: Any, extreme: Any) -> Function:
    def position(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        a = lifted(a)
        concrete((a == FUNCTIONS[extreme](a, axis, keepdims=True)) | np.isnan(a))
        return function(plain(a), axis, keepdims=keepdims)

    return position


FUNCTIONS[np.argmax], FUNCTIONS[np.argmin] = _position_of(np.argmax, np.max), _position_of(np.argmin, np.min)


def _variance(total: Function, mean: Function, count: Function) -> Function:
    def variance(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
        a = lifted(a)
        squares = total((a - mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
        return squares / apply(np.maximum, count(a, axis, keepdims) - ddof, 0)

    return variance


def _root_of(variance: Function) -> Function:
    def deviation(a: Any, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Any:
        return np.sqrt(variance(a, axis, ddof=ddof, keepdims=keepdims))

    return deviation


FUNCTIONS[np.var] = _variance(_sum, _mean, lambda a, axis, _: math.prod(a.shape[k] for k in _axes(a, axis)))
FUNCTIONS[np.nanvar] = _variance(
    FUNCTIONS[np.nansum], FUNCTIONS[np.nanmean], lambda a, axis, keep: _sum(~np.isnan(a), axis, keepdims=keep)
)
FUNCTIONS[np.std], FUNCTIONS[np.nanstd] = _root_of(FUNCTIONS[np.var]), _root_of(FUNCTIONS[np.nanvar])


@implements(np.average)
def _average(a: Any, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = lifted(a), lifted(weights)
    if axis is not None and weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(a * weights, axis) / np.sum(weights, axis)


@implements(np.cov)
def _cov(m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Any:
    parts = [np.atleast_2d(lifted(x)) for x in (m, y) if x is not None]
    rows = np.concatenate(
        [x if rowvar or np.ndim(given) < 2 else x.T for x, given in zip(parts, (m, y), strict=False)]
    )
    centred = rows - rows.mean(axis=1, keepdims=True)
    return (centred @ centred.T / (rows.shape[1] - (int(not bias) if ddof is None else ddof))).squeeze()


@implements(np.corrcoef)
def _corrcoef(x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = _cov(x, y, rowvar)
    spread = np.sqrt(np.diagonal(covariance) if covariance.ndim else covariance)
    return covariance / np.multiply.outer(spread, spread)


@implements(np.sort)
def _sort(a: Any, axis: int | None = -1, kind: Any = None) -> Any:
    a, axis = (lifted(a).ravel(), 0) if axis is None else (lifted(a), axis)
    ordered = np.take_along_axis(a, np.argsort(plain(a), axis), axis)
    along = np.moveaxis(ordered, axis, 0)
    concrete((along[:-1] <= along[1:]) | np.isnan(along[1:]))
    return ordered


@implements(np.median)
@_reduction
def _median(a: Any, axes: Axes) -> Any:
    ordered = _sort(_last(a, axes))
    n = ordered.shape[-1]
    return where(np.isnan(ordered[..., -1]), np.nan, (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2)


@implements(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Any:
    return np.diagonal(lifted(a), offset, axis1, axis2).sum(axis=-1)


def _running(run: Function) -> Function:
    """Give an axis to a function that runs along the first."""

    def function(a: Any, axis: int | None = None) -> Any:
        a = lifted(a)
        if not axis:
            return run(a.ravel() if axis is None and a.ndim != 1 else a)
        return np.moveaxis(run(np.moveaxis(a, axis, 0)), 0, axis).copy()

    return function


def _by_doubling(ufunc: Any) -> Function:
    def run(a: Any) -> Any:
        running, reach = a.copy(), 1
        while reach < len(running):
            running, reach = (
                np.concatenate([running[:reach], ufunc(running[:-reach], running[reach:])]),
                2 * reach,
            )
        return running

    return _running(run)


def _cumsum(a: Any) -> Any:
    return step("recursion", None, a, np.ones(1), value=np.cumsum(plain(a), axis=0))


FUNCTIONS[np.cumsum], FUNCTIONS[np.cumprod] = _running(_cumsum), _by_doubling(np.multiply)
for _ufunc in (np.add, np.multiply, np.maximum, np.minimum, np.logaddexp):
    _function = FUNCTIONS[np.cumsum] if _ufunc is np.add else _by_doubling(_ufunc)
    FUNCTIONS[_ufunc, "accumulate"] = lambda a, axis=0, function=_function: function(a, axis)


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


@implements(np.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(lifted(y), axis, -1)
    if x is not None:
        dx = np.diff(lifted(x) if np.ndim(x) == 1 else np.moveaxis(lifted(x), axis, -1))
    return np.sum(dx * (y[..., 1:] + y[..., :-1]), axis=-1) / 2


def group_sums(a: Any, groups: Any, size: int) -> Any:
    """Add each row of `a` to the one of `size` rows that `groups` names."""
    a, groups = lifted(a), np.array(groups, dtype=np.intp)
    if a.ndim == 1:
        return step("groups", Groups(groups, size), a)
    width = math.prod(a.shape[1:])
    cells = (groups[:, None] * width + np.arange(width)).ravel()
    return step("groups", Groups(cells, size * width), a.reshape(-1)).reshape(size, *a.shape[1:])


@implements(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    groups = concrete(lifted(x))
    counted = np.bincount(groups, plain(weights), minlength)
    return group_sums(weights, groups, counted.size) if varies(weights) else counted


@implements((np.add, "reduceat"))
def _reduceat(a: Any, indices: Any, axis: int = 0) -> Any:
    starts, a = np.asarray(concrete_key(indices)), np.moveaxis(lifted(a), axis, 0)
    # A start that is not below the next one stands for its own element alone.
    lengths = np.maximum(np.diff(starts, append=len(a)), 1)
    rows = np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return np.moveaxis(group_sums(a[rows], np.repeat(np.arange(starts.size), lengths), starts.size), 0, axis)


@implements(np.quantile)
def _quantile(a: Any, q: Any, axis: int | None = None) -> Any:
    ordered = _sort(a, None) if axis is None else np.moveaxis(_sort(a, axis), axis, 0)
    position = lifted(q) * (len(ordered) - 1)
    below = np.minimum(concrete(np.floor(position).astype(int)), len(ordered) - 1)
    share = np.reshape(position - below, np.shape(q) + (1,) * (ordered.ndim - 1))[()]
    found = ordered[below] + share * (ordered[np.minimum(below + 1, len(ordered) - 1)] - ordered[below])
    return where(np.isnan(ordered[-1]), np.nan, found)


FUNCTIONS[np.percentile] = lambda a, q, axis=None: _quantile(a, lifted(q) / 100, axis)
