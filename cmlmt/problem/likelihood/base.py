"""What the search, the covariance and the inference need of any likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._checks import Array
from ...covariance.robust import by_rows
from ...derivatives.function import Differentiable
from ...records import Finding
from ...sqp.problem import Accuracy
from .weighting import WeightFacts, Weighting

ScoreTask = Callable[[Array, Array, Array | None], Any]  # of the scores, the weights and the clusters


class Likelihood(ABC):
    """A weighted total as a function of the whole parameter vector. Derivatives are in `columns`.

    The total is the log-likelihood, or a simpler function with the same maxima: see `Estimator`.
    """

    count: int
    rows = 1
    num_obs: float | None = None
    repeated = True  # whether weights are frequencies
    vouched = False  # whether its recordings are known to be the function, and need no check
    eager_xproduct = True  # False where it would be much of a fit's cost, and can wait

    @property
    @abstractmethod
    def observations(self) -> float:
        """The sum of the weights."""

    @property
    @abstractmethod
    def weight_facts(self) -> WeightFacts: ...

    @property
    def cases(self) -> float:
        """The size of the sample."""
        return self.observations if self.repeated else self.weight_facts.count

    @property
    @abstractmethod
    def clusters(self) -> int | None: ...

    @property
    @abstractmethod
    def calls(self) -> int: ...

    @property
    def evaluations(self) -> int:
        """The calls, and the points at which a recording stood in for one."""
        return self.calls + sum(function.replays for function in self.functions)

    @property
    def by_observation(self) -> bool:
        """Whether the total is known as a sum over rows."""
        return True

    @property
    def has_scores(self) -> bool:
        return True

    @property
    def was_complex(self) -> bool:
        return False

    @property
    def reason(self) -> str | None:
        """Why differences were used unasked, if they were."""
        return None

    @property
    def functions(self) -> list[Differentiable]:
        """The parts that remember points, and whose differences can be changed."""
        return []

    @abstractmethod
    def accuracy(self, columns: Array) -> Accuracy: ...

    @abstractmethod
    def source(self, columns: Array) -> str:
        """The word for `Results.derivatives`."""

    @abstractmethod
    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        """The weighted sum, and that of the magnitudes."""

    @abstractmethod
    def gradient(self, x: Array, columns: Array) -> Array: ...

    @abstractmethod
    def hessian(self, x: Array, columns: Array) -> Array: ...

    def second_order(self, x: Array, columns: Array) -> tuple[float, float, Array, Array] | None:
        """The total, its magnitude, gradient and Hessian. None where it is not defined."""
        total, magnitude = self.total(x, True)
        return (
            (total, magnitude, self.gradient(x, columns), self.hessian(x, columns))
            if np.isfinite(total)
            else None
        )

    def diagonal(self, x: Array, columns: Array) -> Array:
        return self.hessian(x, columns).diagonal()

    def careful_hessian(self, x: Array, columns: Array) -> tuple[Array, float]:
        """The Hessian for a covariance matrix, and its relative error."""
        return self.hessian(x, columns), self.accuracy(columns).hessian

    def factor(self, columns: Array) -> Array | None:
        """For a total that is a definite quadratic, the triangular R with R'R = minus its Hessian."""
        return None

    def root(self, x: Array, columns: Array) -> tuple[Array, float] | None:
        """For a sum of squares, R with R'R = J'WJ, and the relative error of J."""
        return None

    def outer_product(self, x: Array, columns: Array) -> Array | None:
        """The weighted sum of the scores' outer products; None without scores by observation."""
        return sum(self.map_scores(x, columns, _outer), np.zeros((columns.size,) * 2))

    def score_products(self, x: Array, columns: Array) -> Array | None:
        """Their estimate of the total score's covariance."""
        if self.repeated or not self.has_scores:
            return self.outer_product(x, columns)
        return by_rows(self, x, columns, repeated=False)

    def map_parts(self, x: Array, task: Callable[[Any], Any]) -> Iterator[Any]:
        """Run `task` on the likelihood of each run of rows in turn, where those rows lie."""
        yield task(self)

    @abstractmethod
    def map_scores(self, x: Array, columns: Array, task: ScoreTask) -> Iterator[Any]:
        """Run `task` on each run of rows in turn, where those rows lie. Only if `has_scores`."""

    @abstractmethod
    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        """Draw weights to use from now on, in place of the user's. False if they are all zero."""

    @abstractmethod
    def fingerprint(self, x: Array) -> tuple[float, float, Any, Any]:
        """Two sums that change with the data, then what identifies the weights and the clusters."""

    @abstractmethod
    def weights_fault(self) -> str | None: ...

    def confirm(self, x: Array, columns: Array, slope: bool = True) -> bool:
        """Whether a recording gave the plain function's values at x, and its `slope`. If not, differences
        serve from now on."""
        return True

    def visit(self, x: Array) -> None:  # noqa: B027 (most have no user's function in memory)
        """Let the last call of the user's function be a plain one at x, so that its buffers hold that
        point."""

    def undefined(self, x: Array) -> str:
        """Say where the total fails to be finite."""
        return f"loglik is {self.total(x)[0]}"

    def check(self, x: Array, columns: Array, converged: bool) -> list[Finding]:
        """Compare any derivatives that the user supplied with differences."""
        return []


def _outer(scores: Array, weights: Array, groups: Array | None) -> Array:
    return scores.T @ (weights[:, None] * scores)
