"""Workbooks: choose a sheet, and give its cells as text."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import UnknownName, hint, listing
from .archives import workbook_kind
from .body import Row
from .grid import Cells, read_grid
from .libraries import damage, needs
from .options import Options
from .table import Table, plain_name

Sheets = dict[str, Callable[[], Iterator[Sequence[Any]]]]  # by title, what gives the rows from the top

_TOP = 40  # rows of a sheet in which its names and first numbers are sought


class _Uncalculated(str):
    """The formula of a cell for which no program has stored a value."""


def read_workbook(path: Path, options: Options) -> Table:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        zipped = file.read(2) == b"PK"
        file.seek(0)
        if zipped and workbook_kind(path, options) == "xlsx":
            with damage(path, "Excel"):
                book = needs("openpyxl").load_workbook(file, read_only=True, data_only=True)
            sheets: Sheets = {sheet.title: partial(_openpyxl_rows, sheet, path) for sheet in book.worksheets}
        else:
            with damage(
                path, "Excel or OpenDocument", ". Is it encrypted? Save it as plain .xlsx, or as CSV."
            ):
                book = needs("python_calamine").CalamineWorkbook.from_filelike(file)
            sheets = {title: partial(_calamine_rows, book, title) for title in book.sheet_names}
        with closing(book):
            sheet = sheets[_choose_sheet(sheets, options, path)]
            with damage(path, "Excel"):
                rows = [[_cell_text(cell) for cell in row] for row in sheet()]
    width = max((max((k for k, cell in enumerate(row, 1) if cell), default=0) for row in rows), default=0)
    numbered: list[Row] = [(number, (row + [""] * width)[:width]) for number, row in enumerate(rows, 1)]
    table = read_grid(path, Cells(lambda: iter(numbered), usual="."), options)
    for number, row in numbered:
        for k in (k for k, cell in enumerate(row) if isinstance(cell, _Uncalculated)):
            table.spoil(
                k,
                number,
                f"holds the formula {row[k]} at line {number}, with no value stored. Open the workbook in a "
                "spreadsheet program, and save it again.",
            )
    return table


def _openpyxl_rows(sheet: Any, path: Path) -> Iterator[Sequence[Any]]:
    """A formula without a value reads as an empty cell, so the formulas are read too once there is one."""
    sheet.reset_dimensions()  # some programs state them wrongly
    formulas: list[Sequence[Any]] = []
    for number, row in enumerate(sheet.rows):
        # A formula whose value is empty text has the type of text. A cell that is not stored has no place.
        blank = [
            k
            for k, cell in enumerate(row)
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        ]
        if blank and not formulas:
            with (
                path.open("rb") as file,
                closing(needs("openpyxl").load_workbook(file, read_only=True)) as book,
            ):
                book[sheet.title].reset_dimensions()
                formulas = list(book[sheet.title].values)
        values = [cell.value for cell in row]
        for k in blank:
            if (formula := formulas[number][k]) is not None:
                values[k] = _Uncalculated(getattr(formula, "text", formula))
        yield values


def _calamine_rows(book: Any, title: str) -> Iterator[Sequence[Any]]:
    yield from book.get_sheet_by_name(title).to_python(skip_empty_area=False)


def _choose_sheet(sheets: Sheets, options: Options, path: Path) -> str:
    titles = list(sheets)
    if isinstance(options.sheet, int) and 0 <= options.sheet < len(titles):
        return titles[options.sheet]
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise UnknownName(f"{path.name} has no sheet {options.sheet!r}. {hint(options.sheet, titles)}")
        return str(options.sheet)
    if len(titles) == 1:
        return titles[0]
    wanted, fitting = {plain_name(name) for name in options.vnames or () if isinstance(name, str)}, []
    for title in titles:
        with damage(path, "Excel"):
            top = [cell for row in itertools.islice(sheets[title](), _TOP) for cell in row]
        if any(isinstance(cell, int | float) for cell in top) and wanted <= {
            plain_name(_cell_text(cell)) for cell in top
        }:
            fitting.append(title)
    if len(fitting) != 1:
        raise ValueError(
            f"{path.name} has several sheets: {listing(map(repr, fitting or titles))}. Pass sheet."
        )
    return fitting[0]


def _cell_text(cell: Any) -> str:
    """An exponent leaves no doubt about the decimal mark."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return str(int(cell)) if cell % 1 == 0 and abs(cell) < 1e15 else np.format_float_scientific(cell)
    return cell if isinstance(cell, str) else "" if cell is None else str(cell)
