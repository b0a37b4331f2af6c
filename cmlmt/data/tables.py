"""Any container of named columns, seen in one way."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import listing
from .readers.kinds import library_of


def columns_of(table: Any) -> Mapping[Any, Any] | None:
    """The columns by name, each in its own library's type, or None for what is no table. A DS is none."""
    if isinstance(table, Mapping):
        return table
    if isinstance(table, np.ndarray):
        return {name: table[name] for name in table.dtype.names} if table.dtype.names else None
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return {name: np.array([row.get(name) for row in table], dtype=object) for name in names}
    if hasattr(type(table), "ndim") and table.ndim == 1:
        return None
    if library_of(table) == "polars" and hasattr(table, "collect"):
        table = table.collect()
    for listed in ("column_names", "columns"):
        if hasattr(type(table), listed) or listed in getattr(table, "__dict__", ()):
            return _Lazy(table, list(getattr(table, listed)))
    return None


class _Lazy(Mapping[Any, Any]):
    """A frame, of whose many columns few may be wanted."""

    def __init__(self, table: Any, names: list[Any]) -> None:
        self.table, self.names = table, names

    def __getitem__(self, name: Any) -> Any:
        if name not in self.names:
            raise KeyError(name)
        if self.names.count(name) > 1:
            raise ValueError(f"The table's column names must be unique; got {listing(self.names, 20)}.")
        return self.table[name]

    def __contains__(self, name: Any) -> bool:
        return name in self.names

    def __iter__(self) -> Any:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)
