"""Find the header among the first rows of a file, below any title."""

from __future__ import annotations

import re
from collections import Counter

from .cells import is_number, is_word
from .options import Options
from .table import plain_name

Row = tuple[int, list[str]]  # a line's number, from 1, and its cells
SAMPLE = 500  # rows

_LIKE_DATA = re.compile(r"[0-9][.,][0-9]|^\s*#\w.*[!?]\s*$")
_YEAR = re.compile(r"(18|19|20)[0-9]{2}")
_LONG_INTEGER = re.compile(r"[0-9]{16,}")  # an identifier, which a double would round


def usual_width(sample: list[Row]) -> int:
    """The later rows count for more, since a title comes first."""
    votes = Counter(len(row) for _, row in sample) + Counter(
        len(row) for _, row in sample[len(sample) // 2 :]
    )
    return votes.most_common(1)[0][0]


def find_header(sample: list[Row], options: Options, file: str) -> tuple[list[str], int, list[bool]]:
    """The names (empty without a header), the position of the first row of data, and for each column
    whether it is numeric."""
    if not sample:
        raise ValueError(f"{file} holds no rows of data.")
    width = usual_width(sample)
    if (
        len(sample[0][1]) == width - 1
        and [row[0] for _, row in sample[1:]] == [str(k) for k in range(1, len(sample))]
        and all(map(is_word, sample[0][1]))
    ):
        sample = [(sample[0][0], ["", *sample[0][1]]), *sample[1:]]  # R gives its row numbers no name
    numeric = _numeric_columns([row for _, row in sample[len(sample) // 3 :] if len(row) >= width], width)
    stated = options.header is not None and (options.skip_rows is not None or not options.header)
    at = (0 if options.header else None) if stated else _search(sample, width, numeric, options, file)
    if at is None:
        first = 0 if stated else _first_data(sample, width, numeric) or 0
        return [""] * width, first, numeric
    line, names = sample[at][0], _names(sample[at][1], width)
    if any(map(str.strip, names[width:])) or any(
        any(map(str.strip, row[len(names) : width])) for _, row in sample[at + 1 :]
    ):
        raise _mismatch(file, line, len(names), width)
    body = [row for _, row in sample[at + 1 :] if len(row) >= width]
    return (names + [""] * width)[:width], at + 1, _numeric_columns(body, width)


def _search(sample: list[Row], width: int, numeric: list[bool], options: Options, file: str) -> int | None:
    first = _first_data(sample, width, numeric)
    if first is None:  # there are no numbers to go by
        return next((k for k, (_, row) in enumerate(sample) if len(row) == width), 0)
    filled = [any(row[k].strip() for _, row in sample[first:] if k < len(row)) for k in range(width)]
    candidates = [
        k for k, (_, row) in enumerate(sample[:30]) if _could_be_names(_names(row, width), numeric, filled)
    ]
    wanted = {plain_name(name) for name in options.vnames or () if isinstance(name, str)}
    above = [k for k in candidates if k < first]
    named = [k for k in above if wanted and wanted <= set(map(plain_name, _names(sample[k][1], width)))]
    if named or len(above) == 1:
        return (named or above)[-1]
    if above:
        # A title is set apart or has spaces in it. Otherwise the later line may be units, or bad data.
        (line, title), (next_line, names) = (sample[k] for k in above[-2:])
        if (next_line > line + 1 or " " in "".join(title).strip()) and not any(map(_LIKE_DATA.search, names)):
            return above[-1]
        raise ValueError(
            f"Line {line} or {next_line} of {file} may be the header. Pass header=True with skip_rows="
            f"{line - 1} or {next_line - 1}."
        )
    if candidates and sample[candidates[0]][0] > sample[candidates[0] - 1][0] + 1:
        return candidates[0]  # notes that look like data, then an empty line
    line, row = sample[max(first - 1, 0)]
    counting = not first and _numbers_as_names([row for _, row in sample], numeric)
    if options.header or (first and wanted and wanted <= set(map(plain_name, row))):
        return max(first - 1, 0)
    if candidates or counting or (first and len(row) == width and sum(map(bool, map(str.strip, row))) > 1):
        line = sample[candidates[0]][0] if candidates else line
        raise ValueError(
            f"Line {line} of {file} may be a header or a row of data. Pass skip_rows={line - 1} with "
            "header=True, or header=False."
        )
    if first and sum(map(is_word, row)) > 1 and not row[0].lstrip().startswith("#"):
        raise _mismatch(file, line, len(row), width)
    return None


def _numbers_as_names(rows: list[list[str]], numeric: list[bool]) -> bool:
    """Whether the first row counts the columns, as pandas does, or gives a year to each."""
    first, *later = (
        [cell.strip() for cell, wanted in zip(row, numeric, strict=False) if wanted] for row in rows
    )
    named = first if first[0] else first[1:]
    if len(first) > 1 and named == [str(k) for k in range(len(named))]:
        return True
    return all(map(_YEAR.fullmatch, named)) and not any(
        all(map(_YEAR.fullmatch, row[-len(named) :])) for row in later
    )


def _first_data(sample: list[Row], width: int, numeric: list[bool]) -> int | None:
    for k, (_, row) in enumerate(sample):
        own = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        if len(row) >= width and any(map(is_number, own)) and not any(map(is_word, own)):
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
    own = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
    return any(map(is_word, own)) and not any(map(is_number, own))


def _names(row: list[str], width: int) -> list[str]:
    """Without the # that NumPy writes before a header."""
    if row[0].strip() == "#" and len(row) == width + 1:
        return row[1:]
    return [row[0].lstrip().removeprefix("# "), *row[1:]]


def _numeric_columns(rows: list[list[str]], width: int) -> list[bool]:
    found = []
    for k in range(width):
        column = [row[k] for row in rows]
        identifiers = any(_LONG_INTEGER.fullmatch(cell.strip()) for cell in column)
        exact = not identifiers or not all(cell.strip().isdigit() for cell in column)
        found.append(exact and sum(map(is_number, column)) >= sum(map(is_word, column)))
    return found


def _mismatch(file: str, line: int, names: int, width: int) -> ValueError:
    return ValueError(
        f"Line {line} of {file} has {names} names, but the rows have {width} cells. Pass delimiter if that "
        f"was misjudged, or skip_rows={line} with header=False if the line is no header."
    )
