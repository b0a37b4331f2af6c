"""A function of rows in memory: derivatives that the user supplies, and the rest worked out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, listing, real_array
from ...derivatives.back_end import BackEnd
from ...derivatives.check import uneven
from ...derivatives.exact import Automatic
from ...derivatives.function import Differentiable, Settings
from ...derivatives.recording.traced import lifted
from ...records import Finding
from ...sqp.problem import Accuracy
from ..user_function import UserFunction
from .base import Likelihood, ScoreTask
from .clusters import count_clusters
from .derivative_check import check_likelihood
from .weighting import WeightFacts, Weighting, bad_weights, whole_if_near


@dataclass(frozen=True)
class Supplied:
    """The user's derivatives at one point. NaN marks what is missing."""

    order: int
    gradient: Array
    hessian: Array
    scores: Array | None
    missing: Array  # for each parameter, whether its whole gradient column is NaN


class Rowwise(Likelihood):
    summed = True  # whether the total is the weighted sum of the function's values

    def __init__(
        self,
        user: UserFunction,
        weights: Array | None,
        settings: Settings,
        scores_for: str | None,
        groups: Array | None,
    ) -> None:
        """`scores_for` names a setting that needs scores by observation, if one does."""
        self.user, self.weighted, self.count = user, weights is not None, len(user.parameters.pv.names)
        self.weights = np.ones(1) if weights is None else weights
        self._unused = None if self.weights.all() else self.weights == 0
        self._scores_for, self.groups, self._own_weights = scores_for, groups, weights
        self._settings = settings
        self.function = Differentiable(self.values, settings)
        self.started = self.supplies = False
        self.at_start = self._read(None, None, 2)

    def begin(self, x: Array, trusted: bool = False) -> None:
        """Learn what the function returns. The solver picks the point: the user's may be infeasible.

        If `trusted`, its recordings have been checked on these rows before.
        """
        settings, user = self._settings, self.user
        automatic = Automatic(self.values, self._traced_values, settings, user.what, self.summed)
        # A plain call costs about as much as a pass for all derivatives, so it is spared if a check is to
        # follow.
        spared = settings.automatic and (settings.reviewed or trusted) and user.may_be_recorded_first
        first = user.as_recorded(x) if spared and self._unused is None and automatic.record_first(x) else None
        first = first or user.evaluate(x, 2)
        size = first.function.size
        # A scalar may still come with scores by observation.
        scored = size == 1 and np.shape(first.gradient)[1:] == (self.count,)
        self._count_rows(size, len(first.gradient) if scored else size)
        self.num_obs = first.num_obs or self.num_obs
        self.supplies = first.gradient is not None or first.hessian is not None
        self._order = 1 if first.hessian is None else 2
        values = self.used(first.function)
        self.at_start = self._read(first.gradient, first.hessian, 2)
        # A whole gradient by hand is taken as a wish not to be traced, unless that is demanded.
        if self._settings.strict or (self._settings.automatic and self.at_start.missing.any()):
            self.function = automatic
            if trusted:
                automatic.trust()
        self.function.remember(x, values)
        self._last = x.tobytes(), self.at_start
        self.started = bool(np.isfinite(values).all())
        if self.started and self._scores_for and not self.has_scores:
            raise ValueError(
                f"{self._scores_for} needs one value for each observation, but loglik returned a scalar."
            )

    def _count_rows(self, size: int, rows: int) -> None:
        """There are `size` values, which stand for so many rows."""
        if self.weighted and self.weights.size != size:
            raise ValueError(
                f"Control.weights has {self.weights.size} values, but {self.user.what} returned "
                f"{'a scalar' if size == 1 else f'{size} values'}: weights need one value for each "
                "observation."
            )
        if self.groups is not None and self.groups.size != rows:
            raise ValueError(f"Control.cluster has {self.groups.size} labels for {rows} observations.")
        self.rows, self.weights = rows, self.weights if self.weighted else np.ones(size)
        self.num_obs = None if rows == 1 else whole_if_near(self.observations)

    @property
    def observations(self) -> float:
        return float(self.weights.sum()) if self.weighted else self.rows

    @cached_property
    def weight_facts(self) -> WeightFacts:
        return WeightFacts.of(self._own_weights, self.rows)

    @property
    def clusters(self) -> int | None:
        return count_clusters(self.groups)

    @property
    def by_observation(self) -> bool:
        return self.weights.size > 1

    @property
    def has_scores(self) -> bool:
        return self.weights.size > 1 or (self.at_start.scores is not None and not self.at_start.missing.any())

    @property
    def functions(self) -> list[Differentiable]:
        return [self.function]

    @property
    def calls(self) -> int:
        return self.user.calls

    @property
    def was_complex(self) -> bool:
        return self.user.was_complex

    @property
    def reason(self) -> str | None:
        # Whoever supplies part of a gradient expects differences for the rest.
        return None if self.supplies else self.function.reason

    def weights_fault(self) -> str | None:
        return bad_weights(self.weights) or (None if self.weights.any() else "all are zero")

    def undefined(self, x: Array, first_row: int = 0) -> str:
        values = self.function.value(x)
        rows = np.flatnonzero(~np.isfinite(values))
        if (self.rows == 1 and not first_row) or not rows.size:
            return f"{self.user.what} is {values.sum()}"
        first = listing(first_row + rows[:5])
        where = f"in {rows.size} of {values.size} rows, first {first} (from 0)"
        return f"{self.user.what} is {values[rows[0]]} {where}"

    def check(self, x: Array, columns: Array, converged: bool) -> list[Finding]:
        return check_likelihood(self, x, columns, converged) if self.supplies else []

    def fingerprint(self, x: Array) -> tuple[float, float, Any, Any]:
        values = self.weights * self.function.value(x)
        return float(values.sum()), float(values @ uneven(values.size)), self.weights, self.groups

    def values(self, x: Array) -> Array:
        return self.used(self.user(x))

    def _traced_values(self, x: Any) -> Any:
        values = self.user.traced(x)
        return values if self._unused is None else self.used(lifted(values).ravel())

    def accuracy(self, columns: Array) -> Accuracy:
        exact = Accuracy()
        if self.function.exact:
            errors = self.function.errors if self.function.mixed else (exact.gradient, exact.hessian)
            return Accuracy(
                *errors,
                True,
                self.function.sharpen if self.function.rough else None,
            )
        first, second = self.function.errors
        if not self.at_start.missing[columns].any():
            first, second = exact.gradient, 10 * self.function.differences.second.error(1)
        complete = self.supplies and not np.isnan(self.at_start.hessian[np.ix_(columns, columns)]).any()
        return Accuracy(first, exact.hessian if complete else second, complete)

    def source(self, columns: Array) -> str:
        missing = self.at_start.missing[columns]
        if not missing.all():
            return "mixed" if missing.any() else "analytic"
        if not self.function.exact:
            return "numerical"
        return "mixed" if self.function.mixed or self.function.fell_back else "automatic"

    def confirm(self, x: Array, columns: Array, slope: bool = True) -> bool:
        return self.vouched or self.function.confirm(x, self.weights, columns, slope)

    def visit(self, x: Array) -> None:
        self.user.visit(x)

    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        """The weighted sum, and that of the magnitudes."""
        if not self.started:
            self.begin(x)
        elif likely and self.supplies:
            self.supplied(x, 1)
        self.function.weights = self.weights
        values = self.function.value(x, likely)
        terms = values * self.weights if self.weighted else values
        return float(terms.sum()), float(np.abs(terms).sum())

    def sample(self, rows: int) -> tuple[BackEnd, Array] | None:
        """A back end for about so many of far more rows, and their weights, if one is at hand."""
        found = None if self.supplies else self.function.sample(rows)
        return found and (found[0], self.weights[:: found[1]].copy())

    def second_order(self, x: Array, columns: Array) -> tuple[float, float, Array, Array] | None:
        whole = self.summed and not self.supplies and columns.size == x.size
        return (whole and self.function.at_once(x, self.weights)) or super().second_order(x, columns)

    def gradient(self, x: Array, columns: Array) -> Array:
        if not self.supplies:
            return self.function.gradient(x, self.weights, columns)
        supplied = self.supplied(x, 1)
        gradient, missing = supplied.gradient[columns], supplied.missing[columns]
        if missing.any():
            gradient[missing] = self.function.gradient(x, self.weights, columns[missing])
        return gradient

    def scores(self, x: Array, columns: Array) -> Array:
        """Unweighted, one row for each observation. Only if `has_scores`."""
        supplied = self.supplied(x, 1) if self.supplies else None
        if supplied is None or supplied.scores is None:
            return self.function.jacobian(x, columns)
        scores, missing = supplied.scores[:, columns], supplied.missing[columns]
        if missing.any():
            scores[:, missing] = self.function.jacobian(x, columns[missing])
        return scores

    def map_scores(self, x: Array, columns: Array, task: ScoreTask) -> Iterator[Any]:
        scores = self.scores(x, columns)
        yield task(scores, np.broadcast_to(self.weights, len(scores)), self.groups)

    def outer_product(self, x: Array, columns: Array) -> Array | None:
        """The weighted sum of the scores' outer products; None without scores by observation."""
        if not self.has_scores:
            return None
        if self.at_start.scores is None:
            return self.function.outer_product(x, self.weights, columns)
        return super().outer_product(x, columns)

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        own = np.ones(self.weights.size) if self._own_weights is None else self._own_weights
        self.weights, self.weighted = weighting.draw(rng, own, self.groups), True
        self._last = b"", self.at_start
        return bool(self.weights.any())

    def diagonal(self, x: Array, columns: Array) -> Array:
        return self.function.diagonal(x, self.weights, columns)

    def hessian(self, x: Array, columns: Array) -> Array:
        if not self.supplies:
            return self.function.hessian(x, self.weights, columns)
        supplied = self.supplied(x, self._order)
        hessian = supplied.hessian[np.ix_(columns, columns)]
        known = ~supplied.missing[columns]
        wanted = np.isnan(hessian[known]).any(axis=0)
        if wanted.any() and not self.function.exact:
            slopes = np.full(hessian.shape, np.nan)
            slopes[np.ix_(known, wanted)] = self.function.differences.gradient_slopes(
                lambda at: self.supplied_gradient(at)[columns[known]],
                x,
                self.function.value(x),
                columns[wanted],
            )
            hessian = np.where(np.isnan(hessian), _symmetric(slopes), hessian)
        wanted = np.isnan(hessian).any(axis=0)
        if wanted.any():
            block = np.ix_(wanted, wanted)
            rest = self.function.hessian(x, self.weights, columns[wanted])
            hessian[block] = np.where(np.isnan(hessian[block]), rest, hessian[block])
        return hessian

    def careful_hessian(self, x: Array, columns: Array) -> tuple[Array, float]:
        """The Hessian for a covariance matrix, and its relative error."""
        if self.supplies:
            return self.hessian(x, columns), self.accuracy(columns).hessian
        return self.function.careful_hessian(x, self.weights, columns)

    def supplied(self, x: Array, order: int) -> Supplied:
        key, last = self._last
        if key != x.tobytes() or last.order < order:
            found = self.user.evaluate(x, order)
            self.function.remember(x, self.used(found.function))
            last = self._read(found.gradient, found.hessian, order if self.user.indicator else 2)
            self._last = x.tobytes(), last
        return last

    def supplied_gradient(self, x: Array) -> Array:
        """The user's total gradient. It touches no cache, so threads may call it."""
        return self._read(self.user.evaluate(x, 1).gradient, None, 1).gradient

    def used(self, rows: Any) -> Any:
        """Rows of zero weight count for nothing, even if they are NaN."""
        if self._unused is None:
            return rows
        return np.where(self._unused.reshape(-1, *[1] * (rows.ndim - 1)), 0.0, rows)

    def _read(self, gradient: Any, hessian: Any, order: int) -> Supplied:
        k = self.count
        total, scores, missing = np.full(k, np.nan), None, np.ones(k, dtype=bool)
        if gradient is not None:
            rows = self._by_observation(gradient, (k,), "gradient")
            missing = np.asarray(np.isnan(rows).all(axis=0))
            scores = self.used(rows) if len(rows) > 1 else None
            total = np.where(missing, np.nan, self._sum(rows))
        if hessian is None:
            return Supplied(order, total, np.full((k, k), np.nan), scores, missing)
        return Supplied(
            order,
            total,
            _symmetric(self._sum(self._by_observation(hessian, (k, k), "hessian"))),
            scores,
            missing,
        )

    def _sum(self, rows: Array) -> Array:
        return np.tensordot(self.weights, self.used(rows), 1) if self.weighted else rows.sum(axis=0)

    def _by_observation(self, value: Any, shape: tuple[int, ...], what: str) -> Array:
        """A derivative with a leading axis: of observations, or of length 1 for a total."""
        what = f"ModelResults.{what}"
        array = np.asarray(value) if np.iscomplexobj(value) else real_array(value, what, finite=False)
        each = (self.rows, *shape)
        if array.shape == each or (self.count == 1 and array.size == self.rows):
            return array.reshape(each)
        if self.weighted:
            raise ValueError(
                f"With weights, {what} must be given by observation, as {each}; got shape {array.shape}."
            )
        if array.squeeze().shape != np.empty(shape).squeeze().shape:
            expected = f"{each} or {shape}" if self.rows > 1 else f"{shape}"
            raise ValueError(
                f"{what} must have shape {expected} for {self.count} parameters; got {array.shape}."
            )
        return array.reshape(1, *shape)


def _symmetric(matrix: Array) -> Array:
    """Average the two triangles, letting either fill the other's gaps."""
    filled = np.where(np.isnan(matrix), matrix.T, matrix)
    return (filled + filled.T) / 2
