"""Replicates in a CSV file, appended as they finish, from which a stopped run resumes."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .._checks import Array

_BOOKKEEPING = ["replicate", "retcode", "run"]


@contextmanager
def draws_file(
    name: str | os.PathLike[str] | None, parameters: Sequence[str], run: int
) -> Iterator[tuple[list[tuple[int, Array]], Callable[[int, int, Array], None]]]:
    """Gives the (return code, estimates) already in the file, and a function that appends one more.

    `run` identifies the problem and the seed. A file of any other kind is refused, and left as it is.
    """
    if name is None:
        yield [], lambda replicate, code, estimates: None
        return
    path = Path(name)
    # A spreadsheet would run a name that starts like a formula.
    header = _line([f"'{text}" if text[0] in "=+-@\t\r" else text for text in parameters] + _BOOKKEEPING)
    content = path.read_bytes() if path.exists() else b""
    rows, length = _read(content, header, len(parameters), run, path) if content else ([], 0)
    with path.open("r+b" if content else "wb", buffering=0) as file:
        file.seek(length)
        file.truncate()  # half a line, if the last run was killed while writing
        file.write(b"" if length else header)

        def append(replicate: int, code: int, estimates: Array) -> None:
            file.write(
                _line(
                    [
                        *("" if code or np.isnan(v) else repr(v) for v in estimates.tolist()),
                        replicate,
                        code,
                        run,
                    ]
                )
            )

        yield rows, append


def _line(cells: Sequence[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _read(
    content: bytes, header: bytes, count: int, run: int, path: Path
) -> tuple[list[tuple[int, Array]], int]:
    """The rows, and the length of the part of the file that holds them."""
    advice = "It was left as it is: give another file name, or delete it."
    if not content.startswith(header):
        raise ValueError(f"{path} exists, and does not hold draws of these parameters. {advice}")
    length = content.rindex(b"\n") + 1
    rows = []
    for number, line in enumerate(content[len(header) : length].splitlines()):
        try:
            *cells, replicate, code, stamp = line.decode().split(",")
            estimates = (
                np.array([float(cell or "nan") for cell in cells])
                if code == "0"
                else np.full(len(cells), np.nan)
            )
            if (len(cells), int(replicate)) != (count, number):
                raise ValueError
            rows.append((int(code), estimates))
        except ValueError:
            raise ValueError(f"{path} is damaged at line {number + 2}. {advice}") from None
        if stamp != str(run):
            raise ValueError(f"{path} holds draws of another problem, method or seed. {advice}")
    return rows, length
