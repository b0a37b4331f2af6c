"""First and second derivatives of one call in its own few arguments, by differences of sixth order.

Many independent problems are differenced at once, each with steps of its own.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from .lengths import Array

# From the arguments (one row each) of some of the problems, and which those are, to a row of results for
# each.
Problems = Callable[[Array, Array], Array]

_STEP = (
    2.0**-7
)  # of the length over which the function bends: truncation and rounding are then both near 1e-12
_SHRINK, _MOST_SHRINKS = 4.0, 14  # which reaches an argument within 1e-10 of the edge of its domain
_SMOOTH = 1e-6  # the high differences over the low ones, at or below the step above
_DROWNED = 1e-4  # of the value: with less change over a step, rounding takes too many of the digits
_ROUGH = 1e-3  # as `_SMOOTH`: above this at every step there is a jump or a kink, and no derivative
_BENT = 0.02  # a second difference over the first, up to which a formula of second order has four digits
_FLAT = 1e-6  # of the value: a change over a step that is too small to judge the high differences by
_NOISE_GAIN = 64  # the sum of the weights in a sixth difference

_OFFSETS = np.array([1.0, 2.0, 3.0])
_FIRST, _FIFTH = np.array([3 / 4, -3 / 20, 1 / 60]), np.array([2.5, -2.0, 0.5])
_SECOND, _SIXTH = np.array([3 / 2, -3 / 20, 1 / 90]), np.array([15.0, -6.0, 1.0])


def pairs(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations_with_replacement(range(count), 2))


def partials(function: Problems, x: Array, error: float) -> Array:
    """The first derivatives, and then the second ones in the order of `pairs`, along a new first axis.

    `error` is the relative error of the function's values. Where a value is not finite they are 0, and where
    the function is not smooth they are NaN.
    """
    base = function(x, np.arange(x.shape[1]))
    which = np.flatnonzero(np.isfinite(base).all(axis=1))
    stencil = _Stencil(function, x, base, error)
    axes = [stencil.along(k, which) for k in range(len(x))]
    found = [first / steps[:, None] for steps, first, _ in axes]
    unused = stencil.unused(axes, which)
    for i, j in pairs(len(x)):
        (step_i, _, second_i), (step_j, _, second_j) = axes[i], axes[j]
        if i != j and (i in unused or j in unused):
            second_i = np.zeros(second_i.shape)
        elif i != j:
            move = np.zeros((len(x), which.size))
            move[i], move[j] = step_i, step_j
            _, both, roughness = stencil.differences(move, which)
            second_i = np.where(roughness[:, None] > _ROUGH, np.nan, both - second_i - second_j) / 2
        found.append(second_i / (step_i * step_j)[:, None])
    whole = np.zeros((len(found), *base.shape))
    whole[:, which] = found
    return whole


def rough_partials(function: Problems, x: Array, error: float, shares: Array) -> Array | None:
    """The same to second order, from a third of the calls or fewer. None if no steps suit the function.

    The steps are `shares` of the usual ones. Where those are too long they are shortened, for later calls
    too.
    """
    which = np.arange(x.shape[1])
    base, usual = function(x, which), np.cbrt(error) * np.where(x != 0, np.abs(x), 1.0)

    def differences(*axes: int) -> tuple[Array, Array]:
        move = np.zeros(x.shape)
        move[[*axes]] = (usual * shares[:, None])[[*axes]]
        up, down = function(x + move, which) - base, function(x - move, which) - base
        return (up - down) / 2, up + down

    along: list[tuple[Array, Array]] = []
    while (k := len(along)) < len(x):
        first, second = differences(k)
        if 0 < np.abs(first).sum() < error**0.5 * np.abs(base).sum():
            return None
        if np.abs(second).sum() <= _BENT * np.abs(first).sum():
            along.append((first, second))
        elif shares[k] > _SHRINK**-3:
            shares[k] /= _SHRINK
        else:
            return None
    steps = usual * shares[:, None]
    found = [first / step[:, None] for (first, _), step in zip(along, steps, strict=True)]
    for i, j in pairs(len(x)):
        second = along[i][1] * (i == j)
        if i != j and along[i][0].any() and along[j][0].any():
            second = (differences(i, j)[1] - along[i][1] - along[j][1]) / 2
        found.append(second / (steps[i] * steps[j])[:, None])
    return np.array(found) if np.isfinite(found).all() else None


class _Stencil:
    def __init__(self, function: Problems, x: Array, base: Array, error: float) -> None:
        self.function, self.x, self.base, self.error = function, x, base, error

    def differences(self, move: Array, which: Array) -> tuple[Array, Array, Array]:
        """The first and second differences for a unit of `move`, and how rough the function is on that
        scale."""
        x, base = self.x[:, which], self.base[which]
        up, down = (
            np.array([self.function(x + sign * k * move, which) for k in _OFFSETS]) - base for sign in (1, -1)
        )
        odd, even = np.moveaxis(up - down, 0, -1), np.moveaxis(up + down, 0, -1)
        first, second = odd @ _FIRST, even @ _SECOND
        high = (np.abs(odd @ _FIFTH) + np.abs(even @ _SIXTH)).sum(axis=1)
        low, size = (np.abs(first) + np.abs(second)).sum(axis=1), np.abs(base).sum(axis=1)
        roughness = np.where(high <= _NOISE_GAIN * self.error * size, 0.0, high / (low + _FLAT * size))
        return first, second, np.where(np.isfinite(roughness), roughness, np.inf)

    def along(self, axis: int, which: Array) -> tuple[Array, Array, Array]:
        """The steps in one argument, and the two differences."""
        size = np.abs(self.x[axis, which])
        steps, first, second, roughness = self._descend(axis, which, np.where(size > 0, size, 1.0))
        # An argument that is near 0 by chance says nothing of the length over which the function bends.
        change = (np.abs(first) + np.abs(second)).sum(axis=1)
        drowned = (change < _DROWNED * np.abs(self.base[which]).sum(axis=1)) | (roughness > _SMOOTH)
        again = np.flatnonzero(drowned & (size > 0) & (size < 1 / _SHRINK))
        if again.size:
            *longer, rough = self._descend(axis, which[again], np.ones(again.size))
            better = (rough <= np.maximum(roughness[again], _SMOOTH)) & (longer[0] > steps[again])
            for old, new in zip((steps, first, second, roughness), (*longer, rough), strict=True):
                old[again[better]] = new[better]
        first[roughness > _ROUGH] = np.nan
        return steps, first, second

    def unused(self, axes: list[tuple[Array, Array, Array]], which: Array) -> list[int]:
        """The arguments that change nothing, even once all the others have moved."""
        idle = [k for k, (_, first, second) in enumerate(axes) if not (first.any() or second.any())]
        if not idle or len(axes) < 3:
            return []
        all_moved = self.x[:, which] + [steps for steps, _, _ in axes]
        others_moved = all_moved.copy()
        others_moved[idle] = self.x[:, which][idle]
        return (
            idle
            if np.array_equal(self.function(all_moved, which), self.function(others_moved, which))
            else []
        )

    def _descend(self, axis: int, which: Array, lengths: Array) -> tuple[Array, Array, Array, Array]:
        """Shorten each step until the function is smooth over it, or only grows rougher."""
        trial = _STEP * np.exp2(np.floor(np.log2(lengths)))  # a power of 2 is added without rounding
        steps, roughness, left = trial.copy(), np.full(which.size, np.inf), np.arange(which.size)
        first, second = np.full((2, which.size, self.base.shape[1]), np.nan)
        for _ in range(_MOST_SHRINKS):
            if not left.size:
                break
            move = np.zeros((len(self.x), left.size))
            move[axis] = trial[left]
            one, two, rough = self.differences(move, which[left])
            better = rough < roughness[left] / 2
            kept = left[better]
            steps[kept], first[kept], second[kept], roughness[kept] = (
                trial[kept],
                one[better],
                two[better],
                rough[better],
            )
            # Until the differences are small, that they grow says nothing.
            left = left[(roughness[left] > _SMOOTH) & (better | (roughness[left] > _SMOOTH**0.5))]
            trial /= _SHRINK
        # Close beside a jump the function is smooth, but only over steps at which rounding is all that shows.
        change, size = (np.abs(first) + np.abs(second)).sum(axis=1), np.abs(self.base[which]).sum(axis=1)
        roughness[(steps < _STEP * lengths / _SHRINK**3) & (change < 10 * _FLAT * size)] = np.inf
        return steps, first, second, roughness
