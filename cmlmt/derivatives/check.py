"""Test derivatives from any source against the function's own values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .differences import Box, Differences, Formula, Function
from .lengths import EPS, Array

# Steps are in the length over which a variable changes the function by its own magnitude. Over the first, a
# wrong slope shows far above rounding. Over the second a wrong curvature does, and the third derivative does
# not yet.
_SLOPE_STEP, _BEND_STEP = 1e-6, 1e-4
_SLOPE_SHARE, _BEND_SHARE = 1e-6, 2e-3  # by which the two may be out
_RUNG = 6.0  # from one step to the next, in a closer look
_SHORTEST_STEP = 1e-30  # a variable on a smaller scale than this is taken for a zero
_FLAT = 1e-7  # of the magnitude: the root of rounding in a curvature


def uneven(count: int) -> Array:
    """Numbers near 1 with no simple ratios, so that errors weighted by them do not cancel."""
    return 0.5 + np.arange(1, count + 1) * 0.618034 % 1


class Taylor:
    """What derivatives at x say of weights @ function nearby, to be tested along one uneven direction."""

    def __init__(
        self,
        function: Function,
        x: Array,
        base: Array,
        weights: Array,
        columns: Array,
        gradient: Array,
        hessian: Array,
        box: Box,
        sizes: Array | None = None,
    ) -> None:
        """`sizes` are those of the variables, where their values may be near zero by chance."""
        total, bend = np.abs(weights * base).sum(), np.abs(hessian.diagonal())
        with np.errstate(all="ignore"):  # a size is a guess, and the curvature may show that it is too large
            reach = np.where(bend > 0, np.sqrt(total / bend) + np.abs(gradient) / bend, np.inf)
        sizes = np.maximum(np.abs(x[columns]), 0.0 if sizes is None else np.fmin(sizes, reach))
        self._function, self._x, self._base, self._weights, self._box = function, x, base, weights, box
        self._columns, self._gradient, self._hessian = columns, gradient, hessian
        self._magnitude = magnitude = float(total + np.abs(gradient) @ sizes)
        self._rate = rate = np.abs(gradient) + np.sqrt(magnitude * bend)
        own = np.abs(x[columns]) + 1
        # Where the function is flat in a variable, its rate is rounding error.
        lengths = np.where(rate * own > _FLAT * magnitude, magnitude / np.where(rate > 0, rate, 1.0), own)
        self._direction = np.where(lengths > 0, lengths, own) * uneven(columns.size)
        self._room = (x - box[0])[columns], (box[1] - x)[columns]

    def _missed(self, move: Array) -> float:
        moved = self._x.copy()
        moved[self._columns] += move
        moved = np.minimum(np.maximum(moved, self._box[0]), self._box[1])
        move = (moved - self._x)[self._columns]
        seen = (self._weights * (self._function(moved) - self._base)).sum()
        return float(seen - self._gradient @ move - move @ self._hessian @ move / 2)

    def _allowed(self, move: Array, error: float) -> tuple[Any, Any]:
        """In slope and in curvature."""
        size, noise = np.abs(move), 100 * max(EPS, error) * self._magnitude
        return _SLOPE_SHARE * self._rate @ size + noise, _BEND_SHARE * size @ np.abs(
            self._hessian
        ) @ size / 2 + noise

    def agrees(self, curvature: bool, error: float = 0.0) -> bool:
        """A quick test by one call, of the slope or of the `curvature` too. False calls for a closer look.

        `error` is the relative error of the function's values.
        """
        move, (below, above) = (_BEND_STEP if curvature else _SLOPE_STEP) * self._direction, self._room
        move = np.where(above >= np.minimum(move, below), move, -move)
        return abs(self._missed(move)) <= self._allowed(move, 0.0 if curvature else error)[curvature]

    def is_contradicted(self) -> bool:
        """Whether the function is smooth here, with another slope or curvature. Kinks and noise contradict
        nothing."""
        before, noise = np.zeros(2), 100 * EPS * self._magnitude
        for step in _BEND_STEP * _RUNG ** np.arange(-1, 4):
            move = np.where(step * self._direction < np.minimum(*self._room), step * self._direction, 0.0)
            up, down = self._missed(move), self._missed(-move)
            missed = np.array([up - down, up + down]) / 2
            seen = missed + np.array([self._gradient @ move, move @ self._hessian @ move / 2])
            wrong = np.abs(missed) > self._allowed(move, 0.0)
            # From one step to the next a slope's part grows as the step does, and a curvature's as its
            # square.
            drift = np.abs(seen - before * [_RUNG, _RUNG**2])
            steady = (drift < np.abs(missed) / 4) & (drift <= np.abs(seen) / 4 + noise * _RUNG**2)
            if abs(seen[1] - before[1] * _RUNG) < abs(seen[1]) / 4 and wrong[1]:  # a kink
                return False
            if step >= _BEND_STEP and ((wrong & steady).any() or not wrong.any()):
                return bool(wrong.any())
            before = seen
        return False


def jacobian_agrees(
    function: Function, x: Array, columns: Array, jacobian: Array, box: Box, sizes: Array
) -> bool:
    """A quick test of each row along one uneven direction, by three calls. False calls for a closer look."""
    step, move = _SLOPE_STEP * np.maximum(np.abs(x[columns]), sizes) * uneven(columns.size), np.zeros(x.size)
    move[columns] = np.where((box[1] - x)[columns] >= 2 * step, step, -step)
    if not (step.all() and (x + 2 * move >= box[0]).all()):
        return False
    base, near, far = (function(x + k * move) for k in range(3))
    missed = 2 * (near - base) - (far - base) / 2 - jacobian @ move[columns]
    return bool((np.abs(missed) <= _SLOPE_SHARE * np.abs(jacobian) @ step).all())


def mismatches(
    function: Function, x: Array, columns: Array, jacobian: Array, box: Box, weights: Array | None = None
) -> tuple[Array, Array]:
    """Which entries of `jacobian` central differences contradict, and those differences.

    With `weights`, its one row claims to be the gradient of weights @ function.
    """
    differences = Differences(function, lambda _: box, Formula(), Formula())
    base = function(x)
    differences.terms = float(np.nansum(np.abs(jacobian) @ np.abs(x[columns])))
    numerical = differences.jacobian(x, base, columns)
    # A second, longer step shows how far the differences themselves can be trusted.
    differences.first = Formula("central", 5e-5 * differences.lengths)
    doubt = numerical - differences.jacobian(x, base, columns)
    lengths = differences.lengths[columns]
    magnitude = np.abs(base) + np.nansum(np.abs(numerical) * lengths, axis=1)
    if weights is not None:
        numerical, doubt, magnitude = (
            weights[None] @ numerical,
            weights[None] @ doubt,
            np.abs(weights[None]) @ magnitude,
        )
    allowed = 1e-5 * np.abs(numerical) + 10 * np.abs(doubt) + 1e-8 * magnitude[:, None] / lengths
    wrong = np.abs(jacobian - numerical) > allowed
    for k in np.flatnonzero(wrong.any(axis=0)):
        slopes = _longer_differences(function, x, base, columns[k], lengths[k], box, weights)
        while wrong[:, k].any() and (found := next(slopes, None)) is not None:
            wrong[:, k] &= ~(np.abs(jacobian[:, k] - found[0]) <= found[1])
    return wrong, numerical


def _longer_differences(
    function: Function, x: Array, base: Array, column: int, length: float, box: Box, weights: Array | None
) -> Iterator[tuple[Array, Array]]:
    """Slopes over ever longer steps, each with what it is good to. A variable that is near zero by chance
    gives no hint of the step that rounding allows."""
    axis, step = np.arange(x.size) == column, max(_SLOPE_STEP * length, _SHORTEST_STEP)
    while (step := _RUNG * step) < _BEND_STEP * max(abs(x[column]), length, 1.0):
        side = 1.0 if x[column] + 2 * step <= box[1][column] else -1.0
        if x[column] + 2 * side * step < box[0][column]:
            return
        near, far = (function(x + axis * (k * side * step)) - base for k in (1, 2))
        near, far = (near, far) if weights is None else (weights[None] @ near, weights[None] @ far)
        slope = (2 * near - far / 2) / (side * step)
        yield slope, _BEND_STEP * np.abs(slope) + _SLOPE_SHARE * np.abs(far - 2 * near) / step
