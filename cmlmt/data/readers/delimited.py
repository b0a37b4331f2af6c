"""Text files: find the encoding and the delimiter, and split the lines into cells."""

from __future__ import annotations

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from . import compiled
from .body import Row
from .cells import is_number, is_word
from .grid import Cells, Grid, read_grid
from .header import SAMPLE, usual_width
from .options import Options
from .publishers import tidy_top, without_flags
from .table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", " ", None)  # in order of preference; None is a single column
_WORDS = re.compile(r'"((?:[^"]|"")*)"|([^ \t\r\n]+)')
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[ÂÃ][^\x00-\x7f]|[\x80-\x9f]")
_PADDING_TAB = re.compile(r"[,;|] *\t|\t *[,;|]")
_SMALL = 100_000  # bytes, which Python reads in less time than a compiled parser takes to load
_INTEGER_PAIR = re.compile(r"[-+]?[0-9]+,[0-9]+")


def read_text(path: Path, options: Options) -> Table:
    try:
        return _in_some_encoding(path, options)
    except csv.Error as error:
        raise ValueError(f"{path.name} is cut short or damaged: {error}.") from None


def _in_some_encoding(path: Path, options: Options) -> Table:
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = options.encoding or _declared_encoding(start)
    if encoding is None and b"\0" in start:
        raise ValueError(f"{path.name} is not text, nor in a format that DS.from_file reads. Save it as CSV.")
    # Numbers read the same in every single-byte code page, so a wrong guess can only misspell text.
    for attempt in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            table = _read(path, attempt, options)
        except UnicodeError as error:
            reason = error
            continue
        if attempt != (encoding or "utf-8"):
            table.advice = (
                f" The file is not UTF-8, and was read as {attempt}; pass encoding if that is wrong."
            )
            for name, label in table.labels_like(_NOT_WESTERN).items():
                table.faults[name] = f"Column {name!r} of {path.name} holds {label!r}.{table.advice}"
        return table
    raise ValueError(f"{path.name} is cut short, or is not in {encoding}; pass encoding. ({reason})")


def _declared_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte of each digit and delimiter.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _read(path: Path, encoding: str, options: Options) -> Grid:
    with path.open(encoding=encoding, newline="") as file:
        lines = list(itertools.islice(file, (options.skip_rows or 0) + SAMPLE))
    top = tidy_top(lines, options)
    options = top.options
    delimiter = options.delimiter or _guess_delimiter(top.lines[options.skip_rows or 0 :], options, path.name)

    def rows() -> Iterator[Row]:
        with path.open(encoding=encoding, newline="") as file:
            found = _split(
                itertools.chain(top.lines, itertools.islice(file, len(lines), None)), delimiter, strict=True
            )
            yield from map(without_flags, found) if top.flagged else found

    plain = (
        delimiter != " " and (delimiter or "").isascii() and not top.flagged and path.stat().st_size > _SMALL
    )
    fast = partial(compiled.blocks_of, path, encoding, delimiter) if plain else None
    usual = {";": ",", ",": "."}.get(delimiter or "")
    return read_grid(path, Cells(rows, usual, dict(enumerate(top.lines, 1)), fast), options)


def _split(lines: Iterable[str], delimiter: str | None, strict: bool) -> Iterator[Row]:
    lines = (line for line in lines if line != "\x1a")  # the end of a file from DOS
    if delimiter is None:  # how a missing value is told from an empty line
        lines = ("NA\n" if line.strip() == '""' else line for line in lines)
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            plain = '"' not in line and line.isascii()
            yield (
                number,
                line.split()
                if plain
                else [word or quoted.replace('""', '"') for quoted, word in _WORDS.findall(line)],
            )
        return
    # csv's strict mode would refuse a space after a closing quote, so an open quote is looked for here.
    end = ["\n", "end\n"] * strict
    reader = csv.reader(
        itertools.chain(lines, end), delimiter=delimiter or "\x1f", skipinitialspace=delimiter != "\t"
    )
    held: Row | None = None
    for row in reader:
        if held is not None:
            yield held
        held = reader.line_num, row
    if held is not None and not strict:
        yield held
    elif held is not None and held[1] != ["end"]:
        raise csv.Error("a quotation mark is never closed")


def _guess_delimiter(lines: list[str], options: Options, file: str) -> str | None:
    filled, text = [line.strip() for line in lines if line.strip()], "".join(lines)
    tabs = {line.count("\t") for line in lines if line.strip()}
    if (
        len(tabs) == 1
        and tabs != {0}
        and all("\t" in line for line in filled[:1])
        and not _PADDING_TAB.search(text)
        and '"' not in text
    ):
        return "\t"  # nobody writes as many in every line by chance
    scores = {
        each: _score(lines, each)
        for each in _DELIMITERS
        if each is None or (each in text and (each != options.decimal or '"' in text))
    }
    best = max(scores, key=lambda each: scores[each])
    if best == "," and options.decimal is None and all(map(_INTEGER_PAIR.fullmatch, filled)):
        raise ValueError(
            f"{filled[0]!r} in {file} may be one number or two. Pass decimal=',' for one, or delimiter=',' "
            "for two."
        )
    return best


def _score(lines: list[str], delimiter: str | None) -> float:
    """The share of the text that becomes numbers in rows of one width, and a bonus for a header."""
    try:
        sample = [row for row in _split(lines, delimiter, strict=False) if any(map(str.strip, row[1]))]
    except csv.Error:
        return -1.0
    width = usual_width(sample) if sample else 0
    if width < 2 and delimiter is not None:
        return -1.0
    rows = [row for _, row in sample if len(row) == width]
    body = [row for _, row in sample[len(sample) // 4 :][:60]]
    numbers = sum(len(cell.strip()) for row in body if len(row) == width for cell in row if is_number(cell))
    share = numbers / (sum(len(cell.strip()) for row in body for cell in row) or 1)
    if delimiter is None and share <= 0.5:
        return 0.0
    header = any(any(map(is_word, row)) and not any(map(is_number, row)) for row in rows[:5])
    header = header or (
        delimiter == " " and 1 < len(sample[0][1]) == width - 1 and all(map(is_word, sample[0][1]))
    )  # R's
    broken = any(
        cell.count('"') % 2 and len(cell.split()) > 1 and ' "' in cell for row in body for cell in row
    )
    steady = sum(len(row) == width for row in body) / (len(body) or 1)
    return round(share + header / 2 + steady / 4, 1) - broken - 0.2 * (delimiter == " " and share < 0.9)
