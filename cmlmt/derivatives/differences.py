"""Finite differences and complex steps that stay inside a box."""

from __future__ import annotations

import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .lengths import EPS, Array, find_length

Function = Callable[[Array], Array]
Box = tuple[Array, Array]

_ROUNDING = 4 * EPS  # of the values' magnitude
_NO_SCALE = 1e-100  # a smaller value stands for zero, as a guard on a bound does, and says nothing of units


@dataclass(frozen=True)
class Formula:
    """A difference method, and the user's step if there is one: relative if scalar, else absolute."""

    method: str = "central"
    step: float | Array | None = None

    def error(self, order: int) -> float:
        """The relative error to expect in a derivative of this order at the best step."""
        if self.method == "complex":
            return 10 * EPS if order == 1 else EPS ** (2 / 3)
        accuracy = 2 if self.method == "central" else 1
        return EPS ** (accuracy / (accuracy + order))


@dataclass(frozen=True)
class _Stencil:
    """Nodes, in steps, with weights for the first and second derivative. Node 0 is left out,
    since the function is always taken less its value there."""

    first: dict[int, float]
    second: dict[int, float]


_CENTRED = _Stencil({1: 0.5, -1: -0.5}, {1: 1.0, -1: 1.0})
_ONE_SIDED = _Stencil({1: 1.0}, {1: -2.0, 2: 1.0})
_ONE_SIDED_ACCURATE = _Stencil({1: 2.0, 2: -0.5}, {1: -5.0, 2: 4.0, 3: -1.0})


