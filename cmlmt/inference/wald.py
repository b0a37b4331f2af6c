"""Inference from a fit's covariance: the delta method, Wald tests and the test of the multipliers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from ..covariance.information import ROBUST, method_of
from ..covariance.robust import effective_rows
from ..covariance.spread import critical_value, degrees_of
from ..data.source import source_of
from ..problem.inputs import read_positions
from ..results import Results
from . import outcomes
from .chi_bar_square import ChiBarSquare
from .fitted import Model, full_sample, model_of
from .geometry import newton_step, open_covariance, pseudo_inverse, require_full_rank, user_rows
from .outcomes import HypothesisTest

_ENOUGH_ROWS = 15  # effective ones; a normal regression has a ninth of its rows


@dataclass(frozen=True, eq=False)
class DerivedEstimates:
    """Estimates of functions of the parameters.

    Attributes
    ----------
    estimates, std_err : ndarray
        One for each value of the function. `std_err` is NaN for one that the constraints pin, or
        that depends on a parameter that is not identified.
    cov : ndarray
        Their covariance.
    wald_limits : ndarray
        A (lower, upper) row for each, at the fit's `alpha`.
    """

    estimates: Array
    std_err: Array
    cov: Array
    wald_limits: Array


def delta_method(out: Results, function: Callable[[Any, Any], Any]) -> DerivedEstimates:
    """Estimate functions of the parameters, with standard errors from their first derivatives.

    Parameters
    ----------
    out : Results
        A converged fit, whose `cov_par` takes active constraints as equalities. Of a resampled one,
        the covariance of the draws is used, at the full-sample estimates.
    function : callable
        ``function(p, d)``, returning a scalar, a list or an array.

    Returns
    -------
    DerivedEstimates
    """
    fit = full_sample(out)
    if out.cov_par is None:
        raise ValueError(f"The delta method needs the fit's covariance, which is: {out.cov_par_description}.")
    with np.errstate(all="ignore"):
        values, jacobian = _linearised(function, model_of(fit), "function")
        known = np.nan_to_num(out.cov_par)
        cov = jacobian @ known @ jacobian.T
        lost = jacobian[:, np.isnan(out.cov_par.diagonal())].any(axis=1)
        cov[lost, :] = cov[:, lost] = np.nan
        moving = cov.diagonal() > 1e-14 * (jacobian**2 @ known.diagonal())
        std_err = np.sqrt(np.where(moving, cov.diagonal(), np.nan))
    reach = critical_value(out.alpha, out) * std_err
    return DerivedEstimates(values, std_err, cov, values[:, None] + reach[:, None] * [-1, 1])


def wald_test(
    out: Results, restrictions: Any, value: ArrayLike = 0.0, one_sided: bool = False
) -> HypothesisTest:
    """Test that functions of the parameters equal `value`.

    Parameters
    ----------
    out : Results
        A converged fit. The covariance is of its own `cov_par_type`, under its equalities alone.
    restrictions : callable, matrix or sequence of str
        ``f(p, d)``; or a matrix with K columns, to multiply the parameter vector; or the names of
        parameters or blocks.
    value : array_like
        Their values under the null.
    one_sided : bool
        Take as the alternative that each is at least `value`. The distribution is then a
        chi-bar-square. The fit may impose those inequalities or not: the statistic starts from one Newton
        step beyond them.

    Returns
    -------
    HypothesisTest
        With its F form beside it, on N - K degrees of freedom, or G - 1 for G clusters.
    """
    out = full_sample(out)
    model, count = model_of(out), out.estimates.size
    with np.errstate(all="ignore"):
        if callable(restrictions):
            values, jacobian = _linearised(restrictions, model, "restrictions")
        else:
            if np.asarray(restrictions).dtype.kind in "US":
                jacobian = np.eye(count)[read_positions(restrictions, out.par, "restrictions")]
            else:
                jacobian = np.atleast_2d(
                    real_array(out.par._in_order(restrictions, "restrictions", -1), "restrictions")
                )
            if jacobian.shape[1:] != (count,):
                raise ValueError(
                    f"A matrix of restrictions must have {count} columns; got shape {jacobian.shape}."
                )
            values = jacobian @ out.estimates
        target = np.ravel(real_array(value, "value"))
        if target.size not in (1, values.size):
            raise ValueError(f"value must hold one number or {values.size}; got {target.size}.")
        covariance, inverse = open_covariance(out, model)
    spread = jacobian @ covariance @ jacobian.T
    if jacobian[:, inverse.unidentified].any():
        raise ValueError("The restrictions involve a parameter that is not identified.")
    if (spread.diagonal() <= 1e-14 * (jacobian**2 @ covariance.diagonal())).any():
        raise ValueError(
            "The fit holds a restriction fixed, so it has no variance. Use multiplier_test or lr_test."
        )
    require_full_rank(spread, jacobian @ inverse.matrix @ jacobian.T)
    gap, (precision, rank) = values - target, pseudo_inverse(spread)
    if not one_sided:
        return outcomes.with_f_form(
            outcomes.two_sided("Wald test", gap @ precision @ gap, rank), degrees_of(out)
        )
    if rank < gap.size:
        raise ValueError("The restrictions of a one-sided test must be independent; some repeat the others.")
    outcomes.warn_of_few_clusters(out._df_clusters)
    _warn_of_few_rows(out, model, jacobian @ inverse.matrix)
    distribution = ChiBarSquare(spread, state=int(model.ctl.state))
    statistic = distribution.statistic(gap + jacobian @ newton_step(out, inverse))
    test = outcomes.one_sided("Wald test", statistic, distribution, out._df_clusters or np.inf)
    return outcomes.with_f_form(test, degrees_of(out))


def _warn_of_few_rows(out: Results, model: Model, bread: Array) -> None:
    """It takes a pass over the data, which a warning is not worth if that lies in chunks."""
    by_row = method_of(model.ctl) in set(ROBUST) - {"cluster", "hac"}
    if not (by_row and model.complete) or source_of(model.ds) is not None:
        return
    with np.errstate(all="ignore"):
        problem = model.problem()[0]
        likelihood, free = problem.likelihood, problem.free
        rows = effective_rows(likelihood, out.estimates, free, likelihood.repeated, bread[:, free]).min()
    if rows < _ENOUGH_ROWS:
        warnings.warn(
            f"The robust variance rests on about {rows:.0f} of the rows, so this test may reject too seldom "
            "or too often. Compare it with the bootstrap's limits.",
            stacklevel=3,
        )


def multiplier_test(out: Results) -> HypothesisTest:
    """Test a fit's equality constraints by their Lagrange multipliers.

    Parameters
    ----------
    out : Results
        A converged fit with `A` and `B`, or `eq_proc`.

    Returns
    -------
    HypothesisTest
        The quadratic form of the multipliers in the inverse of ``out.lagr.eq_cov``, on as many
        degrees of freedom as there are independent equalities.
    """
    out = full_sample(out)
    multipliers = np.concatenate([out.lagr.lineq, out.lagr.nlineq])
    if not multipliers.size:
        raise ValueError(
            "This fit has no equality constraints to test. Impose the null by A and B, or eq_proc."
        )
    if out.lagr.eq_cov is None or not (out.lagr.eq_cov.diagonal() > 0).all():
        raise ValueError(
            "The multipliers have no covariance. Fit with cov_par_type='qml' or 'opg', or use lr_test."
        )
    precision, rank = pseudo_inverse(out.lagr.eq_cov)
    return outcomes.two_sided("Lagrange multiplier test", multipliers @ precision @ multipliers, rank)


def _linearised(function: Any, model: Model, what: str) -> tuple[Array, Array]:
    """The function's values, and its Jacobian with zeros for the fixed parameters."""
    rows, x, free = user_rows(function, model, what), model.par.vector, model.parameters.free
    values, jacobian = rows.value(x), np.zeros((rows.size, x.size))
    jacobian[:, free] = rows.jacobian(x, free)
    if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
        raise ValueError(f"{what} or its derivative is not finite at the estimates.")
    return values, jacobian
