"""Findings: what went wrong, or needs care, in the user's own names."""

from __future__ import annotations

import numpy as np

from .._checks import Array, listing
from ..problem.constraints.active_set import ActiveSet
from ..problem.flat import FlatProblem
from ..records import Finding
from ..results import Results
from ..sqp.problem import Status
from .evidence import Evidence

_EXPLAINS = (
    "kink",
    "derivative_mismatch",
    "no_standard_errors",
    "too_few_cases",
)  # why a free parameter has no standard error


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


def start_failure(evidence: Evidence) -> str:
    problem, x = evidence.problem, evidence.solution.point.x
    if evidence.status is Status.START_FAILED:
        return problem.likelihood.undefined(problem.whole(x))
    if evidence.status is Status.CONSTRAINT_ERROR:
        row = int(np.flatnonzero(~np.isfinite(problem.constraints(x)))[0])
        return f"{problem.rows.name(row)} cannot be evaluated at the start"
    return (
        f"it is not finite at the start for {', '.join(_names(problem, ~np.isfinite(problem.gradient(x))))}"
    )


def missed(evidence: Evidence) -> str:
    row = evidence.missed or 0
    by = evidence.solution.point.violation[row]
    return f"the last point misses {evidence.problem.rows.name(row)} by {by:.2g}"


def infeasible(evidence: Evidence) -> list[Finding]:
    problem, x, conflict = evidence.problem, evidence.solution.point.x, evidence.solution.conflict
    assert conflict is not None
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
    return [Finding("infeasible", message, _involved(problem, problem.jacobian(x)[rows]))]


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


def dormant(problem: FlatProblem, members: Array) -> Finding:
    names = _names(problem, members)
    return Finding("not_identified", problem.estimator.why_dormant.format(listing(names)), names)


def pinned(names: tuple[str, ...]) -> Finding:
    message = (
        f"The constraints that bind leave {listing(names)} no room to vary, so there is no standard error. "
        "Use cmlmt_profile_limits."
    )
    return Finding("pinned", message, names)


def kink(evidence: Evidence) -> list[Finding]:
    message = (
        "The maximum lies on a kink, where the Hessian gives no standard errors. Use the bootstrap, "
        "cmlmt_boot."
    )
    return [Finding("kink", message, evidence.problem.parameters.names(evidence.problem.free))]


def no_standard_errors(results: Results) -> list[Finding]:
    """For those of a converged fit that nothing else explains."""
    told = {name for finding in results.findings for name in finding.parameters if finding.code in _EXPLAINS}
    every = zip(results.par.names, results.parameter_status, results.std_err, strict=True)
    names = tuple(name for name, status, error in every if status == "free" and np.isnan(error))
    if told.issuperset(names):
        return []
    if results.cov_par is None:
        reason = "the Hessian is not finite, or not negative definite"
    elif (results.num_obs or np.inf) <= results.df_model:
        reason = "there are no more observations than parameters"
    else:
        reason = "the scores do not vary or are not finite, or a row has a leverage of 1"
    return [
        Finding("no_standard_errors", f"There is no standard error for {listing(names)}: {reason}.", names)
    ]


def on_weights(problem: FlatProblem, results: Results) -> list[Finding]:
    likelihood, found = problem.likelihood, shared_statistic(problem, "A weight")
    if likelihood.repeated and (results.num_obs or np.inf) <= results.df_model:
        message = (
            f"The weights are frequencies, and add up to only {results.num_obs:g} cases for "
            f"{results.df_model} parameters. For standard errors, set Control.weight_type."
        )
        found.append(Finding("too_few_cases", message, results.par.names))
    elif likelihood.repeated and likelihood.weight_facts.fractional:
        message = (
            f"The weights are taken as frequencies, of {likelihood.observations:g} cases in all, but are not "
            "whole numbers. If they are inverse variances or sampling weights, set Control.weight_type."
        )
        found.append(Finding("fractional_weights", message))
    return found


