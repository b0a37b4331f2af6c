"""Keep a user's arithmetic in double precision when their data is in single.

Single precision rounds every value to seven digits, which is noise to a search. Whether that happens depends
on how the function is written, so it is tried: on the data as it is, then with parameters that widen the
columns they meet, and only then on a copy of the data in doubles.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._checks import Array
from ..data.dataset import DS
from ..derivatives.check import uneven

_NARROW = ("float32", "float16", "float[pyarrow]", "halffloat[pyarrow]")
_OFFSET = 1e-2  # from the start, relative: a parameter at 0 hides the rounding of its products
_SPACING = 1e-5  # relative: a smooth function's fourth difference is then below rounding in doubles
_NOISE = 1e-12  # of the values: between what doubles leave in that difference, and singles
_AGREEMENT = 1e-4  # of the values: more than single precision explains


class Double(np.ndarray):
    """Parameters that widen the pandas columns they meet. Its scalars are arrays of no dimension, since
    pandas would take a NumPy scalar for a plain number."""

    __pandas_priority__ = __array_priority__ = 10_000  # above a data frame's, which then defers

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            # x += column makes a new value of a scalar, as it would of a float.
            out = options.pop("out")
            if np.ndim(out[0]):
                options["out"] = tuple(map(_plain, out))
        plain = (widened(each) if hasattr(each, "iloc") else _plain(each) for each in inputs)
        return _doubled(getattr(ufunc, method)(*plain, **options))

    def __getitem__(self, key: Any) -> Any:
        return _doubled(self.view(np.ndarray)[key])

    def __iter__(self) -> Any:
        return map(_doubled, self.view(np.ndarray))


def smooth_type(
    values: Callable[[Array], Array], x: Array, moving: Array, lower: Array, upper: Array
) -> type | None:
    """The type of parameter vector under which `values` is free of noise near x, if there is one."""
    size = np.where(x != 0, np.abs(x), 1.0) * np.abs(uneven(x.size)) * np.isin(np.arange(x.size), moving)
    way = np.where(upper - x > x - lower, 1, -1) * np.minimum(size, upper - lower)
    points = [x + (_OFFSET + k * _SPACING) * way for k in range(5)]
    for kind in (np.ndarray, Double):
        with suppress(Exception), np.errstate(all="ignore"):  # the copy is always left
            found = np.array([values(point.view(kind)) for point in points])
            found, plain = (part[..., np.isfinite(found[0])] for part in (found, values(points[0])))
            scale = np.abs(found[0]).sum()
            smooth = (
                np.abs(np.diff(found, 4, axis=0)).sum() < _NOISE * scale and (found[0] != found[-1]).any()
            )
            if smooth and np.abs(plain - found[0]).sum() < _AGREEMENT * scale:
                return kind
    return None


def holds_singles(ds: Any) -> bool:
    if (parts := _parts(ds)) is not None:
        return any(map(holds_singles, parts.values()))
    return any(map(_is_narrow, ds.dtypes if _is_frame(ds) else [getattr(ds, "dtype", None)]))


def widened(ds: Any) -> Any:
    """The same kind of container, with its floats in double precision."""
    if not holds_singles(ds):
        return ds
    if (parts := _parts(ds)) is not None:
        found = {name: widened(part) for name, part in parts.items()}
        if isinstance(ds, tuple | list):
            return getattr(ds, "_make", type(ds))(found.values())
        return type(ds)(found) if isinstance(ds, dict | DS) else _with_attributes(ds, found)
    if not _is_frame(ds):
        return ds.cast(float) if hasattr(ds, "cast") else ds.astype(float)
    narrow = {name: float for name, dtype in zip(ds.columns, ds.dtypes, strict=True) if _is_narrow(dtype)}
    return ds.astype(narrow) if hasattr(ds, "iloc") else ds.cast(narrow)


def _parts(ds: Any) -> dict[Any, Any] | None:
    """The columns of a container that is no data frame. What lies deeper is the user's affair."""
    parts: dict[Any, Any]
    if type(ds) is DS:
        parts = {} if ds._source is not None else ds._fields
    elif type(ds) in (dict, list) or isinstance(ds, tuple):
        parts = ds if isinstance(ds, dict) else dict(enumerate(ds))
    elif isinstance(ds, SimpleNamespace) or (
        is_dataclass(ds) and hasattr(ds, "__dict__") and not isinstance(ds, type)
    ):
        parts = vars(ds)
    else:
        return None
    return parts if any(hasattr(part, "shape") for part in parts.values()) else {}


def _with_attributes(ds: Any, attributes: dict[str, Any]) -> Any:
    new = copy.copy(ds)
    vars(new).update(attributes)
    return new


def _is_frame(ds: Any) -> bool:
    """From pandas or polars."""
    return all(hasattr(type(ds), name) for name in ("columns", "dtypes", "shape")) and not hasattr(
        type(ds), "to_delayed"
    )


def _is_narrow(dtype: Any) -> bool:
    return dtype.char in "fe" if isinstance(dtype, np.dtype) else str(dtype).lower() in _NARROW


def _plain(value: Any) -> Any:
    return value.view(np.ndarray)[()] if isinstance(value, Double) else value


def _doubled(value: Any) -> Any:
    wide = type(value) in (np.ndarray, np.float64) and value.dtype == float
    return np.asarray(value).view(Double) if wide else value
