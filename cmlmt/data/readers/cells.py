"""Read cells of text as numbers, however the numbers and the missing values are spelled."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Container, Sequence

import numpy as np

from ..._checks import Array

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", ":", "(na)", "missing", "<na>", "(null)", r"\n"}
    | {"#n/a", "#na", "#nv", "#null!", "?", ".", "..", "...", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
)
# Among labels, letter case matters and fewer spellings are gaps: Na is sodium, and "missing" an answer.
_MISSING_LABELS = {spelling for gap in MISSING - {"missing"} for spelling in (gap, gap.upper())} | {
    "NaN",
    "Null",
    "NaT",
}
_SIGNS = {"-": ("+", "++"), "--": ("+", "++"), "---": ("+", "+++")}  # labels where one of these is too
NUMBERS_PER_WORD = 4  # with this many different numbers for each different word, the words mark gaps
_TRUTH = {"true": 1.0, "false": 0.0}
_INFINITE = {
    "inf": math.inf,
    "+inf": math.inf,
    "-inf": -math.inf,
    "infinity": math.inf,
    "-infinity": -math.inf,
}

# What a cell shows of the decimal mark. 1.234 and 1,234 show nothing: the mark may set off thousands.
NOTHING, POINT_OR_THOUSANDS, COMMA_OR_THOUSANDS, POINT, COMMA, TRUTH, WORD = range(7)

_NARROW = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # minus, full width
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
_DRESSED = re.compile(r"(\()?([-+]?)\s*[$€£¥₹]?\s*([-+]?)([0-9.,].*?)\s*(?:[$€£¥₹]|(%))?(-?)(?(1)\))")
_DOUBTFUL = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_CLEAR_POINT = re.compile(r"^(?!\s*[-+]?[1-9][0-9]{0,2}\.[0-9]{3}\s*$)[^\n.]*\.", re.MULTILINE)

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d\d(?:\d\d)?|\d\d?[- ]?{_MONTH}[- ]?\d{{2,4}}"
    rf"|{_MONTH}[- ](?:\d\d?,? )?\d{{2,4}}|[12]\d{{3}}[- :]?[qm]\d\d?"
    r"|[12]\d{3}[-/][01]\d|[01]\d[-/.][12]\d{3})(?:[ T]\d\d?:\d\d.*)?",
    re.IGNORECASE,
)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:([{other}{_SPACES}])[0-9]{{3}})(?:\1[0-9]{{3}})*"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" * (mark == ".")
    return re.compile(
        rf"(?:(?:[0-9]+|{grouped}{indian})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[ed][-+]?[0-9]+)?"
    )


_CONVENTIONS = ((POINT, ".", _pattern(".", ",")), (COMMA, ",", _pattern(",", ".")))


@functools.lru_cache(maxsize=4096)
def read_cell(cell: str) -> tuple[float, int]:
    """The value and what the cell shows. A mark that is in doubt is read as the decimal one."""
    text = cell.strip().lower().translate(_NARROW)
    if text in MISSING or text in _INFINITE or cell.strip() == "None":  # Python's; "none" may mean 0
        return _INFINITE.get(text, math.nan), NOTHING
    if text in _TRUTH:
        return _TRUTH[text], TRUTH
    if len(text) > 1000 or not (dressed := _DRESSED.fullmatch(text.removeprefix('="').removesuffix('"'))):
        return math.nan, WORD
    bracket, first, second, digits, percent, last = dressed.groups()
    signs = ("-" if bracket else "") + first + second + last
    readings = [(shown, mark) for shown, mark, pattern in _CONVENTIONS if pattern.fullmatch(digits)]
    if len(signs) > 1 or not readings:
        return math.nan, WORD
    shown, mark = readings[0]
    if doubtful := _DOUBTFUL.fullmatch(digits):
        mark = doubtful[1]
        shown = NOTHING if percent else POINT_OR_THOUSANDS if mark == "." else COMMA_OR_THOUSANDS
    elif len(readings) == 2:
        shown = NOTHING
    plain = signs + re.sub(rf"[^-+0-9ed{mark}]", "", digits).replace(",", ".").replace("d", "e")
    return float(plain + "e-2") if percent and "e" not in plain else float(plain) / (
        100 if percent else 1
    ), shown


def is_number(cell: str) -> bool:
    return not math.isnan(read_cell(cell)[0])


def gaps_among(labels: Container[str], among_numbers: bool) -> list[str]:
    """The spellings of a missing value in a column of text."""
    signs = {sign for sign, others in _SIGNS.items() if any(other in labels for other in others)}
    return [*_MISSING_LABELS - signs, *("None", "missing", "Missing") * among_numbers]


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    return read_cell(cell)[1] == WORD


def read_cells(cells: Sequence[str]) -> tuple[Array, Array]:
    """As `read_cell` for a column. Plain numbers go at the speed of `float`, and then the first cell
    that shows the mark speaks for all."""
    joined, shown = "\n".join(cells), np.zeros(len(cells), dtype=np.int8)
    commas = "," in joined
    if joined.isascii() and "_" not in joined and not (commas and "." in joined):
        joined = joined.replace(",", ".") if commas else joined
        clear = _CLEAR_POINT.search(joined) if "." in joined else None
        try:
            plain = joined.split("\n") if commas else cells
            if len(plain) == len(cells) and (clear or "." not in joined):
                values = np.fromiter(map(float, plain), float, len(cells))
                if clear:
                    shown[min(joined.count("\n", 0, clear.start()), len(cells) - 1)] = (
                        COMMA if commas else POINT
                    )
                return values, shown
        except ValueError:
            pass
    found = np.array([_quickly(cell) for cell in cells]).reshape(-1, 2)
    return found[:, 0].copy(), found[:, 1].astype(np.int8)


def _quickly(cell: str) -> tuple[float, int]:
    if (
        len(cell) - cell.find(".") > 4
        and "." in cell
        and cell[-1].isdigit()
        and cell.isascii()
        and "_" not in cell
    ):
        try:
            return float(cell), POINT
        except ValueError:
            pass
    return read_cell(cell)
