"""Fit the model again and again under random weights."""

from __future__ import annotations

import hashlib
import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import cluster_ways
from ..covariance.inverse import invert
from ..data.source import is_remote
from ..derivatives.check import uneven
from ..estimation.fit import warn_if_failed
from ..problem.constraints.active_set import find_active
from ..problem.flat import FlatProblem
from ..problem.likelihood.rowwise import Rowwise
from ..problem.likelihood.weighting import Weighting
from ..records import Finding
from ..results import Results
from ..return_codes import ReturnCode
from ..running.jobs import can_be_sent, progress_bar, run_jobs
from ..sqp.problem import Status
from ..sqp.solver import solve
from ..sqp.warm import newton_in_the_clear
from ..verdict.diagnosis import shared_statistic
from ..verdict.evidence import gather
from ..verdict.table import decide
from .draws_file import draws_file
from .fitted import Model
from .geometry import sizes

# Searches that a recording is taken to serve. It is not their true number, or a resumed run would round
# otherwise.
_MANY = 1000
_STUCK = (ReturnCode.FUNCTION_FAILED, ReturnCode.LINE_SEARCH_FAILED, ReturnCode.MAX_ITERATIONS)
_NO_ERRORS = ("at_bound", "pinned", "kink", "no_standard_errors")  # findings that draws which vary outdate


class Replicator:
    """Gives the return code and the estimates of a numbered replicate, with NaN for any that it has lost."""

    def __init__(self, model: Model, weighting: Weighting, flat: Array) -> None:
        """`flat` marks the parameters that the full sample leaves unidentified."""
        self.model, self.weighting, self.flat = model, weighting, flat
        self.problem, self.x = model.problem(reweighted=True, fits=_MANY)
        self.options = model.options()
        # A thousandth of a standard error by default, far below the noise of resampling. The
        # magnitude per observation keeps that independent of the objective's units.
        per_observation = self.problem.objective(self.x)[1] / self.problem.likelihood.observations
        self.tolerance = math.sqrt(model.ctl.dir_tol * per_observation)
        self.rewind = self.problem.rewinder(self.x)

    def __call__(self, number: int) -> tuple[int, Array]:
        problem = self.problem
        rng = np.random.default_rng(np.random.SeedSequence(int(self.model.ctl.state), spawn_key=(number,)))
        if not problem.likelihood.resample(self.weighting, rng):
            return ReturnCode.WEIGHTS_ERROR, problem.whole(self.x)
        self.rewind()
        code, x = self._confirmed(problem)
        likelihood = problem.likelihood
        if code in _STUCK and isinstance(likelihood, Rowwise) and not likelihood.weights.all():
            # A row that was not drawn may be undefined at the maximum. Only a new problem leaves it out.
            ctl = replace(self.model.ctl, weights=likelihood.weights)
            code, x = self._confirmed(replace(self.model, ctl=ctl).problem(reweighted=True)[0])
        return code, problem.whole(x)

    def _confirmed(self, problem: FlatProblem) -> tuple[int, Array]:
        code, x, last = self._search(problem)
        while not code and not problem.confirm(last, slope=False):
            code, x, last = self._search(problem)
        return code, x

    def _search(self, problem: FlatProblem) -> tuple[int, Array, Array]:
        """The return code, the estimates, and the last point evaluated."""
        ctl = self.model.ctl
        by_newton = ctl.algorithm in ("auto", "newton") and not self.model.on_kink
        if by_newton and (ends := newton_in_the_clear(problem, problem.second_order, self.x, self.tolerance)):
            return 0, *ends
        options = self.options if ctl.max_time is None else self.model.options()
        solution = solve(problem, self.x, options)
        x = solution.point.x
        evidence, lost = gather(problem, solution, options), np.zeros(x.size, dtype=bool)
        code = decide(evidence).retcode
        if (
            evidence.runaway is not None
            and evidence.alone is not None
            and solution.status is Status.CONVERGED
        ):
            lost = evidence.runaway != 0  # as a dummy that now predicts perfectly
            code = ReturnCode.CONVERGED if np.array_equal(lost, evidence.alone) else code
        if not (code or evidence.on_kink or solution.multipliers.rows[~problem.linear].any()):
            # If the weights wiped out a dummy, its estimate would be the start value.
            normals = np.vstack([find_active(problem, solution).normals, np.eye(x.size)[lost]])
            inverse = invert(problem.hessian(x), normals, solution.size, problem.accuracy.hessian / 100)
            lost |= inverse.unidentified & ~self.flat
        elif evidence.idle is not None:
            lost |= evidence.idle & ~self.flat
        if lost.all() or (lost.any() and not self.weighting.poisson):
            code = ReturnCode.HESSIAN_NOT_INVERTIBLE
        return int(code), np.where(lost, np.nan, x), x


