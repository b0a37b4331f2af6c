"""Models of the Hessian of the Lagrangian: Newton's, BHHH and the secant updates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrow import LARGE
from .cholesky import factorise, rank_one
from .convexify import active_normals, convexify, safe_factor, shifted, split
from .problem import TINY, Array, Multipliers, Point, Problem
from .scaling import Scale, measure

SECANTS = ("bfgs", "modified_bfgs", "dfp")
_MOST_BEND = 10.0  # a smooth constraint's slope changes by no more than this many times itself over one size


@dataclass(frozen=True)
class Model:
    """A positive definite matrix R'R, with the scale that it implies.

    `hessian` is the true Hessian of the Lagrangian, if the model was built from it. Only such a
    model can show convergence. `definite` says that it needed no change.
    """

    factor: Array
    scale: Scale
    diagonal: Array
    hessian: Array | None = None
    definite: bool = False


def newton(problem: Problem, point: Point, multipliers: Multipliers, previous: Scale | None) -> Model | None:
    """The model from the true Hessian, or None if that is not finite."""
    own = problem.hessian(point.x)
    hessian = _with_constraints(own, problem, point, multipliers)
    if not np.isfinite(hessian).all():
        return None
    scale = measure(problem, point, multipliers, hessian.diagonal(), previous)
    factor, definite = problem.factor(point.x) if hessian is own else None, True
    if factor is None:
        factor, definite = _definite(hessian, problem, point, multipliers, scale)
    diagonal = np.abs(hessian.diagonal())
    if hessian is not own:
        # Beside a kink a constraint's curvature is enormous, and then so are its multipliers. Neither may
        # excuse a large gradient: constraints press no harder than the objective pushes.
        push = scale.unit + float(np.abs(point.gradient) @ scale.size)
        pressure = _MOST_BEND * min(float(np.abs(multipliers.rows) @ scale.rows), push)
        diagonal = np.minimum(diagonal, np.abs(own.diagonal()) + pressure / scale.size**2)
    return Model(factor, scale, diagonal, hessian, definite)


def bhhh(
    problem: Problem, point: Point, multipliers: Multipliers, previous: Scale | None, last: Point | None
) -> Model | None:
    """The outer product of the scores, or None where there are none.

    It estimates the Hessian only if the objective is a true log-likelihood near its optimum. So we
    keep its shape, and take its level from the curvature seen since the `last` point, or else from
    the objective's magnitude: both are exact under a change of the objective's units.
    """
    outer = problem.outer_product(point.x)
    if outer is None or not np.isfinite(outer).all() or not outer.any():
        return None
    level = 1 / max(point.magnitude, TINY)
    if last is not None:
        step = point.x - last.x
        seen = step @ (point.gradient - last.gradient) / (step @ outer @ step)
        level = seen if 0 < seen < np.inf else level
    matrix = _with_constraints(level * outer, problem, point, multipliers)
    if not np.isfinite(matrix).all():
        return None
    scale = measure(problem, point, multipliers, matrix.diagonal(), previous)
    return Model(_definite(matrix, problem, point, multipliers, scale)[0], scale, np.abs(matrix.diagonal()))


def first_guess(problem: Problem, point: Point, multipliers: Multipliers, previous: Scale | None) -> Model:
    """A start for a secant method: BHHH, or a diagonal that moves no variable by more than its size."""
    model = bhhh(problem, point, multipliers, previous, None)
    if model is not None:
        # With few or identical scores the outer product is singular, and a secant is slow to recover.
        matrix = model.factor.T @ model.factor
        factor = factorise(matrix + np.diag(1e-6 * matrix.diagonal()))
        return model if factor is None else Model(factor, model.scale, model.diagonal)
    bends = np.nan_to_num(np.abs(problem.hessian_diagonal(point.x)), posinf=0.0)
    scale = measure(problem, point, multipliers, bends, previous)
    slope = np.abs(point.gradient * scale.size).max() or scale.unit
    root = np.maximum(np.sqrt(bends), np.sqrt(slope) / scale.size)
    return Model(np.diag(root), scale, root**2)


def from_factor(
    problem: Problem, point: Point, multipliers: Multipliers, factor: Array, previous: Scale | None
) -> Model:
    diagonal = (factor * factor).sum(axis=0)
    return Model(factor, measure(problem, point, multipliers, diagonal, previous), diagonal)


def secant_update(method: str, factor: Array, step: Array, change: Array) -> Array | None:
    """Update R so that R'R @ step = change. Returns `factor` itself if the update must be skipped,
    and None if it breaks down."""
    root_step = factor @ step
    predicted = factor.T @ root_step
    expected, seen = root_step @ root_step, step @ change
    if not (np.isfinite(seen) and 0 < expected < np.inf):
        return None
    if method == "modified_bfgs" and seen < 0.2 * expected and not seen > 1e-3 * expected:
        # Powell's damping: mix in the model's own prediction until the curvature is positive enough.
        mix = 0.8 * expected / (expected - seen)
        change, seen = mix * change + (1 - mix) * predicted, 0.2 * expected
    if seen <= 1e-10 * expected:
        return factor
    terms = [(change / np.sqrt(seen), 1), (predicted / np.sqrt(expected), -1)]
    if method == "dfp":
        terms.insert(0, (np.sqrt(expected) * (change / seen - predicted / expected), 1))
    updated: Array | None = factor
    for vector, sign in terms:
        updated = None if updated is None else rank_one(updated, vector, sign)
    return updated if updated is not None and np.isfinite(updated).all() else None


def _with_constraints(matrix: Array, problem: Problem, point: Point, multipliers: Multipliers) -> Array:
    if point.c.size and multipliers.rows[~problem.linear].any():
        return matrix - problem.constraint_hessian(point.x, multipliers.rows)
    return matrix


def _definite(
    matrix: Array, problem: Problem, point: Point, multipliers: Multipliers, scale: Scale
) -> tuple[Array, bool]:
    # A nearly singular matrix costs the subproblem its digits, needlessly if constraints hold it in.
    pressed = multipliers.bounds.any() or multipliers.rows.any() or problem.equality.any()
    factor = safe_factor(matrix, point, scale, max(10 * problem.accuracy.hessian, 1e-6 if pressed else 0.0))
    if factor is not None:
        return factor, True
    if (
        len(matrix) >= LARGE
        and not multipliers.bounds.any()
        and (factor := shifted(matrix, point, scale)) is not None
    ):
        return factor, False
    parts = split(matrix, active_normals(problem, point, multipliers, scale, 0.0), point, scale)
    return convexify(parts, point, scale, problem.accuracy), False
