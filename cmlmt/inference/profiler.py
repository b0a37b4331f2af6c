"""The best log-likelihood with one quantity held at a value: the fitted problem plus one equality."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import Array
from ..problem.constraints.rows import Nonlinear
from ..problem.flat import FlatProblem
from ..sqp.problem import Accuracy, Derived, Options, Status
from ..sqp.solver import solve

_APPROACHES, _LEAST_SHARE = 20, 0.02  # shorter steps towards one value, and the least share of the way


class BetterOptimum(Exception):
    """A profile has risen above the fit, at this vector of all parameters."""


class Quantity:
    """The free parameter at `position`, or a user's function with one value."""

    def __init__(self, problem: FlatProblem, position: int | None, function: Nonlinear | None = None) -> None:
        self.problem, self.position, self.function = problem, position, function
        self._axis = np.arange(problem.free.size) == position

    def value(self, x: Array) -> float:
        return float(
            x[self._axis][0] if self.function is None else self.function.value(self.problem.whole(x))[0]
        )

    def gradient(self, x: Array) -> Array:
        if self.function is None:
            return self._axis.astype(float)
        return self.function.jacobian(self.problem.whole(x), self.problem.free)[0]

    def hessian(self, x: Array, weight: float) -> Array:
        if self.function is None or not weight:
            return np.zeros((x.size, x.size))
        return self.function.hessian(self.problem.whole(x), np.array([weight]), self.problem.free)


class _Derived(Derived):
    """The fitted problem, at the accuracy of the quantity too."""

    def __init__(self, quantity: Quantity) -> None:
        super().__init__(quantity.problem)
        self.quantity = quantity

    @property
    def accuracy(self) -> Accuracy:
        own, function = self.base.accuracy, self.quantity.function
        if function is None or function.function.exact:
            return own
        first, second = function.function.errors
        return Accuracy(max(own.gradient, first), max(own.hessian, second), own.cheap_hessian)

    def factor(self, x: Array) -> Array | None:
        return self.base.factor(x)

    def hessian_diagonal(self, x: Array) -> Array:
        return self.base.hessian_diagonal(x)

    def outer_product(self, x: Array) -> Array | None:
        return self.base.outer_product(x)


class _Held(_Derived):
    def __init__(self, quantity: Quantity, value: float) -> None:
        super().__init__(quantity)
        self.held = value
        self.equality, self.linear = (
            np.append(self.equality, True),
            np.append(self.linear, quantity.function is None),
        )

    def constraints(self, x: Array) -> Array:
        return np.append(self.base.constraints(x), self.quantity.value(x) - self.held)

    def jacobian(self, x: Array) -> Array:
        return np.vstack([self.base.jacobian(x), self.quantity.gradient(x)])

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(x, multipliers[:-1]) + self.quantity.hessian(x, multipliers[-1])


class _Pushed(_Derived):
    """Push the quantity as far as the constraints allow."""

    def __init__(self, quantity: Quantity, side: int, unit: float) -> None:
        super().__init__(quantity)
        self.sign, self.unit = -side, unit

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value = self.quantity.value(x)
        return self.sign * value, abs(value) + self.unit

    def gradient(self, x: Array) -> Array:
        return self.sign * self.quantity.gradient(x)

    def hessian(self, x: Array) -> Array:
        return self.quantity.hessian(x, self.sign)

    def factor(self, x: Array) -> None:
        return None

    def hessian_diagonal(self, x: Array) -> Array:
        return self.hessian(x).diagonal()

    def outer_product(self, x: Array) -> None:
        return None


@dataclass(frozen=True)
class Sample:
    """One point of a profile. `deviance` is twice the loss; if not `converged` it is an upper bound."""

    value: float
    x: Array
    deviance: float
    slope: float  # of the deviance
    converged: bool


