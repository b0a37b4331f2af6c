"""What the estimators that take (y, x) or (formula, data) share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from ..control import Control
from ..data.design import Design, Layout, Recipe, read_design
from ..data.formula import callers_names
from .estimator import Estimator
from .pieces import InMemory, Pieces


@dataclass(frozen=True, eq=False)
class Regression(Estimator):
    recipe: Recipe
    formula: str | None = None
    layout: Layout | None = None  # of the regressors as the user gives them, before `prepare`
    instrumented: bool = False

    def prepare(self, design: Design) -> Design:
        """Check the rows, and add the fields that the model needs."""
        return design

    def read(self, y: Any, x: Any, ctl: Control, instruments: Any = None) -> tuple[Self, Any]:
        """This estimator once it knows its columns, and the data that it is to be called on."""
        design, formula = read_design(y, x, self.recipe, ctl, instruments), y if isinstance(y, str) else None
        found = replace(
            self, formula=formula, layout=design.layouts["x"], instrumented=instruments is not None
        )
        return found, found.prepare(design)

    def given(self, first: Any, second: Any, ctl: Control) -> tuple[Any, Any]:
        if isinstance(first, Regression) or isinstance(second, Design):
            return first, second
        # A saved formula is never run: it could hold any code.
        first = self.formula if first is None and self.portable else first
        if first is None or second is None or callable(first):
            raise TypeError(
                "Give this model and its data as the fit took them: y and x, or a formula and data."
            )
        if self.instrumented != isinstance(second, tuple):
            raise TypeError(
                "The data of a two-stage fit, and only of that, is a pair: (x or data, instruments)."
            )
        second, instruments = second if self.instrumented else (second, None)
        context = {**self.recipe.context, **callers_names(first), **callers_names(instruments)}
        return replace(self, recipe=replace(self.recipe, context=context)).read(
            first, second, ctl, instruments
        )

    @property
    def portable(self) -> bool:
        return self.layout is not None and (self.formula is None or self.layout.side is not None)

    def known_layout(self) -> Layout:
        assert self.layout is not None
        return self.layout


def pieces_of(design: Any, ctl: Control) -> Pieces:
    return InMemory(design, design.y.size, ctl)
