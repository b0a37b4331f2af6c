"""The public fit."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, listing
from ..control import Control, control_or
from ..derivatives.check import mismatches
from ..parameters import PV
from ..problem.flat import FlatProblem, build_problem, read_options
from ..problem.inputs import Parameters, read_parameters
from ..problem.likelihood.chunks import DataLost
from ..results import Results
from ..return_codes import ConvergenceWarning, ReturnCode
from ..sqp.problem import Options, Solution, Status, unstarted
from ..sqp.solver import solve
from ..verdict.evidence import INTERRUPTED, NEVER_STARTED, Evidence
from ..verdict.procedure import review, with_rivals
from ..verdict.sign import sign_hint
from ..verdict.supplied import check_derivatives
from ..verdict.table import Outcome
from .assemble import assemble
from .monitor import monitor
from .multistart import multistart
from .sampled import nearer_start


def cmlmt(
    loglik: Callable[..., Any],
    pv: PV | Mapping[str, ArrayLike] | ArrayLike,
    ds: Any = None,
    ctl: Control | None = None,
) -> Results:
    """Maximise a log-likelihood under bounds and linear or nonlinear constraints.

    Parameters
    ----------
    loglik : callable
        ``loglik(p, d)``, or ``loglik(p, d, ind)`` where `ind` is three flags that say which of
        (function, gradient, Hessian) is wanted. It returns one value per observation, a scalar, or
        `ModelResults`. NaN marks a point where the likelihood is undefined. Without data it may be
        ``loglik(p)``.
    pv : PV, dict or array_like
        Start values; they need not be feasible. With a 1-D array, `p` arrives as an array, and
        otherwise as a `PV`.
    ds : object, optional
        The data, passed on untouched as `d`.
    ctl : Control, optional
        Constraints and settings.

    Returns
    -------
    Results

    Warns
    -----
    ConvergenceWarning
        Once, if the fit ends without convergence. The result then holds the best point found.

    Examples
    --------
    >>> def normal(p, y):
    ...     return -0.5 * ((y - p["mean"]) / p["sd"]) ** 2 - np.log(p["sd"])
    >>> ctl = Control(bounds={"mean": (None, 1), "sd": (0.01, None)})
    >>> out = cmlmt(normal, PV(mean=0, sd=1), np.array([1.0, 1.0, 1.0, 5.0]), ctl)
    >>> out.estimates.round(6)
    array([1., 2.])
    """
    if ctl is None and isinstance(ds, Control):
        raise TypeError("ds is a Control. Without data, call cmlmt(loglik, pv, ctl=ctl).")
    ctl = control_or(ctl)
    return warn_if_failed(fit(loglik, read_parameters(pv, ctl), ds, ctl), stacklevel=3)


def fit(loglik: Any, parameters: Parameters, ds: Any, ctl: Control) -> Results:
    began = time.perf_counter()
    # Trial points may overflow or leave a function's domain; the search expects that.
    with np.errstate(all="ignore"):
        problem = build_problem(loglik, parameters, ds, ctl, reviewed=True)
        start, options = parameters.pv.vector[problem.free], read_options(ctl)
        solution, starts = unstarted(problem, start), None
        try:
            solution, refusal = _refusal(problem, solution, ctl, options)
            if refusal is not None:
                return assemble(Evidence(problem, solution), ctl, began, refusal=refusal)
            with monitor(problem, options, ctl, began) as observer:
                solution = problem.estimator.search(
                    problem, nearer_start(problem, start, options), options, observer
                )
                for function in problem.functions:
                    function.sharpen()
                solution = with_rivals(problem, solution, options, observer)
                if ctl.num_starts > 1 and solution.status not in INTERRUPTED:
                    solution, starts = multistart(problem, solution, ctl, began)
                evidence = review(problem, solution, ctl, options, observer)
                return assemble(evidence, ctl, began, starts, sign_hint(evidence, options, observer))
        except DataLost as lost:
            evidence = Evidence(problem, replace(solution, status=Status.DATA_FAILED))
            return assemble(evidence, ctl, began, refusal=Outcome(ReturnCode.DATA_FAILED, str(lost)))


def warn_if_failed(results: Any, stacklevel: int) -> Any:
    if not results.converged:
        reason = f"The fit did not converge (return code {results.retcode:d}, {results.return_description})."
        message = " ".join([reason, *(finding.message for finding in results.findings)])
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
    return results


def _refusal(
    problem: FlatProblem, blank: Solution, ctl: Control, options: Options
) -> tuple[Solution, Outcome | None]:
    """The first point and the outcome, if the fit is refused before its search."""
    start = problem.parameters.pv.vector[problem.free]
    if (cause := problem.likelihood.weights_fault()) is not None:
        return blank, Outcome(ReturnCode.WEIGHTS_ERROR, cause)
    if ctl.grad_check or "complex" in (ctl.grad_method, ctl.hess_method):
        first = solve(problem, start, replace(options, max_iters=0))
        if first.point.defined and first.status not in (*NEVER_STARTED, Status.INFEASIBLE):
            _check_complex_step(problem, first.point.x, ctl)
            if ctl.grad_check and (wrong := check_derivatives(problem, first.point.x)):
                return first, Outcome(ReturnCode.GRADIENT_ERROR, "a supplied derivative is wrong", wrong)
    return blank, None


def _check_complex_step(problem: FlatProblem, x: Array, ctl: Control) -> None:
    """abs, real and casts drop the imaginary part without a word, and the derivative with it."""
    if "complex" not in (ctl.grad_method, ctl.hess_method):
        return
    whole = problem.whole(x)
    for function in problem.functions:
        differences = function.differences
        stepped = differences.complex_jacobian(whole, function.value(whole), problem.free)
        wrong = mismatches(function.function, whole, problem.free, stepped, differences.box(whole))[0].any(
            axis=0
        )
        if wrong.any():
            raise ValueError(
                "The complex step gives a wrong derivative for "
                f"{listing(problem.parameters.names(problem.free[wrong]))}: "
                "a function drops the imaginary part, as abs and float do. Use the method 'central'."
            )
