"""Find the header among the first rows of a file, below any title."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from . import clues
from .body import Row
from .cells import is_number, is_word
from .options import Options
from .table import plain_name

SAMPLE = 500  # rows

_BELOW = 30  # rows below the first numbers in which a header is still sought


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty where a column has none
    row: list[str] | None  # as it stands in the file
    line: int  # or without a header, the line above the data
    first: int  # the position of the first row of data, among those that are not empty
    numeric: list[bool]
    lends: list[bool]  # whether a column's decimal mark says anything of the others


def usual_width(sample: list[Row]) -> int:
    """The later rows count for more, since a title comes first."""
    votes = Counter(len(row) for _, row in sample) + Counter(
        len(row) for _, row in sample[len(sample) // 2 :]
    )
    return votes.most_common(1)[0][0]


def find_header(sample: list[Row], written: Mapping[int, str], options: Options, file: str) -> Header:
    """`written` holds the lines of a text file as they stand."""
    if not sample:
        raise ValueError(f"{file} holds no rows of data.")
    width, gaps, rows = usual_width(sample), {str(gap).strip() for gap in options.na_values}, sample
    if (at := clues.names_without_first(sample, written, width, options)) is not None:
        sample = [*sample[:at], (sample[at][0], ["", *sample[at][1]]), *sample[at + 1 :]]
    named = sample
    if gaps:
        sample = [(line, ["" if cell.strip() in gaps else cell for cell in row]) for line, row in sample]
    numeric = clues.numeric_columns(
        [row for _, row in sample[len(sample) // 3 :] if len(row) >= width], width
    )
    stated = options.header is not None and (options.skip_rows is not None or not options.header)
    if at is None:
        at = (
            (0 if options.header else None)
            if stated
            else _Search(sample, numeric, written, options, file).header()
        )
    if at is None:
        first = 0 if stated else clues.first_data(sample, numeric) or 0
        return _header([""] * width, None, sample[first][0] - 1, sample, first)
    line, names = named[at][0], clues.names_in(named[at][1], width)
    if any(map(str.strip, names[width:])) or any(
        any(map(str.strip, row[len(names) : width])) for _, row in sample[at + 1 :]
    ):
        raise _mismatch(file, line, len(names), width)
    first = (
        at
        + 1
        + (clues.rows_before_dates(sample[at + 1 :], numeric) or clues.holds_units(sample[at + 1 :], numeric))
    )
    return _header((names + [""] * width)[:width], rows[at][1], line, sample, first)


def _header(names: list[str], row: list[str] | None, line: int, sample: list[Row], first: int) -> Header:
    body = [cells for _, cells in sample[first:] if len(cells) >= len(names)]
    columns = [[cells[k].strip() for cells in body] for k in range(len(names))]
    numeric = clues.numeric_columns(body, len(names))
    numeric = [
        wanted and not clues.holds_identifiers(column)
        for wanted, column in zip(numeric, columns, strict=True)
    ]
    return Header(names, row, line, first, numeric, list(map(clues.lends_its_mark, columns)))


@dataclass(frozen=True)
class _Search:
    sample: list[Row]
    numeric: list[bool]
    written: Mapping[int, str]
    options: Options
    file: str

    def header(self) -> int | None:
        """Its position in the sample, or None if there is none."""
        sample, numeric, width = self.sample, self.numeric, len(self.numeric)
        first = clues.first_data(sample, numeric)
        if first is None:  # there are no numbers to go by
            return next((k for k, (_, row) in enumerate(sample) if len(row) == width), 0)
        first = max(first, clues.rows_before_dates(sample, numeric))
        filled = [any(row[k].strip() for _, row in sample[first:] if k < len(row)) for k in range(width)]
        candidates = [
            k
            for k, (_, row) in enumerate(sample[: first + _BELOW])
            if clues.could_be_names(clues.names_in(row, width), numeric, filled)
        ]
        above = [k for k in candidates if k < first]
        if named := [
            k for k in range(first + 1) if len(sample[k][1]) > 1 - (k in above) and self._has_vnames(k)
        ]:
            return max(set(named) & set(above), default=named[0])
        if above:
            return self._below_no_table(above[0] if len(above) == 1 else self._title_or_units(above))
        if candidates and sample[candidates[0]][0] > sample[candidates[0] - 1][0] + 1:
            return self._below_no_table(candidates[0])  # notes that look like data, then an empty line
        for k in range(max(first - 1, 0), first + 1):
            if len(sample[k][1]) >= width and clues.surely_names(sample[k][1], self._rows_below(k), numeric):
                return k
        line, row = sample[max(first - 1, 0)]
        if self.options.header:
            return max(first - 1, 0)
        if candidates or (first and len(row) == width and sum(map(bool, map(str.strip, row))) > 1):
            raise self._in_doubt(sample[candidates[0]][0] if candidates else line)
        if clues.perhaps_names(sample[first][1], self._rows_below(first), numeric):
            raise self._in_doubt(sample[first][0])
        if first and sum(map(is_word, row)) > 1 and not row[0].lstrip().startswith("#"):
            raise _mismatch(self.file, line, len(row), width)
        return None

    def _has_vnames(self, k: int) -> bool:
        wanted = {plain_name(name) for name in self.options.vnames or () if isinstance(name, str)}
        return bool(wanted) and wanted <= set(
            map(plain_name, clues.names_in(self.sample[k][1], len(self.numeric)))
        )

    def _rows_below(self, k: int) -> list[list[str]]:
        return [row for _, row in self.sample[k + 1 :] if len(row) >= len(self.numeric)]

    def _title_or_units(self, lines: list[int]) -> int:
        """Which line is the header. A title is set apart or is prose; units are bracketed, or have no key."""
        upper, lower = lines[-2:]
        (line, title), (next_line, names) = self.sample[upper], self.sample[lower]
        bracketed = all(clues.BRACKETED.fullmatch(cell.strip()) for cell in names if cell.strip())
        keyless = len(lines) == 2 and all(map(str.strip, title)) and not names[0].strip()
        if next_line == line + 1 and (bracketed or keyless):
            return upper
        commas = ", " in self.written.get(line, "") and ", " not in self.written.get(next_line, "")
        prose = commas or (" " in "".join(title).strip() and sum(map(bool, map(str.strip, title))) == 1)
        if (next_line > line + 1 or prose) and not any(map(clues.LIKE_DATA.search, names)):
            return lower
        numbers = [self.sample[k][0] for k in lines]
        raise ValueError(
            f"Line {' or '.join(map(str, numbers))} of {self.file} may be the header. Pass header=True with "
            f"{' or '.join(f'skip_rows={number - 1}' for number in numbers)}."
        )

    def _below_no_table(self, at: int) -> int:
        """What is passed over as notes must not be a table of its own."""
        rows = [[cell for cell in row if cell.strip()] for _, row in self.sample[:at]]
        if sum(len(row) > 1 and all(map(is_number, row)) for row in rows) >= clues.LEAST_TABLE:
            line = self.sample[at][0]
            raise ValueError(
                f"{self.file} has rows of numbers above the header at line {line}. Pass skip_rows={line - 1} "
                "to read the table there, or skip_footer to cut it off."
            )
        return at

    def _in_doubt(self, line: int) -> ValueError:
        return ValueError(
            f"Line {line} of {self.file} may be a header or a row of data. Pass skip_rows={line - 1} with "
            "header=True, or header=False."
        )


def _mismatch(file: str, line: int, names: int, width: int) -> ValueError:
    unnamed = f" Pass skip_rows={line - 1} with header=True if the first column has no name." * (
        names == width - 1
    )
    return ValueError(
        f"Line {line} of {file} has {names} names, but the rows have {width} cells.{unnamed} Pass delimiter "
        f"if that was misjudged, or skip_rows={line} with header=False if the line is no header."
    )
