"""The settings of a fit."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import (
    NOT_NEGATIVE,
    check_choice,
    check_number,
    describe,
    hint,
)
from ._fields import ALGORITHMS, check_field
from ._saved import saved_as

__all__ = ["Control", "Switch"]


@saved_as("switch")
@dataclass(frozen=True)
class Switch:
    """A rule for changing algorithm during a fit. Any one condition triggers it.

    Parameters
    ----------
    algorithm : {"bfgs", "modified_bfgs", "dfp", "newton", "bhhh"}
        The algorithm to change to.
    function_change : float or None
        Change when an iteration improves the log-likelihood by less than this.
    iterations : int or None
        Change after this many iterations of the present algorithm.
    step_length : float or None
        Change when the line search returns a step length below this.
    """

    algorithm: str
    function_change: float | None = 1e-4
    iterations: int | None = 10
    step_length: float | None = 1e-4

    def __post_init__(self) -> None:
        check_choice("Switch.algorithm", self.algorithm, ALGORITHMS)
        for name in ("function_change", "iterations", "step_length"):
            if getattr(self, name) is not None:
                check_number(f"Switch.{name}", getattr(self, name), NOT_NEGATIVE)


@dataclass(kw_only=True, eq=False, repr=False)
class Control:
    """Constraints and settings for a fit. A fit never changes its Control.

    Parameters
    ----------
    A, B : array_like, optional
        Linear equalities ``A @ pv.vector == B``, with `A` of shape (M, K).
    C, D : array_like, optional
        Linear inequalities ``C @ pv.vector >= D``.
    eq_proc, ineq_proc : callable, optional
        ``f(p, d)``, returning a scalar, list or array that must be = 0, or >= 0.
    eq_jacobian, ineq_jacobian : callable, optional
        ``f(p, d)``, returning one row of K derivatives for each of those constraints.
    bounds : pair, array_like of shape (K, 2), dict or scipy.optimize.Bounds, optional
        Lower and upper bounds; None or infinity leaves a side open. A dict is keyed by block or
        parameter name. No function is ever evaluated outside the bounds.
    active : array_like, optional
        K flags; a parameter with a 0 stays at its start value.
    fixed : sequence of str, optional
        Names of parameters or blocks that stay at their start values.
    constraints : sequence of str, optional
        Constraints as text, such as ``"b[0] >= b0"``, ``"sum(w) == 1"``, ``"0 <= age <= 1"`` or ``"psd(G)"``.
    algorithm : {"auto", "bfgs", "modified_bfgs", "dfp", "newton", "bhhh"}
        The curvature model. "auto" is Newton where the Hessian is exact, else modified BFGS.
    switch : Switch or pair of Switch, optional
        Change algorithm once, or back and forth. A tuple or dict of a Switch's fields will do.
    line_search : {"stepbt", "brent", "half", "bhhhstep", "wolfe", "one", "augmented"}
        The first method tried. After it come Brent, halving and a random search.
    qp_solver : {"auto", "cvxpy"}
        "auto" solves subproblems directly, and turns to cvxpy when its check of the answer fails.
    trust_radius : "auto", float or None
        The largest change of a parameter in one iteration, in units of its own size. "auto"
        adapts it, a number fixes it, None turns it off.
    aug : float
        The least penalty coefficient of the "augmented" line search, in scaled units.
    penalty : float
        The factor by which a penalty on violated constraints grows when it proves too weak.
    feasible_test : bool
        Keep the search inside the inequalities, for a likelihood that is undefined outside them.
    rand_radius : float
        The radius of the random search, in units of each parameter's size; 0 turns it off.
    max_tries : int
        The number of points that one random search tries.
    num_starts : int
        Search from the start values and from this many less one seeded points inside the constraints.
        The result is the best maximum, and lists them all in `optima`.
    dir_tol : float
        Convergence needs a Newton step below this, relative to each parameter's size. The fit then
        polishes towards its square.
    max_iters : int
        The limit on iterations.
    max_time : float, optional
        The limit on time, in minutes.
    max_parameters : int
        A model with more parameters is refused before its K×K matrices are made.
    callback : callable, optional
        Called with an `Iteration` after each iteration. Returning True stops the fit.
    disable_key : bool
        Do not read run-time keys from the terminal while the log is on.
    derivatives : {"auto", "automatic", "numerical"}
        How derivatives that you do not supply are found. "auto" differentiates your code
        exactly, and falls back to differences where it cannot; "automatic" raises there instead.
    grad_method, hess_method : {"central", "forward", "backward", "complex"}, optional
        The difference formula; central by default. Setting a formula or a step selects differences.
    grad_step, hess_step : float or array_like, optional
        A scalar is a step relative to each parameter; K values are absolute steps. By default each
        step is fitted to the function.
    grad_check : bool
        Compare supplied derivatives with differences at the start, and stop if they disagree.
    weights : array_like or str, optional
        A weight for each observation, or the name of the field of the data that holds them.
    weight_type : {"frequency", "precision", "sampling"}
        A row stands for so many cases; or, in least squares, its variance is inverse to its weight; or it
        was sampled with a chance inverse to it, which makes the covariance a sandwich.
    num_obs : float, optional
        The number of observations, where the likelihood returns a scalar.
    cov_par_type : {"ml", "qml", "hc1", "hc2", "hc3", "opg", "cluster", "hac", "none"}
        Inverse Hessian; sandwich, plain or corrected for a small sample; inverse outer product of the
        scores; sandwich by cluster; Newey-West sandwich; or no covariance.
    cluster : array_like or str, or a pair of them; optional
        A label for each observation, or the name of the field that holds them. It is used by
        ``cov_par_type="cluster"``, and makes resampling weigh whole clusters. A pair clusters two ways.
    hac_lags : int, optional
        The lags of ``cov_par_type="hac"``; ``floor(4 * (N / 100) ** (2 / 9))`` by default.
    alpha : float
        Limits have confidence level ``1 - alpha``.
    state : int
        The seed of resampling, of simulated chi-bar-square weights, of starts and of the random search.
    num_samples : int
        The number of replicates of `cmlmt_boot` and `cmlmt_bayes`.
    max_boot_time : float, optional
        The limit on their time, in minutes.
    boot_method : {"percentile", "bca"}
        Bootstrap limits: plain percentiles, or bias-corrected and accelerated ones.
    subsample_size : int, optional
        Makes the bootstrap an m-out-of-n one, with this expected number of rows (or clusters).
    block_length : int, optional
        Makes the bootstrap weigh moving blocks of so many rows; `hac_lags` + 1 for a fit with "hac".
    bayes_alpha : float
        The power of the exponential weights of `cmlmt_bayes`; above 1 it spreads the draws wider.
    prior_proc : callable, optional
        Takes the parameter vector and returns the prior density, up to a constant; flat by default.
    boot_file_name, bayes_file_name : path, optional
        A CSV file to which replicates are written as they finish, and from which a run resumes.
    select : sequence of str or int, optional
        The parameters to profile or to find limits for: names, blocks or positions.
    center, increment : float, array_like or dict, optional
        The middle and the spacing of each profile's grid: for all K parameters, or by name.
    width : float
        Without `increment`, the grid reaches this many standard errors to each side.
    num_cat : int
        The number of grid points.
    boundary_correction : bool
        Lower the cut-off of profile and inverse Wald limits near a boundary, to keep their coverage.
    profile_cutoff : {"chi2", "t"}
        "t" widens profile limits for a small sample, by the rule that is exact in a normal regression.
    workers : int
        Processes for resampling, profiles and starts; -1 uses every core. Results do not depend on it.
    client : distributed.Client, optional
        A Dask cluster to run those on instead, and the partitions of a Dask data frame.
    progress : bool
        Show a progress bar while resampling, on a terminal or in a notebook.
    use_threads : bool
        Compute numerical derivatives in threads. The likelihood must be thread-safe. Resampling then uses
        every core, unless `workers` is above 1.
    print_iters : int
        Print a line of the log every this many iterations; 0 prints nothing.
    title : str
        The heading of the report.
    """

    A: ArrayLike | None = None
    B: ArrayLike | None = None
    C: ArrayLike | None = None
    D: ArrayLike | None = None
    eq_proc: Callable[[Any, Any], Any] | None = None
    ineq_proc: Callable[[Any, Any], Any] | None = None
    eq_jacobian: Callable[[Any, Any], Any] | None = None
    ineq_jacobian: Callable[[Any, Any], Any] | None = None
    bounds: Any = None
    active: ArrayLike | None = None
    fixed: str | Sequence[str] | None = None
    constraints: str | Sequence[str] | None = None

    algorithm: str = "auto"
    switch: Any = None
    line_search: str = "stepbt"
    qp_solver: str = "auto"
    trust_radius: float | str | None = "auto"
    aug: float = 1.0
    penalty: float = 10.0
    feasible_test: bool = False
    rand_radius: float = 1e-3
    max_tries: int = 100
    num_starts: int = 1

    dir_tol: float = 1e-6
    max_iters: int = 10_000
    max_time: float | None = None
    max_parameters: int = 6000
    callback: Callable[[Any], Any] | None = None
    disable_key: bool = False

    derivatives: str = "auto"
    grad_method: str | None = None
    hess_method: str | None = None
    grad_step: ArrayLike | None = None
    hess_step: ArrayLike | None = None
    grad_check: bool = False

    weights: ArrayLike | str | None = None
    num_obs: float | None = None
    cov_par_type: str = "ml"
    cluster: ArrayLike | str | None = None
    hac_lags: int | None = None
    alpha: float = 0.05

    state: int = 0
    num_samples: int = 1000
    max_boot_time: float | None = None
    boot_method: str = "percentile"
    subsample_size: int | None = None
    bayes_alpha: float = 1.4
    prior_proc: Callable[[Any], Any] | None = None
    boot_file_name: str | os.PathLike[str] | None = None
    bayes_file_name: str | os.PathLike[str] | None = None

    select: str | Sequence[str | int] | None = None
    center: Any = None
    increment: Any = None
    width: float = 2.0
    num_cat: int = 17
    boundary_correction: bool = True
    profile_cutoff: str = "chi2"

    workers: int = 1
    client: Any = None
    progress: bool = True
    use_threads: bool = False
    print_iters: int = 0
    title: str = ""

    weight_type: str = "frequency"
    block_length: int | None = None

    def __new__(cls, *args: Any, **settings: Any) -> Control:
        for name in settings:
            if name not in _DEFAULTS:
                raise TypeError(_unknown_field(name))
        return super().__new__(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _DEFAULTS:
            raise AttributeError(_unknown_field(name))
        if name == "bounds" and type(value).__name__ == "Bounds":  # SciPy's, kept as pairs that can be saved
            value = np.column_stack(np.broadcast_arrays(value.lb, value.ub))
        if value is not _DEFAULTS[name]:
            check_field(name, value)
        if name == "switch":
            switch_rules(value)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"Control({', '.join(f'{name}={value!r}' for name, value in changed_settings(self).items())})"


_DEFAULTS = {field.name: field.default for field in fields(Control)}


def control_or(ctl: Any, default: Control | None = None) -> Control:
    """The user's argument `ctl`, or if they left it out, `default` or a plain Control."""
    if not isinstance(ctl, Control | None):
        raise TypeError(f"ctl must be a Control; got {describe(ctl)}.")
    return ctl or default or Control()


