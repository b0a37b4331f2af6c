"""How the rows of a design move with one of its columns, or with one variable of its formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .design import Design
from .formula.factors import Factor
from .formula.frame import Frame
from .formula.sides import Side
from .formula.steps import Variable
from .layout import Layout
from .readers.kinds import in_order
from .typed import kind_in, levels_in, whole_as_integers

Matrices = dict[str, Array]  # by field of the design, with any constant; one row stands for all

# Four points on one side, so that a spline is never asked beyond its ends. They are exact for a cubic.
_STENCIL = np.array([-11.0, 18.0, -9.0, 2.0]) / 6
_STEP = 2.0**-13  # of the variable's scale: the stencil's error and rounding are then both near 1e-11
_SHORTER, _SMOOTH = (
    64,
    1e-6,
)  # a step so much shorter gives the same slope to this, but beside a jump or a kink


@dataclass(frozen=True)
class Move:
    """A slope in `subject`; or with `levels`, its change from the first to the second."""

    subject: str
    name: str
    label: str
    levels: tuple[Any, ...] = ()


@dataclass(frozen=True)
class Moved:
    """The matrices' `slope`, or themselves `before` and `after` a change."""

    slope: Matrices | None = None
    before: Matrices | None = None
    after: Matrices | None = None
    still: frozenset[tuple[str, int]] = frozenset()  # the columns that it enters, but that have no slope here
    sloped: frozenset[tuple[str, int]] = frozenset()  # and those that have one
    steep: bool = False  # whether that is infinite in some row


class Columns:
    """Each column moves alone, in every equation that has it."""

    def __init__(self, layouts: Mapping[str, Layout]) -> None:
        self.layouts = {key: layout for key, layout in layouts.items() if key != "offset"}

    def _places(self) -> Iterator[tuple[str, Layout, int]]:
        for key, layout in self.layouts.items():
            yield from ((key, layout, k) for k in range(len(layout.names)) if k != layout.constant)

    def survey(self, design: Design, rows: Matrices, counted: Array) -> dict[str, list[Any] | None]:
        """For each subject, the values that it takes if they are those of a category."""
        found: dict[str, list[Any] | None] = {}
        for key, layout, k in self._places():
            name, column = layout.names[k], rows[key][counted, k]
            found[name] = [0, 1] if found.get(name, True) and _is_binary(column) else None
        return found

    def moves(self, values: Mapping[str, list[Any] | None]) -> list[Move]:
        labels = {
            layout.names[k]: label
            for layout in self.layouts.values()
            for k, label in enumerate(layout.labels)
        }
        return [Move(name, name, labels[name], (0, 1) if own else ()) for name, own in values.items()]

    def moved(self, move: Move, design: Design, rows: Matrices) -> Moved:
        places = [(key, layout, k) for key, layout, k in self._places() if layout.names[k] == move.subject]
        if not move.levels:
            return Moved({key: np.eye(1, len(layout.names), k) for key, layout, k in places})
        before, after = {}, {}
        for key, layout, k in places:
            family, before[key] = layout.family(k), rows[key].copy()
            before[key][:, family] = 0.0
            after[key] = before[key].copy()
            after[key][:, k] = 1.0
            if _has_every_level(layout, family):
                before[key][:, family[0]] = 1.0
        return Moved(None, before, after)


