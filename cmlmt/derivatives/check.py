"""Test derivatives from any source against the function's own values."""

from __future__ import annotations

import numpy as np

from .differences import Box, Differences, Formula, Function
from .lengths import EPS, Array


def uneven(count: int) -> Array:
    """Numbers near 1 with no simple ratios, so that errors weighted by them do not cancel."""
    return 0.5 + np.arange(1, count + 1) * 0.618034 % 1


def slope_agrees(
    function: Function,
    x: Array,
    base: Array,
    weights: Array,
    columns: Array,
    gradient: Array,
    hessian: Array,
    box: Box,
    curvature: bool = False,
    error: float = 0.0,
) -> bool:
    """A quick test of `gradient`, by one evaluation a short step away. False calls for `mismatches`
    to look closer. With `curvature` the step is longer, and tests `hessian` roughly. `error` is the
    relative error of the function's values."""
    magnitude = float(np.abs(weights) @ np.abs(base) + np.abs(gradient) @ np.abs(x[columns]))
    rate = np.abs(gradient) + np.sqrt(magnitude * np.abs(hessian.diagonal()))
    lengths = np.where(
        rate * magnitude > 0, magnitude / np.where(rate > 0, rate, 1.0), np.abs(x[columns]) + 1
    )
    below, above = (x - box[0])[columns], (box[1] - x)[columns]
    move = (1e-4 if curvature else 1e-6) * lengths * uneven(columns.size)
    moved = x.copy()
    moved[columns] += np.where(above >= np.minimum(move, below), move, -move)
    moved = np.minimum(np.maximum(moved, box[0]), box[1])
    move = (moved - x)[columns]
    seen, expected = weights @ (function(moved) - base), gradient @ move + move @ hessian @ move / 2
    allowed = (
        0.01 * np.abs(move) @ np.abs(hessian) @ np.abs(move) if curvature else 1e-6 * (rate @ np.abs(move))
    )
    return bool(abs(seen - expected) <= allowed + 100 * max(EPS, error) * magnitude)


def mismatches(
    function: Function, x: Array, columns: Array, jacobian: Array, box: Box, weights: Array | None = None
) -> tuple[Array, Array]:
    """Which entries of `jacobian` central differences contradict, and those differences.

    With `weights`, its one row claims to be the gradient of weights @ function.
    """
    differences = Differences(function, lambda _: box, Formula(), Formula())
    base = function(x)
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
    return np.abs(jacobian - numerical) > allowed, numerical
