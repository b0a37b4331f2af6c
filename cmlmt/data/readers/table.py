"""A file's columns, whatever its format, read a run of rows at a time."""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array, UnknownName, Unreadable, hint, would_round
from .kinds import Kind, as_field, kind_of, merged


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
        self.labels_only: dict[str, str] = {}  # why a column that looks numeric can serve only as labels
        self.kinds: dict[str, Kind] = {}  # as the file declares them
        self.scratch: Scratch | None = None  # where an unpacked file lies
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

    def kind(self, name: str) -> Kind | None:
        """What the column is, beyond what its values show. A scan of it completes a category's levels."""
        return self.kinds.get(name)

    def plain(self, name: str, column: Any) -> Array:
        """A run of another library's column as floats, dates or objects. Its kind is noted."""
        import pandas as pd

        kind, known, values = kind_of(column), self.kinds.get(name), as_field(column)
        if kind is not None and kind != known:
            self.kinds[name] = merged([known, kind]) if known and kind.name == "category" else kind
        if would_round(values):
            return values.astype(object)
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
        return values if values.dtype.kind in "mM" else np.where(pd.isna(values), np.array(None), values)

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


class Scratch:
    """A temporary folder that goes when this object does."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="cmlmt-"))
        weakref.finalize(self, _remove, self.folder, os.getpid())


class Store:
    """Columns that grow by blocks, in memory or on disk."""

    def __init__(self, on_disk: bool) -> None:
        self._blocks: dict[str, list[Array]] = {}
        self._scratch = Scratch() if on_disk else None
        self._folder = self._scratch.folder if self._scratch else None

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
        self._gaps: set[Any] = {None}
        self._labels = np.empty(0, dtype=object)

    def __iter__(self) -> Iterator[Any]:
        return (label for label in self._codes if label not in self._gaps)

    def __contains__(self, label: object) -> bool:
        return label in self._codes and label not in self._gaps

    def encode(self, cells: Sequence[Any]) -> Array:
        codes = self._codes
        return np.array([codes.setdefault(cell, len(codes)) for cell in cells], dtype=float)

    def forget(self, gaps: Iterable[Any]) -> None:
        """Once all are encoded, say which are missing values."""
        self._gaps.update(gaps)

    def decode(self, codes: Array) -> Array:
        if self._labels.size < len(self._codes):
            self._labels = np.fromiter(self._codes, object, len(self._codes))
            self._labels[[self._codes[gap] for gap in self._gaps if gap in self._codes]] = None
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
