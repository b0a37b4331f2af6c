"""Walk away from the end of a search along a weak direction, and see what the objective does.

One variable, the leader, takes ever longer strides. The others move in line with it, or are fitted again.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from .._checks import Array
from ..sqp.problem import Point
from .inquiry import Inquiry

_STRIDE = np.pi  # irrational: a whole multiple of an angle may be the same angle
_OUTWARD = (1.001, 1.1, 2.0, 2 * _STRIDE, 20.0)  # multiples of the leader
_INWARD = (0.999, 0.9, 0.5, 0.1, 1e-2)  # and on from there, until it is well below its start
_MOST_INWARD = 40
_LEAST = 1e-3  # of the leader's size: where strides resume for one that is all but zero
_NEAR, _FAR, _FALLING = (
    10.0,
    1e6,
    1e16,
)  # sizes to go: while level, if no slope could tell, and while it falls
_PLAIN = 1e-2  # of the magnitude: a change that needs no look at the rounding error
_ALONG = (2e-2, 1e-4)  # of the distance walked: above rounding, and short of the next kink
_ABOVE_NOISE = 3.0


class End(Enum):
    RISES = auto()
    LEVEL = auto()  # or it falls all the way
    BOUND = auto()  # the leader reached one before any rise
    BLOCKED = auto()  # by a constraint
    UNDEFINED = auto()  # or rounding swamps the objective, or the others could not be fitted


@dataclass
class Side:
    end: End = End.LEVEL
    trail: list[Point] = field(default_factory=list)  # the points before any rise
    lowest: Point | None = None  # if notably lower than where the walk began
    risen: Point | None = None
    curved: bool = False  # whether the others had to leave the straight line

    def stayed_level(self, leader: int, start: float, share: float) -> bool:
        """Whether the leader moved by this share of its `start` before any rise."""
        return bool(self.trail) and abs(self.trail[-1].x[leader] - start) >= 0.99 * share * abs(start)


class Walk:
    """`direction` is the line to set out on. `size` is the leader's, and `start` its magnitude at first."""

    def __init__(self, inquiry: Inquiry, direction: Array, leader: int, size: float, start: float) -> None:
        self._inquiry, self._origin, self.leader = inquiry, inquiry.point, leader
        self._direction, self._size, self._start = direction / direction[leader], size, start
        self._value = float(self._origin.x[leader])
        self._sign = -1.0 if self._value < 0 else 1.0

    def is_straight_at(self, point: Point) -> bool:
        """Whether the objective rises there in a straight line, as it does beside a kink."""

        def is_straight(share: float) -> bool:
            way = share * (point.x - self._origin.x)
            one, two = (self._inquiry.value(point.x + steps * way) - point.f for steps in (1, 2))
            return abs(two - 2 * one) < share * one / 2  # a parabola's slope changes by that share

        return any(map(is_straight, _ALONG))

    def outward(self, refit: bool = False, far: bool = False) -> Side:
        """Away from zero."""
        own = [self._value * multiple for multiple in _OUTWARD[refit:]] if self._value else []
        return self._follow(own, self._sign, refit, far)

    def inward(self, refit: bool = False, far: bool = False, through: bool = False) -> Side:
        """Towards zero, and on `through` it."""
        shares = list(_INWARD[refit:]) if self._value else []
        while shares and len(shares) < _MOST_INWARD:
            left = shares[-1] * abs(self._value) / self._start
            if left <= (1 / _FAR if far else 1 / _NEAR):
                break
            shares.append(shares[-1] * (_LEAST if left > 1 / _LEAST and not far else 1 / _NEAR))
        return self._follow([self._value * share for share in shares], -self._sign * through, refit, far)

    def _follow(self, stops: list[float], onward: float, refit: bool, far: bool) -> Side:
        """After the `stops`, stride on with the sign `onward`, unless that is zero."""
        side, inquiry, k = Side(), self._inquiry, self.leader
        reach, doubtful = max(_LEAST * self._size, stops[-1] * onward if stops else 0.0), False
        while True:
            if stops:
                value = stops.pop(0)
            elif onward and reach < self._range(side, far) * self._size:
                reach *= _STRIDE if reach >= self._size / _NEAR else _NEAR
                value = onward * reach
            else:
                side.end = End.UNDEFINED if doubtful else End.LEVEL
                return side
            inside = float(np.clip(value, inquiry.lower[k], inquiry.upper[k]))
            point, certain = (
                (self._origin, True) if inside == self._value else self._reach(side, inside, refit)
            )
            if point is None or not point.defined:
                side.end = End.BLOCKED if point is None and inquiry.equality.size else End.UNDEFINED
                return side
            change = self._change(side, point)
            if change > 0 and (certain or doubtful):
                swamped = len(side.trail) > 1 and inquiry.is_swamped(side.trail[-1])
                side.end, side.risen = End.RISES if certain and not swamped else End.UNDEFINED, point
                return side
            doubtful = change > 0
            if not doubtful:
                side.trail.append(point)
                side.lowest = point if change < 0 else side.lowest
            if inside != value:
                side.end = End.UNDEFINED if doubtful else End.BOUND
                return side

    @staticmethod
    def _range(side: Side, far: bool) -> float:
        if side.lowest is not None and side.lowest is side.trail[-1]:
            return _FALLING
        return _FAR if far else _NEAR

    def _change(self, side: Side, point: Point) -> float:
        """From the lowest point so far; zero if rounding may explain it."""
        inquiry, before = self._inquiry, side.lowest or self._origin
        change = point.f - before.f
        if abs(change) <= inquiry.notable:
            return 0.0
        if change > _PLAIN * before.magnitude + inquiry.notable / _PLAIN:
            return change
        noise = inquiry.noise(point) + inquiry.noise(before)
        return change if abs(change) > _ABOVE_NOISE * noise else 0.0

    def _reach(self, side: Side, value: float, refit: bool) -> tuple[Point | None, bool]:
        """The point with the leader at `value`, and whether no other there is known to be lower."""
        inquiry, k = self._inquiry, self.leader
        level = (side.lowest or self._origin).f + inquiry.notable
        guesses, tried = self._guesses(side, value) if refit else [], []
        for x in [self._origin.x + (value - self._value) * self._direction, *guesses]:
            x = np.clip(x, inquiry.lower, inquiry.upper)
            x[k] = value
            point = inquiry.feasible(x) if np.isfinite(x).all() else None
            if not refit or (point is not None and point.f <= level and not side.lowest):
                return point, True
            side.curved = True
            tried.append((point.f if point is not None and point.defined else np.inf, x))
        return inquiry.refit(min(tried, key=lambda each: each[0])[1], k)

    def _guesses(self, side: Side, value: float) -> list[Array]:
        """The others stay; or go on in line with the leader, with its logarithm, or as a power of it."""
        k, places = self.leader, [self._origin.x, *(point.x for point in side.trail)]
        last = places[-1]
        before = places[-2] if len(places) > 1 else last - _LEAST * last[k] * self._direction
        steps, doublings = (value - last[k]) / (last[k] - before[k]), np.log(value / last[k])
        doublings /= np.log(last[k] / before[k])
        power = np.where(last * before > 0, last * (last / before) ** doublings, last)
        return [last + steps * (last - before), last + doublings * (last - before), power, last]
