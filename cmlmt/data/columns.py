"""Turn what users pass as a response or as regressors into checked float arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, describe, listing, name_rows
from .dataset import DS, as_field


@dataclass(frozen=True)
class Columns:
    """A float matrix, which is the user's own where that was one. `labelled` names are theirs too."""

    values: Array
    names: tuple[str, ...]
    labelled: bool = True


def read_columns(value: Any, what: str) -> Columns:
    """From an array, a Series, a data frame, a mapping or a DS. Missing values become NaN."""
    if isinstance(value, DS | Mapping):
        parts = {str(name): numbers(value[name], f"Column {name!r} of {what}") for name in value}
        if len({part.shape for part in parts.values()}) != 1 or next(iter(parts.values())).ndim != 1:
            shapes = listing(f"{name} {part.shape}" for name, part in parts.items())
            raise ValueError(f"The columns of {what} must be vectors of one length; got {shapes or 'none'}.")
        return Columns(np.column_stack(list(parts.values())), tuple(parts))
    if hasattr(value, "columns"):
        names, table = tuple(map(str, value.columns)), as_field(value)
        if len(set(names)) < len(names):
            raise ValueError(f"The columns of {what} must have different names; got {listing(names, 20)}.")
        if table.dtype.kind not in "biuf":
            return read_columns({name: value[name] for name in value.columns}, what)
        return Columns(table.astype(float, copy=False), names)
    name = getattr(value, "name", None)
    table = numbers(value, what if name is None else f"Column {name!r}")
    if table.ndim not in (1, 2):
        raise ValueError(f"{what} must be a vector or a matrix; got shape {table.shape}.")
    if table.ndim == 1:
        return Columns(table[:, None], (what if name is None else str(name),), name is not None)
    return Columns(table, tuple(f"{what}{k}" for k in range(table.shape[1])), False)


def numbers(value: Any, what: str) -> Array:
    """`value` as floats, uncopied if it can be. An error names the first cell that is no number."""
    if isinstance(value, np.ma.MaskedArray):
        return numbers(value.data, what) + np.where(value.mask, np.nan, 0.0)
    array = as_field(value)
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufOUS":
        raise TypeError(f"{what} must be real numbers in a regular array; got {describe(value)}.")
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=float)
    import pandas as pd

    cells = np.where(pd.isna(array), np.nan, array.astype(object))
    for position, cell in np.ndenumerate(cells):
        if isinstance(cell, str | bytes) or not hasattr(cell, "__float__"):
            raise TypeError(
                f"{what} must be numeric, but {name_rows(np.array(position[:1]))} holds {describe(cell)}. "
                "For a category, use a formula."
            )
    return cells.astype(float)


def missing_rows(columns: Columns, drop: bool, positions: Array | None = None) -> Array:
    """The rows that hold NaN. Without `drop` they are an error, as infinities always are.
    `positions` are the rows' numbers in the user's data."""
    values = columns.values
    with np.errstate(all="ignore"):
        # A quick look at every cell. BLAS would leave its threads spinning in the way of a kernel's.
        if np.isfinite(np.einsum("ij->", values)):
            return np.zeros(0, dtype=int)
        suspects = np.flatnonzero(~np.isfinite(values @ np.ones(values.shape[1])))
    cells, numbered = values[suspects], suspects if positions is None else positions[suspects]
    for test, word in ((np.isinf, "infinite"), (np.isnan, "missing"))[: 2 - drop]:
        faults = [
            (name, numbered[bad]) for name, bad in zip(columns.names, test(cells).T, strict=True) if bad.any()
        ]
        if faults:
            raise bad_cells(faults, word)
    return suspects[np.isnan(cells).any(axis=1)]


def bad_cells(faults: list[tuple[str, Array]], word: str = "missing") -> ValueError:
    where = listing((f"{name!r} is {word} in {name_rows(rows)}" for name, rows in faults), 4)
    return ValueError(f"{where}." + " Pass missing='drop' to leave such rows out." * (word == "missing"))
