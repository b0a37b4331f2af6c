"""The Python in one factor of a formula, with its columns found."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from .frame import Frame

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_QUOTED_OR_CARET = re.compile(rf"{_STRING}|`[^`]*`|(\^)")
_STRING_OR_NAME = re.compile(rf"{_STRING}|`([^`]*)`")
SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


@dataclass(frozen=True)
class Expression:
    """In `tree`, the keys of `columns` stand for those. Other `names` are the caller's or built in."""

    text: str
    tree: ast.expr
    columns: dict[str, str]
    names: frozenset[str]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(self.columns.values()))


def with_powers(formula: str) -> str:
    """A caret is a power, as in R. Python would read a bitwise operation, and bind it more loosely."""
    return _QUOTED_OR_CARET.sub(lambda found: "**" if found[1] else found[0], formula)


def read_expression(text: str, bare: bool, frame: Frame, context: Mapping[str, Any]) -> Expression:
    """A `bare` factor is a name, whatever its spelling."""
    finder = _Finder(frame, context)
    if bare and (text in frame or not (text.isidentifier() or _is_attribute(text, frame, context))):
        tree: ast.expr = finder.column(text)
    else:
        python = _STRING_OR_NAME.sub(lambda at: at[0] if at[1] is None else f" Q({at[1]!r}) ", text)
        tree = finder.visit(ast.parse(python.strip(), mode="eval").body)
    return Expression(text, tree, finder.columns, frozenset(finder.names))


def _is_attribute(text: str, frame: Frame, context: Mapping[str, Any]) -> bool:
    """As in day.dt.year, which formulaic takes for one name."""
    head, *rest = text.split(".")
    return all(map(str.isidentifier, [head, *rest])) and (head in frame or head in context)


def bound_in(scope: ast.AST) -> set[str]:
    """The names that a lambda or a comprehension gives a meaning of its own."""
    nodes = list(ast.walk(scope))
    stored = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


class _Finder(ast.NodeTransformer):
    def __init__(self, frame: Frame, context: Mapping[str, Any]) -> None:
        self.frame, self.context = frame, context
        self.columns: dict[str, str] = {}
        self.names: set[str] = set()
        self._bound: set[str] = set()

    def column(self, name: str) -> ast.Name:
        key = f"__column{len(self.columns)}"
        self.columns[key] = name
        return ast.Name(key, ast.Load())

    def visit(self, node: ast.AST) -> Any:
        outer = self._bound
        self._bound = outer | bound_in(node) if isinstance(node, SCOPES) else outer
        found = super().visit(node)
        self._bound = outer
        return found

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id not in self._bound and node.id in self.frame:
            return self.column(node.id)
        self.names.add(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        """R's names have dots, as in Sepal.Length; and a column named np leaves np.log alone."""
        if (dotted := ast.unparse(node)) in self.frame:
            return self.column(dotted)
        if isinstance(node.value, ast.Name) and node.value.id not in self._bound:
            import pandas as pd

            root = node.value.id
            module = root == "np" or isinstance(self.context.get(root), ModuleType)
            if module and not (root in self.frame.names and hasattr(pd.Series, node.attr)):
                self.names.add(root)
                return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        """What is called is never a column, though one be named C or I."""
        if not isinstance(function := node.func, ast.Name):
            return self.generic_visit(node)
        if function.id == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self.column(str(node.args[0].value))
        self.names.add(function.id)
        node.args, node.keywords = list(map(self.visit, node.args)), list(map(self.visit, node.keywords))
        return node
