"""Follow a parameter that has grown, fitting the others again, to see whether it ever stops.

Straight probes miss a valley that curves, and a likelihood that levels off like a power.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..derivatives.check import uneven
from ..problem.flat import FlatProblem
from ..sqp.problem import Options, Point, Solution, Status
from .holding import best_with

_GROWN = 3.0
_STRIDE = 10**0.5  # irrational: a whole multiple of an angle may be the same angle
_STRIDES = 5
_MOST_CANDIDATES = 3


@dataclass(frozen=True)
class Walk:
    direction: Array | None = None  # as for `diagnosis.no_finite_maximum`, if the objective falls for ever
    better: Array | None = None  # a point from which the search should go on


def follow_growth(problem: FlatProblem, solution: Solution, information: Array, options: Options) -> Walk:
    x = solution.point.x
    first = np.where(solution.first.x != 0, np.abs(solution.first.x), solution.first_size)
    growth = np.abs(x) / first
    if not (growth > _GROWN).any():
        return Walk()
    if solution.status is Status.CONVERGED:
        growth = growth * ~_well_determined(problem, solution.point, information)
    for k in np.argsort(-growth)[:_MOST_CANDIDATES]:
        if growth[k] > _GROWN:
            found = _walk(problem, solution, int(k), float(growth[k]), options)
            if found.direction is not None or found.better is not None:
                return found
    return Walk()


def _well_determined(problem: FlatProblem, point: Point, information: Array) -> Array:
    """Whether tripling a parameter must cost much, by a Hessian that the values bear out."""
    x, exact = point.x, problem.accuracy.hessian < 1e-12
    if not np.isfinite(information).all():
        return np.zeros(x.size, dtype=bool)
    values, vectors = np.linalg.eigh(information * x * x[:, None])
    values = np.where(
        np.abs(values) > (1e-14 if exact else 1e-6) * np.abs(values).max(),
        np.abs(values),
        1e-9 * point.magnitude,
    )
    determined = 1 / (vectors**2 / values).sum(axis=1) > 1e-6 * point.magnitude
    for k in () if exact else np.flatnonzero(determined):
        # Rounding error can pass for curvature in differences.
        moved = x * (1 + (np.arange(x.size) == k))
        determined[k] = problem.equality.size or not problem.probe(moved) - point.f < 1e-5 * point.magnitude
    return determined


def _walk(problem: FlatProblem, solution: Solution, k: int, growth: float, options: Options) -> Walk:
    here = best_with(problem, solution.point.x, k, options)
    if here is None:
        return Walk()
    noise = _noise(problem, here)
    ahead, best = [here], here
    for _ in range(_STRIDES):
        point = _next(problem, ahead, k, _STRIDE, options)
        if point is None:
            return Walk()
        if point.f > best.f + noise + _noise(problem, point):
            lower = best is not here and best.f < solution.point.f - 10 * (noise + _noise(problem, best))
            return Walk(better=best.x if lower else None)
        ahead.append(point)
        best = point if point.f < best.f - _noise(problem, point) else best
    # A direction that is merely not identified is level behind as well.
    behind = [ahead[1], here]
    for _ in range(min(int(np.log(growth) / np.log(_STRIDE)) + 1, 25)):
        point = _next(problem, behind, k, 1 / _STRIDE, options)
        if point is None:
            break
        if point.f < here.f - 10 * noise:
            return Walk(better=point.x)
        if point.f > here.f + 100 * noise + 1e-8 * here.magnitude:
            return Walk(_direction(solution.point.x, here.x, ahead[-1].x, behind[-1].x))
        behind.append(point)
    return Walk()


def _next(problem: FlatProblem, trail: list[Point], k: int, factor: float, options: Options) -> Point | None:
    """Start from the best of three guesses: the others stay, or move on in proportion or in line."""
    x = trail[-1].x
    before = trail[-2].x if len(trail) > 1 else x / factor
    guesses = [x.copy(), np.where(x * before > 0, x * (x / before), x), x + factor * (x - before)]
    for guess in guesses:
        guess[:] = np.clip(guess, problem.lower, problem.upper)
        guess[k] = factor * x[k]
    if not problem.lower[k] <= factor * x[k] <= problem.upper[k]:
        return None
    if not problem.equality.size:
        guesses.sort(key=lambda guess: np.nan_to_num(problem.objective(guess)[0], nan=np.inf))
    return best_with(problem, guesses[0], k, options)


def _noise(problem: FlatProblem, point: Point) -> float:
    """The objective's rounding error as seen, which is large where its terms cancel."""
    found = 1e-11 * point.magnitude
    for spacing in (1e-11, 1e-5):
        nudges = spacing * np.outer([-2, -1, 1, 2], uneven(point.x.size))
        moved = np.where(
            (problem.lower < point.x) & (point.x < problem.upper), point.x * (1 + nudges), point.x
        )
        values = np.array([problem.probe(x) for x in moved])
        # A fourth difference leaves nothing of a smooth function.
        found += float(np.nan_to_num(abs((values - point.f) @ [1, -4, -4, 1]), posinf=0.0))
    return found


def _direction(x: Array, here: Array, far: Array, behind: Array) -> Array:
    growing = (np.abs(far) > 5 * np.abs(here)) & (np.abs(behind) <= np.abs(here)) & (far * here > 0)
    shrinking = (np.abs(far) < np.abs(here) / 5) & (np.abs(behind) >= np.abs(here)) & (far * here > 0)
    return np.where(growing, np.sign(here), -x * shrinking)
