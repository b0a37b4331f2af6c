"""Evaluate an expression on the fit's data, from the leaves up, and keep it as steps for other data.

A part that does not give one value for each row, such as x.mean(), becomes a constant there and then.
"""

from __future__ import annotations

import ast
import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ..alignment import check_indexes, indexes_of
from ..typed import kind_in, remembered, typed
from . import operators
from .expression import SCOPES, Expression, bound_in
from .frame import Frame
from .mixing import Trial
from .names import meaning_of
from .rows import Rows, complete
from .steps import Operation, Step, Unrepeatable, Variable, call, needed_rows, output_of

# These are written for missing values, and so are shown them.
_FILLERS = {
    "fillna",
    "isna",
    "isnull",
    "notna",
    "notnull",
    "isnan",
    "isfinite",
    "nan_to_num",
    "combine_first",
}
_FILLERS_IN_ORDER = {"ffill", "bfill", "interpolate"}
_CHOOSERS = {"where", "mask", "select"}  # they need their condition, and only the branch that it picks
_SPELLERS = {"astype", "map", "apply"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.MatMult)
_OPERATORS = (ast.BinOp, ast.UnaryOp, ast.Compare)
_VALUES = (*_OPERATORS, *SCOPES[1:4], ast.Call, ast.Attribute, ast.Subscript, ast.IfExp, ast.BoolOp)


