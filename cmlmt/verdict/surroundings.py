"""What the walks along the weak directions show, taken together."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp.kinks import crosses_kink
from ..sqp.problem import Point, Status
from .curvature import Curvature
from .inquiry import Inquiry
from .walk import End, Side, Walk

_SHARE = 0.1  # of a variable's size: with less in the weak directions, it has gone nowhere along them
_GROWN = 3.0  # times its start: such a variable may be on its way to infinity
_MOST_LEADERS = 3
_OFF_RIDGE = 10  # iterations, to show that there is a way down
_ENORMOUS = 1e4  # times its start: a ridge gives a search no reason to go so far
_INDEPENDENT = {True: 1e-10, False: 1e-3}  # a singular value of scaled scores, exact or by differences
_DUST = 1e-8  # of its start: such a variable is zero, where a flat top has no derivatives either
_VANISHED = 1e-6  # of the first magnitude
_ZERO = 1e-20  # of it: an objective that is this near zero may well be level there
_LEVELS_OFF = 0.02  # of the whole rise behind, at a quarter of the way; a parabola has 0.08
_RAY = (0.01, 0.1, 0.5, 1.0)  # shares of the way from the origin


@dataclass
class Surroundings:
    """Masks and directions are over the free parameters."""

    runaway: Array  # zero for those that stay, and -x for those that go to zero
    plateau: Array  # they have no slope here, but matter elsewhere
    idle: Array  # they matter nowhere
    unsure: Array  # the values do not bear their curvature out
    rough: Array  # of those, the ones in which the values show a maximum all the same
    held: Array  # the lead puts them where they belong: on a bound that stops them, or back at the start
    unresolved: Array  # they have grown enormously, and no walk could tell whether that ends
    leads: list[Point] = field(default_factory=list)  # lower points, and level ones on such bounds
    kinked: bool = False  # whether the objective has a kink along some variable
    thrown: bool = False  # whether a long step may be what put the search here


class Survey:
    def __init__(self, inquiry: Inquiry, curvature: Curvature) -> None:
        self._inquiry, self._curvature, self._x = inquiry, curvature, inquiry.point.x
        self.found = Surroundings(np.zeros(self._x.size), *np.zeros((6, self._x.size), dtype=bool))
        self._converged = inquiry.solution.status is Status.CONVERGED
        self._vanished = inquiry.point.magnitude < _VANISHED * inquiry.solution.first.magnitude
        self._zero = inquiry.point.magnitude < _ZERO * inquiry.solution.first.magnitude
        self.enormous = np.abs(self._x) > _ENORMOUS * curvature.start
        self._level = 0  # valleys that proved level both ways
        self._sizes, self.weak = curvature.span, np.zeros((self._x.size, 0))

    def axes(self) -> None:
        """Walk each variable alone whose curvature is in doubt."""
        inquiry, curvature, found, x = self._inquiry, self._curvature, self.found, self._x
        placed = x.copy()
        for k in curvature.doubtful_axes().tolist():
            if not curvature.is_borne_out(k):
                found.unsure[k], placed[k] = True, self._axis(k)
        if (placed != x).any() and (point := inquiry.feasible(placed)) is not None and point.defined:
            found.held, found.leads = placed != x, [point]
        elif found.idle.all() and not inquiry.equality.size and not self._zero:
            found.plateau[:], found.thrown = True, True

    def _axis(self, k: int) -> float:
        """Note what variable k does. Returns the value at which it belongs, if no slope can take it there."""
        inquiry, found, value = self._inquiry, self.found, float(self._x[k])
        dead, walk = bool(self._curvature.dead[k]), self._walk((np.arange(self._x.size) == k) * 1.0, k)
        out, back = walk.outward(far=dead), walk.inward(far=dead, through=True)
        if value and (self._runs_off(walk, out, back) or self._runs_off_along_constraint(walk, out, back)):
            found.runaway[k], found.thrown = value, found.thrown or dead
            return value
        for one, other in ((out, back), (back, out)):
            if one.end is End.BOUND and other.risen is not None and not other.lowest:
                return float(one.trail[-1].x[k])
        self._note_leads(out, back)
        if out.lowest or back.lowest:
            return value
        if out.risen is None and back.risen is None:
            found.idle[k] = bool(out.trail or back.trail)
            if found.idle[k] and inquiry.noise(inquiry.point) > inquiry.notable:
                return float(inquiry.solution.first.x[k])  # rounding error has led it astray
        elif out.risen is not None and back.risen is not None:
            if self._is_kinked(walk, out.risen, back.risen):
                found.kinked = True
            elif self._is_level_around(k, out, back):
                found.plateau[k] = found.thrown = True
            else:
                found.rough[k] = not self._curvature.trusted
        elif End.LEVEL in (out.end, back.end) and not self._zero:
            found.plateau[k] = found.thrown = True
        return value

    def _is_kinked(self, walk: Walk, *risen: Point) -> bool:
        """Whether the leader is at a kink, or on a flat top between two."""
        inquiry, curvature, k = self._inquiry, self._curvature, walk.leader
        if self.found.kinked or inquiry.solution.kinked:
            return True
        if curvature.is_straight(k) and not self._vanished and all(map(walk.is_straight_at, risen)):
            return True
        size = np.minimum(curvature.span, min(abs(point.x[k] - self._x[k]) for point in risen) / _SHARE**2)
        axis, unit = (np.arange(self._x.size) == k) * 1.0, curvature.unit or 1.0
        return crosses_kink(inquiry, lambda x: inquiry.value(x) / unit, self._x, axis, size)

    def _is_level_around(self, k: int, out: Side, back: Side) -> bool:
        """For a variable that matters on both sides. A flat top, as that of -x**4, is no plateau."""
        x, start = self._x[k], self._curvature.start[k]
        if self._zero:
            return False
        if self._curvature.dead[k] and abs(x) > _DUST * start:
            return bool(out.trail and back.trail)
        return out.stayed_level(k, x, 1.0) and back.stayed_level(k, x, 0.5) and bool(abs(x) >= start)

    def ray(self, information: Array | None) -> None:
        """Walk straight on, along the part of the way from the origin that is weak."""
        curvature, found, x = self._curvature, self.found, self._x
        among = curvature.inside & ~(found.idle | found.plateau) & (found.runaway == 0)
        if information is not None:
            self._sizes, self.weak = curvature.weak_space(information, among, found.unsure)
        ways = [self.weak @ (x / self._sizes @ self.weak)] if self.weak.size else []
        if not self._converged or (self._vanished and found.unsure.any()):
            ways.append(x * curvature.inside / self._sizes)  # every term may be on its way to a supremum
        for way in ways:
            leader = int(np.argmax(np.abs(way * (x / self._sizes))))
            if abs(way[leader]) > _SHARE and x[leader] and self._settles(way * self._sizes, leader, False):
                return
        if not (self._converged or found.runaway.any()) and self._every_row_gains():
            found.runaway = x * (np.abs(x) > _SHARE**3 * curvature.start)

    def valleys(self) -> None:
        """Follow the weak directions as they curve, led by the variables that have grown most."""
        curvature, x = self._curvature, self._x
        growth, shares = np.abs(x) / curvature.start, np.linalg.norm(self.weak, axis=1)
        weak = (shares * self._sizes > _SHARE * np.abs(x)) & (shares > _SHARE**2) & (x != 0)
        open_ = curvature.inside & (self.found.runaway == 0) & ~self.found.idle
        weak |= (
            self.enormous
            & open_
            & (self.found.unsure | (not self._inquiry.accuracy.exact or self._inquiry.solution.kinked))
        )
        grown = (growth > _GROWN) & open_
        order = np.flatnonzero(weak if self._converged else weak | grown)
        for rank, k in enumerate(
            order[np.argsort(-np.maximum(growth, _DUST / growth**2)[order])][:_MOST_LEADERS].tolist()
        ):
            way = (
                self.weak @ self.weak[k] * self._sizes
                if shares[k] > _SHARE**2
                else (np.arange(x.size) == k) * 1.0
            )
            explained = self._level >= max(self.weak.shape[1], 1) and not self.enormous[k]
            if not explained and (grown[k] or not rank) and self._settles(way, k, True):
                return
        # Twins can stand in for each other, so that each is level though both run off.
        far_out = self.enormous & weak
        if (
            self._level
            and far_out.any()
            and (
                growth[far_out].max() > _ENORMOUS**3
                or (self._has_scores and not self._is_structural(self._x))
            )
        ):
            self.found.unresolved, self.found.thrown = self.found.unresolved | far_out, True

    def lost(self) -> None:
        """Rounding makes up the values here, so no point nearby is a lead."""
        found, moved = self.found, np.abs(self._x - self._inquiry.solution.first.x) / self._curvature.start
        found.leads, found.thrown = [], True
        found.unresolved |= moved >= moved.max() * _SHARE

    def shores(self) -> None:
        """From a plateau, walk towards zero and fit the others again, since they have adapted to it."""
        found = self.found
        stranded = found.plateau | ((found.runaway != 0) & found.unsure & self._curvature.dead)
        for k in np.flatnonzero(stranded & (self._x != 0))[:_MOST_LEADERS].tolist():
            self._note_leads(self._walk((np.arange(self._x.size) == k) * 1.0, k).inward(refit=True, far=True))

    def _walk(self, direction: Array, k: int) -> Walk:
        return Walk(self._inquiry, direction, k, self._curvature.span[k], self._curvature.start[k])

    def _settles(self, direction: Array, k: int, refit: bool) -> bool:
        """Walk a combination. Returns whether that showed the end of the search to be no maximum."""
        walk, found = self._walk(direction, k), self.found
        out = walk.outward(refit)
        back = walk.inward(refit and (out.curved or out.end is not End.LEVEL))
        curved = out.curved or back.curved
        if out.end is End.BOUND and back.end is End.RISES and not (curved and self._is_ridge(back, k)):
            found.leads += out.trail[-1:] if out.trail[-1] is not self._inquiry.point else []
        elif self._runs_off(walk, out, back) and not (curved and not out.lowest and self._is_ridge(back, k)):
            moving = self._moving(direction, k, out, back)
            found.runaway, found.thrown = np.where(moving != 0, moving, found.runaway), found.thrown or curved
            return True
        elif refit and self._fades(k, out, back):
            if self._ends_on_bound(k):
                return True
            far = back.trail[-1].x / self._x
            found.runaway, found.thrown = -self._x * ((far > 0) & (far < _SHARE)), True
            return True
        self._note_leads(out, back)
        if refit and out.end is End.UNDEFINED and not out.stayed_level(k, self._x[k], 1.0):
            found.unresolved |= self.enormous & self.enormous[k]
        if refit and not found.leads:
            self._level += out.end is back.end is End.LEVEL
            self._leave_ridge(out, back)
        return bool(found.leads)

    def _leave_ridge(self, *sides: Side) -> None:
        """A ridge may be a saddle elsewhere, as where two equal components of a sum would gain by parting."""
        inquiry = self._inquiry
        for point in (side.trail[1] for side in sides if len(side.trail) > 1):
            self.found.leads += inquiry.lower_from(point.x, max_iters=_OFF_RIDGE)

    def _note_leads(self, *sides: Side) -> None:
        self.found.leads += [side.lowest for side in sides if side.lowest is not None]

    def _runs_off(self, walk: Walk, out: Side, back: Side) -> bool:
        """Whether it is worse behind, and no worse ahead for as far as it is defined."""
        k = walk.leader
        if back.risen is None or back.lowest or out.end not in (End.LEVEL, End.UNDEFINED):
            return False
        if (
            out.end is End.LEVEL
            or out.stayed_level(k, self._x[k], 1.0)
            or back.stayed_level(k, self._x[k], 0.5)
        ):
            return True
        # log(1 - p) gives out where p rounds to 1, and the search stops at that edge.
        way = (back.risen.x - self._x) / abs(back.risen.x[k] / self._x[k] - 1)
        near, far = (
            self._inquiry.value(self._x + share * way) - self._inquiry.point.f for share in (0.25, 0.9)
        )
        gained = self._inquiry.solution.first.f - self._inquiry.point.f
        return bool(0 <= near < _LEVELS_OFF * far < np.inf and near < _SHARE * gained)

    def _runs_off_along_constraint(self, walk: Walk, out: Side, back: Side) -> bool:
        """The same for a variable that a constraint blocks, unless its other variables go along. Beside an
        objective of zero, the error of those fits would pass for a rise."""
        if (
            out.end is not End.BLOCKED
            or back.risen is None
            or self._zero
            or not self._inquiry.point.magnitude
        ):
            return False
        out = walk.outward(refit=True)
        return out.end is End.LEVEL and self._runs_off(walk, out, walk.inward(refit=True))

    def _fades(self, leader: int, out: Side, back: Side) -> bool:
        """Whether a leader that has shrunk enormously is no worse all the way to zero, and worse behind."""
        shrunk = abs(self._x[leader]) * _ENORMOUS < self._curvature.start[leader]
        level = back.risen is None and back.stayed_level(leader, self._x[leader], 0.99)
        if not (shrunk and level and out.end is End.RISES and not out.lowest and out.curved):
            return False
        return self._has_scores and not self._is_ridge(out, leader)

    def _ends_on_bound(self, leader: int) -> bool:
        """Whether a bound stops a leader on its way to zero, at a point that is no worse. That is the
        lead."""
        inquiry, x = self._inquiry, self._x.copy()
        x[leader] = (inquiry.lower if x[leader] > 0 else inquiry.upper)[leader]
        point = inquiry.refit(x, leader)[0] if x[leader] * self._x[leader] >= 0 else None
        if point is None or not point.f <= inquiry.point.f + inquiry.notable:
            return False
        self.found.held[leader], self.found.leads = True, [point]
        return True

    def _is_ridge(self, back: Side, leader: int) -> bool:
        """A ridge may end too. But its scores are dependent everywhere, and an asymptote's only far out."""
        assert back.risen is not None
        if self.enormous[leader] or not self._has_scores:
            return bool(abs(self._x[leader]) <= _GROWN * self._curvature.start[leader])
        return self._is_structural(back.risen.x)

    @property
    def _has_scores(self) -> bool:
        likelihood = self._inquiry.problem.likelihood
        return likelihood.has_scores and likelihood.rows > self._x.size and not self._inquiry.equality.size

    def _is_structural(self, x: Array) -> bool:
        """Whether the scores have as many dependent combinations at the start, and at x, as are weak here."""
        inquiry, moving = self._inquiry, np.flatnonzero(self._curvature.inside & ~self.found.idle)
        # The start may be special, as with zeros; and at a ridge's end, differences fail.
        start = inquiry.solution.first.x
        beside = start + np.clip(_SHARE**2 * (x - start), -self._curvature.start, self._curvature.start)
        places = [start, beside, x] if inquiry.accuracy.exact else [start, beside]
        counts = (inquiry.attempt(_dependent_scores, (), inquiry.problem, at, moving) for at in places)
        return not any(count < max(self.weak.shape[1], 1) for count in counts)

    def _moving(self, direction: Array, leader: int, out: Side, back: Side) -> Array:
        """For each variable: a number with the sign of its infinity, -x if it goes to zero, else 0."""
        x = self._x
        if not (out.curved and out.trail):
            change = direction / direction[leader] * x[leader]
            return np.sign(change) * 2 * np.abs(x) * (np.abs(change) > _SHARE**2 * self._sizes)
        far, behind = out.trail[-1].x, (back.risen or back.trail[-1]).x
        pace = np.sqrt(abs(far[leader] / x[leader]))
        growing = (far / x > pace) & (np.abs(behind) <= np.abs(x))
        shrinking = (far / x > 0) & (far / x < 1 / pace) & (np.abs(behind) >= np.abs(x))
        return np.where(growing, x, -x * shrinking)

    def _every_row_gains(self) -> bool:
        """Whether the search stopped where the likelihood gives out, and every single observation has gained
        all the way from the origin: separation, in a likelihood that is unstable in its tails."""
        inquiry, problem = self._inquiry, self._inquiry.problem
        free = not (problem.equality.size or np.isfinite([*problem.lower, *problem.upper]).any())
        if not (free and problem.estimator.rotates and problem.likelihood.has_scores):
            return False
        points = [problem.whole(share * self._x) for share in _RAY]

        def gains(part: Any) -> bool:
            return bool((np.diff([part.values(at) for at in points], axis=0) >= 0).all())

        def in_all_parts() -> bool:
            return all(problem.likelihood.map_parts(points[-1], gains))

        return not np.isfinite(inquiry.value(1.1 * self._x)) and inquiry.attempt(in_all_parts, ()) is True


def _dependent_scores(problem: FlatProblem, x: Array, among: Array) -> int:
    def triangle(scores: Array, weights: Array, groups: Array | None) -> Any:
        return np.linalg.qr(scores[weights > 0], mode="r")

    root = np.vstack(list(problem.likelihood.map_scores(problem.whole(x), problem.free[among], triangle)))
    sizes = np.abs(root).max(axis=0)
    singular = np.linalg.svd(root / np.where(sizes > 0, sizes, 1.0), compute_uv=False)
    return among.size - int((singular > _INDEPENDENT[problem.accuracy.exact]).sum())
