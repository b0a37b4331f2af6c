"""The constraints that hold with equality at a solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._checks import Array
from ...records import ActiveConstraint
from ...sqp.problem import Solution
from ..flat import FlatProblem


@dataclass(frozen=True)
class ActiveSet:
    """Active `rows`, and the free parameters that lie on a bound, with all their gradients as `normals`."""

    rows: Array
    on_lower: Array
    on_upper: Array
    normals: Array


def find_active(problem: FlatProblem, solution: Solution) -> ActiveSet:
    point = solution.point
    jacobian = problem.jacobian(point.x) if solution.faces is None else point.jacobian
    slopes = np.abs(jacobian)
    touching = np.abs(point.c) <= 1e-9 * (slopes @ np.abs(point.x)) + 1e-12 * (slopes @ solution.size)
    pressing = (solution.multipliers.rows > 0) & (point.c <= 1e-5 * (slopes @ solution.size))
    rows = np.flatnonzero((problem.equality | touching | pressing) & np.isfinite(jacobian).all(axis=1))
    on_lower, on_upper = (
        np.abs(point.x - bound) <= 1e-15 * solution.size for bound in (problem.lower, problem.upper)
    )
    held = np.flatnonzero(on_lower | on_upper)[:, None] == np.arange(point.x.size)
    faces = jacobian[:0] if solution.faces is None else solution.faces
    return ActiveSet(rows, on_lower, on_upper, np.vstack([jacobian[rows], faces, held]))


def dependent_rows(normals: Array, units: Array) -> list[int]:
    """The rows that are combinations of earlier ones."""
    basis, dependent = np.zeros((0, units.size)), []
    for k, row in enumerate(normals * units):
        rest = row - (basis @ row) @ basis
        rest -= (basis @ rest) @ basis
        if np.linalg.norm(rest) > 1e-8 * np.linalg.norm(row):
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
        else:
            dependent.append(k)
    return dependent


def slack_texts(problem: FlatProblem, active: tuple[ActiveConstraint, ...]) -> tuple[str, ...]:
    """The constraints written as text of which no part is active."""
    written, names = problem.parameters.written, {constraint.name for constraint in active}
    binding = {row.text for row in written.all_rows() if row.name in names}
    return tuple(text for text in written.texts if text not in binding)


def name_active(
    problem: FlatProblem, active: ActiveSet, rows: Array, bounds: Array
) -> tuple[ActiveConstraint, ...]:
    """`rows` and `bounds` are the multipliers, the second as a K×2 table."""
    names = problem.parameters.names
    named = [
        ActiveConstraint(problem.rows.name(row), float(rows[row]), tuple(names(problem.free[normal != 0])))
        for row, normal in zip(active.rows, active.normals, strict=False)
    ]
    for k in np.flatnonzero(active.on_lower | active.on_upper):
        i, upper = problem.free[k], bool(active.on_upper[k])
        name, multiplier = problem.parameters.bound_name(i, upper), float(bounds[i, int(upper)])
        named.append(ActiveConstraint(name, multiplier, (problem.parameters.pv.names[i],)))
    return tuple(named)
