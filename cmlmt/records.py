"""The small records that go into and come out of a fit."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ._checks import Array
from ._saved import saved_as
from .parameters import PV

__all__ = [
    "ActiveConstraint",
    "Diagnostic",
    "Finding",
    "Iteration",
    "Lagrange",
    "ModelResults",
    "Optimum",
    "Prediction",
    "Profile",
]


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


@saved_as("finding")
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


@saved_as("lagrange")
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


@saved_as("active_constraint")
@dataclass(frozen=True)
class ActiveConstraint:
    """A constraint that holds with equality at the estimates.

    Attributes
    ----------
    name : str
        Such as ``"variance >= 0.1"`` or ``"ineq_proc[1] >= 0"``.
    multiplier : float
        The rise in the log-likelihood per unit by which the constraint is relaxed.
    parameters : tuple of str
        The names of those that it holds.
    """

    name: str
    multiplier: float
    parameters: tuple[str, ...] = field(default=(), compare=False)


@saved_as("diagnostic")
@dataclass(frozen=True)
class Diagnostic:
    """A test of a two-stage fit's instruments.

    Attributes
    ----------
    statistic, p_value : float
    df : tuple of float
        Two degrees of freedom for an F, and one for a chi-square.
    """

    statistic: float
    p_value: float
    df: tuple[float, ...]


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


@saved_as("profile")
@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood profile of one parameter. Grid points that the constraints rule out are left out.

    Attributes
    ----------
    values : ndarray
        The values at which the parameter was held, ascending.
    fct : ndarray
        The highest log-likelihood at each; NaN where that fit failed.
    t : ndarray
        The profile t: the signed root of twice the loss in log-likelihood.
    traces : ndarray
        One row of all K estimates for each value.
    """

    values: Array
    fct: Array
    t: Array
    traces: Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a fitted model expects of some rows.

    Attributes
    ----------
    fitted, std_err : ndarray
        The expected response of each row, and the standard error of that estimate. The error is NaN
        for a row that depends on what is not identified.
    limits : ndarray
        Shape (N, 2): confidence limits for the expected response. With J categories, (N, J, 2).
    prediction_limits : ndarray or None
        For least squares, limits for a new observation, which has an error of its own.
    """

    fitted: Array
    std_err: Array
    limits: Array
    prediction_limits: Array | None = None


@saved_as("optimum")
@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum that a multistart found.

    Attributes
    ----------
    par : PV
    fct : float
        The total log-likelihood there.
    count : int
        How many starts led to it.
    """

    par: PV
    fct: float
    count: int
