"""The bootstrap by Poisson weights."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import Control
from ..covariance.inverse import invert
from ..covariance.robust import cluster_sums, lags_for
from ..data.source import source_of
from ..problem.flat import FlatProblem
from ..problem.likelihood.weighting import Weighting
from ..records import Finding
from ..results import Results
from .fitted import read_call
from .geometry import sizes
from .replicates import from_draws, quantiles, replicate, resampled_problem

_NEAR = 0.02  # with this share of the draws on a boundary, it shapes a 95% limit


def cmlmt_boot(
    loglik: Any, pv: Any = None, ds: Any = None, ctl: Control | None = None, **settings: Any
) -> Results:
    """Bootstrap a fit.

    Each replicate gives every observation, cluster or block of rows a Poisson weight, and is
    fitted under the same constraints from the full-sample estimates.

    Parameters
    ----------
    loglik : callable or Results
        As in `cmlmt`, returning one value per observation. Or a finished result, given alone.
    pv, ds, ctl
        As in `cmlmt`; `pv` may be a result.
    **settings
        Fields of `Control` to override, such as `num_samples`, `state`, `workers`, `boot_method`,
        `subsample_size`, `block_length`, `cluster` and `boot_file_name`.

    Returns
    -------
    Results
        With `draws`, their mean as `par` and covariance as `cov_par`, `boot_limits`, `num_failed`,
        and the full-sample fit as `mle`. If that fit fails, it is returned itself. If every replicate
        fails, the return code is their commonest.
    """
    began = time.perf_counter()
    out, model = read_call(loglik, pv, ds, ctl, settings)
    if not out.converged:
        return out
    ctl, tails = model.ctl, np.array([out.alpha / 2, 1 - out.alpha / 2])
    with np.errstate(all="ignore"):
        problem, x = resampled_problem(model)
        likelihood, share, block = problem.likelihood, _share(problem, ctl), _block(problem, ctl)
        found = replicate(
            out, model, problem, x, Weighting(True, share, likelihood.repeated, block), ctl.boot_file_name
        )
        found.findings.extend(_at_boundary(out, problem, found.draws))
        if ctl.subsample_size is not None:
            # Deviations at size m, scaled to size n, estimate those of the estimator.
            deviations = np.sqrt(share) * (found.draws - out.estimates)
            reach = quantiles(np.abs(deviations), 1 - out.alpha) * [-1, 1]
            lower, upper = problem.parameters.lower[:, None], problem.parameters.upper[:, None]
            limits = np.clip(out.estimates[:, None] + reach, lower, upper)
            found, method = (
                replace(found, draws=out.estimates + deviations),
                f"m-out-of-n bootstrap, m = {ctl.subsample_size}",
            )
        else:
            bca = ctl.boot_method == "bca" and len(found.draws) > 1
            limits = quantiles(found.draws, _bca_levels(problem, x, found.draws, tails) if bca else tails)
            method = "Bootstrap with BCa limits" if bca else "Bootstrap"
        method += " by cluster" if ctl.cluster is not None else f" by blocks of {block}" if block else ""
        return from_draws(out, found, method, began, boot_limits=limits)


def _block(problem: FlatProblem, ctl: Control) -> int | None:
    rows = problem.likelihood.rows
    length = ctl.block_length or (
        min(lags_for(rows, ctl) + 1, rows // 2) if ctl.cov_par_type == "hac" else None
    )
    if length is None:
        return None
    if 2 * length > rows:
        raise ValueError(f"Control.block_length may be half of the {rows} rows at most; got {length}.")
    refusals = {
        "Control.cluster, which sets the blocks itself": ctl.cluster is not None,
        "frequency weights, which have no order in time": ctl.weights is not None
        and problem.likelihood.repeated,
        "data in chunks, whose ends would cut them": source_of(problem.ds) is not None,
        "boot_method='bca', which takes the rows as independent": ctl.boot_method == "bca",
    }
    for what in (what for what, refused in refusals.items() if refused):
        raise ValueError(f"A bootstrap by blocks, as a 'hac' fit gets too, does not go with {what}.")
    return int(length)


def _share(problem: FlatProblem, ctl: Control) -> float:
    """m / n."""
    if ctl.subsample_size is None:
        return 1.0
    clusters = problem.likelihood.clusters
    count, what = (clusters, "clusters") if clusters else (problem.likelihood.cases, "observations")
    if ctl.subsample_size >= count:
        raise ValueError(
            f"Control.subsample_size must be below the {count:g} {what}; got {ctl.subsample_size}."
        )
    if ctl.boot_method == "bca":
        raise ValueError("boot_method='bca' does not apply to the m-out-of-n bootstrap.")
    return float(ctl.subsample_size / count)


def _bca_levels(problem: FlatProblem, x: Array, draws: Array, tails: Array) -> Array:
    """Efron's (1987) levels. The acceleration is a sixth of the skewness of the influence values,
    which the scores give without a jackknife."""
    from scipy.special import ndtr, ndtri

    likelihood, estimates = problem.likelihood, problem.whole(x)
    information = problem.hessian(x)
    inverse = invert(
        information, problem.jacobian(x)[problem.equality], sizes(information, x), problem.accuracy.hessian
    )
    mean = -problem.gradient(x) / likelihood.observations
    if likelihood.clusters:
        sums, weights = cluster_sums(likelihood, estimates, problem.free)
        moments = _moments(inverse.matrix, weights[:, None] * mean, sums, np.ones(len(sums)))
    else:
        task = partial(_moments, inverse.matrix, mean, repeated=likelihood.repeated)
        moments = np.sum(list(likelihood.map_scores(estimates, problem.free, task)), axis=0)
    acceleration = np.zeros((estimates.size, 1))
    acceleration[problem.free, 0] = np.nan_to_num(moments[1] / (6 * moments[0] ** 1.5))
    counts = np.isfinite(draws).sum(axis=0)
    below = ((draws < estimates).sum(axis=0) + (draws == estimates).sum(axis=0) / 2 + 0.5) / (counts + 1)
    bias = ndtri(below)[:, None]
    z = bias + ndtri(tails)
    return ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))


def _moments(
    inverse: Array,
    mean: Array,
    scores: Array,
    weights: Array,
    groups: Array | None = None,
    repeated: bool = True,
) -> Array:
    """The weighted sums of the squares and of the cubes of the influence values."""
    influence = (scores - mean) @ inverse
    return np.array([weights ** (1 if repeated else power) @ influence**power for power in (2, 3)])


def _at_boundary(out: Results, problem: FlatProblem, draws: Array) -> list[Finding]:
    """Andrews (2000): the ordinary bootstrap is inconsistent on a boundary, and poor near one."""
    points, free = np.vstack([out.estimates, draws])[:, problem.free], problem.free
    points = np.where(np.isnan(points), points[0], points)
    spread = points.std(axis=0) + 1e-6 * np.abs(points[0])
    touching = np.minimum(points - problem.lower, problem.upper - points) <= 1e-7 * spread
    concerned = touching[0] | (touching.mean(axis=0) >= _NEAR)
    if not problem.equality.all():
        slopes = problem.jacobian(points[0])
        rows = (
            np.array([problem.constraints(x) for x in points]) <= 1e-7 * (np.abs(slopes) @ spread)
        ) & ~problem.equality
        concerned |= (slopes[rows[0] | (rows.mean(axis=0) >= _NEAR)] != 0).any(axis=0)
    if not concerned.any():
        return []
    names = problem.parameters.names(free[concerned])
    message = (
        f"The estimate of {listing(names)} is on or near a boundary, where the bootstrap's limits may cover "
        "far less than they should. Use cmlmt_profile_limits, or with a robust covariance "
        "cmlmt_inverse_wald_limits."
    )
    return [Finding("bootstrap_at_boundary", message, names)]
