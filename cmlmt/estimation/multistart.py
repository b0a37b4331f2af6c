"""Search from seeded points inside the constraints, and list the distinct optima."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control
from ..data.source import is_remote
from ..problem.flat import FlatProblem, build_problem, read_options
from ..problem.inputs import Parameters
from ..records import Finding, Optimum
from ..running.jobs import run_jobs
from ..sqp.problem import Options, Solution, Status, Stop, evaluate
from ..sqp.solver import solve
from ..sqp.start import restore
from ..verdict.evidence import gather
from ..verdict.table import decide

_WIDTHS = (1.0, 0.5, 2.0)  # taken in turn, in units of each parameter's size
_RETREATS = 12

Run = tuple[Solution, bool] | None  # a search, and whether it ended at a maximum


@dataclass(frozen=True)
class Starts:
    optima: tuple[Optimum, ...]
    failed: int
    findings: list[Finding]


def multistart(problem: FlatProblem, first: Solution, ctl: Control, began: float) -> tuple[Solution, Starts]:
    """The best of `first`, which began at the user's start, and of the other searches."""
    count, start = (
        int(ctl.num_starts),
        np.clip(problem.parameters.pv.vector[problem.free], problem.lower, problem.upper),
    )
    runs: list[Run] = [(first, _is_maximum(problem, first, read_options(ctl)))]
    size = np.maximum(np.abs(start), np.abs(first.point.x) if runs[0] and runs[0][1] else 0.0)
    size = np.where(size > 1e-3 * first.first_size, size, first.first_size)
    left = np.inf if ctl.max_time is None else 60 * ctl.max_time - (time.perf_counter() - began)
    points, deadline = _points(problem, start, size, count - 1, int(ctl.state)), time.time() + left
    model = problem.loglik, problem.parameters, problem.ds, ctl
    factory = partial(_searcher, model, points, start, size, first.first.x, deadline)
    runs += run_jobs(factory, range(count - 1) if start.size else (), ctl, is_remote(problem.ds), deadline)

    ended = [run for run in runs if run is not None]
    groups: list[list[Solution]] = []
    for found in sorted((found for found, good in ended if good), key=lambda found: found.point.f):
        same = next((group for group in groups if _same_optimum(problem, group[0], found)), None)
        if same is None:
            groups.append([found])
        else:
            same.append(found)
    # Among optima that are equally good, the one from the user's own start is kept.
    own = next((group for group in groups if any(found is first for found in group)), None)
    if own is not None and not groups[0][0].point.f < first.point.f - 1e-10 * first.point.magnitude:
        groups = [[first] * len(own), *(group for group in groups if group is not own)]
    best = groups[0][0] if groups else first
    optima = tuple(
        Optimum(
            problem.parameters.pv.with_vector(problem.whole(group[0].point.x)),
            problem.log_likelihood(group[0].point.f)[0],
            len(group),
        )
        for group in groups
    )
    if best.point.defined:
        problem.objective(best.point.x)  # this problem has yet to start, if the first search did not
    failed = len(runs) - sum(optimum.count for optimum in optima)
    return best, Starts(optima, failed, _findings(optima, len(runs), count if start.size else 1))


def _findings(optima: tuple[Optimum, ...], done: int, wanted: int) -> list[Finding]:
    findings = []
    if len(optima) > 1:
        message = (
            f"The starts led to {len(optima)} different maxima, and {optima[0].count} of {done} to this one. "
            "See optima, and raise num_starts if that share is small."
        )
        findings.append(Finding("multiple_optima", message))
    if done < wanted:
        findings.append(Finding("stopped_early", f"max_time ended the run after {done} of {wanted} starts."))
    return findings


def _points(problem: FlatProblem, start: Array, size: Array, count: int, seed: int) -> Array:
    """A Latin hypercube: even between two bounds, lognormal beyond one, normal around the start otherwise."""
    from scipy.special import ndtri

    rng, lower, upper = np.random.default_rng(seed), problem.lower, problem.upper
    strata = rng.permuted(np.tile(np.arange(count)[:, None], start.size), axis=0)
    uniform = (strata + rng.uniform(0.01, 0.99, strata.shape)) / count
    normal = ndtri(uniform) * np.resize(_WIDTHS, count)[:, None]
    points = start + size * normal
    for bound, side in ((lower, 1), (upper, -1)):
        near = side * (start - bound) <= 3 * size
        points = np.where(
            near, bound + side * np.maximum(side * (start - bound), size / 2) * np.exp(normal), points
        )
    # Bounds that are only a safeguard, far beyond the parameter's size, say nothing of where to look.
    points = np.where(upper - lower <= 1e3 * size, lower + (upper - lower) * uniform, points)
    return np.clip(points, lower, upper)


def _searcher(
    model: tuple[Any, Parameters, Any, Control],
    points: Array,
    start: Array,
    size: Array,
    first: Array,
    deadline: float,
) -> Any:
    """`first` is where the first search began."""
    problem = build_problem(*model, fits=len(points))
    rewind = problem.rewinder(first)

    def search(number: int) -> Run:
        rewind()
        options = replace(read_options(model[3]), deadline=time.monotonic() + deadline - time.time())
        x = _usable(problem, points[number], start, size, options)
        if x is None:
            return None
        found = problem.estimator.search(problem, x, options, None)
        if found.usable and not problem.confirm(found.point.x, slope=False):
            found = problem.estimator.search(problem, x, options, None)
        return found, _is_maximum(problem, found, options)

    return search


def _usable(problem: FlatProblem, x: Array, start: Array, size: Array, options: Options) -> Array | None:
    """A feasible point with a likelihood, moving back towards the user's start as far as that takes."""
    for share in 0.6 ** np.arange(_RETREATS):
        trial = start + share * (x - start)
        try:
            c = problem.constraints(trial)
            if not np.isfinite(c).all():
                continue
            if problem.equality.any() or (c < 0).any():
                trial = restore(solve, problem, options, trial, size)
            if evaluate(problem, trial).defined:
                return trial
        except (Stop, np.linalg.LinAlgError, OverflowError):
            continue
    return None


def _is_maximum(problem: FlatProblem, found: Solution, options: Options) -> bool:
    return found.status is Status.CONVERGED and not decide(gather(problem, found, options)).retcode


def _same_optimum(problem: FlatProblem, a: Solution, b: Solution) -> bool:
    """Two points on one flat ridge count as the same."""
    level = 1e-9 * a.point.magnitude + 1e-15 * a.first.magnitude
    if (np.abs(a.point.x - b.point.x) <= 1e-4 * np.minimum(a.size, b.size)).all():
        return True
    if abs(a.point.f - b.point.f) > level:
        return False
    between = a.point.x + 0.382 * (b.point.x - a.point.x)
    inside = (problem.constraints(between)[~problem.linear] >= 0).all()
    return bool(inside and abs(problem.objective(between)[0] - a.point.f) <= level)
