"""Open a file by what it holds, not by its name; and the readers that lean on other libraries."""

from __future__ import annotations

import importlib
import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array, UnknownName, hint, listing
from . import gauss
from .delimited import read_text
from .grid import Grid
from .header import Row
from .options import Options
from .table import Labels, Store, Table, plain_name

_STATA_ROWS = 50_000


def open_table(path: Path, options: Options) -> Table:
    if not path.exists() and path.with_name(f"{path.name}.dat").is_file():  # as GAUSS names a data set
        path = path.with_name(f"{path.name}.dat")
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. For one of Parquet files, use DS(dask.dataframe.read_parquet(path))."
        )
    with path.open("rb") as file:
        start = file.read(256)
    path = path.resolve()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path.name} is an Excel 97-2003 or an encrypted workbook. Save it as plain .xlsx, or as CSV."
        )
    old_stata = path.suffix.lower() == ".dta" and b"\0" in start[:4]
    readers: tuple[tuple[str, bool, Callable[[], Table]], ...] = (
        (
            "Parquet",
            start.startswith(b"PAR1\x15"),
            lambda: ParquetTable(path),
        ),
        ("Excel", start.startswith(b"PK\x03\x04"), lambda: _read_excel(path, options)),
        ("Stata", start.startswith(b"<stata_dta>") or old_stata, lambda: StataTable(path, options)),
        ("GAUSS", start.startswith(gauss.SIGNATURE[:8]), lambda: gauss.GaussTable(path)),
    )
    for kind, matches, read in readers:
        if matches:
            options.check_for(kind)
            return read()
    gauss.refuse_older(path, start)
    options.check_for("text")
    return read_text(path, options)


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        with _damage(path, "Parquet"), _needs("pyarrow.parquet").ParquetFile(path) as file:
            self._stored, rows = file.schema_arrow.names, file.metadata.num_rows
        super().__init__(path, self._stored, rows)
        self._stored = dict(zip(self.names, self._stored, strict=True))
        self.names = [name for name in self.names if not name.startswith("__index_level_")]  # from pandas

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        stored = [self._stored[name] for name in names]
        # A buffered stream keeps memory to one run of rows, however large the row groups are.
        with _needs("pyarrow.parquet").ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(size, columns=stored):
                yield [_from_arrow(batch.column(name)) for name in stored]


class StataTable(Table):
    """Values keep their numbers, not their labels, and every kind of missing value is NaN."""

    def __init__(self, path: Path, options: Options) -> None:
        import pandas as pd

        self._store, self._labels, rows = Store(options.chunk_rows is not None), dict[int, Labels](), 0
        settings = {"convert_categoricals": False, "convert_dates": False, "chunksize": _STATA_ROWS}
        with _damage(path, "Stata"), pd.read_stata(path, **settings) as reader:
            names = list(reader.variable_labels())
            with path.open("rb") as file:
                tagged = file.read(1) == b"<"
                file.seek(-12, 2)
                if tagged and file.read() != b"</stata_dta>":
                    raise ValueError("its closing tag is missing")
            for frame in reader:
                rows += len(frame)
                for k, (_, column) in enumerate(frame.items()):
                    if column.dtype.kind in "biuf":
                        self._store.append(str(k), column.to_numpy(float))
                    else:
                        texts = [cell.strip() or None for cell in column]
                        self._store.append(str(k), self._labels.setdefault(k, Labels()).encode(texts))
            if rows != getattr(reader, "_nobs", rows):
                raise ValueError(f"its header claims {reader._nobs:,} rows, and it has {rows:,}")
        super().__init__(path, names, rows)

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        positions = [self.names.index(name) for name in names]
        for start in range(0, self.rows, size):
            columns = ((k, self._store.read(str(k), start, min(size, self.rows - start))) for k in positions)
            yield [self._labels[k].decode(column) if k in self._labels else column for k, column in columns]


def _read_excel(path: Path, options: Options) -> Table:
    openpyxl = _needs("openpyxl")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with _damage(path, "Excel"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            return Grid(
                path, _sheet_rows(_choose_sheet(book, options, path), path), options, usual_point=True
            )


def _choose_sheet(book: Any, options: Options, path: Path) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if isinstance(options.sheet, int) and 0 <= options.sheet < len(sheets):
        return book.worksheets[options.sheet]
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise UnknownName(f"{path.name} has no sheet {options.sheet!r}. {hint(options.sheet, sheets)}")
        return sheets[options.sheet]
    wanted, fitting = {plain_name(name) for name in options.vnames or () if isinstance(name, str)}, []
    for title, sheet in sheets.items() if len(sheets) > 1 else ():
        with _damage(path, "Excel"):
            top = [cell for row in itertools.islice(sheet.values, 40) for cell in row if cell is not None]
        if any(isinstance(cell, int | float) for cell in top) and wanted <= {
            plain_name(str(cell)) for cell in top
        }:
            fitting.append(title)
    if len(sheets) > 1 and len(fitting) != 1:
        raise ValueError(
            f"{path.name} has several sheets: {listing(map(repr, fitting or sheets))}. Pass sheet."
        )
    return sheets[fitting[0]] if fitting else book.worksheets[0]


def _sheet_rows(sheet: Any, path: Path) -> Iterator[Row]:
    with _damage(path, "Excel"):
        sheet.reset_dimensions()  # some programs state them wrongly
        width = max(
            (
                max((k for k, cell in enumerate(row, 1) if cell is not None), default=0)
                for row in sheet.values
            ),
            default=0,
        )
        for number, row in enumerate(sheet.values, 1):
            yield number, ([_cell_text(cell) for cell in row] + [""] * width)[:width]


def _cell_text(cell: Any) -> str:
    """An exponent leaves no doubt about the decimal mark."""
    if isinstance(cell, float) and not (cell.is_integer() and abs(cell) < 1e15):
        return np.format_float_scientific(cell)
    return "" if cell is None else str(int(cell) if isinstance(cell, float) else cell)


def _from_arrow(column: Any) -> Array:
    import pyarrow as pa

    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    kind = column.type
    if any(
        test(kind)
        for test in (
            pa.types.is_floating,
            pa.types.is_boolean,
            pa.types.is_decimal,
            pa.types.is_integer,
            pa.types.is_null,
        )
    ):
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        # Identifiers of this size would be rounded.
        if not (pa.types.is_integer(kind) and (np.abs(values) >= 2.0**53).any()):
            return values
        return np.array(column.to_pylist(), dtype=object)
    return column.to_numpy(zero_copy_only=False)


def _needs(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"This file needs {module.partition('.')[0]}: install cmlmt with the extra 'io'."
        ) from None


@contextmanager
def _damage(path: Path, kind: str) -> Iterator[None]:
    """Libraries raise errors of all kinds on a broken file."""
    try:
        yield
    except (ImportError, PermissionError):
        raise
    except Exception as error:
        raise ValueError(f"{path.name} is cut short, damaged or no {kind} file: {error}") from error