def shared_statistic(problem: FlatProblem, what: str) -> list[Finding]:
    if problem.loglik is problem.estimator or not any(
        each.pools_values for each in problem.likelihood.functions
    ):
        return []
    message = (
        f"Each row of loglik uses a sum over all rows, such as a variance that is concentrated out. {what} "
        "does not enter that sum, so it does not act as repeated rows would. Make that statistic a parameter."
    )
    return [Finding("shared_statistic", message)]


def numerical_derivatives(problem: FlatProblem) -> list[Finding]:
    reasons = [
        problem.likelihood.reason,
        *(group.function.reason for group in problem.rows.nonlinear),
    ]
    return [
        Finding("numerical_derivatives", f"Differences were used, because {why}") for why in reasons if why
    ]


def not_a_maximum(evidence: Evidence) -> list[Finding]:
    message = (
        "The gradient is zero here, but the Hessian shows a saddle or a minimum, and no higher point was "
        "found nearby. Try other start values."
    )
    return [Finding("not_a_maximum", message, evidence.problem.parameters.names(evidence.problem.free))]


def plateau_cause(evidence: Evidence) -> str:
    assert evidence.plateau is not None
    where = "all" if evidence.plateau.all() else f"in {listing(_names(evidence.problem, evidence.plateau))}"
    return f"{evidence.problem.estimator.what} is constant {where} around this point"


def plateau(evidence: Evidence) -> list[Finding]:
    assert evidence.plateau is not None
    names = _names(evidence.problem, evidence.plateau)
    message = (
        f"Small changes in {listing(names)} have no effect here, so nothing shows a maximum: a term may "
        "underflow, be clipped or move in steps. Start elsewhere, nearer to the data."
    )
    return [Finding("plateau", message, names)]


def unresolved(evidence: Evidence) -> list[Finding]:
    assert evidence.unresolved is not None
    names = _names(evidence.problem, evidence.unresolved)
    message = (
        f"The search took {listing(names)} so far out that rounding hides the shape of "
        f"{evidence.problem.estimator.what}, and there may be no finite maximum. Add a bound."
    )
    return [Finding("unresolved", message, names)]


def rough(names: tuple[str, ...]) -> Finding:
    message = (
        f"The values show a maximum in {listing(names)}, but contradict the Hessian from differences, so "
        "there is no standard error. Use cmlmt_profile_limits."
    )
    return Finding("no_standard_errors", message, names)


def no_finite_maximum(evidence: Evidence) -> list[Finding]:
    problem, x, direction = evidence.problem, evidence.solution.point.x, evidence.runaway
    assert direction is not None
    moving = np.flatnonzero(direction)
    names = problem.parameters.names(problem.free[moving])
    goals = ["0" if direction[k] == -x[k] else "+inf" if direction[k] > 0 else "-inf" for k in moving]
    paths = (f"{name} goes to {goal}" for name, goal in zip(names, goals, strict=True))
    message = (
        f"{problem.estimator.improving} as {listing(paths)}, so this search has no finite end. Look for a "
        "regressor that predicts the outcome perfectly, an exact fit or a simpler limiting model; else add "
        "a bound or start elsewhere."
    )
    return [Finding("no_finite_maximum", message, names)]


def steepest(evidence: Evidence) -> str:
    """Say which slope a failed line search could not act on."""
    problem, solution = evidence.problem, evidence.solution
    point, multipliers = solution.point, solution.multipliers
    residual = problem.gradient(point.x) - multipliers.rows @ problem.jacobian(point.x) - multipliers.bounds
    name = problem.parameters.names(problem.free[[np.argmax(np.abs(residual) * solution.size)]])[0]
    if evidence.at_edge:
        advice = "add a bound, or make it stable in its tails"
        return f"{problem.estimator.what} is undefined just beyond this point; {advice}"
    return f"no step helps, though the slope in {name} is not zero; look for a jump, or for terms that cancel"


def _involved(problem: FlatProblem, normals: Array) -> tuple[str, ...]:
    return _names(problem, (normals != 0).any(axis=0))


def _names(problem: FlatProblem, members: Array) -> tuple[str, ...]:
    return problem.parameters.names(problem.free[members])