@dataclass(frozen=True)
class Replicates:
    """The estimates of the replicates that succeeded, and what is to be said of the rest."""

    draws: Array
    failed: int
    findings: list[Finding]
    code: ReturnCode = ReturnCode.CONVERGED  # if all failed, their commonest


def resampled_problem(model: Model) -> tuple[FlatProblem, Array]:
    problem, x = model.problem(reweighted=True)
    if not problem.likelihood.by_observation:
        raise ValueError(
            "Resampling needs one log-likelihood value for each observation, but loglik returned a scalar."
        )
    if len(cluster_ways(model.ctl.cluster)) > 1:
        raise ValueError(
            "No weights resample two-way clusters validly. Use the sandwich, or cluster one way."
        )
    if not x.size:
        raise ValueError("There is nothing to resample: every parameter is fixed.")
    return problem, x


def replicate(
    out: Results, model: Model, problem: FlatProblem, x: Array, weighting: Weighting, file_name: Any
) -> Replicates:
    ctl, wanted = model.ctl, int(model.ctl.num_samples)
    deadline = np.inf if ctl.max_boot_time is None else time.time() + 60 * ctl.max_boot_time
    flat = np.array(out.parameter_status)[problem.free] == "not identified"
    run = 0 if file_name is None else _fingerprint(model, problem, x, weighting)
    own: list[Replicator] = []
    factory = partial(Replicator, model, weighting, flat)
    if ctl.use_threads and ctl.workers == 1 and can_be_sent(factory):
        # Replicates hold Python's lock most of the time, so only processes make them faster.
        ctl = replace(ctl, workers=-1)
    with draws_file(file_name, out.par.names, run) as (rows, append):
        del rows[wanted:]
        with progress_bar(wanted, len(rows), bool(ctl.progress)) as count:
            jobs = range(len(rows), wanted)
            for code, estimates in run_jobs(
                factory,
                jobs,
                ctl,
                is_remote(model.ds),
                deadline,
                own.append,
            ):
                append(len(rows), int(code), estimates)
                rows.append((int(code), estimates))
                count()
    failures = Counter(code for code, _ in rows if code)
    own[0].problem.gradient(x)  # which makes a recording, if all replicates ran elsewhere
    findings = shared_statistic(own[0].problem, "A replicate's weight")
    if failures:
        causes = listing(f"{n} with {ReturnCode(code).description!r}" for code, n in failures.most_common())
        message = (
            f"{failures.total()} of {len(rows)} replicates failed and are left out ({causes}). If they are "
            "many, "
            "the limits are too narrow: look for a sparse category, or add bounds."
        )
        findings.append(Finding("failed_replicates", message))
    if len(rows) < wanted:
        message = (
            f"max_boot_time ended the run after {len(rows)} of {wanted} replicates. With a file name, a run "
            "resumes."
        )
        findings.append(Finding("stopped_early", message))
    draws = np.reshape([estimates for code, estimates in rows if not code], (-1, len(out.par.names)))
    if (incomplete := np.isnan(draws).any(axis=0)).any():
        names = problem.parameters.names(np.flatnonzero(incomplete))
        message = (
            f"{np.isnan(draws).any(axis=1).sum()} of {len(draws)} replicates have no estimate for some of "
            f"{listing(names)}, whose limits rest on the others and may be too narrow. The rest use all."
        )
        findings.append(Finding("partial_replicates", message, names))
    code = ReturnCode(failures.most_common()[0][0] if failures and not len(draws) else 0)
    return Replicates(draws, failures.total(), findings, code)


