"""Confidence limits by inverting the likelihood-ratio and Wald statistics."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import Control
from ..covariance.spread import degrees_of
from ..data.source import is_remote
from ..problem.estimator import WithoutData
from ..problem.inputs import read_positions
from ..records import Finding, ModelResults
from ..results import Results
from ..running.jobs import run_jobs
from .boundaries import Boundaries
from .cutoff import Cutoff
from .fitted import Model, full_sample, keeping_draws, model_of, read_call
from .geometry import newton_step, open_covariance, require_full_rank, user_rows
from .inversion import Inversion
from .profiler import BetterOptimum, Profiler, Quantity

Limit = tuple[float, str]
Degrees = tuple[float, float | None]  # the df and num_obs of a Cutoff
_SOLVES = 30  # about how many the profiles of a small model take
_STATUS_FINDINGS = {
    "infinite": (
        "infinite_limit",
        "The profile of {} levels off before the cut-off, so the data set no limit on that side.",
    ),
    "failed": (
        "limit_not_found",
        "A limit for {} is NaN, because the fits along its profile did not converge.",
    ),
    "support": (
        "nonregular",
        "A limit for {} is where the likelihood ceases to exist, and no theory gives it its coverage. If the "
        "parameter cannot go beyond it, state that as a bound.",
    ),
}


@dataclass(frozen=True)
class Interval:
    """Confidence limits for one quantity. It unpacks as ``(lower, upper)``.

    Attributes
    ----------
    estimate, lower, upper : float
    status : tuple of str
        For each limit: ``"root"`` where the profile crosses its cut-off, ``"bound"``, ``"support"`` where
        the likelihood ceases to exist, ``"infinite"`` or ``"failed"``.
    findings : tuple of Finding
        What limits the interval's validity.
    """

    estimate: float
    lower: float
    upper: float
    status: tuple[str, str]
    findings: tuple[Finding, ...] = ()

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))


def cmlmt_profile_limits(
    loglik: Any, out: Any = None, ds: Any = None, ctl: Control | None = None, **settings: Any
) -> Results:
    """Find confidence limits by inverting the likelihood-ratio test, under all the constraints.

    Parameters
    ----------
    loglik : callable or Results
        The fit's log-likelihood. Or the finished result, given alone.
    out : Results
        A converged fit.
    ds, ctl
        As in `cmlmt`; those of the fit by default.
    **settings
        Fields of `Control` to override, such as `alpha`, `select`, `boundary_correction` and `workers`.

    Returns
    -------
    Results
        A copy of `out` with `profile_limits` and their `limit_status`. If a higher maximum turns
        up, the limits are NaN and `better_fit` holds it.
    """
    fit, model = read_call(loglik, out, ds, ctl, settings)
    if not fit.converged:
        return fit
    return with_profile_limits(keeping_draws(loglik if out is None else out, fit), fit, model)


def with_profile_limits(out: Results, fit: Results, model: Model) -> Results:
    """`out` is the `fit`, or holds draws from it."""
    return _with_limits(out, fit, model, "profile_limits", fit.cov_par, _profile_cutoff(fit, model.ctl))


def cmlmt_inverse_wald_limits(out: Results, ctl: Control | None = None, **settings: Any) -> Results:
    """Find confidence limits by inverting the Wald test, under all the constraints.

    The likelihood's place is taken by the quadratic form of the fit's covariance, from which active
    inequalities have not been projected out. It is centred one Newton step beyond them.

    Parameters
    ----------
    out : Results
        A converged fit.
    ctl : Control, optional
        The constraints and settings; those of the fit by default.
    **settings
        Fields of `Control` to override, such as `alpha`, `select` and `boundary_correction`.

    Returns
    -------
    Results
        A copy of `out` with `inverse_wald_limits` and their `limit_status`.
    """
    fit = full_sample(out)
    if fit._origin is None or not fit._origin.complete:
        own = Control() if fit._origin is None else model_of(fit, ctl=ctl).ctl
        model = model_of(fit, ctl=replace(ctl or own, **settings) if ctl or settings else None)
    else:
        fit, model = read_call(out, None, None, ctl, settings)
    with np.errstate(all="ignore"):
        covariance, inverse = open_covariance(fit, model)
    require_full_rank(covariance, inverse.matrix)
    units = inverse.units[:, None] * inverse.units
    precision = np.linalg.pinv(covariance / units, 1e-14, hermitian=True) / units
    # Whatever describes the observations or their likelihood has no bearing on the quadratic form.
    plain: dict[str, Any] = {
        "weights": None,
        "weight_type": "frequency",
        "num_starts": 1,
        "cluster": None,
        "hac_lags": None,
        "cov_par_type": "ml",
        "algorithm": "auto",
        "switch": None,
    }
    centre = fit.estimates + (newton_step(fit, inverse) if model.ctl.boundary_correction else 0.0)
    quadratic = replace(
        model,
        on_kink=False,
        loglik=WithoutData(partial(_quadratic, centre, precision)),
        ctl=replace(model.ctl, **plain),
        complete=True,
    )
    if (centre != fit.estimates).any():  # in a robust metric, another point of the constraints is nearest
        quadratic = replace(
            quadratic, par=full_sample(quadratic.refit(fit.estimates), "the nearest point").par
        )
    df = degrees_of(fit)
    return _with_limits(
        keeping_draws(out, fit), fit, quadratic, "inverse_wald_limits", covariance, (df, None)
    )


def profile_interval(out: Results, function: Callable[[Any, Any], Any], **settings: Any) -> Interval:
    """Find profile likelihood limits for a function of the parameters.

    Parameters
    ----------
    out : Results
        A converged fit.
    function : callable
        ``function(p, d)``, returning one number.
    **settings
        Fields of `Control` to override, such as `alpha` and `boundary_correction`.

    Returns
    -------
    Interval

    Raises
    ------
    ValueError
        If a higher maximum than `out` turns up; the message gives it.
    """
    fit, model = read_call(full_sample(out), None, None, None, settings)
    with np.errstate(all="ignore"):
        rows = user_rows(function, model, "function")
        if rows.size != 1 or not np.isfinite(rows.value(fit.estimates)[0]):
            raise ValueError(f"function must return one finite number; got {rows.value(fit.estimates)}.")
        profiler = profilers(model, fit.cov_par)(None, rows)
        boundaries, cutoff = Boundaries(profiler.problem, profiler.centre.x), _profile_cutoff(fit, model.ctl)
        try:
            (lower, below), (upper, above) = _both_limits(profiler, boundaries, model, cutoff)
        except BetterOptimum as better:
            raise ValueError(with_better_fit(fit, model, better).findings[-1].message) from None
        findings = *_on_statuses(("the function",), [(below, above)]), *_irregular(fit, model)
    return Interval(profiler.estimate, lower, upper, (below, above), findings)


def profilers(model: Model, covariance: Array | None) -> Callable[..., Profiler]:
    """Makes one for the parameter at a position among all K, or for a function. Only the latest is of use."""
    problem, x = model.problem(fits=_SOLVES)
    free, rewind = problem.free, problem.rewinder(x)
    guide = np.zeros((x.size, x.size)) if covariance is None else covariance[np.ix_(free, free)]

    def make(position: int | None, function: Any = None) -> Profiler:
        rewind()
        among_free = None if position is None else int(np.searchsorted(free, position))
        return Profiler(Quantity(problem, among_free, function), x, guide, model.options())

    return make


def selected(model: Model) -> list[int]:
    """The positions to profile. Fixed parameters have no profile."""
    free, select = model.parameters.free.tolist(), model.ctl.select
    return (
        free
        if select is None
        else [i for i in read_positions(select, model.par, "Control.select").tolist() if i in free]
    )


def with_better_fit(out: Results, model: Model, better: BetterOptimum) -> Results:
    fit = model.refit(better.args[0])
    point = listing(
        (f"{name} = {value:.6g}" for name, value in zip(fit.par.names, fit.estimates, strict=True)), 12
    )
    message = (
        f"This fit is only a local maximum: profiling met a log-likelihood of {fit.fct:.8g}, against "
        f"{out.fct:.8g}, at "
        f"{point}. Go on from that point, which a result holds as better_fit."
    )
    return replace(out, better_fit=fit, findings=(*out.findings, Finding("better_optimum", message)))


def _profile_cutoff(fit: Results, ctl: Control) -> Degrees:
    if ctl.weight_type == "sampling":
        raise ValueError(
            "Under sampling weights, a profile has no known cut-off. Use cmlmt_inverse_wald_limits."
        )
    if fit.fct == math.inf:
        raise ValueError("The fit is exact, so its likelihood has no profile.")
    if ctl.profile_cutoff == "chi2" or fit._known_scale:
        return math.inf, None
    if not (fit.num_obs or 0) > fit.df_model or fit.num_obs is None:
        raise ValueError("profile_cutoff='t' needs num_obs, and more observations than parameters.")
    return fit.num_obs - fit.df_model, fit.num_obs


def _quadratic(centre: Array, precision: Array, p: Any, d: Any) -> ModelResults:
    gap = getattr(p, "vector", p) - centre
    return ModelResults(-gap @ precision @ gap / 2 - 1, -precision @ gap, -precision)


def _both_limits(
    profiler: Profiler, boundaries: Boundaries, model: Model, df: Degrees
) -> tuple[Limit, Limit]:
    corrected = boundaries if model.ctl.boundary_correction else None
    inversion = Inversion(profiler, Cutoff(model.ctl.alpha, *df), corrected)
    return inversion.limit(-1), inversion.limit(1)


def _finder(model: Model, covariance: Array | None, df: Degrees) -> Callable[[int], tuple[Limit, Limit]]:
    make, shared = profilers(model, covariance), list[Boundaries]()

    def find(position: int) -> tuple[Limit, Limit]:
        profiler = make(position)
        if not shared:
            shared.append(Boundaries(profiler.problem, profiler.centre.x))
        return _both_limits(profiler, shared[0], model, df)

    return find


def _irregular(fit: Results, model: Model) -> list[Finding]:
    """On a bound that switches a part of the model off, the likelihood ratio has no standard distribution."""
    parameters, statuses = model.parameters, np.array(fit.parameter_status)[model.parameters.free]
    switches, lost = statuses == "at bound", statuses == "not identified"
    certain = switches & False
    if model.complete and np.isfinite([*parameters.lower, *parameters.upper]).any():
        with np.errstate(all="ignore"):
            boundaries = Boundaries(*model.problem())
            certain = boundaries.certain
            switches, lost = (switches, lost) if switches.any() and lost.any() else boundaries.switched_off()
    bounded, others, empty = (parameters.names(parameters.free[each]) for each in (switches, lost, certain))
    switched_off = (
        f"On the bound of {listing(bounded)}, which the estimates are near, nothing identifies "
        f"{listing(others)}. No theory then gives these limits their coverage: they describe the likelihood."
    )
    no_events = (
        f"At the estimate of {listing(empty)} its observations are certain, as in a cell with no events. "
        "Limits from the likelihood are then too short; at 95%, the exact one allows for three events."
    )
    found = [Finding("nonregular", switched_off, (*bounded, *others))] * bool(bounded and others)
    return found + [Finding("nonregular", no_events, empty)] * bool(empty)


def _on_statuses(names: tuple[str, ...], status: list[tuple[str, str]]) -> Iterator[Finding]:
    for word, (code, message) in _STATUS_FINDINGS.items():
        if concerned := tuple(name for name, pair in zip(names, status, strict=True) if word in pair):
            yield Finding(code, message.format(listing(concerned)), concerned)


def _with_limits(
    base: Results, fit: Results, model: Model, kind: str, covariance: Array | None, df: Degrees
) -> Results:
    names, positions = fit.par.names, selected(model)
    limits, status = np.full((len(names), 2), np.nan), [("skipped", "skipped")] * len(names)
    try:
        found = list(
            run_jobs(partial(_finder, model, covariance, df), positions, model.ctl, is_remote(model.ds))
        )
    except BetterOptimum as better:
        base, found = with_better_fit(base, model, better), [((np.nan, "failed"),) * 2] * len(positions)
    for i, ((lower, below), (upper, above)) in zip(positions, found, strict=True):
        limits[i], status[i] = (lower, upper), (below, above)
    findings = [*_on_statuses(names, status), *_irregular(fit, model)] if base.better_fit is None else []
    filled: dict[str, Any] = {kind: limits, "limit_status": {**base.limit_status, kind: tuple(status)}}
    return replace(base, findings=tuple(dict.fromkeys([*base.findings, *findings])), **filled)
