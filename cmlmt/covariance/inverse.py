"""Covariances of the estimates and of the multipliers, under the active constraints."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arrow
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
    on_axes, held = (np.count_nonzero(normals, axis=1) == 1).all(), np.count_nonzero(normals, axis=0) > 0
    if residual is not None and size.size:
        units = _units(information, size)
        free = residual * units * ~held
        if not on_axes:
            free = (residual * units) @ _open_space(information, normals, size)[1]
        error = max(error, min(10 * np.linalg.norm(free) / np.linalg.norm(size / units), 1e-6))
    if on_axes and (found := _invert_if_clear(information, held, size, error)):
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


def _invert_if_clear(information: Array, held: Array, size: Array, error: float) -> Inverse | None:
    """By Cholesky's factor, at a tenth of the cost of eigenvectors, if no direction is near being flat."""
    order = np.flatnonzero(~held)
    block = information[order].take(order, axis=1) if held.any() else information
    if (better := _arrow.arrow_order(block)) is not None:
        order, block = order[better], block[better].take(better, axis=1)
    if not order.size or (factor := _arrow.factorise(block)) is None:
        return None
    root, diagonal = _arrow.invert(factor), block.diagonal()
    matrix = _arrow.times_transpose(root)
    # With a unit diagonal, the trace of the inverse exceeds the reciprocal of the least eigenvalue.
    if not diagonal @ matrix.diagonal() * diagonal.size < 1 / max(3 * error, _CLEAR):
        return None
    if block is not information:
        root, matrix = (
            embedded(root, order, information),
            embedded(embedded(matrix, order, held).T, order, held),
        )
    nothing = np.zeros(held.size, dtype=bool)
    return Inverse(matrix, information, _units(information, size), held, nothing, 0, True, root, root[:, :0])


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


def multiplier_covariance(inverse: Inverse, normals: Array, count: int, score_covariance: Array) -> Array:
    """The covariance of the multipliers of the first `count` of the `normals` G.

    To first order they are -G^+'(I - H V) times the score, with V = `inverse.matrix`. Where the score's
    covariance is H this gives (G H^-1 G')^-1, without needing H itself to be invertible.
    """
    rows, norms = _unit_rows(normals * inverse.units)
    # A bound takes up all the pull along its own axis.
    bounds = (np.arange(len(rows)) >= count) & (np.count_nonzero(rows, axis=1) == 1)
    others = rows[~bounds] * ~rows[bounds].any(axis=0)
    pseudo_inverse = np.linalg.pinv(others, 1e-8).T[:count] * inverse.units / norms[:count, None]
    response = pseudo_inverse - pseudo_inverse @ inverse.information @ inverse.matrix
    return response @ score_covariance @ response.T


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1.0
    return matrix / norms[:, None], norms


def block_of(among: Array, count: int) -> Any:
    """An index to those rows and columns. Where they are all, it makes no copy."""
    return np.s_[:, :] if among.size == count else np.ix_(among, among)


def embedded(rows: Array, free: Array, like: Array) -> Array:
    """With rows of zeros for the fixed parameters."""
    whole = np.zeros((len(like), rows.shape[1]))
    whole[free] = rows
    return whole
