"""Take elements from an array, as a view where they lie at even steps, as those of a slice or a transpose
do."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..lengths import Array
from .terms import Shape

_WORTH_A_VIEW = 1000  # elements; fewer are copied sooner than their steps are found


def numbering(shape: Shape) -> Array:
    """An array of each element's flat position. Any rearrangement of it shows where elements come from."""
    return np.arange(math.prod(shape)).reshape(shape)


class Picks:
    """`source` holds flat positions in an array of this `shape`. What it works out serves every point."""

    def __init__(self, source: Array, shape: Shape) -> None:
        self.source, self.shape = source, shape
        self._steps = _even_steps(source, shape) if source.size > _WORTH_A_VIEW else None
        self._narrowed: dict[Shape, Picks | None] = {}  # None for itself: a cycle would outlast its use

    def of(self, array: Array) -> Array:
        """Axes after those of the shape stay as they are."""
        rest = array.shape[len(self.shape) :]
        if self._steps is None:
            return array.reshape(-1, *rest).take(self.source, axis=0) if rest else array.take(self.source)
        shape, corner, steps = self._steps
        array = array.reshape(*shape, *rest)
        strides = (*(steps @ array.strides[: len(shape)]).tolist(), *array.strides[len(shape) :])
        return as_strided(array[corner], (*self.source.shape, *rest), strides, writeable=False)

    def narrowed(self, own: Shape) -> Picks:
        """For an array of shape `own` that is broadcast to the shape. The result has length 1 along the axes
        on which it is constant."""
        if own not in self._narrowed:
            same = own == self.shape
            origins = self.source if same else np.broadcast_to(numbering(own), self.shape).take(self.source)
            for axis in range(origins.ndim if origins.ndim > 1 and origins.size else 0):
                first = origins.take([0], axis=axis)
                origins = first if (origins == first).all() else origins
            self._narrowed[own] = None if same and origins is self.source else Picks(np.asarray(origins), own)
        return self._narrowed[own] or self

    def back(self, weight: Array) -> Array:
        """For each element, the sum of the weights of its copies."""
        return np.bincount(self.source.ravel(), weight.ravel(), math.prod(self.shape)).reshape(self.shape)


def _even_steps(source: Array, shape: Shape) -> tuple[Shape, tuple[slice, ...], Array] | None:
    """A shape to read the array in, the corner at which the view begins, and for each axis of `source` its
    step along each axis of that shape."""
    first = source.flat[0]
    second = np.array([source[tuple(unit)] for unit in np.diag(np.greater(source.shape, 1) * 1)])
    even = np.array(first)
    for step, length in zip(second - first, source.shape, strict=True):
        even = np.add.outer(even, step * np.arange(length))
    if not np.array_equal(source, even):
        return None
    corner = np.array(np.unravel_index(first, shape or (1,)))
    steps = np.transpose(np.unravel_index(second, shape or (1,))) - corner
    reach = steps * (np.array(source.shape) - 1)[:, None]
    low, high = corner + np.minimum(reach, 0).sum(axis=0), corner + np.maximum(reach, 0).sum(axis=0)
    if shape and (low >= 0).all() and (high < shape).all():
        return shape, tuple(slice(k, None) for k in corner.tolist()), steps
    return (math.prod(shape),), (slice(first, None),), (second - first)[:, None]  # it runs across axes
