"""The inequalities that bear on a profile's cut-off, linearised at each of its points."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp import cholesky
from ..verdict.inquiry import Guarded
from .cutoff import Cutoff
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
_CERTAIN = 1e-3  # a log-probability: what a floor such as 1e-6 on a rate leaves of 0
_ONE_TRIAL = 0.5  # the slope that one trial without an event gives is 1
_FLAT = 1e-10  # an eigenvalue of information with a unit diagonal; such a direction is all but free

Ratio = Callable[[float], float]


class Boundaries:
    """Of the problem whose maximum is at x."""

    def __init__(self, problem: FlatProblem, x: Array) -> None:
        self._problem, self._x = problem, x
        self._bounds = np.concatenate([problem.lower, problem.upper])
        self.exist = bool(np.isfinite(self._bounds).any() or not problem.equality.all())

    def cut(self, cutoff: Cutoff, quantity: Quantity, sample: Sample) -> float:
        """The root of the cut-off at this point of the quantity's profile.

        In a normal model the curvature is the same everywhere. Elsewhere, that at a far point can accept any
        deviance. So one that is all but impossible stands only if the model at the estimate accepts it too.
        """
        local = self._local(quantity, sample, cutoff.plain)
        if local is None:
            return cutoff.plain
        found, most = cutoff(local[0]), cutoff.most(local[1])
        if found > most:
            found = min(found, max(self._global(cutoff, quantity, sample), most))
        return max(found, cutoff.plain) if found < cutoff.plain and self.certain.any() else found

    def _local(self, quantity: Quantity, sample: Sample, least: float) -> tuple[Ratio, int] | None:
        """The likelihood ratio as a function of z, and the dimensions that inequalities bear on. None if none
        lies within `least` standard errors."""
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
        base, count = (
            estimate - along * (along @ estimate),
            along.size if region.cones else region.slacks.size,
        )
        return lambda z: region.gain(base + z * along), min(count + 1, along.size)

    def _global(self, cutoff: Cutoff, quantity: Quantity, sample: Sample) -> float:
        """The cut-off of the normal model at the estimate, scaled from that model's deviance to the true
        one."""
        x, root = sample.x, self._first_root
        if root is None or not (spread := np.linalg.norm(along := quantity.gradient(x) @ root)) > 0:
            return 0.0
        along, lengths = along / spread, np.linalg.norm(root, axis=1) + ~root.any(axis=1)
        estimate = np.linalg.lstsq(root / lengths[:, None], (self._x - x) / lengths)[0]
        estimate -= self._rate(self._x) * self._problem.gradient(self._x) @ root
        base, region = estimate - along * (along @ estimate), self._region(x, root)
        held = Region(
            np.vstack([region.normals, along, -along]), np.append(region.slacks, [0, 0]), region.cones
        )
        under_null = held.gain(base)

        def ratio(z: float) -> float:
            return max(region.gain(base + z * along) - under_null, 0.0)

        observed = ratio(along @ estimate)
        return cutoff(ratio) * (sample.deviance / observed) ** 0.5 if observed else np.inf

    @cached_property
    def certain(self) -> Array:
        """The parameters on a bound at which their rows have probability 1, as in a cell with no events.
        That is the edge of the distribution's support, and the curvature says nothing of their spread."""
        problem, x, likelihood = self._problem, self._x, self._problem.likelihood
        found = ((x <= problem.lower) | (x >= problem.upper)) & (problem.loglik is not problem.estimator)
        if not (found.any() and likelihood.has_scores):
            return found & (problem.objective(x)[1] < _CERTAIN) & (np.abs(problem.gradient(x)) >= _ONE_TRIAL)
        whole, columns = problem.whole(x), problem.free[found]
        values = np.concatenate(list(likelihood.map_parts(whole, lambda part: part.values(whole))))
        moves = np.vstack(list(likelihood.map_scores(whole, columns, lambda rows, *_: rows != 0)))
        found[found] = moves.any(axis=0) & (np.nan_to_num(np.abs(values)) @ moves < _CERTAIN)
        return found & (np.abs(problem.gradient(x)) >= _ONE_TRIAL)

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
