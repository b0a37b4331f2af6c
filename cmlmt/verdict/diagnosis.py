"""Findings: what went wrong, or needs care, in the user's own names."""

from __future__ import annotations

import numpy as np

from .._checks import Array, listing
from ..problem.constraints.active_set import ActiveSet
from ..problem.flat import FlatProblem
from ..records import Finding
from ..results import Results
from ..sqp.problem import Multipliers, Solution


def at_bound(problem: FlatProblem, active: ActiveSet) -> list[Finding]:
    positions = np.flatnonzero(active.on_lower | active.on_upper)
    if not positions.size:
        return []
    bounds = [problem.parameters.bound_name(problem.free[k], active.on_upper[k]) for k in positions]
    message = (
        f"The estimates lie on the bound{'s' * (len(bounds) > 1)} {listing(bounds)}. A parameter on its "
        "bound has no standard error, and the others take it as fixed there; cmlmt_profile_limits gives "
        "valid limits."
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


def too_few_cases(results: Results) -> Finding:
    message = (
        f"The weights are frequencies, and add up to only {results.num_obs:g} cases for {results.df_model} "
        "parameters. For standard errors, scale them to add up to the number of rows."
    )
    return Finding("too_few_cases", message)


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
        "found nearby. Try other start values."
    )
    return Finding("not_a_maximum", message, names)


def no_finite_maximum(problem: FlatProblem, x: Array, direction: Array) -> Finding:
    """`direction` is zero for the parameters that stay put, and -x for those that go to zero."""
    moving = np.flatnonzero(direction)
    names = problem.parameters.names(problem.free[moving])
    goals = ["0" if direction[k] == -x[k] else "+inf" if direction[k] > 0 else "-inf" for k in moving]
    paths = (f"{name} goes to {goal}" for name, goal in zip(names, goals, strict=True))
    message = (
        f"{problem.estimator.improving} as {listing(paths)}, so this search has no finite end. Look for a "
        "regressor that predicts the outcome perfectly, an exact fit or a simpler limiting model; else add "
        "a bound or start elsewhere."
    )
    return Finding("no_finite_maximum", message, names)


def steepest(problem: FlatProblem, solution: Solution) -> str:
    """Say which slope a failed line search could not act on."""
    point, multipliers = solution.point, solution.multipliers
    residual = problem.gradient(point.x) - multipliers.rows @ problem.jacobian(point.x) - multipliers.bounds
    name = problem.parameters.names(problem.free[[np.argmax(np.abs(residual) * solution.size)]])[0]
    if not problem.equality.size and not np.isfinite(problem.probe(1.01 * point.x)):
        advice = "add a bound, or make it stable in its tails"
        return f"{problem.estimator.what} is undefined just beyond this point; {advice}"
    return f"no step helps, though the slope in {name} is not zero; look for a kink, or for terms that cancel"


def _involved(problem: FlatProblem, normals: Array) -> tuple[str, ...]:
    return problem.parameters.names(problem.free[(normals != 0).any(axis=0)])
