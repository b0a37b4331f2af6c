"""Make a Hessian positive definite while changing the Newton step as little as possible."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .cholesky import factorise
from .problem import TINY, Accuracy, Array, Multipliers, Point, Problem
from .scaling import Scale

_LONGEST = 1e3  # no model step is longer, in sizes; beyond it the subproblem loses digits
_SHIFTS = (
    1e-7,
    1e-4,
    1e-2,
    0.2,
    2.0,
    20.0,
)  # of the diagonal; the first mends a matrix that is only singular
_ACROSS = 1e-2  # the least curvature across active constraints, where the step ignores it


@dataclass(frozen=True)
class Split:
    """A Hessian in equilibrated variables x / units, with the space split by the active constraints."""

    units: Array
    hessian: Array
    across: Array  # an orthonormal basis of the active normals
    along: Array  # eigenvectors of the Hessian on their null space
    values: Array  # and its eigenvalues, ascending
    top: float


def active_normals(
    problem: Problem, point: Point, multipliers: Multipliers, scale: Scale, least: float
) -> Array:
    """Gradients of the equalities, and of the inequalities and bounds worth more than `least` units."""
    rows = problem.equality | (np.abs(multipliers.rows) * scale.rows > least * scale.unit)
    bounds = np.abs(multipliers.bounds) * scale.size > least * scale.unit
    return np.vstack([point.jacobian[rows], np.eye(bounds.size)[bounds]])


def split(hessian: Array, normals: Array, point: Point, scale: Scale) -> Split:
    sized = np.abs(hessian) * scale.size * scale.size[:, None]
    # Jacobi scaling, raised where an off-diagonal element or the slope outweighs the diagonal.
    weights = (sized * (sized / np.maximum(np.maximum(sized, sized.diagonal()), TINY))).max(axis=1)
    weights = np.maximum(weights, np.abs(point.gradient * scale.size).max())
    weights = np.where(weights > 1e-30 * weights.max() + TINY, weights, max(weights.max(), scale.unit))
    units = scale.size / np.sqrt(weights)
    scaled = hessian * units * units[:, None]
    basis, rank = np.eye(units.size), 0
    if normals.size:
        normals = normals * units
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), TINY)
        basis, singular, _ = np.linalg.svd(normals.T)
        rank = int((singular > 1e-9).sum())
    null = basis[:, rank:]
    values, vectors = np.linalg.eigh(null.T @ scaled @ null)
    return Split(
        units, scaled, basis[:, :rank], null @ vectors, values, max(np.abs(values).max(initial=0), 1.0)
    )


def safe_factor(hessian: Array, point: Point, scale: Scale, least_pivot: float) -> Array | None:
    """The Hessian's own factor, if it is positive definite and not nearly linear in any variable."""
    if (hessian.diagonal() * scale.size * _LONGEST < np.abs(point.gradient)).any():
        return None
    return factorise(hessian, least_pivot)


def shifted(hessian: Array, point: Point, scale: Scale) -> Array | None:
    """The factor after adding to the diagonal, which keeps a sparse matrix sparse and needs no
    eigenvectors."""
    diagonal = np.maximum(np.abs(hessian.diagonal()), np.abs(point.gradient) / scale.size / _LONGEST)
    diagonal, raised = np.where(diagonal > 0, diagonal, scale.unit / scale.size**2), hessian.copy()
    for share in _SHIFTS:
        np.fill_diagonal(raised, hessian.diagonal() + share * diagonal)
        if (factor := factorise(raised, share / (2 + 2 * share))) is not None:
            return factor
    return None


def convexify(parts: Split, point: Point, scale: Scale, accuracy: Accuracy) -> Array:
    """The factor of a positive definite stand-in for the Hessian.

    Along the constraints, negative eigenvalues change sign and small ones are raised. If none needs
    it, only the curvature across the constraints changes, which leaves Newton's step as it is.
    """
    slopes = np.abs((point.gradient * parts.units) @ parts.along)
    reach = np.abs(parts.along * (parts.units / scale.size)[:, None]).max(axis=0)
    resolution = accuracy.hessian * parts.top
    values = np.maximum(np.maximum(np.abs(parts.values), resolution), slopes * reach / _LONGEST)
    # Where slope and curvature are both rounding error, their ratio would be a random walk.
    slope_noise = 10 * accuracy.gradient * (np.sqrt(scale.unit) + np.abs(point.gradient * parts.units).max())
    values[(np.abs(parts.values) <= 10 * resolution) & (slopes <= slope_noise)] = parts.top

    root = np.sqrt(values)[:, None]
    coupling = parts.along.T @ parts.hessian @ parts.across / root
    if (values != parts.values).any() or np.abs(coupling).max(initial=0) > 1e3:
        coupling[:] = 0.0
    rest, vectors = np.linalg.eigh(parts.across.T @ parts.hessian @ parts.across - coupling.T @ coupling)
    rest_root = np.sqrt(np.maximum(np.abs(rest), _ACROSS))[:, None]
    square_root = np.vstack(
        [root * parts.along.T + coupling @ parts.across.T, rest_root * (parts.across @ vectors).T]
    )
    return np.linalg.qr(square_root, mode="r") / parts.units