class Profiler:
    """`covariance` of the free parameters only guides the first steps; it may be zero or NaN."""

    def __init__(self, quantity: Quantity, x: Array, covariance: Array, options: Options) -> None:
        self.quantity, self.problem, self.options = quantity, quantity.problem, options
        objective, magnitude = self.problem.objective(x)
        self.best, self._rate = self.problem.log_likelihood(objective)
        self._magnitude = self._rate * magnitude
        self.estimate = quantity.value(x)
        self.centre = Sample(self.estimate, x, 0.0, 0.0, True)
        self._samples, self._edges = [self.centre], dict[int, float]()
        self._undefined = False  # whether the latest solve found no likelihood at its start
        gradient = quantity.gradient(x)
        response = np.nan_to_num(covariance) @ gradient
        variance = float(gradient @ response)
        self.std_err = math.sqrt(variance) if variance > 0 else math.nan
        self._tangent = response / variance if variance > 0 else np.zeros(x.size)

    @cached_property
    def stride(self) -> float:
        """About one standard error, from the curvature or the slope alone where there is none."""
        if self.std_err > 0:
            return self.std_err
        x = self.centre.x
        bends, slopes = self.problem.hessian_diagonal(x), self.problem.gradient(x)
        rate = np.sqrt(self._rate * np.abs(bends)) + self._rate * np.abs(slopes)
        moves = np.where(rate > 0, 1 / rate, np.abs(x) + (x == 0))
        return float(np.linalg.norm(self.quantity.gradient(x) * moves)) or abs(self.estimate) or 1.0

    def at(self, value: float) -> Sample | None:
        """None where no feasible point with a likelihood was found.

        Where the support of a distribution moves with the parameters, a long step along the profile leaves
        it. So the value is then approached in shorter ones.
        """
        found, share = self._solved(value), 0.5
        for _ in range(_APPROACHES):
            if found is not None or not self._undefined or share < _LEAST_SHARE:
                break
            near = min(self._samples, key=lambda sample: abs(sample.value - value)).value
            between, self._undefined = self._solved(near + share * (value - near)), True
            if between is None or not between.converged:
                share /= 4
            else:
                found, share = self._solved(value), min(2 * share, 0.5)
        return found

    def _solved(self, value: float) -> Sample | None:
        held, best = _Held(self.quantity, value), None
        for start in self._starts(value):
            solution = solve(held, start, self.options)
            if solution.usable and not self.problem.confirm(solution.point.x, slope=False):
                solution = solve(held, start, self.options)
            self._undefined = solution.status is Status.START_FAILED
            point, converged = solution.point, solution.status is Status.CONVERGED
            terms = np.abs(held.jacobian(point.x)) @ solution.size if point.defined and not converged else 0.0
            if converged or (point.defined and (point.violation <= 1e-9 * terms).all()):
                fct, rate = self.problem.log_likelihood(point.f)
                deviance = 2 * (self.best - fct)
                if deviance < -1e-9 * self._magnitude - 1e-12:
                    raise BetterOptimum(self.problem.whole(point.x))
                slope = 2 * rate * solution.multipliers.rows[-1]
                sample = Sample(value, point.x, max(deviance, 0.0), slope, converged)
                best = sample if best is None or sample.deviance <= best.deviance + 1e-9 else best
                if best.converged:
                    self._samples.append(best)
                    break
        return best

    def edge(self, side: int) -> float:
        """The least (side -1) or greatest (+1) value that the constraints allow; infinite if far away."""
        if side not in self._edges:
            self._edges[side] = self._find_edge(side)
        return self._edges[side]

    def _find_edge(self, side: int) -> float:
        problem, position, x = self.problem, self.quantity.position, self.centre.x
        if position is not None and not problem.jacobian(x)[:, position].any() and problem.linear.all():
            return float((problem.upper if side > 0 else problem.lower)[position])
        if not (
            problem.equality.size or np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
        ):
            return side * math.inf
        far, stride = 1e4 * self.stride, self.stride
        pushed = _Pushed(self.quantity, side, stride)
        options = Options(qp_solver=self.options.qp_solver, max_iters=60, rand_radius=0.0)
        solution = solve(
            pushed, x, options, lambda state: abs(self.quantity.value(state.point.x) - self.estimate) > far
        )
        bound = (
            side * math.inf
            if position is None
            else float((problem.upper if side > 0 else problem.lower)[position])
        )
        if solution.status is not Status.CONVERGED:
            return bound
        edge = self.quantity.value(solution.point.x)
        return self.estimate if side * (edge - self.estimate) < 1e-9 * stride else edge

    def _starts(self, value: float) -> list[Array]:
        """The line through the two nearest samples, the nearest alone, then the fit itself."""
        near, *others = sorted(self._samples, key=lambda sample: abs(sample.value - value))
        other = next((sample for sample in others if sample.value != near.value), None)
        tangent = self._tangent if other is None else (near.x - other.x) / (near.value - other.value)
        problem, starts = self.problem, []
        for x in (near.x + tangent * (value - near.value), near.x, self.centre.x)[
            : 2 if near is self.centre else 3
        ]:
            starts.append(np.clip(x, problem.lower, problem.upper))
            if self.quantity.position is not None:
                starts[-1][self.quantity.position] = value
        # Far out, a straight line can leave the valley that the profile follows.
        long_step = other is not None and abs(value - near.value) > abs(near.value - other.value)
        if long_step and not self.options.feasible_test and self.quantity.function is None:
            first, second = (problem.objective(start)[0] for start in starts[:2])
            starts[:2] = starts[:2] if first <= second else starts[1::-1]
        return starts
