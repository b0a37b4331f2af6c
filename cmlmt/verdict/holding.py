"""Solve a problem again with one variable held at a value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..sqp.holding import Holding
from ..sqp.problem import Options, Point, Problem, Status, evaluate
from ..sqp.solver import solve


def best_with(problem: Problem, x: Array, position: int, options: Options) -> Point | None:
    """The lowest feasible point found from x with x[position] as it is; None if there is none."""
    if not problem.lower[position] <= x[position] <= problem.upper[position]:
        return None
    held = Holding(problem, x, np.delete(np.arange(x.size), position))
    brief = replace(
        options, algorithm="newton", switch=(), trust_radius="auto", max_iters=25, rand_radius=0.0
    )
    found = solve(held, x[held.free], brief)
    if not found.usable or found.status is Status.INFEASIBLE:
        return None
    point = evaluate(problem, held.whole(found.point.x))
    terms = np.abs(problem.jacobian(point.x)) @ np.abs(point.x)
    return point if (point.violation <= 1e-8 * terms).all() else None
