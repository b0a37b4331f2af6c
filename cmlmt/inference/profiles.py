"""Profile t functions and traces on a grid (Bates and Watts, 1988)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array, describe, real_array
from ..control import Control
from ..data.source import is_remote
from ..parameters import PV
from ..problem.inputs import read_positions
from ..records import Profile
from ..results import Results
from ..running.jobs import run_jobs
from .cutoff import Cutoff
from .fitted import Model, keeping_draws, read_call
from .inversion import Inversion
from .limits import profilers, selected, with_better_fit, with_profile_limits
from .profiler import BetterOptimum, Profiler

_ONE_SIGMA = math.erfc(1 / math.sqrt(2))


def cmlmt_profile(
    loglik: Any, pv: Any = None, ds: Any = None, ctl: Control | None = None, **settings: Any
) -> Results:
    """Profile the likelihood: hold each parameter at a grid of values, and fit the others.

    A profile t that is straight says that Wald limits can be trusted. `Results.plot_profile` draws it.

    Parameters
    ----------
    loglik : callable or Results
        As in `cmlmt`. Or a finished result, given alone.
    pv, ds, ctl
        As in `cmlmt`; `pv` may be a result.
    **settings
        Fields of `Control` to override, such as `select`, `center`, `increment`, `width`, `num_cat`
        and `workers`.

    Returns
    -------
    Results
        The fit, with a `Profile` for each selected parameter in `profile`, and with `profile_limits` unless
        it had some. If a higher maximum turns up, `better_fit` holds it instead.
    """
    out, model = read_call(loglik, pv, ds, ctl, settings)
    if not out.converged:
        return out
    positions = selected(model)
    centres = _per_parameter(model.ctl.center, out.par, "Control.center")
    increments = _per_parameter(model.ctl.increment, out.par, "Control.increment")
    if (increments < 0).any():
        raise ValueError(f"Control.increment must not be negative; got {describe(model.ctl.increment)}.")
    try:
        found = list(
            run_jobs(
                partial(_tracer, model, out.cov_par, centres, increments),
                positions,
                model.ctl,
                is_remote(model.ds),
            )
        )
    except BetterOptimum as better:
        return with_better_fit(out, model, better)
    kept = keeping_draws(loglik if pv is None else pv, out)
    if kept.profile_limits is None and model.ctl.weight_type != "sampling":
        kept = with_profile_limits(kept, out, model)
    return replace(
        kept, profile={out.par.names[i]: profile for i, profile in zip(positions, found, strict=True)}
    )


def _per_parameter(value: Any, pv: PV, what: str) -> Array:
    """K values, NaN where the default is to apply."""
    values = np.full(len(pv.names), np.nan)
    if isinstance(value, Mapping):
        for name, entry in value.items():
            values[read_positions(name, pv, what)] = real_array(entry, f"{what}[{name!r}]")
    elif value is not None:
        given = real_array(value, what, finite=False)
        if given.shape not in ((), values.shape):
            raise ValueError(
                f"{what} must be one value, {values.size} of them or a dict; got shape {given.shape}."
            )
        values[:] = given
    return values


def _tracer(
    model: Model, covariance: Array | None, centres: Array, increments: Array
) -> Callable[[int], Profile]:
    make = profilers(model, covariance)

    def trace(i: int) -> Profile:
        profiler, count = make(i), int(model.ctl.num_cat)
        increment = (
            increments[i] if increments[i] > 0 else 2 * model.ctl.width * _spread(profiler) / (count - 1)
        )
        centre = profiler.estimate if np.isnan(centres[i]) else centres[i]
        grid = centre + increment * (np.arange(count) - (count - 1) / 2)
        # Points beyond a boundary give way to one on it.
        return _on_grid(profiler, np.unique(np.clip(grid, profiler.edge(-1), profiler.edge(1))))

    return trace


def _spread(profiler: Profiler) -> float:
    """The standard error, or for want of one the distance at which the profile t reaches 1."""
    if profiler.std_err > 0:
        return profiler.std_err
    inversion = Inversion(profiler, Cutoff(_ONE_SIGMA))
    distances = [abs(inversion.limit(side)[0] - profiler.estimate) for side in (-1, 1)]
    return max((distance for distance in distances if 0 < distance < math.inf), default=profiler.stride)


def _on_grid(profiler: Profiler, values: Array) -> Profile:
    problem = profiler.problem
    deviances, traces = np.full(values.size, np.nan), np.full((values.size, problem.likelihood.count), np.nan)
    for k in np.argsort(np.abs(values - profiler.estimate)):  # outwards, so that each fit starts close
        sample = profiler.centre if values[k] == profiler.estimate else profiler.at(values[k])
        if sample is not None and sample.converged:
            deviances[k], traces[k] = sample.deviance, problem.whole(sample.x)
    t = np.sign(values - profiler.estimate) * np.sqrt(deviances)
    return Profile(values, profiler.best - deviances / 2, t, traces)
