"""The design of a formula on data that is visited a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks import Array, listing
from .columns import column_of
from .dataset import DS
from .design import (
    Design,
    Recipe,
    formula_columns,
    learn_sides,
    make_design,
    no_rows,
    read_sides,
    usable_rows,
    without_gaps,
)
from .formula.frame import Frame
from .formula.rows import Rows, complete
from .formula.sides import Side, Values, evaluate, learn, variables_of
from .layout import Layout, layouts_of
from .source import Converted, Source, source_of, starts_of
from .typed import Typed, joined

_WITNESSES = 200
_MOST_LEVELS = 10_000


class ChunkedDesign(DS):
    """Its chunks are `Design`s with the same columns."""

    def __init__(self, like: Design, source: Source, table: DS, dropped: Array) -> None:
        super().__init__()
        self.layouts, self.response, self._source = like.layouts, like.response, source
        self.levels = like.levels
        self._table, self._dropped_rows, self._dropped = table, dropped, table._dropped + dropped.size

    def _column(self, value: Any, what: str) -> Any:
        found = np.asanyarray(column_of(self._table, value, what))
        whole = len(found) == sum(self._source.lengths) + self._dropped_rows.size
        return found[np.delete(np.arange(len(found)), self._dropped_rows)] if whole else found


@dataclass(frozen=True)
class Maker:
    """Makes the design of one chunk, from the rows that `only` picks."""

    sides: dict[str, Side]
    recipe: Recipe
    others: dict[str, str]  # the columns of weights and clusters
    layouts: dict[str, Layout] = field(default_factory=dict)
    only: Callable[[Any, int], Array] | None = None

    def frame(self, chunk: Any, first_row: int) -> tuple[Frame, Array]:
        frame = Frame(chunk, first_row)
        frame.read(variables_of(self.sides))
        kept = usable_rows(chunk, self.others if self.recipe.missing == "drop" else {}, frame.size)
        return frame, kept if self.only is None else kept & self.only(chunk, first_row)

    def factors(self, frame: Frame, kept: Array) -> tuple[dict[str, Values], Array]:
        return without_gaps(self.sides, evaluate(self.sides, frame, kept), frame, kept, self.recipe)

    def __call__(self, chunk: Any, first_row: int) -> Design:
        values, kept = self.factors(*self.frame(chunk, first_row))
        parts = formula_columns(self.sides, values, kept, first_row)
        return make_design(parts, self.layouts, chunk, kept, first_row)

    def columns_at(self, frame: Frame, rows: Array) -> dict[str, Typed]:
        return {name: frame[name].iloc[rows] for name in variables_of(self.sides)}


def learn_chunks(
    text: Any,
    table: DS,
    recipe: Recipe,
    ctl: Any,
    extra: Mapping[str, Any],
    also: list[str],
    only: Callable[[Any, int], Array] | None = None,
) -> tuple[Maker, Source]:
    """What makes the design of a chunk, and the chunks with the columns that it needs, and those in
    `also`."""
    if not all(isinstance(each, str) for each in (text, *extra.values())):
        raise TypeError("With chunked data, give the model as a formula, and name any instruments or offset.")
    sides = read_sides(text, extra, Frame(table), recipe)
    others = {
        f"Control.{name}": value
        for name in ("weights", "cluster")
        if isinstance(value := getattr(ctl, name), str)
    }
    source = source_of(table)
    assert source is not None
    source = source.using([*variables_of(sides), *others.values(), *also], ctl.client, only=True)
    maker = Maker(sides, recipe, others, only=only)
    frame = _witnesses(first := _first_rows(source, maker))
    maker = replace(maker, sides=learn(sides, frame, recipe.context, np.ones(frame.size, dtype=bool))[0])
    _check_rowwise(maker.sides)
    frame = _witnesses(first + _rows_of_each_level(source, maker))
    sides, values, kept = learn_sides(
        sides, frame, np.ones(frame.size, dtype=bool), replace(recipe, missing="drop"), ctl
    )
    _check_rowwise(sides)
    like = {key: side.columns(values[key], int(kept.sum())) for key, side in sides.items()}
    # A column that is constant in the first rows need not stay so.
    layouts = {
        key: layout if layout.added else replace(layout, constant=None)
        for key, layout in layouts_of(like, sides, recipe.add_constant).items()
    }
    return replace(maker, sides=sides, layouts=layouts), source


def chunked(make: Callable[[Any, int], Design], source: Source, table: DS) -> ChunkedDesign:
    """It looks at every chunk once, so that a bad row is refused now."""

    def survey(chunk: Any, first_row: int) -> tuple[int, Array, Any]:
        design = make(chunk, first_row)
        return (
            design.y.size,
            design.dropped_rows,
            design.with_fields({key: design[key][:0].copy() for key in design}, {}, bare=True),
        )

    lengths, dropped, empties = zip(*source.map(survey, starts_of(source)), strict=True)
    return ChunkedDesign(empties[0], Converted(source, make, lengths), table, np.concatenate(dropped))


def _first_rows(source: Source, maker: Maker) -> list[dict[str, Typed]]:
    """Enough to tell what each factor is, with rows that have no gap if there are any."""

    def head(chunk: Any, first_row: int) -> tuple[dict[str, Typed], int]:
        frame, kept = maker.frame(chunk, first_row)
        whole = kept & complete((Rows(frame[name]) for name in variables_of(maker.sides)), kept.size)
        rows = np.flatnonzero(whole if whole.any() else kept)[: _WITNESSES if whole.any() else 1]
        return maker.columns_at(frame, rows), int(whole.sum())

    parts, count = [], 0
    for part, whole in source.map(head, starts_of(source)):
        parts.append(part)
        if (count := count + whole) >= _WITNESSES:
            break
    return parts


def _rows_of_each_level(source: Source, maker: Maker) -> list[dict[str, Typed]]:
    categories = [
        (key, text)
        for key, side in maker.sides.items()
        for text, factor in side.factors.items()
        if factor.coding is not None
    ]

    def first_of_each(chunk: Any, first_row: int) -> tuple[dict[str, Typed], list[list[Any]]]:
        frame, kept = maker.frame(chunk, first_row)
        values, kept = maker.factors(frame, kept)
        columns = [values[key][text].data for key, text in categories]
        first = ~np.all([column.duplicated() for column in columns], axis=0)
        return maker.columns_at(frame, np.flatnonzero(kept)[first]), [
            column[first].tolist() for column in columns
        ]

    parts, seen = [], set[tuple[int, Any]]()
    for part, labels in source.map(first_of_each, starts_of(source)) if categories else ():
        rows = [set(enumerate(row)) for row in zip(*labels, strict=True)]
        if new := [k for k, row in enumerate(rows) if not row <= seen]:
            parts.append({name: column.iloc[new] for name, column in part.items()})
            seen.update(*rows)
        if len(seen) > _MOST_LEVELS:
            raise ValueError(
                f"With chunked data, the categories of {listing(text for _, text in categories)} may have "
                f"{_MOST_LEVELS:,} values at most."
            )
    return parts


def _witnesses(parts: list[dict[str, Typed]]) -> Frame:
    frame = Frame({name: joined([part[name] for part in parts]) for name in parts[0]})
    frame.read(frame.names)
    if not frame.size:
        raise no_rows(1)
    return frame


def _check_rowwise(sides: dict[str, Side]) -> None:
    """Refuses a formula whose rows depend on each other, since its answer would depend on the chunks."""
    for text, factor in (pair for side in sides.values() for pair in side.factors.items()):
        if factor.statistics or factor.in_order:
            raise ValueError(
                f"With chunked data, each row of {text!r} must depend on that row alone, "
                "unlike a lag, a mean or a spline. Compute such columns first, or write their numbers out."
            )
