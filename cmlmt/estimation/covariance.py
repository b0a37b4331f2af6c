"""Covariances of the estimates and of the multipliers, under the active constraints."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array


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


def invert(
    information: Array, normals: Array, size: Array, error: float, residual: Array | None = None
) -> Inverse:
    """`error` is the relative error of `information`; `size` scales parameters that have no curvature.

    `residual` is what is left of the gradient. On a curved ridge it passes for curvature.
    """
    sized = np.abs(information.diagonal()) * size**2
    units = size / np.sqrt(np.where(sized > 0, sized, sized.max(initial=0) or 1.0))
    null = np.eye(size.size)
    if normals.size:
        basis, singular, _ = np.linalg.svd(_unit_rows(normals * units)[0].T)
        null = basis[:, (singular > 1e-8).sum() :]
    values, vectors = np.linalg.eigh(null.T @ (information * units * units[:, None]) @ null)
    directions = null @ vectors
    if residual is not None and size.size:
        error = max(
            error, min(10 * np.linalg.norm((residual * units) @ null) / np.linalg.norm(size / units), 1e-6)
        )
    top = max(np.abs(values).max(initial=0), 1.0)
    # At a maximum a slightly negative eigenvalue is zero, and shows how large the errors are.
    resolution = max(max(3 * error, 1e-13) * top, min(-3 * values.min(initial=0), 1e-4 * top))
    flat = np.abs(values) <= resolution
    pinned = (null**2).sum(axis=1) < 1e-16
    directions[pinned] = 0.0
    kept = units[:, None] * directions[:, ~flat]
    matrix = kept / values[~flat] @ kept.T
    unidentified = (directions[:, flat] ** 2).sum(axis=1) > 1e-8
    definite = bool((values[~flat] > 0).all())
    return Inverse(
        (matrix + matrix.T) / 2, information, units, pinned, unidentified, int(flat.sum()), definite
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


def critical_value(alpha: float, num_obs: float | None, df_model: int) -> float:
    """Two-sided, from Student's t, or from the normal distribution if `num_obs` is unknown."""
    from scipy.special import ndtri, stdtrit

    return -float(ndtri(alpha / 2) if num_obs is None else stdtrit(num_obs - df_model, alpha / 2))
