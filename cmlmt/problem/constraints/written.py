"""Sort the constraints that are written as text into bounds, linear rows and nonlinear rows."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._checks import Array
from ...parameters import PV
from .grammar import EIGENVALUES, FUNCTIONS, REDUCTIONS, Call, Leaf, Node, parse

_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "@": lambda a, b: np.sum(a * b, keepdims=True),
}


@dataclass(frozen=True)
class Row:
    """One scalar constraint, = 0 or >= 0: `affine` @ (x, 1), or else `sign` times an element of `node`."""

    text: str
    name: str
    equality: bool
    affine: Array | None = None
    node: Node | None = None
    sign: float = 1.0

    @property
    def is_eigenvalue(self) -> bool:
        return isinstance(self.node, Call) and self.node.function == EIGENVALUES


@dataclass
class Written:
    texts: list[str]
    bounds: dict[tuple[int, bool], Row] = field(default_factory=dict)  # by position, and whether upper
    rows: list[Row] = field(default_factory=list)

    def select(self, equality: bool, linear: bool) -> list[Row]:
        return [row for row in self.rows if row.equality == equality and (row.affine is not None) == linear]

    def all_rows(self) -> list[Row]:
        return [*self.bounds.values(), *self.rows]


def read_written(texts: list[str], pv: PV, lower: Array, upper: Array) -> Written:
    """`lower` and `upper` are tightened in place."""
    written = Written(texts)
    for text in texts:
        parts = parse(text, pv)
        for k, (node, relation) in enumerate(parts):
            name, sign = text + _part_name([each for _, each in parts], k), -1.0 if relation == "<=" else 1.0
            with np.errstate(all="ignore"):
                affine = _affine(node, lower.size)
            part = "eigenvalue" if isinstance(node, Call) else "element"
            names = [name + f" ({part} {i})" * (node.size > 1) for i in range(node.size)]
            if affine is None:
                written.rows += [Row(text, each, relation == "==", None, node, sign) for each in names]
                continue
            if not np.isfinite(affine).all():
                raise ValueError(f"The constraint {text!r} has a number that is not finite.")
            # A symmetric block gives each row twice.
            for i in {affine[i].tobytes(): i for i in range(node.size)}.values():
                row, used = (
                    Row(text, names[i], relation == "==", sign * affine[i]),
                    np.flatnonzero(affine[i, :-1]),
                )
                if used.size == 1 and not row.equality:
                    label = name + f" for {pv.names[used[0]]}" * (node.size > 1)
                    _tighten(written, Row(text, label, False, row.affine), int(used[0]), lower, upper, pv)
                elif used.size:
                    written.rows.append(row)
                elif node.size == 1 or (affine[i, -1] if row.equality else sign * affine[i, -1] < 0):
                    raise ValueError(f"The constraint {row.name!r} does not depend on any parameter.")
    return written


def stack(rows: list[Row], count: int) -> tuple[Array, Array]:
    """The matrix and the limits of linear rows."""
    table = np.reshape([np.asarray(row.affine) for row in rows], (-1, count + 1))
    return table[:, :-1], -table[:, -1]


def function_of(rows: list[Row]) -> Callable[[Any, Any], Any]:
    """Nonlinear rows as a function of (p, d) in plain NumPy, so that it is differentiated like a user's."""
    nodes = {id(row.node): (row.node, row.sign) for row in rows}.values()
    return lambda p, d: [sign * _evaluate(node, getattr(p, "vector", p)) for node, sign in nodes if node]


def _part_name(relations: list[str], k: int) -> str:
    if relations in (["<=", "<="], [">=", ">="]):
        return " (lower)" if (relations[0] == "<=") == (k == 0) else " (upper)"
    return f" (part {k + 1})" * (len(relations) > 1)


def _tighten(written: Written, row: Row, position: int, lower: Array, upper: Array, pv: PV) -> None:
    assert row.affine is not None
    limit, is_upper = -row.affine[-1] / row.affine[position] + 0.0, bool(row.affine[position] < 0)
    if limit < upper[position] if is_upper else limit > lower[position]:
        (upper if is_upper else lower)[position], written.bounds[position, is_upper] = limit, row
    elif limit == (upper if is_upper else lower)[position]:
        written.bounds.setdefault((position, is_upper), row)
    if lower[position] > upper[position]:
        other = written.bounds.get((position, not is_upper))
        raise ValueError(
            f"The constraint {row.name!r} conflicts with {repr(other.name) if other else 'Control.bounds'}, "
            f"and leaves {pv.names[position]} no room."
        )


def _evaluate(node: Node, x: Any) -> Any:
    if isinstance(node, Leaf):
        fixed = node.positions < 0
        if fixed.all():
            return node.constants if node.size > 1 else node.constants[0]
        return np.where(fixed, node.constants, x[node.positions]) if fixed.any() else x[node.positions]
    if isinstance(node, Call) and node.function == EIGENVALUES:
        return np.linalg.eigvalsh(_evaluate(node.argument, x).reshape(node.size, node.size))
    if isinstance(node, Call):
        return FUNCTIONS[node.function](_evaluate(node.argument, x))
    value = _evaluate(node.first, x)
    for symbol, operand in node.rest:
        value = _OPERATORS[symbol](value, _evaluate(operand, x))
    return value


def _affine(node: Node, count: int) -> Array | None:
    """A row of coefficients and a constant for each element; None if the node is not linear."""
    if isinstance(node, Leaf):
        table = np.zeros((node.size, count + 1))
        table[np.arange(node.size), np.maximum(node.positions, -1)] = np.where(
            node.positions < 0, node.constants, 1
        )
        return table
    if isinstance(node, Call) and node.function == EIGENVALUES:
        return None
    found = _affine(node.argument if isinstance(node, Call) else node.first, count)
    if isinstance(node, Call):
        if found is not None and node.function in REDUCTIONS[:2]:
            return getattr(found, node.function)(axis=0, keepdims=True)
        return (
            None
            if found is None or found[:, :-1].any()
            else _constant(FUNCTIONS[node.function](found[:, -1]), count)
        )
    for symbol, operand in node.rest:
        other = None if found is None else _affine(operand, count)
        found = None if found is None or other is None else _combined(found, symbol, other)
    return found


def _combined(left: Array, symbol: str, right: Array) -> Array | None:
    if symbol in ("+", "-"):
        return _OPERATORS[symbol](left, right)
    varies = left[:, :-1].any(), right[:, :-1].any()
    if not any(varies):
        return _constant(_OPERATORS[symbol](left[:, -1], right[:, -1]), left.shape[1] - 1)
    if all(varies) or symbol == "**" or (symbol == "/" and varies[1]):
        return None
    varying, factor = (left, right[:, -1:]) if varies[0] else (right, left[:, -1:])
    product = varying / factor if symbol == "/" else varying * factor
    return product.sum(axis=0, keepdims=True) if symbol == "@" else product


def _constant(values: Any, count: int) -> Array:
    return np.column_stack([np.zeros((np.size(values), count)), np.ravel(values)])