class Differences:
    """Numerical derivatives of `function`, which maps a vector to a vector.

    Steps follow a length found for each variable (see `lengths`), and found again when the point
    has moved far. Where the box or a NaN blocks one side, the other is used at the same order of
    accuracy. `box(x)` gives the limits within which the function may be called.
    """

    def __init__(
        self,
        function: Function,
        box: Callable[[Array], Box],
        first: Formula,
        second: Formula,
        threads: bool = False,
    ) -> None:
        self.function, self.box, self.first, self.second, self.threads = function, box, first, second, threads
        self.centred = True  # false takes "central" differences to one side, at the same order of accuracy
        self.lengths = np.empty(0)
        self._fitted_at = np.empty(0)  # NaN for a variable whose length was never fitted
        self._fitted_magnitude = 0.0
        self.terms = 0.0  # |jacobian| @ |x|: a constraint's value is zero, but not its rounding error

    def jacobian(self, x: Array, base: Array, columns: Array) -> Array:
        """First derivatives in the given columns. Here and below, `base` is the function at x."""
        self._refit(x, base, columns, 0.3)
        jacobian = self._slopes(self.function, x, base, columns, self.first)
        self.terms = float(np.nansum(np.abs(jacobian).sum(axis=0) * np.abs(x[columns])))
        return jacobian

    def complex_jacobian(self, x: Array, base: Array, columns: Array) -> Array:
        self._refit(x, base, columns, 0.3)
        return self._slopes(self.function, x, base, columns, Formula("complex"))

    def diagonal(self, x: Array, base: Array, columns: Array, weights: Array) -> Array:
        """Rough second derivatives of weights @ function, a by-product of fitting the lengths."""
        self._prepare(x)
        return self._fit(x, base, columns, weights)

    def hessian(self, x: Array, base: Array, columns: Array, weights: Array) -> Array:
        """Second derivatives of weights @ function among the given columns, from its values."""
        if self.second.method == "complex":
            return self._complex_hessian(x, base, columns, weights)
        self._refit(x, base, columns, 0.03)
        box = self.box(x)
        steps = self._steps(self.second, x, 2)

        def rise(*moves: tuple[int, float]) -> float:
            # Subtracting before summing keeps the digits that the total would lose.
            return float(weights @ (self.function(_moved(x, box, *moves)) - base))

        def axis(i: int) -> _Axis | None:
            for stencil, step in _candidates(x, i, steps[i], box, self._method(self.second), 2):
                rises = {node: rise((i, node * step)) for node in stencil.second}
                if np.isfinite(list(rises.values())).all():
                    return _Axis(i, stencil, step, rises)
            return None

        axes = list(self._map(axis, columns))

        def row(k: int) -> list[float]:
            a = axes[k]
            if a is None:
                return [np.nan] * (k + 1)
            return [*(np.nan if b is None else _cross(rise, a, b) for b in axes[:k]), a.second_derivative()]

        found = np.empty((len(columns), len(columns)))
        for k, entries in enumerate(self._map(row, range(len(columns)))):
            found[k, : k + 1] = found[: k + 1, k] = entries
        # Level on its own axis, a variable may still act through another, as in a product of two zeros.
        steps = np.array([np.nan if a is None else abs(a.step) for a in axes])
        level = [
            _is_rounding(change, weights * base) for change in (np.abs(found) * steps).max(axis=1) * steps
        ]
        found[level] = found[:, level] = 0.0
        return found

    def gradient_slopes(self, gradient: Function, x: Array, base: Array, columns: Array) -> Array:
        """Columns of the Hessian, from differences of an accurate `gradient` of the function."""
        self._refit(x, base, columns, 0.03)
        return self._slopes(gradient, x, gradient(x), columns, self.second)

    def _complex_hessian(self, x: Array, base: Array, columns: Array, weights: Array) -> Array:
        """Central differences of the complex-step gradient."""

        def gradient(at: Array) -> Array:
            return weights @ self._slopes(self.function, at, base, columns, Formula("complex"))

        self._refit(x, base, columns, 0.03)
        found = self._slopes(gradient, x, gradient(x), columns, Formula("central", self.second.step))
        return (found + found.T) / 2

    def _slopes(self, function: Function, x: Array, base: Array, columns: Array, formula: Formula) -> Array:
        box, steps = self.box(x), self._steps(formula, x, 1)
        found = np.empty((len(columns), base.size))
        method = self._method(formula)
        slopes = self._map(lambda i: _slope(function, x, base, i, steps[i], box, method), columns)
        for k, slope in enumerate(slopes):
            found[k] = slope
        return found.T

    def _method(self, formula: Formula) -> str:
        return "sideways" if formula.method == "central" and not self.centred else formula.method

    def _steps(self, formula: Formula, x: Array, order: int) -> Array:
        if isinstance(formula.step, np.ndarray):
            return formula.step
        if formula.step is not None:
            return formula.step * np.maximum(np.abs(x), 1e-2 * self.lengths)
        if formula.method == "complex":
            return 1e-20 * self.lengths
        accuracy = 2 if formula.method == "central" else 1
        return np.maximum(EPS ** (1 / (accuracy + order)) * self.lengths, 4 * EPS * np.abs(x))

    def _prepare(self, x: Array) -> None:
        if not self.lengths.size:
            self.lengths = np.where(np.abs(x) > _NO_SCALE, np.abs(x), 1.0)
            self._fitted_at = np.full(x.size, np.nan)

    def _refit(self, x: Array, base: Array, columns: Array, reach: float) -> None:
        """Fit the lengths again unless every variable is within `reach` lengths of the last fit."""
        self._prepare(x)
        moved = (np.abs(x - self._fitted_at) > reach * self.lengths).any()
        if moved or np.abs(base).sum() + self.terms > 30 * self._fitted_magnitude:
            self._fitted_at[:] = np.nan
        stale = columns[np.isnan(self._fitted_at[columns])]
        if stale.size:
            self._fit(x, base, stale, np.ones(base.size))

    def _fit(self, x: Array, base: Array, columns: Array, weights: Array) -> Array:
        box = self.box(x)
        magnitude = self._fitted_magnitude = float(np.abs(base).sum()) + self.terms

        def fit(i: int) -> tuple[float, float]:
            room = (x[i] - box[0][i], box[1][i] - x[i])
            found = find_length(
                lambda t: self.function(_moved(x, box, (i, t))), base, magnitude, x[i], room, self.lengths[i]
            )
            return found.length, float((weights * found.curvature).sum())

        found = np.reshape(list(self._map(fit, columns)), (-1, 2))
        self.lengths[columns], self._fitted_at[columns] = found[:, 0], x[columns]
        return found[:, 1]

    def _map(self, task: Callable[[int], Any], items: Iterable[int]) -> Iterable[Any]:
        if not self.threads:
            return map(task, items)
        from concurrent.futures import ThreadPoolExecutor

        # The context carries NumPy's error state into the threads.
        with ThreadPoolExecutor(max(2, os.cpu_count() or 2)) as pool:
            futures = [pool.submit(contextvars.copy_context().run, task, item) for item in items]
            return [future.result() for future in futures]


