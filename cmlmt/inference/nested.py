"""Tests that start from the fit under the null hypothesis: the score and likelihood-ratio tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array, describe, listing
from ..control import Control
from ..covariance.inverse import Inverse
from ..problem.inputs import read_positions
from ..results import Results
from . import outcomes
from .chi_bar_square import ChiBarSquare
from .fitted import full_sample, model_of
from .geometry import Surroundings, information_inverse, sandwich, scale_of, surroundings
from .outcomes import HypothesisTest


@dataclass(frozen=True)
class _Hypothesis:
    """Near the null fit: the null is `tested` @ d = 0, and the alternative `cone` @ `tested` @ d >= 0."""

    inverse: Inverse
    tested: Array
    cone: Array


def chibarsq(out: Results, ds: Any, ctl: Control, psi: Any) -> HypothesisTest:
    """Test equalities against inequalities, by Silvapulle and Silvapulle's (1995) one-sided score test.

    Only the null model is fitted. The statistic uses the sandwich of the Hessian and the scores'
    covariance, so it does not need the likelihood to be the true one.

    Parameters
    ----------
    out : Results
        The fit under the null, imposed by `active`, `fixed`, `A` and `B`, or `eq_proc`.
    ds : object
        The data, for constraint functions; None takes that of the fit.
    ctl : Control
        The alternative: bounds, and linear or nonlinear inequalities. Those that hold with equality
        at the null fit count, and the others are slack. `state` seeds any simulated weights.
    psi : sequence of int or str
        The parameters under test: positions from 0, or names of parameters or blocks.

    Returns
    -------
    HypothesisTest
        It unpacks as ``(statistic, p_value)``, and has `weights` and `upper_bound`.

    Raises
    ------
    ValueError
        If an inequality on another parameter binds: the distribution is then not a chi-bar-square.
    """
    out = full_sample(out)
    if not isinstance(ctl, Control):
        raise TypeError(f"ctl must be a Control with the alternative's inequalities; got {describe(ctl)}.")
    tested = np.isin(np.arange(out.estimates.size), read_positions(psi, out.par, "psi"))
    if "not identified" in out.parameter_status:
        raise _unidentified(out)
    null_model = model_of(out)
    # The parameters under test are free under the alternative, even if its Control is the null's own.
    alternative = model_of(out, ds=ds, ctl=replace(ctl, active=None, fixed=None))
    with np.errstate(all="ignore"):
        null, other = (
            surroundings(model, out.estimates, scale_of(out)) for model in (null_model, alternative)
        )
        equalities = null.equalities
        on_psi = equalities[:, tested].any(axis=1)
        if loose := [
            name for name, free in zip(out.par.names, tested & ~equalities.any(axis=0), strict=True) if free
        ]:
            raise ValueError(f"out must be the fit under the null, but it leaves {listing(loose)} free.")
        held = np.vstack([equalities[~on_psi], other.equalities])
        hypothesis = _hypothesis(out, replace(null, equalities=equalities[on_psi]), other, held)
        if not hypothesis.cone.size:
            raise ValueError(
                "No inequality in ctl holds with equality at the null fit, so the alternative is not "
                "one-sided."
            )
        inverse, rows = hypothesis.inverse, hypothesis.tested
        middle = out.xproduct if out._score_covariance is None else out._score_covariance
        distribution = ChiBarSquare(
            rows @ sandwich(inverse, middle) @ rows.T, hypothesis.cone, state=int(ctl.state)
        )
        step = rows @ inverse.matrix @ np.where(inverse.pinned, 0.0, out.gradient)
    return outcomes.one_sided("Score test", distribution.statistic(step), distribution)


def lr_test(null: Results, alternative: Results, one_sided: bool | None = None) -> HypothesisTest:
    """Compare two nested fits by the likelihood ratio.

    Parameters
    ----------
    null, alternative : Results
        Fits of the same data, the first with more equalities or fewer parameters.
    one_sided : bool, optional
        Whether the null lies on the boundary of the alternative's inequalities, which makes the
        distribution a chi-bar-square. By default this is found out, if both have the same parameters.

    Returns
    -------
    HypothesisTest
    """
    null, alternative = full_sample(null, "null"), full_sample(alternative, "alternative")
    if np.isnan([null.fct, alternative.fct]).any():
        raise ValueError("Two-stage least squares has no likelihood to compare. Use wald_test.")
    for field in ("response", "_response", "model"):
        kinds = {getattr(out, field, "y") for out in (null, alternative)} - {"y"}
        if len(kinds) > 1 and (field != "model" or hasattr(null, "response")):
            raise ValueError(f"The fits must be of one model and one response; got {listing(sorted(kinds))}.")
    statistic, df = 2 * (alternative.fct - null.fct), alternative.df_model - null.df_model
    if None not in (null.num_obs, alternative.num_obs) and null.num_obs != alternative.num_obs:
        raise ValueError(
            f"The fits must be of the same data; they have {null.num_obs} and {alternative.num_obs} cases."
        )
    noise = 1e-11 * (abs(null.fct) + 1)
    if df < 1 or statistic < -0.01:
        raise ValueError(
            f"null must be nested in alternative, but it has {null.df_model} degrees of freedom against "
            f"{alternative.df_model}, and a log-likelihood of {null.fct:.8g} against {alternative.fct:.8g}."
        )
    statistic = statistic if statistic > noise else 0.0
    if null.parameter_status.count("not identified") > alternative.parameter_status.count("not identified"):
        raise _unidentified(null)
    if one_sided or (one_sided is None and null.par.names == alternative.par.names):
        if null.par.names != alternative.par.names:
            raise ValueError(
                "A one-sided test needs the same parameters in both fits; impose the null by `fixed`."
            )
        with np.errstate(all="ignore"):
            model, scale = model_of(alternative), scale_of(null)
            own, other = (surroundings(m, null.estimates, scale) for m in (model_of(null), model))
            if other.touching.size or other.broken_names:
                hypothesis = _hypothesis(null, own, other, other.equalities)
                rows, state = hypothesis.tested, int(model.ctl.state)
                distribution = ChiBarSquare(
                    rows @ hypothesis.inverse.matrix @ rows.T, hypothesis.cone, state=state
                )
                return outcomes.one_sided("Likelihood-ratio test", statistic, distribution)
        if one_sided:
            raise ValueError(
                "No inequality of alternative holds with equality at the null fit, so the test is two-sided."
            )
    return outcomes.two_sided("Likelihood-ratio test", statistic, df)


def _unidentified(null: Results) -> ValueError:
    names = (
        name
        for name, status in zip(null.par.names, null.parameter_status, strict=True)
        if status == "not identified"
    )
    return ValueError(
        f"Under the null, {listing(names)} is not identified, so the statistic has no standard distribution. "
        "Fix it in both models, or simulate the distribution."
    )


def _hypothesis(out: Results, null: Surroundings, alternative: Surroundings, held: Array) -> _Hypothesis:
    """`held` are the equalities that stay in force under the alternative."""
    if alternative.broken_names:
        raise ValueError(
            "The null fit must meet the alternative's constraints, but it breaks "
            f"{listing(alternative.broken_names)}."
        )
    inverse = information_inverse(out, held)
    if inverse.unidentified.any() and (null.equalities[:, inverse.unidentified] != 0).any():
        raise ValueError("The parameters under test are not identified at the null fit.")
    # In these coordinates the estimates are standard normal, and held directions have no length.
    values, vectors = np.linalg.eigh(inverse.matrix / inverse.units / inverse.units[:, None])
    root = inverse.units[:, None] * vectors * np.sqrt(values * (values > 1e-14 * values.max()))

    def whitened(rows: Array) -> Array:
        found, reach = rows @ root, np.linalg.norm(rows * inverse.units, axis=1, keepdims=True)
        norms = np.linalg.norm(found, axis=1, keepdims=True)
        return np.where(norms > 1e-7 * reach, found / np.where(norms > 0, norms, 1.0), 0.0)

    _, singular, axes = np.linalg.svd(whitened(null.equalities), full_matrices=False)
    basis = axes[singular > 1e-7]
    if not basis.size:
        raise ValueError(
            "The alternative leaves none of the null's restrictions free, so there is nothing to test."
        )
    normals = whitened(np.vstack([alternative.touching, null.touching]))
    outside = np.linalg.norm(normals - normals @ basis.T @ basis, axis=1) > 1e-5
    if outside.any():
        names = dict.fromkeys(np.array(alternative.touching_names + null.touching_names)[outside])
        raise ValueError(
            f"{listing(names)} binds at the null fit and involves a nuisance parameter, so the statistic is "
            "not a "
            "chi-bar-square. Fix that parameter in both models, or drop the constraint."
        )
    tested = basis @ np.linalg.pinv(root / inverse.units[:, None], 1e-8) / inverse.units
    return _Hypothesis(inverse, tested, normals[: len(alternative.touching)] @ basis.T)
