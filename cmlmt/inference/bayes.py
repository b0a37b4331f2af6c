"""The weighted likelihood bootstrap of Newton and Raftery (1994), with its importance resampling."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, describe
from ..control import Control
from ..problem.flat import FlatProblem
from ..problem.likelihood.weighting import Weighting
from ..records import Finding
from ..results import Results
from .fitted import Model, read_call
from .geometry import scale_of, surroundings
from .replicates import from_draws, quantiles, replicate, resampled_problem

_MOST_KERNELS = 4000  # the density costs this many operations for each draw


def cmlmt_bayes(
    loglik: Any, pv: Any = None, ds: Any = None, ctl: Control | None = None, **settings: Any
) -> Results:
    """Draw from the posterior by the weighted likelihood bootstrap.

    Replicates are fitted under exponential weights to the power `bayes_alpha`. Points from a kernel
    density estimate of those fits are then resampled by prior × likelihood over that density.

    Parameters
    ----------
    loglik : callable or Results
        As in `cmlmt`, returning one value per observation. Or a finished result, given alone.
    pv, ds, ctl
        As in `cmlmt`; `pv` may be a result.
    **settings
        Fields of `Control` to override, such as `num_samples`, `state`, `workers`, `prior_proc`,
        `bayes_alpha` and `bayes_file_name`.

    Returns
    -------
    Results
        With `draws`, their mean as `par` and covariance as `cov_par`, `bayes_limits`,
        `effective_sample_size`, `num_failed`, and the full-sample fit as `mle`. If that fit fails,
        it is returned itself.
    """
    began = time.perf_counter()
    out, model = read_call(loglik, pv, ds, ctl, settings)
    if not out.converged:
        return out
    ctl = model.ctl
    if out._origin is not None and "prior_proc" in out._origin.lost and ctl.prior_proc is None:
        raise ValueError("This result had a prior_proc, which a file cannot hold. Give it again.")
    with np.errstate(all="ignore"):
        if model.ctl.weight_type == "sampling":
            raise ValueError(
                "Under sampling weights, the weighted sum is no likelihood, so it has no posterior."
            )
        problem, x = resampled_problem(model)
        _log_prior(ctl, out.estimates)  # so that a faulty prior fails before the long part
        found = replicate(
            out,
            model,
            problem,
            x,
            Weighting(False, ctl.bayes_alpha, problem.likelihood.repeated),
            ctl.bayes_file_name,
        )
        draws, worth = (
            _resample(out, model, problem, found.draws) if len(found.draws) > 1 else (found.draws, 0.0)
        )
        if worth < min(100, len(draws) / 10):
            message = (
                f"The {len(draws)} draws are worth only {worth:.0f} independent ones. Raise num_samples, or "
                "raise "
                "bayes_alpha if the prior pulls far from the estimates and lower it if there are many "
                "parameters."
            )
            found.findings.append(Finding("few_effective_draws", message))
        limits = quantiles(draws, [out.alpha / 2, 1 - out.alpha / 2])
        fields = {"bayes_limits": limits, "effective_sample_size": worth}
        return from_draws(out, replace(found, draws=draws), "Weighted likelihood bootstrap", began, **fields)


def _resample(out: Results, model: Model, problem: FlatProblem, fits: Array) -> tuple[Array, float]:
    """The posterior draws, and their effective number."""
    ctl, rng = model.ctl, np.random.default_rng(int(model.ctl.state))
    if problem.linear[problem.equality].all():
        fits = _lifted_off(out, model, fits, rng)
    points, log_density = _proposals(problem, fits, rng)
    log_weights = np.full(len(points), -np.inf)
    for k, point in enumerate(points):
        x = point[problem.free]
        if (
            (problem.lower <= x).all()
            and (x <= problem.upper).all()
            and (problem.constraints(x) >= 0)[~problem.equality].all()
        ):
            fct = problem.log_likelihood(problem.objective(x)[0])[0]
            log_weights[k] = _log_prior(ctl, point) + fct - log_density[k]
    log_weights[~np.isfinite(log_weights)] = -np.inf
    if log_weights.max() == -np.inf:
        raise ValueError(
            "Control.prior_proc is zero at every draw. Express a restriction as a constraint instead."
        )
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    # Systematic resampling adds the least noise.
    ends = np.cumsum(weights)
    chosen = np.searchsorted(
        ends / ends[-1], (rng.random() + np.arange(len(points))) / len(points), side="right"
    )
    return points[rng.permutation(chosen)], float(1 / (weights @ weights))


def _lifted_off(out: Results, model: Model, fits: Array, rng: np.random.Generator) -> Array:
    """Move the fits that lie on an active inequality inwards, about as far as the posterior reaches.

    If an inequality binds hard, every fit lies on it, and they say nothing of that direction.
    """
    scale = scale_of(out)
    near = surroundings(model, out.estimates, scale).tangent()
    touching = near.all_normals[0]
    normals = np.vstack([touching, near.equalities])
    # Column j opens inequality j by one unit, and leaves the other active constraints as they are.
    ways = (scale[:, None] * np.linalg.pinv(normals * scale, 1e-10))[:, : len(touching)]
    slopes = np.abs(np.nan_to_num(out.gradient) @ ways)
    bends = np.maximum(-np.einsum("ij,ik,kj->j", ways, np.nan_to_num(out.hessian), ways), 0.0)
    reach = np.nan_to_num(1.5 / (slopes + np.sqrt(bends)), posinf=0.0)
    piled = (fits - out.estimates) @ touching.T <= 1e-3 * reach
    return fits + (piled * reach * rng.standard_exponential(piled.shape)) @ ways.T


def _proposals(problem: FlatProblem, fits: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points near the fits, and the logarithm of the kernel density there, up to a constant.

    Each fit is moved by one draw from its kernel. The density estimate is then the points' true
    density, so it adds no bias, and fits that pile up on a boundary get none of the posterior's mass.
    Such a move would leave a curved equality; there the fits stay as they are.
    """
    mean = fits[0] + (fits - fits[0]).mean(axis=0)
    spread = (fits - mean).std(axis=0)
    spread = np.where(spread > 1e-12 * np.abs(mean), spread, 0.0)
    _, singular, axes = np.linalg.svd(
        (fits - mean) / np.where(spread > 0, spread, np.inf), full_matrices=False
    )
    curved = (problem.equality & ~problem.linear).any()
    room = (
        problem.free.size - np.linalg.matrix_rank(problem.jacobian(fits[0, problem.free])[problem.equality])
        if curved
        else singular.size
    )
    rank = min(int((singular > 1e-6 * singular[0]).sum()), int(room))
    deviation, axes = singular[:rank] / np.sqrt(len(fits)), axes[:rank]
    whitened = (fits - mean) / np.where(spread > 0, spread, np.inf) @ axes.T / deviation
    # Twice the normal-reference bandwidth; shrinking the centres keeps the variance as it was.
    count = min(len(fits), _MOST_KERNELS)
    bandwidth = min(1.0, 2 * (4 / (rank + 2) / count) ** (1 / (rank + 4)))
    centres, points = np.sqrt(1 - bandwidth**2) * whitened[:count], fits
    if not curved:
        whitened = centres[np.arange(len(fits)) % count] + bandwidth * rng.standard_normal(whitened.shape)
        points = mean + (whitened * deviation) @ axes * spread
    log_density = np.empty(len(points))
    for start in range(0, len(points), 500):
        block = whitened[start : start + 500]
        exponents = (
            block @ centres.T - (centres**2).sum(axis=1) / 2 - (block**2).sum(axis=1)[:, None] / 2
        ) / bandwidth**2
        top = exponents.max(axis=1)
        log_density[start : start + 500] = top + np.log(np.exp(exponents - top[:, None]).sum(axis=1))
    return points, log_density


def _log_prior(ctl: Control, vector: Array) -> float:
    if ctl.prior_proc is None:
        return 0.0
    density = ctl.prior_proc(vector.copy())
    if np.size(density) != 1 or density is None or not 0 <= np.ravel(density)[0] < np.inf:
        raise ValueError(
            f"Control.prior_proc must return one density, not its logarithm; got {describe(density)}."
        )
    return float(np.log(np.ravel(density)[0]))
