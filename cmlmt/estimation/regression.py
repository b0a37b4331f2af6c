"""What the estimators that take (y, x) or (formula, data) share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

from .._checks import Array
from ..control import Control, check_count
from ..data.chunked_design import ChunkedDesign, chunked, learn_chunks
from ..data.dataset import DS
from ..data.design import Design, Recipe, read_design
from ..data.formula.frame import Frame
from ..data.formula.names import callers_names, not_hidden, texts_in
from ..data.layout import Layout
from ..data.source import source_of
from ..problem.estimator import Estimator
from ..problem.likelihood.chunks import Chunks
from ..problem.likelihood.pieces import InMemory, Pieces
from ..results import Results


@dataclass(frozen=True, eq=False)
class Regression(Estimator):
    recipe: Recipe
    formula: str | tuple[str, ...] | None = None
    layout: Layout | None = None  # of the regressors as the user gives them, before `prepare`
    instrumented: bool = False

    def prepare(self, design: Design) -> Design:
        """Check the rows, and add the fields that the model needs."""
        return design

    def read(self, y: Any, x: Any, ctl: Control, instruments: Any = None) -> tuple[Self, Any]:
        """This estimator once it knows its columns, and the data that it is to be called on."""
        y, x = (each.compute() if hasattr(each, "to_delayed") and each.ndim == 1 else each for each in (y, x))
        x = DS(x) if hasattr(x, "to_delayed") and hasattr(x, "columns") else x
        formula = y if texts_in(y) else None
        if formula is not None and x is not None:
            self = replace(
                self, recipe=replace(self.recipe, context=not_hidden(self.recipe.context, Frame(x)))
            )
        layout, design = self.design(y, x, ctl, {} if instruments is None else {"z": instruments})
        check_count(len(design.layouts["x"].names), ctl)
        return replace(self, formula=formula, layout=layout, instrumented=instruments is not None), design

    def design(self, y: Any, x: Any, ctl: Control, extra: dict[str, Any]) -> tuple[Layout, Any]:
        """The layout of the regressors before `prepare`, and the design."""
        if source_of(x) is None:
            design = read_design(y, x, self.recipe, ctl, extra)
            return design.layouts["x"], self.prepare(design)
        maker, source = learn_chunks(y, x, self.recipe, ctl, extra, self.named_columns())
        return maker.layouts["x"], chunked(lambda *chunk: self.prepare(maker(*chunk)), source, x)

    def observed(self, out: Results, ds: Any) -> Array | None:
        return ds.y if source_of(ds) is None else None

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        return self, self.prepare(ds.with_fields({"y": y}, {}))

    def named_columns(self) -> list[str]:
        """Those that `prepare` reads."""
        return []

    def given(self, first: Any, second: Any, ctl: Control) -> tuple[Any, Any]:
        if isinstance(first, Regression) or isinstance(second, Design | ChunkedDesign):
            return first, second
        # A saved formula is never run: it could hold any code.
        first = self.formula if first is None and self.portable else first
        if first is None or second is None or callable(first):
            raise TypeError(
                "Give this model and its data as the fit took them: y and x, or a formula and data."
            )
        if self.instrumented != isinstance(second, tuple):
            raise TypeError(
                "Give a two-stage fit, and no other, its data as a pair, such as (data, 'z1 + z2')."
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
    source = source_of(design)
    return InMemory(design, design.y.size, ctl) if source is None else Chunks(source, design, ctl)
