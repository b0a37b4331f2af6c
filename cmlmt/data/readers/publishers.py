"""Conventions that publishers' text files state in their first lines."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .body import Row
from .cells import is_word
from .options import Options

_SEPARATOR = re.compile(r'"?sep=(.)"?\s*')  # as Excel reads it
_EUROSTAT = re.compile(r"[\w,]+\\\w+ *\t")  # the dimensions of the rows, a backslash, and that of the columns
_FLAG = re.compile(r"(?<=[0-9:]) +[a-z@][a-zA-Z@]{0,3} *$")
_GAP_CODE = re.compile(r"(?<![\w.])-99+(?:\.9+)?(?!\.?\d)")
_NOTES = 60  # lines in which such codes are sought
_RULE = re.compile(r"[-=_+| \t]*(-{4}|={4})[-=_+| \t]*")
_NUMBERS = re.compile(r"(\s*[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?(?!\S))+\s*")


@dataclass(frozen=True)
class Top:
    """The first lines, with those that hold no cells left empty. Where values are `flagged`, letters that
    follow them say such things as "provisional"."""

    lines: list[str]
    options: Options
    flagged: bool = False


def tidy_top(lines: list[str], options: Options) -> Top:
    lines = [line.lstrip("\ufeff") for line in lines[:1]] + lines[1:]
    lines = ["\n" if _RULE.fullmatch(line.strip()) else line for line in lines]
    first = "".join(lines[:1])
    if stated := _SEPARATOR.fullmatch(first):
        return Top(["\n", *lines[1:]], replace(options, delimiter=options.delimiter or stated[1]))
    if _EUROSTAT.match(first) and options.delimiter in (None, "\t"):
        if not options.skip_rows and options.header is not False:
            options = replace(options, header=True, skip_rows=0)
        return Top(lines, replace(options, delimiter="\t"), flagged=True)
    if (at := _header_below_notes(lines)) is not None and options.delimiter in (None, " "):
        lines[at] = re.sub(r"^\s*\S+:\s", "", lines[at])
        if options.skip_rows is None and options.header is not False:
            options = replace(options, header=True, skip_rows=at)
    return Top(lines, options)


def without_flags(row: Row) -> Row:
    line, cells = row
    return line, [*cells[:1], *(_FLAG.sub("", cell) for cell in cells[1:])]


def _header_below_notes(lines: list[str]) -> int | None:
    """NIST's notes look like data. Its first row of numbers alone comes after "Data:" and the names."""
    filled = [k for k, line in enumerate(lines) if line.strip()]
    for above, k in itertools.pairwise(filled):
        if _NUMBERS.fullmatch(lines[k]):
            label, *names = lines[above].split()
            if label.lower() == "data:" and len(names) == len(lines[k].split()) and all(map(is_word, names)):
                return above
    return None


def stated_gaps(rows: Iterator[Row], header_line: int) -> list[str]:
    """The codes that the notes at the top give, as in "Missing data are indicated by -99.99 or -999"."""
    notes = (" ".join(cells) for line, cells in itertools.islice(rows, _NOTES) if line < header_line)
    return [code for note in notes if "missing" in note.lower() for code in _GAP_CODE.findall(note)]
