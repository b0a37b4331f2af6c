"""The inequalities that bear on a profile's cut-off, linearised at each of its points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp import cholesky
from ..verdict.inquiry import Guarded
from .fitted import Model
from .profiler import Quantity, Sample
from .region import Region

_OUT_OF_REACH = 12.0  # standard errors: no estimate that a cut-off weighs is carried so far
_NEAR = 4.0  # standard errors: a bound that the truth may well lie on
_SECANTS = 8
_MOST_TRIED = 25  # bounds at which the likelihood is looked at, the nearest first
# A likelihood vanishes at a bound if its deviance there is so many times the parabola's, and so much more.
_STEEPER, _HIGHER = 4.0, 25.0
_SWITCHED_OFF = 1e-4  # what is left of a parameter's curvature where a weight at its floor removes its term
_FLAT = 1e-10  # an eigenvalue of information with a unit diagonal; such a direction is all but free


class Boundaries:
    """Of the problem whose maximum is at x."""

    def __init__(self, problem: FlatProblem, x: Array) -> None:
        self._problem, self._x = problem, x
        self._bounds = np.concatenate([problem.lower, problem.upper])
        self.exist = bool(np.isfinite(self._bounds).any() or not problem.equality.all())

    def ratio(self, quantity: Quantity, sample: Sample, least: float) -> Callable[[float], float] | None:
        """The likelihood ratio as a function of z, at this point of the quantity's profile. None if no
        inequality lies within `least` standard errors."""
        x = sample.x
        root = self._root(x) if self.exist else None
        if root is None or not (spread := np.linalg.norm(along := quantity.gradient(x) @ root)) > 0:
            return None
        along = along / spread
        root = root - (1 - min(self._widest(quantity, sample) / spread, 1)) * np.outer(root @ along, along)
        region = self._region(x, root)
        if not (region.slacks < least).any() and not region.cones:
            return None
        estimate = -self._rate(x) * self._problem.gradient(x) @ root
        base = estimate - along * (along @ estimate)
        return lambda z: region.gain(base + z * along)

    def _widest(self, quantity: Quantity, sample: Sample) -> float:
        """The largest standard error to believe. Where a profile levels off, the curvature there would put
        even the estimate within a fraction of one."""
        if self._first_root is None or not sample.deviance:
            return np.inf
        at_estimate = float(np.linalg.norm(quantity.gradient(self._x) @ self._first_root))
        return max(at_estimate, abs(sample.value - quantity.value(self._x)) / sample.deviance**0.5)

    @cached_property
    def _first_root(self) -> Array | None:
        return self._root(self._x) if self.exist else None

    def _region(self, x: Array, root: Array) -> Region:
        problem = self._problem
        rows = ~problem.equality
        for cone in problem.cones:
            rows[cone.rows] = False
        gaps = np.where(self._reachable, np.concatenate([x - problem.lower, problem.upper - x]), np.inf)
        normals = np.vstack([problem.jacobian(x)[rows] @ root, root, -root])
        slacks = np.concatenate([problem.constraints(x)[rows], gaps])
        # One that the equalities determine has a normal of rounding errors.
        lengths, terms = np.linalg.norm(normals, axis=1), np.linalg.norm(root, axis=1)
        terms = np.concatenate([np.abs(problem.jacobian(x)[rows]) @ terms, np.zeros(2 * x.size)])
        near = (slacks < _OUT_OF_REACH * lengths) & (lengths > _FLAT * terms)
        curved = np.flatnonzero(
            ~problem.linear[rows] & (slacks / lengths > 0)[: rows.sum()] & near[: rows.sum()]
        )
        for k, row in zip(curved, np.flatnonzero(rows)[curved], strict=True):
            slacks[k] = lengths[k] * self._distance(
                x, row, -root @ normals[k] / lengths[k], slacks[k] / lengths[k]
            )
        cones = [(cone.matrix(x), np.tensordot(root.T, cone.slopes(x), 1)) for cone in problem.cones]
        return Region(normals[near], slacks[near], cones)

    def _distance(self, x: Array, row: int, way: Array, guess: float) -> float:
        """How many such steps take a curved constraint to zero, so that it does not matter how it is
        written. The `guess` stands if they never do."""
        problem = self._problem
        known, steps = (0.0, problem.constraints(x)[row]), guess
        for _ in range(_SECANTS):
            value = problem.constraints(np.clip(x + steps * way, problem.lower, problem.upper))[row]
            change = value * (steps - known[0]) / (known[1] - value)
            if not 0 < steps + change < _OUT_OF_REACH:
                break
            if abs(change) < _FLAT**0.5 * steps:
                return steps + change
            known, steps = (steps, value), steps + change
        return guess

    def _rate(self, x: Array) -> float:
        return self._problem.log_likelihood(self._problem.objective(x)[0])[1]

    def _root(self, x: Array) -> Array | None:
        """S, with S S' the inverse information under the equalities. Where the Hessian is not definite, the
        scores' cross-product stands in; failing that, the Hessian with its signs mended."""
        problem, rate = self._problem, self._rate(x)
        hessian = rate * problem.hessian(x)
        if not np.isfinite(hessian).all():
            return None
        equalities = problem.jacobian(x)[problem.equality]
        found = _inverse_root(hessian, equalities, mend=False)
        if (
            found is None
            and (outer := problem.likelihood.outer_product(problem.whole(x), problem.free)) is not None
        ):
            found = (
                _inverse_root(rate**2 * outer, equalities, mend=False) if np.isfinite(outer).all() else None
            )
        return _inverse_root(hessian, equalities, mend=True) if found is None else found

    @cached_property
    def _near_bounds(self) -> list[tuple[int, Array]]:
        """Those that the estimates are near but not on, numbered lower then upper, with a point on each."""
        problem, x, root = self._problem, self._x, self._first_root
        if root is None:
            return []
        gaps = np.abs(self._bounds - np.tile(x, 2)) / np.tile(np.linalg.norm(root, axis=1), 2)
        nearest = [k for k in np.argsort(gaps).tolist() if 0 < gaps[k] < _NEAR][:_MOST_TRIED]
        points = [(k, np.where(np.arange(x.size) == k % x.size, self._bounds[k], x)) for k in nearest]
        kept = ~problem.equality & (problem.linear | problem.guarded)
        return [(k, at) for k, at in points if (problem.constraints(at)[kept] >= 0).all()]

    @cached_property
    def _reachable(self) -> Array:
        """False for a bound that only guards against a likelihood of zero, as one on a scale does."""
        found = np.ones(self._bounds.size, dtype=bool)
        for k, at in self._near_bounds:
            found[k] = not _vanishes(self._problem, self._x, at, self._bends)
        return found

    @cached_property
    def _bends(self) -> Array:
        return np.abs(self._problem.hessian_diagonal(self._x))

    def switched_off(self) -> tuple[Array, Array]:
        """The parameters with a bound nearby on which others are not identified, and those others."""
        problem, x = self._problem, self._x
        switches, lost = np.zeros((2, x.size), dtype=bool)
        for k, at in self._near_bounds:
            if self._reachable[k]:
                gone = np.abs(problem.hessian_diagonal(at)) < _SWITCHED_OFF * self._bends
                gone = (gone | problem.estimator.dormant(problem.whole(at))[problem.free]) & (at == x)
                switches[k % x.size], lost = switches[k % x.size] or gone.any(), lost | gone
        return switches, lost


