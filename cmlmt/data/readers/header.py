"""Find the header among the first rows of a file, below any title."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .body import Row
from .cells import NUMBERS_PER_WORD, WORD, is_date, is_number, is_word, read_cell, read_cells
from .options import Options
from .table import plain_name

SAMPLE = 500  # rows

_LIKE_DATA = re.compile(r"[0-9][.,][0-9]|^\s*#\w.*[!?]\s*$")
_YEAR = re.compile(r"(18|19|20)[0-9]{2}")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_GAP_CODE = re.compile(r"(?<![\w.])-99+(?:\.9+)?(?!\.?\d)")  # as in "Missing data are indicated by -99.99"
_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(18|19|20)\d\d")
_CALENDAR = (
    _MONTH,
    re.compile(r"(18|19|20)\d\d\.(0?[1-9]|1[0-2])"),
    re.compile(r"[0-3]?\d\.(0[1-9]|1[0-2])\.?"),
    re.compile(r"[0-2]?\d\.[0-5]\d"),
)
_LONG_INTEGER = 16  # digits of an identifier that a double would round
_BELOW = 30  # rows below the first numbers in which a header is still sought
_LEAST_YEARS = 3  # fewer in a row could be data, such as the years of birth and death
_LEAST_TABLE = 3  # rows; fewer show no pattern


@dataclass(frozen=True)
class Header:
    names: list[str]  # empty where a column has none
    row: list[str] | None  # as it stands in the file
    line: int  # or without a header, the line above the data
    first: int  # the position of the first row of data, among those that are not empty
    numeric: list[bool]
    lends: list[bool]  # whether a column's decimal mark says anything of the others
    gaps: tuple[str, ...]  # the codes for missing values that the notes name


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
    if (at := _names_without_first(sample, written, width, options)) is not None:
        sample = [*sample[:at], (sample[at][0], ["", *sample[at][1]]), *sample[at + 1 :]]
    named = sample
    if gaps:
        sample = [(line, ["" if cell.strip() in gaps else cell for cell in row]) for line, row in sample]
    numeric = _numeric_columns([row for _, row in sample[len(sample) // 3 :] if len(row) >= width], width)
    stated = options.header is not None and (options.skip_rows is not None or not options.header)
    at = (
        (0 if options.header else None)
        if stated
        else _Search(sample, numeric, written, options, file).header()
    )
    if at is None:
        first = 0 if stated else _first_data(sample, numeric) or 0
        return Header(
            [""] * width, None, sample[first][0] - 1, first, numeric, _lending(sample[first:], width), ()
        )
    line, names = named[at][0], _names(named[at][1], width)
    if any(map(str.strip, names[width:])) or any(
        any(map(str.strip, row[len(names) : width])) for _, row in sample[at + 1 :]
    ):
        raise _mismatch(file, line, len(names), width)
    first = at + 1 + _holds_units(sample[at + 1 : at + 3], numeric)
    numeric = _numeric_columns([row for _, row in sample[first:] if len(row) >= width], width)
    notes = " ".join(cell for _, row in sample[:at] for cell in row)
    stated_gaps = tuple(_GAP_CODE.findall(notes)) if "missing" in notes.lower() else ()
    return Header(
        (names + [""] * width)[:width],
        rows[at][1],
        line,
        first,
        numeric,
        _lending(sample[first:], width),
        stated_gaps,
    )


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
        first = _first_data(sample, numeric)
        if first is None:  # there are no numbers to go by
            return next((k for k, (_, row) in enumerate(sample) if len(row) == width), 0)
        filled = [any(row[k].strip() for _, row in sample[first:] if k < len(row)) for k in range(width)]
        candidates = [
            k
            for k, (_, row) in enumerate(sample[: first + _BELOW])
            if _could_be_names(_names(row, width), numeric, filled)
        ]
        above = [k for k in candidates if k < first]
        if named := [k for k in (*above, *range(max(first - 1, 0), first + 1)) if self._has_vnames(k)]:
            return max(set(named) & set(above), default=named[0])
        if above:
            return self._below_no_table(above[0] if len(above) == 1 else self._title_or_units(*above[-2:]))
        if candidates and sample[candidates[0]][0] > sample[candidates[0] - 1][0] + 1:
            return self._below_no_table(candidates[0])  # notes that look like data, then an empty line
        for k in range(max(first - 1, 0), first + 1):
            if len(sample[k][1]) >= width and _surely_names(sample[k][1], self._rows_below(k), numeric):
                return k
        line, row = sample[max(first - 1, 0)]
        if self.options.header:
            return max(first - 1, 0)
        if candidates or (first and len(row) == width and sum(map(bool, map(str.strip, row))) > 1):
            raise self._in_doubt(sample[candidates[0]][0] if candidates else line)
        if _perhaps_names(sample[first][1], self._rows_below(first), numeric):
            raise self._in_doubt(sample[first][0])
        if first and sum(map(is_word, row)) > 1 and not row[0].lstrip().startswith("#"):
            raise _mismatch(self.file, line, len(row), width)
        return None

    def _has_vnames(self, k: int) -> bool:
        wanted = {plain_name(name) for name in self.options.vnames or () if isinstance(name, str)}
        return bool(wanted) and wanted <= set(map(plain_name, _names(self.sample[k][1], len(self.numeric))))

    def _rows_below(self, k: int) -> list[list[str]]:
        return [row for _, row in self.sample[k + 1 :] if len(row) >= len(self.numeric)]

    def _title_or_units(self, upper: int, lower: int) -> int:
        """Which of two lines is the header. A title is set apart or is prose; units are bracketed."""
        (line, title), (next_line, names) = self.sample[upper], self.sample[lower]
        if next_line == line + 1 and all(
            _BRACKETED.fullmatch(cell.strip()) for cell in names if cell.strip()
        ):
            return upper
        commas = ", " in self.written.get(line, "") and ", " not in self.written.get(next_line, "")
        prose = commas or (" " in "".join(title).strip() and sum(map(bool, map(str.strip, title))) == 1)
        if (next_line > line + 1 or prose) and not any(map(_LIKE_DATA.search, names)):
            return lower
        raise ValueError(
            f"Line {line} or {next_line} of {self.file} may be the header. Pass header=True with skip_rows="
            f"{line - 1} or skip_rows={next_line - 1}."
        )

    def _below_no_table(self, at: int) -> int:
        """What is passed over as notes must not be a table of its own."""
        rows = [[cell for cell in row if cell.strip()] for _, row in self.sample[:at]]
        if sum(len(row) > 1 and all(map(is_number, row)) for row in rows) >= _LEAST_TABLE:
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


def _names_without_first(
    sample: list[Row], written: Mapping[int, str], width: int, options: Options
) -> int | None:
    """The position of a header that gives the first column no name, if something shows that. R quotes its
    row names or counts with them, and an aligned table leaves room above them."""
    for at, (line, names) in enumerate(sample[:-1]):
        if len(names) == width and not any(map(is_word, names[1:])):
            break
        rows = [row for _, row in itertools.takewhile(lambda row: len(row[1]) == width, sample[at + 1 :])]
        if len(names) != width - 1 or not any(row[-1].strip() for row in rows) or options.header is False:
            continue
        labels, top, next_line = (
            [row[0] for row in rows],
            written.get(line, ""),
            written.get(sample[at + 1][0], ""),
        )
        above_header = not any(map(is_number, rows[0])) and any(map(is_number, rows[-1]))
        if above_header or len(set(labels)) < len(labels) or (len(names) == 1 and " " in names[0].strip()):
            continue
        quoted = top.startswith('"') and next_line.startswith('"')
        counted = labels == [str(k + 1) for k in range(len(labels))]
        indented = len(top) - len(top.lstrip(" ")) >= next_line.find(labels[0]) + len(labels[0]) > 0
        worded = all(map(is_word, names))
        if (not at and (options.header or quoted or (worded and counted))) or (indented and worded):
            return at
    return None


def _holds_units(rows: list[Row], numeric: list[bool]) -> bool:
    """Whether the first of these rows, just below the header, has words where the next has numbers."""
    if (
        len(rows) < 2
        or len(rows[0][1]) < len(numeric)
        or not any(map(is_number, _over_numbers(rows[1][1], numeric)))
    ):
        return False
    own = _over_numbers(rows[0][1], numeric)
    words = [cell for cell in own if is_word(cell)]
    plain = len(words) > 1 or any(map(_BRACKETED.fullmatch, words))
    return plain and not any(map(is_number, own)) and not any(map(_LIKE_DATA.search, words))


def _surely_names(row: list[str], later: list[list[str]], numeric: list[bool]) -> bool:
    """Whether a row with numbers is a header: it has a run of years, or a word above a column of dates."""
    if not later:
        return False
    years = [cell for cell in _over_numbers(row, numeric) if is_number(cell)]
    if (
        len(years) >= _LEAST_YEARS
        and _are_years(years)
        and not any(_are_years(_over_numbers(each, numeric)[-len(years) :]) for each in later)
    ):
        return any(map(is_word, row)) or not row[0].strip()
    return len(later) > 1 and any(
        not wanted
        and is_word(row[k])
        and not re.search(r"\d", row[k])
        and all(is_date(each[k]) for each in later)
        for k, wanted in enumerate(numeric)
    )


def _perhaps_names(row: list[str], later: list[list[str]], numeric: list[bool]) -> bool:
    """Whether the first row counts the columns, as pandas does, or has rising numbers unlike all below."""
    own, below = _over_numbers(row, numeric), [_over_numbers(each, numeric) for each in later]
    named = own if own[0] else own[1:]
    if len(own) > 1 and named == [str(k) for k in range(len(named))]:
        return True
    if all(map(_YEAR.fullmatch, named)):
        return not any(all(map(_YEAR.fullmatch, each[-len(named) :])) for each in below)
    values = [read_cell(cell)[0] for cell in named]
    if len(named) < 2 or len(later) < _LEAST_TABLE or not all(a < b for a, b in itertools.pairwise(values)):
        return False
    if (
        all(map(str.isdigit, named))
        and len(row) > 2
        and not any(all(map(str.isdigit, each)) for each in below)
    ):
        return True
    return any(
        _stands_out(row[k], [each[k] for each in later]) for k, wanted in enumerate(numeric) if not wanted
    )


def _stands_out(label: str, below: list[str]) -> bool:
    """It alone has no digit, or it alone never comes again."""
    coded = not re.search(r"\d", label) and all(re.search(r"\d", cell) for cell in below)
    return coded or (label not in below and min(Counter(below).values()) > 1)


def _are_years(cells: list[str]) -> bool:
    return all(map(_YEAR.fullmatch, cells)) and sorted(set(cells)) in (cells, cells[::-1])


def _over_numbers(row: list[str], numeric: list[bool]) -> list[str]:
    return [cell.strip() for cell, wanted in zip(row, numeric, strict=False) if wanted]


def _first_data(sample: list[Row], numeric: list[bool]) -> int | None:
    for k, (_, row) in enumerate(sample):
        own = _over_numbers(row, numeric)
        if len(row) >= len(numeric) and any(map(is_number, own)) and not any(map(is_word, own)):
            return k
    return None


def _could_be_names(row: list[str], numeric: list[bool], filled: list[bool]) -> bool:
    """Words over the columns that hold anything, but for the first, which may be an index."""
    needed = [k for k, used in enumerate(filled) if used]
    needed = (
        needed[1:]
        if len(needed) > 2 or (len(needed) == 2 and not "".join(row[: needed[0] + 1]).strip())
        else needed
    )
    if any(map(str.strip, row[len(filled) :])) or not all(k < len(row) and row[k].strip() for k in needed):
        return False
    own = _over_numbers(row, numeric)
    return any(map(is_word, own)) and not any(map(is_number, own))


def _names(row: list[str], width: int) -> list[str]:
    """Without the # that NumPy writes before a header."""
    if row[0].strip() == "#" and len(row) == width + 1:
        return row[1:]
    return [row[0].lstrip().removeprefix("# "), *row[1:]]


