"""Named arrays, handed to the user's functions."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, describe, hint, listing, unmasked
from .alignment import check_alignment, check_beside
from .readers.kinds import Kind, as_field, kind_of
from .tables import columns_of
from .typed import Typed, typed

__all__ = ["DS"]


class DS:
    """Data for a likelihood, as named NumPy arrays.

    Parameters
    ----------
    table : DataFrame, mapping or ndarray, optional
        Each column of a table from pandas, polars or pyarrow, or entry of a mapping, becomes a field.
        A plain array becomes `data_matrix`. A Dask data frame stays where it is, and the likelihood sees one
        partition at a time.
    **fields
        More fields. Lists and pandas objects become arrays; arrays are not copied. Anything
        else, such as a number, a string or a list of arrays of unequal length, is kept as it is.

    Notes
    -----
    A field reads as ``d.y`` or ``d["y"]``. A formula still knows which fields were categories. pandas
    objects whose indexes hold the same labels in different orders are refused.

    Examples
    --------
    >>> DS(y=[1, 0, 1]).y
    array([1, 0, 1])
    """

    _dropped = 0
    _source: Any = None

    def __init__(self, table: Any = None, /, **fields: Any) -> None:
        columns: dict[str, Any] = {}
        if hasattr(table, "to_delayed") and hasattr(table, "columns"):
            from .partitions import Partitions

            if fields:
                raise TypeError("A Dask data frame takes no more fields; assign them to it as columns.")
            self._source = Partitions(table)
        self._kinds: dict[str, Kind] = {}
        self._indexes: dict[str, Any] = {}
        if isinstance(table, DS):
            self._kinds = {name: kind for name in table if (kind := table._kind(name))}
            self._indexes = dict(vars(table).get("_indexes", {}))
            table = {name: table[name] for name in table}
        if (given := columns_of(table)) is not None:
            columns = {str(label): given[label] for label in given}
            if len(columns) < len(given):
                raise ValueError(f"The table's column names must be unique; got {listing(given, 20)}.")
        elif isinstance(table, np.ndarray):
            columns = {"data_matrix": table}
        elif table is not None:
            raise TypeError(f"DS takes a data frame, a mapping, an array or keywords; got {describe(table)}.")
        if repeated := columns.keys() & fields.keys():
            raise ValueError(f"Given both as a column and as a keyword: {listing(sorted(repeated))}.")
        self._columns, fields = list(columns or fields), columns | fields
        self._fields = {name: as_field(value) for name, value in fields.items()}
        if self._source is None:
            self._kinds |= {name: kind for name, value in fields.items() if (kind := kind_of(value))}
            self._indexes |= {name: value.index for name, value in fields.items() if hasattr(value, "iloc")}
            check_alignment({"ds": self}, shifts=True)

    @staticmethod
    def from_file(
        path: str | os.PathLike[str],
        vnames: str | Sequence[str | int] | None = None,
        chunk_rows: int | None = None,
        *,
        missing: str = "raise",
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        skip_rows: int | None = None,
        skip_footer: int | None = None,
        sheet: str | int | None = None,
        na_values: Any = (),
        text: str | Sequence[str] = (),
        value_labels: bool = False,
        member: str | None = None,
        max_unpacked: float | None = None,
    ) -> DS:
        """Read text, a workbook, Parquet, Feather, or a file of Stata, SPSS, SAS, R or GAUSS, packed or not.

        The format and the way that the file is written are found from its content. Where that is in
        doubt, the error names the argument that settles it.

        Parameters
        ----------
        path : path
        vnames : sequence of str or int, optional
            The columns to use, in the order of `data_matrix`; all by default. Letter case and stray
            spaces do not matter. Columns without names are ``x0``, ``x1`` and so on.
        chunk_rows : int, optional
            Leave the data on disk, and show the likelihood so many rows at a time. Its value for a row
            must then depend on that row alone.
        missing : {"raise", "drop"}
            A missing cell is an error once its column is used. "drop" leaves out the
            rows that have one in any of `vnames`, and counts them in ``num_dropped``.
        encoding, delimiter : str, optional
            Of a text file. The delimiter ``" "`` is any run of spaces and tabs.
        decimal : {".", ","}, optional
            The decimal mark; the other one sets off thousands.
        header : bool, optional
            Whether there is a line of names.
        skip_rows, skip_footer : int, optional
            Lines to pass over at the top, and rows that are not empty at the end.
        sheet : str or int, optional
            Of a workbook that has several; or the table, of an R file that has several.
        na_values : sequence, optional
            More spellings of a missing value, such as ``-999``.
        text : sequence of str, optional
            Columns to keep as labels, though they look like numbers or missing values.
        value_labels : bool
            Read the labelled columns of Stata or SPSS as categories, not as their numbers.
        member : str, optional
            The file to read, of a zip archive that has several.
        max_unpacked : float, optional
            The bytes to which a packed file may grow: by default 256 MiB, or 100 times its size if more.

        Returns
        -------
        DS
            Numeric columns are floats.
        """
        from .filed import read_file
        from .readers.options import Options

        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be the name of a file; got {describe(path)}.")
        cells = (
            decimal,
            header,
            skip_rows,
            skip_footer,
            sheet,
            na_values,
            text,
            value_labels,
            member,
            max_unpacked,
        )
        return read_file(
            Path(path).expanduser(), Options(vnames, chunk_rows, missing, encoding, delimiter, *cells)
        )

    @cached_property
    def data_matrix(self) -> Array:
        """The table's columns (without a table, the fields) side by side in one float matrix."""
        if "data_matrix" in self._fields:
            return self["data_matrix"]
        columns = []
        for name in self._columns:
            column = self[name]
            try:
                columns.append(np.asarray(unmasked(column), dtype=float))
            except (TypeError, ValueError):
                word = next(
                    (pair for pair in enumerate(np.atleast_1d(column)) if not _is_real(pair[1])), (0, column)
                )
                raise TypeError(
                    f"data_matrix needs numeric columns, but {name!r} is not numeric: row {word[0]} (from 0) "
                    f"holds {describe(word[1])}."
                ) from None
        lengths = {column.shape[:1] for column in columns}
        if len(lengths) != 1:
            shapes = (f"{name} {column.shape}" for name, column in zip(self._columns, columns, strict=True))
            raise ValueError(f"data_matrix needs columns of one length; got {listing(shapes) or 'none'}.")
        return self._side_by_side(columns)

    def _side_by_side(self, columns: list[Array]) -> Array:
        return np.column_stack(columns)

    def keys(self) -> tuple[str, ...]:
        """Return the names of the fields."""
        return tuple(self._fields)

    def __getitem__(self, name: str) -> Any:
        if name not in self._fields:
            raise UnknownName(self._missing(name))
        field = self._fields[name]
        return field if self._source is None else as_field(field.compute())

    def __getattr__(self, name: str) -> Any:
        # Copying looks up special names before __init__ has run.
        if "_fields" not in self.__dict__:
            raise AttributeError(name)
        if name not in self._fields:
            raise AttributeError(self._missing(name))
        return self[name]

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
        check_beside(what, value, self)
        return self[value] if isinstance(value, str) else value

    def _kind(self, name: str) -> Kind | None:
        """What the field's own type said before it became an array."""
        return vars(self).get("_kinds", {}).get(name)

    def _typed(self, name: str) -> Typed:
        return typed(self._with_gaps(name), f"Column {name!r}", self._kind(name))

    def _before_dropping(self) -> tuple[DS, Array] | None:
        """If rows were left out: the data with all of them, and which are here."""
        return None

    def _with_gaps(self, name: str) -> Any:
        """A field for a caller that deals with missing values itself."""
        return self[name]

    def _missing(self, name: str) -> str:
        return f"The data has no field {name!r}. {hint(name, self._fields)}"


def _is_real(cell: Any) -> bool:
    try:
        return float(cell) is not None
    except (TypeError, ValueError):
        return False
