"""Semidefinite constraints, by an augmented Lagrangian whose multipliers are matrices.

Where two eigenvalues bind, each has a kink, but the squared distance from the cone has none. So each round is
a smooth problem for the common solver, and Newton's method keeps its speed. The first rounds soften that
distance into a barrier, so that a step sees the edge of the cone before it gets there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .problem import (
    Array,
    Cone,
    Derived,
    Multipliers,
    Observer,
    Options,
    Point,
    Problem,
    Solution,
    Status,
    differentiate,
    evaluate,
    unstarted,
)
from .stages import Stages
from .start import Solve

# In units of the objective, for matrices scaled to a diagonal near 1. The first is stiff enough to keep the
# search out of a spike beyond the cone, and past the last, rounding in the penalty drowns the gradient.
_FIRST_PENALTY, _MOST_PENALTY, _GROWTH = 1e2, 1e7, 30.0
_MET = 1e-12  # the most that an eigenvalue may miss zero by, so scaled, where it is violated or presses
_PRESSES = 1e-9  # in units: the least multiplier that counts
_ROUNDS = 30
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-6)  # in units, shared among the eigenvalues; later rounds have none
_DAMPING = 1e-2  # a barrier alone would push an eigenvalue that the objective hardly holds beyond all bounds


@dataclass
class _Term:
    """|positive part of (multiplier - penalty * scaled matrix)|^2 / (2 penalty), softened by a barrier."""

    cone: Cone
    scaling: Array  # for each element
    multiplier: Array
    penalty: float
    barrier: float = 0.0

    def _spectrum(self, x: Array) -> tuple[Array, Array, Array]:
        """The softened positive parts and absolute values of the eigenvalues, and their vectors."""
        shifted = self.multiplier - self.penalty * self.scaling * self.cone.matrix(x)
        if not np.isfinite(shifted).all():
            return shifted[0] * np.nan, shifted[0] * np.nan, shifted
        (values, vectors), softness = np.linalg.eigh(shifted), self.barrier * self.penalty
        sizes = np.sqrt(values**2 + 4 * softness)
        parts = np.where(values >= 0, (values + sizes) / 2, 2 * softness / (sizes - values))
        return parts, sizes, vectors

    def value(self, x: Array) -> float:
        parts = self._spectrum(x)[0]
        found = parts @ parts / (2 * self.penalty)
        if self.barrier:
            trace = np.trace(self.scaling * self.cone.matrix(x))
            found += self.barrier * (np.log(parts / self.barrier).sum() + _DAMPING * trace)
        return float(found)

    def force(self, x: Array) -> Array:
        parts, _, vectors = self._spectrum(x)
        return (vectors * (parts - _DAMPING * self.barrier)) @ vectors.T

    def hessian(self, x: Array) -> Array:
        parts, sizes, vectors = self._spectrum(x)
        if not parts.any():
            return np.zeros((x.size, x.size))
        shares = np.sqrt(np.nan_to_num((parts + parts[:, None]) / (sizes + sizes[:, None])))
        turned = (vectors.T @ (self.scaling * self.cone.slopes(x)) @ vectors * shares).reshape(x.size, -1)
        return self.penalty * turned @ turned.T - self.cone.hessian(x, self.scaling * self.force(x))


class _Augmented(Derived):
    """The cones' rows have left the constraints for the objective."""

    def __init__(self, base: Problem, terms: list[_Term]) -> None:
        super().__init__(base)
        self.terms, self.cones = terms, ()
        self.kept = np.delete(
            np.arange(base.equality.size), np.concatenate([cone.rows for cone in base.cones])
        )
        self.equality, self.linear = base.equality[self.kept], base.linear[self.kept]

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        value, magnitude = self.base.objective(x, likely)
        added = sum(term.value(x) for term in self.terms)
        return value + added, magnitude + abs(added)

    def gradient(self, x: Array) -> Array:
        pushes = (np.tensordot(term.cone.slopes(x), term.scaling * term.force(x)) for term in self.terms)
        return self.base.gradient(x) - sum(pushes)

    def hessian(self, x: Array) -> Array:
        return self.base.hessian(x) + sum(term.hessian(x) for term in self.terms)

    def hessian_diagonal(self, x: Array) -> Array:
        return self.base.hessian_diagonal(x)

    def outer_product(self, x: Array) -> Array | None:
        return self.base.outer_product(x)

    def constraints(self, x: Array) -> Array:
        return self.base.constraints(x)[self.kept] if self.kept.size else np.zeros(0)

    def jacobian(self, x: Array) -> Array:
        return self.base.jacobian(x)[self.kept] if self.kept.size else np.zeros((0, x.size))

    def constraint_hessian(self, x: Array, multipliers: Array) -> Array:
        return self.base.constraint_hessian(x, self.all_rows(multipliers))

    def all_rows(self, kept: Array) -> Array:
        return np.bincount(self.kept, kept, self.base.equality.size).astype(float)


