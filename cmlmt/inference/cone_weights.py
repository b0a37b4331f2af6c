"""The weights of a chi-bar-square: the intrinsic volumes of a cone, for a standard normal vector.

A cone is normals @ z >= 0, with z @ slopes semidefinite for each of its `matrices`.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._checks import Array

_MOST_EXACT = 7  # normals; one more would take twenty times as long as the tenth of a second that these do
_NODES = 24  # of Gauss and Legendre's rule, which gives ten digits unless the normals are nearly dependent
_DEPENDENT = 1e-6  # an eigenvalue of the normals' correlations, below which that rule loses them
_FEW = 9  # normals; up to here trying all 2^r faces at once beats projecting point by point
_ANGLES = 4096  # round an elliptic cone
_SPLITTING_STEPS, _MIXTURE_STEPS = 60, 500
_CURVED_SHARE = 4  # a curved cone gets this many times fewer points, since each costs eigenvalues


def weights_of(normals: Array, matrices: list[Array], count: int, state: int) -> tuple[Array, Array]:
    """Those of 0 to q degrees of freedom, and their standard errors, from at most `count` random points."""
    q = normals.shape[1]
    exact = _elliptic(normals, matrices) if matrices else _kudo(normals)
    if exact is not None:
        return np.append(np.zeros(q + 1 - exact.size), exact), np.zeros(q + 1)
    points = np.random.default_rng(state).standard_normal((count, q))
    if matrices:
        return _by_angles(normals, matrices, points[: count // _CURVED_SHARE])
    weights = _by_faces(normals, points)
    return weights, np.sqrt(weights * (1 - weights) / count)


def _kudo(normals: Array) -> Array | None:
    """Kudô's (1963) weights for r independent normals, which belong to the top r + 1 degrees of freedom."""
    r, correlation = len(normals), normals @ normals.T
    if np.abs(np.triu(correlation, 1)).max(initial=0) < 1e-12:
        return np.array([math.comb(r, k) / 2**r for k in range(r + 1)])
    if r > _MOST_EXACT or np.linalg.eigvalsh(correlation)[0] < (_DEPENDENT if r > 3 else 1e-12):
        return None
    precision, weights = np.linalg.inv(correlation), np.zeros(r + 1)
    for slack in range(1, r):
        faces = np.array(list(itertools.combinations(range(r), slack)))
        others = np.array([np.setdiff1d(np.arange(r), face) for face in faces])
        inside, outside = (
            _orthant(np.linalg.inv(matrix[part[:, :, None], part[:, None]]))
            for matrix, part in ((precision, faces), (correlation, others))
        )
        weights[slack] = inside @ outside
    # The even weights sum to a half, and so do the odd.
    weights[r] = 0.5 - weights[1::2].sum() if r % 2 else _orthant(correlation[None])[0]
    weights[0] = 0.5 - weights[::2].sum()
    return np.maximum(weights, 0.0)


def _orthant(covariances: Array) -> Array:
    """For each matrix, the chance that all the variables are positive, by Plackett's (1954) reduction."""
    roots, k = np.sqrt(covariances.diagonal(0, -2, -1)), covariances.shape[-1]
    matrix, pairs = covariances / roots[..., None] / roots[..., None, :], np.triu_indices(k, 1)
    if k <= 3:
        return 0.5**k + np.arcsin(np.clip(matrix[..., *pairs], -1, 1)).sum(axis=-1) / (2 ** (k - 1) * np.pi)
    # Along the line from the identity, with the nodes crowded towards the end, which may be nearly singular.
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    t, weights = 1 - ((nodes + 1) / 2) ** 3, weights * 1.5 * ((nodes + 1) / 2) ** 2
    path = np.eye(k) + t[:, None, None] * (matrix[..., None, :, :] - np.eye(k))
    total = np.full(matrix.shape[:-2], 0.5**k)
    for i, j in zip(*pairs, strict=True):
        rest, r = np.delete(np.arange(k), [i, j]), path[..., i, j, None]
        a, b = path[..., i, rest], (path[..., j, rest] - r * path[..., i, rest]) / np.sqrt(1 - r * r)
        given = (
            path[..., rest[:, None], rest] - a[..., None] * a[..., None, :] - b[..., None] * b[..., None, :]
        )
        total += matrix[..., i, j] * (_orthant(given) / np.sqrt(1 - r[..., 0] ** 2) @ weights) / (2 * np.pi)
    return total


