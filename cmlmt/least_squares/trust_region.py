"""An adaptive trust-region method after NL2SOL (Dennis, Gay and Welsch, 1981).

It knows no constraints: it only declines to step across one, and stops when they keep getting in the way.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np

from .._checks import Array
from .._saved import saved_as
from ..problem.flat import FlatProblem
from ..sqp import cholesky
from ..sqp.problem import EPS, Options, Point, Progress, evaluate
from .secular import Spectrum, secant_update
from .squares import SumOfSquares

_FIRST_RADIUS = 0.1  # of the scaled start; a bold first step is what loses parameters to an asymptote
_PROBE = 0.1  # the share of a step over which the residuals' curvature is measured
_MOST_BEND = 0.375  # beside the step; Transtrum and Sethna's bound of 0.75 is on twice this term
_CRAWL = 50  # iterations, which must gain a millionth between them
_MOST_BLOCKED = 6
_MOST_POLISHES = 12


class Verdict(Enum):
    X = "X-convergence"
    RELATIVE = "Relative function convergence"
    BOTH = "X- and relative function convergence"
    ABSOLUTE = "Absolute function convergence"
    SINGULAR = "Singular convergence"
    FALSE = "False convergence"
    EVALUATIONS = "Function evaluation limit"
    ITERATIONS = "Iteration limit"
    TIME = "Time limit"
    STOPPED = "Stopped on request"
    BLOCKED = "Blocked by a constraint"


CONVERGED = (Verdict.X, Verdict.RELATIVE, Verdict.BOTH, Verdict.ABSOLUTE)


@saved_as("tolerances")
@dataclass(frozen=True)
class Tolerances:
    """None asks for all the digits that there are."""

    x: float | None = None
    relative: float | None = None
    absolute: float | None = None
    evaluations: int | None = None


@dataclass(frozen=True)
class Local:
    """The linearisation at a point. The residuals and the Jacobian are times the roots of the weights."""

    point: Point
    residuals: Array
    jacobian: Array
    root: Array
    error: float  # of the Jacobian, relative
    noise: float  # the length of the residuals' rounding errors

    @property
    def gradient(self) -> Array:
        return self.point.gradient

    @property
    def norms(self) -> Array:
        return np.linalg.norm(self.root, axis=0)


class TrustRegion:
    """`report` is told of each step, and returns True to stop. `done` gives the iterations so far."""

    def __init__(
        self,
        problem: FlatProblem,
        options: Options,
        tolerances: Tolerances,
        report: Callable[[Progress], bool],
        done: Callable[[], int],
    ) -> None:
        assert isinstance(problem.likelihood, SumOfSquares)
        self.problem, self.squares, self.options = problem, problem.likelihood, options
        self.tolerances, self.report, self.done = tolerances, report, done

    def run(self, point: Point, fade: float | None) -> tuple[Point, Verdict]:
        """The region is measured by each parameter's effect on the fit, of which an iteration keeps at
        least the share `fade`. With None it is measured by the parameter's value."""
        self.fade, relative = fade or 0.0, fade is None
        self.trail = deque([math.inf], maxlen=_CRAWL)
        here = self._linearise(point)
        if here is None:
            return point, Verdict.FALSE
        self.here, self.scale = here, np.where(here.norms > 0, here.norms, 1.0)
        self.least_size = None
        if relative:
            self.least_size = (
                np.where(point.x != 0, np.abs(point.x), np.linalg.norm(here.residuals) / self.scale) / 100
            )
            self._rescale(here)
        self.secant, self.augmented, self.blocked = np.zeros((point.x.size,) * 2), False, 0
        self.radius = _FIRST_RADIUS * float(
            np.linalg.norm(self.scale * point.x) or relative or np.linalg.norm(here.residuals)
        )
        while (verdict := self._test() or self._limit() or self._iterate()) is None:
            pass
        if verdict in CONVERGED or verdict is Verdict.FALSE:
            verdict = self._finish(verdict)
        return self.here.point, verdict

    def _linearise(self, point: Point) -> Local | None:
        problem, squares, whole = self.problem, self.squares, self.problem.whole(point.x)
        point.gradient, point.jacobian = problem.gradient(point.x), problem.jacobian(point.x)
        if not np.isfinite(point.gradient).all():
            return None
        (root, error), roots = squares.root(whole, problem.free), np.sqrt(squares.weights)
        terms = np.linalg.norm(roots * squares.y) + np.linalg.norm(root * point.x)
        residuals, jacobian = roots * squares.residuals(whole), squares.weighted_jacobian(whole, problem.free)
        local = Local(point, residuals, jacobian, root, error, float(EPS * terms))
        return local if np.isfinite(local.norms).all() and np.isfinite(terms) else None

    def _test(self) -> Verdict | None:
        """The verdict from the Gauss-Newton step, with each column scaled to length 1."""
        here, tolerances = self.here, self.tolerances
        f, norms = here.point.f, np.where(here.norms > 0, here.norms, 1.0)
        model = Spectrum.gauss_newton(here.root / norms, here.gradient / norms, here.error)
        step = model.step(math.inf)[0]
        noise = 4 * here.noise * (math.sqrt(2 * f) + here.noise)
        relative = model.fall(step) <= max((tolerances.relative or 1e-10) * f, noise)
        near = bool((np.abs(step / norms) <= (tolerances.x or EPS**0.5) * np.abs(here.point.x)).all())
        absolute = f <= (tolerances.absolute or 2 * here.noise**2)
        if not (relative or near or absolute):
            return None
        if model.values.size < norms.size and not absolute:
            return Verdict.SINGULAR
        return (
            Verdict.ABSOLUTE
            if absolute
            else Verdict.BOTH
            if relative and near
            else Verdict.X
            if near
            else Verdict.RELATIVE
        )

    def _limit(self) -> Verdict | None:
        if self.done() >= self.options.max_iters:
            return Verdict.ITERATIONS
        if self.squares.evaluations >= (self.tolerances.evaluations or math.inf):
            return Verdict.EVALUATIONS
        return Verdict.TIME if time.monotonic() >= self.options.deadline else None

    def _iterate(self) -> Verdict | None:
        """Take one step, shrinking the region until it pays."""
        here, scale = self.here, self.scale
        root, gradient, f = here.root / scale, here.gradient / scale, here.point.f
        models = [Spectrum.gauss_newton(root, gradient, EPS)]
        if self.secant.any():
            models.append(Spectrum.augmented(root, self.secant / scale / scale[:, None], gradient))
        model, other = (models[-1], models[0]) if self.augmented else (models[0], models[-1])
        switched, blocked = other is model, False
        while True:
            step, damped = model.step(self.radius)
            free = np.array_equal(damped, model.values)
            predicted, length = model.fall(step), float(np.linalg.norm(step))
            if not predicted > EPS * f:
                return Verdict.BLOCKED if blocked else Verdict.FALSE
            bend = self._bend(step, model, damped)
            if not np.linalg.norm(bend) <= _MOST_BEND * length:
                self.radius = length / 2
                if (limit := self._limit()) is not None:
                    return limit
                continue
            trial = self._evaluate(here.point.x + (step + bend) / scale)
            blocked |= trial is None
            fall = f - trial.f if trial is not None and trial.defined else -math.inf
            # The other model takes over if it foresaw the outcome clearly better.
            better = 1.5 * abs(other.fall(step) - fall) < abs(predicted - fall)
            if fall > 1e-4 * predicted and trial is not None and (there := self._linearise(trial)):
                break
            if (limit := self._limit()) is not None:
                return limit
            if better and not switched:
                model, other, switched = other, model, True
            else:
                self.radius = length * _shrinkage(fall, float(gradient @ step))
        if fall < 0.25 * predicted:
            self.radius = length / 2
        elif fall > 0.75 * predicted or free:
            self.radius = 2 * length
        self.augmented = (other if better else model).name == "augmented"
        self.blocked += blocked
        self._learn(here, there)
        stop = self._move(there, predicted, model.name)
        self.trail.append(there.point.f)
        if stop is None and self.trail[0] < (1 + 1e-6) * there.point.f:
            return Verdict.FALSE
        return stop or (Verdict.BLOCKED if self.blocked >= _MOST_BLOCKED else None)

    def _bend(self, step: Array, model: Spectrum, damped: Array) -> Array:
        """The second-order term that lets a step follow a curved valley (Transtrum and Sethna, 2012)."""
        here, move = self.here, _PROBE * step / self.scale
        probe = self._evaluate(here.point.x + move)
        if probe is None:
            return 0.0 * step
        residuals = np.sqrt(self.squares.weights) * self.squares.residuals(self.problem.whole(probe.x))
        linear = here.jacobian @ move
        second = residuals - here.residuals + linear
        if np.linalg.norm(second) <= 100 * (here.noise + here.error * np.linalg.norm(here.root * move)):
            return 0.0 * step
        return model.vectors @ (second @ here.jacobian / self.scale @ model.vectors / damped) / _PROBE**2

    def _learn(self, here: Local, there: Local) -> None:
        step = there.point.x - here.point.x
        target = there.gradient + there.residuals @ here.jacobian
        self.secant = secant_update(self.secant, step, there.gradient - here.gradient, target)
        self._rescale(there)

    def _rescale(self, at: Local) -> None:
        if self.least_size is None:
            self.scale = np.maximum(at.norms, self.fade * self.scale)
        else:
            self.scale = 1 / np.maximum(np.abs(at.point.x), self.least_size)

    def _finish(self, verdict: Verdict) -> Verdict:
        """Check the curvature, and go on by Newton's method while the gradient shrinks. The sum of
        squares stops improving at about half the digits that the gradient can give."""
        problem, tolerances = self.problem, self.tolerances
        if verdict is Verdict.ABSOLUTE and tolerances.absolute:
            return verdict
        inverse = cholesky.invert(self.here.root)
        bend = self.squares.bend(problem.whole(self.here.point.x), problem.free)
        # In the variables R x the Hessian is near the identity, however ill-conditioned J is.
        whitened = np.eye(len(bend)) + inverse.T @ bend @ inverse
        usable = self.here.root.diagonal().all() and np.isfinite(whitened).all()
        factor = cholesky.factorise(whitened, 1e-6) if usable else None
        if factor is None:
            return verdict if verdict in (Verdict.ABSOLUTE, Verdict.FALSE) else Verdict.SINGULAR
        inverse = inverse @ cholesky.invert(factor)
        loose = verdict is not Verdict.FALSE and (tolerances.x or tolerances.relative)
        for _ in range(0 if loose else _MOST_POLISHES):
            here, slope = self.here, self.here.gradient @ inverse
            step = -inverse @ slope
            if (np.abs(step) <= 4 * EPS * np.abs(here.point.x)).all() or self._limit() is not None:
                break
            trial = self._evaluate(here.point.x + step)
            allowed = here.point.f * (1 + 1e-10) + 100 * here.noise * (math.sqrt(here.point.f) + here.noise)
            there = self._linearise(trial) if trial is not None and trial.f <= allowed else None
            ratio = (
                math.inf
                if there is None
                else np.linalg.norm(there.gradient @ inverse) / np.linalg.norm(slope)
            )
            if there is None or not ratio < 1:
                break
            if (stop := self._move(there, slope @ slope / 2, "newton")) is not None:
                return stop
            if ratio > 0.5:
                break
        return self._test() or Verdict.FALSE

    def _evaluate(self, x: Array) -> Point | None:
        """None outside the constraints, where the model is not called."""
        problem = self.problem
        if not ((problem.lower <= x) & (x <= problem.upper)).all():
            return None
        c = problem.constraints(x)
        return evaluate(problem, x, False, c) if (c >= 0).all() else None

    def _move(self, there: Local, predicted: float, model: str) -> Verdict | None:
        old, new = self.here.point, there.point
        change = (
            np.abs(self.scale * (new.x - old.x)).max() / (self.scale * (np.abs(new.x) + np.abs(old.x))).max()
        )
        columns = {"nf": self.squares.evaluations, "f": new.f, "reldf": 1 - new.f / old.f}
        columns |= {"preldf": predicted / old.f, "reldx": change}
        self.here = there
        stop = self.report(Progress(self.done() + 1, new, 1.0, model, "trust region", columns))
        return Verdict.STOPPED if stop else None


def _shrinkage(fall: float, slope: float) -> float:
    """The minimum of the parabola through a failed step, kept between 0.1 and 0.5 of it."""
    return min(max(slope / (2 * (slope + fall)), 0.1), 0.5) if -math.inf < fall < -slope else 0.25
