"""Tell from a few values of the objective whether a search ran off: to infinity, or into a spike."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..derivatives.check import uneven
from ..problem.flat import FlatProblem
from ..sqp.problem import EPS, Options, Solution, Status, violations
from .holding import best_with


def find(problem: FlatProblem, solution: Solution, information: Array) -> Array | None:
    """The direction in which a search ran off, if it did.

    Rounding hides an asymptote: far enough out, the gradient is zero. So we take the part of the
    way travelled on which the curvature has died, and see whether the objective is level ahead and
    worse behind. A direction that is merely not identified is level both ways.
    """
    alone = np.zeros(solution.point.x.size)
    for k in _idle(problem, solution, information):
        axis = solution.point.x * (np.arange(alone.size) == k)
        alone += axis * _is_asymptote(problem, solution, axis, (-1.0, -0.9), edge=False)
    together = (
        _along_dead_directions(problem, solution, information) if np.isfinite(information).all() else None
    )
    if together is None or not together.any():
        return alone if alone.any() else _every_row_gains(problem, solution)
    return np.where(together != 0, together, alone)


def _along_dead_directions(problem: FlatProblem, solution: Solution, information: Array) -> Array | None:
    point = solution.point
    x, travelled = point.x, point.x - solution.first.x
    size = np.maximum(np.abs(x), solution.first_size)
    collapsed = _collapsed(solution, problem.gradient(x), information)
    if collapsed is not None:
        return collapsed
    moved = np.flatnonzero((travelled != 0) & (x > problem.lower) & (x < problem.upper))
    sized = (information * size * size[:, None])[np.ix_(moved, moved)]
    values, vectors = np.linalg.eigh(sized)
    dead = np.abs(values) < 1e-5 * point.magnitude + 1e-14 * np.abs(values).max(initial=0)
    candidates = [vectors[:, dead]] if dead.any() else []
    if point.magnitude < 1e-6 * solution.first.magnitude or solution.status is not Status.CONVERGED:
        candidates.append(vectors)  # every term may be on its way to a supremum
    for basis in candidates:
        for way in (x, travelled):
            direction = np.zeros(x.size)
            direction[moved] = size[moved] * (basis @ ((way / size)[moved] @ basis))
            # The origin itself may be singular, as on the ridge of a ratio.
            backs = (
                (-0.9,)
                if np.abs((x - direction) / size)[moved].min(initial=1) < 0.05
                and np.count_nonzero(np.abs(direction / size) > 1e-3) > 1
                and point.magnitude > 1e-6 * solution.first.magnitude
                else (-1.0, -0.9)
            )
            if np.abs(direction / size).max(initial=0) > 0.1 and _is_asymptote(
                problem, solution, direction, backs
            ):
                away = np.abs(x) > 1e-6 * np.minimum(solution.size, solution.first_size)
                return direction * (np.abs(direction / size) > 1e-3) * away
    return None


def _every_row_gains(problem: FlatProblem, solution: Solution) -> Array | None:
    """The ray from the origin, if the search stopped where the likelihood gives out, and every single
    observation has gained all along it: separation, in a likelihood that is unstable in its tails."""
    likelihood, x = problem.likelihood, solution.point.x
    stopped = solution.status in (Status.LINE_SEARCH_FAILED, Status.FUNCTION_FAILED)
    if not (stopped and problem.estimator.rotates and likelihood.has_scores) or problem.equality.size:
        return None
    if np.isfinite([*problem.lower, *problem.upper]).any() or np.isfinite(problem.probe(1.1 * x)):
        return None
    points = [problem.whole(share * x) for share in (0.01, 0.1, 0.5, 1.0)]
    gains = likelihood.map_parts(
        points[-1], lambda part: (np.diff([part.values(at) for at in points], axis=0) >= 0).all()
    )
    return x * (np.abs(x) > 1e-3 * solution.first_size) if all(gains) else None


def _collapsed(solution: Solution, gradient: Array, information: Array) -> Array | None:
    """Scale parameters that have shrunk to rounding error while the objective still answers to them."""
    point = solution.point
    response = np.abs(information.diagonal()) * point.x**2
    shrunk = (np.abs(point.x) < 1e-6 * np.abs(solution.first.x)) & (
        np.abs(point.x) < 1e-6 * np.abs(point.x).max()
    )
    shrunk &= response > 1e-4 * point.magnitude
    # A true peak can be very narrow, but not as narrow as rounding, and its slope is zero.
    sloping = (
        solution.status is not Status.CONVERGED
        or (np.abs(gradient * point.x) > 1e-2 * response)[shrunk].any()
    )
    spike = (1e-7 if sloping else 100 * EPS) ** 2 * response.sum() > point.magnitude
    return -point.x * shrunk if spike and point.f < min(solution.first.f, 0) and shrunk.any() else None


def _is_asymptote(
    problem: FlatProblem, solution: Solution, direction: Array, backs: tuple[float, ...], edge: bool = True
) -> bool:
    """`backs` are where to look behind. With `edge`, the objective may be undefined ahead."""
    point, slopes = solution.point, np.abs(problem.jacobian(solution.point.x))

    def rise(multiple: float) -> float | None:
        """None where a constraint is in the way, and NaN where the objective is undefined."""
        x = point.x + multiple * direction
        inside = np.clip(x, problem.lower, problem.upper)
        if multiple > 0 and (inside != x).any():
            return None
        feasible = (violations(problem, problem.constraints(inside)) <= 1e-8 * (slopes @ np.abs(x))).all()
        return (
            (problem.probe(inside) if problem.guarded else problem.objective(inside)[0]) - point.f
            if feasible
            else None
        )

    level = _level(solution)
    behind = next((value for value in map(rise, backs) if value is not None and not np.isnan(value)), 0.0)
    if not behind > 1e3 * level:
        return False
    found = [rise(multiple) for multiple in (0.1, 1.0, 3.0)]
    ahead = [value for value in found if value is not None and np.isfinite(value)]
    if None in found or not (edge or ahead):
        return False
    if not ahead:
        # log(1 - p) gives out where p rounds to 1, and the search stops at that edge. Then the
        # way there must have levelled off much faster than a parabola's 1/16.
        allowed, back = (
            1e-6 * point.magnitude if solution.status is Status.CONVERGED else 0.02 * behind,
            rise(-0.25),
        )
        return back is not None and -level <= back < allowed < np.inf
    if not edge and min(ahead) < -0.1 * behind:
        return False  # a plain slope, at a value near zero
    # An error in the direction costs a little ahead, in proportion to what is lost behind.
    return max(ahead) <= level + 1e-7 * min(behind, point.magnitude)


def is_plateau(problem: FlatProblem, solution: Solution, hessian: Array) -> bool:
    """Whether the objective is the same all around, as where a likelihood is clipped or underflows."""
    point = solution.point
    if (
        problem.equality.size
        or hessian.any()
        or problem.gradient(point.x).any()
        or point.magnitude < 1e-6 * solution.first.magnitude
    ):
        return False
    around = (
        np.clip(point.x + sign * 1e-2 * solution.size, problem.lower, problem.upper) for sign in (-1, 1)
    )
    return all(problem.objective(x)[0] == point.f for x in around)


def unbounded(problem: FlatProblem, solution: Solution) -> Array:
    """The direction of a search that passed all reasonable values. Bystanders may have been swept along."""
    point, start = solution.point, solution.first.x
    x = point.x
    grown, shrunk = (
        np.abs(x) > 1e6 * np.maximum(np.abs(start), solution.first_size),
        np.abs(x) < 1e-12 * np.abs(start),
    )
    direction = np.where(grown, x, -x * shrunk) if (grown | shrunk).any() else x - start
    gain = solution.first.f - point.f
    needed = [not _objective_at(problem, x, k, start[k]) - point.f < 1e-3 * gain for k in range(x.size)]
    return direction * needed if (direction * needed).any() else direction


def spike(problem: FlatProblem, solution: Solution, information: Array, options: Options) -> Array | None:
    """The scale parameter of a peak that has narrowed to rounding error, however it is parametrised."""
    point, start = solution.point, solution.first.x
    trusted = solution.status is Status.CONVERGED and problem.accuracy.resolves
    if trusted and (100 * EPS) ** 2 * (np.abs(information.diagonal()) @ point.x**2) < point.magnitude:
        return None

    def sharpness(x: Array, width: float) -> float:
        nudged = x * (1 + width * uneven(x.size))
        return float(np.nan_to_num(problem.probe(nudged) - problem.probe(x), nan=0.0))

    sharp, notable = sharpness(point.x, 1e-6), min(point.magnitude, 5.0)
    if not (sharp > notable and point.f < solution.first.f):
        return None
    for k in np.flatnonzero(start != point.x):
        reset = np.where(np.arange(start.size) == k, start, point.x)
        # Back at its start, the scale takes the sharpness away at a moderate cost.
        if not (
            abs(sharpness(reset, 1e-6)) < 1e-4 * sharp
            and problem.probe(reset) - point.f < 100 * point.magnitude
        ):
            continue
        refit = best_with(problem, point.x, int(k), options) or point
        to_zero = abs(point.x[k]) < 1e-3 * abs(start[k])
        farther = (
            point.x[k] / 4
            if to_zero
            else point.x[k] + (point.x[k] - start[k]) * (0.05 if abs(point.x[k]) < 1e3 else 3)
        )
        if not problem.lower[k] < farther < problem.upper[k]:
            return None
        if _objective_at(problem, refit.x, int(k), farther) < refit.f or sharpness(refit.x, 1e-11) > notable:
            return (np.arange(start.size) == k) * (-point.x if to_zero else point.x - start)
    return None


def held_by_bounds(problem: FlatProblem, solution: Solution, information: Array) -> Array | None:
    """The point with those parameters on their bounds that would run off but for them. Rounding stops
    the search short of that."""
    point, x = solution.point, solution.point.x.copy()
    if solution.status is not Status.CONVERGED or problem.equality.size:
        return None
    for k in _idle(problem, solution, information):
        bound, level = (problem.upper if x[k] > 0 else problem.lower)[k], _level(solution)
        if np.isfinite(bound) and bound != x[k] and _objective_at(problem, x, k, bound) <= point.f + level:
            behind = _objective_at(problem, x, k, 0.0) - point.f
            x[k] = bound if behind > 1e6 * level else x[k]
    return None if np.array_equal(x, point.x) else x


def lower_nearby(problem: FlatProblem, solution: Solution) -> Array | None:
    """Differences can step over a peak or a pole near zero, and see no slope where there is one."""
    point = solution.point
    if solution.status is not Status.CONVERGED or problem.accuracy.gradient <= 1e-12 or problem.equality.size:
        return None
    for k in np.flatnonzero(point.x):
        for value in np.clip(point.x[k] * np.array([0.999, 1.001]), problem.lower[k], problem.upper[k]):
            if _objective_at(
                problem, point.x, int(k), value
            ) < point.f - 1e-6 * point.magnitude - 1e6 * _level(solution):
                return np.where(np.arange(point.x.size) == k, value, point.x)
    return None


def _idle(problem: FlatProblem, solution: Solution, information: Array) -> Array:
    """The parameters that may have no effect on their own. Differences cannot rule any out."""
    point = solution.point
    if solution.status is not Status.CONVERGED or not problem.accuracy.resolves:
        return np.flatnonzero(point.x)
    return np.flatnonzero(
        (np.abs(information.diagonal()) * point.x**2 < 1e-10 * point.magnitude) & (point.x != 0)
    )


def _objective_at(problem: FlatProblem, x: Array, position: int, value: float) -> float:
    return problem.probe(np.where(np.arange(x.size) == position, value, x))


def _level(solution: Solution) -> float:
    """A change in the objective that counts as none."""
    return 1e-12 * solution.point.magnitude + 1e-14 * min(solution.first.magnitude, 1.0)
