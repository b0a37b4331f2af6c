"""A file's columns, whatever its format, read a run of rows at a time."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array, UnknownName, Unreadable, hint


def plain_name(name: str) -> str:
    """Names that differ only in letter case or spacing are the same."""
    import unicodedata

    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Table(ABC):
    """Numeric columns are floats with NaN for what is missing; text columns are objects with None."""

    def __init__(self, path: Path, names: Sequence[str], rows: int) -> None:
        self.path, self.rows, self._stamp = path, rows, _stamp(path)
        self.faults: dict[str, str] = {}  # why a column cannot be used at all
        self.words: dict[str, str] = {}  # where a numeric column first holds something else
        self.advice = ""  # for a name that is not found
        self.names: list[str] = []
        self._by_plain: dict[str, list[str]] = {}
        self._own: set[str] = set()  # names that the file gives to one column alone
        given = [" ".join(name.split()) or f"x{k}" for k, name in enumerate(names)]
        for k, name in enumerate(given):
            alike = self._by_plain.setdefault(plain_name(name), [])
            repeated = name in self._own or name in alike
            (self._own.discard if repeated else self._own.add)(name)
            self.names.append(f"{name} ({k})" if repeated else name)
            alike.append(self.names[-1])

    @abstractmethod
    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        """The named columns in runs of `size` rows at most."""

    def scan(self, names: list[str], size: int) -> Iterator[dict[str, Array]]:
        try:
            runs, rows = self._scan(names, size), 0
            while _stamp(self.path) == self._stamp:
                if (columns := next(runs, None)) is None:
                    break
                rows += len(columns[0])
                yield dict(zip(names, columns, strict=True))
            else:
                raise OSError("it has changed since it was opened")
            if rows != self.rows:
                raise OSError(f"it has {rows} rows, not {self.rows}")
        except (OSError, ValueError) as error:
            raise Unreadable(f"{self.path} cannot be read: {error}") from error

    def find(self, name: str | int) -> str:
        """The column that a user means."""
        if not isinstance(name, str):
            if not 0 <= name < len(self.names):
                raise UnknownName(
                    f"{self.path.name} has {len(self.names)} columns, numbered from 0; got {name}."
                )
            return self.names[name]
        alike = self._by_plain.get(plain_name(name), [])
        if len(alike) > 1 and name not in self._own:
            positions = " and ".join(str(self.names.index(each)) for each in alike)
            raise UnknownName(
                f"{name!r} could be columns {positions} of {self.path.name}. Give vnames its position."
            )
        if name in self.names or alike:
            return name if name in self.names else alike[0]
        raise UnknownName(f"{self.path.name} has no column {name!r}. {hint(name, self.names)}{self.advice}")


class Store:
    """Columns that grow by blocks, in memory or in a temporary folder that goes when this object does."""

    def __init__(self, on_disk: bool) -> None:
        self._blocks: dict[str, list[Array]] = {}
        self._folder = Path(tempfile.mkdtemp(prefix="cmlmt-")) if on_disk else None
        if self._folder is not None:
            weakref.finalize(self, _remove, self._folder, os.getpid())

    def append(self, key: str, values: Array) -> None:
        if self._folder is None:
            self._blocks.setdefault(key, []).append(values)
        else:
            with (self._folder / key).open("ab") as file:
                values.tofile(file)

    def read(self, key: str, start: int, count: int, dtype: Any = float) -> Array:
        if self._folder is not None:
            return np.fromfile(self._folder / key, dtype, count, offset=start * np.dtype(dtype).itemsize)
        if len(self._blocks[key]) > 1:
            self._blocks[key] = [np.concatenate(self._blocks[key])]
        return self._blocks[key][0][start : start + count]


class Labels:
    """Text as numbers, so that a store holds floats alone."""

    def __init__(self) -> None:
        self._codes: dict[Any, int] = {}
        self._labels = np.array([None])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._codes)

    def encode(self, cells: Sequence[Any]) -> Array:
        codes = self._codes
        return np.array(
            [-1 if cell is None else codes.setdefault(cell, len(codes)) for cell in cells], dtype=float
        )

    def decode(self, codes: Array) -> Array:
        if self._labels.size <= len(self._codes):
            self._labels = np.array([*self._codes, None], dtype=object)
        return self._labels[codes.astype(int)]


def is_missing(column: Array) -> Array:
    if column.dtype.kind in "fmM":
        return np.isnan(column)
    return np.equal(column, np.array(None)) if column.dtype == object else np.zeros(len(column), dtype=bool)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked copy
        shutil.rmtree(folder, ignore_errors=True)
