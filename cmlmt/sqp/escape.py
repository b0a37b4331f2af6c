"""Ways on from a point where the subproblem's step leads nowhere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .convexify import active_normals, split
from .path import guarded_evaluate
from .problem import Array, Multipliers, Point, Status, Stop
from .subproblem import Linearisation, Subproblem

_MOST_DIRECTIONS = 6
_LENGTHS = (1.0, -1.0, 0.1, -0.1, 1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)  # in sizes
_CLEAR = 1e-11  # a smaller fall, in units, may be rounding error


def follow_curvature(
    subproblem: Subproblem, model: Linearisation, hessian: Array, multipliers: Multipliers
) -> Point | None:
    """From a stationary point, look for a lower one where the curvature is negative or zero.

    Returns None at a minimum. Raises `Stop` if the point is clearly no minimum and cannot be left.
    """
    problem, point, scale = subproblem.problem, model.point, model.scale
    parts = split(hessian, active_normals(problem, point, multipliers, scale, 1e-9), point, scale)
    resolution = max(100 * problem.accuracy.hessian, 1e-10) * parts.top
    held = problem.equality | (multipliers.rows * scale.rows > 1e-9 * scale.unit)
    unrefuted = False
    for k in np.flatnonzero(parts.values < resolution)[:_MOST_DIRECTIONS]:
        direction = parts.along[:, k] * parts.units
        direction /= scale.norm(direction)
        falls = []
        for length in _LENGTHS if parts.values[k] < -resolution else _LENGTHS[:4]:
            # Constraints that touch without pressing may cut off part of the direction.
            move = subproblem.nearest(point, scale, length * direction, point.c, held)
            if move is None or scale.norm(move) < 1e-3 * abs(length):
                continue
            trial, fall = _try_move(subproblem, model, move, held, multipliers)
            if fall > _CLEAR * scale.unit:
                return trial
            falls.append(fall)
        # Values outrank a Hessian, which may be inexact; it stands only if none contradicts it.
        refuted = not falls or any(-np.inf < fall <= scale.noise for fall in falls)
        unrefuted |= parts.values[k] < -1e-3 * parts.top and not refuted
    if unrefuted:
        raise Stop(Status.NOT_A_MINIMUM)
    return None


def pass_inflection(
    subproblem: Subproblem, model: Linearisation, way: Array, multipliers: Multipliers
) -> Point | None:
    """Newton's method creeps up to a point of inflection as it does to a flat minimum. Look beyond."""
    point, scale = model.point, model.scale
    for length in (1.0, 0.1, 1e-2):
        move = subproblem.nearest(point, scale, length * way, point.c)
        if move is not None and scale.norm(move) > 0.1 * scale.norm(length * way):
            trial, fall = _try_move(subproblem, model, move, model.equality, multipliers)
            if fall > _CLEAR * scale.unit:
                return trial
    return None


def random_search(
    subproblem: Subproblem, model: Linearisation, multipliers: Multipliers, rng: np.random.Generator
) -> Point | None:
    """The first lower feasible point among random ones nearby."""
    options, point, scale = subproblem.options, model.point, model.scale
    for _ in range(options.max_tries if options.rand_radius else 0):
        target = options.rand_radius * scale.size * rng.uniform(-1, 1, point.x.size)
        move = subproblem.nearest(point, scale, target, point.c)
        if move is None:
            return None
        trial, fall = _try_move(subproblem, model, move, model.equality, multipliers)
        if fall > _CLEAR * scale.unit:
            return trial
    return None


def _try_move(
    subproblem: Subproblem, model: Linearisation, move: Array, held: Array, multipliers: Multipliers
) -> tuple[Point | None, float]:
    """Move, and return to the curved constraints by chord steps. Gives the point and the objective's fall."""
    problem, point, scale = subproblem.problem, model.point, model.scale
    x = np.clip(point.x + move, problem.lower, problem.upper)
    for _ in range(0 if problem.linear.all() else 8):
        moved = replace(point, x=x)
        moved.jacobian, c = point.jacobian, problem.constraints(x)
        back = subproblem.nearest(moved, scale, np.zeros(x.size), c, held) if np.isfinite(c).all() else None
        if back is None or scale.norm(back) > scale.norm(move):
            return None, -np.inf
        x = np.clip(x + back, problem.lower, problem.upper)
        if scale.norm(back) < 1e-12:
            break
    trial = guarded_evaluate(subproblem, model, x)
    if not trial.defined or (trial.violation > 1e-6 * scale.rows).any():
        return None, -np.inf
    return trial, point.f - trial.f - 2 * float(np.abs(multipliers.rows) @ trial.violation)
