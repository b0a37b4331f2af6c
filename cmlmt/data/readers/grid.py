"""Make a table of rows of cells, from a text file or a sheet: find the header, and parse each cell once."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._checks import Array
from . import cells
from .body import Block, Body, Irregular, Row, blocks_of, filled
from .header import SAMPLE, Header, find_header
from .kinds import BOOLEAN, DATE, Kind
from .numeric import Numeric
from .options import Options
from .publishers import stated_gaps
from .table import Labels, Store, Table

_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_TWO_LETTERS = re.compile(r"[A-Z]{2}")


@dataclass(frozen=True)
class Cells:
    """What a grid is read from. `usual` is the decimal mark that such a file suggests, `written` holds its
    first lines by number, and `compiled` gives the blocks from a row on, faster than `rows` does."""

    rows: Callable[[], Iterator[Row]]
    usual: str | None
    written: Mapping[int, str] = field(default_factory=dict)
    compiled: Callable[[Row], Iterator[Block]] | None = None


def read_grid(path: Path, source: Cells, options: Options) -> Grid:
    def rows() -> Iterator[Row]:
        return filled(source.rows(), options.skip_rows, options.skip_footer)

    sample = list(itertools.islice(rows(), SAMPLE))
    header = find_header(sample, source.written, options, path.name)
    options = replace(options, na_values=(*options.na_values, *stated_gaps(source.rows(), header.line)))
    body, width = Body(path.name, header.numeric, header.row, options.skip_footer), len(header.names)

    def read(as_text: Mapping[str, Numeric]) -> Grid:
        regular = header.first < len(sample) and len(sample[header.first][1]) == width
        if source.compiled is not None and options.skip_footer is None and regular:
            with suppress(Irregular):
                grid = Grid(path, header, source.compiled(sample[header.first]), source, options, as_text)
                if not grid.repeats_header():
                    return grid
        blocks = blocks_of(body.rows(itertools.islice(rows(), header.first, None)), width)
        return Grid(path, header, blocks, source, options, as_text)

    grid = read({})
    return read(mistaken) if (mistaken := grid.columns_of_labels()) else grid


@dataclass
class _Column:
    position: int
    reader: Numeric | Labels
    used: bool = False


class Grid(Table):
    """`as_text` holds the columns that a first reading took for numbers, and found labels in."""

    def __init__(
        self,
        path: Path,
        header: Header,
        blocks: Iterable[Block],
        source: Cells,
        options: Options,
        as_text: Mapping[str, Numeric],
    ) -> None:
        super().__init__(path, header.names, 0)
        self._header, self._store = header, Store(options.chunk_rows is not None)
        self._gaps = frozenset(str(gap).strip() for gap in options.na_values)
        self._stated = {self.find(name) for name in options.text}
        self._columns = {
            name: _Column(
                k,
                Numeric(header.lends[k])
                if header.numeric[k] and name not in (*self._stated, *as_text)
                else Labels(),
            )
            for k, name in enumerate(self.names)
        }
        for block in blocks:
            self._add(block)
        if not self.rows:
            raise ValueError(f"{path.name} holds no rows of data.")
        self._last_line = block[0][-1]
        for name, column in self._columns.items():
            if isinstance(column.reader, Labels):
                self._settle_gaps(name, column.reader, source.written, name in as_text)
        if options.skip_footer is None:
            self._check_total([texts[len(block[0]) - 1].strip() for texts in block[1]])
        # A delimiter at the end of each line, or a margin in a sheet, makes no column.
        self.names = [
            name
            for name, given in zip(self.names, header.names, strict=True)
            if given.strip() or self._columns[name].used
        ]
        self._settle_numbers(options.decimal, source.usual)
        for name, found in as_text.items():
            if found.words and (found.numbers >= found.counts[cells.WORD] or found.fractions):
                self.labels_only[name] = found.why_not_numbers(name, path.name)

    def kind(self, name: str) -> Kind | None:
        reader = self._columns[name].reader
        if isinstance(reader, Numeric):
            return BOOLEAN if reader.is_boolean else None
        if name in self._stated:
            return Kind("category")
        with suppress(ValueError):  # such as 0000-00-00
            if all(map(_ISO_DATE.fullmatch, reader)) and np.array(list(reader), dtype="datetime64[us]").size:
                return DATE
        return None

    def columns_of_labels(self) -> dict[str, Numeric]:
        return {name: reader for name, reader in self._numeric().items() if reader.holds_labels}

    def repeats_header(self) -> bool:
        names = [name.strip() for name in self._header.names]
        return any(
            names[self._columns[name].position] in reader.words for name, reader in self._numeric().items()
        )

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

    def spoil(self, position: int, line: int, fault: str) -> None:
        """Refuse a column for what it holds at a line, if that is a line of data."""
        if self._header.line < line <= self._last_line:
            name = list(self._columns)[position]
            self.faults.setdefault(name, f"Column {name!r} of {self.path.name} {fault}")

    def _numeric(self) -> dict[str, Numeric]:
        return {
            name: column.reader
            for name, column in self._columns.items()
            if isinstance(column.reader, Numeric)
        }

    def _add(self, block: Block) -> None:
        lines, columns = block
        for column, texts in zip(self._columns.values(), columns, strict=True):
            column.used = column.used or not texts.is_empty()
            if isinstance(column.reader, Labels):
                labels, codes = texts.labels()
                values = column.reader.encode(labels)[codes]
            else:
                values, shown = column.reader.parse(texts, lines, self._gaps)
                self._store.append(f"{column.position}.shown", shown)
            self._store.append(str(column.position), values)
        self.rows += len(lines)

    def _settle_gaps(
        self, name: str, labels: Labels, written: Mapping[int, str], among_numbers: bool
    ) -> None:
        labels.forget(["", *self._gaps])
        if name in self._stated:
            return
        namibia = "NA" in labels
        labels.forget(cells.gaps_among(labels, among_numbers))
        if namibia and (other := next(iter(labels), None)) and all(map(_TWO_LETTERS.fullmatch, labels)):
            text = "".join(written.values())
            if (
                f'"{other}"' not in text or '"NA"' in text or "NA" not in text
            ):  # R quotes labels, and not gaps
                self.faults[name] = (
                    f"Column {name!r} of {self.path.name} holds 'NA' among codes such as {other!r}. Pass "
                    f"text=[{name!r}] if it is one of them, or na_values='NA' if it is missing."
                )

    def _check_total(self, last: list[str]) -> None:
        """A row of totals would pass for data, if its label stands in a column that is not used."""
        position, label = next((k, cell) for k, cell in enumerate(last) if cell)
        if _TOTAL.match(label) and self.rows > 2:
            reader = self._columns[self.names[position]].reader
            column = next(self._scan([self.names[position]], self.rows))[0] if self.rows < 1_000_000 else None
            if isinstance(reader, Numeric) or column is None or np.count_nonzero(column == label) < 2:
                raise ValueError(
                    f"The last row of {self.path.name}, at line {self._last_line}, starts with {label!r}. "
                    "Pass skip_footer=1 if it is a summary, or skip_footer=0 if it is data."
                )

    def _settle_numbers(self, decimal: str | None, usual: str | None) -> None:
        numeric = self._numeric()
        lent = {mark for reader in numeric.values() for mark in reader.marks if reader.lends or mark == usual}
        for name, reader in numeric.items():
            if reader.words:
                self.words[name] = reader.example(cells.WORD)
            if (fault := reader.settle(decimal, lent, usual)) is not None:
                self.faults[name] = f"Column {name!r} of {self.path.name} {fault}"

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
