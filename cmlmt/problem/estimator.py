"""The hooks by which least squares and the ready-made models run on the common engine."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import Array
from .._fields import texts_of
from ..control import Control
from ..covariance.information import METHODS, Derivatives, Information, method_of
from ..results import Results
from ..sqp.problem import Observer, Options, Solution
from ..sqp.solver import solve
from .inputs import Parameters
from .likelihood.rowwise import Rowwise

if TYPE_CHECKING:
    from .flat import FlatProblem
    from .likelihood.base import Likelihood


class Estimator:
    """A subclass stands where a user's `loglik` does, and is called like one. The methods here are
    what happens for a user's own function."""

    what = "loglik"  # its name in messages
    improving = "The log-likelihood keeps rising"
    reviewed = True  # whether its search can end anywhere but at the maximum
    rotates = True  # whether an ill-conditioned fit is finished along its eigenvectors
    reads_data = True
    estimates_scale = False  # whether the variance is found from the residuals, as in least squares
    known_scale = False  # whether it was given instead
    why_dormant = ""  # the finding on `dormant` parameters, whose names fill its braces
    own_log = False  # whether its search has other columns in the log

    @property
    def portable(self) -> bool:
        """Whether it can predict without the data that it was fitted to."""
        return False

    @property
    def has_leverages(self) -> bool:
        return False

    def regressors(self, problem: FlatProblem, x: Array) -> tuple[Array, Array]:
        """If it `has_leverages`: rows whose weighted cross-product is the expected information, and
        weights."""
        raise NotImplementedError

    def likelihood(self, parameters: Parameters, ds: Any, ctl: Control) -> Likelihood | None:
        """A likelihood to use in place of calling this object on the rows."""
        return None

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        """The class that sums and differentiates this object's values on rows in memory."""
        return Rowwise

    def constraints(self) -> list[str]:
        """Those that the model itself demands, as text."""
        return []

    def settings(self, ctl: Control) -> Control:
        """`ctl` with the model's own constraints. Applying it twice changes nothing more."""
        written = texts_of(ctl.constraints)
        missing = [text for text in self.constraints() if text not in written]
        return replace(ctl, constraints=[*written, *missing]) if missing else ctl

    def search(
        self, problem: FlatProblem, start: Array, options: Options, observer: Observer | None
    ) -> Solution:
        return solve(problem, start, options, observer)

    def rival_starts(self, problem: FlatProblem, x: Array) -> list[Array]:
        """Whole vectors to search from as well, where the maximum at x shows that there may be others."""
        return []

    def dormant(self, x: Array) -> Array:
        """The parameters that only a part of the model would identify which is switched off at x."""
        return np.zeros(x.size, dtype=bool)

    def log_likelihood(self, likelihood: Likelihood, total: float) -> tuple[float, float]:
        """The log-likelihood for this total, and its derivative in the total."""
        return total, 1.0

    def information(
        self, problem: FlatProblem, x: Array, derivatives: Derivatives, ctl: Control
    ) -> Information:
        """What the covariance inverts, at the whole parameter vector x."""
        name = METHODS[method_of(ctl)]
        if ctl.cov_par_type == "opg" and derivatives.xproduct is not None:
            return Information(name, derivatives.xproduct, max(problem.accuracy.gradient**2, 1e-14))
        if derivatives.root is not None:
            return Information(name, derivatives.root.T @ derivatives.root, 1e-14, root=derivatives.root)
        return Information(name, -derivatives.hessian, derivatives.error, is_hessian=True)

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        return results

    def observed(self, out: Results, ds: Any) -> Array | None:
        """The response, if the model knows which part of the data that is."""
        return None

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        """A new response, drawn from the model at the estimates."""
        raise ValueError(
            "Only a ready-made model can simulate itself. Give simulate a function of (p, d, rng)."
        )

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        """The loglik and ds for such a response."""
        raise ValueError("With simulate=True, both fits must be of ready-made models.")

    def given(self, first: Any, second: Any, ctl: Control) -> tuple[Any, Any]:
        """The loglik and ds for the model and data as a user passes them again; None keeps ours."""
        return first, second


class WithoutData(Estimator):
    """A function of the parameters alone, which chunked data must not make a sum of."""

    reads_data = False

    def __init__(self, function: Any) -> None:
        self.function = function

    def __call__(self, p: Any, d: Any) -> Any:
        return self.function(p, d)


def estimator_of(loglik: Any) -> Estimator:
    return loglik if isinstance(loglik, Estimator) else Estimator()
