"""One factor of a formula, once it has met the fit's data."""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import Array, UnknownName
from ..readers.kinds import NUMBER, Kind
from ..typed import (
    as_numbers,
    as_term,
    kind_in,
    levels_in,
    relabelled,
    remembered,
    typed,
    unknown_categories,
    whole_as_integers,
)
from .expression import Expression
from .frame import Frame
from .learning import Learner, NeedsEveryRow
from .names import meaning_of
from .rows import Rows
from .steps import Step, Variable


@dataclass(frozen=True)
class Factor:
    """`coding` holds the options of C, and is None for numbers. `levels` are those that the fit used, and
    `known` those that it had heard of."""

    expression: Expression
    step: Step
    coding: dict[str, Any] | None
    statistics: bool = False
    fills: bool = False
    in_order: bool = False
    levels: tuple[Any, ...] = ()
    known: tuple[Any, ...] = ()

    @property
    def needs_every_row(self) -> bool:
        return self.fills or self.in_order

    def values(self, frame: Frame, shown: Array) -> Rows:
        if isinstance(self.step, Variable) and self.step.kind == NUMBER and self.coding is None:
            column = frame.unlabelled(self.step.name)
            if column.data.dtype == np.float64 and shown.all():  # there is nothing to convert or to hide
                return column
        with _explained(self.expression):
            found = self.step.run(frame, np.ones_like(shown) if self.needs_every_row else shown)
        return self.finished(found, frame.first_row)

    def finished(self, found: Rows, first_row: int = 0) -> Rows:
        what = self.expression.text
        if found.data.ndim > 1 or _encodes_itself(found):
            return replace(found, data=found.data.reset_index(drop=True))
        column = typed(found.data, what)
        return Rows(as_numbers(column, what, first_row) if self.coding is None else column)

    def with_levels(self, fitted: Rows, frame: Frame) -> Factor:
        """Levels without rows go, unless the user's contrasts count on them."""
        if self.coding is None:
            return self
        used, contrasts = levels_in(fitted.data), self.coding.get("contrasts")
        stated = self.coding.get("levels")
        declared = whole_as_integers(list(kind_in(fitted.data).levels if stated is None else stated))
        if declared:
            column = _within(fitted.data, declared)
            counted = (
                isinstance(contrasts, Mapping | list | np.ndarray)
                or getattr(contrasts, "scores", None) is not None
            )
            used = declared if counted else levels_in(column)
        seen = levels_in(frame[self.step.name]) if isinstance(self.step, Variable) else []
        return replace(self, levels=tuple(used), known=(*declared, *seen))

    def for_formulaic(self, found: Rows) -> tuple[Any, Array]:
        """The value that formulaic is to encode, and the rows of a level that the fit had no data on."""
        from formulaic.materializers import FactorValues
        from formulaic.transforms import C

        nowhere = np.zeros(len(found.data), dtype=bool)
        if self.coding is None:
            data = found.data if _encodes_itself(found) else found.data.astype(float)
            return data if found.metadata is None else FactorValues(data, metadata=found.metadata), nowhere
        column = _within(found.data, list(dict.fromkeys([*self.levels, *self.known])))
        unused = column.cat.codes.to_numpy() >= len(self.levels)
        column = column.where(~unused, self.levels[0]).cat.set_categories(self.levels)
        return C(column, **{**self.coding, "levels": None}), unused


def learn_factor(
    expression: Expression, frame: Frame, context: Mapping[str, Any], sample: Array, role: str
) -> tuple[Factor, Rows]:
    """`role` is "term", or for a response "number" or "category". Rows outside the `sample` are shown only to
    a factor that needs them, such as a lag."""
    tree = expression.tree
    if isinstance(tree, ast.Name) and tree.id in expression.columns:
        (name,) = expression.variables
        column = _meaning(frame[name], name, role)
        factor = Factor(expression, Variable(name, remembered(column)), _coding(column, role))
        return factor, factor.finished(Rows(column))
    asked = None
    while True:  # it can ask twice: to see every row, and to count them
        try:
            return _learn(Learner(expression, frame, context, sample, asked), role)
        except NeedsEveryRow as need:
            asked = need


def _learn(learner: Learner, role: str) -> tuple[Factor, Rows]:
    expression, coding = learner.expression, None
    tree: Any = expression.tree
    with _explained(expression):
        if _calls_c(tree, learner):
            options = dict(zip(["contrasts"], tree.args[1:], strict=False))
            options |= {keyword.arg: keyword.value for keyword in tree.keywords}
            tree, coding = tree.args[0], {name: learner.value_of(node) for name, node in options.items()}
        step, found = learner.rows_of(tree)
    if coding is None and found.data.ndim == 1 and not _encodes_itself(found):
        column = typed(found.data, expression.text)
        asked = getattr(getattr(tree, "func", None), "attr", "") == "astype" and column.dtype == object
        coding = _coding(column if asked else _meaning(column, expression.text, role), role)
    factor = Factor(expression, step, coding, learner.statistics, learner.fills, learner.in_order)
    return factor, factor.finished(found)


def _calls_c(tree: Any, learner: Learner) -> bool:
    from formulaic.transforms import C

    named = isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) and bool(tree.args)
    return named and meaning_of(tree.func.id, learner.context, True, learner.frame.names) is C


def _meaning(column: Any, name: str, role: str) -> Any:
    """A number is one, though its values be kept as labels."""
    if role == "category":
        return column
    if role == "number" and kind_in(column).name in ("category", "text"):
        try:
            return as_numbers(column, name)
        except TypeError:
            pass
    return as_term(column, name)


def _coding(column: Any, role: str) -> dict[str, Any] | None:
    return {} if role == "category" or kind_in(column).name in ("category", "text") else None


def _within(column: Any, levels: list[Any]) -> Any:
    column = relabelled(column, Kind("category", tuple(levels)))
    if new := list(column.cat.categories[len(levels) :]):
        raise unknown_categories(new)
    return column


def _encodes_itself(found: Rows) -> bool:
    return getattr(found.metadata, "encoder", None) is not None


@contextmanager
def _explained(expression: Expression) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (UnknownName, NeedsEveryRow):
        raise
    except Exception as error:
        raise ValueError(f"The formula cannot be used at {expression.text}: {error}") from error