def _vanishes(problem: FlatProblem, x: Array, at: Array, bends: Array) -> bool:
    """Whether the likelihood all but does at a bound, which is reached from the maximum x along one axis."""
    best, rate = problem.log_likelihood(problem.objective(x)[0])
    deviance = 2 * (best - problem.log_likelihood(Guarded(problem, lambda: None).objective(at)[0])[0])
    return (
        not deviance
        < _STEEPER * rate * (bends @ (at - x) ** 2 + 2 * problem.gradient(x) @ (at - x)) + _HIGHER
    )


def guards(model: Model) -> list[str]:
    """The names of the bounds that only guard against a likelihood of zero, as one on a scale does."""
    if not model.complete:
        return []
    problem, x = model.problem()
    bends, found = np.abs(problem.hessian_diagonal(x)), []
    for upper, bounds in ((False, problem.lower), (True, problem.upper)):
        for k in np.flatnonzero(np.isfinite(bounds) & (bounds != x)).tolist():
            if _vanishes(problem, x, np.where(np.arange(x.size) == k, bounds, x), bends):
                found.append(problem.parameters.bound_name(problem.free[k], upper))
    return found


def _inverse_root(information: Array, equalities: Array, mend: bool) -> Array | None:
    diagonal = np.abs(information.diagonal())
    free = np.diag(1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)))
    if equalities.size:
        normals = equalities @ free
        basis, singular, _ = np.linalg.svd(
            (normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)).T
        )
        free = free @ np.where(np.abs(basis) > _FLAT, basis, 0.0)[:, (singular > _FLAT).sum() :]
    reduced = free.T @ information @ free
    if not reduced.size:
        return None
    if (factor := cholesky.factorise(reduced, _FLAT)) is not None:
        return free @ cholesky.invert(factor)
    if not mend:
        return None
    values, vectors = np.linalg.eigh(reduced)
    return free @ vectors / np.sqrt(np.maximum(np.abs(values), _FLAT))
