"""Named arrays, handed to the user's functions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, describe, hint, listing

__all__ = ["DS"]


class DS:
    """Data for a likelihood, as named NumPy arrays.

    Parameters
    ----------
    table : DataFrame, mapping or ndarray, optional
        Each column of a data frame, or entry of a mapping, becomes a field. A plain array
        becomes `data_matrix`.
    **fields
        More fields. Lists and pandas objects become arrays; arrays are not copied. Anything
        else, such as a number, a string or a list of arrays of unequal length, is kept as it is.

    Notes
    -----
    A field reads as ``d.y`` or ``d["y"]``.

    Examples
    --------
    >>> DS(y=[1, 0, 1]).y
    array([1, 0, 1])
    """

    def __init__(self, table: Any = None, /, **fields: Any) -> None:
        columns: dict[str, Any] = {}
        if isinstance(table, Mapping) or hasattr(table, "columns"):
            labels = list(table if isinstance(table, Mapping) else table.columns)
            columns = {str(label): table[label] for label in labels}
            if len(columns) < len(labels):
                raise ValueError(f"The table's column names must be unique; got {listing(labels, 20)}.")
        elif isinstance(table, np.ndarray):
            columns = {"data_matrix": table}
        elif table is not None:
            raise TypeError(f"DS takes a data frame, a mapping, an array or keywords; got {describe(table)}.")
        if repeated := columns.keys() & fields.keys():
            raise ValueError(f"Given both as a column and as a keyword: {listing(sorted(repeated))}.")
        self._fields = {name: as_field(value) for name, value in (columns | fields).items()}
        self._columns = list(columns or fields)

    @cached_property
    def data_matrix(self) -> Array:
        """The table's columns (without a table, the fields) side by side in one float matrix."""
        if "data_matrix" in self._fields:
            return self._fields["data_matrix"]
        columns = []
        for name in self._columns:
            try:
                columns.append(np.asarray(self._fields[name], dtype=float))
            except (TypeError, ValueError):
                raise TypeError(f"data_matrix needs numeric columns, but {name!r} is not numeric.") from None
        lengths = {column.shape[:1] for column in columns}
        if len(lengths) != 1:
            shapes = (f"{name} {column.shape}" for name, column in zip(self._columns, columns, strict=True))
            raise ValueError(f"data_matrix needs columns of one length; got {listing(shapes) or 'none'}.")
        return np.column_stack(columns)

    def keys(self) -> tuple[str, ...]:
        """Return the names of the fields."""
        return tuple(self._fields)

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            raise UnknownName(self._missing(name))
        return self._fields[name]

    def __getattr__(self, name: str) -> Any:
        # Copying looks up special names before __init__ has run.
        if "_fields" not in self.__dict__:
            raise AttributeError(name)
        if name not in self._fields:
            raise AttributeError(self._missing(name))
        return self._fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._fields]

    def __repr__(self) -> str:
        kinds = (f"{name}: {getattr(v, 'shape', type(v).__name__)}" for name, v in self._fields.items())
        return f"DS({listing(kinds, 20)})"

    def _column(self, value: Any, what: str) -> Any:
        """Weights or clusters for these rows, from their values or the name of a column."""
        if isinstance(value, str) and value not in self._fields:
            raise UnknownName(f"{what} names {value!r}, which ds does not hold: {self._missing(value)}")
        return self[value] if isinstance(value, str) else value

    def _with_gaps(self, name: str) -> Any:
        """A field for a caller that deals with missing values itself."""
        return self[name]

    def _missing(self, name: str) -> str:
        return f"The data has no field {name!r}. {hint(name, self._fields)}"


def as_field(value: Any) -> Any:
    if hasattr(value, "to_numpy"):
        array = value.to_numpy()
        # A frame that mixes dummies with floats, or has nullable columns, converts to objects.
        kinds = {getattr(dtype, "kind", "O") for dtype in np.ravel(getattr(value, "dtypes", [None]))}
        if array.dtype == object and kinds <= set("biuf"):
            return value.astype(float).to_numpy()
        return array
    if isinstance(value, list | tuple | range):
        try:
            return np.asarray(value)
        except ValueError:
            return value
    return value
