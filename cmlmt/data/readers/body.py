"""The rows of a table below its header: where they end, and their cells column by column."""

from __future__ import annotations

import itertools
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._checks import Array
from . import cells

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells

_PROSE = re.compile(r"[:©]|\d{4}|(\w+\W+){4}")
_BLOCK_CELLS = 200_000  # few enough to hold as Python's strings


class Irregular(Exception):
    """The rows need more care than a compiled parser gives."""


class Texts(Protocol):
    """The cells of one column in a block of rows."""

    def __getitem__(self, row: int) -> str: ...

    def numbers(self, gaps: frozenset[str]) -> tuple[Array, Array]:
        """As `cells.read_cells`, with NaN for the `gaps`."""

    def labels(self) -> tuple[Sequence[str], Array]:
        """The cells without their margins, and for each row its position among them."""

    def is_empty(self) -> bool: ...


Block = tuple[Sequence[int], Sequence[Texts]]  # the lines' numbers, and the columns


@dataclass(frozen=True)
class _Strings:
    strings: Sequence[str]

    def __getitem__(self, row: int) -> str:
        return self.strings[row]

    def numbers(self, gaps: frozenset[str]) -> tuple[Array, Array]:
        return cells.read_cells(
            ["" if text.strip() in gaps else text for text in self.strings] if gaps else self.strings
        )

    def labels(self) -> tuple[Sequence[str], Array]:
        return [text.strip() for text in self.strings], np.arange(len(self.strings))

    def is_empty(self) -> bool:
        return not any(map(str.strip, self.strings))


def filled(rows: Iterable[Row], skip_rows: int | None, skip_footer: int | None) -> Iterator[Row]:
    """Without the first lines, the empty rows, and the last `skip_footer` of the others."""
    waiting: deque[Row] = deque()
    for row in rows:
        if row[0] > (skip_rows or 0) and any(map(str.strip, row[1])):
            waiting.append(row)
            if len(waiting) > (skip_footer or 0):
                yield waiting.popleft()


def blocks_of(rows: Iterator[Row], width: int) -> Iterator[Block]:
    while block := list(itertools.islice(rows, max(_BLOCK_CELLS // width, 100))):
        columns = itertools.islice(zip(*(row for _, row in block), strict=False), width)
        yield [line for line, _ in block], [_Strings(column) for column in columns]


@dataclass(frozen=True)
class Body:
    """`header` is the row of names as it stands in the file, if there is one."""

    file: str
    numeric: list[bool]
    header: list[str] | None
    skip_footer: int | None

    def rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Up to any notes that are set apart at the end. Another table, or a damaged row, is an error."""
        width, last, spaced = len(self.numeric), 0, False
        for line, row in rows:
            apart, last = 0 < last < line - 1, line
            if (
                apart
                and not spaced
                and self.skip_footer is None
                and (self._is_note(row) or self._is_header(row))
            ):
                lead = [(line, row)]
                while self._is_note(lead[-1][1]) and (following := next(rows, None)):
                    lead.append(following)
                if self._is_note(lead[-1][1]) and width > 1 and self._is_prose(row):
                    return
                if self._is_header(lead[-1][1]) or not all(self._fits(cells) for _, cells in lead):
                    raise self._ended(itertools.chain(lead, rows), apart)
                yield from lead
                last, spaced = lead[-1][0], True
            elif apart and self._is_header(row):
                raise self._ended(itertools.chain([(line, row)], rows), apart)
            elif len(row) != width and not self._fits(row):
                raise self._ended(itertools.chain([(line, row)], rows), apart and not spaced)
            elif row != self.header or not any(self.numeric):  # files that were joined repeat it
                spaced |= apart
                yield line, row

    def _fits(self, row: list[str]) -> bool:
        return len(row) >= len(self.numeric) and not any(map(str.strip, row[len(self.numeric) :]))

    def _is_note(self, row: list[str]) -> bool:
        """Words in the first cells alone, or where the rows have a number first: a title, or a copyright."""
        found = [cell for cell in row if cell.strip()]
        words = [cells.is_word(cell) and bool(re.search(r"[^\W\d]{3}", cell)) for cell in found]
        if words[0] and row[0].strip() and self.numeric[0] and row != self.header:
            return True
        return all(words) and (len(found) == 1 or (len(found) == 2 and len(row) > 3))

    def _is_prose(self, row: list[str]) -> bool:
        """Whether a note is surely no row of data, as "South Sudan" with empty cells would be."""
        text = " ".join(row).strip()
        return " " in text and (self.numeric[0] or not self._fits(row) or bool(_PROSE.search(text)))

    def _is_header(self, row: list[str]) -> bool:
        own = [cell for cell, wanted in zip(row, self.numeric, strict=False) if wanted]
        words = sum(map(cells.is_word, own)) > 1 and not any(map(cells.is_number, own))
        return row == self.header or (words and self._fits(row))

    def _ended(self, rest: Iterator[Row], apart: bool) -> ValueError:
        """Counts what follows, to name the arguments that read either part."""
        line, row = first = next(rest)
        count, header = self.skip_footer or 0, None
        for later, found in itertools.chain([first], rest):
            count += 1
            header = header or (later if self._is_header(found) else None)
        second = f" For the table at line {header}, pass skip_rows={header - 1}." if header else ""
        if apart:
            return ValueError(
                f"Line {line} of {self.file} starts notes or another table. Pass skip_footer={count} to read "
                f"the rows above it.{second}"
            )
        return ValueError(
            f"Line {line} of {self.file} has {len(row)} cells, not {len(self.numeric)}: the file is cut "
            f"short or damaged. Pass skip_footer={count} if notes start there, or delimiter if that was "
            f"misjudged.{second}"
        )
