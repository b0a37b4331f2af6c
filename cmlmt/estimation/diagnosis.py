"""Findings: what went wrong, or needs care, in the user's own names."""

from __future__ import annotations

import numpy as np

from .._checks import Array, listing
from ..records import Finding
from ..sqp.problem import EPS, Multipliers, Solution, Status, violations
from .active_set import ActiveSet
from .problem import FlatProblem


def at_bound(problem: FlatProblem, active: ActiveSet) -> list[Finding]:
    positions = np.flatnonzero(active.on_lower | active.on_upper)
    if not positions.size:
        return []
    bounds = [problem.parameters.bound_name(problem.free[k], active.on_upper[k]) for k in positions]
    message = (
        f"The estimates lie on the bound{'s' * (len(bounds) > 1)} {listing(bounds)}. A parameter on its "
        "bound has "
        "no standard error, and the other standard errors take it as fixed there."
    )
    return [Finding("at_bound", message, problem.parameters.names(problem.free[positions]))]


def infeasible(problem: FlatProblem, x: Array, conflict: Multipliers) -> Finding:
    rows = np.flatnonzero(conflict.rows)
    names = [problem.rows.name(row) for row in rows.tolist()]
    names += [
        problem.parameters.bound_name(problem.free[k], conflict.bounds[k] < 0)
        for k in np.flatnonzero(conflict.bounds)
    ]
    advice = "Relax or drop one of them" if len(names) > 1 else "Relax it"
    advice += "." if problem.linear[rows].all() else ", or start elsewhere if you know of a feasible point."
    message = (
        f"No point was found that meets {' and '.join(names) if len(names) < 3 else listing(names)}. {advice}"
    )
    return Finding("infeasible", message, _involved(problem, problem.jacobian(x)[rows]))


def redundant(problem: FlatProblem, rows: Array, normals: Array) -> Finding:
    message = (
        f"Other constraints already impose {listing(map(problem.rows.name, rows))}. The estimates are not "
        "affected, but the multipliers are not unique; drop what is repeated."
    )
    return Finding("redundant_constraints", message, _involved(problem, normals))


def not_identified(names: tuple[str, ...]) -> Finding:
    what = names[0] if len(names) == 1 else f"a combination of {listing(names)}"
    message = (
        f"The log-likelihood has no curvature in {what}, so there is no standard error. Look for a collinear "
        "regressor or an unused parameter, and drop it or fix it."
    )
    return Finding("not_identified", message, names)


def numerical_derivatives(problem: FlatProblem) -> list[Finding]:
    reasons = [
        problem.likelihood.reason,
        *(group.function.reason for group in problem.rows.nonlinear),
    ]
    return [
        Finding("numerical_derivatives", f"Differences were used, because {why}") for why in reasons if why
    ]


def not_a_maximum(names: tuple[str, ...]) -> Finding:
    message = (
        "The gradient is zero here, but the Hessian shows a saddle or a minimum, and no higher point was "
        "found "
        "nearby. Try other start values."
    )
    return Finding("not_a_maximum", message, names)


def no_finite_maximum(problem: FlatProblem, x: Array, direction: Array) -> Finding:
    """`direction` is zero for the parameters that stay put, and -x for those that go to zero."""
    moving = np.flatnonzero(direction)
    names = problem.parameters.names(problem.free[moving])
    goals = ["0" if direction[k] == -x[k] else "+inf" if direction[k] > 0 else "-inf" for k in moving]
    paths = (f"{name} goes to {goal}" for name, goal in zip(names, goals, strict=True))
    message = (
        f"The log-likelihood keeps rising as {listing(paths)}, so there is no finite maximum. Look for a "
        "regressor "
        "that predicts the outcome perfectly or for an exact fit, and drop it or add a bound."
    )
    return Finding("no_finite_maximum", message, names)


