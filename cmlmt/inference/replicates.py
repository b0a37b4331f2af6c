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
from ..covariance.inverse import invert
from ..data.source import is_remote
from ..derivatives.check import uneven
from ..problem.constraints.active_set import find_active
from ..problem.flat import FlatProblem
from ..problem.likelihood.weighting import Weighting
from ..records import Finding
from ..results import Results
from ..return_codes import ReturnCode
from ..running.jobs import progress_bar, run_jobs
from ..sqp.solver import solve
from ..sqp.warm import newton_in_the_clear
from ..verdict.procedure import code_of
from .draws_file import draws_file
from .fitted import Model
from .geometry import sizes

# Searches that a recording is taken to serve. It is not their true number, or a resumed run would round
# otherwise.
_MANY = 1000
_NO_ERRORS = ("at_bound", "pinned", "kink", "no_standard_errors")  # findings that draws which vary outdate


class Replicator:
    """Gives the return code and the estimates of a numbered replicate."""

    def __init__(self, model: Model, weighting: Weighting, flat: int) -> None:
        """`flat` is the number of directions that the full sample leaves unidentified."""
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
        code, x, last = self._search()
        while not code and not problem.confirm(last, slope=False):
            code, x, last = self._search()
        return code, problem.whole(x)

    def _search(self) -> tuple[int, Array, Array]:
        """The return code, the estimates, and the last point evaluated."""
        problem, ctl = self.problem, self.model.ctl
        by_newton = ctl.algorithm in ("auto", "newton") and not self.model.on_kink
        if by_newton and (ends := newton_in_the_clear(problem, problem.second_order, self.x, self.tolerance)):
            return 0, *ends
        options = self.options if ctl.max_time is None else self.model.options()
        solution = solve(problem, self.x, options)
        x = solution.point.x
        code, kinked = code_of(problem, solution, options)
        if not (code or kinked or solution.multipliers.rows[~problem.linear].any()):
            # If the weights wiped out a dummy, its estimate would be the start value.
            inverse = invert(
                problem.hessian(x),
                find_active(problem, solution).normals,
                solution.size,
                problem.accuracy.hessian / 100,
            )
            code = ReturnCode.HESSIAN_NOT_INVERTIBLE if inverse.flat > self.flat else code
        return int(code), x, x


@dataclass(frozen=True)
class Replicates:
    """The estimates of the replicates that succeeded, and what is to be said of the rest."""

    draws: Array
    failed: int
    findings: list[Finding]


def resampled_problem(model: Model) -> tuple[FlatProblem, Array]:
    problem, x = model.problem(reweighted=True)
    if not problem.likelihood.by_observation:
        raise ValueError(
            "Resampling needs one log-likelihood value for each observation, but loglik returned a scalar."
        )
    if not x.size:
        raise ValueError("There is nothing to resample: every parameter is fixed.")
    return problem, x


def replicate(
    out: Results, model: Model, problem: FlatProblem, x: Array, weighting: Weighting, file_name: Any
) -> Replicates:
    ctl, wanted = model.ctl, int(model.ctl.num_samples)
    deadline = np.inf if ctl.max_boot_time is None else time.time() + 60 * ctl.max_boot_time
    flat = out.parameter_status.count("not identified")
    run = 0 if file_name is None else _fingerprint(model, problem, x, weighting)
    with draws_file(file_name, out.par.names, run) as (rows, append):
        del rows[wanted:]
        with progress_bar(wanted, len(rows), bool(ctl.progress)) as count:
            jobs = range(len(rows), wanted)
            for code, estimates in run_jobs(
                partial(Replicator, model, weighting, flat), jobs, ctl, is_remote(model.ds), deadline
            ):
                append(len(rows), int(code), estimates)
                rows.append((int(code), estimates))
                count()
    failures = Counter(code for code, _ in rows if code)
    findings = []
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
    return Replicates(draws, failures.total(), findings)


def from_draws(out: Results, found: Replicates, description: str, began: float, **fields: Any) -> Results:
    """`out` with the mean and covariance of the draws in place of its own."""
    draws, count = found.draws, out.estimates.size
    # Deviations from one draw are exact zeros for a parameter that never moves.
    origin = draws[0] if len(draws) else out.estimates
    mean = origin + (draws - origin).mean(axis=0) if len(draws) else origin
    covariance = (
        np.atleast_2d(np.cov((draws - origin).T)) if len(draws) > 1 else np.full((count, count), np.nan)
    )
    spread = np.sqrt(covariance.diagonal())
    statuses = np.array(out.parameter_status)
    moving = (spread > 1e-12 * np.abs(mean)) & (statuses != "not identified")
    moving &= (statuses != "pinned") | (spread > 1e-10)
    still = {name for name, moves in zip(out.par.names, moving, strict=True) if not moves}
    return replace(
        out,
        par=out.par.with_vector(mean),
        cov_par=covariance,
        cov_par_description=f"{description}, {len(draws)} draws",
        std_err=np.where(moving, spread, np.nan),
        parameter_status=tuple(np.where(moving, "free", statuses).tolist()),
        wald_limits=None,
        findings=(
            *(f for f in out.findings if f.code not in _NO_ERRORS or still & set(f.parameters)),
            *found.findings,
        ),
        elapsed_time=time.perf_counter() - began,
        draws=draws,
        mle=out,
        num_failed=found.failed,
        **fields,
    )


def quantiles(draws: Array, levels: Any) -> Array:
    """K×2 limits at `levels`, which are one pair or a pair for each parameter; NaN without draws."""
    levels = np.broadcast_to(levels, (draws.shape[1], 2))
    if len(draws) < 2:
        return np.full(levels.shape, np.nan)
    return np.array([np.quantile(column, pair) for column, pair in zip(draws.T, levels, strict=True)])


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
    digest = hashlib.sha256(repr((weighting.poisson, float(weighting.level), int(model.ctl.state))).encode())
    for part in (*rounded, *exact):
        digest.update(
            np.asarray(part, dtype="<f8").tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        )
    return int.from_bytes(digest.digest()[:6])
