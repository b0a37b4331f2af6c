"""NumPy's functions that make, choose, move and join elements, for traced arrays."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

from .dispatch import FUNCTIONS, Function, apply, as_array, implements, store
from .memory import Memory
from .operations import holds, on_values, where
from .recorder import Advice, Recorder
from .traced import (
    Traced,
    TracedArray,
    concrete,
    concrete_key,
    constant,
    lifted,
    moved,
    plain,
    recorder_of,
    varies,
)


def _of_form(function: Function, *arguments: Any, **options: Any) -> Any:
    """For functions that look at shapes and types alone, or make text."""
    return function(*plain(arguments), **options)


def _discrete(function: Function, *arguments: Any, **options: Any) -> Any:
    """For functions whose result is whole numbers or truth values. It is worked out again at each point."""
    if varies(options):
        return NotImplemented
    found, options = function(*plain(arguments), **plain(options)), plain(options)
    places = [k for k, x in enumerate(arguments) if varies(x)]
    given = [None if k in places else _copied(plain(x)) for k, x in enumerate(arguments)]

    def again(*values: Any) -> Any:
        filled = dict(enumerate(given)) | dict(zip(places, values, strict=True))
        return function(*filled.values(), **options)

    concrete(on_values(again, *(arguments[k] for k in places)))
    return found


def _copied(x: Any) -> Any:
    return x.copy() if isinstance(x, np.ndarray) else x


def moving(function: Function, a: Any, *arguments: Any, **options: Any) -> Any:
    arguments = concrete_key(arguments)
    options = {name: concrete_key(value) for name, value in options.items()}
    return moved(lambda array: function(array, *arguments, **options), lifted(a))


def _joining(function: Function, arrays: Any, *arguments: Any, dtype: Any = None, **options: Any) -> Any:
    joined = moved(lambda *parts: function(parts, *arguments, **options), *map(lifted, arrays))
    return joined if dtype is None else joined.astype(dtype)


def _each(function: Function, *arrays: Any) -> Any:
    found = tuple(moving(function, array) for array in arrays)
    return found[0] if len(found) == 1 else found


def _of_mask(function: Function, a: Any, *arguments: Any, **options: Any) -> Any:
    return function(concrete(lifted(a) != 0), *arguments, **options)


def register(wrapper: Function, *functions: Any) -> None:
    FUNCTIONS.update({function: functools.partial(wrapper, function) for function in functions})


register(_of_form, np.shape, np.ndim, np.size, np.isscalar, np.iscomplexobj, np.isrealobj, np.result_type)
register(_of_form, np.iscomplex, np.isreal, np.iterable, np.array2string, np.array_str, np.array_repr)
register(_of_form, np.tril_indices_from, np.triu_indices_from, np.diag_indices_from)
register(_discrete, np.searchsorted, np.digitize, np.linalg.matrix_rank, np.array_equal, np.allclose, np.isin)
register(_discrete, np.argsort, np.argpartition, np.nanargmax, np.nanargmin)
register(_of_mask, np.nonzero, np.flatnonzero, np.argwhere)
register(
    moving, np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.rollaxis, np.matrix_transpose
)
register(
    moving, np.squeeze, np.expand_dims, np.broadcast_to, np.take, np.take_along_axis, np.delete, np.resize
)
register(moving, np.repeat, np.tile, np.roll, np.flip, np.fliplr, np.flipud, np.rot90, np.diagonal)
register(moving, np.diag, np.diagflat, np.tril, np.triu, np.lib.stride_tricks.sliding_window_view)
register(moving, np.split, np.array_split, np.hsplit, np.vsplit, np.asmatrix, np.real_if_close)
register(_each, np.atleast_1d, np.atleast_2d, np.atleast_3d)
register(_joining, np.concatenate, np.stack, np.vstack, np.hstack, np.dstack, np.column_stack)
FUNCTIONS[np.real] = lifted
FUNCTIONS[np.imag] = lambda a: np.zeros(np.shape(a))[()]
FUNCTIONS[np.append] = lambda arr, values, axis=None: moved(
    lambda a, b: np.append(a, b, axis), lifted(arr), lifted(values)
)
FUNCTIONS[np.insert] = lambda arr, obj, values, axis=None: moved(
    lambda a, b: np.insert(a, concrete_key(obj), b, axis), lifted(arr), lifted(values)
)
FUNCTIONS[np.choose] = lambda a, choices: _joining(
    lambda parts: np.choose(concrete(lifted(a)), parts), choices
)
FUNCTIONS[np.broadcast_arrays] = lambda *arrays: tuple(
    np.broadcast_to(lifted(x), np.broadcast_shapes(*map(np.shape, arrays))) for x in arrays
)
FUNCTIONS[np.isposinf] = lambda x: lifted(x) == np.inf
FUNCTIONS[np.isneginf] = lambda x: lifted(x) == -np.inf


@implements(np.meshgrid)
def _meshgrid(*vectors: Any, **options: Any) -> Any:
    def grid(k: int) -> Any:
        return moved(lambda *arrays: np.meshgrid(*arrays, **options)[k].copy(), *map(lifted, vectors))

    return tuple(map(grid, range(len(vectors))))


@implements(np.block)
def _block(arrays: Any) -> Any:
    leaves: list[Any] = []

    def numbered(item: Any) -> Any:
        if isinstance(item, list):
            return [numbered(part) for part in item]
        leaves.append(lifted(item))
        return len(leaves) - 1

    def filled(item: Any, parts: Any) -> Any:
        return [filled(part, parts) for part in item] if isinstance(item, list) else parts[item]

    layout = numbered(arrays)
    return moved(lambda *parts: np.block(filled(layout, parts)), *leaves)


@implements(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", constant_values: Any = 0) -> Any:
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return moving(np.pad, array, pad_width, mode)
    if mode != "constant":
        return NotImplemented
    return moved(
        lambda a, fill: np.pad(a, pad_width, constant_values=fill), lifted(array), lifted(constant_values)
    )


@implements(np.copy)
def _copy(a: Any, order: Any = "K", subok: bool = False) -> Any:
    a = lifted(a)
    if type(a) is TracedArray and a.memory.step is not None and a.value is a.memory.root:
        value = a.value.copy(order)
        return TracedArray(a.recorder, value, Memory(value, a.memory.step, True))
    return moving(np.copy, a, order, subok)


@implements(np.astype)
def astype(
    a: Any, dtype: Any, order: Any = "K", casting: Any = "unsafe", subok: bool = True, copy: bool = True
) -> Any:
    a, dtype = lifted(a), np.dtype(dtype)
    if not varies(a):
        found = plain(a).astype(dtype, order, casting, subok, copy)
        return constant(a.recorder, found) if isinstance(a, Traced) else found
    if dtype.kind == "b" and a.dtype != dtype:
        return a != 0
    if dtype.kind in "iu" and a.dtype != dtype:
        whole = apply(np.trunc, a) if a.dtype.kind == "f" else a
        return moved(lambda x: x.astype(np.int64), whole)
    if dtype.kind == "f" and dtype.itemsize < 8:
        a.recorder.narrowed = True
    elif dtype.kind not in "biu" and dtype.char not in "dO":
        a.recorder.refuse(f"parameters are cast to {dtype}", Advice.REAL)
    if dtype.kind == "f" and a.dtype.kind != "f":
        return a * 1.0
    return _copy(a, order, subok) if copy else a


def _converted(
    function: Function, recorder: Recorder, given: Any, dtype: Any = None, *arguments: Any, **options: Any
) -> Any:
    """np.array, np.asarray and their kin."""
    options.pop("like", None)
    if not varies(given):
        return constant(recorder, function(plain(given), dtype, *arguments, **options))
    array = lifted(given)
    if dtype is not None:
        array = astype(array, dtype, copy=False)
    return moved(lambda a: function(a, None, *arguments, **options), array)


def _made(function: Function, recorder: Recorder, *arguments: Any, **options: Any) -> Any:
    """np.zeros and its kin. What is made to be filled is in double precision, and never holds rubbish."""
    options.pop("like", None)
    made = _CLEARED.get(function, function)(*plain(arguments), **plain(options))
    if type(made) not in (np.ndarray, np.matrix) or made.dtype.kind != "f":
        return (
            recorder.twins.watched(made) if recorder.twins is not None and recorder.twins.watching else made
        )
    if made.itemsize < 8:
        made, recorder.narrowed = made.astype(float), True
    array = constant(recorder, made)
    if isinstance(array, TracedArray):
        array.memory.work = True
    return array


def _filled(
    function: Function, recorder: Recorder, form: Any, fill_value: Any, *arguments: Any, **options: Any
) -> Any:
    fill = lifted(fill_value) if varies(fill_value) else fill_value
    made = _made(function, recorder, form, fill, *arguments, **options)
    if varies(fill):
        if not isinstance(made, Traced):
            made = constant(recorder, made)
            fill = fill.astype(made.dtype)
        made[...] = fill
    return made


_CLEARED: dict[Any, Function] = {np.empty: np.zeros, np.empty_like: np.zeros_like}
# These take the recorder first. NumPy passes the call on to us for `like=`, and `stand_ins` does so always.
_function: Any
for _function in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.matrix):
    FUNCTIONS[_function, "like"] = functools.partial(_converted, _function)
for _function in (
    np.zeros,
    np.ones,
    np.empty,
    np.eye,
    np.identity,
    np.zeros_like,
    np.ones_like,
    np.empty_like,
):
    FUNCTIONS[_function, "like"] = functools.partial(_made, _function)
for _function in (np.full, np.full_like):
    FUNCTIONS[_function, "like"] = functools.partial(_filled, _function)


@implements(np.where)
def _where(condition: Any, *branches: Any) -> Any:
    return where(condition, *branches) if branches else _of_mask(np.nonzero, condition)


@implements(np.select)
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@implements(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    if low is None and high is None:
        return _copy(a)
    a = a if low is None else apply(np.maximum, a, low)
    return a if high is None else apply(np.minimum, a, high)


@implements(np.nan_to_num)
def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, largest = lifted(x), np.finfo(float).max
    high, low = (largest if posinf is None else posinf), (-largest if neginf is None else neginf)
    found = where(np.isfinite(x), x, where(np.isnan(x), nan, where(x > 0, high, low)))
    if copy or not x.ndim:
        return found
    store(x, found)
    return x


@implements(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return np.rint(lifted(a) * scale) / scale if decimals >= 0 else np.rint(lifted(a) / scale) * scale


@implements(np.isclose)
def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    a, b = lifted(a), lifted(b)
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)


def _target(a: Any, new: Any) -> Any:
    """The array that a function writes into."""
    recorder = recorder_of(a, new)
    if not isinstance(a, Traced) and recorder is not None:
        recorder.refuse("a parameter is written into an array that was made elsewhere", Advice.OWN_ARRAY)
    return a


def _writing(function: Function, a: Any, new: Any) -> None:
    """`function(a, new)` places elements of `new` in `a`."""

    def written(old: Any, values: Any) -> Any:
        function(result := np.array(old), values)
        return result

    new = lifted(new)
    _target(a, new)[...] = moved(written, a, new)


FUNCTIONS[np.fill_diagonal] = lambda a, val: _writing(np.fill_diagonal, a, val)
FUNCTIONS[np.put] = lambda a, ind, v: _writing(lambda x, new: np.put(x, concrete_key(ind), new), a, v)
FUNCTIONS[np.place] = lambda arr, mask, vals: _writing(
    lambda x, new: np.place(x, concrete_key(mask), new), arr, vals
)
FUNCTIONS[np.putmask] = lambda a, mask, values: _writing(
    lambda x, new: np.putmask(x, concrete_key(mask), new), a, values
)
FUNCTIONS[np.copyto] = lambda dst, src, where=True: store(
    _target(dst, lifted(src)), lifted(src) if where is True else _where(where, src, dst)
)


@implements((np.add, "at"))
def _add_at(a: Any, indices: Any, b: Any) -> None:
    a, cells = _target(a, lifted(b)), np.arange(a.size).reshape(a.shape)[concrete_key(indices)]
    a += np.bincount(cells.ravel(), np.broadcast_to(lifted(b), cells.shape).ravel(), a.size).reshape(a.shape)


@implements(np.polyval)
def _polyval(p: Any, x: Any) -> Any:
    x = lifted(x)
    return functools.reduce(
        lambda total, coefficient: total * x + coefficient, lifted(p), np.zeros(x.shape)[()]
    )


@implements(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    start, stop = lifted(start), lifted(stop)
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start)


@implements(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, knots, heights = as_array(x), as_array(xp), as_array(fp)
    if len(knots) < 2 or not holds(knots[1:] > knots[:-1]):
        return NotImplemented
    k = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
    inside = heights[k] + (heights[k + 1] - heights[k]) / (knots[k + 1] - knots[k]) * (x - knots[k])
    below, above = (heights[0] if left is None else left), (heights[-1] if right is None else right)
    return where(x < knots[0], below, where(x > knots[-1], above, inside))


@implements(np.i0)
def _i0(x: Any) -> Any:
    from scipy.special import i0

    return apply(i0, x)


@implements(np.apply_along_axis)
def _apply_along_axis(func1d: Function, axis: int, arr: Any, *arguments: Any, **options: Any) -> Any:
    arr = lifted(arr)
    axis, rows = axis % arr.ndim, np.moveaxis(arr, axis, -1)
    found = lifted([func1d(row, *arguments, **options) for row in rows.reshape(-1, rows.shape[-1])])
    added = found.ndim - 1
    found = found.reshape(rows.shape[:-1] + found.shape[1:])
    return np.moveaxis(found, range(found.ndim - added, found.ndim), range(axis, axis + added))


@implements(np.ediff1d)
def _ediff1d(ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    parts = (to_begin, np.diff(lifted(ary).ravel()), to_end)
    return np.concatenate([np.ravel(lifted(part)) for part in parts if part is not None])


@implements(np.piecewise)
def _piecewise(x: Any, condlist: Any, funclist: Any, *arguments: Any, **options: Any) -> Any:
    x = lifted(x)
    masks = [
        concrete(lifted(mask)) for mask in (condlist if isinstance(condlist, list | tuple) else [condlist])
    ]
    if not x.ndim or (recorder := recorder_of(x, *funclist)) is None:
        return NotImplemented
    found = _made(np.zeros, recorder, x.shape)
    for mask, piece in zip([*masks, ~np.any(masks, axis=0)], funclist, strict=False):
        if mask.any():
            found[mask] = piece(x[mask], *arguments, **options) if callable(piece) else piece
    return found


def _from_iterable(recorder: Recorder, iter: Any, dtype: Any, count: int = -1) -> Any:
    items = list(itertools.islice(iter, None if count < 0 else count))
    return (
        astype(lifted(items), dtype)
        if varies(items)
        else constant(recorder, np.fromiter(plain(items), dtype))
    )


FUNCTIONS[np.fromiter, "like"] = _from_iterable
