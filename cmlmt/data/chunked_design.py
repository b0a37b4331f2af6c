"""The design of a formula on data that is visited a chunk at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, listing
from . import formula
from .dataset import DS
from .design import Design, Layout, Recipe, make_design, read_sides, usable_rows
from .source import Converted, Source, source_of, starts_of

_WITNESSES = 200
_MOST_LEVELS = 10_000


class ChunkedDesign(DS):
    """Its chunks are `Design`s with the same columns."""

    def __init__(self, like: Design, source: Source, table: DS, dropped: Array) -> None:
        super().__init__()
        self.layouts, self.response, self._source = like.layouts, like.response, source
        self._table, self._dropped_rows, self._dropped = table, dropped, table._dropped + dropped.size

    def _column(self, value: Any, what: str) -> Any:
        found = np.asarray(self._table._column(value, what))
        whole = len(found) == sum(self._source.lengths) + self._dropped_rows.size
        return np.delete(found, self._dropped_rows, axis=0) if whole else found


@dataclass(frozen=True)
class _Maker:
    sides: dict[str, formula.Side]
    recipe: Recipe
    others: dict[str, str]  # the columns of weights and clusters
    layouts: dict[str, Layout] | None = None
    prepare: Callable[[Design], Design] | None = None

    def frame(self, chunk: Any, first_row: int) -> tuple[Any, Array]:
        drop = self.recipe.missing == "drop"
        frame, kept = formula.read_frame(chunk, list(self.sides.values()), drop, first_row)
        return frame, kept & usable_rows(chunk, self.others if drop else {}, kept.size)

    def __call__(self, chunk: Any, first_row: int) -> Design:
        frame, kept = self.frame(chunk, first_row)
        design = make_design({}, self.sides, frame, kept, self.recipe, chunk, self.layouts, first_row)
        return design if self.prepare is None else self.prepare(design)


def read_chunked(
    text: Any,
    table: DS,
    recipe: Recipe,
    ctl: Any,
    instruments: Any,
    prepare: Callable[[Design], Design],
    also: list[str],
) -> tuple[Layout, ChunkedDesign]:
    """The layout of the regressors before `prepare`, and the design. `also` are columns that it reads."""
    if not isinstance(text, str) or not isinstance(instruments, str | None):
        raise TypeError("With chunked data, give the model and any instruments as formulas.")
    sides = read_sides(text, instruments, table, recipe)
    others = {
        f"Control.{name}": value
        for name in ("weights", "cluster")
        if isinstance(value := getattr(ctl, name), str)
    }
    names = [name for side in sides.values() for name in side.variables(table)]
    source = source_of(table)
    assert source is not None
    source = source.using([*names, *others.values(), *also], ctl.client, only=True)
    maker = _Maker(sides, recipe, others)
    witnesses = _witnesses(source, maker)
    maker = replace(maker, sides={key: _learnt(side, witnesses) for key, side in sides.items()})
    like = make_design({}, maker.sides, witnesses, np.ones(len(witnesses), dtype=bool), recipe, None)
    # A column that is constant in the first rows need not stay so.
    layouts = {
        key: layout if layout.added else replace(layout, constant=None)
        for key, layout in like.layouts.items()
    }
    maker = replace(maker, layouts=layouts, prepare=prepare)

    def survey(chunk: Any, first_row: int) -> tuple[int, Array, Any]:
        design = maker(chunk, first_row)
        return (
            design.y.size,
            design.dropped_rows,
            design.with_fields({key: design[key][:0].copy() for key in design}, {}, bare=True),
        )

    lengths, dropped, empties = zip(*source.map(survey, starts_of(source)), strict=True)
    return layouts["x"], ChunkedDesign(
        empties[0], Converted(source, maker, lengths), table, np.concatenate(dropped)
    )


def _witnesses(source: Source, maker: _Maker) -> Any:
    """The first rows, and one for each category anywhere."""
    import pandas as pd

    def head(chunk: Any, first_row: int) -> Any:
        frame, kept = maker.frame(chunk, first_row)
        return frame[kept].head(_WITNESSES).copy()

    parts = []
    for part in source.map(head, starts_of(source)):
        parts.append(part)
        if sum(map(len, parts)) >= _WITNESSES:
            break
    first = pd.concat(parts, ignore_index=True)
    if not len(first):
        raise ValueError("No rows are left to fit.")
    groups = [
        names for side in maker.sides.values() for names in side.learnt(first).category_variables(first)
    ]

    def distinct(frame: Any) -> Any:
        return frame[~np.all([frame.duplicated(names) for names in groups], axis=0)]

    def levels(chunk: Any, first_row: int) -> Any:
        frame, kept = maker.frame(chunk, first_row)
        return distinct(frame[kept])

    found = first[:0]
    for part in source.map(levels, starts_of(source)) if groups else ():
        found = distinct(pd.concat([found, part], ignore_index=True))
        if len(found) > _MOST_LEVELS:
            raise ValueError(
                f"With chunked data, the categories of {listing(groups)} may have {_MOST_LEVELS:,} values "
                "at most."
            )
    return pd.concat([first, found], ignore_index=True)


def _learnt(side: formula.Side, witnesses: Any) -> formula.Side:
    """Refuses a formula whose rows depend on each other, since its answer would depend on the chunks."""
    side, half = side.learnt(witnesses), len(witnesses) // 2
    whole, later = (
        side.columns(rows).values for rows in (witnesses, witnesses[half:].reset_index(drop=True))
    )
    if side.spec.transform_state or not np.allclose(whole[half:], later, rtol=1e-13, atol=0, equal_nan=True):
        raise ValueError(
            f"With chunked data, each row of {str(side.spec.formula)!r} must depend on that row alone, "
            "unlike a lag, a mean or a spline. Compute such columns first, or write their numbers out."
        )
    return side
