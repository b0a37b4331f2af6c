"""The program that makes a factor from columns. All that it took from the fit's data is a constant in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..readers.kinds import Kind
from ..typed import conformed, relabelled
from .frame import Frame
from .rows import Rows, complete


@dataclass(frozen=True)
class Variable:
    name: str
    kind: Kind

    def run(self, frame: Frame, shown: Array) -> Rows:
        """Rows that are not `shown` count as missing."""
        column = conformed(
            frame.rows(self.name).only(shown).data, self.kind, f"Column {self.name!r}", frame.first_row
        )
        return Rows(column.set_axis(frame.labels))


@dataclass(frozen=True)
class Operation:
    """`function` sees the rows in which the inputs that it `needs` are present, and the others stay missing.
    `kind` holds the levels of a category that it made in the fit."""

    function: Callable[..., Any]
    inputs: tuple[Step, ...]
    needs: tuple[bool, ...]
    kind: Kind | None = None

    def run(self, frame: Frame, shown: Array) -> Rows:
        import pandas as pd

        values = [step.run(frame, shown) for step in self.inputs]
        rows = needed_rows(values, self.needs)
        if not rows.any():
            return Rows(pd.Series(np.nan, frame.labels))
        found = output_of(self.function, values, rows)
        if self.kind is not None:
            found = replace(found, data=relabelled(found.data, self.kind).set_axis(found.labels))
        return found.spread(rows, frame.labels)


@dataclass(frozen=True)
class Unrepeatable:
    """A part that only the fit's own rows have a value of."""

    reason: str

    def run(self, frame: Frame, shown: Array) -> Rows:
        raise ValueError(
            f"{self.reason}, so new rows have no value of it. Make it a column of the data, and fit again."
        )


Step = Variable | Operation | Unrepeatable


def needed_rows(values: list[Rows], needs: tuple[bool, ...]) -> Array:
    return complete(
        (value for value, needed in zip(values, needs, strict=True) if needed), len(values[0].data)
    )


def output_of(function: Callable[..., Any], values: list[Rows], rows: Array) -> Rows:
    """An operation by groups may leave out the rows that have no group."""
    found = Rows.of(call(function, values, rows), values[0].labels[rows], gaps=True)
    if found is None:
        raise ValueError("it does not give one value for each row")
    return found


def call(function: Callable[..., Any], values: list[Rows], rows: Array) -> Any:
    return function(*(value.at(rows).plain() for value in values))
