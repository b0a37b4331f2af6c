"""Finish an ill-conditioned fit in variables along the eigenvectors of its Hessian.

A Hessian formed in the user's parameters loses twice the digits of the design's condition number, as
with powers of the calendar year. Differentiating along each weak direction itself loses them once.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..control import Control
from ..problem.flat import build_problem
from ..problem.inputs import count_arguments, read_parameters
from ..records import ModelResults
from ..sqp import cholesky
from ..sqp.problem import Point, Problem, Solution, Status, differentiate
from .inquiry import Guarded, Inquiry

_ROUNDS = 10  # each resolves as many orders of curvature as the Hessian has digits
_BEND = 1e-6  # of the objective's magnitude, over one step of a difference
_MOST_PARAMETERS = 150  # each axis is tested by values, through a dense matrix
_RESTARTS, _ITERATIONS = 5, 30
_WEAK = {True: 1e-10, False: 1e-4}  # an eigenvalue with few digits left, if the Hessian is exact or not
_SETTLED = {True: 1e-20, False: 1e-11}  # magnitudes on offer: to need no search at all, and to end one
_NO_WORSE = 1e-7  # magnitudes; the terms of a weak direction cancel, so values are this rough
_ALIGNED = 0.1  # the least eigenvalue of a Hessian with a unit diagonal that loses no digit
_RISES = (1e-4, 1e-7, 1e-10)  # magnitudes; one of them is above rounding and within the parabola's reach
_LEAST_CURVATURE = 1e-24  # beside that of the user's parameters one at a time; rounding leaves less


class Rotated(NamedTuple):
    """A finished search, with R such that R'R is its Hessian; or the old one, and a lower point."""

    solution: Solution
    root: Array | None = None
    lead: Point | None = None


class _Frame:
    """x = origin + basis @ z, in the `moved` parameters. `inverse` is kept, since it cannot be had later."""

    def __init__(self, inquiry: Inquiry, ctl: Control, moved: Array, units: Array) -> None:
        problem, self._watch = inquiry.problem, inquiry.watch
        self.problem, self.origin, self.moved, self.units = problem, inquiry.point.x, moved, units
        self.basis, self.inverse = np.diag(units), np.diag(1 / units)
        exact = problem.likelihood.source(problem.free) == "automatic" or problem.loglik is problem.estimator
        self.exact, self._ctl = (
            exact and problem.accuracy.exact,
            Control(weights=ctl.weights, client=ctl.client),
        )

    def position(self, z: Array) -> Array:
        x = self.origin.copy()
        x[self.moved] += self.basis @ z
        return x

    def build(self) -> Problem:
        problem, parameters, loglik = self.problem, self.problem.parameters, self.problem.loglik
        origin, matrix = problem.whole(self.origin), np.zeros((problem.likelihood.count, self.basis.shape[1]))
        matrix[problem.free[self.moved]] = self.basis
        count = count_arguments(loglik, "loglik", True, problem.ds is not None)

        def rotated(z: Any, d: Any) -> Any:
            x = origin + matrix @ z
            if (x < parameters.lower).any() or (x > parameters.upper).any():
                raise OverflowError  # which counts as undefined, and keeps the call inside the bounds
            found = loglik(*(parameters.present(x), d, (True, False, False))[:count])
            return found.function if isinstance(found, ModelResults) else found

        start = np.zeros(self.basis.shape[1])
        # `_calibrate` has made one unit of each variable a good step.
        ctl = self._ctl if self.exact else replace(self._ctl, grad_step=start + 0.3, hess_step=start + 1)
        built = Guarded(build_problem(rotated, read_parameters(start, ctl), problem.ds, ctl), self._watch)
        built.objective(start)
        return built

    def turn(self, hessian: Array, error: float) -> None:
        scale = 1 / np.sqrt(np.abs(hessian.diagonal()))
        values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
        lengths = 1 / np.sqrt(np.maximum(np.abs(values), error))
        self.basis = self.basis @ (scale[:, None] * vectors * lengths)
        self.inverse = (vectors.T / scale / lengths[:, None]) @ self.inverse

    def stretch(self, factors: Array) -> None:
        self.basis, self.inverse = self.basis * factors, self.inverse / factors[:, None]

    @property
    def reach(self) -> Array:
        """The squared length of each axis, in the scaled parameters of the user."""
        return ((self.basis / self.units[:, None]) ** 2).sum(axis=0)

    def keep(self, kept: Array) -> None:
        self.basis, self.inverse = self.basis[:, kept], self.inverse[kept]