def _by_faces(normals: Array, points: Array) -> Array:
    """A weight is the chance that the projection lands on a face of that dimension."""
    from scipy.optimize import nnls

    (count, q), r = points.shape, len(normals)
    if r > _FEW or np.linalg.matrix_rank(normals, 1e-6) < r:
        active = [np.count_nonzero(nnls(normals.T, -point)[0]) for point in points]
        return np.bincount(q - np.array(active), minlength=q + 1) / count
    gram, values, counts = normals @ normals.T, normals @ points.T, np.zeros(q + 1)
    for face in itertools.product((False, True), repeat=r):
        # values = slacks - gram @ multipliers, with multipliers on the face and slacks off it.
        unknowns = np.linalg.inv(np.where(face, -gram, np.eye(r))) @ values
        counts[q - sum(face)] += np.count_nonzero(unknowns.min(axis=0) > 0)
    return counts / count


def _elliptic(normals: Array, matrices: list[Array]) -> Array | None:
    """One free matrix of order 2 is semidefinite within an elliptic cone, whose solid angles are
    integrals."""
    if normals.size or len(matrices) > 1 or matrices[0].shape[1] != 2:
        return None
    elements = matrices[0][:, [0, 1, 1], [0, 0, 1]]
    determinant = np.array([[0, 0, 0.5], [0, -1, 0], [0.5, 0, 0]])
    if np.linalg.matrix_rank(elements, 1e-7 * np.abs(elements).max()) < 3:
        return None
    root = np.linalg.qr(elements).R
    values = np.linalg.eigvalsh(root @ determinant @ root.T)
    angles, narrowness = np.arange(_ANGLES) * np.pi / _ANGLES, -values[:2] / values[2]
    shares = np.column_stack([np.cos(angles), np.sin(angles)]) ** 2
    top, bottom = (
        np.mean(1 - (1 + 1 / (shares @ each)) ** -0.5) / 2 for each in (narrowness, 1 / narrowness)
    )
    return np.array([bottom, 0.5 - top, 0.5 - bottom, top])


def _by_angles(normals: Array, matrices: list[Array], points: Array) -> tuple[Array, Array]:
    """A curved cone has no faces. But the share of a point's squared length that its projection keeps is a
    mixture of beta distributions, with the same weights."""
    from scipy.special import betaln

    count, q = points.shape
    kept = (_projections(normals, matrices, points) ** 2).sum(axis=1) / (points**2).sum(axis=1)
    none, whole, halves = kept < 1e-8, kept > 1 - 1e-8, np.arange(1, q) / 2
    share = np.clip(kept, 1e-8, 1 - 1e-8)[:, None]
    logs = (
        (halves - 1) * np.log(share)
        + (q / 2 - halves - 1) * np.log1p(-share)
        - betaln(halves, q / 2 - halves)
    )
    densities = np.column_stack([none, np.exp(logs) * ~(none | whole)[:, None], whole])
    weights, odd = np.full(q + 1, 1 / (q + 1)), np.arange(q + 1) % 2
    for _ in range(_MIXTURE_STEPS):
        weights = weights * (densities / (densities @ weights)[:, None]).mean(axis=0)
        weights = weights / (2 * np.bincount(odd, weights))[odd].clip(1e-300)
    scores, sums = densities / (densities @ weights)[:, None], np.array([odd, 1 - odd])
    used = weights > 1 / count
    free = np.eye(q + 1)[:, used] @ np.linalg.svd(sums[:, used])[2][2:].T
    covariance = free @ np.linalg.pinv(free.T @ scores.T @ scores @ free) @ free.T
    return weights / weights.sum(), np.sqrt(np.maximum(covariance.diagonal(), 1 / count**2))


def _projections(normals: Array, matrices: list[Array], points: Array) -> Array:
    """Of all points at once, by the alternating direction method of multipliers."""
    blocks = [normals.T, *(_balanced(slopes).reshape(len(slopes), -1) for slopes in matrices)]
    system, ends = np.hstack(blocks), np.cumsum([block.shape[1] for block in blocks])[:-1]
    smoother = np.linalg.inv(np.eye(len(system)) + system @ system.T)

    def clipped(values: Array) -> Array:
        plain, *parts = np.split(values, ends, axis=1)
        found = [np.maximum(plain, 0.0)]
        for part, slopes in zip(parts, matrices, strict=True):
            spectra, vectors = np.linalg.eigh(part.reshape(-1, *slopes.shape[1:]))
            found.append((vectors * np.maximum(spectra, 0.0)[:, None] @ vectors.mT).reshape(part.shape))
        return np.hstack(found)

    state = points @ system
    for _ in range(_SPLITTING_STEPS):
        inside = clipped(state)
        nearest = (points + (2 * inside - state) @ system.T) @ smoother
        state += 1.6 * (nearest @ system - inside)  # the usual over-relaxation
    return nearest


def _balanced(slopes: Array) -> Array:
    """The same cone, by a congruence that gives each direction of the matrix the same variance."""
    for _ in range(20):
        values, vectors = np.linalg.eigh((slopes @ slopes).sum(axis=0) * 2 / (slopes.shape[1] + 1))
        turn = vectors * np.maximum(values, 1e-12 * values.max()) ** -0.25
        slopes = turn.T @ slopes @ turn
    return slopes
