"""GAUSS's data sets (.dat) and matrices (.fmt) in the v96 layout: little-endian, real, in doubles."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._checks import Array
from .table import Table

SIGNATURE = struct.pack("<5i", -1, 0, -1, 0, -1)
HEADER = struct.Struct("<20s17I40x")
DATA_SET, _MATRIX, NAME_BYTES = 0xABCDEF02, 0xABCDEF01, 32
_TEXT = re.compile(rb"[ -~]+\0*")
_CONVERT = "Open it in GAUSS and save it again, with saved or save -v96, or export it as CSV."


def refuse_older(path: Path, start: bytes) -> None:
    v92 = start[:4] == bytes(4) and start[4:8] in (b"\xee\xcd\xcd\xcd", b"\xcd\xcd\xcd\xee")
    binary = (
        b"\0" in start
        and start[:2] not in (b"\xff\xfe", b"\xfe\xff")
        and not start.replace(b"\0", b"").isascii()
    )
    if v92 or (path.suffix.lower() in (".dat", ".fmt") and (binary or path.with_suffix(".dht").exists())):
        kind = "is a GAUSS v92 file" if v92 else "may be a GAUSS file of version v89 or v92"
        raise ValueError(f"{path.name} {kind}, and only v96 can be read. {_CONVERT}")


class GaussTable(Table):
    def __init__(self, path: Path) -> None:
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(HEADER.size + 8).ljust(HEADER.size + 8, b"\0")
            _, *field = HEADER.unpack(start[: HEADER.size])
            if size < len(start):
                raise ValueError(f"{path.name} is cut short within its header.")
            if (
                field[0]
                or field[2] not in (DATA_SET, _MATRIX)
                or (field[7], field[8], field[10], field[11]) != (8, 0, 2, 1)
            ):
                raise ValueError(
                    f"{path.name} is a GAUSS file, but not a little-endian table of real doubles. {_CONVERT}"
                )
            named, self._offset = field[2] == DATA_SET, field[13]
            rows, self._width = field[15:17] if named else struct.unpack("<2I", start[HEADER.size :])
            least, needed = (
                HEADER.size + ((NAME_BYTES + 1) * self._width if named else 8),
                self._offset + 8 * rows * self._width,
            )
            if needed != size or self._offset < least or not rows * self._width:
                raise ValueError(
                    f"{path.name} is empty, cut short or damaged: its header claims {rows:,} rows of "
                    f"{self._width:,} columns in {max(needed, least):,} bytes, and it has {size:,}."
                )
            file.seek(HEADER.size)
            names = [_decoded(file.read(NAME_BYTES * named)) for _ in range(self._width)]
            flags = file.read(self._width) if named else bytes([1]) * self._width
        super().__init__(path, names, rows)
        sample = self._rows(0, min(rows, 200))
        self._text = [_holds_text(sample[:, k], bool(flag)) for k, flag in enumerate(flags)]

    def _rows(self, start: int, count: int) -> Array:
        offset = self._offset + 8 * start * self._width
        return np.fromfile(self.path, "<f8", count * self._width, offset=offset).reshape(count, self._width)

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        positions = [self.names.index(name) for name in names]
        for start in range(0, self.rows, size):
            rows = self._rows(start, min(size, self.rows - start))
            yield [_as_text(rows[:, k]) if self._text[k] else _as_numbers(rows[:, k]) for k in positions]


def _holds_text(column: Array, flagged_numeric: bool) -> bool:
    """Real files flag their columns wrongly both ways, so the cells decide. Eight letters can also be
    a plausible number, but fewer are a number below 1e-300."""
    cells = [cell.tobytes() for cell in column if cell != 0 and not np.isnan(cell)]
    if not (cells and all(map(_TEXT.fullmatch, cells))):
        return False
    return not flagged_numeric or len(set(cells)) > 3 or any(cell[-1] == 0 for cell in cells)


def _as_numbers(column: Array) -> Array:
    return np.where(np.isnan(column), np.nan, column)


def _as_text(column: Array) -> Array:
    return np.array(
        [None if np.isnan(cell) else _decoded(cell.tobytes()) or None for cell in column], dtype=object
    )


def _decoded(raw: bytes) -> str:
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")
