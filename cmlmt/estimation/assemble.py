"""Turn the solver's answer into `Results`, in the user's parameters."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control, snapshot
from ..covariance.information import METHODS, ROBUST, Derivatives, method_of
from ..covariance.inverse import block_of, embedded, multiplier_covariance
from ..covariance.spread import critical_value
from ..data.dataset import DS
from ..problem.constraints.active_set import ActiveSet, dependent_rows, find_active, name_active, slack_texts
from ..problem.flat import FlatProblem
from ..records import Lagrange
from ..results import Origin, Results
from ..return_codes import ReturnCode
from ..sqp.problem import Solution
from ..verdict import diagnosis
from ..verdict.evidence import INTERRUPTED, NEVER_STARTED, Evidence
from ..verdict.identification import identify
from ..verdict.sign import with_hint
from ..verdict.supplied import check_derivatives
from ..verdict.table import Outcome, decide
from .multistart import Starts
from .sandwich import middle_of


def assemble(
    evidence: Evidence,
    ctl: Control,
    began: float,
    starts: Starts | None = None,
    hint: str = "",
    refusal: Outcome | None = None,
) -> Results:
    """`hint` is on the function's sign. With a `refusal`, there was no search, or its data is gone."""
    problem, solution = evidence.problem, evidence.solution
    free, point, likelihood = problem.free, solution.point, problem.likelihood
    count, weighed = likelihood.count, not likelihood.repeated
    usable = refusal is None and solution.usable and solution.status not in NEVER_STARTED
    derivatives = _derivatives(problem, solution, usable, ctl)
    outcome = refusal or decide(evidence)
    if evidence.root is not None:
        derivatives = replace(derivatives, root=embedded(evidence.root.T, free, derivatives.hessian).T)
    results = Results(
        par=problem.parameters.pv.with_vector(problem.whole(point.x)),
        fct=-point.f,
        gradient=derivatives.gradient,
        hessian=derivatives.hessian,
        xproduct=derivatives.xproduct,
        cov_par=None,
        cov_par_description=METHODS["none"]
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
        num_obs=ctl.num_obs
        or (likelihood.num_obs and int(likelihood.cases) if weighed else likelihood.num_obs),
        _known_scale=problem.estimator.known_scale,
        num_dropped=problem.ds._dropped if isinstance(problem.ds, DS) else 0,
        df_model=free.size,
        num_iterations=solution.iterations,
        num_evaluations=likelihood.calls,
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
        stands = outcome.retcode in (ReturnCode.CONVERGED, ReturnCode.MAX_ITERATIONS)
        if stands and evidence.on_kink and not _has_scores_at_kink(evidence, ctl):
            results = _without_covariance(results, ctl, "the maximum lies on a kink")
        elif stands or evidence.runaway is not None:
            results = _with_covariance(results, evidence, active, derivatives, ctl)
    if ctl.weights is not None and results.converged:
        results = _changed(results, findings=(*results.findings, *diagnosis.on_weights(problem, results)))
    if results.converged and ctl.cov_par_type != "none" and np.isnan(results.std_err).any():
        results = _changed(results, findings=(*results.findings, *diagnosis.no_standard_errors(results)))
    if starts is not None:
        findings = (*results.findings, *starts.findings)
        results = _changed(results, optima=starts.optima, failed_starts=starts.failed, findings=findings)
    if hint:
        results = _changed(results, findings=with_hint(results.findings, hint))
    if usable and solution.status not in INTERRUPTED:
        likelihood.visit(results.estimates)
    origin = Origin(problem.loglik, problem.parameters.as_array, problem.ds, snapshot(ctl))
    elapsed = time.perf_counter() - began
    results = _changed(results, num_evaluations=likelihood.calls, elapsed_time=elapsed, _origin=origin)
    return problem.estimator.finish(results, problem, solution, ctl)


def _changed(results: Results, **fields: Any) -> Results:
    """Fill in results that no one else holds yet. A copy of so many fields would show in a small fit's
    time."""
    vars(results).update(fields)
    return results


def _derivatives(problem: FlatProblem, solution: Solution, usable: bool, ctl: Control) -> Derivatives:
    likelihood, x, count = problem.likelihood, problem.whole(solution.point.x), problem.likelihood.count

    def among(columns: Array) -> Derivatives:
        gradient, hessian, error = np.full(count, np.nan), np.full((count, count), np.nan), 1.0
        if not columns.size:
            return Derivatives(gradient, hessian, None, error)
        block, xproduct = block_of(columns, count), hessian.copy()
        gradient[columns] = likelihood.gradient(x, columns)
        wanted = likelihood.eager_xproduct or method_of(ctl) in ("qml", "hc1", "sampling", "opg")
        outer = likelihood.score_products(x, columns) if wanted else None
        xproduct[block] = outer
        if solution.status not in INTERRUPTED:
            hessian[block], error = likelihood.careful_hessian(x, columns)
        return Derivatives(gradient, hessian, None if outer is None else xproduct, error)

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
    named = name_active(problem, active, solution.multipliers.rows, results.lagr.bounds)
    return _changed(
        results,
        active_constraints=named,
        slack_constraints=slack_texts(problem, named),
        parameter_status=_statuses(problem, {"at bound": active.on_lower | active.on_upper}),
        findings=tuple(findings),
        df_model=results.df_model - int(rank),
    )


def _has_scores_at_kink(evidence: Evidence, ctl: Control) -> bool:
    """The scores' cross-product needs no Hessian, but it does need the normal of each constraint."""
    return (
        ctl.cov_par_type == "opg" and not evidence.solution.multipliers.rows[~evidence.problem.linear].any()
    )


def _without_covariance(results: Results, ctl: Control, reason: str) -> Results:
    return results if ctl.cov_par_type == "none" else _changed(results, cov_par_description=f"none: {reason}")


def _with_covariance(
    results: Results, evidence: Evidence, active: ActiveSet, derivatives: Derivatives, ctl: Control
) -> Results:
    problem, method = evidence.problem, method_of(ctl)
    free, block = problem.free, block_of(problem.free, problem.likelihood.count)
    information = problem.estimator.information(problem, results.estimates, derivatives, ctl)
    identified = identify(evidence, active, derivatives, information, results.converged)
    if identified is None:
        if results.converged:  # the values said that this is a maximum, so a supplied Hessian is in doubt
            wrong = check_derivatives(problem, evidence.solution.point.x)
            results = _changed(results, findings=(*results.findings, *wrong))
        return _without_covariance(results, ctl, "the Hessian is not negative definite")
    inverse, lost = identified.inverse, identified.lost
    groups = {
        "not identified": lost,
        "pinned": inverse.pinned & ~lost,
        "at bound": active.on_lower | active.on_upper,
    }
    results = _changed(
        results,
        parameter_status=_statuses(problem, groups),
        df_model=results.df_model - inverse.flat,
        findings=(*results.findings, *identified.findings),
    )
    results = _changed(results, _flat_directions=embedded(inverse.null, free, derivatives.hessian))
    if method == "none":
        return results

    middle, detail, dispersion = information.middle, "", 1.0
    if method in ROBUST:
        found = middle_of(problem, results, active.normals, ctl)
        middle, detail = found.matrix, found.detail
        results = _changed(results, _df_clusters=found.df, findings=(*results.findings, *found.findings))
    elif information.dispersion is not None:
        dispersion = information.dispersion(results.df_model)
    spread = dispersion * (inverse.information if middle is None else middle[block])
    # The covariance is S S' for this S, which keeps the digits of an ill-conditioned fit.
    root = inverse.root * np.sqrt(dispersion) if middle is None else _sandwich_root(inverse.root, spread)
    covariance = dispersion * inverse.matrix if middle is None else root @ root.T
    if information.dispersion is not None:
        middle = dispersion * (information.matrix if middle is None else middle)
    cov_par = np.zeros(derivatives.hessian.shape)
    cov_par[block] = covariance
    unknown = free[lost | identified.rough]
    cov_par[unknown, :] = cov_par[:, unknown] = np.nan
    variances = cov_par.diagonal()
    std_err = np.sqrt(np.where(variances > 0, variances, np.nan))
    if not dispersion:  # an exact fit
        std_err[np.array(results.parameter_status) == "free"] = 0.0
    rows = np.zeros((problem.equality.size,) * 2)
    if active.rows.size:
        rows[np.ix_(active.rows, active.rows)] = multiplier_covariance(
            inverse, active.normals, active.rows.size, spread
        )
    equalities = int(problem.equality.sum())
    half_width = critical_value(results.alpha, results) * std_err
    description = information.name + detail + ", under the active constraints" * bool(active.normals.size)
    return _changed(
        results,
        cov_par=cov_par,
        _score_covariance=middle,
        _information=None if information.dispersion is None else information.matrix,
        _cov_root=embedded(root, free, cov_par),
        cov_par_description=description + ("" if results.converged else " (not at a maximum)"),
        std_err=std_err,
        wald_limits=results.estimates[:, None] + half_width[:, None] * [-1, 1],
        lagr=replace(
            results.lagr, eq_cov=rows[:equalities, :equalities], ineq_cov=rows[equalities:, equalities:]
        ),
    )


def _sandwich_root(bread: Array, middle: Array) -> Array:
    inner = bread.T @ middle @ bread
    if not np.isfinite(inner).all():
        return np.full(bread.shape, np.nan)
    values, vectors = np.linalg.eigh(inner)
    return bread @ (vectors * np.sqrt(np.maximum(values, 0.0)))


def _statuses(problem: FlatProblem, groups: dict[str, Array]) -> tuple[str, ...]:
    """Later `groups` of free parameters override earlier ones."""
    statuses = np.full(problem.likelihood.count, "fixed", dtype=object)
    statuses[problem.free] = "free"
    for status, members in groups.items():
        statuses[problem.free[members]] = status
    return tuple(statuses)
