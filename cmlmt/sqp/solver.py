"""The iteration loop."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from . import escape
from .line_search import search
from .merit import AugmentedLagrangian, ExactPenalty, Merit
from .optimality import Verdict, best_multipliers
from .path import Path
from .problem import (
    EPS,
    Array,
    Multipliers,
    Options,
    Point,
    Problem,
    Progress,
    Solution,
    Status,
    Stop,
    differentiate,
    evaluate,
    unstarted,
    violations,
)
from .restoration import Infeasibility
from .schedule import Schedule
from .subproblem import Linearisation, Step, Subproblem

Observer = Callable[[Progress], bool]

_FIRST_RADIUS = 2.0
_LOCAL = 1e-8  # with less to gain, rounding may hide it, and the gradient judges a step instead
_MOST_POLISHES = 6
_MOST_JUMPS = 20  # restorations, escapes and random steps: each restarts the search, so they could cycle


def solve(problem: Problem, start: Array, options: Options, observer: Observer | None = None) -> Solution:
    """Minimise from `start`. The observer sees each iteration, and ends the search by returning True."""
    with np.errstate(all="ignore"):
        return _Search(problem, options, observer).run(start)


class _Search:
    def __init__(self, problem: Problem, options: Options, observer: Observer | None) -> None:
        self.problem, self.options, self.observer = problem, options, observer
        self.subproblem = Subproblem(problem, options)
        self.penalty = ExactPenalty(problem)
        self.conflict: Multipliers | None = None
        self.radius = _FIRST_RADIUS
        self.iterations = self.polishes = self.jumps = self.idle = self.stuck = 0
        self.length = 1.0
        self.error = self.least_violation = np.inf

    def run(self, start: Array) -> Solution:
        blank = unstarted(self.problem, start)
        x, self.size = blank.point.x, blank.size
        self.point = self.best = self.first = blank.point
        self.multipliers = self._no_multipliers = blank.multipliers
        try:
            self._begin(x, inside=bool((x == start).all()))
            while x.size and not self._iterate():
                pass
            status = Status.CONVERGED
        except Stop as stop:
            status = stop.status
            if status is not Status.INFEASIBLE and self._dominates(self.best, self.point):
                self.point = self.best
        return Solution(status, self.point, self.multipliers, self.iterations, self.size, self.first, self.conflict)

    def _begin(self, x: Array, inside: bool) -> None:
        problem = self.problem
        c = problem.constraints(x)
        if not np.isfinite(c).all():
            raise Stop(Status.CONSTRAINT_ERROR)
        missed = violations(problem, c)
        if not x.size:
            self.point = evaluate(problem, x, c=c)
            if (missed > 1e-10).any():
                self.conflict = Multipliers(missed, x)
                raise Stop(Status.INFEASIBLE)
        elif not (self.options.feasible_test and missed[~problem.equality].any()):
            self.point = evaluate(problem, x, True, c)
        if not self.point.defined and not inside:
            # Clipping put the start on a bound, where a likelihood is often undefined.
            room = np.minimum(0.01 * (problem.upper - problem.lower), 0.01 * np.maximum(np.abs(x), 1.0))
            moved = np.where(x == problem.lower, x + room, np.where(x == problem.upper, x - room, x))
            if not (self.options.feasible_test and missed.any()):
                self.point = evaluate(problem, moved, True)
        if not self.point.defined and missed.any() and x.size:
            self.point = self._restored()
        if not self.point.defined:
            raise Stop(Status.START_FAILED)
        self.best = self.first = self.point
        failure = differentiate(problem, self.point)
        if failure is not None:
            raise Stop(Status.GRADIENT_ERROR if failure is Status.GRADIENT_FAILED else failure)
        self.landmark = 0, self.point
        self.schedule = Schedule(problem, self.options)
        self.first_unit, self.first_size = 0.0, self.size

    def _iterate(self) -> bool:
        """Take one step, or change tack. Returns True at a checked minimum."""
        model, verdict = self._direction()
        step, exact, tolerance = verdict.step, verdict.model.hessian is not None, self.options.dir_tol
        vanished = verdict.vanished(tolerance, self.first_unit, self.first_size)
        settled = vanished or verdict.settled(tolerance)
        if not exact and (settled or verdict.length <= 1e-12 or verdict.gain <= 4 * EPS):
            self.schedule.exact = True  # a stalled secant matrix gives a short step anywhere
            return False
        # Newton's method squares the error, so the last digits are cheap; take them while it does.
        target = max(tolerance**2, self.problem.accuracy.gradient)
        slowed = verdict.error > self.error / 2
        polished = verdict.error <= target or verdict.length <= 4 * EPS or (slowed and self.polishes > 0 and verdict.gain <= target)
        self.polishes = self.polishes + 1 if settled else 0
        if settled and (vanished or (polished and verdict.on_bounds) or self.polishes > _MOST_POLISHES):
            return self._is_minimum(model, verdict)
        try:
            self._check_limits()
        except Stop:
            if settled:
                return self._is_minimum(model, verdict)
            raise
        self.idle = self.idle if slowed else 0
        self.error = verdict.error
        failure = Status.LINE_SEARCH_FAILED if self.idle > 2 or self._is_crawling(verdict) else self._advance(model, verdict)
        if failure is None and not self._is_stuck(verdict):
            return False
        self.idle = 0
        if not exact and step.prices is None:
            self.schedule.exact = True
        elif failure is not None and (settled or verdict.as_good_as_it_gets()):
            return self._is_minimum(model, verdict)
        elif not verdict.feasible(10.0):
            self._jump(self._restored(), "restoration", Status.LINE_SEARCH_FAILED)
        elif failure is not None:
            found = escape.random_search(self.subproblem, model, self.multipliers, self._rng)
            self._jump(found, "random", failure)
        return False

    def _direction(self) -> tuple[Linearisation, Verdict]:
        point, asked = self.point, self.options.trust_radius
        for _ in range(2):
            unknown = self.multipliers is self._no_multipliers
            model = self.schedule.model(point, self.multipliers)
            if model.definite and not self.first_unit:
                self.radius = 100.0  # a Newton step that needed no mending has earned some trust
            radius = self.radius if asked == "auto" else np.inf if asked is None else float(asked)
            linear = Linearisation(
                point, model.scale, model.factor, point.gradient, point.c, self.problem.equality, radius
            )
            step = self.subproblem.step(linear)
            if step.prices is None:
                if step.multipliers.rows.any() and model.scale.norm(step.direction) <= self.options.dir_tol:
                    step = replace(step, multipliers=best_multipliers(self.problem, point, model.scale, step.multipliers))
                self.multipliers = step.multipliers
            # The Hessian of the Lagrangian needs multipliers, so a first step is worked out twice.
            if not (unknown and model.hessian is not None and self.multipliers.rows[~self.problem.linear].any()):
                break
        self.size = model.scale.size
        if not self.first_unit:
            self.first_unit, self.first_size = model.scale.unit, self.size
        return linear, Verdict(point, model, step)

    def _advance(self, model: Linearisation, verdict: Verdict) -> Status | None:
        """Search along the step and move. Returns why that failed, if it did."""
        step, method = verdict.step, self.options.line_search
        merit: Merit = self._augmented if method == "augmented" and step.prices is None else self.penalty
        merit.prepare(self.point, step, model.scale)
        path = Path(self.subproblem, model, step, merit, likely=self.length == 1)
        local = verdict.model.hessian is not None and verdict.gain <= _LOCAL and step.prices is None
        if local and verdict.length < 1e-2 and path(path.first) <= _LOCAL * model.scale.unit / 10 + merit.noise:
            found: tuple[float, str] | None = path.first, method
        elif path.slope < 0:
            path.correct()
            found = search(path, method)
        else:
            found = None
        if found is None:
            undefined = len(path.trials) > 1 and not any(point.defined for point, _ in path.trials.values())
            return Status.FUNCTION_FAILED if undefined else Status.LINE_SEARCH_FAILED
        length, method = found
        point = path.point(length)
        while (failure := differentiate(self.problem, point)) is not None:
            length /= 2
            if length < found[0] / 20 or not path(length) < 0:
                self.best = path.point(found[0]) if self._dominates(path.point(found[0]), self.best) else self.best
                raise Stop(failure)
            point = path.point(length)
        self.idle = self.idle + 1 if path(length) > -10 * merit.noise and method != "one" or local else 0
        if path(length) < -1e3 * merit.noise:
            self.idle = 0
        merit.accept(length)
        self._adapt_radius(step, length, path.norm, rose=path(length) > 0 and not local)
        algorithm = self.schedule.algorithm
        self.schedule.exact = local or (verdict.model.hessian is not None and verdict.length <= 1e-6)
        self.schedule.advance(self.point, point, self.multipliers, length)
        self.length = length
        self._arrive(point, length, algorithm, method)
        return None

    def _adapt_radius(self, step: Step, length: float, norm: float, rose: bool) -> None:
        if length < 1 or rose:
            self.radius = max(min(2 * length * norm, norm / 2 if rose else step.radius), self.radius / 100, 1e-4)
        elif step.limited or length * norm > self.radius / 2:
            self.radius = min(4 * max(self.radius, length * norm), 1e3)

    def _is_crawling(self, verdict: Verdict) -> bool:
        """Whether the last 100 iterations have left the point all but where it was."""
        since, old = self.landmark
        if self.iterations < since + 100 or verdict.step.limited and self.options.trust_radius != "auto":
            return False
        crawling = verdict.scale.norm(self.point.x - old.x) < 1e-3 and abs(old.f - self.point.f) < 1e-4 * verdict.scale.unit
        if not crawling or verdict.model.hessian is not None:
            self.landmark = self.iterations, self.point
        return crawling

    def _is_stuck(self, verdict: Verdict) -> bool:
        """Whether a run of iterations has brought an infeasible point no nearer to feasibility."""
        if not self.point.c.size:
            return False
        violation = float((self.point.violation / verdict.scale.rows).max())
        if violation < 1e-6 or violation < 0.9 * self.least_violation:
            self.stuck, self.least_violation = 0, violation if violation >= 1e-6 else np.inf
        else:
            self.stuck += 5 if verdict.step.prices is not None else 3 if self.length < 1e-2 else 1
        return self.stuck >= 25

    def _is_minimum(self, model: Linearisation, verdict: Verdict) -> bool:
        hessian = verdict.model.hessian
        if verdict.model.definite or hessian is None:
            return True
        lower = escape.follow_curvature(self.subproblem, model, hessian, self.multipliers)
        if lower is not None:
            self._check_limits()
            self._jump(lower, "curvature", Status.NOT_A_MINIMUM)
        return lower is None

    def _restored(self) -> Point:
        """A feasible point near the present one. Raises `Stop` if the least violation is not zero."""
        problem = Infeasibility(self.problem, self.point.x, self.size)
        options = Options(qp_solver=self.options.qp_solver, max_iters=300, deadline=self.options.deadline)
        found = solve(problem, problem.start, options, lambda progress: problem.met(progress.point.x, 0.5))
        x = found.point.x[: problem.n]
        if problem.met(found.point.x, 10.0):
            return evaluate(self.problem, x)
        if found.status is Status.MAX_TIME:
            raise Stop(found.status)
        residuals = problem.violations(found.point.x)
        pressure = np.abs(found.multipliers.bounds) * found.size > 1e-6 * found.point.f
        self.conflict = Multipliers(residuals * (residuals > 1e-4 * residuals.max()), (found.multipliers.bounds * pressure)[: x.size])
        least = self.point if self.options.feasible_test else evaluate(self.problem, x)
        self.point, self.multipliers = least if least.defined else self.point, self._no_multipliers
        raise Stop(Status.INFEASIBLE)

    def _jump(self, point: Point | None, method: str, failure: Status) -> None:
        """Start afresh from a point that no line search found; without one, stop with `failure`."""
        self.jumps += 4 if method != "curvature" else 1
        if point is None or not point.defined or self.jumps > _MOST_JUMPS:
            raise Stop(failure)
        if (broken := differentiate(self.problem, point)) is not None:
            raise Stop(broken)
        self.schedule.restart()
        self.multipliers, self.radius, self.error = self._no_multipliers, 1.0, np.inf
        self.stuck, self.least_violation = 0, np.inf
        self._arrive(point, 1.0, self.schedule.algorithm, method)

    def _arrive(self, point: Point, length: float, algorithm: str, method: str) -> None:
        self.point = point
        self.iterations += 1
        if not self._dominates(self.best, point):
            self.best = point
        if self.observer is not None and self.observer(Progress(self.iterations, point, length, algorithm, method)):
            raise Stop(Status.FORCED_EXIT)

    def _check_limits(self) -> None:
        if self.iterations >= self.options.max_iters:
            raise Stop(Status.MAX_ITERATIONS)
        if time.monotonic() >= self.options.deadline:
            raise Stop(Status.MAX_TIME)
        if self.iterations and (self.point.f < -1e60 * self.first_unit or np.abs(self.point.x).max() > 1e100):
            raise Stop(Status.UNBOUNDED)
        if self.iterations and self.point.magnitude < 1e-150 * min(self.first_unit, 1.0):
            raise Stop(Status.LINE_SEARCH_FAILED)  # on an asymptote, with underflow ahead

    @staticmethod
    def _dominates(a: Point, b: Point) -> bool:
        return a.f < b.f and bool((a.violation <= b.violation).all())

    @cached_property
    def _augmented(self) -> AugmentedLagrangian:
        return AugmentedLagrangian(self.problem, self.options)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)
