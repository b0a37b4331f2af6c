"""The parametric bootstrap of a likelihood ratio."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import AT_LEAST_ONE, Array, check_number
from ..data.source import source_of
from ..problem.estimator import estimator_of
from ..results import Results
from ..return_codes import ReturnCode
from ..running.jobs import run_jobs
from .boundaries import guards
from .fitted import Model
from .nesting import Nesting
from .outcomes import HypothesisTest

_SAMPLES = 499  # a p-value of 0.05 then has a standard error of 0.01
_TIED = 1e-6  # a statistic within this of the observed one is as large; both are often 0


def simulated_test(
    name: str,
    statistic: float,
    first: tuple[Results, Model],
    second: tuple[Results, Model],
    nesting: Nesting | None,
    simulate: Any,
    num_samples: int | None,
) -> HypothesisTest:
    (null, own), (alternative, other) = first, second
    count = _SAMPLES if num_samples is None else num_samples
    check_number("num_samples", count, AT_LEAST_ONE)
    if simulate is not True and not callable(simulate):
        raise TypeError(f"simulate must be True or a function of (p, d, rng); got {simulate!r}.")
    for model in (own, other):
        model.require_likelihood()
        if source_of(model.ds) is not None:
            raise ValueError("The parametric bootstrap needs the data in memory. Read it without chunk_rows.")
        if simulate is True and model.ctl.weights is not None and model.ctl.weight_type == "frequency":
            raise ValueError("A row with a frequency weight cannot be simulated as one. Repeat the rows.")
    truth = replace(null, par=null.par.with_vector(_on_near_bounds(null, own)))
    factory = partial(_simulator, truth, own, other, nesting, simulate)
    draws = np.array(list(run_jobs(factory, range(int(count)), own.ctl, False)))
    kept = draws[~np.isnan(draws)]
    if not kept.size:
        raise ValueError(f"No fit to the {count} simulated data sets converged. Check what simulate returns.")
    p_value = (1 + np.count_nonzero(kept >= statistic - _TIED)) / (1 + kept.size)
    df = max(alternative.df_model - null.df_model, 0)
    return HypothesisTest(
        f"{name}, simulated", statistic, p_value, df, draws=kept, num_failed=draws.size - kept.size
    )


def _on_near_bounds(null: Results, model: Model) -> Array:
    """An estimate within sqrt(log N) standard errors of a bound is put on it, so that the bootstrap is
    right whether or not the truth lies there (Cavaliere, Nielsen, Pedersen and Rahbek, 2022)."""
    (problem, _), parameters, x = model.problem(), model.parameters, null.estimates
    reach, guarding = math.sqrt(math.log(max(null.num_obs or 0, 100))) * null.std_err, guards(model)
    for upper, bounds in ((False, parameters.lower), (True, parameters.upper)):
        for k in np.flatnonzero(np.abs(x - bounds) < reach).tolist():
            moved = np.where(np.arange(x.size) == k, bounds, x)
            before, after = (problem.constraints(at[problem.free]) for at in (x, moved))
            met = np.where(problem.equality, after == before, after >= np.minimum(before, 0)).all()
            x = moved if met and parameters.bound_name(k, upper) not in guarding else x
    return x


def _simulator(truth: Results, own: Model, other: Model, nesting: Nesting | None, simulate: Any) -> Any:
    quiet: dict[str, Any] = {"callback": None, "print_iters": 0, "workers": 1, "client": None}
    own, other = (replace(model, ctl=replace(model.ctl, **quiet)) for model in (own, other))

    def draw(number: int) -> float:
        rng = np.random.default_rng(np.random.SeedSequence(int(own.ctl.state), spawn_key=(number,)))
        if simulate is True:
            y = estimator_of(own.loglik).simulate(truth, own.ds, own.ctl, rng)
            changes = [estimator_of(model.loglik).with_response(model.ds, y) for model in (own, other)]
        else:
            ds = simulate(own.parameters.present(truth.estimates), own.ds, rng)
            if ds is None:
                raise TypeError("simulate must return new data, like the d that it is given; got None.")
            changes = [
                estimator_of(model.loglik).given(model.loglik, ds, model.ctl) for model in (own, other)
            ]
        first, second = (
            replace(model, loglik=loglik, ds=ds)
            for model, (loglik, ds) in zip((own, other), changes, strict=True)
        )
        null = first.refit(truth.estimates)
        starts = [other.par.vector]
        if nesting is not None:
            starts.append(np.clip(nesting.x + nesting.turn @ (null.estimates - own.par.vector), *_box(other)))
        best = np.fmax.reduce([_supremum(second.refit(start)) for start in starts])
        return float(np.maximum(2 * (best - _supremum(null)), 0.0))

    return draw


def _box(model: Model) -> tuple[Array, Array]:
    """With each fixed parameter at its value."""
    parameters = model.parameters
    free = np.isin(np.arange(parameters.lower.size), parameters.free)
    return np.where(free, parameters.lower, model.par.vector), np.where(
        free, parameters.upper, model.par.vector
    )


def _supremum(out: Results) -> float:
    """A search that runs off has come close to it."""
    return out.fct if out.retcode in (ReturnCode.CONVERGED, ReturnCode.HESSIAN_NOT_INVERTIBLE) else math.nan