@dataclass(frozen=True)
class _Axis:
    """One variable's stencil, and the rise of the function at its nodes."""

    index: int
    stencil: _Stencil
    step: float
    rises: dict[int, float]

    def second_derivative(self) -> float:
        return sum(weight * self.rises[node] for node, weight in self.stencil.second.items()) / self.step**2


def _cross(rise: Callable[..., float], a: _Axis, b: _Axis) -> float:
    """The mixed derivative in two variables."""

    def mixed(m: int, n: int) -> float:
        return rise((a.index, m * a.step), (b.index, n * b.step)) - a.rises[m] - b.rises[n]

    if a.stencil is _CENTRED and b.stencil is _CENTRED:
        # Two corners give second order; the other diagonal serves where these are undefined.
        total = (mixed(1, 1) + mixed(-1, -1)) / 2
        if not np.isfinite(total):
            total = -(mixed(1, -1) + mixed(-1, 1)) / 2
    else:
        total = sum(
            u * v * mixed(m, n) for m, u in a.stencil.first.items() for n, v in b.stencil.first.items()
        )
    return total / (a.step * b.step)


def _slope(function: Function, x: Array, base: Array, i: int, step: float, box: Box, method: str) -> Array:
    if method == "complex":
        shifted = x.astype(complex)
        shifted[i] += 1j * step
        return function(shifted).imag / step
    slope = np.full(base.shape, np.nan)
    for stencil, h in _candidates(x, i, step, box, method, 1):
        terms = (w * (function(_moved(x, box, (i, node * h))) - base) for node, w in stencil.first.items())
        change = sum(terms, np.zeros(base.shape))
        slope = change / h
        if np.isfinite(slope).all():
            return 0.0 * slope if _is_rounding(np.abs(change).sum(), base) and base.size > 1 else slope
    return slope


def _is_rounding(change: float, terms: Array) -> bool:
    """As where a variable cancels. A search would take such a slope or curvature for a shape, and drift."""
    return bool(change <= _ROUNDING * np.abs(terms).sum())


def _candidates(
    x: Array, i: int, step: float, box: Box, method: str, order: int
) -> Iterator[tuple[_Stencil, float]]:
    """Stencils and signed steps that fit in the box, the preferred one first."""
    below, above = x[i] - box[0][i], box[1][i] - x[i]
    stencil = _ONE_SIDED_ACCURATE if method in ("central", "sideways") else _ONE_SIDED
    reach = max(stencil.first if order == 1 else stencil.second)
    step = min(step, max(below, above) / (reach + 1))
    for shrink in (1, 1e-2):
        h = (x[i] + step * shrink) - x[i]  # a step that is exact in floating point
        if not h > 0:
            return
        if method == "central" and h <= min(below, above):
            yield _CENTRED, h
        for sign in (-1, 1) if method == "backward" else (1, -1):
            if reach * h <= (above if sign > 0 else below):
                yield stencil, sign * h


def _moved(x: Array, box: Box, *moves: tuple[int, float]) -> Array:
    moved = x.copy()
    for i, distance in moves:
        moved[i] = min(max(x[i] + distance, box[0][i]), box[1][i])
    return moved
