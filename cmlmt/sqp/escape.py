"""Ways on from a point where the subproblem's step leads nowhere."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .convexify import active_normals, split
from .optimality import Verdict
from .path import guarded_evaluate
from .problem import EPS, Array, Multipliers, Point, Status, Stop, differentiate
from .subproblem import Linearisation, Subproblem

WEAK = 1e-7  # curvature below this share of the largest may be that of an inflection or an asymptote
_MOST_DIRECTIONS = 6
_SLIDES = 5
_LENGTHS = (1.0, -1.0, 0.1, -0.1, 1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)  # in sizes
_SHORTER = 10.0 ** -np.arange(4, 20)
CLEAR = 1e-11  # a smaller fall, in units, may be rounding error


def lower_point(
    subproblem: Subproblem, model: Linearisation, verdict: Verdict, multipliers: Multipliers, span: Array
) -> Point | None:
    """From a stationary point; None if it is a minimum. `span` has the distance to look in each variable."""
    hessian, step, lower = verdict.model.hessian, verdict.step.direction, None
    weak = (model.factor.diagonal() ** 2 < 100 * WEAK * verdict.model.diagonal).any()
    if hessian is not None and (weak or not verdict.model.definite):
        lower = follow_curvature(subproblem, model, hessian, multipliers)
    if lower is None and verdict.length > 1e-9 and verdict.error > 1e-9:
        lower = pass_inflection(subproblem, model, step / np.abs(step / span).max(), multipliers)
    return lower


def follow_curvature(
    subproblem: Subproblem, model: Linearisation, hessian: Array, multipliers: Multipliers
) -> Point | None:
    """From a stationary point, look for a lower one where the curvature is negative or near zero.

    Returns None at a minimum. Raises `Stop` if the point is clearly no minimum and cannot be left.
    """
    problem, point, scale = subproblem.problem, model.point, model.scale
    parts = split(hessian, active_normals(problem, point, multipliers, scale, 1e-9), point, scale)
    resolution = max(100 * problem.accuracy.hessian, WEAK) * parts.top
    held = problem.equality | (multipliers.rows * scale.rows > 1e-9 * scale.unit)
    stiff = parts.units[:, None] * parts.along[:, parts.values > resolution]
    relaxation = stiff / parts.values[parts.values > resolution] @ stiff.T

    def probe(target: Array) -> tuple[Point | None, float] | None:
        # Constraints that touch without pressing may cut off part of the direction.
        move = subproblem.nearest(point, scale, target, point.c, held)
        if move is None or scale.norm(move) < 1e-3 * scale.norm(target):
            return None
        trial, fall = _try_move(subproblem, model, move, held, multipliers)
        # A valley may curve away from a straight probe: slide back down its sides.
        for _ in range(_SLIDES if stiff.size else 0):
            if trial is None or abs(fall) <= scale.noise or differentiate(problem, trial) is not None:
                break
            slide = relaxation @ (trial.gradient - multipliers.rows @ trial.jacobian)
            if slide @ hessian @ slide < max(CLEAR * scale.unit, -1e-3 * fall):
                break
            move = subproblem.nearest(point, scale, trial.x - point.x - slide, point.c, held)
            lower, more = (
                (None, -np.inf) if move is None else _try_move(subproblem, model, move, held, multipliers)
            )
            if not more > fall:
                break
            trial, fall = lower, more
        return trial, fall

    unrefuted = False
    for k in np.flatnonzero(parts.values <= resolution)[:_MOST_DIRECTIONS]:
        direction = parts.along[:, k] * parts.units
        direction /= scale.norm(direction)
        falls = []
        for length in _LENGTHS if parts.values[k] < -resolution else _LENGTHS[:6]:
            if (found := probe(length * direction)) is None:
                continue
            if found[1] > CLEAR * scale.unit:
                # The model cannot see along this direction, so go as far as it pays.
                while (
                    abs(length) < 1e12
                    and (farther := probe(3 * length * direction))
                    and farther[1] > 1.01 * found[1]
                ):
                    found, length = farther, 3 * length
                return found[0]
            falls.append(found[1])
        for length in _SHORTER if parts.values[k] < -1e-6 * parts.top else ():
            # Where the objective is zero its unit is a guess, and all those probes may have been too long.
            expected = -(length**2) * (direction @ hessian @ direction) / 2
            if expected < 1e3 * EPS * point.magnitude:
                break
            if (found := probe(length * direction)) is not None and expected / 2 < found[1] < 2 * expected:
                return found[0]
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
            if fall > CLEAR * scale.unit:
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
        if fall > CLEAR * scale.unit:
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
