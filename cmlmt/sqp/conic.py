"""Semidefinite constraints, by an augmented Lagrangian whose multipliers are matrices.

Where two eigenvalues bind, each has a kink, but the squared distance from the cone has none. So each round is
a smooth problem for the common solver, and Newton's method keeps its speed. The first rounds have a barrier
instead, since outside the cone a likelihood may have a spike. So the others leave it by very little.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .cone_terms import Augmented, Centring, Term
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

# In units of the objective, for matrices scaled to a diagonal near 1. The first is as stiff as a hundred
# objectives, and past the last, rounding in the penalty drowns the gradient.
_FIRST_PENALTY, _MOST_PENALTY, _GROWTH = 1e2, 1e7, 30.0
_MET = 1e-12  # the most that an eigenvalue may miss zero by, so scaled, where it is violated or presses
_PRESSES = 1e-9  # in units: the least multiplier that counts
_ROUNDS = 30
# A round that takes so many iterations is creeping along the edge, so its barrier is raised, a few times.
_HUGGING, _RAISE, _MOST_RAISES = 30, 5.0, 3
_GOING = (Status.CONVERGED, Status.LINE_SEARCH_FAILED)
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-6)  # in units, shared among the eigenvalues; later rounds have none
_CENTRING = 1e-2  # the barrier that moves a start inside, by about its root in sizes


def solve_conic(
    solve: Solve, problem: Problem, start: Array, options: Options, observer: Observer | None
) -> Solution:
    plain = Derived(problem)
    plain.cones = ()
    begun = solve(plain, start, replace(options, max_iters=0), None)
    if begun.status is not Status.MAX_ITERATIONS:
        return solve(plain, start, options, observer)
    stages, x = Stages(solve, options, observer), begun.point.x
    sizes = np.minimum(begun.size, unstarted(problem, x).size)
    terms = [Term(cone, _scaling(cone, x, sizes), 0.0 * cone.matrix(x), np.inf) for cone in problem.cones]
    augmented, x = Augmented(problem, terms), _inside(solve, problem, terms, x, sizes, options)
    interior, order = all(term.is_inside(x) for term in terms), sum(len(term.multiplier) for term in terms)
    shares, raises = list(_BARRIERS), _MOST_RAISES
    while shares:
        unit = problem.objective(x)[1] or 1.0
        for term in terms:
            term.barrier, term.penalty = (
                shares[0] * unit / order,
                np.inf if interior else _FIRST_PENALTY * unit,
            )
        found = stages.run(
            augmented, x, lambda point: evaluate(problem, point.x), _HUGGING if raises else None
        )
        hugs = found.status is Status.MAX_ITERATIONS and stages.iterations < options.max_iters
        if not (hugs or found.status in _GOING):
            return _finished(stages, augmented, found, reached=False)
        x, raises, shares = (
            found.point.x,
            raises - hugs,
            [_RAISE * shares[0], *shares] if hugs else shares[1:],
        )
        for term in terms:
            term.multiplier = term.force(x)
    unit = problem.objective(x)[1] or 1.0
    natural = np.sqrt(unit / np.abs(problem.hessian_diagonal(x)))
    for term in terms:
        term.barrier, term.penalty = 0.0, _FIRST_PENALTY * unit
        term.rescale(_scaling(term.cone, x, np.where(natural < np.inf, natural, sizes)))
    return _close_gap(stages, augmented, x, unit) or stages.whole(stages.run(plain, x, lambda point: point))


def _inside(
    solve: Solve, problem: Problem, terms: list[Term], x: Array, sizes: Array, options: Options
) -> Array:
    """A point near x within every cone, if there is one with an objective. Else x."""
    if all(term.is_inside(x) for term in terms):
        return x
    soft = [replace(term, penalty=_FIRST_PENALTY**2, barrier=_CENTRING) for term in terms]
    found = solve(
        Centring(problem, soft, x, sizes), x, Options(max_iters=50, deadline=options.deadline), None
    )
    usable = found.usable and all(term.is_inside(found.point.x) for term in terms)
    return found.point.x if usable and np.isfinite(problem.objective(found.point.x)[0]) else x


def _close_gap(stages: Stages, augmented: Augmented, x: Array, unit: float) -> Solution | None:
    """None if the rounds do not, as when the constraints conflict. The common solver can then say why."""
    terms, before = augmented.terms, np.inf
    for _ in range(_ROUNDS):
        found = stages.run(augmented, x, lambda point: evaluate(augmented.base, point.x))
        if found.status not in _GOING:
            return _finished(stages, augmented, found, reached=False)
        x, missed = found.point.x, 0.0
        for term in terms:
            force = term.force(x)
            missed, term.multiplier = max(missed, np.abs(force - term.multiplier).max() / term.penalty), force
        if missed <= _MET:
            return _finished(stages, augmented, found, reached=True)
        if missed > before / 2 and terms[0].penalty >= _MOST_PENALTY * unit:
            break
        for term in terms if missed > before / _GROWTH**2 or before == np.inf else ():
            term.penalty = min(_GROWTH * term.penalty, _MOST_PENALTY * unit)
        before = missed
    return None


def _scaling(cone: Cone, x: Array, sizes: Array) -> Array:
    """It keeps the cone, and takes out the units of each row and column."""
    diagonal = np.maximum(np.abs(cone.matrix(x).diagonal()), sizes @ np.abs(cone.slopes(x).diagonal(0, 1, 2)))
    roots = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    return roots * roots[:, None]


def _finished(stages: Stages, augmented: Augmented, found: Solution, reached: bool) -> Solution:
    """In the true problem's rows. Tied eigenvalues take the vectors in which the multiplier is diagonal."""
    problem, x = augmented.base, found.point.x
    point, rows, faces = evaluate(problem, x), augmented.all_rows(found.multipliers.rows), []
    if point.defined and differentiate(problem, point) is None and reached:
        for term in augmented.terms:
            faces += _face(term, point, rows)
    conflict = found.conflict and Multipliers(augmented.all_rows(found.conflict.rows), found.conflict.bounds)
    # Only the first round has the user's start.
    return stages.whole(
        found,
        status=Status.FUNCTION_FAILED if found.status is Status.START_FAILED else found.status,
        point=point,
        multipliers=Multipliers(rows, found.multipliers.bounds),
        conflict=conflict,
        faces=np.array(faces) if faces else None,
    )


def _face(term: Term, point: Point, rows: Array) -> list[Array]:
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
