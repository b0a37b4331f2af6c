"""The Hock-Schittkowski problems as Python functions, and an independent judge of an answer."""

import ast
import json
import operator
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import erf

from cmlmt import Control, ConvergenceWarning, cmlmt

_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "exp": np.exp, "log": np.log, "erf": erf}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}


def function_of(texts):
    """A function of x that lists the formulas' values. Repeated subexpressions are computed once."""
    slots, steps = {}, []

    def slot(node):
        if isinstance(node, ast.Constant):
            key = ("constant", node.value)
        elif isinstance(node, ast.Subscript):
            key = ("x", node.slice.value)
        elif isinstance(node, ast.Call):
            key = (_FUNCTIONS[node.func.id], slot(node.args[0]))
        elif isinstance(node, ast.UnaryOp):
            key = (_OPERATORS[type(node.op)], slot(node.operand))
        else:
            key = (_OPERATORS[type(node.op)], slot(node.left), slot(node.right))
        if key not in slots:
            slots[key] = len(steps)
            steps.append(key)
        return slots[key]

    outputs = [slot(ast.parse(text, mode="eval").body) for text in texts]

    def function(x):
        values = []
        for action, *arguments in steps:
            if action == "constant":
                values.append(arguments[0])
            elif action == "x":
                values.append(x[arguments[0]])
            else:
                values.append(action(*[values[k] for k in arguments]))
        return [values[k] for k in outputs]

    return function


@dataclass
class Problem:
    name: str
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    objective: object
    eq: object
    ineq: object
    best: float
    other_local: list

    def fit(self, **settings):
        ctl = Control(bounds=np.column_stack([self.lower, self.upper]), **settings)
        ctl.eq_proc = self.eq and (lambda x, d: self.eq(x))
        ctl.ineq_proc = self.ineq and (lambda x, d: self.ineq(x))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return cmlmt(lambda x, d: -self.objective(x)[0], self.start, None, ctl)

    def violation(self, x):
        eq, ineq = (np.array(rows(x) if rows else []) for rows in (self.eq, self.ineq))
        return np.concatenate([np.abs(eq), -ineq, self.lower - x, x - self.upper, [0.0]]).max()

    def solved(self, x, converged):
        value = self.objective(x)[0]
        optimal = value <= self.best + 1e-6 * max(1, abs(self.best)) or any(
            abs(value - other) <= 1e-6 * max(1, abs(other)) for other in self.other_local
        )
        return bool(converged and self.violation(x) <= 1e-6 and optimal)

    def stationarity(self, x):
        """What the best multipliers of the right signs leave of the gradient, by complex steps."""

        def jacobian(rows):
            steps = x + 1e-30j * np.eye(x.size)
            return np.array([np.imag(rows(at)) for at in steps]).T / 1e-30 if rows else np.zeros((0, x.size))

        gradient, eq, ineq = jacobian(self.objective)[0], jacobian(self.eq), jacobian(self.ineq)
        near = np.array(self.ineq(x) if self.ineq else []) <= 1e-6
        axes = np.eye(x.size)
        normals = np.vstack(
            [eq, -eq, ineq[near], axes[x <= self.lower + 1e-9], -axes[x >= self.upper - 1e-9]]
        )
        left = nnls(normals.T, gradient, maxiter=1000)[1] if normals.size else np.linalg.norm(gradient)
        return left / max(1.0, np.linalg.norm(gradient))


def load(folder):
    return [
        Problem(
            entry["name"],
            np.array(entry["start"], dtype=float),
            np.array([-np.inf if v is None else v for v in entry["lower"]]),
            np.array([np.inf if v is None else v for v in entry["upper"]]),
            function_of([entry["objective"]]),
            function_of(entry["eq"]) if entry["eq"] else None,
            function_of(entry["ineq"]) if entry["ineq"] else None,
            entry["best"],
            entry["other_local"],
        )
        for entry in json.loads((folder / "hock_schittkowski.json").read_text())
    ]
