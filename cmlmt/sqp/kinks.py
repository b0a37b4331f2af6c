"""Tell a kink from curvature and from rounding error, by values alone."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from .cone_terms import Augmented
from .problem import Array, Problem
from .subproblem import Linearisation, Subproblem

_WIDEST, _NARROWEST = 1e-2, 1e-9  # intervals, in sizes; on a narrower one rounding hides a small kink
# As an interval is halved, the change of slope across it halves if it is curvature, and doubles if it is
# rounding error or a jump. That of a kink stays within a factor of about 3.
_HALVINGS, _STEADY = 9, 5.0
_LEAST_TURN = 1e-7  # in units over sizes


def has_kink(subproblem: Subproblem, model: Linearisation, direction: Array, multipliers: Array) -> bool:
    """Whether the Lagrangian has one on this line, close to either side of the point."""
    problem, scale = subproblem.problem, model.scale
    weights = np.where(problem.linear, 0.0, np.abs(multipliers) + _LEAST_TURN**0.5 * scale.unit / scale.rows)
    bare = problem.base if isinstance(problem, Augmented) else problem  # a stiff penalty passes for a kink

    def lagrangian(x: Array) -> float:
        c = problem.constraints(x)
        if subproblem.options.feasible_test and (c[~problem.equality] < 0).any():
            return math.nan
        return (bare.objective(x)[0] - float(weights @ c)) / scale.unit

    return crosses_kink(problem, lagrangian, model.point.x, direction, scale.size)


def crosses_kink(
    problem: Problem, function: Callable[[Array], float], x: Array, direction: Array, size: Array
) -> bool:
    """`function` is in units."""
    if not (norm := np.abs(direction / size).max()) > 0:
        return False
    way = direction / norm
    room = np.minimum(x - problem.lower, problem.upper - x)
    way = np.where(room > _WIDEST**2 * np.abs(way), way, 0.0)
    width = min(_WIDEST, float((room / np.abs(way))[way != 0].min(initial=np.inf)) / 2)
    value = functools.cache(lambda t: function(x + t * way))

    def turn(centre: float) -> float:
        found = abs(value(centre - width) - 2 * value(centre) + value(centre + width)) / width
        return found if found < math.inf else 0.0

    centre, turns = 0.0, [turn(0.0)]
    while width > _NARROWEST and way.any():
        width /= 2
        centre = max((centre, centre - width, centre + width), key=turn)
        turns.append(turn(centre))
        if 0 < turns[-1] < _LEAST_TURN or not (turns[-1] or len(turns) < _HALVINGS):
            return False
        if len(turns) >= _HALVINGS and max(turns[-_HALVINGS:]) < _STEADY * min(turns[-_HALVINGS:]):
            return True
    return False
