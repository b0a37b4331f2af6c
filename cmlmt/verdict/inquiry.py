"""Look at the user's functions where no search chose to go: without raising, and never out of the user's
reach."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp.holding import Holding
from ..sqp.noise import noise_at
from ..sqp.problem import (
    Derived,
    Observer,
    Options,
    Point,
    Problem,
    Progress,
    Solution,
    Status,
    Stop,
    evaluate,
    violations,
)
from ..sqp.solver import solve

LOOKING = "verdict"  # stands for the algorithm when a callback is asked whether to go on
_ASK_EVERY = 0.1  # seconds; so a look that is over at once never shows in a callback
_MET = 1e-8  # of a constraint's terms: a hundred times the search's tolerance
_SWAMPED = 1e-6  # of the magnitude: at a point with so much rounding error, values mean little
_NOISIER = 1e6  # times that at the start
_BESIDE = 0.999  # a jump at the point passes for rounding error, but is gone at this multiple of it
_SWIFT = 12  # iterations: a search that converges within them has met no trouble
_REFIT_ITERATIONS = 25  # from a good guess Newton's method needs five
# A change in the objective that counts: a share of its magnitude, or of the first where it has vanished.
_NOTABLE, _NOTABLE_OF_FIRST = 1e-9, 1e-14


class Guarded(Derived):
    """The same problem, with NaN wherever a function raises. `watch` is called first, and may `Stop`."""

    def __init__(self, base: Problem, watch: Callable[[], None]) -> None:
        super().__init__(base)
        self.watch = watch

    def attempt(self, function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Any:
        self.watch()
        try:
            return function(*arguments)
        except Stop:
            raise
        except Exception:
            return np.full(shape, np.nan)

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value, magnitude = self.attempt(self.base.objective, (2,), x, likely)
        return float(value), float(magnitude)

    def gradient(self, x: Array) -> Array:
        return self.attempt(self.base.gradient, (x.size,), x)

    def hessian(self, x: Array) -> Array:
        return self.attempt(self.base.hessian, (x.size, x.size), x)

    def hessian_diagonal(self, x: Array) -> Array:
        return self.attempt(self.base.hessian_diagonal, (x.size,), x)

    def outer_product(self, x: Array) -> Array | None:
        return self.attempt(self.base.outer_product, (x.size, x.size), x)

    def constraints(self, x: Array) -> Array:
        return self.attempt(self.base.constraints, (self.equality.size,), x)

    def jacobian(self, x: Array) -> Array:
        return self.attempt(self.base.jacobian, (self.equality.size, x.size), x)

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.attempt(self.base.constraint_hessian, (x.size, x.size), x, multipliers)


class Inquiry(Guarded):
    """Into the end of one search. On `close`, the functions forget the points that it tried."""

    def __init__(
        self, problem: FlatProblem, solution: Solution, options: Options, observer: Observer | None
    ) -> None:
        super().__init__(problem, self._watch)
        self.problem, self.solution, self.options, self._observer = problem, solution, options, observer
        self.point, self.stopped = solution.point, None if solution.usable else solution.status
        self.notable = _NOTABLE * self.point.magnitude + _NOTABLE_OF_FIRST * min(solution.first.magnitude, 1)
        self._rewind: Callable[[], None] | None = None
        self._asked, self._noises = 0.0, dict[bytes, float]()

    def _watch(self) -> None:
        if self._rewind is None:
            self._rewind, self._asked = self.problem.rewinder(self.point.x), time.monotonic()
        elif self.stopped is None and (now := time.monotonic()) >= self._asked + _ASK_EVERY:
            self._asked, state = now, Progress(self.solution.iterations, self.point, 0.0, LOOKING, "none")
            if now >= self.options.deadline:
                self.stopped = Status.MAX_TIME
            elif self._observer is not None and self._observer(state):
                self.stopped = Status.FORCED_EXIT
        if self.stopped is not None:
            raise Stop(self.stopped)

    def close(self) -> None:
        if self._rewind is not None:
            self._rewind()

    def value(self, x: Array) -> float:
        """The objective, at x moved into the bounds. NaN beyond the inequalities that a search keeps to."""
        return float(self.attempt(self.problem.probe, (), x))

    def feasible(self, x: Array) -> Point | None:
        """The point, unless it misses a constraint."""
        c = self.constraints(x) if self.equality.size else self.point.c
        if c.size and not (violations(self, c) <= _MET * (self.slopes @ np.abs(x))).all():
            return None
        missed = self.problem.guarded and (c[~self.equality] < 0).any()
        return None if missed else evaluate(self, x, c=c)

    @property
    def slopes(self) -> Array:
        point = self.point
        return np.abs(point.jacobian if hasattr(point, "jacobian") else self.problem.jacobian(point.x))

    def noise(self, point: Point) -> float:
        if (key := point.x.tobytes()) not in self._noises:
            self._noises[key] = noise_at(self, point, self.value, not self.solution.kinked)
        return self._noises[key]

    def is_swamped(self, point: Point) -> bool:
        return self.noise(point) > _SWAMPED * point.magnitude + self.notable

    @cached_property
    def is_lost(self) -> bool:
        """Whether the search has gone from clean values to where rounding makes them up."""
        solution = self.solution
        troubled = solution.iterations > _SWIFT or self.point.magnitude > 2 * solution.first.magnitude
        if not (troubled or solution.status is not Status.CONVERGED) or not self.is_swamped(self.point):
            return False
        least = _NOISIER * self.noise(solution.first)
        beside = evaluate(self, np.clip(_BESIDE * self.point.x, self.lower, self.upper), c=self.point.c)
        return self.noise(self.point) > least and self.noise(beside) > least

    def search(self, problem: Problem, start: Array, **changes: Any) -> Solution:
        """A search of the inquiry's own, on this problem or one derived from it."""
        usual = Options("newton", feasible_test=self.options.feasible_test, rand_radius=0.0)
        found = solve(problem, start, replace(usual, **changes))
        if found.status is Status.DATA_FAILED:
            self.objective(start)  # the search has caught what must reach the fit
        self.watch()
        return found

    def lower_from(self, start: Array, **changes: Any) -> list[Point]:
        """The end of a search from there, if it is feasible, and lower by more than rounding explains. If
        this one `is_lost`, any clean minimum is better."""
        point, end = self.point, self.search(self, start, **changes)
        found = end.point
        if self.is_lost and end.status is Status.CONVERGED and not self.is_swamped(found):
            return [found]
        lower = found.f < point.f - self.notable and self.feasible(found.x) is not None
        return [found] if lower and found.f < point.f - self.noise(point) - self.noise(found) else []

    def refit(self, x: Array, held: int) -> tuple[Point | None, bool]:
        """The lowest feasible point found from x with one variable held, and whether it is a minimum."""
        part = Holding(self, x, np.delete(np.arange(x.size), held))
        kinked = self.solution.kinked  # the bundle method takes a few more for each variable
        most = _REFIT_ITERATIONS + kinked * 10 * x.size
        found = self.search(part, x[part.free], max_iters=most, on_kink=kinked)
        if not found.usable or found.status is Status.INFEASIBLE:
            return None, False
        point = evaluate(self, part.whole(found.point.x))
        met = not point.c.size or (
            point.violation <= _MET * (np.abs(self.jacobian(point.x)) @ np.abs(point.x))
        )
        return point if np.all(met) else None, found.status is Status.CONVERGED
