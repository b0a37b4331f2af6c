"""The design of two formulas, the first of which holds only in the rows that the second one's response
picks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .chunked_design import chunked, learn_chunks
from .design import Design, Recipe, read_design, read_sides
from .formula.frame import Frame
from .formula.sides import variables_of
from .source import source_of


def read_selected(outcome: str, selection: str, table: Any, recipe: Recipe, ctl: Any) -> Any:
    """The fields are y and x, which are 0 where `selected` is, and the selection's regressors z."""
    if source_of(table) is None:
        gate = read_design(selection, table, recipe, ctl, {})
        return _joined(read_design(outcome, table, recipe, ctl, {}, _picked(gate)), gate)
    needed = [variables_of(read_sides(text, {}, Frame(table), recipe)) for text in (selection, outcome)]
    gate_of, source = learn_chunks(selection, table, recipe, ctl, {}, needed[1])
    outcome_of, _ = learn_chunks(
        outcome, table, recipe, ctl, {}, needed[0], lambda *chunk: _picked(gate_of(*chunk))
    )
    return chunked(lambda *chunk: _joined(outcome_of(*chunk), gate_of(*chunk)), source, table)


def _picked(gate: Design) -> Array:
    if (other := np.flatnonzero((gate.y != 0) & (gate.y != 1))).size:
        raise ValueError(
            f"The selection's response {gate.response!r} must be 0 or 1, unlike "
            f"{name_rows(gate.positions(other))}."
        )
    picked = gate.kept(gate.y.size).copy()
    picked[picked] = gate.y == 1
    return picked


def _joined(outcome: Design, gate: Design) -> Design:
    """A row that is picked, but has a gap in the outcome's formula, is left out of both."""
    before = gate.kept(gate.y.size)
    seen = outcome.kept(before.size)
    kept = before & (seen | ~_picked(gate))
    selected, left = seen[kept], kept[before]
    y, x = np.zeros(selected.size), np.zeros((selected.size, outcome.x.shape[1]))
    y[selected], x[selected] = outcome.y, outcome.x
    fields = {"y": y, "x": x, "z": gate.x if left.all() else gate.x[left], "selected": selected}
    layouts = {"x": outcome.layouts["x"], "z": gate.layouts["x"]}
    return Design(fields, layouts, outcome.response, gate._table, kept, gate._first_row)
