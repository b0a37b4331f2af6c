"""The response and regressors of a regression, from arrays or from a formula and a table."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array, check_choice, listing, unmasked
from .._saved import saved_as
from ..control import check_count, cluster_ways
from .alignment import check_indexes, indexes_of
from .columns import Columns, bad_cells, column_of, missing_rows, read_category, read_columns
from .dataset import DS
from .formula.frame import Frame
from .formula.rows import complete
from .formula.sides import Side, Values, at_rows, learn, parse, variables_of
from .layout import Layout, layouts_of
from .memory import check_design_size

_ARGUMENTS = {"z": "instruments", "offset": "offset"}  # that give the extra fields


@saved_as("recipe")
@dataclass(frozen=True)
class Recipe:
    """How a design is made from what the user gives."""

    add_constant: Any = "auto"
    missing: str = "raise"
    context: Mapping[str, Any] = field(default_factory=dict)
    categorical: bool = False  # whether the response is

    def __post_init__(self) -> None:
        if isinstance(self.add_constant, bool | np.bool_):
            object.__setattr__(self, "add_constant", "always" if self.add_constant else "never")
        check_choice("add_constant", self.add_constant, ("auto", "always", "never"))
        check_choice("missing", self.missing, ("raise", "drop"))


class Design(DS):
    """The fields y, x and perhaps z, for instruments, or offset. Weights and clusters may name columns of
    `table`. A categorical y holds positions among the `levels`."""

    levels: tuple[Any, ...] = ()
    ordered = False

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

    def frame(self, side: Side, context: Mapping[str, Any]) -> tuple[Frame, Array]:
        """The data of a formula, and which of its rows are here."""
        frame = Frame(self._table, self._first_row)
        frame.borrow(context)
        frame.read(side.variables)
        return frame, self.kept(frame.size)

    def kept(self, count: int) -> Array:
        return np.ones(count, dtype=bool) if self._kept is None else self._kept

    def _column(self, value: Any, what: str) -> Any:
        found = _side_column(self._table, value, what)
        return found[self._kept] if self._kept is not None and len(found) == self._kept.size else found


def read_design(
    y: Any, x: Any, recipe: Recipe, ctl: Any, extra: Mapping[str, Any], only: Array | None = None
) -> Design:
    """From (y, x) or (formula, data), with `extra` fields as columns or right sides. Rows are matched by
    position. Those that are not in `only` are left out, and may have gaps."""
    drop, table = recipe.missing == "drop", x if isinstance(y, str) else None
    for key, value in extra.items():
        if isinstance(value, str) and table is None:
            raise TypeError(f"{_ARGUMENTS[key]} can be text only if the model is a formula; pass the values.")
    if x is None:
        needed = "its data" if isinstance(y, str) else "regressors x, or a formula and data"
        raise TypeError(f"The model needs {needed} as the second argument.")
    ways = zip(("Control.cluster", "Control.cluster[1]"), cluster_ways(ctl.cluster), strict=False)
    others = {"Control.weights": ctl.weights, **dict(ways)}
    frame, sides, indexes = None, {}, []
    if table is not None:
        frame = Frame(table)
        frame.borrow(recipe.context)
        sides = read_sides(y, extra, frame, recipe)
        frame.read(names := variables_of(sides))
        indexes = frame.indexes([*names, *(value for value in others.values() if isinstance(value, str))])
    apart = {"y": y, "x": x if table is None else None, **others}
    apart |= {_ARGUMENTS[key]: value for key, value in extra.items()}
    check_indexes(
        [*indexes, *(pair for what, value in apart.items() for pair in indexes_of(value, what).items())]
    )
    read_y = read_category if recipe.categorical else read_columns
    given = {} if isinstance(y, str) else {"y": read_y(y, "y"), "x": read_columns(x, "x")}
    given |= {key: read_columns(value, key) for key, value in extra.items() if not isinstance(value, str)}
    check_count(len(given["x"].names) if "x" in given else 0, ctl)
    kept = np.ones(len(given["y"].values) if frame is None else frame.size, dtype=bool)
    for key, columns in given.items():
        if len(columns.values) != kept.size:
            what = _ARGUMENTS.get(key, key)
            raise ValueError(f"{what} has {len(columns.values)} rows, but the response has {kept.size}.")
        kept[missing_rows(columns, drop)] = False
    kept &= usable_rows(table, others if drop else {}, kept.size) & (True if only is None else only)
    made: dict[str, Columns] = {}
    if frame is not None and kept.any():
        sides, values, kept = learn_sides(sides, frame, kept, recipe, ctl)
        made = formula_columns(sides, values, kept, frame.first_row)
    if not kept.any():
        raise no_rows(kept.size)
    if not kept.all():
        given = {key: part.at(kept) for key, part in given.items()}
    return make_design(given | made, layouts_of(given | made, sides, recipe.add_constant), table, kept)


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


def read_sides(y: str, extra: Mapping[str, Any], frame: Frame, recipe: Recipe) -> dict[str, Side]:
    left, right = parse(y, recipe.context, frame)
    sides = {"y": replace(left, role="category" if recipe.categorical else "number"), "x": right}
    for key, text in extra.items():
        if isinstance(text, str):
            with_constant = key == "z" and (right.intercept or "~" in text)
            (sides[key],) = parse(
                text if with_constant else f"0 + {text}", recipe.context, frame, response=False
            )
    return sides


def learn_sides(
    sides: dict[str, Side], frame: Frame, kept: Array, recipe: Recipe, ctl: Any
) -> tuple[dict[str, Side], dict[str, Values], Array]:
    """The sides with their levels and names, their factors in the rows to fit, and those rows."""
    sides, values = learn(sides, frame, recipe.context, kept)
    values, kept = without_gaps(sides, values, frame, kept, recipe)
    if not kept.any():
        raise no_rows(kept.size)
    sides = {key: side.with_levels(values[key], frame) for key, side in sides.items()}
    for side in sides.values():
        check_count(side.least_width(), ctl)
        check_design_size(int(kept.sum()), side.least_width())
    return {key: side.with_names(values[key]) for key, side in sides.items()}, values, kept


def without_gaps(
    sides: dict[str, Side], values: dict[str, Values], frame: Frame, kept: Array, recipe: Recipe
) -> tuple[dict[str, Values], Array]:
    """The factors in the rows that have them all, and those rows."""
    whole = complete((value for own in values.values() for value in own.values()), kept.size)
    if recipe.missing == "raise" and (kept & ~whole).any():
        gaps = {name: np.flatnonzero(frame[name].isna() & kept & ~whole) for name in variables_of(sides)}
        for name in (
            name
            for name, rows in gaps.items()
            if rows.size and isinstance(frame.table, DS) and name in frame.table
        ):
            frame.table[name]  # a file says more of its own gaps
        if not any(rows.size for rows in gaps.values()):  # a transform such as log or lag made them
            gaps = {
                text: np.flatnonzero(kept & ~value.present)
                for own in values.values()
                for text, value in own.items()
            }
        raise bad_cells([(name, frame.first_row + rows) for name, rows in gaps.items() if rows.size])
    return {key: at_rows(own, kept & whole) for key, own in values.items()}, kept & whole


def formula_columns(
    sides: dict[str, Side], values: dict[str, Values], kept: Array, first_row: int
) -> dict[str, Columns]:
    count = int(kept.sum())
    check_design_size(count, sum(len(side.names) for side in sides.values()))
    made = {key: side.columns(values[key], count) for key, side in sides.items()}
    for part in made.values():
        missing_rows(part, False, first_row + np.flatnonzero(kept))
    return made


def no_rows(count: int) -> ValueError:
    return ValueError("No rows are left to fit." if count else "The data has no rows.")


def make_design(
    parts: dict[str, Columns], layouts: dict[str, Layout], table: Any, kept: Array, first_row: int = 0
) -> Design:
    response = parts["y"]
    if len(response.names) != 1:
        raise ValueError(
            f"The response must be one numeric column; got {listing(response.names)}. For labels, write a "
            "comparison such as I(y == 'yes')."
        )
    fields = {key: part.values for key, part in parts.items()} | {"y": response.values[:, 0]}
    design = Design(fields, layouts, response.names[0], table, kept, first_row)
    design.levels, design.ordered = response.levels, response.ordered
    return design


def _side_column(table: Any, value: Any, what: str) -> Array:
    if table is None and isinstance(value, str):
        raise TypeError(f"{what} can name a column only with a formula and data; pass the values.")
    return np.atleast_1d(column_of(table, value, what))


def _is_missing(column: Array) -> Array:
    import pandas as pd

    return pd.isna(unmasked(column)).reshape(len(column), -1).any(axis=1)
