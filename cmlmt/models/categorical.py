"""What the models of a response with categories share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import Control
from ..data.design import Design
from ..estimation.regression import pieces_of
from ..results import Results
from .index import IndexModel


@dataclass(frozen=True, eq=False)
class Categorical(IndexModel):
    """The field y holds positions among the `categories`, of which `stated` says which come first."""

    stated: tuple[Any, ...] = ()

    scale = "logit"

    def prepare(self, design: Design) -> Design:
        levels, spelt = plain_labels(design.levels), [str(each) for each in self.stated]
        if len(levels) < 2:
            raise ValueError(f"The response {design.response!r} must have two categories or more.")
        places = [
            self.stated.index(level)
            if level in self.stated
            else spelt.index(str(level))
            if str(level) in spelt
            else None
            for level in levels
        ]
        self.check_order(
            design, [level for level, place in zip(levels, places, strict=True) if place is None]
        )
        order = np.argsort([len(spelt) if place is None else place for place in places], kind="stable")
        new = design.with_fields({"y": 1.0 * np.argsort(order)[design.y.astype(int)]}, {})
        new.levels = tuple(levels[k] for k in order)
        return new

    def check_order(self, design: Design, unplaced: list[Any]) -> None:
        """Raise if the model cannot do with these categories in their natural order, after those stated."""
        if self.stated and len(unplaced) == len(design.levels):
            raise ValueError(f"The response has no category {self.stated[0]!r}, but {listing(unplaced)}.")

    def shares(self, design: Any, ctl: Control) -> Array:
        """Of the categories; none is 0, so that they serve as start values."""
        count, pieces = len(self.categories), pieces_of(design, ctl)
        totals = sum(
            pieces.map(lambda piece: np.bincount(piece.ds.y.astype(int), piece.weights, count)),
            np.zeros(count),
        )
        totals = (
            np.ones(count) if pieces.fault or not totals.any() else np.maximum(totals, 1e-6 * totals.sum())
        )
        return totals / totals.sum()

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        below = np.cumsum(self.mean(self.indices(out.par, ds), out.par, ds)[:-1], axis=0)
        return 1.0 * (rng.random(ds.y.size) > below).sum(axis=0)

    def observed(self, out: Results, ds: Any) -> Array | None:
        """Whichever is the base."""
        found = super().observed(out, ds)
        return (
            None
            if found is None
            else np.argsort(np.argsort(list(map(str, self.categories))))[found.astype(int)]
        )


def plain_labels(labels: Any) -> tuple[Any, ...]:
    """As numbers or text, which a file can hold."""
    items = (label.item() if isinstance(label, np.generic) else label for label in labels)
    return tuple(item if isinstance(item, int | float | str) else str(item) for item in items)
