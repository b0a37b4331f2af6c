"""The one-sided score test, which needs only the fit under the null hypothesis."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import describe, listing
from ..control import Control
from ..problem.inputs import read_positions
from ..results import Results
from . import outcomes
from .fitted import full_sample, model_of
from .geometry import information_inverse, require_full_rank, sandwich, scale_of, surroundings
from .hypotheses import against_cone, frame_of, refuse_nuisance
from .likelihood_ratio import unidentified
from .outcomes import HypothesisTest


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
        raise unidentified(out.par.names, np.array(out.parameter_status) == "not identified")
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
        other.require_met_by_null()
        inverse = information_inverse(out, np.vstack([equalities[~on_psi], other.equalities]))
        if inverse.unidentified.any() and (equalities[on_psi][:, inverse.unidentified] != 0).any():
            raise ValueError("The parameters under test are not identified at the null fit.")
        middle = out.xproduct if out._score_covariance is None else out._score_covariance
        covariance, rows, plain = sandwich(inverse, middle), equalities[on_psi], frame_of(inverse)
        require_full_rank(rows @ covariance @ rows.T, rows @ inverse.matrix @ rows.T)
        refuse_nuisance(plain, plain.span(rows), null.tangent())
        test = against_cone(frame_of(inverse, covariance), rows, other.tangent(), int(ctl.state))
        if other.tangent().empty:
            raise ValueError(
                "No inequality in ctl holds with equality at the null fit, so the alternative is not "
                "one-sided."
            )
        statistic = test.statistic(inverse.matrix @ np.where(inverse.pinned, 0.0, out.gradient))
    return outcomes.one_sided("Score test", statistic, test.distribution, out._df_clusters or np.inf)
