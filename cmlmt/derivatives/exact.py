"""Automatic derivatives that are checked before they are trusted, with differences behind them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .automatic import sweep
from .automatic.jet import Jet
from .automatic.run import explain, trace_function
from .check import mismatches, slope_agrees, uneven
from .differences import Function
from .function import Differentiable, Settings
from .lengths import EPS, Array

_BUDGET = 20_000  # operations; a Python loop over more rows is faster by differences


class NotDifferentiable(TypeError):
    """Exact derivatives were demanded, and cannot be had."""


@dataclass
class _AtPoint:
    """The trace at one point, or None where differences must serve, with what it has yielded."""

    key: bytes
    jet: Jet | None
    checked: bool = False
    results: dict[str, tuple[Array | None, Array]] = field(default_factory=dict)


class Automatic(Differentiable):
    """`traced` is `function` for traced arguments, and `what` names it. If it cannot be followed,
    `reason` says why and differences take over; with `strict` that raises instead."""

    def __init__(
        self, function: Function, traced: Callable[[Any], Any], settings: Settings, what: str
    ) -> None:
        super().__init__(function, settings)
        self.traced, self.what, self.strict = traced, what, settings.strict
        self.exact = True
        # Differences serve where a trace is singular, which is often a kink. Taken across it they would
        # give a slope that no neighbour has.
        self.differences.centred = False
        self._careful = self._trusted = False
        self._at = _AtPoint(b"", None)

    @property
    def errors(self) -> tuple[float, float]:
        return (10 * EPS, 100 * EPS) if self.exact else super().errors

    def trust(self) -> None:
        """Skip the first check, which the same function has passed on the same data."""
        self._trusted = True

    def value(self, x: Array, likely: bool = False) -> Array:
        if likely and self._trusted and self.exact and not self.knows(x):
            self._trace(x)
        return super().value(x)

    def gradient(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, sweep.gradient, weights, columns)
        return super().gradient(x, weights, columns) if found is None else found

    def jacobian(self, x: Array, columns: Array) -> Array:
        found = self._derive(x, _jacobian, None, columns)
        return super().jacobian(x, columns) if found is None else found

    def outer_product(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, sweep.outer_product, weights, columns)
        return super().outer_product(x, weights, columns) if found is None else found

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, sweep.hessian, weights, columns)
        return super().hessian(x, weights, columns) if found is None else found

    def diagonal(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, sweep.hessian, weights, columns)
        return super().diagonal(x, weights, columns) if found is None else found.diagonal()

    def careful_hessian(self, x: Array, weights: Array, columns: Array) -> tuple[Array, float]:
        found = self._derive(x, sweep.hessian, weights, columns)
        return super().careful_hessian(x, weights, columns) if found is None else (found, self.errors[1])

    def _derive(
        self, x: Array, rule: Callable[..., Array], weights: Array | None, columns: Array
    ) -> Array | None:
        found = self._unchecked(x, rule, weights, columns)
        at = self._at
        if found is None or at.jet is None or at.checked:
            return found
        at.checked = True
        if (at.jet.trace.doubtful or not self._trusted) and not self._check(x, weights, columns):
            self._at = _AtPoint(x.tobytes(), None)
            return None
        return found

    def _unchecked(
        self, x: Array, rule: Callable[..., Array], weights: Array | None, columns: Array
    ) -> Array | None:
        """The derivative in `columns`, or None if it is not finite even in a careful trace."""
        while self.exact:
            at = self._trace(x)
            if at.jet is None:
                break
            name = rule.__name__
            if name not in at.results or at.results[name][0] is not weights:
                at.results[name] = weights, rule(at.jet, weights)
            found = at.results[name][1]
            if columns.size < x.size:
                found = (
                    found[..., columns]
                    if weights is None or found.ndim == 1
                    else found[np.ix_(columns, columns)]
                )
            if np.isfinite(found).all():
                return found
            if self._careful or not np.isfinite(at.jet.value).all():
                break
            self._careful, self._at = True, _AtPoint(b"", None)
        return None

    def _trace(self, x: Array) -> _AtPoint:
        key = x.tobytes()
        if self._at.key != key:
            self._at = _AtPoint(key, None)  # frees the last trace before the next is built
            try:
                jet = trace_function(self.traced, x, self._careful, np.inf if self.strict else _BUDGET)
            except Exception as error:
                # If the fault is the function's own, this call raises it, or gives NaN.
                self.remember(x, self.function(x))
                if np.isfinite(super().value(x)).all() and not isinstance(error, np.linalg.LinAlgError):
                    self._give_up(explain(error), error)
                return self._at
            if self.size is not None and jet.value.size != self.size:
                super().value(x)  # let the plain function complain, if it changed its length too
                self._give_up(": it returns another number of values when traced.")
                return self._at
            self._at.jet = jet
            if self._trusted and not jet.trace.doubtful and not self.knows(x):
                self.remember(x, jet.value)
        return self._at

    def _check(self, x: Array, weights: Array | None, columns: Array) -> bool:
        """Compare with the plain function, and say whether the trace holds at x."""
        base, jet, box = super().value(x), self._at.jet, self.differences.box(x)
        assert jet is not None
        if weights is None:
            terms = np.abs(base) + np.abs(_jacobian(jet, None)[:, columns]) @ (
                np.abs(x[columns]) + (x[columns] == 0)
            )
            weights = uneven(base.size) / np.where(terms > 0, terms, 1.0)
        gradient = self._unchecked(x, sweep.gradient, weights, columns)
        hessian = self._unchecked(x, sweep.hessian, weights, columns)
        if gradient is None:
            return False
        same_values = np.abs(weights) @ np.abs(jet.value - base) <= 1e-9 * (
            np.abs(weights) @ np.abs(base) + np.abs(gradient) @ np.abs(x[columns])
        )
        claim = (self.function, x, base, weights, columns, gradient)
        if same_values and hessian is not None and slope_agrees(*claim, hessian, box):
            self._trusted = True
            return not jet.trace.singular or slope_agrees(*claim, hessian, box, curvature=True)
        if same_values and self._gradient_holds(x, weights, columns):
            self._trusted = True
            return not jet.trace.singular
        # On a kink the two rightly differ. Beside it they must not.
        beside = x.copy()
        beside[columns] += (
            1e-3
            * uneven(columns.size)
            * (np.abs(x) + (x == 0))[columns]
            * np.where(x < box[1], 1, -1)[columns]
        )
        if not (same_values and self._gradient_holds(np.clip(beside, *box), weights, columns)):
            self._give_up(
                ": its traced derivatives disagree with differences. For exact derivatives, keep it free of "
                "random draws, jumps, pandas' own reductions, and changes in place to arrays that it did "
                "not make."
            )
        return False

    def _gradient_holds(self, x: Array, weights: Array, columns: Array) -> bool:
        gradient = self._unchecked(x, sweep.gradient, weights, columns)
        if gradient is None:
            return self.exact  # nothing to contradict
        box = self.differences.box(x)
        return not mismatches(self.function, x, columns, gradient[None], box, weights)[0].any()

    def _give_up(self, reason: str, error: Exception | None = None) -> None:
        if not self.exact:
            return
        self.differences.centred = True
        self.exact, self.reason = False, f"{self.what} could not be differentiated automatically{reason}"
        if self.strict:
            raise NotDifferentiable(self.reason) from error


def _jacobian(jet: Jet, weights: None) -> Array:
    return jet.index().full()
