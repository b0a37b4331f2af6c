"""Line searches. Each returns a step length that it accepts, or None."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

GOLDEN = (math.sqrt(5) - 1) / 2
# A step that wins less than this share of what its slope promised has crossed the valley and climbed the far
# side, which may belong to another optimum. Newton's step on a parabola wins 0.5.
_OVERSHOT = 0.1


class Line(Protocol):
    """The merit function along a step, less its value at the start."""

    slope: float
    first: float  # the length to try first
    shortest: float  # below it no change can be measured

    @property
    def longest(self) -> float: ...

    def __call__(self, length: float) -> float:
        """Infinite where the problem is undefined."""

    def derivative(self, length: float) -> float: ...


def sufficient(line: Line, length: float) -> bool:
    """Armijo's condition."""
    return line(length) <= 1e-4 * length * line.slope


def stepbt(line: Line) -> float | None:
    """Backtrack by a quadratic fit, then by cubic ones (Dennis and Schnabel, 1983)."""
    length, before = line.first, None
    if sufficient(line, length) and line(length) > _OVERSHOT * length * line.slope:
        return min(length, _interpolate(line, length, None), key=line)
    if sufficient(line, length):
        return _extend(line, length, 2.0)
    while length > line.shortest:
        length, before = _interpolate(line, length, before), length
        if sufficient(line, length):
            return length
    return None


def half(line: Line) -> float | None:
    """Halve the step until the merit falls."""
    return _shrink(line, 0.5)


def bhhhstep(line: Line) -> float | None:
    """Shrink or stretch the step by the golden ratio until the merit falls in fair proportion."""
    length = _shrink(line, 1 - GOLDEN)
    return _extend(line, length, 1 + GOLDEN) if length == line.first else length


def one(line: Line) -> float | None:
    """Take the whole step wherever the problem is defined."""
    return line.first if line(line.first) < math.inf else None


def brent(line: Line) -> float | None:
    """Bracket a minimum, then close in by parabolas, with golden sections as the safeguard."""
    best = _shrink(line, 1 - GOLDEN)
    if best is None:
        return None
    low, high = 0.0, best / (1 - GOLDEN)
    if best == line.first:
        high = min(best / GOLDEN, line.longest)
        while high > best and line(high) < line(best):
            low, best, high = best, high, min(high / GOLDEN**2, line.longest)
    for _ in range(12):
        if high == best or high - low < 0.1 * best:
            break
        left, right = (best - low) * (line(best) - line(high)), (best - high) * (line(best) - line(low))
        trial = best - ((best - low) * left - (best - high) * right) / (2 * (left - right) or math.nan)
        if abs(trial - best) < 0.01 * best:
            break
        if not low < trial < high:
            trial = best + (1 - GOLDEN) * (high - best if high - best > best - low else low - best)
        if line(trial) < line(best):
            best, trial = trial, best
        low, high = (trial, high) if trial < best else (low, trial)
    return best


def wolfe(line: Line) -> float | None:
    """Bracket a length that meets Armijo's condition and has lost a tenth of the slope."""
    low, high, length = 0.0, math.inf, line.first
    for _ in range(60):
        if not sufficient(line, length) or (low and line(length) >= line(low)):
            high = length
        elif length >= line.longest or not line.derivative(length) < 0.9 * line.slope:
            return length
        else:
            low = length
        if high <= line.shortest or high - low < 0.1 * low:
            break
        if high == math.inf:
            length = min(3 * length, line.longest)
        else:
            length = (low + high) / 2 if low else _interpolate(line, high, None)
    return low or None


def _shrink(line: Line, ratio: float) -> float | None:
    length = line.first
    while not sufficient(line, length):
        if length <= line.shortest:
            return None
        length *= ratio
    return length


def _extend(line: Line, length: float, ratio: float) -> float:
    """Go on while the merit falls well beyond the half of its slope that a parabola would give.

    Exponential and logarithmic tails, on which Newton's method creeps, give 0.63 and more.
    """
    if line(length) > 0.62 * length * line.slope:
        return length
    while (longer := min(ratio * length, line.longest)) > 1.1 * length and line(longer) < line(length):
        length = longer
    return length


def _interpolate(line: Line, length: float, before: float | None) -> float:
    """The minimum of the polynomial through what is known, kept to between 0.1 and 0.5 of `length`."""
    if line(length) == math.inf:
        return length / 4
    quadratic, cubic = (line(length) / length - line.slope) / length, 0.0
    if before is not None and line(before) < math.inf:
        cubic = (quadratic - (line(before) / before - line.slope) / before) / (length - before)
        quadratic -= cubic * length
    root = quadratic + math.sqrt(max(quadratic * quadratic - 3 * cubic * line.slope, 0.0))
    best = -line.slope / root if root > 0 else 0.0
    return min(best, length / 2) if best > length / 10 else length / 10


SEARCHES: dict[str, Callable[[Line], float | None]] = {
    "stepbt": stepbt,
    "brent": brent,
    "half": half,
    "bhhhstep": bhhhstep,
    "wolfe": wolfe,
    "one": one,
    "augmented": stepbt,
}


def search(line: Line, method: str) -> tuple[float, str] | None:
    """Try `method`, then Brent, then halving. Returns the length and the method that found it."""
    for name in dict.fromkeys((method, "brent", "half")):
        length = SEARCHES[name](line)
        if length is not None:
            return length, name
    return None