def finish_rotated(inquiry: Inquiry, information: Array, ctl: Control) -> Rotated | None:
    """None if the Hessian needs no help, or if what it cannot resolve is flat indeed."""
    problem, solution = inquiry.problem, inquiry.solution
    held = problem.guarded or problem.equality.any() or solution.multipliers.rows.any()
    if held or not problem.estimator.rotates:
        return None
    point, diagonal, error = solution.point, information.diagonal(), problem.accuracy.hessian
    moved = np.flatnonzero((point.x > problem.lower) & (point.x < problem.upper) & (diagonal > 0))
    block, weak = information[np.ix_(moved, moved)], _WEAK[problem.accuracy.exact]
    converged = solution.status is Status.CONVERGED
    if (
        not 2 <= moved.size <= _MOST_PARAMETERS
        or not np.isfinite(block).all()
        or (converged and cholesky.factorise(block, 100 * weak) is not None)
    ):
        return None
    units = 1 / np.sqrt(block.diagonal())
    resolved = int((np.linalg.eigvalsh(block * units * units[:, None]) > weak).sum())
    if converged and resolved == moved.size:
        return None
    frame = _Frame(inquiry, ctl, moved, units)
    if frame.exact:
        frame.turn(block, error)
    else:  # these differences may be far out, even on the diagonal
        _calibrate(frame, point.magnitude)
        frame.units = frame.basis.diagonal() / np.sqrt(_BEND * point.magnitude)
    iterations, history = 0, list[Any]()
    for attempt in range(_RESTARTS):
        if (aligned := _align(frame, point.magnitude)) is None:
            return None
        inner, factor, origin = aligned[0], np.linalg.cholesky(aligned[1]).T, np.zeros(len(frame.inverse))
        if converged and not attempt and len(factor) <= resolved:
            return None
        whitened = inner.gradient(origin) @ cholesky.invert(factor)
        settled = bool(whitened @ whitened <= _SETTLED[frame.exact and not attempt] * point.magnitude)
        left = inquiry.options.max_iters - solution.iterations - iterations
        if settled or attempt == _RESTARTS - 1 or left <= 0:
            break
        found = inquiry.search(inner, origin, max_iters=min(left, _ITERATIONS))
        iterations, history = iterations + found.iterations, [*history, *(f for f, _ in found.history[1:])]
        frame.origin = frame.position(found.point.x)
    if (end := inquiry.feasible(frame.origin)) is None or not end.defined or differentiate(inquiry, end):
        return None
    finished = _finished(inquiry, end, frame, factor, information, history) if settled else None
    gained = point.f - end.f > inquiry.notable
    return finished or (Rotated(solution, lead=end) if gained else None)


def _finished(
    inquiry: Inquiry, end: Point, frame: _Frame, factor: Array, information: Array, history: list[float]
) -> Rotated | None:
    """The rotated search held the other parameters, so their slopes must be seen to press on their bounds."""
    solution, x = inquiry.solution, end.x
    others = np.setdiff1d(np.arange(x.size), frame.moved)
    slopes = np.bincount(others, end.gradient[others], x.size).astype(float)
    signs = np.where(x <= inquiry.lower, slopes >= 0, np.where(x >= inquiry.upper, slopes <= 0, slopes == 0))
    complete = solution.status is Status.CONVERGED or len(factor) == frame.moved.size
    if not (signs.all() and complete) or end.f > solution.point.f + _NO_WORSE * end.magnitude:
        return None
    # Over the turns, rounding has parted the inverse from the basis, which would spoil predictions' errors.
    root = np.zeros((len(factor) + others.size, x.size))
    root[: len(factor), frame.moved] = factor @ np.linalg.solve(frame.inverse @ frame.basis, frame.inverse)
    root[len(factor) + np.arange(others.size), others] = np.sqrt(np.abs(information.diagonal()[others]))
    finished = replace(
        solution,
        status=Status.CONVERGED,
        point=end,
        multipliers=replace(solution.multipliers, bounds=slopes),
        iterations=solution.iterations + len(history),
        size=np.maximum(solution.size, np.abs(x)),
        history=[*solution.history, *((f, end.violation) for f in history)],
    )
    return Rotated(finished, root)


def _align(frame: _Frame, magnitude: float) -> tuple[Problem, Array] | None:
    """Turn the frame until its Hessian is near a diagonal, dropping the axes that are flat."""
    for _ in range(_ROUNDS):
        if not frame.exact:
            _calibrate(frame, magnitude)
        problem, origin = frame.build(), np.zeros(len(frame.inverse))
        hessian = problem.hessian(origin)
        reach = frame.reach
        kept = np.array(
            [
                k
                for k, bend in enumerate(hessian.diagonal())
                if bend > _LEAST_CURVATURE * reach[k] and _is_curved(problem, k, bend, magnitude)
            ],
            dtype=int,
        )
        hessian = hessian[np.ix_(kept, kept)]
        if not kept.size or not np.isfinite(hessian).all():
            return None
        frame.keep(kept)
        scale = 1 / np.sqrt(hessian.diagonal())
        if np.linalg.eigvalsh(hessian * scale * scale[:, None])[0] > _ALIGNED:
            return problem if kept.size == origin.size else frame.build(), hessian
        frame.turn(hessian, problem.accuracy.hessian)
    return None


def _calibrate(frame: _Frame, magnitude: float) -> None:
    """Stretch each axis until a unit step bends the objective well above its rounding error, which
    is large here: the terms of a weak direction cancel."""
    problem, count, target = frame.build(), len(frame.inverse), _BEND * magnitude
    centre, lengths, longest = (
        problem.objective(np.zeros(count))[0],
        np.ones(count),
        np.sqrt(target / _LEAST_CURVATURE / frame.reach),
    )
    for k, axis in enumerate(np.eye(count)):
        for _ in range(12):
            bend = abs(sum(problem.objective(sign * lengths[k] * axis)[0] - centre for sign in (-1, 1)))
            factor = np.clip(np.sqrt(np.divide(target, bend)), 0.01, 100) if np.isfinite(bend) else 0.1
            if 0.5 < factor < 2 or lengths[k] > 2 * longest[k]:
                break
            lengths[k] *= factor
    frame.stretch(lengths)


def _is_curved(problem: Problem, axis: int, bend: float, magnitude: float) -> bool:
    """Whether the values bear this curvature out. On a ridge or an asymptote it is an artefact."""
    step = np.zeros(problem.lower.size)
    centre = problem.objective(step)[0]
    for rise in magnitude * np.array(_RISES):
        step[axis] = np.sqrt(rise / bend)
        ratios = [
            (problem.objective(t * step)[0] + problem.objective(-t * step)[0] - 2 * centre) / (rise * t * t)
            for t in (1.0, 0.5)
        ]
        if all(0.8 < ratio < 1.25 for ratio in ratios):
            return True
    return False
