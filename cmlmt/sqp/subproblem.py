"""From a point and a curvature model to a step: the quadratic subproblem in the problem's terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._arrow import LARGE
from .cholesky import invert
from .problem import TINY, Array, Multipliers, Options, Point, Problem, Status, Stop, violations
from .qp import QP, Answer, solve_directly
from .scaling import Scale

if TYPE_CHECKING:
    from .qp_cvxpy import CvxpyQP

_LEAST_SHARE = 1e-2  # of a large step: if the trust region leaves less, its direction must be found again
_ROUNDED = 1e-12  # of the terms of a linearised constraint
_WIDEST = 1e9  # a linearisation that is met only farther away, in sizes, counts as inconsistent


@dataclass(frozen=True)
class Step:
    direction: Array
    multipliers: Multipliers
    curvature: float  # direction' R'R direction
    radius: float  # of the trust region that was used
    limited: bool = False  # whether it cut the step
    prices: Array | None = None  # of violations, if the step is elastic


@dataclass(frozen=True)
class Linearisation:
    """Minimise |factor @ d|^2 / 2 + gradient @ d subject to c + jacobian @ d = 0 or >= 0, the
    bounds, and |d| <= radius * size.

    A `wary` step goes only most of the way to a distant bound. Likelihoods often degenerate or lose
    their digits there, and an early model is no good reason to land on one.
    """

    point: Point
    scale: Scale
    factor: Array
    gradient: Array
    c: Array
    equality: Array
    radius: float
    wary: bool = False


class Subproblem:
    """Solves linearisations by the route that the options name."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options

    def step(self, model: Linearisation) -> Step:
        """The search direction: the trust region widens if it must, and conflicts turn elastic."""
        step = self.solve(model, fall_back=False)
        if step is not None:
            return step
        if (model.point.violation > self.options.slack * model.scale.row_tolerance).any():
            shortest = self.nearest(
                model.point, model.scale, np.zeros(model.gradient.size), model.c, fall_back=True
            )
            distance = np.inf if shortest is None else model.scale.norm(shortest)
            if distance > _WIDEST:
                return self._elastic(model)
            step = self.solve(replace(model, radius=max(model.radius, 2 * distance)))
        else:
            step = self.solve(model)
        return step or self._elastic(model)

    def nearest(
        self,
        point: Point,
        scale: Scale,
        target: Array,
        c: Array,
        equality: Array | None = None,
        fall_back: bool = False,
    ) -> Array | None:
        """The step nearest to `target`, in sizes, that meets the bounds and c + jacobian @ d."""
        equality = self.problem.equality if equality is None else equality
        model = Linearisation(
            point, scale, np.diag(1 / scale.size), -target / scale.size**2, c, equality, np.inf
        )
        step = self.solve(model, fall_back)
        return None if step is None else step.direction

    def solve(self, model: Linearisation, fall_back: bool = True) -> Step | None:
        """The exact answer, or None. With `fall_back`, cvxpy tries where the direct route fails."""
        form = _Whitened(self.problem, model, self.options.slack)
        direct = self.options.qp_solver == "auto"
        step = form.unconstrained() if direct else None
        if step is None and direct and model.gradient.size >= LARGE:
            step = form.on_equalities()
        if step is not None or not form.consistent:
            return step
        answer = solve_directly(form.qp) if direct else None
        if answer is None and (fall_back or not direct):
            answer = self._cvxpy.solve(form.qp)
        return None if answer is None else form.step(answer)

    @cached_property
    def _cvxpy(self) -> CvxpyQP:
        from .qp_cvxpy import CvxpyQP

        return CvxpyQP()

    def _elastic(self, model: Linearisation) -> Step:
        """Price the violations, raising the price until the step reduces them."""
        point, scale = model.point, model.scale
        model = replace(model, radius=min(model.radius, 1e3))
        form = _Whitened(self.problem, model, self.options.slack)
        # Linear constraints that hold stay hard, so that the likelihood never sees them broken.
        soft = ~self.problem.linear | (point.violation > 0)
        soft = np.concatenate([soft, np.zeros(point.x.size, dtype=bool)])
        stiffness = float(((model.factor * scale.size) ** 2).sum(axis=0).min())
        prices = 10 * max(np.abs(model.gradient * scale.size).max(), stiffness) / scale.rows
        step = None
        for _ in range(4):
            answer = self._cvxpy.solve_elastic(form.qp, soft, form.prices(prices)) if form.finite else None
            if answer is None:
                break
            step = replace(form.step(answer, exact=False), prices=prices)
            left = violations(self.problem, point.c + point.jacobian @ step.direction)
            if prices @ left <= 0.9 * (prices @ point.violation):
                break
            prices = prices * self.options.penalty
        if step is None:
            raise Stop(Status.QP_FAILED)
        return step


