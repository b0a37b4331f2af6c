"""The likelihood-ratio test of two fits."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..problem.estimator import estimator_of
from ..results import Results
from . import outcomes
from .boundaries import guards
from .fitted import Model, full_sample, model_of
from .geometry import Surroundings, information_inverse, scale_of, surroundings
from .hypotheses import SIMULATE, against_cone, against_none, frame_of, own_constraints, refuse_nuisance
from .nesting import Nesting, locate, same_data
from .outcomes import HypothesisTest
from .parametric import simulated_test

_NAME = "Likelihood-ratio test"
_SAFEGUARD = 50.0  # standard errors: an inequality so far off is no part of a hypothesis
_SWITCHED_OFF = 1e-6  # what is left of a parameter's curvature where the null removes its term


def lr_test(
    null: Results,
    alternative: Results,
    one_sided: bool | None = None,
    *,
    simulate: Callable[[Any, Any, np.random.Generator], Any] | bool | None = None,
    num_samples: int | None = None,
) -> HypothesisTest:
    """Compare two nested fits by the likelihood ratio.

    The null is found inside the alternative by its parameters' names, or else by its rows' values. The
    distribution follows from the constraints of both fits.

    Parameters
    ----------
    null, alternative : Results
        Fits of the same data, the first with more constraints or fewer parameters.
    one_sided : bool, optional
        Whether inequalities make the distribution a chi-bar-square. By default this is found out.
    simulate : callable or True, optional
        Take the distribution from a parametric bootstrap. ``simulate(p, d, rng)`` returns data like the
        null's `d`, for both models; True asks a ready-made model for its own. The null's `state` seeds
        it, and its `workers` share it.
    num_samples : int, optional
        The number of simulated data sets; 499 by default.

    Returns
    -------
    HypothesisTest

    Raises
    ------
    ValueError
        If the data differ. And, without `simulate`, if another parameter is on its bound or not
        identified under the null.

    Warns
    -----
    UserWarning
        If it cannot tell that the data are the same, that the null is nested, or whether it lies on a
        boundary.
    """
    null, alternative = full_sample(null, "null"), full_sample(alternative, "alternative")
    statistic, df = _statistic(null, alternative), alternative.df_model - null.df_model
    if num_samples is not None and not simulate:
        raise ValueError("num_samples is for the parametric bootstrap; give simulate too.")
    if simulate and one_sided is not None:
        raise ValueError("With simulate, the fits' own constraints decide, so leave one_sided out.")
    own, other = (None if out._origin is None else model_of(out) for out in (null, alternative))
    with np.errstate(all="ignore"):
        nesting = None if own is None or other is None else locate(null, own, alternative, other)
        if simulate:
            fits = (null, model_of(null)), (alternative, model_of(alternative))
            return simulated_test(_NAME, statistic, *fits, nesting, simulate, num_samples)
        if null.parameter_status.count("not identified") > alternative.parameter_status.count(
            "not identified"
        ):
            raise unidentified(null.par.names, np.array(null.parameter_status) == "not identified")
        found = None
        if own is not None and other is not None and nesting is not None and one_sided is not False:
            found = _with_inequalities(statistic, (null, own), (alternative, other), nesting)
        if found is None and df < 1:
            raise _not_nested(null, alternative)
        if found is None and one_sided:
            raise ValueError(
                "No inequality of alternative holds with equality at the null fit, so the test is two-sided."
                if nesting is not None
                else "A one-sided test needs the same parameters in both fits; impose the null by `fixed`."
            )
        if nesting is None:
            doubts = _doubts((null, own), (alternative, other), statistic, one_sided)
            advice = "To be sure, write the null as the alternative's model under more constraints."
            warnings.warn(
                f"lr_test cannot tell whether {' or whether '.join(doubts)}. {advice}", stacklevel=2
            )
    return found or outcomes.two_sided(_NAME, statistic, df)


def _statistic(null: Results, alternative: Results) -> float:
    if np.isnan([null.fct, alternative.fct]).any():
        raise ValueError("Two-stage least squares has no likelihood to compare. Use wald_test.")
    special_cases = getattr(alternative._origin and alternative._origin.loglik, "special_cases", ())
    for field in ("response", "_response", *["model"] * (getattr(null, "model", "") not in special_cases)):
        kinds = {getattr(out, field, "y") for out in (null, alternative)} - {"y"}
        if len(kinds) > 1 and (field != "model" or hasattr(null, "response")):
            raise ValueError(f"The fits must be of one model and one response; got {listing(sorted(kinds))}.")
    if None not in (null.num_obs, alternative.num_obs) and null.num_obs != alternative.num_obs:
        raise ValueError(
            f"The fits must be of the same data; they have {null.num_obs} and {alternative.num_obs} cases."
        )
    if any(
        out._origin is not None and out._origin.ctl.weight_type == "sampling" for out in (null, alternative)
    ):
        raise ValueError("Under sampling weights, the ratio has no known distribution. Use wald_test.")
    statistic = 2 * (alternative.fct - null.fct)
    if alternative.df_model < null.df_model or statistic < -0.01:
        raise _not_nested(null, alternative)
    return outcomes.above_rounding(statistic, null.fct)


def _not_nested(null: Results, alternative: Results) -> ValueError:
    return ValueError(
        f"null must be nested in alternative, but it has {null.df_model} degrees of freedom against "
        f"{alternative.df_model}, and a log-likelihood of {null.fct:.8g} against {alternative.fct:.8g}."
    )


def unidentified(names: tuple[str, ...], members: Array) -> ValueError:
    return ValueError(
        f"Under the null, {listing(np.array(names)[members].tolist())} is not identified, so the statistic "
        "has no standard distribution. Fix it in both models, or give lr_test simulate."
    )


def _with_inequalities(
    statistic: float, first: tuple[Results, Model], second: tuple[Results, Model], nesting: Nesting
) -> HypothesisTest | None:
    """None if none bears on the test."""
    (null, own), (alternative, other) = first, second
    theirs = surroundings(other, nesting.x, scale_of(alternative))
    ours = _embedded(surroundings(own, null.estimates, scale_of(null)), nesting)
    theirs.require_met_by_null()
    if theirs.empty and ours.empty:
        return None
    _refuse_switched_off(alternative, other, nesting)
    source = null if null.par.names == alternative.par.names else alternative
    inverse = information_inverse(source, theirs.equalities)
    if inverse.unidentified.any() and (ours.equalities[:, inverse.unidentified] != 0).any():
        raise ValueError(
            "The parameters under test are not identified at the null fit. Give lr_test simulate."
        )
    frame, state, touching = frame_of(inverse), int(other.ctl.state), theirs.tangent()
    extra = own_constraints(frame, ours, theirs)
    meant = (extra.slacks < _SAFEGUARD * frame.lengths(extra.normals)) & ~np.isin(extra.names, guards(own))
    extra = extra.among(meant, extra.cones)
    if extra.empty:
        if touching.empty:
            return None
        return outcomes.one_sided(
            _NAME, statistic, against_cone(frame, ours.equalities, touching, state).distribution
        )
    if not touching.empty:
        refuse_nuisance(frame, frame.span(ours.equalities), touching)
        raise ValueError(
            "The null has inequalities of its own, and lies on the alternative's "
            f"{listing(touching.names)}, so the statistic is not a chi-bar-square. {SIMULATE}"
        )
    return outcomes.one_sided(_NAME, statistic, against_none(frame, extra, state))


def _embedded(constraints: Surroundings, nesting: Nesting) -> Surroundings:
    """The null's constraints in the alternative's parameters, with equalities for what it leaves out."""
    turn = nesting.turn
    if turn.shape[0] == turn.shape[1] and np.array_equal(turn, np.eye(len(turn))):
        return constraints
    found, lengths = constraints.moved(np.linalg.pinv(turn)), np.linalg.norm(turn, axis=0)
    basis, singular, _ = np.linalg.svd(turn[:, lengths > 0] / lengths[lengths > 0])
    left_out = basis[:, (singular > 1e-9).sum() :].T
    return replace(
        found, equalities=np.vstack([found.equalities, np.where(np.abs(left_out) > 1e-9, left_out, 0)])
    )


def _refuse_switched_off(alternative: Results, other: Model, nesting: Nesting) -> None:
    free = other.parameters.free
    lost = estimator_of(other.loglik).dormant(nesting.x)[free]
    if other.complete:
        problem, x = other.problem()
        before = np.abs(problem.hessian_diagonal(x))
        lost = lost | (np.abs(problem.hessian_diagonal(nesting.x[free])) < _SWITCHED_OFF * before)
    if lost.any():
        raise unidentified(other.parameters.names(free), lost)


def _doubts(
    first: tuple[Results, Model | None],
    second: tuple[Results, Model | None],
    statistic: float,
    one_sided: bool | None,
) -> list[str]:
    (null, own), (alternative, other) = first, second
    known = own is not None and other is not None and same_data(null, own, alternative, other)
    doubts = ["the fits are of the same data"] * (not known) + ["the null is nested in the alternative"]
    if other is not None and one_sided is None and alternative.cov_par is not None:
        around = surroundings(other, alternative.estimates, scale_of(alternative))
        variances = ((around.normals @ np.nan_to_num(alternative.cov_par)) * around.normals).sum(axis=1)
        # To reach an inequality costs at least its squared distance, which the covariance may overstate
        # twice.
        reached = (around.slacks**2 <= 2 * statistic * variances) | around.touching
        if around.cones or (reached & ~np.isin(around.names, guards(other))).any():
            doubts.append(
                "the null lies on an inequality of the alternative, which would halve the p-value or more"
            )
    return doubts
