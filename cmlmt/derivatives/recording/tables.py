"""pandas objects that hold traced values, with pandas' own meaning.

Such a column is kept in a real pandas object as complex numbers: the value, and the id. So pandas itself does
all aligning, selecting and assigning. `table_methods` states arithmetic, and any other method is refused.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .dispatch import Function, is_labelled
from .recorder import Advice, Recorder
from .traced import StandIn, Traced, beside, concrete, ids_of, lifted, plain, varies

# Methods that move values about without looking at them.
_MOVES = frozenset(
    {
        *(
            "copy",
            "shift",
            "head",
            "tail",
            "reindex",
            "reset_index",
            "sort_index",
            "rename",
            "rename_axis",
            "drop",
        ),
        *(
            "set_axis",
            "set_index",
            "to_frame",
            "squeeze",
            "transpose",
            "take",
            "repeat",
            "stack",
            "unstack",
            "get",
        ),
        *(
            "insert",
            "pop",
            "join",
            "merge",
            "pivot",
            "droplevel",
            "xs",
            "filter",
            "items",
            "keys",
            "iterrows",
        ),
    }
)
_MOVES_BY_KEYS = ("query", "sort_values")
_DESCRIPTIONS = frozenset({"index", "columns", "name", "shape", "ndim", "size", "empty", "axes"})
_TAKE_FUNCTIONS = ("apply", "map", "assign", "groupby", "pipe")
METHODS: dict[str, Function] = {}  # filled by `table_methods`


def boxed(x: Any) -> Any:
    """An argument as pandas is to hold it."""
    if isinstance(x, Table):
        return x.table
    if type(x) in (list, tuple):
        return type(x)(map(boxed, x))
    if type(x) is dict:
        return {key: boxed(value) for key, value in x.items()}
    if not (isinstance(x, Traced) and x.varies):
        return plain(x)
    box = np.array(x.value, dtype=complex)
    box.imag = ids_of(x)
    return box[()]


def unboxed(recorder: Recorder, x: Any) -> Any:
    """What pandas gave, as the function is to see it."""
    if is_labelled(x):
        return Table(recorder, x)
    if isinstance(x, np.ndarray | complex) and np.iscomplexobj(x):
        x = np.asarray(x)
        return beside(None, x.real.copy(), np.nan_to_num(x.imag).astype(np.int64), recorder)
    if isinstance(x, tuple) and (type(x) is tuple or hasattr(x, "_fields")):
        return tuple.__new__(type(x), [unboxed(recorder, item) for item in x])
    if hasattr(x, "__next__"):
        return (unboxed(recorder, item) for item in x)
    return x if recorder.twins is None or not recorder.twins.watching else recorder.twins.watched(x)


def holds_boxes(table: Any) -> bool:
    return any(dtype.kind == "c" for dtype in (table.dtypes if table.ndim > 1 else [table.dtype]))


def labelled(recorder: Recorder, array: Any, *axes: Any, name: Any = None) -> Any:
    """A series or a frame of these values, or with no axes the value itself."""
    import pandas as pd

    if not axes:
        return array
    made = pd.DataFrame(boxed(array), *axes) if len(axes) > 1 else pd.Series(boxed(array), *axes, name=name)
    return Table(recorder, made, truth=array.dtype == bool)


def _key(key: Any) -> Any:
    if type(key) is tuple:
        return tuple(map(_key, key))
    if isinstance(key, Table) and key.varies:
        concrete(key.to_numpy())
    elif isinstance(key, Traced):
        concrete(key)
    return plain(key)


class Table(StandIn):
    """A series or a data frame. `truth` says that its boxes hold truth values."""

    __slots__ = ("recorder", "table", "truth")

    def __init__(self, recorder: Recorder, table: Any, truth: bool = False) -> None:
        for name, value in zip(self.__slots__, (recorder, table, truth), strict=True):
            object.__setattr__(self, name, value)

    @property
    def varies(self) -> bool:
        return holds_boxes(self.table)

    def unwrapped(self) -> Any:
        table = self.table
        if not self.varies:
            return table
        if table.ndim > 1:
            return table.apply(lambda column: Table(self.recorder, column, self.truth).unwrapped())
        return type(table)(
            table.to_numpy().real.astype(bool if self.truth else float), table.index, name=table.name
        )

    def to_numpy(self, dtype: Any = None, copy: bool = False, **options: Any) -> Any:
        if not self.varies:
            return unboxed(self.recorder, self.table.to_numpy(plain(dtype), copy, **options))
        array = unboxed(self.recorder, self.table.to_numpy(complex, **options))
        array = array != 0 if self.truth else array
        return array if dtype is None else array.astype(dtype)

    def like(self, array: Any) -> Any:
        return labelled(
            self.recorder, array, *self.table.axes, name=self.table.name if self.table.ndim == 1 else None
        )

    values = property(to_numpy)
    loc = property(lambda self: _Indexer(self, "loc"))
    iloc = property(lambda self: _Indexer(self, "iloc"))
    at = property(lambda self: _Indexer(self, "at"))
    iat = property(lambda self: _Indexer(self, "iat"))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.to_numpy(), dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.table)

    def __bool__(self) -> bool:
        return bool(self.table)

    def __iter__(self) -> Any:
        return iter(self.to_numpy() if self.table.ndim == 1 and self.varies else self.table)

    def __contains__(self, label: Any) -> bool:
        return label in self.table

    def __repr__(self) -> str:
        return repr(self.unwrapped())

    def __getitem__(self, key: Any) -> Any:
        return self.taken(self.table[_key(key)])

    def taken(self, found: Any) -> Any:
        return (
            Table(self.recorder, found, self.truth) if is_labelled(found) else unboxed(self.recorder, found)
        )

    def __setitem__(self, key: Any, new: Any) -> None:
        self.assign_at(None, key, new)

    def assign_at(self, indexer: str | None, key: Any, new: Any) -> None:
        key, table = _key(key), self.table
        if isinstance(new, Table) and new.truth:
            new = _key(new)
        new = boxed(lifted(new) if type(new) in (list, tuple) and varies(new) else new)
        if np.iscomplexobj(new) or (is_labelled(new) and holds_boxes(new)):
            if table.ndim == 1:
                object.__setattr__(
                    self, "table", table := table.astype(complex, **{}) if table.dtype.kind != "c" else table
                )
            elif indexer is not None:
                chosen = key[1] if type(key) is tuple else slice(None)
                by_position = indexer in ("iloc", "iat")
                names = (
                    table.columns[chosen]
                    if by_position
                    else table.columns.to_series().reindex(np.atleast_1d(chosen)).index
                    if not isinstance(chosen, slice)
                    else table.loc[:, chosen].columns
                )
                for name in np.atleast_1d(names).tolist():
                    if name in table and table[name].dtype.kind != "c":
                        table[name] = table[name].astype(complex)
        (table if indexer is None else getattr(table, indexer))[key] = new

    def __setattr__(self, name: str, value: Any) -> None:
        if self.table.ndim > 1 and name in self.table.columns:
            self[name] = value
        else:
            setattr(self.table, name, plain(value))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in self.__slots__:
            raise AttributeError(name)
        found = getattr(self.table, name)
        if is_labelled(found):
            return self.taken(found)
        if not callable(found):
            if self.table.ndim == 1 and not hasattr(type(self.table), name):  # a label
                return self[name]
            return (
                found
                if name in _DESCRIPTIONS or not self.varies
                else getattr(self.unwrapped().head(0), name)
                if name in ("dtype", "dtypes")
                else self._refuse(name)
            )

        def method(*arguments: Any, **options: Any) -> Any:
            if not (self.varies or varies(arguments) or varies(options) or name in _TAKE_FUNCTIONS):
                return unboxed(self.recorder, found(*plain(arguments), **plain(options)))
            if (
                name in _MOVES
                or (name in _MOVES_BY_KEYS and self._keys_are_data(arguments, options))
                or name == "itertuples"
            ):
                return self.taken(found(*boxed(arguments), **boxed(options)))
            return METHODS[name](self, *arguments, **options) if name in METHODS else self._refuse(name)

        return method

    def _keys_are_data(self, arguments: Any, options: dict[str, Any]) -> bool:
        """Whether no column that varies is named among the arguments."""
        words = repr(plain((arguments, options)))
        return (
            self.table.ndim > 1
            and "@" not in words
            and not any(
                re.search(rf"\b{re.escape(str(name))}\b", words)
                for name, dtype in self.table.dtypes.items()
                if dtype.kind == "c"
            )
        )

    def _refuse(self, name: str) -> Any:
        self.recorder.refuse(f"pandas' {name} is not covered", Advice.NO_PANDAS)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return Traced.__array_ufunc__(self, ufunc, method, *inputs, **options)  # type: ignore[attr-defined]

    def __array_function__(self, *arguments: Any) -> Any:
        return Traced.__array_function__(self, *arguments)  # type: ignore[attr-defined]


class _Indexer:
    def __init__(self, owner: Table, name: str) -> None:
        self.owner, self.name = owner, name

    def __getitem__(self, key: Any) -> Any:
        return self.owner.taken(getattr(self.owner.table, self.name)[_key(key)])

    def __setitem__(self, key: Any, new: Any) -> None:
        self.owner.assign_at(self.name, key, new)


def as_table(recorder: Recorder, x: Any) -> Any:
    """A pandas object as a `Table`. One of traced objects, as `apply` makes, is boxed."""
    if isinstance(x, Table) or not is_labelled(x):
        return x
    if x.ndim == 1 and x.dtype == object and varies(x.to_numpy()):
        return labelled(recorder, lifted(x), x.index, name=x.name)
    return Table(recorder, x)
