"""The response and regressors of a regression, from arrays or from a formula and a table."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, check_choice, describe, hint, listing
from .._saved import saved_as
from ..control import check_count
from . import formula
from .columns import Columns, missing_rows, read_columns
from .dataset import DS, as_field

CONSTANT = "constant"


@saved_as("layout")
@dataclass(frozen=True)
class Layout:
    """The columns of a design. An `added` constant comes first, and is not stored."""

    names: tuple[str, ...]
    added: bool
    constant: int | None  # its position, added or not
    labelled: bool = False  # whether new data is matched by name
    side: formula.Side | None = None

    def full(self, stored: Array) -> Array:
        return np.column_stack([np.ones(len(stored)), stored]) if self.added else stored

    def family(self, column: int) -> list[int]:
        """The dummies of the same category as `column`, of which a row has one at most."""
        shift = int(self.added) - int(self.side.intercept) if self.side else 0
        families = ([k + shift for k in family] for family in (self.side.families() if self.side else ()))
        return next((family for family in families if column in family), [column])

    def read(self, data: Any) -> Array:
        """The stored columns for new rows, given as the fit's own were. A row with a gap has NaN."""
        own = self.names[self.added :]
        if self.side is not None:
            frame, kept = formula.read_frame(data, [self.side], drop=True)
            values = np.full((kept.size, len(own)), np.nan)
            values[kept] = self.side.columns(frame[kept].reset_index(drop=True)).values
            return values
        if self.labelled and (isinstance(data, DS | Mapping) or hasattr(data, "columns")):
            there = {str(name): name for name in getattr(data, "columns", data)}
            for name in own:
                if name not in there:
                    raise UnknownName(f"The new data has no column {name!r}. {hint(name, there)}")
            columns = read_columns({name: np.atleast_1d(as_field(data[there[name]])) for name in own}, "x")
        else:
            columns = read_columns(data, "x")
            if np.ndim(data) == 1 and len(own) > 1:  # one row
                columns = read_columns(columns.values.T, "x")
        if columns.values.shape[1] != len(own):
            raise ValueError(
                f"The new data must have {len(own)} columns ({listing(own)}); got {columns.values.shape[1]}."
            )
        return columns.values


@saved_as("recipe")
@dataclass(frozen=True)
class Recipe:
    """How a design is made from what the user gives."""

    add_constant: Any = "auto"
    missing: str = "raise"
    context: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.add_constant, bool | np.bool_):
            object.__setattr__(self, "add_constant", "always" if self.add_constant else "never")
        check_choice("add_constant", self.add_constant, ("auto", "always", "never"))
        check_choice("missing", self.missing, ("raise", "drop"))


class Design(DS):
    """The fields y, x and, with instruments, z. Weights and clusters may name columns of `table`."""

    def __init__(
        self,
        fields: dict[str, Array],
        layouts: dict[str, Layout],
        response: str,
        table: Any,
        kept: Array,
        first_row: int,
    ) -> None:
        super().__init__(fields)
        self.layouts, self.response, self._table, self._first_row = layouts, response, table, first_row
        self._kept = None if kept.all() else kept
        self.dropped_rows = (
            np.zeros(0, dtype=int) if self._kept is None else first_row + np.flatnonzero(~kept)
        )
        self._dropped = self.dropped_rows.size + (table._dropped if isinstance(table, DS) else 0)

    def with_fields(self, fields: dict[str, Array], layouts: dict[str, Layout], bare: bool = False) -> Design:
        """A `bare` copy lets go of the table."""
        new = copy.copy(self)
        new._fields, new.layouts = self._fields | fields, self.layouts | layouts
        if bare:
            new._table = new._kept = None
        return new

    def positions(self, rows: Array) -> Array:
        """The numbers that these rows had before any were dropped."""
        return self._first_row + (rows if self._kept is None else np.flatnonzero(self._kept)[rows])

    def _column(self, value: Any, what: str) -> Any:
        found = _side_column(self._table, value, what)
        return found[self._kept] if self._kept is not None and len(found) == self._kept.size else found


def read_design(y: Any, x: Any, recipe: Recipe, ctl: Any, instruments: Any = None) -> Design:
    """From (y, x) or (formula, data). Rows are matched by position."""
    drop, table = recipe.missing == "drop", x if isinstance(y, str) else None
    if isinstance(instruments, str) and table is None:
        raise TypeError("instruments can be a formula only if the model is one; pass their columns.")
    if x is None:
        needed = "its data" if isinstance(y, str) else "regressors x, or a formula and data"
        raise TypeError(f"The model needs {needed} as the second argument.")
    others = {f"Control.{name}": getattr(ctl, name) for name in ("weights", "cluster")}
    check_alignment({"y": y, "data" if isinstance(y, str) else "x": x, "instruments": instruments, **others})
    given = {} if isinstance(y, str) else {"y": read_columns(y, "y"), "x": read_columns(x, "x")}
    if instruments is not None and not isinstance(instruments, str):
        given["z"] = read_columns(instruments, "z")
    check_count(len(given["x"].names) if "x" in given else 0, ctl)
    sides, frame = read_sides(y, instruments, table, recipe), None
    if sides:
        frame, kept = formula.read_frame(table, list(sides.values()), drop)
        check_count(sides["x"].least_width(frame), ctl)
    else:
        kept = np.ones(len(given["y"].values), dtype=bool)
    for key, columns in given.items():
        if len(columns.values) != kept.size:
            what = "instruments" if key == "z" else key
            raise ValueError(f"{what} has {len(columns.values)} rows, but the response has {kept.size}.")
        kept[missing_rows(columns, drop)] = False
    kept &= usable_rows(table, others if drop else {}, kept.size)
    return make_design(given, sides, frame, kept, recipe, table)