def cluster_ways(cluster: Any) -> tuple[Any, ...]:
    """`Control.cluster` as none, one or two vectors of labels, or their names."""
    if cluster is None:
        return ()
    if (
        isinstance(cluster, tuple | list)
        and len(cluster) == 2
        and all(isinstance(w, str) or np.ndim(w) for w in cluster)
    ):
        return tuple(cluster)
    if getattr(cluster, "shape", ())[1:] == (2,):
        return tuple(
            cluster.iloc[:, k] if hasattr(cluster, "iloc") else np.asarray(cluster)[:, k] for k in (0, 1)
        )
    return (cluster,)


def check_count(count: int, ctl: Control) -> None:
    if count > ctl.max_parameters:
        raise ValueError(
            f"The model has {count:,} parameters, above Control.max_parameters = {ctl.max_parameters:,}. "
            f"Raise that if this is meant: a fit holds some twenty matrices of {8e-6 * count**2:,.0f} MB "
            "each."
        )


def changed_settings(ctl: Control) -> dict[str, Any]:
    return {
        name: getattr(ctl, name) for name, default in _DEFAULTS.items() if getattr(ctl, name) is not default
    }


def snapshot(ctl: Control) -> Control:
    """A copy that later changes to `ctl`, or to the arrays in it, do not reach."""
    new = object.__new__(Control)
    for name, value in vars(ctl).items():
        vars(new)[name] = (
            value if value is _DEFAULTS[name] or callable(value) or name == "client" else copy.copy(value)
        )
    return new


def switch_rules(value: Any) -> tuple[Switch, ...]:
    """Read `Control.switch` as no, one or two rules."""
    if value is None:
        return ()
    if isinstance(value, Switch):
        return (value,)
    if isinstance(value, str):
        return (Switch(value),)
    if isinstance(value, Mapping):
        return (Switch(**value),)
    if isinstance(value, list | tuple) and value:
        if isinstance(value[0], str) and len(value) <= 4 and not any(isinstance(v, str) for v in value[1:]):
            return (Switch(*value),)
        rules = tuple(rule for item in value for rule in switch_rules(item))
        if len(rules) <= 2:
            return rules
    raise TypeError(f"Control.switch must be a Switch or a pair of them; got {describe(value)}.")


def _unknown_field(name: str) -> str:
    return f"Control has no field {name!r}. {hint(name, _DEFAULTS)}"
