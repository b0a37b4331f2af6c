"""Evaluate an expression on the fit's data, from the leaves up, and keep it as steps for other data.

A part that does not give one value for each row, such as x.mean(), becomes a constant there and then.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..._checks import Array
from ..alignment import check_indexes, indexes_of
from ..typed import kind_in, remembered, typed
from .arguments import suited
from .expression import SCOPES, Expression, bound_in
from .frame import Frame
from .mixing import Trial
from .names import meaning_of
from .operations import Node
from .rows import Rows, complete
from .steps import Operation, Step, Unrepeatable, Variable, call, needed_rows, output_of

_VALUES = (
    ast.BinOp,
    ast.UnaryOp,
    ast.Compare,
    *SCOPES[1:4],
    ast.Call,
    ast.Attribute,
    ast.Subscript,
    ast.IfExp,
    ast.BoolOp,
)


class NeedsEveryRow(Exception):
    """The expression reads rows that were not shown. If it `counts` them, as a trend does, its sample is
    every row too."""

    def __init__(self, counts: bool = False) -> None:
        self.counts = counts


class Learner:
    """Statistics come from the rows of the `sample`. The others are hidden until it has `asked`."""

    def __init__(
        self,
        expression: Expression,
        frame: Frame,
        context: Mapping[str, Any],
        sample: Array,
        asked: NeedsEveryRow | None,
    ) -> None:
        self.expression, self.frame, self.context, self.sample = expression, frame, context, sample
        self.shown = sample if asked is None else np.ones_like(sample)
        self.statistics = False  # whether it took anything from the rows as a whole
        self.fills = False  # whether it gives a value where a column has none
        self.in_order = self._counts_every_row = bool(asked and asked.counts)  # whether it reads other rows
        self._counted: set[int] = set()  # the rows of each statistic that left some out
        self._constants: dict[str, Any] = {"__name__": __name__}  # pickling would search every module for it
        self._rows: dict[str, tuple[Step, Rows]] = {}

    def rows_of(self, node: ast.expr) -> tuple[Step, Rows]:
        found = self._visit(copy.deepcopy(node))
        if not (isinstance(found, ast.Name) and found.id in self._rows):
            raise ValueError("it does not give one value for each row")
        return self._rows[found.id]

    def value_of(self, node: ast.expr) -> Any:
        """An option, such as the levels of a category."""
        found = self._visit(copy.deepcopy(node))
        names = self._inputs(found)
        return self._compiled(found, names)(*(self._rows[name][1].at(self.sample).plain() for name in names))

    def _visit(self, node: Any, called: bool = False, bound: set[str] | None = None) -> Any:
        """Inside a lambda or a comprehension, whose names are `bound`, nothing can be evaluated yet."""
        if isinstance(node, ast.Name):
            return node if node.id in (bound or ()) else self._name(node.id, called, bound is None)
        inner = (bound or set()) | bound_in(node) if isinstance(node, SCOPES) else bound
        label = self._label(node)
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(
                    node,
                    field,
                    [self._visit(each, bound=inner) if isinstance(each, ast.AST) else each for each in child],
                )
            elif isinstance(child, ast.AST):
                setattr(node, field, self._visit(child, field == "func", inner))
        if bound is not None or not isinstance(node, _VALUES):
            return node
        if not self._inputs(node):
            return self._from_outside(self._compiled(node, [])(), label)
        return node if called and isinstance(node, ast.Attribute) else self._settled(node, label)

    def _name(self, name: str, called: bool, outermost: bool) -> ast.Name:
        if name in self.expression.columns:
            column = self.expression.columns[name]
            step = Variable(column, remembered(self.frame[column]))
            return self._keep(step, self.frame.rows(column).only(self.shown))
        value = meaning_of(name, self.context, called, self.frame.names)
        return self._from_outside(value, name) if outermost else self._constant(value)

    def _from_outside(self, value: Any, label: str) -> ast.Name:
        """A constant, unless it has a value for each row."""
        shape, labels = getattr(value, "shape", None), self.frame.labels
        count = shape[0] if isinstance(shape, tuple) and shape and not hasattr(value, "columns") else None
        if count == len(labels):
            check_indexes([*self.frame.indexes(self.frame.names), *indexes_of(value, label).items()])
            if (found := Rows.of(typed(value, label) if np.ndim(value) == 1 else value, labels)) is not None:
                self.statistics = True
                return self._keep(Unrepeatable(f"{label} is not in the data"), found)
        if self._counted and count in self._counted and isinstance(value, np.ndarray):
            raise NeedsEveryRow(counts=True)
        return self._constant(
            copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value
        )

    def _settled(self, node: Any, label: str) -> ast.expr:
        """A name for its value; or the node itself, if that waits for a method or an index."""
        reading = Node(node, self._constants, self._constant)
        if (same := reading.unchanged_part()) is not None and self._inputs(same):
            return same
        names, part = self._inputs(node), reading.needed_part()
        needs = tuple(part is not None and name in self._inputs(part) for name in names)
        if not all(needs):
            self._ask_for_every_row()
            self.fills = True
        node, stateful = reading.amended()
        steps, values = tuple(self._rows[key][0] for key in names), [self._rows[key][1] for key in names]
        function, rows = self._compiled(node, names), needed_rows(values, needs)
        sampled, inputs = rows & self.sample, [value.at(rows) for value in values]
        if stateful:
            self.statistics = True
            call(function, values, sampled)
        try:
            function, result = suited(function, inputs, stateful or reading.is_arithmetic)
        except KeyError:
            self._ask_for_one_row(reading)
            raise
        if (found := Rows.of(result, inputs[0].labels)) is None:
            if _is_unfinished(result, inputs[0].labels):
                return node
            self._ask_for_one_row(reading)
            return self._statistic(function, values, sampled)
        trial = Trial(function, inputs, found)
        if stateful or reading.is_arithmetic or (not reading.fills_in_order and trial.is_rowwise()):
            return self._keep(
                Operation(function, steps, needs, _levels_of(found)), found.spread(rows, self.frame.labels)
            )
        if reading.fills_in_order or trial.depends_on_order():
            return self._over_all_rows(trial, steps, values, label)
        return self._with_statistics(function, steps, values, sampled if all(needs) else rows, label)

    def _statistic(self, function: Callable[..., Any], values: list[Rows], rows: Array) -> ast.Name:
        self.statistics = True
        if not (self._counts_every_row or rows.all()):
            self._counted.add(int(rows.sum()))
        return self._constant(call(function, values, rows | self._counts_every_row))

    def _ask_for_one_row(self, reading: Node) -> None:
        """x[0] and x.iloc[0] mean a row of the table, which need not be one that is fitted."""
        picks = isinstance(reading.node, ast.Subscript) and not self._inputs(reading.node.slice)
        if picks and not (self._counts_every_row or self.sample.all()):
            raise NeedsEveryRow(counts=True)

    def _ask_for_every_row(self) -> None:
        if not self.shown.all():
            raise NeedsEveryRow

    def _over_all_rows(
        self, trial: Trial, steps: tuple[Step, ...], values: list[Rows], label: str
    ) -> ast.Name:
        """A lag must see the gaps, or it would reach across them."""
        self._ask_for_every_row()
        self.in_order, found = True, output_of(trial.function, values, np.ones_like(self.sample))
        function, whole = trial.function, trial.output.present.all()
        # A lag leaves gaps. What leaves none may rest on a first value, as an index of prices does.
        if whole and (stand_in := trial.stand_in()) is not None:
            return self._keep(_in_place_of(stand_in, steps, found), found)
        if not trial.ignores_later_rows():
            return self._keep(Unrepeatable(f"{label} depends on all the rows"), found)
        if not trial.forgets_its_start():
            function = Trial(function, values, found).from_the_same_start()
        return self._keep(Operation(function, steps, (False,) * len(steps), _levels_of(found)), found)

    def _with_statistics(
        self,
        function: Callable[..., Any],
        steps: tuple[Step, ...],
        values: list[Rows],
        rows: Array,
        label: str,
    ) -> ast.Name:
        self.statistics, found = True, output_of(function, values, rows)
        stand_in = Trial(function, [value.at(rows) for value in values], found).stand_in()
        if stand_in is None:
            return self._keep(
                Unrepeatable(f"{label} depends on all the rows"), found.spread(rows, self.frame.labels)
            )
        # A lag may reach rows outside the sample.
        step, values = _in_place_of(stand_in, steps, found), [values[k] for k in stand_in[1]]
        if (wider := complete(values, rows.size))[~rows].any():
            with suppress(ValueError):  # they may be of groups that it has not
                found, rows = output_of(step.function, values, wider), wider
        return self._keep(step, found.spread(rows, self.frame.labels))

    def _inputs(self, node: ast.AST) -> list[str]:
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
        return [name for name in dict.fromkeys(names) if name in self._rows]

    def _compiled(self, node: ast.expr, inputs: list[str]) -> Callable[..., Any]:
        arguments = ast.arguments([], [ast.arg(name) for name in inputs], None, [], [], None, [])
        tree = ast.fix_missing_locations(ast.Expression(ast.Lambda(arguments, node)))
        return eval(compile(tree, "<formula>", "eval"), self._constants)

    def _label(self, node: ast.AST) -> str:
        """The node as the user wrote it."""
        text = ast.unparse(node) if isinstance(node, _VALUES) else ""
        for key, name in reversed(self.expression.columns.items()):
            text = text.replace(key, name)
        return text

    def _constant(self, value: Any) -> ast.Name:
        self._constants[key := f"__constant{len(self._constants)}"] = value
        return ast.Name(key, ast.Load())

    def _keep(self, step: Step, value: Rows) -> ast.Name:
        self._rows[key := f"__rows{len(self._rows)}"] = step, value
        return ast.Name(key, ast.Load())


def _in_place_of(
    stand_in: tuple[Callable[..., Any], list[int]], steps: tuple[Step, ...], found: Rows
) -> Operation:
    function, keys = stand_in
    return Operation(function, tuple(steps[k] for k in keys), (True,) * len(keys), _levels_of(found))


def _levels_of(found: Rows) -> Any:
    return kind_in(found.data) if hasattr(getattr(found.data, "dtype", None), "categories") else None


def _is_unfinished(value: Any, labels: Any) -> bool:
    """Whether it still holds the rows, as x.rolling(3) and day.dt do, and waits for a method or an index."""
    import pandas as pd

    if isinstance(value, pd.MultiIndex):
        return len(value) == len(labels)
    if isinstance(value, tuple):
        return any(Rows.of(part, labels) is not None for part in value)
    finished = pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray
    return type(value).__module__.startswith("pandas") and not (
        isinstance(value, finished) or pd.api.types.is_scalar(value)
    )
