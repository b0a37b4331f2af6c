"""Keep a user's arithmetic in double precision when their data is in single.

Single precision rounds every value to seven digits, which is noise to a search. A NumPy array is widened by
the first parameter that it meets. pandas and polars instead narrow the parameter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.dataset import DS

_NARROW = ("float32", "float16", "float[pyarrow]", "halffloat[pyarrow]")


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

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(_plain(self))


def narrows_parameters(ds: Any) -> bool:
    """Whether `ds` holds pandas columns in single precision."""
    if hasattr(ds, "iloc"):
        return any(map(_is_narrow, ds.dtypes if hasattr(ds, "columns") else [ds.dtype]))
    parts = ds.values() if isinstance(ds, dict) else ds if isinstance(ds, tuple) else ()
    return any(narrows_parameters(part) for part in parts if hasattr(part, "iloc"))


def widened(ds: Any) -> Any:
    """The same container with its floats in double precision, or `ds` itself if there are none to widen."""
    if is_polars(ds):
        narrow = [ds[name].cast(float) for name in ds.columns if _is_narrow(ds[name].dtype)]
        return ds.with_columns(narrow) if narrow else ds
    if hasattr(ds, "iloc") and hasattr(ds, "columns"):
        wider = {name: float for name, dtype in ds.dtypes.items() if _is_narrow(dtype)}
        return ds.astype(wider) if wider else ds
    if _is_narrow(getattr(ds, "dtype", None)):
        return ds.cast(float) if hasattr(ds, "cast") else ds.astype(float)
    if type(ds) in (DS, dict, tuple):
        parts: Any = dict(enumerate(ds)) if isinstance(ds, tuple) else ds
        found = {name: widened(parts[name]) for name in parts}
        if any(found[name] is not parts[name] for name in parts):
            return tuple(found.values()) if isinstance(ds, tuple) else type(ds)(found)
    return ds


def is_polars(ds: Any) -> bool:
    """Nothing makes polars defer, so its single precision is widened in a copy."""
    return hasattr(ds, "with_columns") and hasattr(ds, "row")


def is_single(values: Any) -> bool:
    return _is_narrow(getattr(values, "dtype", None))


def _is_narrow(dtype: Any) -> bool:
    return str(dtype).lower() in _NARROW


def _plain(value: Any) -> Any:
    return value.view(np.ndarray)[()] if isinstance(value, Double) else value


def _doubled(value: Any) -> Any:
    wide = isinstance(value, np.ndarray | np.float64) and value.dtype == float
    return np.asarray(value).view(Double) if wide and type(value) in (np.ndarray, np.float64) else value