def usable_rows(table: Any, others: dict[str, Any], count: int) -> Array:
    """Those that have a weight and a cluster."""
    kept = np.ones(count, dtype=bool)
    for what, value in others.items():
        if value is not None and len(column := _side_column(table, value, what)) == count:
            kept &= ~_is_missing(column)
    return kept


def one_of(x: Any, data: Any) -> Any:
    if x is not None and data is not None:
        raise TypeError("Give the data once: as the second argument, or as data.")
    return data if x is None else x


def read_sides(y: Any, instruments: Any, table: Any, recipe: Recipe) -> dict[str, formula.Side]:
    if not isinstance(y, str):
        return {}
    sides = dict(zip("yx", formula.parse(y, recipe.context, table), strict=True))
    if isinstance(instruments, str):
        text = instruments if sides["x"].intercept or "~" in instruments else f"0 + {instruments}"
        (sides["z"],) = formula.parse(text, recipe.context, table, response=False)
    return sides


def make_design(
    given: dict[str, Columns],
    sides: dict[str, formula.Side],
    frame: Any,
    kept: Array,
    recipe: Recipe,
    table: Any,
    layouts: dict[str, Layout] | None = None,
    first_row: int = 0,
) -> Design:
    """With `layouts`, these rows are one chunk, and the sides have learnt their columns already."""
    if not kept.all():
        given = {key: replace(part, values=part.values[kept]) for key, part in given.items()}
    if sides and (kept.any() or layouts):
        frame, positions = frame if kept.all() else frame[kept], np.flatnonzero(kept)
        sides = sides if layouts else {key: side.learnt(frame) for key, side in sides.items()}
        made, drop = {key: side.columns(frame) for key, side in sides.items()}, recipe.missing == "drop"
        given = given | made
        # A transform such as log or lag can make gaps of its own.
        gaps = np.hstack([missing_rows(part, drop, first_row + positions) for part in made.values()])
        if gaps.size:
            given = {
                key: replace(part, values=np.delete(part.values, gaps, 0)) for key, part in given.items()
            }
            kept[positions[gaps]] = False
    if not (kept.any() or layouts):
        raise ValueError("No rows are left to fit." if kept.size else "The data has no rows.")
    response = given.pop("y")
    if len(response.names) != 1:
        raise ValueError(f"The response must be one numeric column; got {listing(response.names)}.")
    if layouts is None:
        layouts = {"x": _layout(given["x"], sides.get("x"), recipe.add_constant)}
        if "z" in given:
            rule = "never" if layouts["x"].constant is None and "z" not in sides else "auto"
            layouts["z"] = _layout(given["z"], sides.get("z"), rule)
    fields = {"y": response.values[:, 0], **{key: part.values for key, part in given.items()}}
    return Design(fields, layouts, response.names[0], table, kept, first_row)


def _layout(columns: Columns, side: formula.Side | None, rule: str) -> Layout:
    own = _constant_column(columns.values) if side is None or not side.intercept else None
    added = rule == "always" or (rule == "auto" and (own is None if side is None else side.intercept))
    label = CONSTANT
    while label in columns.names:
        label = f"_{label}"
    names = (label,) * added + columns.names
    if not names:
        raise ValueError("The model has no regressors and no constant.")
    return Layout(names, added, 0 if added else own, columns.labelled, side)


def _constant_column(x: Array) -> int | None:
    candidates = np.flatnonzero((x[:200] == x[0]).all(axis=0) & (x[0] != 0))
    return next((int(k) for k in candidates if (x[:, k] == x[0, k]).all()), None)


def _side_column(table: Any, value: Any, what: str) -> Array:
    if isinstance(table, DS):
        return np.atleast_1d(as_field(table._column(value, what)))
    if not isinstance(value, str):
        return np.atleast_1d(as_field(value))
    if table is None:
        raise TypeError(f"{what} can name a column only with a formula and data; pass the values.")
    if value not in (names := formula.column_names(table)):
        raise UnknownName(f"{what} names {value!r}, which the data does not hold. {hint(value, names)}")
    return as_field(table[value])


def _is_missing(column: Array) -> Array:
    import pandas as pd

    return pd.isna(column).reshape(len(column), -1).any(axis=1)


def check_alignment(arguments: dict[str, Any]) -> None:
    indexed = [(what, value.index) for what, value in arguments.items() if hasattr(value, "iloc")]
    for what, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise ValueError(
                f"Rows are matched by position, but the index of {what} differs from that of "
                f"{indexed[0][0]}: {describe(list(index[:3]))} against {describe(list(indexed[0][1][:3]))}."
            )
