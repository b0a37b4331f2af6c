"""Find, for one variable, the length to which difference steps should be proportional.

Neither |x| nor 1 will do: an estimate can be 0, and units are arbitrary. So we look at the
function on five points, and find how far one must go for a term of its Taylor series to reach the
function's own magnitude. The textbook steps, eps^(1/3) and the like, balance bias against rounding
when they are fractions of that length.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPS = float(np.finfo(float).eps)

_PROBE = 1e-3  # spacing over length: fourth differences, at 1e-12, still stand above rounding
_JUMP = 1e4  # the most that a length changes in one round
_ROUNDS = 12
_NOISE_SPREAD = 100.0  # rounding error is alike at all spacings: far more on a narrower probe is a steep side
_BLIND_ROUNDS = 4  # a variable without effect over 1e16 times its first length has none
_DIFFERENCES = np.array(
    [[0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5], [1, -4, 6, -4, 1]], dtype=float
)


@dataclass(frozen=True)
class Length:
    """A length, and the second derivative of each output seen while finding it."""

    length: float
    curvature: Array | float


@dataclass(frozen=True)
class _Probe:
    spacing: float
    differences: Array  # of orders 1 to 4, for each output

    def sizes(self, magnitude: float, x: float) -> list[float]:
        """The differences' norms, with zero for those lost in rounding."""
        sizes = np.abs(self.differences).sum(axis=1)
        noise = 20 * EPS * (magnitude + abs(x) * sizes[0] / self.spacing + sizes[0] + sizes[1])
        return [float(size) if size > noise else 0.0 for size in sizes]


def find_length(
    along: Callable[[float], Array],
    base: Array,
    magnitude: float,
    x: float,
    room: tuple[float, float],
    guess: float,
) -> Length:
    """Search from `guess`. `along(t)` is the function at x + t, for -room[0] <= t <= room[1].

    Its rounding error is taken to be eps * `magnitude` until it shows a larger one.
    """
    widest, narrowest = max(room) / 4, 16 * EPS * abs(x)
    spacing, too_short, too_long = _PROBE * guess, 0.0, math.inf
    best: _Probe | None = None
    blind = 0
    for _ in range(_ROUNDS):
        spacing = min(max(spacing, narrowest), widest)
        probe = _probe(along, base, x, room, spacing)
        factor = 1e-2
        if probe is not None:
            sizes = probe.sizes(magnitude, x)
            if best is not None and spacing < best.spacing and _bend(old := best.sizes(magnitude, x)) < 0.1:
                if not any(sizes):
                    break
                if max(old[2:]) * spacing / best.spacing < max(sizes[2:]) < _NOISE_SPREAD * max(old):
                    # High differences that do not fall with the spacing are rounding error, of
                    # terms that cancelled before we saw them.
                    magnitude, probe, spacing, too_long = (
                        max(sizes[2:]) / (4 * EPS),
                        best,
                        best.spacing,
                        math.inf,
                    )
                    sizes = probe.sizes(magnitude, x)
            best, blind = (probe, blind) if any(sizes) else (best, blind + (best is None))
            factor = _stretch(sizes, magnitude, abs(x) / spacing)
        too_short, too_long = (spacing, too_long) if factor > 1 else (too_short, spacing)
        target = min(max(spacing * factor, narrowest), widest)
        if 0.2 < target / spacing < 5 or blind > _BLIND_ROUNDS:
            break
        if too_long < 3 * too_short:
            # A cliff beside a plateau: stay on the plateau.
            return Length(too_short / _PROBE, 0.0)
        spacing = target if too_short < target < too_long else math.sqrt(too_short * too_long)
    if best is None:
        return Length(min(guess, too_long / _PROBE / 10, widest / _PROBE) or guess, 0.0)
    return Length(
        best.spacing / _PROBE, best.differences[1] / best.spacing**2 * bool(best.sizes(magnitude, x)[1])
    )


def _stretch(sizes: list[float], magnitude: float, spacings_to_zero: float) -> float:
    """The factor that takes the spacing to _PROBE times the length."""
    if not any(sizes):
        return _JUMP
    # The length is the least distance at which a term of the Taylor series reaches the magnitude.
    factor = _PROBE * min((magnitude / size) ** (1 / order) for order, size in enumerate(sizes, 1) if size)
    if factor < 1 and (bend := _bend(sizes)) < 1:
        # A function near zero reaches its own magnitude at once. If it is smooth, |x| is the better guide.
        floor = 1.0 if not magnitude else min(1.0, 1e-2 * _PROBE * spacings_to_zero)
        factor = max(factor, min(floor, _PROBE / bend) if bend else floor)
    return min(max(factor, 1 / _JUMP), _JUMP) if factor else 1.0


def _bend(sizes: list[float]) -> float:
    """The spacing over the distance at which the function stops being quadratic."""
    first, second, third, fourth = sizes
    return min(
        max((third / first) ** (1 / 2), (fourth / first) ** (1 / 3)) if first else math.inf,
        max(third / second, (fourth / second) ** (1 / 2)) if second else math.inf,
    )


def _probe(
    along: Callable[[float], Array], base: Array, x: float, room: tuple[float, float], spacing: float
) -> _Probe | None:
    """Differences of orders 1 to 4 on five points, centred if the function is defined there."""
    spacing = (x + spacing) - x
    seen = {0: np.zeros_like(base)}
    for first in (-2, 0, -4):
        nodes = range(first, first + 5)
        if -first * spacing > 1.000001 * room[0] or nodes[-1] * spacing > 1.000001 * room[1]:
            continue
        for node in nodes:
            if node not in seen:
                seen[node] = along(node * spacing) - base
            if not np.isfinite(seen[node]).all():
                break
        else:
            return (
                _Probe(spacing, _DIFFERENCES @ np.array([seen[node] for node in nodes])) if spacing else None
            )
    return None