def from_draws(out: Results, found: Replicates, description: str, began: float, **fields: Any) -> Results:
    """`out` with the mean and covariance of the draws in place of its own."""
    draws, (mean, covariance) = found.draws, _moments(found.draws, out.estimates)
    if found.code:
        description = f"every replicate failed, most with {found.code.description!r}"
        fields |= {"retcode": found.code, "return_description": description}
    spread = np.sqrt(covariance.diagonal())
    statuses = np.array(out.parameter_status)
    moving = (spread > 1e-12 * np.abs(mean)) & (statuses != "not identified")
    moving &= (statuses != "pinned") | (spread > 1e-10)
    told = {finding.code for finding in out.findings}
    still = {name for name, moves in zip(out.par.names, moving, strict=True) if not moves}
    results = replace(
        out,
        par=out.par.with_vector(mean),
        cov_par=covariance,
        cov_par_description=f"{description}, {len(draws)} draws",
        std_err=np.where(moving, spread, np.nan),
        parameter_status=tuple(np.where(moving, "free", statuses).tolist()),
        wald_limits=None,
        findings=(
            *(f for f in out.findings if f.code not in _NO_ERRORS or still & set(f.parameters)),
            *(f for f in found.findings if f.code != "shared_statistic" or f.code not in told),
        ),
        elapsed_time=time.perf_counter() - began,
        draws=draws,
        mle=out,
        num_failed=found.failed,
        **fields,
    )
    return warn_if_failed(results, stacklevel=4)


def _moments(draws: Array, estimates: Array) -> tuple[Array, Array]:
    """The mean, and each covariance from the draws that have both parameters."""
    # Deviations from one draw are exact zeros for a parameter that never moves.
    known = ~np.isnan(draws)
    origin = np.where(known[0], draws[0], estimates) if len(draws) else estimates
    deviations, pairs = np.where(known, draws - origin, 0.0), 1.0 * known.T @ known
    shift = deviations.sum(axis=0) / np.maximum(pairs.diagonal(), 1)
    deviations = np.where(known, deviations - shift, 0.0)
    return origin + shift, deviations.T @ deviations / np.where(pairs > 1, pairs - 1, np.nan)


def quantiles(draws: Array, levels: Any) -> Array:
    """K×2 limits at `levels`, which are one pair or a pair for each parameter; NaN without draws."""
    levels = np.broadcast_to(levels, (draws.shape[1], 2))
    columns = (column[~np.isnan(column)] for column in draws.T)
    return np.array(
        [
            np.quantile(each, pair) if each.size > 1 else pair * np.nan
            for each, pair in zip(columns, levels, strict=True)
        ]
    )


def _fingerprint(model: Model, problem: FlatProblem, x: Array, weighting: Weighting) -> int:
    """A number that changes with the data, the model, the constraints or the seed, but not with
    the last digits of the estimates."""
    total, uneven_total, weights, groups = problem.likelihood.fingerprint(problem.whole(x))
    # The distance to each constraint, and its direction, in standard errors.
    slopes = problem.jacobian(x) * sizes(problem.hessian(x), x)
    reach = np.maximum(np.abs(slopes).sum(axis=1), 1e-300)
    rounded: list[Any] = [f"{total:.7e}", f"{uneven_total:.4e}"]
    rounded += [np.round(part / reach, 3) + 0.0 for part in (problem.constraints(x), slopes @ uneven(x.size))]
    exact = [problem.free, problem.lower, problem.upper, weights, groups, problem.equality]
    rounded += (
        [] if weighting.repeated and weighting.block is None else [(weighting.repeated, weighting.block)]
    )
    digest = hashlib.sha256(repr((weighting.poisson, float(weighting.level), int(model.ctl.state))).encode())
    for part in (*rounded, *exact):
        digest.update(
            np.asarray(part, dtype="<f8").tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        )
    return int.from_bytes(digest.digest()[:6])
