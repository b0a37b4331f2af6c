"""What a fit returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Array
from ._deferred import Resolved
from ._saved import saved_as
from .control import Control
from .parameters import PV
from .records import ActiveConstraint, Finding, Lagrange, Optimum, Profile
from .return_codes import ReturnCode

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Results"]


@dataclass(frozen=True, eq=False)
class Origin:
    """What a result was fitted from, so that inference can fit it again. A pickle leaves it behind."""

    loglik: Any
    as_array: bool
    ds: Any
    ctl: Control
    complete: bool = True  # a loaded result lacks its functions and its data until they are given again
    lost: tuple[str, ...] = ()  # the fields of ctl that held those functions

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> Origin:
        return self


@saved_as("results")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Results:
    """A fitted model. ``print(out)`` gives the report.

    Attributes
    ----------
    par : PV
        The estimates, in their blocks.
    fct : float
        The total log-likelihood.
    gradient, hessian : ndarray
        Derivatives of `fct`; NaN where they could not be had.
    xproduct : ndarray or None
        The weighted cross-product of the scores; None without scores by observation.
    cov_par : ndarray or None
        The covariance of the estimates under the active constraints. Rows of fixed and pinned
        parameters are zero; those of parameters that are not identified are NaN.
    cov_par_description : str
        How `cov_par` was computed, or why it was not.
    std_err : ndarray
        NaN for a parameter whose `parameter_status` is not ``"free"``.
    parameter_status : tuple of str
        For each parameter: ``"free"``, ``"fixed"``, ``"at bound"``, ``"pinned"`` (by
        constraints) or ``"not identified"``.
    lagr : Lagrange
        The multipliers.
    active_constraints : tuple of ActiveConstraint
        The equalities, and the inequalities and bounds that bind.
    slack_constraints : tuple of str
        Those of `Control.constraints` that do not bind.
    optima : tuple of Optimum
        With `Control.num_starts`, the distinct maxima that were found, the best first.
    failed_starts : int
        The starts that led to none.
    wald_limits : ndarray or None
        Shape (K, 2), from Student's t on ``num_obs - df_model`` degrees of freedom, or from the
        normal distribution where `num_obs` is unknown.
    retcode : ReturnCode
        Why the fit ended.
    return_description : str
        The same in words, with the cause where one is known.
    findings : tuple of Finding
        What the user should know.
    num_obs : float or None
        The number of observations: the sum of the weights, if there are any.
    num_dropped : int
        Rows that were left out for missing values.
    df_model : int
        Parameters that are not fixed, less the rank of the equalities and any unidentified
        directions.
    num_iterations, num_evaluations : int
        Iterations, and calls of the likelihood. A recording of it serves most points without a call.
    elapsed_time : float
        In seconds.
    alpha : float
        Limits have confidence level ``1 - alpha``.
    title : str
        The heading of the report.
    derivatives : {"analytic", "automatic", "numerical", "mixed"}
        Where the gradient came from. "mixed" is partly yours, or exact but for single calls that were
        differenced.
    history : ndarray
        The log-likelihood and the largest violation, at the start and after each iteration.
    inverse_wald_limits, profile_limits, boot_limits, bayes_limits : ndarray or None
        Shape (K, 2), once the function of that name has computed them.
    limit_status : mapping
        For ``"profile_limits"`` and ``"inverse_wald_limits"``, a (lower, upper) pair of words for
        each parameter: ``"root"``, ``"bound"``, ``"support"``, ``"infinite"``, ``"failed"`` or ``"skipped"``.
    profile : mapping of str to Profile, or None
        By parameter name, from `cmlmt_profile`.
    better_fit : Results or None
        A higher maximum that profiling came across.
    draws : ndarray or None
        From `cmlmt_boot` or `cmlmt_bayes`, one row for each draw. `par`, `cov_par` and `std_err`
        then describe the draws, and `fct`, the derivatives and `lagr` the full-sample fit.
    mle : Results or None
        The full-sample fit behind `draws`.
    num_failed : int
        Replicates that failed, and are not among `draws`.
    effective_sample_size : float or None
        How many independent draws those of `cmlmt_bayes` are worth.
    """

    par: PV
    fct: float
    gradient: Array
    hessian: Array
    xproduct: Array | None
    cov_par: Array | None
    cov_par_description: str
    std_err: Array
    parameter_status: tuple[str, ...]
    lagr: Lagrange
    active_constraints: tuple[ActiveConstraint, ...]
    wald_limits: Array | None
    retcode: ReturnCode
    return_description: str
    findings: tuple[Finding, ...]
    num_obs: float | None
    df_model: int
    num_iterations: int
    num_evaluations: int
    elapsed_time: float
    alpha: float
    title: str
    derivatives: str
    history: Array
    inverse_wald_limits: Array | None = None
    profile_limits: Array | None = None
    boot_limits: Array | None = None
    bayes_limits: Array | None = None
    limit_status: Mapping[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)
    profile: Mapping[str, Profile] | None = None
    better_fit: Results | None = None
    draws: Array | None = None
    mle: Results | None = None
    num_failed: int = 0
    num_dropped: int = 0
    slack_constraints: tuple[str, ...] = ()
    optima: tuple[Optimum, ...] = ()
    failed_starts: int = 0
    effective_sample_size: float | None = None
    _origin: Origin | None = None
    _bounds: Array | None = None
    _score_covariance: Array | None = None  # the middle of the sandwich, for robust covariances
    _information: Array | None = None  # its bread, where that is not minus the Hessian
    _cov_root: Array | None = None  # S with S S' = cov_par, also for what is not identified
    _flat_directions: Array | None = None  # as columns
    _df_clusters: int | None = None  # one less than their number, if the covariance is by cluster
    _known_scale: bool = False  # whether the responses' standard deviations were given
    _labels: tuple[str, ...] = ()  # of the parameters in tables, where those are not their names

    @property
    def estimates(self) -> Array:
        """The estimates as one vector."""
        return self.par.vector

    @property
    def converged(self) -> bool:
        """Whether the final point was checked to be feasible and stationary."""
        return self.retcode == ReturnCode.CONVERGED

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``2 * df_model - 2 * fct``."""
        return 2 * self.df_model - 2 * self.fct

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``log(num_obs) * df_model - 2 * fct``; NaN without `num_obs`."""
        return math.log(self.num_obs) * self.df_model - 2 * self.fct if self.num_obs else math.nan

    @property
    def t_values(self) -> Array:
        """The estimates over their standard errors."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimates / self.std_err

    @property
    def p_values(self) -> Array:
        """Two-sided probabilities of `t_values` under the normal distribution; for G clusters, under
        Student's t on G - 1."""
        return self._two_sided(self.t_values)

    def _two_sided(self, t_values: Array) -> Array:
        if self._df_clusters is not None:
            from scipy.special import stdtr

            return 2 * stdtr(self._df_clusters, -np.abs(t_values))
        return np.array([math.erfc(abs(t) / math.sqrt(2)) for t in t_values])

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        DataFrame
            One row for each parameter, with columns ``estimate``, ``std_err``, ``t_value``,
            ``p_value``, ``wald_lower``, ``wald_upper``, ``gradient`` and ``status``, and two more
            for each other kind of limit that has been computed, such as ``profile_lower``.
        """
        from .report.export import to_frame

        return to_frame(self)

    def to_latex(self, stars: bool | Sequence[float] = False, digits: int = 4) -> str:
        """Typeset the estimates, with notes on the covariance and the binding constraints.

        Parameters
        ----------
        stars : bool or sequence of float
            Mark an estimate with a star for each level that its p-value is below; True is 0.1, 0.05 and 0.01.
        digits : int
            Significant digits of the estimates and their errors.

        Returns
        -------
        str
            A ``tabular`` environment that needs no package.
        """
        from .report.paper import OfFit

        return OfFit(self).to_latex(stars, digits)

    def to_html(self, stars: bool | Sequence[float] = False, digits: int = 4) -> str:
        """Give the table of `to_latex` as HTML.

        Parameters
        ----------
        stars, digits : optional
            As in `to_latex`.

        Returns
        -------
        str
        """
        from .report.paper import OfFit

        return OfFit(self).to_html(stars, digits)

    def to_text(self, stars: bool | Sequence[float] = False, digits: int = 4) -> str:
        """Give the table of `to_latex` as plain text. ``print(out)`` gives the full report.

        Parameters
        ----------
        stars, digits : optional
            As in `to_latex`.

        Returns
        -------
        str
        """
        from .report.paper import OfFit

        return OfFit(self).to_text(stars, digits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, exact to the last bit, for `load`. A failure spares any old file.

        Parameters
        ----------
        path : path
        """
        from .saving.files import save

        save(self, path)

    def to_gauss(self, path: str | os.PathLike[str]) -> None:
        """Write `draws` as a GAUSS v96 data set, with a column for each parameter.

        Parameters
        ----------
        path : path
            GAUSS expects it to end in ``.dat``.
        """
        from .saving.gauss import write_data_set

        if self.draws is None:
            raise ValueError("This result has no draws; call cmlmt_boot or cmlmt_bayes first.")
        write_data_set(path, self.par.names, self.draws)

    def plot_profile(self, select: Sequence[str] | None = None) -> Figure:
        """Plot each profile t, and below them the traces of each pair. Needs `cmlmt_profile`.

        Parameters
        ----------
        select : sequence of str, optional
            The parameters or blocks to show; all that were profiled by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots import plot_profile

        return plot_profile(self, select)

    def plot_draws(self, select: Sequence[str] | None = None) -> Figure:
        """Plot a kernel density of each parameter's draws that stays within its bounds.

        Parameters
        ----------
        select : sequence of str, optional
            The parameters or blocks to show; all that vary by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots import plot_draws

        return plot_draws(self, select)

    def plot_history(self) -> Figure:
        """Plot the way to the estimates: the log-likelihood, its gap to the last, and any violation.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .report.plots import plot_history

        return plot_history(self)

    def _values(self) -> dict[str, Any]:
        """Every field by name, from which an estimator makes its own kind of result."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def _for_saving(self) -> Results:
        """With whatever its report takes from the data, which a file does not hold."""
        return self

    def _with_origin(self, origin: Origin | None) -> Results:
        inner = {
            name: fit._with_origin(origin) for name in ("mle", "better_fit") if (fit := getattr(self, name))
        }
        return replace(self, _origin=origin, **inner)

    def _model(self, data: bool = True) -> Origin:
        """The origin, for a method that needs the model, and perhaps its data."""
        if self._origin is None or not (self._origin.complete or (not data and self._origin.loglik.portable)):
            raise ValueError(
                "This needs the fit's model and data, which a saved or pickled result does not hold. "
                "Give them to load."
            )
        return self._origin

    @property
    def _heading(self) -> str:
        """Of a report that has no title."""
        return "Constrained maximum likelihood"

    def _statistics(self) -> list[tuple[str, str]]:
        """What a particular estimator adds to the report, as (label, text)."""
        return []

    def _repr_html_(self) -> str:
        from .report.html import report

        return report(self)

    def __str__(self) -> str:
        from .report.text import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return f"<Results: {self.retcode.description}, fct={self.fct:.10g}, {len(self.par.names)} parameters>"


Results.xproduct = Resolved()  # type: ignore[assignment]
