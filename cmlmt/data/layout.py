"""The columns of a design: their names, the constant, and how new rows are made into them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, hint, listing
from .._saved import saved_as
from .columns import Columns, read_columns
from .dataset import DS
from .formula.frame import Frame
from .formula.labels import readable
from .formula.sides import Side
from .tables import columns_of

CONSTANT = "constant"


@saved_as("layout")
@dataclass(frozen=True)
class Layout:
    """The columns of a design. An `added` constant comes first, and is not stored."""

    names: tuple[str, ...]
    added: bool
    constant: int | None  # its position, added or not
    labelled: bool = False  # whether new data is matched by name
    side: Side | None = None

    def full(self, stored: Array) -> Array:
        return np.column_stack([np.ones(len(stored)), stored]) if self.added else stored

    def place(self, span: range | slice) -> range:
        """Where the columns of a term lie here. A model may do without its formula's intercept."""
        assert self.side is not None
        shift = int(self.added) - int(self.side.intercept)
        return range(span.start + shift, span.stop + shift)

    def family(self, column: int) -> range:
        """The dummies of the same category as `column`, of which a row has one at most."""
        families = map(self.place, self.side.families() if self.side else ())
        return next((family for family in families if column in family), range(column, column + 1))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names as a table shows them."""
        return self.names if self.side is None else readable(self.names, self.side.factors)

    def read(self, data: Any) -> Array:
        """The stored columns for new rows, given as the fit's own were. A row with a gap has NaN."""
        own = self.names[self.added :]
        data = _as_table(data, self.side.variables if self.side else own if self.labelled else None)
        if self.side is not None:
            frame = Frame(data)
            frame.read(self.side.variables)
            return self.side.matrix(frame, np.ones(frame.size, dtype=bool))
        table = data if isinstance(data, DS) else columns_of(data)
        if self.labelled and table is not None:
            there = {str(name): name for name in table}
            for name in own:
                if name not in there and name not in table:
                    raise UnknownName(f"The new data has no column {name!r}. {hint(name, there)}")
            frame = Frame({name: table[there.get(name, name)] for name in own})
            frame.read(own)
            columns = read_columns({name: frame[name] for name in own}, "x")
        else:
            columns = read_columns(data, "x")
            if table is None and np.ndim(data) == 1 and len(own) > 1:  # one row
                columns = read_columns(columns.values.T, "x")
        if columns.values.shape[1] != len(own):
            raise ValueError(
                f"The new data must have {len(own)} columns ({listing(own)}); got {columns.values.shape[1]}."
            )
        return columns.values


def layouts_of(parts: dict[str, Columns], sides: dict[str, Side], add_constant: str) -> dict[str, Layout]:
    layouts = {"x": _layout(parts["x"], sides.get("x"), add_constant)}
    if "z" in parts:
        rule = "never" if layouts["x"].constant is None and "z" not in sides else "auto"
        layouts["z"] = _layout(parts["z"], sides.get("z"), rule)
    if "offset" in parts:
        layouts["offset"] = _layout(parts["offset"], sides.get("offset"), "never")
    return layouts


def _as_table(data: Any, names: Sequence[str] | None) -> Any:
    """A Series whose index holds names is one row; a column alone is a table of one."""
    if names is None or columns_of(data) is not None or isinstance(data, DS):
        return data
    if hasattr(data, "iloc"):
        labels = [str(label) for label in data.index]
        words = len(names) > 1 and all(isinstance(label, str) for label in data.index)
        # Row numbers are no names, though a frame's columns be numbered too.
        if words or (set(names) <= set(labels) and (len(names) > 1 or not all(map(str.isdigit, names)))):
            return dict(zip(labels, ([cell] for cell in data), strict=True))
    return {names[0]: data} if len(names) == 1 and getattr(data, "name", None) == names[0] else data


def _layout(columns: Columns, side: Side | None, rule: str) -> Layout:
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
