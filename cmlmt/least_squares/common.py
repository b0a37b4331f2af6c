"""What linear and nonlinear least squares share: the normal likelihood behind a sum of squares."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from ..control import Control
from ..covariance.information import METHODS, ROBUST, Derivatives, Information, method_of
from ..covariance.inverse import embedded, invert_root
from ..data.columns import column_of, numbers
from ..data.source import source_of
from ..problem.constraints.active_set import find_active
from ..problem.estimator import Estimator
from ..problem.flat import FlatProblem
from ..problem.inputs import read_weights
from ..problem.likelihood.base import Likelihood
from ..records import Lagrange
from ..results import Results
from ..sqp.problem import Solution
from .sums import Sums

FORMULAS = {
    "jacobian": "s^2 inv(J'J)",
    "hessian": "s^2 inv(H)",
    "sandwich": "s^2 inv(H) J'J inv(H)",
}


class LeastSquares(Estimator, ABC):
    """The search maximises minus half the sum of squares, which stays finite at an exact fit. Results
    are on the scale of the normal log-likelihood with the variance concentrated out."""

    cov_formula = "jacobian"
    improving = "The sum of squares keeps falling"
    estimates_scale = True
    rotates = False  # its triangular factor resolves as much

    @abstractmethod
    def residuals(self, out: Results, ds: Any) -> tuple[Array, Array]:
        """The response and the residuals, by row."""

    @abstractmethod
    def slopes(self, out: Results, ds: Any, transform: Any) -> Array:
        """`transform` of the Jacobian of the fitted values, applied a run of rows at a time."""

    @abstractmethod
    def inputs(self, ds: Any) -> dict[str, Array]:
        """What the fitted values are made from, by row. Nothing, for data in chunks."""

    @abstractmethod
    def with_inputs(self, ds: Any, inputs: dict[str, Array]) -> Any:
        """Such rows, as `predict` takes them."""

    def is_category(self, name: str) -> bool:
        return False

    @abstractmethod
    def predict(self, out: Results, data: Any) -> tuple[Array, Array]:
        """The fitted values of new data, and their Jacobian."""

    def simulate(self, out: Any, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        """With normal errors."""
        (y, residuals), weights = self.residuals(out, ds), read_weights(ctl, ds)
        spread = (1.0 if out._known_scale else out.sigma) / np.sqrt(1.0 if weights is None else weights)
        return y - residuals + np.nan_to_num(spread, posinf=0.0) * rng.standard_normal(y.size)

    def settings(self, ctl: Control) -> Control:
        if ctl.num_obs is not None:
            raise ValueError("Least squares counts its own rows, so it takes no Control.num_obs.")
        return ctl

    def log_likelihood(self, likelihood: Likelihood, total: float) -> tuple[float, float]:
        n, logs = likelihood.cases, 0.0 if likelihood.repeated else likelihood.weight_facts.logs / 2
        if self.known_scale:
            return total + logs - n / 2 * math.log(2 * math.pi), 1.0
        if total == 0:
            return math.inf, math.inf
        return float(logs - n / 2 * (np.log(-4 * math.pi * total / n) + 1)), -n / (2 * total)

    def variance(self, rss: float, n: float, df_model: int) -> float:
        """That of a row of weight 1."""
        return 1.0 if self.known_scale else rss / (n - df_model) if n > df_model else math.nan

    def information(
        self, problem: FlatProblem, x: Array, derivatives: Derivatives, ctl: Control
    ) -> Information:
        likelihood, method = problem.likelihood, method_of(ctl)
        n, rss = likelihood.cases, -2 * likelihood.total(x)[0]
        if method == "opg" and derivatives.xproduct is not None:
            return Information(
                METHODS[method], derivatives.xproduct * np.divide(n, rss), 1e-14, dispersion=lambda _: rss / n
            )
        root, error = _whole_root(problem, x, derivatives.gradient)
        name = METHODS[method] if method in ROBUST else f"Least squares: {FORMULAS[self.cov_formula]}"
        name = "Heteroskedasticity-robust sandwich (HC0)" if method == "qml" else name
        found = Information(
            name,
            root.T @ root,
            error,
            root=root,
            dispersion=lambda df: self.variance(rss, n, df),
        )
        if self.cov_formula == "jacobian":
            return found
        middle = found.matrix if self.cov_formula == "sandwich" else None
        return replace(found, matrix=-derivatives.hessian, error=derivatives.error, root=None, middle=middle)

    def shared_fields(
        self, out: Results, problem: FlatProblem, solution: Solution, sums: Sums, centred: bool
    ) -> dict[str, Any]:
        """The fields of `out` on the scale of the likelihood, and the statistics of any regression."""
        found = out._values()
        fct, rate = problem.log_likelihood(-out.fct) if solution.point.defined else (math.nan, math.nan)
        n, history = np.float64(out.num_obs or math.nan), out.history.copy()
        history[:, 0] = [problem.log_likelihood(-total)[0] for total in history[:, 0]]

        def scaled(value: Any, power: int = 1) -> Any:
            # At an exact fit the rate is infinite, and a zero stays a zero.
            return None if value is None else np.where(value == 0, 0.0, value * np.float64(rate) ** power)

        gradient = scaled(out.gradient)
        found |= {
            "fct": fct,
            "gradient": gradient,
            "hessian": scaled(out.hessian)
            + (0 if self.known_scale else 2 / n) * np.outer(gradient, gradient),
            "xproduct": scaled(out.xproduct, 2),
            "_information": scaled(out._information),
            "_score_covariance": scaled(out._score_covariance, 2),
            "lagr": Lagrange(
                **{key: scaled(v, 1 + key.endswith("cov")) for key, v in vars(out.lagr).items()}
            ),
            "active_constraints": tuple(
                replace(active, multiplier=float(scaled(active.multiplier)))
                for active in out.active_constraints
            ),
            "history": history,
        }
        rss, df = np.float64(sums.rss if sums.weight else math.nan), n - out.df_model
        variance, total = (
            rss / df if df > 0 else math.nan,
            np.float64(sums.spread if centred else sums.squares),
        )
        statistics = {
            "rss": rss,
            "sigma": np.sqrt(variance),
            "r2": 1 - rss / total if total else math.nan,
            "adj_r2": 1 - variance / (total / (n - centred)) if total else math.nan,
            "durbin_watson": sums.steps / rss if rss else math.nan,
        }
        found["_hat_root"] = _hat_root(out, problem, solution) if sums.weight else None
        return found | {name: float(value) for name, value in statistics.items()}


def with_sigma(ctl: Control, sigma: Any, data: Any, rows: int) -> Control:
    """`ctl` with the weights that known standard deviations mean."""
    if ctl.weights is not None or ctl.weight_type != "frequency":
        raise ValueError("Give sigma or Control.weights, not both.")
    if isinstance(sigma, str) and source_of(data) is not None:
        raise TypeError("With chunked data, sigma must be a number or a vector.")
    values = np.array(numbers(column_of(data, sigma, "sigma"), "sigma", ""), dtype=float)
    if values.ndim > 1:
        raise ValueError(f"sigma must be one number, or one for each row; got shape {values.shape}.")
    if (bad := np.flatnonzero((values <= 0) | (values == np.inf))).size:
        raise ValueError(f"sigma must be positive and finite, unlike {name_rows(bad)}.")
    weights = np.full(rows, values**-2.0) if not values.ndim else values**-2.0
    if hasattr(sigma, "iloc"):  # its index is to be compared with the data's
        weights = type(sigma)(weights, sigma.index)
    return replace(ctl, weights=weights, weight_type="precision")


def _whole_root(problem: FlatProblem, x: Array, gradient: Array) -> tuple[Array, float]:
    """With columns of NaN for the fixed parameters whose derivatives are not known."""
    known = np.union1d(np.flatnonzero(np.isfinite(gradient)), problem.free)
    found = problem.likelihood.root(x, known)
    assert found is not None
    root = np.full((len(found[0]), x.size), np.nan)
    root[:, known] = found[0]
    return root, found[1]


def _hat_root(out: Results, problem: FlatProblem, solution: Solution) -> Array | None:
    """S with S S' = inv(J'J) under the active constraints."""
    if not problem.free.size or solution.conflict is not None or np.isnan(out.gradient[problem.free]).any():
        return None
    root, error = _whole_root(problem, out.estimates, out.gradient)
    inverse = invert_root(root[:, problem.free], find_active(problem, solution).normals, solution.size, error)
    return embedded(inverse.root, problem.free, out.estimates)
