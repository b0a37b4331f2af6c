"""What a likelihood returns, and what a fit returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import Array
from .parameters import PV

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "ActiveConstraint",
    "ConvergenceWarning",
    "Finding",
    "Iteration",
    "Lagrange",
    "ModelResults",
    "Results",
    "ReturnCode",
]


class ConvergenceWarning(UserWarning):
    """A fit ended without convergence. Its result holds the best point found."""


class ReturnCode(IntEnum):
    """Why a fit ended. The numbers are those of GAUSS's CMLMT."""

    CONVERGED = 0
    FORCED_EXIT = 1
    MAX_ITERATIONS = 2
    FUNCTION_FAILED = 3
    GRADIENT_FAILED = 4
    HESSIAN_FAILED = 5
    LINE_SEARCH_FAILED = 6
    START_FAILED = 7
    GRADIENT_ERROR = 8
    CONSTRAINT_ERROR = 9
    SECANT_UPDATE_FAILED = 10
    MAX_TIME = 11
    WEIGHTS_ERROR = 12
    QP_FAILED = 13
    EQ_JACOBIAN_FAILED = 14
    INEQ_JACOBIAN_FAILED = 15
    COMPLEX_FUNCTION = 16
    HESSIAN_NOT_INVERTIBLE = 20

    @property
    def description(self) -> str:
        """The code's meaning in a few words."""
        return _DESCRIPTIONS[self]


_DESCRIPTIONS = {
    0: "normal convergence",
    1: "forced exit",
    2: "maximum iterations exceeded",
    3: "function calculation failed",
    4: "gradient calculation failed",
    5: "Hessian calculation failed",
    6: "line search failed",
    7: "function cannot be evaluated at initial parameter values",
    8: "error with gradient",
    9: "error with constraints",
    10: "secant update failed",
    11: "maximum time exceeded",
    12: "error with weights",
    13: "quadratic program failed",
    14: "equality Jacobian failed",
    15: "inequality Jacobian failed",
    16: "function evaluated as complex",
    20: "Hessian failed to invert",
}


@dataclass
class ModelResults:
    """A log-likelihood with its derivatives, as the user's function may return it.

    Parameters
    ----------
    function : array_like
        One value per observation, or a scalar. May be None when ``ind[0]`` is false.
    gradient : array_like, optional
        Shape (N, K), or (K,) for the total. Columns of NaN are worked out for you.
    hessian : array_like, optional
        Shape (K, K) for the total, or (N, K, K), which weights need. NaN entries are worked out.
    num_obs : float, optional
        The number of observations behind a scalar `function`.
    """

    function: Any = None
    gradient: Any = None
    hessian: Any = None
    num_obs: float | None = None


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about a fit.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"at_bound"``.
    message : str
        What was found, and what to try.
    parameters : tuple of str
        The names of the parameters concerned.
    """

    code: str
    message: str
    parameters: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Lagrange:
    """Lagrange multipliers, on the scale of the total log-likelihood.

    The gradient plus the sum of multiplier × constraint gradient is zero, so the multiplier of an
    inequality is positive where it binds and zero elsewhere.

    Attributes
    ----------
    lineq, nlineq, linineq, nlinineq : ndarray
        One for each row of `A`, `eq_proc`, `C` and `ineq_proc`; empty where there is none.
    bounds : ndarray
        Shape (K, 2), for the lower and upper bounds.
    eq_cov, ineq_cov : ndarray or None
        Covariances of (`lineq`, `nlineq`) and of (`linineq`, `nlinineq`), with zeros for
        inactive rows. None where the parameters have no covariance.
    """

    lineq: Array
    nlineq: Array
    linineq: Array
    nlinineq: Array
    bounds: Array
    eq_cov: Array | None = None
    ineq_cov: Array | None = None


@dataclass(frozen=True)
class ActiveConstraint:
    """A constraint that holds with equality at the estimates.

    Attributes
    ----------
    name : str
        Such as ``"variance >= 0.1"`` or ``"ineq_proc[1] >= 0"``.
    multiplier : float
        The rise in the log-likelihood per unit by which the constraint is relaxed.
    """

    name: str
    multiplier: float


@dataclass(frozen=True, eq=False)
class Iteration:
    """The state after one iteration, as passed to `Control.callback`.

    Attributes
    ----------
    iteration : int
        The number of iterations so far.
    par : PV
        The present parameters.
    fct : float
        The total log-likelihood there.
    violation : float
        The largest violation of a constraint.
    step_length : float
        The multiple of the search direction that was taken.
    algorithm, line_search : str
        The methods that took the step.
    elapsed_time : float
        Seconds since the fit began.
    """

    iteration: int
    par: PV
    fct: float
    violation: float
    step_length: float
    algorithm: str
    line_search: str
    elapsed_time: float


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
    df_model : int
        Parameters that are not fixed, less the rank of the equalities and any unidentified
        directions.
    num_iterations, num_evaluations : int
        Iterations, and calls of the likelihood.
    elapsed_time : float
        In seconds.
    alpha : float
        Limits have confidence level ``1 - alpha``.
    title : str
        The heading of the report.
    derivatives : {"analytic", "automatic", "numerical", "mixed"}
        Where the gradient came from.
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
        return self.estimates / self.std_err

    @property
    def p_values(self) -> Array:
        """Two-sided probabilities of `t_values` under the normal distribution."""
        return np.array([math.erfc(abs(t) / math.sqrt(2)) for t in self.t_values])

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the estimates.

        Returns
        -------
        DataFrame
            One row for each parameter, with columns ``estimate``, ``std_err``, ``t_value``,
            ``p_value``, ``wald_lower``, ``wald_upper``, ``gradient`` and ``status``.
        """
        from .report.export import to_frame

        return to_frame(self)

    def to_latex(self) -> str:
        """Typeset the estimates.

        Returns
        -------
        str
            A ``tabular`` environment that needs no package.
        """
        from .report.export import to_latex

        return to_latex(self)

    def _repr_html_(self) -> str:
        from .report.export import to_html

        return to_html(self)

    def __str__(self) -> str:
        from .report.text import to_text

        return to_text(self)

    def __repr__(self) -> str:
        return f"<Results: {self.retcode.description}, fct={self.fct:.10g}, {len(self.par.names)} parameters>"