def solve_conic(
    solve: Solve, problem: Problem, start: Array, options: Options, observer: Observer | None
) -> Solution:
    plain = Derived(problem)
    plain.cones = ()
    begun = solve(plain, start, replace(options, max_iters=0), None)
    if begun.status is not Status.MAX_ITERATIONS:
        return solve(plain, start, options, observer)
    x, unit = begun.point.x, begun.point.magnitude or 1.0
    sizes = np.minimum(begun.size, unstarted(problem, x).size)
    terms = [
        _Term(cone, _scaling(cone, x, sizes), 0.0 * cone.matrix(x), _FIRST_PENALTY * unit)
        for cone in problem.cones
    ]
    augmented, stages, before = _Augmented(problem, terms), Stages(solve, options, observer), np.inf
    order = sum(len(term.multiplier) for term in terms)
    for barrier in (*_BARRIERS, *[0.0] * _ROUNDS):
        for term in terms:
            term.barrier = barrier * unit / order
        found = stages.run(augmented, x, lambda point: evaluate(problem, point.x))
        if found.status not in (Status.CONVERGED, Status.LINE_SEARCH_FAILED):
            return _finished(stages, augmented, found)
        x, missed = found.point.x, 0.0
        for term in terms:
            force = term.force(x)
            missed, term.multiplier = max(missed, np.abs(force - term.multiplier).max() / term.penalty), force
        if barrier:
            continue
        if missed <= _MET:
            return _finished(stages, augmented, found)
        if missed > before / 2 and terms[0].penalty >= _MOST_PENALTY * unit:
            break
        for term in terms if missed > before / _GROWTH**2 or before == np.inf else ():
            term.penalty = min(_GROWTH * term.penalty, _MOST_PENALTY * unit)
        before = missed
    # The rounds do not close the gap, as when the constraints conflict. The common solver can say why.
    return stages.whole(stages.run(plain, x, lambda point: point))


def _scaling(cone: Cone, x: Array, sizes: Array) -> Array:
    """It keeps the cone, and takes out the units of each row and column."""
    diagonal = np.maximum(np.abs(cone.matrix(x).diagonal()), sizes @ np.abs(cone.slopes(x).diagonal(0, 1, 2)))
    roots = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    return roots * roots[:, None]


def _finished(stages: Stages, augmented: _Augmented, found: Solution) -> Solution:
    """In the true problem's rows. Tied eigenvalues take the vectors in which the multiplier is diagonal."""
    problem, x = augmented.base, found.point.x
    point, rows, faces = evaluate(problem, x), augmented.all_rows(found.multipliers.rows), []
    if point.defined and differentiate(problem, point) is None:
        for term in augmented.terms:
            faces += _face(term, point, rows)
    conflict = found.conflict and Multipliers(augmented.all_rows(found.conflict.rows), found.conflict.bounds)
    return stages.whole(
        found,
        point=point,
        multipliers=Multipliers(rows, found.multipliers.bounds),
        conflict=conflict,
        faces=np.array(faces) if faces else None,
    )


def _face(term: _Term, point: Point, rows: Array) -> list[Array]:
    """Fill in the multipliers and the normals of the cone's rows. Returns the normals that have no row."""
    cone, count = term.cone, int((np.linalg.eigvalsh(term.multiplier) > _PRESSES * point.magnitude).sum())
    values, vectors = np.linalg.eigh(term.scaling * term.multiplier)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    normals, pressed = vectors.T @ cone.slopes(point.x) @ vectors, cone.ranks < count
    own, ranks = cone.rows[pressed], cone.ranks[pressed]
    point.jacobian = point.jacobian.copy()
    point.jacobian[own], rows[own] = normals[:, ranks, ranks].T, values[ranks]
    # A single row for the least eigenvalue bears the weight of all that are tied with it.
    rows[own[:1]] += values.sum() - values[ranks].sum()
    return [normals[:, i, j] for i in range(count) for j in range(i + 1) if i != j or i not in ranks]