def _numeric_columns(rows: list[list[str]], width: int) -> list[bool]:
    return [_is_numeric([row[k].strip() for row in rows]) for k in range(width)]


def _is_numeric(column: list[str]) -> bool:
    """By most of its cells, or by most of its different cells: a mark for gaps may outnumber the values."""
    if all(map(str.isdigit, column)):
        return not any(len(cell) >= _LONG_INTEGER for cell in column)
    if all(map(_MONTH.fullmatch, column)) and any(cell[0] == "0" for cell in column):
        return False
    counts = Counter(column)
    values, shown = read_cells(list(counts))
    times, numbers, words = np.array(list(counts.values())), ~np.isnan(values), shown == WORD
    if any(len(cell) >= _LONG_INTEGER and cell.isdigit() for cell in counts) and numbers.sum() == sum(
        map(str.isdigit, counts)
    ):
        return False
    return bool(times[numbers].sum() >= times[words].sum() or numbers.sum() > NUMBERS_PER_WORD * words.sum())


def _lending(rows: list[Row], width: int) -> list[bool]:
    """Which columns can show the file's decimal mark: not those of months, days or times, such as 2022.01."""
    columns = ([row[k].strip() for _, row in rows if len(row) >= width] for k in range(width))
    return [
        not any(all(map(pattern.fullmatch, filter(None, column))) for pattern in _CALENDAR)
        for column in columns
    ]


def _mismatch(file: str, line: int, names: int, width: int) -> ValueError:
    unnamed = f" Pass skip_rows={line - 1} with header=True if the first column has no name." * (
        names == width - 1
    )
    return ValueError(
        f"Line {line} of {file} has {names} names, but the rows have {width} cells.{unnamed} Pass delimiter "
        f"if that was misjudged, or skip_rows={line} with header=False if the line is no header."
    )
