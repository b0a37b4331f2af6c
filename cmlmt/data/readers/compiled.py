"""Split and convert delimited text with Arrow's parser, once the layout is known.

It takes only rows that mean the same to it as to `delimited`, and raises Irregular at any other.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from . import cells
from .body import Block, Irregular, Row

_BLOCK_BYTES = 2**22
_PEEK = 20  # cells in which a decimal mark usually shows
_USUAL_GAPS = ("", "NA", "N/A", "n/a", "NULL", "null", "None", "#N/A", ".", "..", "-", "?", ":")


def blocks_of(path: Path, encoding: str, delimiter: str | None, first: Row) -> Iterator[Block]:
    """From the row `first` to the end of the file."""
    import pyarrow as pa
    from pyarrow import csv

    line, names = first[0], [str(k) for k in range(len(first[1]))]
    try:
        with pa.OSFile(str(path)) as file:
            reader = csv.open_csv(
                file,
                csv.ReadOptions(
                    skip_rows=line - 1, column_names=names, block_size=_BLOCK_BYTES, encoding=encoding
                ),
                csv.ParseOptions(delimiter=delimiter or "\x1f", ignore_empty_lines=False),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            ended = False
            for batch in reader:
                count = _filled_rows(batch)
                if ended and count:
                    raise Irregular
                ended, columns = count < batch.num_rows, [_Column(column[:count]) for column in batch.columns]
                if line == first[0] and (
                    not count
                    or [column[0].strip() for column in columns] != [cell.strip() for cell in first[1]]
                ):
                    raise Irregular
                if count:
                    yield range(line, line + count), columns
                line += batch.num_rows
    except (pa.ArrowInvalid, UnicodeError):
        raise Irregular from None
    _check_last_line(path, encoding)


def _filled_rows(batch: Any) -> int:
    """Empty rows may stand at the end alone: elsewhere they can part two tables."""
    import pyarrow.compute as pc

    empty = np.ones(batch.num_rows, dtype=bool)
    for column in batch.columns:
        empty &= pc.binary_length(pc.ascii_trim_whitespace(column)).to_numpy() == 0
        if not empty.any():
            return batch.num_rows
    if not empty[empty.argmax() :].all() or batch.num_columns == 1:
        raise Irregular
    return int(empty.argmax())


def _check_last_line(path: Path, encoding: str) -> None:
    """Arrow lets a file end inside a quotation."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**16, 0))
        lines = file.read().rstrip(b"\r\n\0").splitlines()
    if lines[-1].count(b'"') % 2 or (encoding.startswith(("utf-16", "utf-32")) and path.stat().st_size % 2):
        raise Irregular


@dataclass(frozen=True)
class _Column:
    array: Any

    def __getitem__(self, row: int) -> str:
        return self.array[row].as_py()

    def numbers(self, gaps: frozenset[str]) -> tuple[Array, Array]:
        """Plain numbers are cast, with either decimal mark. Others are read once for each spelling."""
        import pyarrow as pa
        import pyarrow.compute as pc

        if not gaps and (found := _cast(self.array, ".")) is not None:
            return found
        trimmed = pc.ascii_trim_whitespace(self.array)
        texts = pc.if_else(pc.is_in(trimmed, pa.array([*_USUAL_GAPS, *gaps])), None, trimmed)
        found = _cast(texts, ".")
        if found is None and not pc.any(pc.match_substring(texts, ".")).as_py():
            found = _cast(texts, ",")
        if found is not None:
            return found
        labels, codes = self.labels()
        values, shown = cells.read_cells(["" if label in gaps else label for label in labels])
        return values[codes], shown[codes]

    def labels(self) -> tuple[Sequence[str], Array]:
        import pyarrow.compute as pc

        encoded = self.array.dictionary_encode()
        labels = encoded.dictionary.to_pylist()
        # Arrow knows no quotation after a space, and a line break within one would upset the lines' numbers.
        if pc.any(pc.match_substring_regex(encoded.dictionary, r'^ +"|[\r\n\x1a]')).as_py():
            raise Irregular
        return list(map(str.strip, labels)), encoded.indices.to_numpy()

    def is_empty(self) -> bool:
        import pyarrow.compute as pc

        return (
            not self[0].strip() and not pc.max(pc.binary_length(pc.ascii_trim_whitespace(self.array))).as_py()
        )


def _cast(texts: Any, mark: str) -> tuple[Array, Array] | None:
    import pyarrow as pa
    import pyarrow.compute as pc

    try:
        # A cast goes on to the end after a failure, so a few cells are tried first.
        for part in (texts[:_PEEK], texts):
            numbers = (part if mark == "." else pc.replace_substring(part, ",", ".")).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    values, shown = numbers.to_numpy(zero_copy_only=False), np.zeros(len(texts), dtype=np.int8)
    clear, doubtful = (
        (cells.POINT, cells.POINT_OR_THOUSANDS) if mark == "." else (cells.COMMA, cells.COMMA_OR_THOUSANDS)
    )
    shown[:_PEEK] = [cells.read_cell(text or "")[1] for text in texts[:_PEEK].to_pylist()]
    if clear not in shown[:_PEEK] and _holds(texts, mark):
        marked, unclear = (
            found.fill_null(False).to_numpy(zero_copy_only=False)
            for found in (
                pc.match_substring(texts, mark),
                pc.match_substring_regex(texts, rf"^[-+]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"),
            )
        )
        shown[marked] = np.where(unclear[marked], doubtful, clear)
    return values, shown


def _holds(texts: Any, mark: str) -> bool:
    """A look at all its bytes at once."""
    data = texts.buffers()[2]
    return data is not None and bool((np.frombuffer(data, np.uint8) == ord(mark)).any())
