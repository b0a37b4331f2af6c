"""What the first rows of a file show: which of them could be names, and which columns are numbers."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from .body import Row
from .cells import NUMBERS_PER_WORD, WORD, is_date, is_number, is_word, read_cell, read_cells
from .options import Options

LIKE_DATA = re.compile(r"[0-9][.,][0-9]|^\s*#\w.*[!?]\s*$")
_YEAR = re.compile(r"(18|19|20)[0-9]{2}")
BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(18|19|20)\d\d")
_CALENDAR = (
    _MONTH,
    re.compile(r"(18|19|20)\d\d\.(0?[1-9]|1[0-2])"),
    re.compile(r"[0-3]?\d\.(0[1-9]|1[0-2])\.?"),
    re.compile(r"[0-2]?\d\.[0-5]\d"),
)
_LONG_INTEGER = 16  # digits of an identifier that a double would round
_LEAST_YEARS = 3  # fewer in a row could be data, such as the years of birth and death
LEAST_TABLE = 3  # rows; fewer show no pattern
_KEYS_SEEN = 20  # rows whose first cells show that a table goes by dates
_PERIOD = re.compile(r"(18|19|20)\d\d((0[1-9]|1[0-2])([0-3]\d)?)?")
_CODE = re.compile(r"\(?[A-Z]{1,2}\)?")  # such as (D) for a value that is withheld


def names_without_first(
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


def rows_before_dates(rows: list[Row], numeric: list[bool]) -> int:
    """Where a table's first column holds dates or years, the rows above the first are about the table."""
    keys = [row[0].strip() for _, row in rows]
    dated = [is_date(key) or bool(_PERIOD.fullmatch(key)) for key in keys[: 2 * _KEYS_SEEN]]
    start = next(
        (k for k, (_, row) in enumerate(rows[:_KEYS_SEEN]) if dated[k] and len(row) >= len(numeric)), 0
    )
    later = dated[start:]
    if len(later) < LEAST_TABLE or not all(later[:LEAST_TABLE]) or 4 * sum(later) < 3 * len(later):
        return 0

    def is_about(key: str, row: list[str]) -> bool:
        """Numbers with no date, or with one that is spelt otherwise, are data."""
        return not re.search(r"\d{4}", key) and any(map(is_word, [key, *_over_numbers(row, numeric)]))

    return max((k + 1 for k in range(start) if is_about(keys[k], rows[k][1])), default=0)


def holds_units(rows: list[Row], numeric: list[bool]) -> bool:
    """Whether the first of these rows, just below the header, is no data: it gives units, or numbers the
    columns, where the next has values."""
    if (
        len(rows) < 2
        or len(rows[0][1]) < len(numeric)
        or not any(map(is_number, _over_numbers(rows[1][1], numeric)))
    ):
        return False
    row, below = rows[0][1], [_over_numbers(cells, numeric) for _, cells in rows[1:]]
    own = _over_numbers(row, numeric)
    labels = [cell.strip() for cell, wanted in zip(row, numeric, strict=False) if not wanted]
    keyless = not row[0].strip() and all(cells[0].strip() for _, cells in rows[1:])
    filled = list(filter(None, own))
    if len(filled) > 1 and filled == [f"({k + 1})" for k in range(len(filled))]:
        return True
    if keyless and filled and all(map(_YEAR.fullmatch, filled)):
        return not any(_YEAR.fullmatch(cell) for cells in below for cell in cells[-len(filled) :])
    words = [cell for cell in own if is_word(cell)]
    if any(map(is_number, own)) or any(LIKE_DATA.search(word) or word[0] in "<>" for word in words):
        return False
    withheld = len(set(words)) == 1 or all(map(_CODE.fullmatch, words))
    if any(label and not BRACKETED.fullmatch(label) for label in labels) and withheld:
        return False
    return len(words) > (not keyless) or any(map(BRACKETED.fullmatch, words))


def surely_names(row: list[str], later: list[list[str]], numeric: list[bool]) -> bool:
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


def perhaps_names(row: list[str], later: list[list[str]], numeric: list[bool]) -> bool:
    """Whether the first row counts the columns, as pandas does, or has rising numbers unlike all below."""
    own, below = _over_numbers(row, numeric), [_over_numbers(each, numeric) for each in later]
    named = own if own[0] else own[1:]
    if len(own) > 1 and named == [str(k) for k in range(len(named))]:
        return True
    if all(map(_YEAR.fullmatch, named)):
        return not any(all(map(_YEAR.fullmatch, each[-len(named) :])) for each in below)
    values = [read_cell(cell)[0] for cell in named]
    if len(named) < 2 or len(later) < LEAST_TABLE or not all(a < b for a, b in itertools.pairwise(values)):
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


def first_data(sample: list[Row], numeric: list[bool]) -> int | None:
    for k, (_, row) in enumerate(sample):
        own = _over_numbers(row, numeric)
        if len(row) >= len(numeric) and any(map(is_number, own)) and not any(map(is_word, own)):
            return k
    return None


def could_be_names(row: list[str], numeric: list[bool], filled: list[bool]) -> bool:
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


def names_in(row: list[str], width: int) -> list[str]:
    """Without the # that NumPy writes before a header."""
    if row[0].strip() == "#" and len(row) == width + 1:
        return row[1:]
    return [row[0].lstrip().removeprefix("# "), *row[1:]]


def numeric_columns(rows: list[list[str]], width: int) -> list[bool]:
    return [_is_numeric([row[k].strip() for row in rows]) for k in range(width)]


def _is_numeric(column: list[str]) -> bool:
    """By most of its cells, or by most of its different cells: a mark for gaps may outnumber the values."""
    if all(map(str.isdigit, column)):
        return True
    if all(map(_MONTH.fullmatch, column)) and any(cell[0] == "0" for cell in column):
        return False
    counts = Counter(column)
    values, shown = read_cells(list(counts))
    times, numbers, words = np.array(list(counts.values())), ~np.isnan(values), shown == WORD
    return bool(times[numbers].sum() >= times[words].sum() or numbers.sum() > NUMBERS_PER_WORD * words.sum())


def holds_identifiers(column: list[str]) -> bool:
    """Long whole numbers of one length. Amounts that large differ in length."""
    lengths = (
        {len(cell) for cell in column if is_number(cell)}
        if any(len(cell) >= _LONG_INTEGER for cell in column)
        else {0}
    )
    return (
        len(lengths) == 1
        and min(lengths) >= _LONG_INTEGER
        and all(cell.isdigit() for cell in column if is_number(cell))
    )


def lends_its_mark(column: list[str]) -> bool:
    """Whether it can show the file's decimal mark, unlike months, days or times such as 2022.01."""
    return not any(all(map(pattern.fullmatch, filter(None, column))) for pattern in _CALENDAR)
