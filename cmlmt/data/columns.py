"""Turn what users pass as a response or as regressors into checked float arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, describe, hint, listing, name_rows, unmasked
from .alignment import check_beside
from .dataset import DS
from .readers.kinds import TEXT, Kind, as_field
from .tables import columns_of
from .typed import Typed, as_numbers, kind_in, levels_in, relabelled, typed


@dataclass(frozen=True)
class Columns:
    """A float matrix, which is the user's own where that was one. `labelled` names are theirs too.

    A response that is a category is one column of positions among its `levels`, whose order is the user's own
    if `ordered`."""

    values: Array
    names: tuple[str, ...]
    labelled: bool = True
    levels: tuple[Any, ...] = ()
    ordered: bool = False

    def at(self, kept: Array) -> Columns:
        """A level that has no row among these goes."""
        values = self.values[kept]
        if not self.levels:
            return replace(self, values=values)
        used, positions = np.unique(values[:, 0], return_inverse=True)
        return replace(self, values=1.0 * positions[:, None], levels=tuple(self.levels[int(k)] for k in used))


def read_columns(value: Any, what: str) -> Columns:
    """From an array, a column or a table of any library. Missing values become NaN."""
    columns: Any = value if isinstance(value, DS) else columns_of(value)
    if columns is None:
        name = getattr(value, "name", None)
        name = None if isinstance(name, str) and not name else name  # polars' for none
        table = numbers(value, what if name is None else f"Column {name!r}")
        if table.ndim not in (1, 2):
            raise ValueError(f"{what} must be a vector or a matrix; got shape {table.shape}.")
        if table.ndim == 1:
            return Columns(table[:, None], (what if name is None else str(name),), name is not None)
        return Columns(table, tuple(f"{what}{k}" for k in range(table.shape[1])), False)
    names = tuple(map(str, columns))
    if len(set(names)) < len(names):
        raise ValueError(f"The columns of {what} must have different names; got {listing(names, 20)}.")
    if hasattr(value, "iloc") and all(
        isinstance(each, np.dtype) and each.kind in "biuf" for each in value.dtypes
    ):
        return Columns(value.to_numpy(float), names)
    parts = {str(name): numbers(columns[name], f"Column {name!r} of {what}") for name in columns}
    if len({part.shape for part in parts.values()}) != 1 or next(iter(parts.values())).ndim != 1:
        shapes = listing(f"{name} {part.shape}" for name, part in parts.items())
        raise ValueError(f"The columns of {what} must be vectors of one length; got {shapes or 'none'}.")
    return Columns(np.column_stack(list(parts.values())), names)


def read_category(value: Any, what: str) -> Columns:
    column = typed(value, what)
    return category_of(column, str(getattr(value, "name", None) or what), levels_in(column))


def category_of(column: Typed, name: str, levels: Any, stated: bool = False) -> Columns:
    codes = relabelled(column, Kind("category", tuple(levels))).cat.codes.to_numpy()
    words = [level for level in levels if isinstance(level, str)]
    # An order that is only the alphabet's says nothing, unless it was declared.
    kind = kind_in(column)
    ordered = stated or kind.ordered or not words or (kind != TEXT and words != sorted(words))
    return Columns(np.where(codes < 0, np.nan, codes)[:, None], (name,), True, tuple(levels), ordered)


def column_of(ds: Any, value: Any, what: str) -> Any:
    """`value` itself, or the field of the data that it names, without the rows that were dropped."""
    if isinstance(ds, DS):
        return as_field(ds._column(value, what))
    if not isinstance(value, str):
        check_beside(what, value, ds)
        return as_field(value)
    columns = columns_of(ds)
    try:
        return as_field((ds if columns is None else columns)[value])
    except (KeyError, TypeError, IndexError):
        advice = "" if columns is None else f" {hint(value, map(str, columns))}"
        raise UnknownName(f"{what} names {value!r}, which ds does not hold.{advice}") from None


def numbers(value: Any, what: str, advice: str = " For a category, use a formula.") -> Array:
    """`value` as floats, uncopied if it can be. An error names the first cell that is no number."""
    array = as_field(unmasked(value))
    array = np.asarray(array) if isinstance(array, Real | np.bool_) or hasattr(array, "__array__") else array
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufOUST":
        raise TypeError(f"{what} must be real numbers in a regular array; got {describe(value)}.")
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=float)
    columns = [typed(cells, what) for cells in (array.T if array.ndim == 2 else [array.ravel()])]
    for column in columns:
        if (
            kind_in(column) == TEXT
            and (rows := np.flatnonzero(column.map(lambda cell: not isinstance(cell, Real | None)))).size
        ):
            raise TypeError(
                f"{what} must be numeric, but {name_rows(rows[:1])} holds "
                f"{describe(column[rows[0]])}.{advice}"
            )
    return np.array([as_numbers(column, what) for column in columns]).T.reshape(array.shape)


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
