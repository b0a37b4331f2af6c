"""The iteration loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from . import escape
from .bundle import Bundle
from .degenerate import nearly_met
from .kinks import has_kink
from .line_search import search
from .merit import AugmentedLagrangian, ExactPenalty, Merit
from .noise import Noise
from .optimality import Verdict, best_multipliers
from .path import Path
from .problem import (
    EPS,
    Array,
    Observer,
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
)
from .progress import Watchdog, limit_reached, next_radius
from .schedule import Schedule
from .start import Infeasible, Solve, first_point, regain
from .subproblem import Linearisation, Subproblem
from .warm import coast

_LOCAL = 1e-8  # with less to gain, rounding may hide it, and the gradient judges a step instead
_NEARLY = 1e-9  # with less to gain, Newton's step leaves only the error of rough derivatives
_MOST_METRICS, _SAME_PLACE = 20, 1e-4  # runs of the bundle method, until one gains no more units than this
_MOST_POLISHES = 6
_WARY_ITERATIONS = 10
_JUMP_BUDGET = 20  # each jump restarts the search, so without a limit they could cycle
_JUMP_COSTS = {"curvature": 1, "restoration": 3, "random": 4, "kink": 5}


class Search:
    """`solve` is for the problems that it poses on the way."""

    def __init__(
        self, solve: Solve, problem: Problem, start: Array, options: Options, observer: Observer | None
    ) -> None:
        self.solve = solve
        self.problem, self.options, self.observer = problem, options, observer
        self.subproblem, self.penalty = Subproblem(problem, options), ExactPenalty(problem)
        blank = unstarted(problem, start)
        self.point = self.best = self.first = blank.point
        self.refuge: Point | None = None  # the latest feasible point
        self.size = self.first_size = blank.size
        self.multipliers = self.no_multipliers = blank.multipliers
        self.first_unit, self.radius, self.length = 0.0, 2.0, 1.0
        self.history: list[tuple[float, Array]] = []
        self.iterations = self.polishes = self.jumps = 0
        self.noise = Noise(problem, may_measure=not options.feasible_test)
        self.trusts_bundle = options.on_kink
        self.kinked = False  # whether the search ended at a kink

    def run(self, start: Array) -> Solution:
        status, conflict, verdict = Status.CONVERGED, None, ""
        try:
            self.point = self.best = self.first = first_point(self.solve, self.problem, self.options, start)
            self.history.append((self.point.f, self.point.violation))
            if start.size:
                if (failure := differentiate(self.problem, self.point)) is not None:
                    raise Stop(Status.GRADIENT_ERROR if failure is Status.GRADIENT_FAILED else failure)
                self.schedule, self.watchdog = Schedule(self.problem, self.options), Watchdog(self.point)
                self._loop()
        except Infeasible as stop:
            least = self.point if self.options.feasible_test else evaluate(self.problem, stop.x)
            self.point, self.multipliers = least if least.defined else self.point, self.no_multipliers
            status, conflict = stop.status, stop.conflict
        except Stop as stop:
            status, verdict = stop.status, str(stop) * (stop.status is Status.DATA_FAILED)
            if _dominates(self.best, self.point):
                self.point = self.best
        return Solution(
            status,
            self.point,
            self.multipliers,
            self.iterations,
            self.size,
            self.first,
            self.first_size,
            conflict,
            self.history,
            verdict,
            self.kinked,
        )

    def _loop(self) -> None:
        try:
            while not self._iterate():
                if self.options.brief and self.iterations >= self.options.max_iters:
                    raise Stop(Status.MAX_ITERATIONS)
        except np.linalg.LinAlgError:  # a finite Hessian has overflowed on being scaled
            raise Stop(Status.HESSIAN_FAILED) from None

    def _iterate(self) -> bool:
        """Take one step, or change tack. Returns True at a checked minimum."""
        model, verdict = self._direction()
        if self.options.on_kink and not self.jumps:
            return self._cross_kinks(model)
        if (sharpen := self.problem.accuracy.sharpen) is not None:
            return self._iterate_roughly(model, verdict, sharpen)
        step, exact, tolerance = verdict.step, verdict.model.hessian is not None, self.options.dir_tol
        vanished = verdict.vanished(tolerance, self.first_unit, self.first_size)
        settled = vanished or verdict.settled(tolerance)
        if not exact and (settled or verdict.length <= 1e-10 or verdict.gain <= 4 * EPS):
            self.schedule.exact = True  # a stalled secant matrix gives a short step anywhere
            return False
        self.polishes = self.polishes + 1 if settled else 0
        if settled and (vanished or self._polished(verdict) or self._limit() is not None):
            return self._is_minimum(model, verdict)
        if exact and self.watchdog.rests_at_zero(verdict, self.first_unit):
            return self._is_minimum(model, verdict)
        if (limit := self._limit()) is not None:
            raise Stop(limit)
        held_back = step.limited and self.options.trust_radius != "auto"
        stalled = self.watchdog.stalled(verdict, held_back)
        failure = Status.LINE_SEARCH_FAILED if stalled else self._advance(model, verdict)
        suspect = failure is Status.LINE_SEARCH_FAILED or self.watchdog.zigzags(self.length, self.radius)
        if (
            suspect
            and not settled
            and has_kink(self.subproblem, model, step.direction, step.multipliers.rows)
        ):
            return self._cross_kinks(model)
        if suspect and exact and not settled and self.noise.rises_at(self.point, verdict.scale):
            self.watchdog.forgive()
            return False
        if failure is None and (
            held_back or not self.watchdog.stuck_outside(self.point, verdict, self.length)
        ):
            if verdict.model.definite and not (step.multipliers.binding or step.limited):
                self._coast()
            return False
        self.watchdog.forgive()
        if not exact and step.prices is None:
            self.schedule.exact = True
        elif failure is not None and (
            settled or verdict.as_good_as_it_gets(self.first_unit, self.noise.level)
        ):
            return self._is_minimum(model, verdict)
        elif not verdict.feasible(10.0):
            if not self.options.feasible_test and nearly_met(
                self.problem, self.point, self.size, self.first_size
            ):
                raise Stop(Status.LINE_SEARCH_FAILED)  # the constraints shrink with x, so they are degenerate
            self._jump(self._feasible_point(), "restoration", Status.LINE_SEARCH_FAILED)
        elif failure is not None and self.noise.level > escape.CLEAR * model.scale.unit:
            raise Stop(failure)  # a random search would only find rounding errors
        elif failure is not None:
            self._jump(
                escape.random_search(self.subproblem, model, self.multipliers, self._rng), "random", failure
            )
        return False

    def _cross_kinks(self, model: Linearisation) -> bool:
        """Go on by the method that a kink cannot stop. Returns True at a minimum that lies on one."""
        self.jumps += _JUMP_COSTS["kink"]
        if self.jumps > _JUMP_BUDGET:
            raise Stop(Status.LINE_SEARCH_FAILED)
        for _ in range(_MOST_METRICS):  # a metric from far away may hide a valley
            bundle, before = Bundle(self.subproblem, model, self.multipliers), self.point
            for point in bundle.steps():
                if (limit := self._limit()) is not None:
                    raise Stop(limit)
                if point is not None:
                    self._arrive(point, 1.0, "bundle", "trust region")
            self.multipliers, self.size = bundle.multipliers, bundle.size
            model = replace(model, point=self.point)
            if abs(before.f - self.point.f) <= _SAME_PLACE * self.point.magnitude:
                break
        self.kinked = bundle.certified and (self.trusts_bundle or bundle.on_kink())
        self.trusts_bundle |= bundle.certified  # if Newton's method fails there again, it is a flat top
        if not self.kinked and (failure := differentiate(self.problem, self.point)) is not None:
            raise Stop(failure)
        self.schedule.restart()
        self.watchdog = Watchdog(self.point)
        return self.kinked

    def _coast(self) -> None:
        """In the clear, an iteration needs none of the machinery, which is most of a small fit's time."""
        problem, options = self.problem, self.options
        usual = options.line_search == "stepbt" and options.trust_radius == "auto" and not options.switch
        if (
            not usual
            or self.schedule.algorithm != "newton"
            or problem.equality.any()
            or options.feasible_test
            or self.length != 1
            or self.point.violation.any()
            or problem.factor(self.point.x) is not None
        ):
            return
        asked, target = vars(options).copy(), max(options.dir_tol**2, problem.accuracy.gradient)
        for point in coast(problem, self.point, self.size, target) if self._limit() is None else ():
            self.refuge = point
            self._arrive(point, 1.0, "newton", options.line_search)
            if self._limit() is not None or vars(options) != asked:
                break

    def _iterate_roughly(self, model: Linearisation, verdict: Verdict, sharpen: Callable[[], None]) -> bool:
        """Rough derivatives serve while steps go well. They decide nothing."""
        if verdict.gain <= _NEARLY:
            sharpen()
        going = (
            self._limit() is None and verdict.gain > _LOCAL**2 and not self.watchdog.stalled(verdict, False)
        )
        if not going or self._advance(model, verdict) is not None:
            sharpen()
            self.watchdog.forgive()
            if (failure := differentiate(self.problem, self.point)) is not None:
                raise Stop(failure)
        return False

    def _direction(self) -> tuple[Linearisation, Verdict]:
        problem, point, asked = self.problem, self.point, self.options.trust_radius
        for _ in range(2):
            unknown = self.multipliers is self.no_multipliers
            model = self.schedule.model(point, self.multipliers)
            if model.definite and not self.first_unit:
                self.radius = 100.0  # a Newton step that needed no mending has earned some trust
            radius = self.radius if asked == "auto" else np.inf if asked is None else float(asked)
            linear = Linearisation(
                point, model.scale, model.factor, point.gradient, point.c, problem.equality, radius
            )
            if asked == "auto" and not point.c.size and self.iterations < _WARY_ITERATIONS:
                linear = replace(linear, wary=True)
            step = self.subproblem.step(linear)
            if step.prices is None:
                if point.c.size and step.multipliers.rows.any() and model.scale.norm(step.direction) <= 1e-6:
                    step = replace(
                        step, multipliers=best_multipliers(problem, point, model.scale, step.multipliers)
                    )
                self.multipliers = step.multipliers
            # The Hessian of the Lagrangian needs multipliers, so a first step is worked out twice.
            if not (unknown and model.hessian is not None and self.multipliers.rows[~problem.linear].any()):
                break
        self.size = model.scale.size
        if not self.first_unit:
            self.first_unit, self.first_size = model.scale.unit, self.size
        if self.iterations == 1 and not self.first.magnitude:  # an objective of 0 gave no unit to judge by
            self.first_unit = max(self.first_unit, model.scale.unit)
        verdict = Verdict(point, model, step, problem.accuracy.gradient)
        if verdict.feasible():
            self.refuge = point
        return linear, verdict

    def _polished(self, verdict: Verdict) -> bool:
        """Newton's method squares the error, so the last digits are cheap; take them while it does."""
        target = max(self.options.dir_tol**2, verdict.precision)
        slowed = self.polishes > 1 and verdict.error > self.watchdog.error / 2 and verdict.gain <= target
        done = verdict.error <= target or verdict.length <= 4 * EPS or slowed
        return (done and verdict.on_bounds) or self.polishes > _MOST_POLISHES

    def _advance(self, model: Linearisation, verdict: Verdict) -> Status | None:
        """Search along the step and move. Returns why that failed, if it did."""
        step, method, exact = verdict.step, self.options.line_search, verdict.model.hessian is not None
        merit: Merit = self._augmented if method == "augmented" and step.prices is None else self.penalty
        merit.prepare(self.point, step, model.scale)
        path = Path(
            self.subproblem,
            model,
            step,
            merit,
            likely=self.length == 1 and (verdict.model.definite or verdict.gain < 1e-2),
        )
        noise = merit.noise + self.noise.level
        local = (
            exact
            and verdict.gain <= _LOCAL + 10 * self.noise.level / model.scale.unit
            and step.prices is None
        )
        found = None
        if local and verdict.length < 1e-2 and path(path.first) <= _LOCAL * model.scale.unit / 10 + noise:
            found = path.first, method
        elif path.slope < 0:
            path.correct()
            found = search(path, method)
        if found is None:
            undefined = len(path.trials) > 1 and not any(point.defined for point, _ in path.trials.values())
            return Status.FUNCTION_FAILED if undefined else Status.LINE_SEARCH_FAILED
        self.length = self._differentiable_length(path, found[0])
        point, change, algorithm = path.point(self.length), path(self.length), self.schedule.algorithm
        # A short step that wins a small part of a vanishing objective is creeping, not converging.
        creeping = (
            exact and verdict.length <= 1e-6 and 1e-4 * point.magnitude < -change < 0.1 * point.magnitude
        )
        self.watchdog.record(
            paid=abs(change) > (1e3 if local else 10) * merit.noise + self.noise.level and not creeping
        )
        if -change > 1e3 * self.noise.level:
            self.noise.level = 0.0  # it was that of another place
        merit.accept(self.length)
        self.radius = next_radius(self.radius, step, self.length, path.norm, rose=change > 0 and not local)
        self.schedule.exact = local or (exact and verdict.length <= 1e-6)
        self.schedule.advance(self.point, point, self.multipliers, self.length)
        self._arrive(point, self.length, algorithm, found[1])
        return None

    def _differentiable_length(self, path: Path, accepted: float) -> float:
        """Back off a little if the derivatives fail at the accepted point."""
        length = accepted
        while (failure := differentiate(self.problem, path.point(length))) is not None:
            length /= 2
            if length < accepted / 20 or not path(length) < 0:
                if _dominates(path.point(accepted), self.best):
                    self.best = path.point(accepted)
                raise Stop(failure)
        return length

    def _is_minimum(self, model: Linearisation, verdict: Verdict) -> bool:
        """At a stationary point: say that it is a minimum, or move to a lower one."""
        span = np.maximum(np.abs(self.point.x), np.abs(self.first.x) + 1e-3 * self.first_size)
        lower = escape.lower_point(self.subproblem, model, verdict, self.multipliers, span)
        if lower is None or (verdict.is_zero(self.first_unit) and abs(lower.f) <= self.point.magnitude):
            return True
        if (limit := self._limit()) is not None:
            raise Stop(limit)
        self._jump(lower, "curvature", Status.NOT_A_MINIMUM)
        return False

    def _feasible_point(self) -> Point:
        here, first = (self.point, self.size), (self.first, self.first_size)
        found, retreated = regain(self.solve, self.problem, self.options, here, first, self.refuge)
        if retreated:  # from now on a step pays for leaving a constraint even if it did not expect to
            self.penalty.floor = max(10 * self.penalty.floor, 10.0)
        return found

    def _jump(self, point: Point | None, method: str, failure: Status) -> None:
        """Start afresh from a point that no line search found; without one, stop with `failure`."""
        self.jumps += _JUMP_COSTS[method]
        if point is None or not point.defined or self.jumps > _JUMP_BUDGET:
            raise Stop(failure)
        if (broken := differentiate(self.problem, point)) is not None:
            raise Stop(broken)
        self.schedule.restart()
        self.noise.level = 0.0
        self.multipliers, self.radius, self.watchdog = self.no_multipliers, 1.0, Watchdog(point)
        self._arrive(point, 1.0, self.schedule.algorithm, method)

    def _arrive(self, point: Point, length: float, algorithm: str, method: str) -> None:
        self.point = point
        self.iterations += 1
        self.history.append((point.f, point.violation))
        if not _dominates(self.best, point):
            self.best = point
        if self.observer is not None and self.observer(
            Progress(self.iterations, point, length, algorithm, method)
        ):
            raise Stop(Status.FORCED_EXIT)

    def _limit(self) -> Status | None:
        return limit_reached(self.options, self.iterations, self.point, self.first_unit)

    @cached_property
    def _augmented(self) -> AugmentedLagrangian:
        return AugmentedLagrangian(self.problem, self.options)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)


def _dominates(a: Point, b: Point) -> bool:
    return a.f < b.f and bool((a.violation <= b.violation).all())
