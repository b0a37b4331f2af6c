"""The typed columns of whatever table a formula is given."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, describe, listing
from ..alignment import check_indexes, indexes_of
from ..dataset import DS
from ..tables import columns_of
from ..typed import Typed, typed
from .names import no_column
from .rows import Rows


class Frame:
    """Each column is typed once, when it is first read. `first_row` is the place of a chunk."""

    def __init__(self, table: Any, first_row: int = 0) -> None:
        columns = table if isinstance(table, DS) else columns_of(table)
        if columns is None:
            raise TypeError(
                f"A formula needs a data frame, a dict of columns or a DS; got {describe(table)}."
            )
        self.table, self.first_row = table, first_row
        self._columns: Any = columns
        self._borrowed: dict[str, Any] = {}
        self._typed: dict[str, Typed] = {}
        self._unlabelled: dict[str, Rows] = {}
        self.size = 0  # known once columns are read, as the rows' labels are
        self.labels: Any = None

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self._columns if isinstance(name, str)]

    def __contains__(self, name: object) -> bool:
        """A file's columns answer to any letter case."""
        return name in self._columns or name in self._borrowed

    def __getitem__(self, name: str) -> Typed:
        if name not in self._typed:
            if name not in self:
                raise no_column(name, self.names)
            own = isinstance(self.table, DS) and name not in self._borrowed
            self._typed[name] = (
                self.table._typed(name) if own else typed(self._given(name), f"Column {name!r}")
            )
        return self._typed[name]

    def read(self, names: Iterable[str]) -> None:
        """Check that these columns are the same rows. A single value stands for every row."""
        import pandas as pd

        names = list(names) or self.names[:1]
        lengths = {name: len(self[name]) for name in names}
        single = [name for name in names if not isinstance(self.table, DS) and np.isscalar(self._given(name))]
        sizes = {length for name, length in lengths.items() if name not in single}
        if len(sizes) > 1:
            shapes = listing(f"{name} ({length},)" for name, length in lengths.items())
            raise ValueError(f"A formula needs columns of one length; got {shapes}.")
        self.size = sizes.pop() if sizes else len(self.table) if hasattr(self.table, "iloc") else 1
        for name in single:
            self._typed[name] = self[name].iloc[np.zeros(self.size, dtype=int)].set_axis(range(self.size))
        check_indexes(indexes := self.indexes(names))
        own = [index for _, index in indexes if len(index) == self.size]
        self.labels = own[0] if own else pd.RangeIndex(self.first_row, self.first_row + self.size)

    def with_column(self, name: str, values: Any) -> Frame:
        """A copy in which one column holds other values. The columns must have been `read`."""
        new = copy.copy(self)
        new._typed = self._typed | {name: typed(values, name)}
        return new

    def rows(self, name: str) -> Rows:
        return Rows(self[name].set_axis(self.labels))

    def unlabelled(self, name: str) -> Rows:
        """The same object each time, so that its gaps are looked for once."""
        if name not in self._unlabelled or self._unlabelled[name].data is not self[name]:
            self._unlabelled[name] = Rows(self[name])
        return self._unlabelled[name]

    def indexes(self, names: Iterable[str]) -> list[tuple[str, Any]]:
        wanted = {"data", *map(repr, names)}
        found = indexes_of(self.table, "data") | indexes_of(self._borrowed, "")
        return [(what, index) for what, index in found.items() if what in wanted]

    def borrow(self, context: Mapping[str, Any]) -> None:
        """Let the caller's vectors with a value for each row serve as columns that the table lacks."""
        vectors = {
            name: value
            for name, value in context.items()
            if name not in self and isinstance(shape := _shape_of(value), tuple) and len(shape) == 1
        }
        if vectors and self.names:
            rows = len(
                self.table._with_gaps(self.names[0])
                if isinstance(self.table, DS)
                else self._given(self.names[0])
            )
            self._borrowed = {name: value for name, value in vectors.items() if _shape_of(value)[0] == rows}

    def before_dropping(self) -> tuple[Frame, Array] | None:
        """For a file that was read with missing="drop": all its rows, and which of them are here."""
        whole = self.table._before_dropping() if isinstance(self.table, DS) and not self._borrowed else None
        return None if whole is None else (Frame(whole[0]), whole[1])

    def _given(self, name: str) -> Any:
        return self._borrowed[name] if name in self._borrowed else self._columns[name]


def _shape_of(value: Any) -> Any:
    return (len(value),) if isinstance(value, list | range) else getattr(value, "shape", None)