class Variables:
    """A variable moves through every term that it enters."""

    def __init__(self, layouts: Mapping[str, Layout], context: Mapping[str, Any]) -> None:
        self.layouts, self.context = layouts, context
        self.sides = {key: layout.side for key, layout in layouts.items() if layout.side is not None}
        own = (side.variables for key, side in self.sides.items() if key != "offset")
        self.names = list(dict.fromkeys(name for names in own for name in names))

    def shared(self) -> list[str]:
        """Those that enter several terms of one equation."""
        return [
            name
            for name in sorted(self.names)
            if any(len(side.terms_of(name)) > 1 for side in self.sides.values())
        ]

    def unlike_columns(self, values: Mapping[str, list[Any] | None]) -> list[str]:
        """Those whose effect no column's is. `values` are from a survey of the columns."""

        def stands_alone(name: str, key: str, side: Side, term: Any) -> bool:
            if key == "offset" or len(term.factors) > 1:
                return False
            factor, layout = side.factors[term.factors[0].expr], self.layouts[key]
            if factor.coding is None:
                return isinstance(factor.step, Variable)
            return all(values.get(layout.names[k]) for k in layout.place(side.spec.term_slices[term]))

        def is_plain(name: str) -> bool:
            terms = [(key, side, term) for key, side in self.sides.items() for term in side.terms_of(name)]
            return len({str(term) for *_, term in terms}) == 1 and all(
                stands_alone(name, *each) for each in terms
            )

        return [name for name in self.names if not is_plain(name)]

    def _factors(self, name: str) -> list[Factor]:
        factors = (factor for side in self.sides.values() for factor in side.factors.values())
        return [factor for factor in factors if name in factor.expression.variables]

    def _frames(self, name: str, design: Design) -> Iterator[tuple[str, Frame, Array]]:
        for key, side in self.sides.items():
            if name in side.variables:
                yield key, *design.frame(side, self.context)

    def survey(self, design: Design, rows: Matrices, counted: Array) -> dict[str, list[Any] | None]:
        """As `Columns.survey`. It has no values for a variable that no row can move by itself."""
        for key, side in self.sides.items():
            again = self._matrix(key, *design.frame(side, self.context))
            if not np.allclose(again, rows[key], rtol=1e-9, atol=0, equal_nan=True):
                raise ValueError("The data has changed since the fit. Fit again, or use by='column'.")
        found: dict[str, list[Any] | None] = {}
        for name in self.names:
            _, frame, kept = next(self._frames(name, design))
            column, factors = frame[name][kept][counted], self._factors(name)
            kind, coded = kind_in(column).name, _own_category(factors)
            if any(factor.in_order for factor in factors) or (kind == "date" and coded is None):
                found[name] = []
            elif coded is not None:
                base = getattr((coded.coding or {}).get("contrasts"), "base", None)
                found[name] = sorted(coded.levels, key=lambda level: level != base)
            elif kind in ("category", "text"):
                found[name] = levels_in(column)
            else:
                found[name] = [0, 1] if _is_binary(column.astype(float).to_numpy()) else None
        return found

    def moves(self, values: Mapping[str, list[Any] | None]) -> list[Move]:
        found = []
        for name, levels in values.items():
            if levels is None:
                found.append(Move(name, name, name))
            for level in (levels or [])[1:]:
                assert levels is not None
                label = name if levels == [0, 1] else f"{name} = {level}"
                found.append(
                    Move(name, name if len(levels) == 2 else f"{name}[T.{level}]", label, (levels[0], level))
                )
        return found

    def moved(self, move: Move, design: Design, rows: Matrices) -> Moved:
        name, slope, before, after = move.subject, {}, {}, {}
        entered, sloped, steep = set[tuple[str, int]](), set[tuple[str, int]](), False
        for key, frame, kept in self._frames(name, design):

            def at(values: Array, key: str = key, frame: Frame = frame, kept: Array = kept) -> Array:
                return self._matrix(key, frame.with_column(name, values), kept)

            if move.levels:
                before[key], after[key] = (
                    at(np.full(frame.size, level, dtype=object)) for level in move.levels
                )
                continue
            layout, side = self.layouts[key], self.sides[key]
            terms = side.terms_of(name)
            own = [k for term in terms for k in layout.place(side.spec.term_slices[term])]
            if [str(term) for term in terms] == [name]:
                slope[key] = np.eye(1, len(layout.names), own[0])
            else:
                slope[key] = _slope(at, frame[name].to_numpy(float, na_value=np.nan), kept, rows[key])
                steep = steep or bool(np.isinf(slope[key]).any())
            entered |= {(key, k) for k in own if np.nan_to_num(rows[key][:, k]).any()}
            sloped |= {(key, k) for k in own if np.nan_to_num(slope[key][:, k]).any()}
        if move.levels:
            return Moved(None, before, after)
        return Moved(slope, still=frozenset(entered - sloped), sloped=frozenset(sloped), steep=steep)

    def _matrix(self, key: str, frame: Frame, kept: Array) -> Array:
        return self.layouts[key].full(self.sides[key].matrix(frame, kept)[kept])


def merged_values(parts: list[dict[str, list[Any] | None]]) -> dict[str, list[Any] | None]:
    """One survey from those of the chunks."""
    found: dict[str, list[Any] | None] = {}
    for name, first in parts[0].items():
        each = [part[name] for part in parts]
        if all(own == first for own in each) or None in each:
            found[name] = None if None in each else first
        else:
            found[name] = whole_as_integers(in_order(list({level for own in each for level in own or ()})))
    return found


def _is_binary(column: Array) -> bool:
    return bool(((column == 0) | (column == 1) | np.isnan(column)).all())


def _own_category(factors: list[Factor]) -> Factor | None:
    return next(
        (each for each in factors if each.coding is not None and isinstance(each.step, Variable)), None
    )


def _has_every_level(layout: Layout, family: range) -> bool:
    """Whether no level is left out as the base, as in a model without a constant."""
    side = layout.side
    return side is not None and any(
        len(term.factors) == 1 and len(side.factors[term.factors[0].expr].levels) == len(family)
        for term, span in side.spec.term_slices.items()
        if layout.place(span) == family and term.factors[0].expr in side.factors
    )


def _slope(at: Callable[[Array], Array], values: Array, kept: Array, here: Array) -> Array:
    """By differences towards the middle of the data. A step is short beside the value too, for a
    logarithm."""
    known = values[kept & np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    spread = float(known.std()) if high > low else abs(high) or 1.0
    scale = np.where(values == 0, spread, np.minimum(np.abs(values), spread))
    scale = scale if low > 0 or high < 0 else np.maximum(scale, spread / _SHORTER)
    steps = np.where(values > (low + high) / 2, -_STEP, _STEP) * np.exp2(np.floor(np.log2(scale)))

    def along(steps: Array) -> Array:
        rises = sum(weight * (at(values + k * steps) - here) for k, weight in enumerate(_STENCIL) if k)
        return rises / steps[kept, None]

    found, short = along(steps), along(steps / _SHORTER)
    typical = np.nan_to_num(np.nanmedian(np.abs(here), axis=0)) / spread
    rough = np.abs(found - short) > _SMOOTH * (np.minimum(np.abs(found), np.abs(short)) + typical)
    if not rough.any():
        return found
    try:
        other = along(-steps / _SHORTER)
    except ValueError:  # beyond the end of a spline
        other = along(np.where((low < values) & (values < high), -steps, steps) / _SHORTER)
    # At a root's zero, the slope grows without end as the step shrinks.
    short = np.where(np.abs(along(steps / _SHORTER**2)) > 1.5 * np.abs(short) + typical, np.inf, short)
    return np.where(rough, np.where(np.abs(other) < np.abs(short) / 2, other, short), found)
