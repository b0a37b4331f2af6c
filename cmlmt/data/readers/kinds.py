"""Take any library's column apart: a NumPy array, and what its type says beyond that array."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import EXACT


@dataclass(frozen=True)
class Kind:
    """A category with no `levels` has them in sorted order."""

    name: str
    levels: tuple[Any, ...] = ()
    ordered: bool = False


NUMBER, BOOLEAN, CATEGORY, DATE, TEXT = map(Kind, ("number", "boolean", "category", "date", "text"))


def library_of(value: Any) -> str:
    return str(type(value).__module__).partition(".")[0]


def as_field(value: Any) -> Any:
    """An array for a column, a table or a list; anything else as it is."""
    value = _without_arrow(value)
    if hasattr(value, "to_numpy"):
        if _has_identifiers_and_gaps(value):
            return np.array(value.to_list(), dtype=object)
        array = value.to_numpy()
        # A frame that mixes dummies with floats, or has nullable columns, converts to objects.
        if array.dtype == object and all(getattr(each, "kind", "O") in "biuf" for each in _dtypes(value)):
            return np.asarray(value.astype(float))
        return array
    if isinstance(value, list | tuple | range):
        try:
            array = np.asarray(value)
        except ValueError:
            return value
        # NumPy would spell a NaN among words as "nan".
        spelt = array.dtype.kind == "U" and array.ndim == 1 and any(cell != cell for cell in value)
        return np.array(value, dtype=object) if spelt else array
    return value


def kind_of(value: Any) -> Kind | None:
    """None where the array of `as_field` tells all."""
    if library_of(value) == "polars":
        dtype = getattr(value, "dtype", None)
        if type(dtype).__name__ == "Enum":
            return Kind("category", tuple(value.dtype.categories), ordered=True)
        return CATEGORY if type(dtype).__name__ == "Categorical" else None
    dtype = getattr(_without_arrow(value), "dtype", None)
    if hasattr(dtype, "categories"):
        return Kind("category", tuple(getattr(dtype, "categories", ())), getattr(dtype, "ordered", False))
    return BOOLEAN if getattr(dtype, "kind", None) == "b" else None


def merged(kinds: list[Kind]) -> Kind:
    """The category whose parts these are. Parts that each sort their own levels are sorted together."""
    levels = tuple(dict.fromkeys(level for kind in kinds for level in kind.levels))
    if any(kind.levels != levels for kind in kinds) and all(
        list(kind.levels) == in_order(kind.levels) for kind in kinds
    ):
        levels = tuple(in_order(levels))
    return Kind("category", levels, all(kind.ordered for kind in kinds))


def in_order(labels: Any) -> list[Any]:
    """Sorted, with numbers before words."""
    try:
        return sorted(labels, key=lambda label: (isinstance(label, str), label))
    except TypeError:
        return sorted(labels, key=str)


def _without_arrow(value: Any) -> Any:
    if library_of(value) == "polars" and getattr(getattr(value, "dtype", None), "time_zone", None):
        return value.to_pandas()  # NumPy has no time zones
    if hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):
        value = getattr(value, "array", value).__arrow_array__()
    if library_of(value) != "pyarrow" or not hasattr(value, "to_pandas"):
        return value
    import pandas as pd
    import pyarrow as pa

    nullable = {pa.bool_(): pd.BooleanDtype(), pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return value.to_pandas(types_mapper=nullable.get if getattr(value, "null_count", 0) else None)


def _dtypes(value: Any) -> list[Any]:
    return list(value.dtypes) if hasattr(value, "columns") else [getattr(value, "dtype", None)]


def _has_identifiers_and_gaps(value: Any) -> bool:
    if str(getattr(value, "dtype", "")) not in ("Int64", "UInt64") or not hasattr(value, "to_list"):
        return False
    gaps = value.null_count() if library_of(value) == "polars" else value.isna().sum()
    return bool(0 < gaps < len(value) and max(value.max(), -int(value.min())) >= EXACT)
