"""Read one node of an expression: which operator it calls for, and what it makes of missing values."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import operators

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.MatMult)
# These are written for missing values, and so are shown them.
_FILLERS = {"fillna", "nan_to_num", "combine_first", "nansum", "nanmean", "nanmax", "nanmin"}
_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_FILLERS_IN_ORDER = {"ffill", "bfill", "interpolate"}
_CHOOSERS = {"where", "mask", "select"}  # they need their condition, and only the branch that it picks


class Node:
    """`constants` holds what its names stand for, and `constant` gives a new one a name."""

    def __init__(self, node: Any, constants: Mapping[str, Any], constant: Callable[[Any], ast.Name]) -> None:
        self.node, self._constants, self._constant = node, constants, constant
        function = getattr(node, "func", None)
        self.callee = constants.get(getattr(function, "id", ""))
        self.name = getattr(self.callee, "__name__", None) or getattr(function, "attr", "")

    def unchanged_part(self) -> ast.expr | None:
        """The x of I(x); or of x.droplevel(0), since rows are already back under their own labels."""
        if self.name == "droplevel" and isinstance(getattr(self.node.func, "value", None), ast.Name):
            return self.node.func.value
        identity = self.name == "identity" and self.callee.__module__.startswith("formulaic")
        return self.node.args[0] if identity and len(self.node.args) == 1 else None

    @property
    def is_arithmetic(self) -> bool:
        return isinstance(self.node, ast.BinOp | ast.UnaryOp | ast.Compare) or isinstance(
            self.callee, np.ufunc
        )

    @property
    def fills_in_order(self) -> bool:
        return bool(self._mentions() & _FILLERS_IN_ORDER)

    def needed_part(self) -> ast.AST | None:
        """The part whose missing values make its own value missing."""
        stated = any(keyword.arg == "fill_value" for keyword in getattr(self.node, "keywords", ()))
        if self.name in _TESTS or stated or self._mentions() & (_FILLERS | _FILLERS_IN_ORDER):
            return None
        return self.node.args[0] if self.name in _CHOOSERS and self.node.args else self.node

    def amended(self) -> tuple[ast.expr, bool]:
        """With the operators that `operators` corrects; and whether it is a transform that keeps a state."""
        import pandas as pd

        node, callee, operator = self.node, self.callee, getattr(self.node, "op", None)
        if isinstance(operator, ast.Pow):
            return self._through(operators.power, node.left, node.right), False
        if isinstance(operator, ast.Invert):
            return self._through(operators.negation, node.operand), False
        stateful = hasattr(callee, "__is_stateful_transform__")
        if isinstance(node, ast.Attribute) and node.attr == "str":
            node.value = self._through(operators.as_text, node.value)
        elif isinstance(operator, ast.USub):
            node.operand = self._through(operators.as_double, node.operand)
        elif isinstance(operator, _ARITHMETIC):
            node.left, node.right = (
                self._through(operators.as_double, side) for side in (node.left, node.right)
            )
        elif isinstance(callee, np.ufunc):
            node.func = self._constant(operators.in_doubles(callee))
        elif callee is pd.qcut or (callee is pd.cut and self._counts_bins()):
            node.func, stateful = self._constant(operators.with_lasting_bins(callee)), True
        if stateful:
            node.keywords.append(ast.keyword("_state", self._constant({})))
        return node, stateful

    def _mentions(self) -> set[str]:
        """Its own name, and the methods that a user's function or a lambda among its arguments calls."""
        given = [part for each in getattr(self.node, "args", ()) for part in ast.walk(each)]
        library = str(getattr(self.callee, "__module__", "")).partition(".")[0] in (
            "numpy",
            "pandas",
            "scipy",
            "formulaic",
        )
        own = () if library else getattr(getattr(self.callee, "__code__", None), "co_names", ())
        return {self.name, *own, *(part.attr for part in given if isinstance(part, ast.Attribute))}

    def _through(self, function: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
        return ast.Call(self._constant(function), list(arguments), [])

    def _counts_bins(self) -> bool:
        node = self.node
        given = [*node.args[1:2], *(keyword.value for keyword in node.keywords if keyword.arg == "bins")]
        values = (
            each.value if isinstance(each, ast.Constant) else self._constants.get(getattr(each, "id", ""))
            for each in given
        )
        return len(node.args) <= 2 and any(isinstance(value, int | np.integer) for value in values)
