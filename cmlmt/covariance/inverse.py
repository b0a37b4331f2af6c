"""Covariances of the estimates and of the multipliers, under the active constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._checks import Array
from .dependence import find_basis

_CLEAR = 1e-10  # the least eigenvalue over the largest; far above what rounding leaves of a zero


@dataclass(frozen=True)
class Inverse:
    """Z (Z'HZ)^+ Z' for an information matrix H, where Z spans the null space of the active normals."""

    matrix: Array
    information: Array
    units: Array  # the scaling that gives H a unit diagonal
    pinned: Array  # for each parameter, whether the constraints determine it
    unidentified: Array  # and whether it moves along a direction in which H is singular
    flat: int  # the number of such directions
    definite: bool  # false if H has a negative direction: then `matrix` is no covariance
    root: Array  # S with S S' = matrix, if `definite`
    null: Array  # the flat directions, as columns


def invert(
    information: Array, normals: Array, size: Array, error: float, residual: Array | None = None
) -> Inverse:
    """`error` is the relative error of `information`; `size` scales parameters that have no curvature.

    `residual` is what is left of the gradient. On a curved ridge it passes for curvature.
    """
    if residual is not None and size.size:
        units = _units(information, size)
        free = (
            residual * units
            if not normals.size
            else (residual * units) @ _open_space(information, normals, size)[1]
        )
        error = max(error, min(10 * np.linalg.norm(free) / np.linalg.norm(size / units), 1e-6))
    if not normals.size and (found := _invert_if_clear(information, error)) is not None:
        return found
    units, null = _open_space(information, normals, size)
    values, vectors = np.linalg.eigh(null.T @ (information * units * units[:, None]) @ null)
    directions = null @ vectors
    top = max(np.abs(values).max(initial=0), 1.0)
    # At a maximum a slightly negative eigenvalue is zero, and shows how large the errors are.
    resolution = max(max(3 * error, 1e-13) * top, min(-3 * values.min(initial=0), 1e-4 * top))
    flat = np.abs(values) <= resolution
    pinned = _is_pinned(null)
    directions[pinned] = 0.0
    kept = units[:, None] * directions[:, ~flat]
    matrix = kept / values[~flat] @ kept.T
    # A share in a flat direction counts once it is above the error of that eigenvector.
    blur = 1e3 * error * top / np.abs(values[~flat]).min(initial=top) if 1e-14 < error < 5e-14 else 1e-4
    unidentified = (directions[:, flat] ** 2).sum(axis=1) > min(max(blur, 1e-7), 1e-4) ** 2
    definite = bool((values[~flat] > 0).all())
    root, lost = kept / np.sqrt(np.abs(values[~flat])), (units * unidentified)[:, None] * directions[:, flat]
    matrix = (matrix + matrix.T) / 2
    return Inverse(matrix, information, units, pinned, unidentified, int(flat.sum()), definite, root, lost)


def _invert_if_clear(information: Array, error: float) -> Inverse | None:
    """By Cholesky's factor, at a tenth of the cost of eigenvectors, if no direction is near being flat."""
    factor, failed = lapack.dpotrf(information) if information.size else (None, True)
    if failed:
        return None
    root, diagonal = lapack.dtrtri(factor)[0], information.diagonal()
    # With a unit diagonal, the trace of the inverse exceeds the reciprocal of the least eigenvalue.
    if not diagonal @ np.einsum("ij,ij->i", root, root) * diagonal.size < 1 / max(3 * error, _CLEAR):
        return None
    nothing = np.zeros(diagonal.size, dtype=bool)
    return Inverse(root @ root.T, information, diagonal**-0.5, nothing, nothing, 0, True, root, root[:, :0])


def invert_root(
    root: Array, normals: Array, size: Array, error: float, inverse_root: Array | None = None
) -> Inverse:
    """As `invert` for H = R'R, given R. That resolves twice as many orders of ill-conditioning."""
    information = root.T @ root
    units, null = _open_space(information, normals, size)
    pinned = _is_pinned(null)
    null[pinned] = 0.0
    if inverse_root is None:
        basis = find_basis(root * units @ null, error, np.ones(null.shape[1]) if normals.size else None)
        inverse_root = units[:, None] * (null[:, basis.kept] @ basis.inverse)
        directions = null @ basis.null
    else:
        directions = null[:, :0]
    directions /= np.linalg.norm(directions, axis=0)
    unidentified = (np.abs(directions) > max(1e-7, error**0.5)).any(axis=1)
    matrix, lost = inverse_root @ inverse_root.T, (units * unidentified)[:, None] * directions
    return Inverse(matrix, information, units, pinned, unidentified, lost.shape[1], True, inverse_root, lost)


def pinned_by(normals: Array, inverse: Inverse) -> Array:
    """The parameters that these normals alone determine."""
    return _is_pinned(_open_space(inverse.information, normals, inverse.units)[1])


def _is_pinned(free_directions: Array) -> Array:
    return (free_directions**2).sum(axis=1) < 1e-16


def _open_space(information: Array, normals: Array, size: Array) -> tuple[Array, Array]:
    """The scaling that gives a unit diagonal, and in it an orthonormal basis of the free directions."""
    units = _units(information, size)
    if not normals.size:
        return units, np.eye(size.size)
    # A normal along one axis, as a bound's is, simply takes that axis away.
    single = np.count_nonzero(normals, axis=1) == 1
    rest = np.flatnonzero(~normals[single].any(axis=0))
    basis, singular, _ = np.linalg.svd(_unit_rows(normals[~single] * units)[0][:, rest].T)
    null = np.zeros((size.size, rest.size - (singular > 1e-8).sum()))
    null[rest] = basis[:, rest.size - null.shape[1] :]
    return units, null


def _units(information: Array, size: Array) -> Array:
    roots = np.sqrt(np.abs(information.diagonal()))
    return np.where(
        roots > 0, 1 / np.where(roots > 0, roots, 1.0), size / ((roots * size).max(initial=0) or 1.0)
    )


def multiplier_covariance(inverse: Inverse, normals: Array, score_covariance: Array) -> Array:
    """The covariance of the multipliers of `normals` G.

    To first order they are -G^+'(I - H V) times the score, with V = `inverse.matrix`. Where the score's
    covariance is H this gives (G H^-1 G')^-1, without needing H itself to be invertible.
    """
    rows, norms = _unit_rows(normals * inverse.units)
    pseudo_inverse = np.linalg.pinv(rows, 1e-8).T * inverse.units / norms[:, None]
    response = pseudo_inverse - pseudo_inverse @ inverse.information @ inverse.matrix
    return response @ score_covariance @ response.T


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1.0
    return matrix / norms[:, None], norms


def embedded(rows: Array, free: Array, like: Array) -> Array:
    """With rows of zeros for the fixed parameters."""
    whole = np.zeros((len(like), rows.shape[1]))
    whole[free] = rows
    return whole
