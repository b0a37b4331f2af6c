"""The arithmetic of pandas objects that hold traced values: aligned, and skipping NaN, as pandas has it."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from .dispatch import Function, apply, is_labelled
from .methods import ARITHMETIC, COMPARISONS, SIGNS
from .operations import where
from .recorder import Recorder
from .tables import METHODS, Table, as_table, boxed, labelled, unboxed
from .traced import concrete, lifted, plain, recorder_of, varies

# What skips NaN, as pandas does by default, and what does not.
REDUCTIONS: dict[str, tuple[Any, Any]] = {
    **{"sum": (np.nansum, np.sum), "mean": (np.nanmean, np.mean), "prod": (np.nanprod, np.prod)},
    **{
        "max": (np.nanmax, np.max),
        "min": (np.nanmin, np.min),
        "any": (np.any, np.any),
        "all": (np.all, np.all),
    },
    **{"var": (np.nanvar, np.var), "std": (np.nanstd, np.std)},
}
_BY_METHOD = {getattr(np, name): name for name in (*REDUCTIONS, "cumsum", "cumprod", "clip")}
_BY_METHOD |= {np.amax: "max", np.amin: "min"}


def aligned(recorder: Recorder, function: Function, operands: Any, axis: Any = "columns") -> Any:
    """An elementwise function, on operands that pandas has aligned."""
    operands = [as_table(recorder, x) for x in operands]
    tables = sorted(
        (k for k, x in enumerate(operands) if isinstance(x, Table)), key=lambda k: -operands[k].ndim
    )
    lead, by_rows = operands[tables[0]], axis in (0, "index", "rows")
    for k in (*tables[1:], *tables[1:-1]):
        other = operands[k]
        along = None if other.ndim == lead.ndim else int(not by_rows)
        first, second = lead.table.align(other.table, axis=along)
        lead, operands[k] = Table(recorder, first, lead.truth), Table(recorder, second, other.truth)
    operands[tables[0]] = lead
    arrays = [x if isinstance(x, float | int) else lifted(x) for x in operands]
    if by_rows and lead.ndim > 1:
        arrays = [x[:, None] if np.ndim(x) == 1 else x for x in arrays]  # type: ignore[index]
    return lead.like(function(*arrays))


def dot(recorder: Recorder, a: Any, b: Any) -> Any:
    a, b = as_table(recorder, a), as_table(recorder, b)
    if isinstance(a, Table) and isinstance(b, Table) and not b.index.equals(a.axes[-1]):
        b = b.loc[a.axes[-1]]
    product = np.matmul(lifted(a), lifted(b))
    rows = a.axes[:-1] if isinstance(a, Table) else [None] * (np.ndim(a) - 1)
    columns = b.axes[1:] if isinstance(b, Table) else [None] * (np.ndim(b) - 1)
    is_plain = all(axis is None for axis in (*rows, *columns))
    return product if is_plain else labelled(recorder, product, *rows, *columns)


def labelled_call(function: Any, arguments: Any, options: dict[str, Any]) -> Any:
    recorder = recorder_of(*arguments) or recorder_of(*map(lifted, arguments))
    if recorder is None:
        return function(*plain(arguments), **options)
    if not (varies(arguments) or varies(options)):
        return unboxed(recorder, function(*plain(tuple(arguments)), **plain(options)))
    if function is np.matmul:
        return dot(recorder, *arguments)
    if isinstance(function, np.ufunc) and not options:
        return aligned(recorder, lambda *arrays: apply(function, *arrays), arguments)
    if function not in _BY_METHOD or not is_labelled(arguments[0]):
        return NotImplemented
    # NumPy passes these on to pandas' method, with its own defaults.
    name, table = _BY_METHOD[function], as_table(recorder, arguments[0])
    if name == "clip":
        return METHODS[name](
            table, *arguments[1:], *(options.get(key) for key in ("a_min", "a_max")[len(arguments) - 1 :])
        )
    options = dict(zip(["axis"], arguments[1:], strict=False)) | options
    return METHODS[name](
        table, **({"axis": None} | ({"ddof": 0} if name in ("var", "std") else {}) | options)
    )


def _reduction(name: str) -> Function:
    def reduce(self: Table, axis: Any = 0, skipna: bool = True, **options: Any) -> Any:
        if options.keys() - {"ddof"}:
            self._refuse(f"{name} with {', '.join(options)}")
        axis = {"index": 0, "rows": 0, "columns": 1}.get(axis, axis)
        if axis is None and np.ndim(getattr(self.unwrapped().head(1), name)(axis=None)):
            axis = 0  # as pandas 2 has it
        array, skipping, keeping = self.to_numpy(), *REDUCTIONS[name]
        options = ({"ddof": 1} if name in ("var", "std") else {}) | options
        found = (skipping if skipna else keeping)(array, axis=axis, **options)
        return labelled(
            self.recorder, found, *([] if axis is None or self.ndim == 1 else [self.axes[1 - axis]])
        )

    return reduce


def _running(function: Function, neutral: float) -> Function:
    def run(self: Table, axis: Any = 0) -> Any:
        array = self.to_numpy()
        total = function(where(np.isnan(array), neutral, array), axis=int(axis in (1, "columns")))
        return self.like(where(np.isnan(array), np.nan, total))

    return run


def _flexible(ufunc: Any, reflected: bool = False) -> Function:
    def method(self: Table, other: Any, axis: Any = "columns") -> Any:
        if not (self.varies or varies(other)) and axis == "columns":
            return unboxed(
                self.recorder, getattr(self.table, f"__{'r' * reflected}{_SYMBOLS[ufunc]}__")(plain(other))
            )
        pair = (other, self) if reflected else (self, other)
        return aligned(self.recorder, lambda *arrays: apply(ufunc, *arrays), pair, axis)

    return method


def _chosen(self: Table, condition: Any, other: Any = np.nan) -> Any:
    return aligned(self.recorder, lambda own, test, rest: where(test, own, rest), (self, condition, other), 0)


def _clip(self: Table, lower: Any = None, upper: Any = None) -> Any:
    for ufunc, limit in ((np.maximum, lower), (np.minimum, upper)):
        self = self if limit is None else apply(ufunc, self, limit)
    return self


def _without_missing(self: Table, **options: Any) -> Any:
    for column in [self] if self.ndim == 1 else [self[name] for name in self.columns]:
        if column.varies:
            concrete(np.isnan(column.to_numpy()))
    return self.taken(self.table.dropna(**options))


def _assign(self: Table, **columns: Any) -> Table:
    new = Table(self.recorder, self.table.copy())
    for name, column in columns.items():
        new[name] = column(new) if callable(column) else column
    return new


def _apply(self: Table, function: Any, *arguments: Any, **options: Any) -> Any:
    """pandas calls the function on each value, row or column, which is unboxed for it."""
    if is_labelled(function) or isinstance(function, dict):
        found = self.table.map(boxed(function)) if not self.varies else self._refuse("map")
    else:
        found = self.table.apply(
            lambda part, *rest, **named: boxed(function(unboxed(self.recorder, part), *rest, **named)),
            *arguments,
            **options,
        )
    return unboxed(self.recorder, found)


def _replace(self: Table, to_replace: Any, value: Any) -> Any:
    array = self.to_numpy()
    for old in np.atleast_1d(to_replace):
        array = where(np.isnan(array) if np.isnan(old) else array == old, value, array)
    return self.like(array)


def _groupby(self: Table, *arguments: Any, **options: Any) -> Any:
    from .groups import groupby

    return groupby(self, *arguments, **options)


_SYMBOLS = {ufunc: symbol for symbol, ufunc in (ARITHMETIC | COMPARISONS).items()}
_METHODS: dict[str, Function] = {
    **{name: _reduction(name) for name in REDUCTIONS},
    **{symbol: _flexible(ufunc) for symbol, ufunc in (ARITHMETIC | COMPARISONS).items()},
    **{f"r{symbol}": _flexible(ufunc, True) for symbol, ufunc in ARITHMETIC.items()},
    **{name: _flexible(np.divide) for name in ("div", "divide")},
    **{name: _flexible(getattr(np, name)) for name in ("multiply", "subtract")},
    **dict.fromkeys(("isna", "isnull"), lambda self: apply(np.isnan, self)),
    **dict.fromkeys(("notna", "notnull"), lambda self: ~apply(np.isnan, self)),
    **dict.fromkeys(("apply", "map"), _apply),
    **dict.fromkeys(("tolist", "to_list"), list),
    "cumsum": _running(np.cumsum, 0.0),
    "cumprod": _running(np.cumprod, 1.0),
    "count": lambda self: (~apply(np.isnan, self)).sum(),
    "diff": lambda self, periods=1: self - self.shift(periods),
    "abs": lambda self: apply(np.absolute, self),
    "astype": lambda self, dtype: self.like(self.to_numpy().astype(dtype)),
    "item": lambda self: self.to_numpy().item(),
    "dot": lambda self, other: dot(self.recorder, self, other),
    "where": _chosen,
    "mask": lambda self, cond, other=np.nan: _chosen(self, ~cond, other),
    "fillna": lambda self, value: _chosen(self, ~apply(np.isnan, self), value),
    "pipe": lambda self, function, *arguments, **options: function(self, *arguments, **options),
    "clip": _clip,
    "groupby": _groupby,
    "dropna": _without_missing,
    "assign": _assign,
    "replace": _replace,
}


def _in_place(symbol: str) -> Function:
    def method(self: Table, other: Any) -> Table:
        result = getattr(operator, f"__{symbol}__")(self, other).table
        object.__setattr__(
            self, "table", result if result.index.equals(self.index) else result.reindex_like(self.table)
        )
        return self

    return method


def _define_operators() -> None:
    for symbol in (*ARITHMETIC, *COMPARISONS):
        setattr(Table, f"__{symbol}__", METHODS[symbol])
    for symbol in ARITHMETIC:
        setattr(Table, f"__r{symbol}__", METHODS[f"r{symbol}"])
        setattr(Table, f"__i{symbol}__", _in_place(symbol))
    for symbol, ufunc in SIGNS.items():
        setattr(Table, f"__{symbol}__", lambda self, ufunc=ufunc: apply(ufunc, self))
    for name, method in {"matmul": METHODS["dot"], "rmatmul": lambda b, a: dot(b.recorder, a, b)}.items():
        setattr(Table, f"__{name}__", method)


METHODS.update(_METHODS)
_define_operators()
