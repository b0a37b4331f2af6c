"""Watch for a search that is getting nowhere or has reached a limit, and adapt the trust radius."""

from __future__ import annotations

import math
import time

import numpy as np

from .optimality import Verdict
from .problem import EPS, Options, Point, Status
from .subproblem import Step

_CUT_SHORT = 0.05  # of a step; a line search seldom takes less from a model that holds
_CRAMPED = 1e-2  # in sizes: a step that is cut within so small a trust radius counts too
_ZIGZAGS = 4  # such steps, after which a kink is worth looking for
_MOST_UNPAID = 20  # steps that gain nothing, even if rounding makes the slope fall now and then
_RESTING = 30  # iterations; at a zero of any order Newton's method halves the objective in far fewer


class Watchdog:
    """Ways to get nowhere, each judged over several iterations."""

    def __init__(self, point: Point) -> None:
        self.error = math.inf  # of the last verdict
        self._idle = self._unpaid = self._stuck = self._since_landmark = 0
        self._short, self._next_look = 0, _ZIGZAGS
        self._halved, self._since_halved = math.inf, 0
        self._landmark, self._least_violation = point, math.inf

    def stalled(self, verdict: Verdict, held_back: bool) -> bool:
        """Whether steps have stopped paying. `held_back` says that the user's radius is the cause."""
        self._idle = self._idle if verdict.error > self.error / 2 else 0
        self.error = verdict.error
        if self._idle > 2 or self._unpaid > _MOST_UNPAID:
            return True
        if self._since_landmark < 100 or held_back:
            return False
        point, old, scale = verdict.point, self._landmark, verdict.scale
        crawling = abs(old.f - point.f) < (1e-4 if scale.norm(point.x - old.x) < 1e-3 else 1e-6) * scale.unit
        if not crawling or verdict.model.hessian is not None:
            self._landmark, self._since_landmark = point, 0
        return crawling

    def zigzags(self, length: float, radius: float) -> bool:
        """Whether to ask why steps are cut short. Each time, it waits twice as long."""
        self._short += length < _CUT_SHORT or (length < 1 and radius < _CRAMPED)
        if self._short < self._next_look:
            return False
        self._next_look *= 2
        return True

    def rests_at_zero(self, verdict: Verdict, first_unit: float) -> bool:
        """Whether an objective that has vanished beside its start only crawls on, at a stationary point."""
        magnitude = verdict.point.magnitude
        if magnitude < self._halved:
            self._halved, self._since_halved = magnitude / 2, 0
        self._since_halved += 1
        return (
            self._since_halved > _RESTING
            and magnitude <= EPS * first_unit
            and verdict.as_good_as_it_gets(first_unit)
        )

    def record(self, paid: bool) -> None:
        """Note a step, and whether it gained anything that can be measured."""
        self._idle, self._unpaid = (0, 0) if paid else (self._idle + 1, self._unpaid + 1)
        self._since_landmark += 1

    def forgive(self) -> None:
        self._idle = self._unpaid = 0

    def stuck_outside(self, point: Point, verdict: Verdict, length: float) -> bool:
        """Whether a run of iterations has brought an infeasible point no nearer to feasibility."""
        violation = float((point.violation / verdict.scale.rows).max()) if point.c.size else 0.0
        if violation < 1e-6 or violation < 0.9 * self._least_violation:
            self._stuck, self._least_violation = 0, violation if violation >= 1e-6 else math.inf
        else:
            # Conflicting linearisations and tiny steps are the stronger signs.
            self._stuck += 5 if verdict.step.prices is not None else 3 if length < 1e-2 else 1
        return self._stuck >= 25


def next_radius(radius: float, step: Step, length: float, norm: float, rose: bool) -> float:
    """Shrink to about what the line search accepted; grow when a whole step used the room.

    `norm` is the whole step's, and `rose` says that a forced step made the merit worse. The line
    search is the safeguard, so the radius need never be tiny.
    """
    if length < 1 or rose:
        return max(min(2 * length * norm, norm / 2 if rose else step.radius), radius / 100, 1e-4)
    if step.limited or length * norm > radius / 2:
        return min(4 * max(radius, length * norm), 1e3)
    return radius


def limit_reached(options: Options, iterations: int, point: Point, first_unit: float) -> Status | None:
    """The limit that forbids another iteration, if one does."""
    if iterations >= options.max_iters:
        return Status.MAX_ITERATIONS
    if time.monotonic() >= options.deadline:
        return Status.MAX_TIME
    if iterations and (point.f < -1e60 * first_unit or np.abs(point.x).max() > 1e100):
        return Status.UNBOUNDED
    if iterations and 0 < point.magnitude < 1e-100 * min(first_unit, 1.0):
        return Status.LINE_SEARCH_FAILED  # on an asymptote, with underflow ahead
    return None
