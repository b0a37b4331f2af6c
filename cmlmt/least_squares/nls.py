"""Nonlinear least squares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import (
    AT_LEAST_ONE,
    POSITIVE,
    Array,
    UnknownName,
    check_choice,
    check_number,
    listing,
    name_rows,
)
from .._saved import saved_as
from ..control import Control, control_or
from ..data.alignment import check_beside, check_indexes, indexes_of
from ..data.columns import numbers
from ..data.dataset import DS
from ..data.source import source_of
from ..data.tables import columns_of
from ..estimation.fit import fit, warn_if_failed
from ..problem.constraints.rows import Nonlinear
from ..problem.flat import FlatProblem, read_settings
from ..problem.inputs import count_arguments, read_parameters
from ..problem.likelihood.rowwise import Rowwise
from ..records import Finding, ModelResults
from ..results import Results
from ..sqp.problem import Observer, Options, Solution, Status
from ..sqp.solver import solve as solve_by_engine
from .common import FORMULAS, LeastSquares, with_sigma
from .factorise import condition
from .results import LeastSquaresResults
from .search import Search
from .squares import SumOfSquares
from .sums import Sums
from .trust_region import Tolerances

_PASSED, _FAILED, _UNCHECKED = "Gradient check passed", "Gradient check failed", "Not solved and not checked"


def nls(
    model: Callable[[Any, Any], Any],
    pv: Any,
    ds: Any = None,
    ctl: Control | None = None,
    *,
    y: Any = "y",
    cov_formula: str = "jacobian",
    x_tol: float | None = None,
    rel_tol: float | None = None,
    abs_tol: float | None = None,
    max_evaluations: int | None = None,
    solve: bool = True,
    gradient_tol: float | None = 0.01,
    sigma: Any = None,
) -> LeastSquaresResults:
    """Fit a nonlinear regression by least squares.

    Parameters
    ----------
    model : callable
        ``model(p, d)``, returning the fitted value of each row.
    pv, ds, ctl
        As in `cmlmt`. Naming an `algorithm`, `switch`, `line_search` or `trust_radius` hands the whole
        search to `cmlmt`'s engine, which otherwise takes over where a constraint binds.
    y : str or array_like
        The response, or the name of the field of `ds` that holds it.
    cov_formula : {"jacobian", "hessian", "sandwich"}
        s² inv(J'J), s² inv(H), or s² inv(H) J'J inv(H), with H the Hessian of half the sum of squares.
        A robust `cov_par_type` has J'J as its bread under the first, and H under the others.
    x_tol, rel_tol, abs_tol : float, optional
        Stop when the Gauss-Newton step changes no parameter by more than this share of it; when it
        promises less than this share of the sum of squares; or when half that sum is below this. By
        default the search goes on while the gradient shrinks.
    max_evaluations : int, optional
        No step begins after `model` has been evaluated at this many points.
    solve : bool
        False gives the statistics at `pv` itself, without a search.
    gradient_tol : float or None
        Without a search, the result counts as converged if the minimum is within about this many
        standard errors. None makes no check, gives no warning, and claims no convergence.
    sigma : float, array_like or str, optional
        Known standard deviations of the responses. The standard errors are then not rescaled.

    Returns
    -------
    LeastSquaresResults

    Examples
    --------
    >>> data = DS(x=[1.0, 2.0, 3.0], y=[2.0, 4.0, 8.0])
    >>> nls(lambda p, d: p["a"] * p["r"] ** d.x, PV(a=3, r=1), data).estimates.round(12)
    array([1., 2.])
    """
    if ctl is None and isinstance(ds, Control):
        raise TypeError("ds is a Control. Without data, call nls(model, pv, ctl=ctl, y=y).")
    if count_arguments(model, "model", False, ds is not None) < 2 and ds is not None:
        raise TypeError("model must take (p, d), since there is data; it takes one argument.")
    check_choice("cov_formula", cov_formula, tuple(FORMULAS))
    for name, value in {
        "x_tol": x_tol,
        "rel_tol": rel_tol,
        "abs_tol": abs_tol,
        "gradient_tol": gradient_tol,
    }.items():
        if value is not None:
            check_number(name, value, POSITIVE)
    if max_evaluations is not None:
        check_number("max_evaluations", max_evaluations, AT_LEAST_ONE)
    ctl = control_or(ctl)
    if x_tol is None and ctl.dir_tol > Control.dir_tol:
        x_tol = ctl.dir_tol
    tolerances = Tolerances(x_tol, rel_tol, abs_tol, max_evaluations)
    if source_of(ds) is not None and not isinstance(y, str):
        raise TypeError("With chunked data, y must be the name of a column.")
    named = isinstance(y, str) and isinstance(ds, Mapping)
    check_beside("y", ds.get(y) if named else y, ds)
    response = y if isinstance(y, str) else numbers(y, "y").copy()
    estimator = Curve(model, response, cov_formula, tolerances, bool(solve), gradient_tol, sigma is not None)
    if sigma is not None:
        source = source_of(ds)
        ctl = with_sigma(ctl, sigma, ds, sum(source.lengths) if source else estimator.response(ds).size)
    ctl = estimator.settings(ctl)
    out = fit(estimator, read_parameters(pv, ctl), ds, ctl)
    assert isinstance(out, LeastSquaresResults)
    return out if out.convergence == _UNCHECKED else warn_if_failed(out, stacklevel=3)


@saved_as("nls")
@dataclass(frozen=True, eq=False)
class Curve(LeastSquares):
    model: Any
    y: Any
    cov_formula: str = "jacobian"
    tolerances: Tolerances = Tolerances()  # noqa: RUF009 (it is frozen)
    solve: bool = True
    gradient_tol: float | None = None
    known_scale: bool = False

    what = "model"
    own_log = True

    def __call__(self, p: Any, d: Any) -> Any:
        alone = d is None and count_arguments(self.model, "model", False, False) < 2
        fitted = self.model(p) if alone else self.model(p, d)
        if isinstance(fitted, ModelResults):
            raise TypeError("model must return the fitted values alone; nls finds their derivatives.")
        if isinstance(fitted, list | tuple | None):
            return fitted
        rows = len(self._raw_response(d))
        if hasattr(fitted, "iloc"):
            check_indexes(
                [*indexes_of(d, "ds").items(), ("the fitted values", fitted.index)][-2:], shifts=True
            )
        if np.ndim(fitted) == 0:
            return fitted + np.zeros(rows)
        if np.shape(fitted) not in ((rows,), (rows, 1), (rows, rows)):  # the last has its own message
            raise ValueError(
                f"model must return {rows} values, one for each of y; got shape {np.shape(fitted)}."
            )
        return fitted

    def response(self, ds: Any, weights: Array | None = None) -> Array:
        y = numbers(self._raw_response(ds), "y")
        if y.shape[1:] not in ((), (1,)):
            raise ValueError(f"y must be a vector; got shape {y.shape}.")
        y = y.ravel()
        if weights is not None:
            if weights.size not in (1, y.size):
                raise ValueError(f"Control.weights has {weights.size} values, but y has {y.size}.")
            if (bad := np.flatnonzero(~np.isfinite(y) & (weights != 0))).size:
                raise ValueError(
                    f"y is {y[bad[0]]} in {name_rows(bad)}. Drop such rows, or give them weight 0."
                )
        return y

    @property
    def has_leverages(self) -> bool:
        return True

    def regressors(self, problem: FlatProblem, x: Array) -> tuple[Array, Array]:
        squares = problem.likelihood
        assert isinstance(squares, SumOfSquares)
        return squares.function.jacobian(x, problem.free) @ np.eye(x.size)[problem.free], squares.weights

    def observed(self, out: Results, ds: Any) -> Array | None:
        return self.response(ds) if source_of(ds) is None else None

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        return replace(self, y=y), ds

    def _raw_response(self, ds: Any) -> Any:
        if not isinstance(self.y, str):
            return np.atleast_1d(self.y)
        try:
            return (columns_of(ds) or ds)[self.y]
        except (KeyError, TypeError, IndexError, ValueError) as error:
            if isinstance(error, ValueError) and isinstance(ds, DS) and self.y in ds:
                raise
            if not isinstance(ds, DS) and hasattr(ds, self.y):
                return getattr(ds, self.y)
            raise UnknownName(
                f"y names {self.y!r}, which ds does not hold ({error}). Pass y by name or value."
            ) from None

    @property
    def portable(self) -> bool:
        return self.model is not None

    @property
    def reviewed(self) -> bool:  # type: ignore[override]
        return self.solve

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return SumOfSquares

    def given(self, first: Any, second: Any, ctl: Control) -> tuple[Any, Any]:
        if first is None or isinstance(first, Curve):
            return first, second
        return self if first == self.model else replace(self, model=first), second

    def search(
        self, problem: FlatProblem, start: Array, options: Options, observer: Observer | None
    ) -> Solution:
        if self.solve:
            return Search(problem, options, self.tolerances, observer).run(start)
        found = solve_by_engine(problem, start, replace(options, max_iters=0))
        if found.status not in (Status.CONVERGED, Status.MAX_ITERATIONS):
            return found
        if self.gradient_tol is None:
            return replace(found, status=Status.MAX_ITERATIONS, verdict=_UNCHECKED)
        if found.status is Status.CONVERGED or _is_near_minimum(problem, found, self.gradient_tol):
            return replace(found, status=Status.CONVERGED, verdict=_PASSED)
        return replace(found, verdict=_FAILED)

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        likelihood, x, started = problem.likelihood, results.estimates, solution.usable
        parts = (
            likelihood.map_parts(x, lambda part: Sums.of(part.y, part.residuals(x), part.weights))
            if started
            else []
        )
        sums = sum(parts, Sums())
        found = self.shared_fields(results, problem, solution, sums, centred=True)
        if found["_hat_root"] is not None and (root := likelihood.root(x, problem.free)) is not None:
            found["condition_number"] = condition(root[0])
        if solution.verdict in (_FAILED, _UNCHECKED):
            found["return_description"] = f"no search was asked for: {solution.verdict.lower()}"
        elif solution.verdict == "Function evaluation limit":
            found["return_description"] = "maximum evaluations exceeded"
        if solution.verdict == _FAILED:
            slopes = np.nan_to_num(np.abs(results.gradient) / np.sqrt(np.abs(results.hessian.diagonal())))
            names = problem.parameters.names(
                problem.free[slopes[problem.free] >= slopes[problem.free].max() / 2]
            )
            message = f"The sum of squares can still fall by {listing(names)}. Leave out solve=False."
            found["findings"] += (Finding("not_a_maximum", message, names),)
        response = self.y if isinstance(self.y, str) else "y"
        return LeastSquaresResults(
            **found, method="nonlinear", convergence=solution.verdict, _response=response
        )

    def residuals(self, out: Results, ds: Any) -> tuple[Array, Array]:
        linearise = self._linearise(out, self)
        y, fitted = np.hstack(_by_chunk(ds, lambda d: [self.response(d), linearise(d, False)[0]]))
        return y, y - fitted

    def slopes(self, out: Results, ds: Any, transform: Any) -> Array:
        linearise = self._linearise(out, self)
        return np.concatenate(_by_chunk(ds, lambda d: transform(linearise(d, True)[1])))

    def inputs(self, ds: Any) -> dict[str, Array]:
        y = self.response(ds)
        fields = {} if source_of(ds) is not None else _fields_of(ds)
        columns = {name: np.asarray(value) for name, value in fields.items()}
        return {
            name: each
            for name, each in columns.items()
            if each.shape[:1] == y.shape and not np.array_equal(each, y)
        }

    def with_inputs(self, ds: Any, inputs: dict[str, Array]) -> Any:
        if not isinstance(ds, DS) and columns_of(ds) is None:
            return np.column_stack(list(inputs.values())) if np.ndim(ds) > 1 else inputs["x"]
        rows = self.response(ds).shape
        return {name: value for name, value in _fields_of(ds).items() if np.shape(value)[:1] != rows} | inputs

    def predict(self, out: Results, data: Any) -> tuple[Array, Array]:
        origin = out._model(data=False)
        return self._linearise(out, self.model)(_like(origin.ds, data), True)

    def _linearise(self, out: Results, function: Any) -> Callable[[Any, bool], tuple[Array, Array]]:
        """From data to the function's values at the estimates, and if asked its Jacobian."""
        origin, x = out._model(data=False), out.estimates
        parameters = replace(read_parameters(out.par, origin.ctl), as_array=origin.as_array)
        settings, free = read_settings(origin.ctl, parameters), parameters.free

        def linearise(ds: Any, slopes: bool) -> tuple[Array, Array]:
            rows = Nonlinear(function, None, "model", parameters, ds, settings, x)
            jacobian = np.zeros((rows.size, x.size * slopes))
            if slopes:
                jacobian[:, free] = rows.jacobian(x, free)
            return rows.value(x), jacobian

        return linearise


def _fields_of(ds: Any) -> dict[str, Any]:
    """The columns of a bare matrix are x0, x1 and so on."""
    names = ds if isinstance(ds, DS) else columns_of(ds)
    if names is not None:
        return {str(name): names[name] for name in names}
    if not isinstance(ds, np.ndarray) or ds.ndim > 2:
        return {}
    return {"x": ds} if ds.ndim < 2 else {f"x{k}": column for k, column in enumerate(ds.T)}


def _like(fitted: Any, data: Any) -> Any:
    """New rows in the kind of container that the model was written for."""
    as_ds = fitted is None or isinstance(fitted, DS)
    if not (as_ds or columns_of(fitted) is not None):
        return data
    if hasattr(data, "iloc") and data.ndim == 1 and all(isinstance(label, str) for label in data.index):
        data = {label: [cell] for label, cell in data.items()}
    if not isinstance(data, DS) and columns_of(data) is None:
        return data
    if as_ds:
        return data if isinstance(data, DS) else DS(data)
    if isinstance(data, Mapping) and isinstance(fitted, Mapping):
        return {name: np.asarray(part) if isinstance(part, list) else part for name, part in data.items()}
    if type(data) is type(fitted) or isinstance(fitted, np.ndarray):
        return data
    fields = dict(DS(data))
    return (
        fields if isinstance(fitted, Mapping) else getattr(type(fitted), "from_pydict", type(fitted))(fields)
    )


def _by_chunk(ds: Any, task: Callable[[Any], Any]) -> list[Any]:
    source = source_of(ds)
    return [task(ds)] if source is None else list(source.map(lambda chunk, _: task(chunk), source.lengths))


def _is_near_minimum(problem: FlatProblem, solution: Solution, tolerance: float) -> bool:
    """Bates and Watts's relative offset: the Gauss-Newton step, in standard errors."""
    point, multipliers, likelihood = solution.point, solution.multipliers, problem.likelihood
    root = likelihood.root(problem.whole(point.x), problem.free)
    assert root is not None
    norms = np.linalg.norm(root[0], axis=0) + (~root[0].any(axis=0))
    gradient = (point.gradient - multipliers.rows @ point.jacobian - multipliers.bounds) / norms
    offset = np.linalg.lstsq((root[0] / norms).T, gradient)[0]
    gaps = np.abs(multipliers.rows) @ np.abs(point.c) + np.abs(multipliers.bounds) @ np.nan_to_num(
        np.minimum(point.x - problem.lower, problem.upper - point.x), posinf=0.0
    )
    variance = 2 * point.f / max(likelihood.observations - point.x.size, 1)
    feasible = (point.violation <= 1e-6 * (np.abs(point.jacobian) @ solution.size)).all()
    curved_down = np.linalg.eigvalsh(problem.hessian(point.x) / norms / norms[:, None])[0] < -1e-3
    held = multipliers.binding
    return bool(feasible and offset @ offset + gaps <= tolerance**2 * variance and (held or not curved_down))