class Learner:
    """Statistics come from the rows of the `sample`. Rows that are not `shown` count as missing."""

    def __init__(
        self, expression: Expression, frame: Frame, context: Mapping[str, Any], sample: Array, shown: Array
    ) -> None:
        self.expression, self.frame, self.context, self.sample, self.shown = (
            expression,
            frame,
            context,
            sample,
            shown,
        )
        self.statistics = False  # whether it took anything from the rows as a whole
        self.fills = False  # whether it gives a value where a column has none
        self.in_order = False  # whether it reads neighbouring rows
        self._constants: dict[str, Any] = {}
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
            return self._keep(step, Rows(self.frame[column]).at(self.shown).spread(self.shown))
        value = meaning_of(name, self.context, called, self.frame.names)
        return self._from_outside(value, name) if outermost else self._constant(value)

    def _from_outside(self, value: Any, label: str) -> ast.Name:
        """A constant, unless it has a value for each row, or for each of the sample as a trend has."""
        everywhere = np.ones(self.sample.size, dtype=bool)
        for rows in (everywhere, *[self.sample] * self.statistics):
            shape = getattr(value, "shape", ())
            if isinstance(shape, tuple) and shape[:1] == (rows.sum(),) and not hasattr(value, "columns"):
                check_indexes([*self.frame.indexes(self.frame.names), *indexes_of(value, label).items()])
                found = Rows(typed(value, label)) if len(shape) == 1 else Rows.of(value, shape[0])
                if found is not None:
                    self.statistics = True
                    return self._keep(Unrepeatable(f"{label} is not in the data"), found.spread(rows))
        return self._constant(
            copy.copy(value) if isinstance(value, list | dict | set | np.ndarray) else value
        )

    def _settled(self, node: Any, label: str) -> ast.expr:
        callee = self._constants.get(getattr(getattr(node, "func", None), "id", ""))
        name = getattr(callee, "__name__", None) or getattr(getattr(node, "func", None), "attr", "")
        if name == "identity" and len(node.args) == 1 and callee.__module__.startswith("formulaic"):
            return node.args[0]
        rowwise = isinstance(node, _OPERATORS) or isinstance(callee, np.ufunc)
        node, state = self._amended(node, callee, name)
        names = self._inputs(node)
        steps, values = tuple(self._rows[key][0] for key in names), [self._rows[key][1] for key in names]
        function, needs = self._compiled(node, names), self._needs(node, name, names)
        rows = needed_rows(values, needs)
        sampled = rows & self.sample
        if state is not None:
            self.statistics, rowwise = True, True
            call(function, values, sampled)
        result = call(function, values, rows)
        if (found := Rows.of(result, int(rows.sum()))) is None:
            if _is_unfinished(result, int(rows.sum())):
                return node
            self.statistics = True
            return self._constant(result if (rows == sampled).all() else call(function, values, sampled))
        trial = Trial(function, [value.at(rows) for value in values], found)
        if name not in _FILLERS_IN_ORDER and (rowwise or trial.is_rowwise()):
            return self._keep(Operation(function, steps, needs, _levels_of(found)), found.spread(rows))
        if name in _FILLERS_IN_ORDER or trial.depends_on_order():
            return self._over_all_rows(trial, steps, values, label)
        return self._with_statistics(function, steps, values, sampled, label)

    def _over_all_rows(
        self, trial: Trial, steps: tuple[Step, ...], values: list[Rows], label: str
    ) -> ast.Name:
        """A lag must see the gaps, or it would reach across them."""
        self.in_order, found = True, output_of(trial.function, values, np.ones_like(self.sample))
        if not trial.is_local_in_time():
            return self._keep(Unrepeatable(f"{label} depends on all the rows"), found)
        return self._keep(Operation(trial.function, steps, (False,) * len(steps), _levels_of(found)), found)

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
            return self._keep(Unrepeatable(f"{label} depends on all the rows"), found.spread(rows))
        function, keys = stand_in
        step = Operation(function, tuple(steps[k] for k in keys), (True,) * len(keys), _levels_of(found))
        # A lag may reach rows outside the sample.
        values = [values[k] for k in keys]
        if (wider := complete(values, rows.size))[~rows].any():
            found, rows = output_of(function, values, wider), wider
        return self._keep(step, found.spread(rows))

    def _amended(self, node: Any, callee: Any, name: str) -> tuple[ast.expr, dict[str, Any] | None]:
        """With the operators that `operators` corrects; and the state of a transform that keeps one."""
        import pandas as pd

        def through(function: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
            return ast.Call(self._constant(function), list(arguments), [])

        operator, double = getattr(node, "op", None), partial(through, operators.as_double)
        if isinstance(operator, ast.Pow):
            return through(operators.power, node.left, node.right), None
        if isinstance(operator, ast.Invert):
            return through(operators.negation, node.operand), None
        if isinstance(node, ast.Attribute) and node.attr == "str":
            node.value = through(operators.as_text, node.value)
        elif isinstance(operator, ast.USub):
            node.operand = double(node.operand)
        elif isinstance(operator, _ARITHMETIC):
            node.left, node.right = double(node.left), double(node.right)
        elif isinstance(callee, np.ufunc):
            node.func = self._constant(operators.in_doubles(callee))
        elif callee is None and name in _SPELLERS and self._spells(node):
            node.func.value = through(operators.as_written, node.func.value)
        elif callee is pd.qcut or (callee is pd.cut and self._counts_bins(node)):
            node.func = self._constant(operators.with_lasting_bins(callee))
        elif not getattr(callee, "__is_stateful_transform__", False):
            return node, None
        if isinstance(node, ast.Call) and (
            callee in (pd.cut, pd.qcut) or hasattr(callee, "__is_stateful_transform__")
        ):
            state: dict[str, Any] = {}
            node.keywords.append(ast.keyword("_state", self._constant(state)))
            return node, state
        return node, None

    def _spells(self, node: ast.Call) -> bool:
        return any(
            self._known(argument) in (str, "str", "string")
            for argument in node.args[:1]
            if not self._inputs(argument) and np.ndim(self._known(argument)) == 0
        )

    def _counts_bins(self, node: ast.Call) -> bool:
        given = [*node.args[1:2], *(keyword.value for keyword in node.keywords if keyword.arg == "bins")]
        return len(node.args) <= 2 and any(isinstance(self._known(bins), int | np.integer) for bins in given)

    def _known(self, node: ast.expr) -> Any:
        return node.value if isinstance(node, ast.Constant) else self._constants.get(getattr(node, "id", ""))

    def _needs(self, node: Any, name: str, inputs: list[str]) -> tuple[bool, ...]:
        if name in _FILLERS | _FILLERS_IN_ORDER:
            needed = []
        elif name in _CHOOSERS and node.args:
            needed = self._inputs(node.args[0])
        else:
            needed = inputs
        self.fills |= needed != inputs
        return tuple(key in needed for key in inputs)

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


def _levels_of(found: Rows) -> Any:
    return kind_in(found.data) if hasattr(getattr(found.data, "dtype", None), "categories") else None


def _is_unfinished(value: Any, count: int) -> bool:
    """Whether it still holds the rows, as x.rolling(3) and day.dt do, and waits for a method or an index."""
    import pandas as pd

    if isinstance(value, tuple):
        return any(Rows.of(part, count) is not None for part in value)
    finished = pd.Series, pd.DataFrame, pd.Index, pd.api.extensions.ExtensionArray
    return type(value).__module__.startswith("pandas") and not (
        isinstance(value, finished) or pd.api.types.is_scalar(value)
    )
