"""Turn the solver's answer into `Results`, in the user's parameters."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..control import Control, snapshot
from ..records import Lagrange
from ..results import Origin, Results
from ..return_codes import ReturnCode
from ..sqp.problem import Solution
from . import diagnosis, robust
from .active_set import ActiveSet, dependent_rows, find_active, name_active
from .covariance import Inverse, critical_value, invert, multiplier_covariance
from .derivative_check import check_derivatives
from .outcome import INTERRUPTED, NEVER_STARTED, Outcome, judge
from .problem import FlatProblem

_METHODS = {
    "ml": "ML: inverse of the Hessian",
    "qml": "QML: sandwich of the Hessian and the cross-product of the scores",
    "cluster": "Cluster-robust sandwich",
    "hac": "HAC: Newey-West sandwich",
    "opg": "OPG: inverse of the cross-product of the scores",
}


@dataclass(frozen=True)
class _Derivatives:
    """Of the log-likelihood in all K parameters, NaN where unknown."""

    gradient: Array
    hessian: Array
    xproduct: Array | None
    error: float


def assemble(
    problem: FlatProblem, solution: Solution, ctl: Control, began: float, outcome: Outcome | None = None
) -> Results:
    """With an `outcome`, the fit was refused before its search."""
    free, point, likelihood = problem.free, solution.point, problem.likelihood
    block, count = np.ix_(free, free), likelihood.count
    usable = outcome is None and point.defined and solution.status not in NEVER_STARTED
    derivatives = _derivatives(problem, solution, usable)
    outcome = outcome or judge(problem, solution, derivatives.hessian[block])
    results = Results(
        par=problem.parameters.pv.with_vector(problem.whole(point.x)),
        fct=-point.f,
        gradient=derivatives.gradient,
        hessian=derivatives.hessian,
        xproduct=derivatives.xproduct,
        cov_par=None,
        cov_par_description="not requested"
        if ctl.cov_par_type == "none"
        else "none: the fit did not converge",
        std_err=np.full(count, np.nan),
        parameter_status=_statuses(problem, {}),
        lagr=_multipliers(problem, solution, derivatives.gradient),
        active_constraints=(),
        wald_limits=None,
        retcode=outcome.retcode,
        return_description=outcome.description,
        findings=(*outcome.findings, *diagnosis.numerical_derivatives(problem)),
        num_obs=ctl.num_obs or likelihood.num_obs,
        df_model=free.size,
        num_iterations=solution.iterations,
        num_evaluations=likelihood.user.calls,
        elapsed_time=0.0,
        alpha=ctl.alpha,
        title=ctl.title,
        derivatives=likelihood.source(free),
        history=np.reshape([(-f, missed.max(initial=0.0)) for f, missed in solution.history], (-1, 2)),
        _bounds=np.column_stack([problem.parameters.lower, problem.parameters.upper]),
    )
    if usable and solution.conflict is None:
        active = find_active(problem, solution)
        results = _with_constraints(results, problem, solution, active)
        if (
            outcome.retcode in (ReturnCode.CONVERGED, ReturnCode.MAX_ITERATIONS)
            or outcome.runaway is not None
        ):
            results = _with_covariance(results, problem, solution, active, derivatives, ctl, outcome)
    user = likelihood.user
    origin = Origin(user.function, problem.parameters.as_array, user.ds, snapshot(ctl))
    return replace(results, elapsed_time=time.perf_counter() - began, _origin=origin)


def _derivatives(problem: FlatProblem, solution: Solution, usable: bool) -> _Derivatives:
    likelihood, x, count = problem.likelihood, problem.whole(solution.point.x), problem.likelihood.count

    def among(columns: Array) -> _Derivatives:
        gradient, hessian, error = np.full(count, np.nan), np.full((count, count), np.nan), 1.0
        if not columns.size:
            return _Derivatives(gradient, hessian, None, error)
        block, xproduct = np.ix_(columns, columns), hessian.copy()
        gradient[columns] = likelihood.gradient(x, columns)
        outer = likelihood.outer_product(x, columns)
        xproduct[block] = outer
        if solution.status not in INTERRUPTED:
            hessian[block], error = likelihood.careful_hessian(x, columns)
        return _Derivatives(gradient, hessian, None if outer is None else xproduct, error)

    if not usable:
        return among(np.zeros(0, dtype=int))
    if problem.free.size < count:
        # Derivatives in fixed parameters are a courtesy: the function may refuse to have them moved.
        with suppress(Exception):
            return among(np.arange(count))
    return among(problem.free)


def _multipliers(problem: FlatProblem, solution: Solution, gradient: Array) -> Lagrange:
    parameters, rows = problem.parameters, solution.multipliers.rows
    signed = np.zeros(gradient.size)
    squeezed = np.flatnonzero(parameters.lower == parameters.upper)
    if squeezed.size and solution.point.defined:
        signed[squeezed] = -gradient[squeezed] - rows @ problem.rows.jacobian(
            problem.whole(solution.point.x), squeezed
        )
    signed[problem.free] = solution.multipliers.bounds
    bounds = np.column_stack([np.maximum(signed, 0.0), np.maximum(-signed, 0.0)]) + 0.0
    return Lagrange(**{key: rows[where] + 0.0 for key, where in problem.rows.rows.items()}, bounds=bounds)


def _with_constraints(
    results: Results, problem: FlatProblem, solution: Solution, active: ActiveSet
) -> Results:
    dependent = dependent_rows(active.normals[: active.rows.size], solution.size)
    findings = [*results.findings, *diagnosis.at_bound(problem, active)]
    if dependent and results.converged:
        findings.append(diagnosis.redundant(problem, active.rows[dependent], active.normals[dependent]))
    rank = problem.equality.sum() - problem.equality[active.rows[dependent]].sum()
    return replace(
        results,
        active_constraints=name_active(problem, active, solution.multipliers.rows, results.lagr.bounds),
        parameter_status=_statuses(problem, {"at bound": active.on_lower | active.on_upper}),
        findings=tuple(findings),
        df_model=results.df_model - int(rank),
    )


def _with_covariance(
    results: Results,
    problem: FlatProblem,
    solution: Solution,
    active: ActiveSet,
    derivatives: _Derivatives,
    ctl: Control,
    outcome: Outcome,
) -> Results:
    free, method = problem.free, ctl.cov_par_type
    block = np.ix_(free, free)
    scores = None if derivatives.xproduct is None else derivatives.xproduct[block]
    inverse = _inverse(problem, solution, active, derivatives, scores if method == "opg" else None, outcome)
    if inverse is None:
        reason = "none: the Hessian is not negative definite"
        if results.converged:  # the values said that this is a maximum, so a supplied Hessian is in doubt
            results = replace(
                results, findings=(*results.findings, *check_derivatives(problem, solution.point.x))
            )
        return results if method == "none" else replace(results, cov_par_description=reason)
    lost = inverse.unidentified if outcome.runaway is None else inverse.unidentified | outcome.runaway
    groups = {"not identified": lost, "pinned": inverse.pinned, "at bound": active.on_lower | active.on_upper}
    results = replace(
        results, parameter_status=_statuses(problem, groups), df_model=results.df_model - inverse.flat
    )
    if inverse.flat and results.converged:
        finding = diagnosis.not_identified(problem.parameters.names(free[inverse.unidentified]))
        results = replace(results, findings=(*results.findings, finding))
    if method == "none":
        return results

    middle, detail = _sandwich_middle(problem, results, ctl)
    spread = inverse.information if middle is None else middle[block]
    covariance = inverse.matrix if middle is None else inverse.matrix @ spread @ inverse.matrix
    cov_par = np.zeros(derivatives.hessian.shape)
    cov_par[block] = (covariance + covariance.T) / 2
    cov_par[free[lost], :] = cov_par[:, free[lost]] = np.nan
    variances = cov_par.diagonal()
    std_err = np.sqrt(np.where(variances > 0, variances, np.nan))
    rows = np.zeros((problem.equality.size,) * 2)
    if active.rows.size:
        joint = multiplier_covariance(inverse, active.normals, spread)
        rows[np.ix_(active.rows, active.rows)] = joint[: active.rows.size, : active.rows.size]
    equalities = int(problem.equality.sum())
    half_width = critical_value(results.alpha, results.num_obs, results.df_model) * std_err
    description = (
        _METHODS[method] + detail + (", under the active constraints" if active.normals.size else "")
    )
    return replace(
        results,
        cov_par=cov_par,
        _score_covariance=middle,
        cov_par_description=description + ("" if results.converged else " (not at a maximum)"),
        std_err=std_err,
        wald_limits=results.estimates[:, None] + half_width[:, None] * [-1, 1],
        lagr=replace(
            results.lagr, eq_cov=rows[:equalities, :equalities], ineq_cov=rows[equalities:, equalities:]
        ),
    )


def _sandwich_middle(problem: FlatProblem, results: Results, ctl: Control) -> tuple[Array | None, str]:
    """The covariance of the total score in all parameters, if the method uses one, and a word on it."""
    likelihood = problem.likelihood
    if ctl.cov_par_type not in ("cluster", "hac") or results.xproduct is None:
        return results.xproduct if ctl.cov_par_type == "qml" else None, ""
    known, middle = np.flatnonzero(np.isfinite(results.gradient)), np.full_like(results.xproduct, np.nan)
    scores = likelihood.scores(results.estimates, known)
    if ctl.cov_par_type == "cluster" and likelihood.groups is not None:
        weights = np.broadcast_to(likelihood.weights, len(scores))
        middle[np.ix_(known, known)] = robust.by_cluster(scores, weights, likelihood.groups, results.df_model)
        return middle, f", {likelihood.groups.max() + 1} clusters"
    lags = robust.default_lags(len(scores)) if ctl.hac_lags is None else int(ctl.hac_lags)
    middle[np.ix_(known, known)] = robust.newey_west(scores, lags)
    return middle, f", {lags} lags"


def _inverse(
    problem: FlatProblem,
    solution: Solution,
    active: ActiveSet,
    derivatives: _Derivatives,
    scores: Array | None,
    outcome: Outcome,
) -> Inverse | None:
    """Invert `scores` if given, else minus the Hessian; None if that gives no covariance."""
    information, error = -derivatives.hessian[np.ix_(problem.free, problem.free)], derivatives.error
    if scores is not None:
        information, error = scores, max(problem.accuracy.gradient**2, 1e-14)
    if not np.isfinite(information).all():
        return None
    residual = derivatives.gradient[problem.free] if scores is None and not outcome.retcode else None
    inverse = invert(information, active.normals, solution.size, error, residual)
    curved = solution.multipliers.rows[~problem.linear].any()
    if curved and scores is None and (inverse.flat or not inverse.definite):
        # The maximum owes its curvature to the constraints, so the Lagrangian's Hessian must serve.
        information = information - problem.constraint_hessian(solution.point.x, solution.multipliers.rows)
        if np.isfinite(information).all():
            inverse = invert(information, active.normals, solution.size, max(error, problem.accuracy.hessian))
    return inverse if inverse.definite else None


def _statuses(problem: FlatProblem, groups: dict[str, Array]) -> tuple[str, ...]:
    """Later `groups` of free parameters override earlier ones."""
    statuses = np.full(problem.likelihood.count, "fixed", dtype=object)
    statuses[problem.free] = "free"
    for status, members in groups.items():
        statuses[problem.free[members]] = status
    return tuple(statuses)
