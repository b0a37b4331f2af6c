"""Make a table of rows of cells, from a text file or a sheet: find the header, and parse each cell once."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._checks import Array
from . import cells
from .header import SAMPLE, Row, find_header
from .options import Options
from .table import Labels, Store, Table

_BLOCK_CELLS = 200_000
_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)


class _Numeric:
    """What a numeric column has shown so far: the first (line, cell) of each kind."""

    def __init__(self) -> None:
        self.first: dict[int, tuple[int, str]] = {}
        self.thousands = cells.NOTHING  # the doubtful kind whose mark, in the end, sets off thousands

    def parse(self, column: Sequence[str], lines: Sequence[int]) -> tuple[Array, Array]:
        values, shown = cells.read_cells(column)
        for kind in np.flatnonzero(np.bincount(shown)).tolist():
            row = int(np.argmax(shown == kind))
            self.first.setdefault(kind, (lines[row], column[row].strip()))
        return values, shown

    @property
    def marks(self) -> set[str]:
        return {mark for kind, mark in ((cells.POINT, "."), (cells.COMMA, ",")) if kind in self.first}

    def example(self, *kinds: int) -> str:
        return " and ".join(
            f"{self.first[kind][1]!r} at line {self.first[kind][0]}" for kind in kinds if kind in self.first
        )


@dataclass
class _Column:
    position: int
    reader: _Numeric | Labels
    gaps: frozenset[str]  # of a text column
    used: bool = False


class Grid(Table):
    """`usual_point` says that 1.234 is no thousand unless something in the file shows it."""

    def __init__(self, path: Path, rows: Iterator[Row], options: Options, usual_point: bool) -> None:
        rows = _filled(
            itertools.dropwhile(lambda row: row[0] <= (options.skip_rows or 0), rows), options.skip_footer
        )
        sample = list(itertools.islice(rows, SAMPLE))
        names, first, numeric = find_header(sample, options, path.name)
        super().__init__(path, names, 0)
        self._store, self._gaps = (
            Store(options.chunk_rows is not None),
            {str(gap).strip() for gap in options.na_values},
        )
        text = {self.find(name) for name in options.text}
        self._columns = {
            name: _Column(
                k,
                _Numeric() if numeric[k] and name not in text else Labels(),
                frozenset({""}) if name in text else cells.MISSING,
            )
            for k, name in enumerate(self.names)
        }
        body = itertools.chain(sample[first:], rows)
        while block := list(itertools.islice(body, max(_BLOCK_CELLS // len(names), 100))):
            self._add(block)
            last = block[-1]
        if not self.rows:
            raise ValueError(f"{path.name} holds no rows of data.")
        if options.skip_footer is None:
            self._check_total(last)
        # A delimiter at the end of each line, or a margin in a sheet, makes no column.
        self.names = [
            name
            for name, given in zip(self.names, names, strict=True)
            if given.strip() or self._columns[name].used
        ]
        self._settle_marks(options.decimal, usual_point)

    def labels_like(self, pattern: re.Pattern[str]) -> dict[str, str]:
        """The first such label of each text column that has one."""
        texts = {
            name: column.reader for name, column in self._columns.items() if isinstance(column.reader, Labels)
        }
        return {
            name: found
            for name, labels in texts.items()
            if (found := next(filter(pattern.search, labels), None))
        }

    def _add(self, block: list[Row]) -> None:
        width, lines = len(self.names), [line for line, _ in block]
        for line, row in block:
            if len(row) < width or (len(row) > width and any(map(str.strip, row[width:]))):
                raise ValueError(
                    f"Line {line} of {self.path.name} has {len(row)} cells, not {width}: the file is cut "
                    "short or damaged. Pass skip_footer for notes at its end, or delimiter if that was "
                    "misjudged."
                )
        for column, texts in zip(
            self._columns.values(), zip(*(row for _, row in block), strict=False), strict=False
        ):
            column.used = column.used or any(map(str.strip, texts))
            if self._gaps:
                texts = tuple("" if text.strip() in self._gaps else text for text in texts)
            if isinstance(column.reader, Labels):
                values = column.reader.encode(
                    [None if text.lower() in column.gaps else text for text in map(str.strip, texts)]
                )
            else:
                values, shown = column.reader.parse(texts, lines)
                self._store.append(f"{column.position}.shown", shown)
            self._store.append(str(column.position), values)
        self.rows += len(block)

    def _check_total(self, last: Row) -> None:
        """A row of totals would pass for data, if its label stands in a column that is not used."""
        position, label = next((k, cell.strip()) for k, cell in enumerate(last[1]) if cell.strip())
        if _TOTAL.match(label) and self.rows > 2:
            column = next(self._scan([self.names[position]], self.rows))[0] if self.rows < 1_000_000 else None
            if column is None or np.count_nonzero(column == label) < 2:
                raise ValueError(
                    f"The last row of {self.path.name}, at line {last[0]}, starts with {label!r}. Pass "
                    "skip_footer=1 if it is a summary, or skip_footer=0 if it is data."
                )

    def _settle_marks(self, decimal: str | None, usual_point: bool) -> None:
        """A column's decimal mark is the one it shows, else the one that the other columns do."""
        numeric = {
            name: column.reader
            for name, column in self._columns.items()
            if isinstance(column.reader, _Numeric)
        }
        overall = set().union(*(reader.marks for reader in numeric.values()))
        for name, reader in numeric.items():
            where, marks = (
                f"Column {name!r} of {self.path.name}",
                reader.marks | ({decimal} if decimal else set()),
            )
            doubtful = reader.first.keys() & {cells.POINT_OR_THOUSANDS, cells.COMMA_OR_THOUSANDS}
            if cells.WORD in reader.first:
                self.words[name] = reader.example(cells.WORD)
            if len(marks) > 1:
                stated = f", against decimal={decimal!r}" if decimal else ""
                self.faults[name] = (
                    f"{where} mixes decimal marks: {reader.example(cells.POINT, cells.COMMA)}{stated}."
                )
                continue
            marks = marks or overall
            if not marks and usual_point and doubtful == {cells.POINT_OR_THOUSANDS}:
                marks = {"."}
            if len(marks) == 1:
                kind = cells.COMMA_OR_THOUSANDS if marks == {"."} else cells.POINT_OR_THOUSANDS
                reader.thousands = kind if kind in doubtful else cells.NOTHING
            elif doubtful:
                self.faults[name] = (
                    f"{where} holds {reader.example(min(doubtful))}, and nothing shows whether that mark is "
                    "decimal or sets off thousands. Pass decimal='.' or decimal=','."
                )

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        for start in range(0, self.rows, size):
            yield [self._read(self._columns[name], start, min(size, self.rows - start)) for name in names]

    def _read(self, column: _Column, start: int, count: int) -> Array:
        values, reader = self._store.read(str(column.position), start, count), column.reader
        if isinstance(reader, Labels):
            return reader.decode(values)
        if reader.thousands:
            shown = self._store.read(f"{column.position}.shown", start, count, np.int8)
            values = np.where(shown == reader.thousands, np.rint(1000 * values), values)
        gaps = [cells.read_cell(gap)[0] for gap in self._gaps]  # -999 stands for -999.0 too
        return np.where(np.isin(values, gaps), np.nan, values) if gaps else values


def _filled(rows: Iterable[Row], footer: int | None) -> Iterator[Row]:
    """Without the empty rows, and without the last `footer` of the others."""
    waiting: deque[Row] = deque()
    for row in rows:
        if any(map(str.strip, row[1])):
            waiting.append(row)
            if len(waiting) > (footer or 0):
                yield waiting.popleft()
