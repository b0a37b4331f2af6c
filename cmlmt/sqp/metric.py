"""A metric for steps at a kink, where curvature says nothing but the spread of the slopes does."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .problem import Array, Problem

_LEAST = 1e-12  # an eigenvalue of a metric with a unit diagonal; a direction that is flat gets this
_ROUNDS, _POINTS = 5, 3  # of sampling, and points in each for a variable
_REACH = 0.03  # in sizes: far enough to cross many kinks
_MOST_STRETCH = 30.0  # in one round


def from_scores(problem: Problem, x: Array, unit: float) -> Array | None:
    """A step of length 1 in it changes the terms of the objective by about a unit in all."""
    outer = problem.outer_product(x)
    return outer / unit**2 if outer is not None and np.isfinite(outer).all() and outer.any() else None


def from_samples(slope: Callable[[Array], Array], size: Array, rng: np.random.Generator) -> Array:
    """Each round stretches the directions in which the slopes at random points nearby vary least.
    `slope` takes a move, and is NaN where there is none."""
    axes = np.eye(size.size)
    for _ in range(_ROUNDS if size.size > 1 else 0):
        moves = rng.standard_normal((_POINTS * (size.size + 3), size.size)) * _REACH / size.size**0.5
        slopes = np.array([slope(size * (axes @ move)) * size @ axes for move in moves])
        slopes = slopes[np.isfinite(slopes).all(axis=1)]
        if len(slopes) <= size.size or not (slopes := slopes - slopes.mean(axis=0)).any():
            break
        _, singular, directions = np.linalg.svd(slopes, full_matrices=False)
        stretches = np.minimum(np.sqrt(singular[0] / singular), _MOST_STRETCH)
        axes = axes @ directions.T * stretches
        if stretches.max() < 3:  # no more than chance gives
            break
    inverse = np.linalg.inv(axes)
    metric = inverse.T @ inverse
    return metric / metric.diagonal().max() / size / size[:, None]


def conditioned(metric: Array) -> Array:
    """With a diagonal of ones, and positive definite."""
    roots = np.sqrt(np.where(metric.diagonal() > 0, metric.diagonal(), 1.0))
    scaled = metric / roots / roots[:, None]
    np.fill_diagonal(scaled, 1 + _LEAST)
    return scaled
