"""Ordinary and two-stage least squares."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._checks import AT_LEAST_ONE, Array, check_choice, check_number
from .._deferred import Deferred
from .._saved import saved_as
from ..control import Control, control_or
from ..covariance.information import ROBUST, Derivatives, Information, method_of
from ..covariance.spread import degrees_of
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..data.source import source_of
from ..estimation.fit import fit, warn_if_failed
from ..estimation.regression import Regression, pieces_of
from ..parameters import PV, Labelled
from ..problem.flat import FlatProblem
from ..problem.inputs import Parameters, read_parameters, read_start
from ..problem.likelihood.pieces import Piece
from ..records import Finding
from ..results import Results
from ..sqp.problem import EPS, Observer, Options, Solution, Status, differentiate, evaluate, unstarted
from ..sqp.solver import solve
from . import compensated
from .blocks import Block, blocks_of
from .common import LeastSquares, with_sigma
from .factorise import METHODS
from .instruments import diagnose
from .linear import LinearFit
from .quadratic import Quadratic, regressors
from .results import LeastSquaresResults
from .sums import Sums

_HIGHEST_DEGREE = 50


def ols(
    y: Any,
    x: Any = None,
    *,
    add_constant: str | bool = "auto",
    ctl: Control | None = None,
    method: str = "auto",
    refine: bool | None = None,
    degree: int | None = None,
    instruments: Any = None,
    missing: str = "raise",
    start: Mapping[str, float] | None = None,
    data: Any = None,
    sigma: Any = None,
) -> LeastSquaresResults:
    """Fit a linear regression, by ordinary or two-stage least squares.

    Parameters
    ----------
    y : array_like or str
        The response, or a formula such as ``"food ~ income"``.
    x : array_like, DataFrame or DS
        The regressors, or the data of the formula. The coefficients are the block ``b``, labelled
        by column; the columns of an array are ``x0``, ``x1`` and so on.
    add_constant : {"auto", "always", "never"}
        "auto" puts a constant first unless `x` has a constant column, or the formula rules it out.
    ctl : Control, optional
        Constraints, weights and the kind of covariance.
    method : {"auto", "qr", "direct", "one_step", "gram_schmidt", "two_pass"}
        Householder QR, or one of Hall's four algorithms. "auto" is "direct" up to a scaled condition
        number of 1,000, and "qr" beyond.
    refine : bool, optional
        Improve the solution with double-double residuals. By default "auto" does so where that gains
        digits, and the other methods do not.
    degree : int, optional
        Fit a polynomial in the one regressor, with its powers formed in double-double.
    instruments : array_like, DataFrame or str, optional
        For two-stage least squares: all the instruments, the exogenous regressors among them, or with
        a formula, their names or a right side. They get a constant if the model has one.
    missing : {"raise", "drop"}
        What to do with rows that have missing values.
    start : mapping, optional
        Values by name for the coefficients in `Control.fixed`, which are otherwise 0, or at which to
        start under nonlinear constraints.
    data : DataFrame or DS, optional
        The data of the formula, by keyword.
    sigma : float, array_like or str, optional
        Known standard deviations of the responses. The standard errors are then not rescaled.

    Returns
    -------
    LeastSquaresResults

    Examples
    --------
    >>> ols([1.0, 3.0, 2.0, 5.0], [0.0, 1.0, 2.0, 3.0]).estimates
    array([1.1, 1.1])
    """
    ctl = control_or(ctl)
    check_choice("method", method, ("auto", *METHODS))
    if refine not in (None, True, False):
        raise TypeError(f"refine must be True, False or None; got {refine!r}.")
    if degree is not None:
        check_number("degree", degree, AT_LEAST_ONE)
        if degree > _HIGHEST_DEGREE:
            raise ValueError(f"degree may be {_HIGHEST_DEGREE} at most; got {degree}.")
    if (
        isinstance(instruments, list | tuple)
        and instruments
        and all(isinstance(name, str) for name in instruments)
    ):
        instruments = " + ".join(f"`{name}`" for name in instruments)
    recipe = Recipe(add_constant, missing, callers_names(y) | callers_names(instruments))
    blank = Linear(recipe, method=method, refine=refine, degree=None if degree is None else int(degree))
    x, uniform = one_of(x, data), isinstance(sigma, Real)
    if sigma is not None:
        blank, ctl = replace(blank, known_scale=True), ctl if uniform else with_sigma(ctl, sigma, x, 0)
    estimator, design = blank.read(y, x, ctl, instruments)
    ctl = with_sigma(ctl, sigma, None, pieces_of(design, Control()).rows) if uniform else ctl
    names = design.layouts["x"].names
    ctl = estimator.settings(ctl)
    pv = read_start(PV(b=Labelled(np.zeros(len(names)), names)), start, ctl)
    return warn_if_failed(fit(estimator, read_parameters(pv, ctl), design, ctl), stacklevel=3)


@saved_as("ols")
@dataclass(frozen=True, eq=False)
class Linear(LeastSquares, Regression):
    method: str = "auto"
    refine: bool | None = None
    degree: int | None = None
    known_scale: bool = False

    reviewed = False

    @property
    def has_leverages(self) -> bool:
        return not self.instrumented

    def regressors(self, problem: FlatProblem, x: Array) -> tuple[Array, Array]:
        (piece,) = _quadratic(problem).pieces.map(lambda piece: piece)
        rows = regressors(Block(piece.ds, slice(None), piece.weights), None)
        return rows, np.ones(len(rows)) if piece.weights is None else piece.weights

    def prepare(self, design: Design) -> Design:
        design = design if self.degree is None else _with_powers(design, self.degree)
        counts = {key: len(layout.names) for key, layout in design.layouts.items()}
        if counts.get("z", math.inf) < counts["x"]:
            raise ValueError(
                f"There are {counts['z']} instruments for {counts['x']} regressors, any constant included. "
                "List the exogenous regressors among the instruments too."
            )
        return design

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        return self, ds.with_fields({"y": y}, {})

    def likelihood(self, parameters: Parameters, ds: Any, ctl: Control) -> Quadratic:
        if self.method == "gram_schmidt" and source_of(ds) is not None:
            raise ValueError(
                "The method 'gram_schmidt' needs all rows in memory. With chunks, use 'two_pass' or 'qr'."
            )
        return Quadratic(pieces_of(ds, ctl), ds.layouts, self.method, self.refine)

    def search(
        self, problem: FlatProblem, start: Array, options: Options, observer: Observer | None
    ) -> Solution:
        """The free solution if no constraint is in its way; else the engine goes on from there."""
        found = _quadratic(problem).fit
        x = found.estimates[problem.free]
        clear = x.size == found.estimates.size and ((problem.lower < x) & (x < problem.upper)).all()
        if not (clear and not problem.equality.any() and (problem.constraints(x) > 0).all()):
            return solve(problem, start if start.any() and not problem.linear.all() else x, options, observer)
        point, norms = evaluate(problem, x), np.linalg.norm(found.root, axis=0)
        if not point.defined or differentiate(problem, point) is not None:
            return solve(problem, x, options, observer)
        size = np.abs(x) + np.where(norms > 0, (math.sqrt(found.sums.squares) or 1.0) / norms, 1.0)
        ended: dict[str, Any] = {"point": point, "first": point, "history": [(point.f, point.violation)]}
        return replace(unstarted(problem, x), status=Status.CONVERGED, size=size, first_size=size, **ended)

    def information(
        self, problem: FlatProblem, x: Array, derivatives: Derivatives, ctl: Control
    ) -> Information:
        if self.instrumented and ctl.cov_par_type == "opg":
            raise ValueError("Two-stage least squares has no likelihood, so no cov_par_type='opg'.")
        found = super().information(problem, x, derivatives, ctl)
        if ctl.cov_par_type == "opg":
            return found
        sums, name = (
            _quadratic(problem).sums_at(x),
            found.name.replace("J'J", "X'P X" if self.instrumented else "X'X"),
        )
        return replace(
            found,
            name=name,
            inverse_root=_quadratic(problem).fit.inverse_root,
            dispersion=lambda df: self.variance(sums.rss, problem.likelihood.cases, df),
        )

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        design, likelihood, x = problem.ds, problem.likelihood, results.estimates
        constant, started = design.layouts["x"].constant, solution.usable
        sums = _quadratic(problem).sums_at(x) if started else Sums()
        found = self.shared_fields(results, problem, solution, sums, constant is not None)
        found |= {"method": self.method, "_response": design.response, "_uncentred": constant is None}
        found["_labels"] = design.layouts["x"].labels
        if not started:
            return LeastSquaresResults(**found)
        linear, rate = _quadratic(problem).fit, np.float64(problem.log_likelihood(solution.point.f)[1])
        if results.xproduct is None:
            found["xproduct"] = Deferred(
                lambda: rate**2 * np.asarray(likelihood.score_products(x, np.arange(x.size)))
            )
        if self.instrumented:
            tests, findings = diagnose(problem, ctl, _auxiliary)
            found |= {"fct": math.nan, "findings": (*results.findings, *findings), **tests}
        found |= _f_test(
            results,
            sums,
            constant,
            self.instrumented or self.known_scale or method_of(ctl) in (*ROBUST, "opg"),
        )
        found["findings"] += _accuracy_findings(self.method, linear)
        found["method"] = "two-stage, " * self.instrumented + linear.method + ", refined" * linear.refined
        return LeastSquaresResults(**found, condition_number=linear.condition, _projection=linear.projection)

    def residuals(self, out: Results, ds: Any) -> tuple[Array, Array]:
        b = out.estimates

        def task(piece: Piece) -> Array:
            parts = [block.exact_residuals((b, 0.0 * b))[0] for block in blocks_of(piece)]
            return np.array([piece.ds.y, np.concatenate([np.zeros(0), *parts])])

        y, residuals = np.hstack(list(pieces_of(ds, Control()).map(task)))
        return y, residuals

    def slopes(self, out: Results, ds: Any, transform: Any, structural: bool = False) -> Array:
        projection = None if structural else getattr(out, "_projection", None)

        def task(piece: Piece) -> list[Array]:
            return [transform(regressors(block, projection)) for block in blocks_of(piece)]

        return np.concatenate([part for parts in pieces_of(ds, Control()).map(task) for part in parts])

    def inputs(self, ds: Any) -> dict[str, Array]:
        layout = self.known_layout()
        if source_of(ds) is not None:
            return {}
        if layout.side is None:
            own = enumerate(layout.names[layout.added :])
            return {name: ds.x[:, k] for k, name in own if k + layout.added != layout.constant}
        frame, kept = ds.frame(layout.side, self.recipe.context)
        return {name: np.asarray(frame[name][kept].tolist()) for name in layout.side.variables}

    def with_inputs(self, ds: Any, inputs: dict[str, Array]) -> Any:
        layout, count = self.known_layout(), len(next(iter(inputs.values())))
        own = enumerate(layout.names[layout.added :])
        if layout.side is not None:
            return inputs
        return np.column_stack([inputs.get(name, np.full(count, ds.x[0, k])) for k, name in own])

    def is_category(self, name: str) -> bool:
        side = self.known_layout().side
        factors = side.factors.values() if side else ()
        return any(each.coding is not None and getattr(each.step, "name", None) == name for each in factors)

    def predict(self, out: Results, data: Any) -> tuple[Array, Array]:
        layout = self.known_layout()
        high = layout.read(data)
        high, low = (high, None) if self.degree is None else compensated.powers(high[:, 0], self.degree)
        matrix, b = layout.full(high), out.estimates
        if low is None:
            return matrix @ b, matrix
        return sum(compensated.combine(matrix.T, (b, 0.0 * b))) + low @ b[layout.added :], matrix


def _quadratic(problem: FlatProblem) -> Quadratic:
    assert isinstance(problem.likelihood, Quadratic)
    return problem.likelihood


def _auxiliary(design: Any, ctl: Control) -> Results:
    names = design.layouts["x"].names
    pv = PV(b=Labelled(np.zeros(len(names)), names))
    return fit(Linear(Recipe(), layout=design.layouts["x"]), read_parameters(pv, ctl), design, ctl)


def _with_powers(design: Design, degree: int) -> Design:
    layout = design.layouts["x"]
    if len(layout.names) != 1 + layout.added:
        raise ValueError(f"degree needs exactly one regressor; got {len(layout.names) - layout.added}.")
    names = (*layout.names, *(f"{layout.names[-1]}^{k}" for k in range(2, degree + 1)))
    with np.errstate(all="ignore"):
        high, low = compensated.powers(design.x[:, 0], degree)
    if not np.isfinite(low).all():
        raise ValueError(f"The powers of {layout.names[-1]!r} overflow at degree {degree}; rescale it.")
    return design.with_fields({"x": high, "x_low": low}, {"x": replace(layout, names=names)})


def _f_test(out: Results, sums: Sums, constant: int | None, wald: bool) -> dict[str, Any]:
    """That all slopes are zero. It has no such distribution once a constraint binds."""
    from scipy.special import chdtrc, fdtrc

    slopes = [k for k, status in enumerate(out.parameter_status) if k != constant and status != "fixed"]
    held = np.array(out.parameter_status) == "fixed"
    df = out.df_model - (constant is not None), degrees_of(out)
    if (
        min(df) <= 0
        or out.active_constraints
        or out.estimates[held].any()
        or (constant is not None and held[constant])
    ):
        return {}
    if not wald:
        explained = (sums.squares if constant is None else sums.spread) - sums.rss
        statistic = np.float64(max(explained, 0.0)) / df[0] / (sums.rss / df[1])
    elif out.cov_par is None or not (out.std_err[slopes] > 0).all():
        return {}
    else:
        errors, t = out.std_err[slopes], out.t_values[slopes]
        correlation = out.cov_par[np.ix_(slopes, slopes)] / errors / errors[:, None]
        if np.linalg.matrix_rank(correlation) < len(slopes):
            return {}
        statistic = t @ np.linalg.solve(correlation, t) / df[0]
    p_value = chdtrc(df[0], df[0] * statistic) if df[1] == math.inf else fdtrc(*df, statistic)
    return {"f_statistic": float(statistic), "f_p_value": float(p_value), "f_df": int(df[0])}


def _accuracy_findings(asked: str, found: LinearFit) -> tuple[Finding, ...]:
    if asked not in ("auto", found.method):
        message = (
            f"The method {asked!r} cannot resolve this design, so QR was used. Centre the regressors, or use "
            "the method 'auto'."
        )
        return (Finding("ill_conditioned", message),)
    if asked != "direct" or found.refined or found.condition**2 * EPS < 1e-6:
        return ()
    message = (
        f"At a condition number of {found.condition:.1e}, the method 'direct' may keep only "
        f"{-math.log10(found.condition**2 * EPS):.0f} digits. Use the method 'auto'."
    )
    return (Finding("ill_conditioned", message),)
