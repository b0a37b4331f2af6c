"""A finished fit with what it takes to solve it again, read from either form of call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, describe, listing
from ..control import Control, control_or
from ..estimation.fit import fit, warn_if_failed
from ..parameters import PV
from ..problem.estimator import estimator_of
from ..problem.flat import FlatProblem, build_problem, read_options
from ..problem.inputs import Parameters, read_parameters
from ..results import Origin, Results
from ..sqp.problem import Options

# Overriding any other field may make another model, which has to be fitted first.
_INFERENCE_FIELDS = {
    *("state", "num_samples", "max_boot_time", "boot_method", "subsample_size", "bayes_alpha", "prior_proc"),
    *("boot_file_name", "bayes_file_name", "select", "center", "increment", "width", "num_cat"),
    *("boundary_correction", "profile_cutoff", "workers", "progress", "client", "block_length"),
}


@dataclass(frozen=True)
class Model:
    """The arguments of a fit, with its estimates as `par`. It can be sent to another process."""

    loglik: Any
    par: PV
    as_array: bool
    ds: Any
    ctl: Control
    complete: bool = True  # false for a loaded result that has not been given its likelihood
    on_kink: bool = False

    @property
    def parameters(self) -> Parameters:
        return replace(read_parameters(self.par, self.ctl), as_array=self.as_array)

    def problem(self, reweighted: bool = False, fits: int = 1) -> tuple[FlatProblem, Array]:
        """The flat problem for so many searches, evaluated at the estimates, and those."""
        self.require_likelihood()
        problem = build_problem(self.loglik, self.parameters, self.ds, self.ctl, reweighted, fits)
        x = np.clip(self.par.vector[problem.free], problem.lower, problem.upper)
        problem.objective(x)
        return problem, x

    def options(self) -> Options:
        """For a solve that starts close: many are run, so none may wander for long."""
        most = min(int(self.ctl.max_iters), 500)
        return replace(read_options(self.ctl), max_iters=most, rand_radius=0.0, on_kink=self.on_kink)

    def refit(self, start: Array) -> Results:
        self.require_likelihood()
        return fit(self.loglik, replace(self, par=self.par.with_vector(start)).parameters, self.ds, self.ctl)

    def require_likelihood(self) -> None:
        if not self.complete:
            raise ValueError("A saved result holds no likelihood and no data. Give them to load.")


def full_sample(out: Any, what: str = "out") -> Results:
    """The converged fit that `out` is, or that it was resampled from."""
    if not isinstance(out, Results):
        raise TypeError(f"{what} must be the Results of a fit; got {describe(out)}.")
    out = out.mle or out
    if not out.converged:
        raise ValueError(f"Inference needs a converged fit, but {what} ended with: {out.return_description}.")
    return out


def model_of(out: Results, loglik: Any = None, ds: Any = None, ctl: Any = None) -> Model:
    """The model behind `out`, with any part that is given in place of its own."""
    origin = out._origin
    if origin is None:
        if ctl is None and loglik is None:
            raise ValueError(
                "This result has lost its model, as a pickled one does. Pass loglik, ds and ctl with it."
            )
        return Model(loglik, out.par, out.par.keys() == ("p",), ds, control_or(ctl))
    if missing := [
        name for name in origin.lost if name.endswith("eq_proc") and getattr(ctl, name, None) is None
    ]:
        raise ValueError(
            f"This result was fitted with {listing(missing)}, which a file cannot hold. Give it again in ctl."
        )
    estimator, given = estimator_of(origin.loglik), loglik is not None
    ctl = estimator.settings(control_or(ctl, origin.ctl))
    if loglik is not None or ds is not None:
        loglik, ds = estimator.given(loglik, ds, ctl)
    loglik, ds = origin.loglik if loglik is None else loglik, origin.ds if ds is None else ds
    return Model(
        loglik,
        out.par,
        origin.as_array,
        ds,
        ctl,
        origin.complete or given or (ds is not None and estimator.portable),
        any(finding.code == "kink" for finding in out.findings),
    )


def attach(out: Results, loglik: Any, ds: Any, ctl: Any) -> Results:
    """A loaded result with its functions and data, once they have been seen to give its log-likelihood."""
    origin, fit = out._origin, out.mle or out
    if origin is not None:
        functions = {
            name: found for name in origin.lost if (found := getattr(control_or(ctl), name)) is not None
        }
        ctl = replace(origin.ctl, **functions)
    model = model_of(fit, loglik, ds, ctl)
    if model.complete and fit.converged:
        with np.errstate(all="ignore"):
            problem, x = model.problem()
            fct = (
                problem.log_likelihood(problem.objective(x)[0])[0]
                if problem.likelihood.count == fit.estimates.size
                else np.nan
            )
        if not (np.isnan(fit.fct) or fct == fit.fct or abs(fct - fit.fct) <= 1e-8 * (1 + abs(fit.fct))):
            raise ValueError(
                "The result is not the fit of this model and data, which give it a log-likelihood of "
                f"{fct:.8g}, not {fit.fct:.8g}."
            )
    lost = () if origin is None else tuple(name for name in origin.lost if getattr(model.ctl, name) is None)
    return out._with_origin(Origin(model.loglik, model.as_array, model.ds, model.ctl, model.complete, lost))


def read_call(first: Any, pv: Any, ds: Any, ctl: Any, overrides: dict[str, Any]) -> tuple[Results, Model]:
    """Read f(out), f(loglik, out, ds, ctl) or f(loglik, pv, ds, ctl), fitting where that is needed.

    Only the last form can return a fit that has not converged; it has then warned.
    """
    if isinstance(first, Results):
        if pv is not None:
            raise TypeError("After a result, give ds and ctl by keyword.")
        first, pv = None, first
    if not isinstance(pv, Results):
        ctl = replace(control_or(ctl), **overrides)
        out = warn_if_failed(fit(first, read_parameters(pv, ctl), ds, ctl), stacklevel=4)
        return out, model_of(out)
    out = full_sample(pv)
    if out._origin is not None and not out._origin.complete:
        out, first, ds = attach(out, first, ds, ctl), None, None
    model = model_of(out, first, ds, ctl)
    model = replace(model, ctl=estimator_of(model.loglik).settings(replace(model.ctl, **overrides)))
    if _is_origin(out, model):
        return out, model
    again = full_sample(model.refit(out.estimates), "the fit under these settings")
    moved = abs(again.fct - out.fct) > 1e-8 * (1 + abs(out.fct))
    if moved and overrides.keys() <= _INFERENCE_FIELDS | {"alpha"}:
        raise ValueError(
            "The result is not the fit of this loglik, ds and ctl, whose log-likelihood is "
            f"{again.fct:.8g}, not "
            f"{out.fct:.8g}. A ctl replaces the fit's own, constraints and all; to change one setting, use "
            "a keyword."
        )
    return again, replace(model, par=again.par)


def keeping_draws(given: Any, fit: Results) -> Results:
    """The result to copy: the one that was given, draws and all, unless it had to be fitted again."""
    if not isinstance(given, Results) or given.mle is None or given.mle.par is not fit.par:
        return fit
    return given if given.mle is fit else given._with_origin(fit._origin)


def _is_origin(out: Results, model: Model) -> bool:
    origin = out._origin
    if origin is None or model.loglik != origin.loglik or model.ds is not origin.ds or not model.complete:
        return False
    ours, theirs = vars(model.ctl), vars(origin.ctl)
    return all(_equal(ours[name], theirs[name]) for name in ours.keys() - _INFERENCE_FIELDS)


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    return a is b or np.array_equal(a, b)
