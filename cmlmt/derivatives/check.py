"""Test derivatives from any source against the function's own values."""

from __future__ import annotations

import numpy as np

from .differences import Box, Differences, Formula, Function
from .lengths import EPS, Array


def slope_agrees(
    function: Function, x: Array, base: Array, weights: Array, columns: Array, gradient: Array, hessian: Array, box: Box
) -> bool:
    """A quick test, by one evaluation a short step away. False calls for `mismatches` to look closer."""
    magnitude = float(np.abs(weights) @ np.abs(base) + np.abs(gradient) @ np.abs(x[columns]))
    rate = np.abs(gradient) + np.sqrt(magnitude * np.abs(hessian.diagonal()))
    lengths = np.where(rate > 0, magnitude / np.where(rate > 0, rate, 1.0), np.abs(x[columns]) + 1)
    below, above = (x - box[0])[columns], (box[1] - x)[columns]
    # Unequal shares, so that errors in two variables do not cancel.
    move = 1e-6 * np.where(lengths > 0, lengths, 1.0) * (0.5 + np.arange(1, columns.size + 1) * 0.618034 % 1)
    moved = x.copy()
    moved[columns] += np.where(above >= np.minimum(move, below), np.minimum(move, above), -np.minimum(move, below))
    moved = np.clip(moved, *box)
    move = (moved - x)[columns]
    seen, expected = weights @ (function(moved) - base), gradient @ move + move @ hessian @ move / 2
    return bool(abs(seen - expected) <= 1e-5 * (rate @ np.abs(move)) + 100 * EPS * magnitude)


def mismatches(function: Function, x: Array, columns: Array, jacobian: Array, box: Box) -> tuple[Array, Array]:
    """Which entries of `jacobian` central differences contradict, and those differences."""
    differences = Differences(function, lambda _: box, Formula(), Formula())
    base = function(x)
    numerical = differences.jacobian(x, base, columns)
    # A second, longer step shows how far the differences themselves can be trusted.
    differences.first = Formula("central", 5e-5 * differences.lengths)
    doubt = 10 * np.abs(numerical - differences.jacobian(x, base, columns))
    lengths = differences.lengths[columns]
    magnitude = np.abs(base) + np.nansum(np.abs(numerical) * lengths, axis=1)
    allowed = 1e-5 * np.abs(numerical) + doubt + 1e-8 * magnitude[:, None] / lengths
    return np.abs(jacobian - numerical) > allowed, numerical