class _Whitened:
    """A linearisation in the variables v = factor @ d / reach, where it is a canonical `QP`."""

    def __init__(self, problem: Problem, model: Linearisation, slack: float) -> None:
        self.problem, self.model, self._slack = problem, model, slack
        self.inverse = invert(model.factor)
        self.gradient = model.gradient @ self.inverse
        self.below, self.above = problem.lower - model.point.x, problem.upper - model.point.x
        box = model.radius * model.scale.size
        self.lowest, self.highest = np.maximum(self.below, -box), np.minimum(self.above, box)
        if model.wary:
            near = 0.02 * model.scale.size
            self.lowest = np.maximum(self.lowest, np.where(self.below < -near, 0.9, 1.0) * self.below)
            self.highest = np.minimum(self.highest, np.where(self.above > near, 0.9, 1.0) * self.above)

    def unconstrained(self) -> Step | None:
        """The model's free minimum, if no constraint stands in its way."""
        model = self.model
        d = self.inverse @ -self.gradient
        if not ((self.lowest <= d) & (d <= self.highest)).all():
            return None
        if model.c.size and (model.equality.any() or (model.c + model.point.jacobian @ d < 0).any()):
            return None
        none = Multipliers(np.zeros(model.c.size), np.zeros(d.size))
        return Step(d, none, float(self.gradient @ self.gradient), model.radius)

    def on_equalities(self) -> Step | None:
        """The same under a few equalities. A step beyond the trust region is shortened, not turned."""
        model, point = self.model, self.model.point
        rows, c = point.jacobian[model.equality] @ self.inverse, model.c[model.equality]
        multipliers = np.zeros(model.c.size)
        multipliers[model.equality] = np.linalg.lstsq(rows @ rows.T, rows @ self.gradient - c)[0]
        v = multipliers[model.equality] @ rows - self.gradient
        v -= np.linalg.lstsq(rows, rows @ v + c)[0]
        d = self.inverse @ v
        share = float(np.min(np.where(d > 0, self.highest, self.lowest) / d, where=d != 0, initial=1.0))
        left, slack = (
            violations(self.problem, model.c + point.jacobian @ (share * d)),
            model.scale.row_tolerance,
        )
        at_bound = ((share * d <= self.below) | (share * d >= self.above)).any()
        if (
            at_bound
            or not share > _LEAST_SHARE
            or not (left <= slack + _ROUNDED * np.abs(point.jacobian) @ np.abs(d)).all()
        ):
            return None
        found = Multipliers(multipliers, np.zeros(d.size))
        return Step(share * d, found, share**2 * float(v @ v), model.radius, share < 1)

    @cached_property
    def qp(self) -> QP:
        model, m = self.model, self.model.c.size
        rows = np.vstack([model.point.jacobian @ self.inverse, self.inverse])
        lower = np.concatenate([-model.c, self.lowest])
        upper = np.concatenate([np.where(model.equality, -model.c, np.inf), self.highest])
        slack = np.concatenate([self._slack * model.scale.row_tolerance, np.zeros(self.lowest.size)])
        norms = np.sqrt((rows * rows).sum(axis=1))
        constant = norms == 0
        self._constant_violated = bool((constant & (np.maximum(lower, -upper) > slack))[:m].any())
        norms[constant], lower[constant], upper[constant] = 1.0, -np.inf, np.inf
        distance = (np.maximum(lower, -upper) / norms).max()
        self.reach = max(float(np.abs(self.gradient).max()), float(distance), 0.0) or 1.0
        self.norms, units = norms, np.maximum(norms * self.reach, TINY)
        return QP(
            self.gradient / self.reach,
            rows / norms[:, None],
            lower / units,
            upper / units,
            slack / units,
            self.problem.accuracy.gradient,
        )

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.qp.rows).all() and np.isfinite(self.qp.gradient).all())

    @property
    def consistent(self) -> bool:
        return self.finite and not self._constant_violated

    def prices(self, prices: Array) -> Array:
        return np.concatenate([prices, np.zeros(self.lowest.size)]) * self.norms / self.reach

    def step(self, answer: Answer, exact: bool = True) -> Step:
        model, m = self.model, self.model.c.size
        v = self.reach * answer.v
        d = np.minimum(np.maximum(self.inverse @ v, self.lowest), self.highest)
        multipliers = self.reach * answer.multipliers / self.norms
        if not exact:
            multipliers[np.abs(answer.multipliers) < 1e-7] = 0.0
        on_box = multipliers[m:]
        edge = np.where(on_box > 0, self.lowest, self.highest)
        if exact:
            d = np.where(on_box != 0, edge, d)
        on_bound = np.where(on_box > 0, self.below, self.above) == edge
        limited = bool(on_box[~on_bound].any())
        return Step(d, Multipliers(multipliers[:m], on_box * on_bound), float(v @ v), model.radius, limited)
