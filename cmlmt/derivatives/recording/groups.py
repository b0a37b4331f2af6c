"""pandas' groupby, for tables that hold traced values."""

from __future__ import annotations

from typing import Any

import numpy as np

from .operations import where
from .reductions import group_sums
from .table_methods import REDUCTIONS
from .tables import Table, boxed, holds_boxes, labelled, unboxed
from .traced import plain, varies

_MOVES = ("shift", "head", "tail", "get_group", "size", "ngroup", "cumcount", "groups", "indices", "ngroups")
_NEUTRAL = {"cumsum": 0.0, "cumprod": 1.0}


class Grouped:
    """`groups` is pandas' own object, which says who belongs where."""

    def __init__(self, table: Table, groups: Any) -> None:
        self._table, self._groups = table, groups

    def __getitem__(self, key: Any) -> Grouped:
        return Grouped(self._table[key], self._groups[key])

    def __iter__(self) -> Any:
        return unboxed(self._table.recorder, iter(self._groups))

    def __len__(self) -> int:
        return len(self._groups)

    def __getattr__(self, name: str) -> Any:
        table = self._table
        if table.ndim > 1 and name in table.columns and not hasattr(type(self._groups), name):
            return self[name]
        found = getattr(self._groups, name)
        if name in _MOVES or not table.varies:
            if not callable(found):
                return found
            return lambda *arguments, **options: unboxed(
                table.recorder, found(*plain(arguments), **plain(options))
            )
        if name in REDUCTIONS:
            return lambda: self.agg(name)
        return (lambda: self._running(name)) if name in _NEUTRAL else table._refuse(f"groupby.{name}")

    def apply(self, function: Any, *arguments: Any, **options: Any) -> Any:
        return self._by_pandas("apply", function, arguments, options)

    def agg(self, function: Any = None, *arguments: Any, **options: Any) -> Any:
        if (
            (function is None or isinstance(function, dict))
            and self._table.ndim > 1
            and self._groups.as_index
        ):
            named = options if function is None else {name: (name, how) for name, how in function.items()}
            columns = {name: self[column].agg(how).table for name, (column, how) in named.items()}
            return Table(self._table.recorder, type(self._table.table)(columns))
        if not self._is_stated(function):
            return self._by_pandas("agg", function, arguments, options)
        table = self._table
        found, index = self._reduced(function), self._groups.size().index
        return labelled(
            table.recorder, found, index, *table.axes[1:], name=table.name if table.ndim == 1 else None
        )

    aggregate = agg

    def transform(self, function: Any, *arguments: Any, **options: Any) -> Any:
        if not self._is_stated(function):
            return self._by_pandas("transform", function, arguments, options)
        return self._table.like(self._reduced(function)[self._codes])

    def _is_stated(self, function: Any) -> bool:
        return self._table.varies and isinstance(function, str) and function in REDUCTIONS

    def _by_pandas(self, method: str, function: Any, arguments: Any, options: Any) -> Any:
        table = self._table

        def on_group(part: Any) -> Any:
            return boxed(function(unboxed(table.recorder, part), *arguments, **options))

        if not callable(function):
            return self.__getattr__(method)(function, *arguments, **options)
        grouping = {"include_groups": options.pop("include_groups")} if "include_groups" in options else {}
        return unboxed(table.recorder, getattr(self._groups, method)(on_group, **grouping))

    @property
    def _codes(self) -> Any:
        codes, keys = (
            self._groups.ngroup().to_numpy(),
            np.atleast_1d(np.array(self._groups.keys, dtype=object)),
        )
        with_keys = self._table.ndim > 1 and any(
            isinstance(key, str) and key in self._table for key in keys.flat
        )
        if (
            with_keys
            or not self._groups.as_index
            or np.unique(codes[codes >= 0]).size != len(self._groups.size())
            or not (codes >= 0).all()
        ):
            self._table._refuse("groupby with missing or unused keys, or without a choice of columns,")
        return codes.astype(np.intp)

    def _padded(self, fill: float) -> tuple[Any, Any]:
        """A row for each group, and where each value went."""
        codes, places = self._codes, self._groups.cumcount().to_numpy()
        rows = np.full((codes.max() + 1, places.max() + 1), -1)
        rows[codes, places] = np.arange(codes.size)
        array = self._table.to_numpy()
        return np.concatenate([array, np.full((1, *array.shape[1:]), fill)])[rows], (codes, places)

    def _reduced(self, name: str) -> Any:
        if name not in ("sum", "mean"):
            spread = {"ddof": 1} if name in ("var", "std") else {}
            return REDUCTIONS[name][0](self._padded(0.0 if name == "any" else np.nan)[0], axis=1, **spread)
        array, codes = self._table.to_numpy(), self._codes
        total = group_sums(where(np.isnan(array), 0.0, array), codes, codes.max() + 1)
        return total if name == "sum" else total / group_sums(~np.isnan(array), codes, codes.max() + 1)

    def _running(self, name: str) -> Any:
        padded, places = self._padded(np.nan)
        total = getattr(np, name)(where(np.isnan(padded), _NEUTRAL[name], padded), axis=1)
        return self._table.like(where(np.isnan(padded), np.nan, total)[places])


def groupby(self: Table, by: Any = None, **options: Any) -> Grouped:
    named = [
        key
        for key in (by if isinstance(by, list) else [by])
        if isinstance(key, str) and self.ndim > 1 and key in self
    ]
    if varies(by) or any(holds_boxes(self.table[key]) for key in named):
        self._refuse("groupby on keys that depend on the parameters")
    return Grouped(self, self.table.groupby(plain(by), **options))