def runaway(problem: FlatProblem, solution: Solution, information: Array) -> Array | None:
    """The direction in which a search ran off, if it did.

    Rounding hides an asymptote: far enough out, the gradient is zero. So we take the part of the
    way travelled on which the curvature has died, and see whether the objective is level ahead and
    worse behind. A direction that is merely not identified is level both ways.
    """
    point = solution.point
    x, travelled = point.x, point.x - solution.first.x
    size = np.maximum(np.abs(x), solution.first_size)
    collapsed = _collapsed(solution, information)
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
            if np.abs(direction / size).max(initial=0) > 0.1 and _is_asymptote(problem, solution, direction):
                away = np.abs(x) > 1e-6 * np.minimum(solution.size, solution.first_size)
                return direction * (np.abs(direction / size) > 1e-3) * away
    return None


def _collapsed(solution: Solution, information: Array) -> Array | None:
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
        or (np.abs(point.gradient * point.x) > 1e-2 * response)[shrunk].any()
    )
    spike = (1e-7 if sloping else 100 * EPS) ** 2 * response.sum() > point.magnitude
    return -point.x * shrunk if spike and point.f < min(solution.first.f, 0) and shrunk.any() else None


def _is_asymptote(problem: FlatProblem, solution: Solution, direction: Array) -> bool:
    point, slopes = solution.point, np.abs(problem.jacobian(solution.point.x))

    def rise(multiple: float) -> float | None:
        """None where a constraint is in the way, and NaN where the objective is undefined."""
        x = point.x + multiple * direction
        inside = np.clip(x, problem.lower, problem.upper)
        if multiple > 0 and (inside != x).any():
            return None
        feasible = (violations(problem, problem.constraints(inside)) <= 1e-8 * (slopes @ np.abs(x))).all()
        return problem.objective(inside)[0] - point.f if feasible else None

    level = 1e-12 * point.magnitude + 1e-14 * min(solution.first.magnitude, 1.0)
    behind = next(
        (value for value in map(rise, (-1.0, -0.9)) if value is not None and not np.isnan(value)), 0.0
    )
    if not behind > 1e3 * level:
        return False
    found = [rise(multiple) for multiple in (0.1, 1.0, 3.0)]
    ahead = [value for value in found if value is not None and np.isfinite(value)]
    if None in found:
        return False
    if not ahead:
        # log(1 - p) gives out where p rounds to 1, and the search stops at that edge. Then the
        # way there must have levelled off much faster than a parabola's 1/16.
        allowed, back = (
            1e-6 * point.magnitude if solution.status is Status.CONVERGED else 0.02 * behind,
            rise(-0.25),
        )
        return back is not None and -level <= back < allowed < np.inf
    # An error in the direction costs a little ahead, in proportion to what is lost behind.
    return max(ahead) <= level + 1e-7 * min(behind, point.magnitude)


def is_plateau(problem: FlatProblem, solution: Solution, hessian: Array) -> bool:
    """Whether the objective is the same all around, as where a likelihood is clipped or underflows."""
    point = solution.point
    if (
        problem.equality.size
        or hessian.any()
        or point.gradient.any()
        or point.magnitude < 1e-6 * solution.first.magnitude
    ):
        return False
    around = (
        np.clip(point.x + sign * 1e-2 * solution.size, problem.lower, problem.upper) for sign in (-1, 1)
    )
    return all(problem.objective(x)[0] == point.f for x in around)


def steepest(problem: FlatProblem, solution: Solution) -> str:
    """Say which slope a failed line search could not act on."""
    point, multipliers = solution.point, solution.multipliers
    residual = problem.gradient(point.x) - multipliers.rows @ problem.jacobian(point.x) - multipliers.bounds
    name = problem.parameters.names(problem.free[[np.argmax(np.abs(residual) * solution.size)]])[0]
    return f"no step helps, though the slope in {name} is not zero; look for a kink, or for terms that cancel"


def _involved(problem: FlatProblem, normals: Array) -> tuple[str, ...]:
    return problem.parameters.names(problem.free[(normals != 0).any(axis=0)])
