"""The chi-bar-square distribution (Silvapulle and Sen, 2005, chapter 3)."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array

_FEW = 9  # normals; up to here trying all 2^r faces at once beats projecting point by point


class ChiBarSquare:
    """The null distribution of a test against inequalities: a mixture of chi-squares.

    It is that of ``Z'V⁻¹Z - min (Z - a)'V⁻¹(Z - a)`` over ``R @ a >= 0``, for Z ~ N(0, V).

    Parameters
    ----------
    cov : array_like
        V, positive definite, of shape (q, q).
    restrictions : array_like, optional
        R, with q columns; the identity by default.
    num_samples : int
        The number of simulated projections, where no closed form gives the weights.
    state : int
        Their seed.

    Attributes
    ----------
    weights : ndarray
        Those of 0 to q degrees of freedom. They are exact for up to three independent restrictions,
        and for any number of uncorrelated ones.
    weights_error : ndarray
        Their standard errors; zero where they are exact.

    Examples
    --------
    >>> round(ChiBarSquare([[1.0]]).isf(0.05), 4)
    2.7055
    """

    def __init__(
        self, cov: ArrayLike, restrictions: ArrayLike | None = None, num_samples: int = 20_000, state: int = 0
    ) -> None:
        matrix = np.atleast_2d(real_array(cov, "cov"))
        q = len(matrix)
        rows = np.eye(q) if restrictions is None else np.atleast_2d(real_array(restrictions, "restrictions"))
        if matrix.shape != (q, q) or rows.shape[1:] != (q,):
            raise ValueError(
                f"cov must be square, and restrictions as wide; got shapes {matrix.shape} and {rows.shape}."
            )
        if num_samples < 100:
            raise ValueError(f"num_samples must be 100 or more; got {num_samples}.")
        try:
            self._factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError("cov must be positive definite.") from None
        # In whitened coordinates the cone is normals @ z >= 0, and distances are Euclidean.
        normals = (rows @ self._factor)[rows.any(axis=1)]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        self._normals = normals[~np.tril(normals @ normals.T > 1 - 1e-12, -1).any(axis=1)]
        exact = _exact_weights(self._normals)
        self.weights = (
            self._simulate(int(num_samples), state)
            if exact is None
            else np.append(np.zeros(q + 1 - exact.size), exact)
        )
        self.weights_error = np.sqrt(self.weights * (1 - self.weights) / num_samples) * (exact is None)

    def statistic(self, z: ArrayLike) -> float:
        """Compute the statistic for one value of Z.

        Parameters
        ----------
        z : array_like
            Shape (q,).

        Returns
        -------
        float
        """
        whitened = np.linalg.solve(self._factor, np.ravel(real_array(z, "z")))
        projection = whitened + self._push(whitened) @ self._normals
        square = float(projection @ projection)
        return square if square > 1e-20 * (whitened @ whitened) else 0.0

    def sf(self, x: ArrayLike) -> Any:
        """Compute the probability of a statistic of `x` or more, which is 1 at 0.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return _mixture_tail(self.weights, x)

    def cdf(self, x: ArrayLike) -> Any:
        """Compute the probability of a statistic of `x` or less, which at 0 is ``weights[0]``.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        return 1 - self.sf(x) + self.weights[0] * (np.asarray(x) == 0)

    def isf(self, alpha: float) -> float:
        """Find the critical value of a test of size `alpha`.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        float
        """
        from scipy.optimize import brentq
        from scipy.special import chdtri

        if not 0 < alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1; got {alpha}.")
        if alpha >= 1 - self.weights[0]:
            return 0.0
        return float(
            brentq(lambda x: self.sf(x) - alpha, 1e-300, 1 + chdtri(self.weights.size - 1, alpha), xtol=1e-13)
        )

    def upper_bound(self, x: float) -> float:
        """Bound `sf` for any covariance: the mean of the tails at q - 1 and q degrees of freedom.

        Parameters
        ----------
        x : float

        Returns
        -------
        float
        """
        return float(_mixture_tail(np.append(np.zeros(self.weights.size - 2), [0.5, 0.5]), x))

    def __repr__(self) -> str:
        return f"ChiBarSquare(weights={np.array2string(self.weights, precision=4, separator=', ')})"

    def _push(self, z: Array) -> Array:
        """The multipliers of the projection of z on the cone."""
        from scipy.optimize import nnls

        return nnls(self._normals.T, -z)[0] if len(self._normals) else np.zeros(0)

    def _simulate(self, count: int, state: int) -> Array:
        """A weight is the chance that the projection lands on a face of that dimension."""
        q, normals = len(self._factor), self._normals
        points = np.random.default_rng(state).standard_normal((count, q))
        if len(normals) <= _FEW and np.linalg.matrix_rank(normals, 1e-6) == len(normals):
            return np.append(np.zeros(q - len(normals)), _count_by_face(normals, points)[::-1] / count)
        active = [np.count_nonzero(self._push(point)) for point in points]
        return np.bincount(q - np.array(active), minlength=q + 1) / count


def _count_by_face(normals: Array, points: Array) -> Array:
    """How many points project onto a face with 0, 1, ... active normals, trying each face on all."""
    r, gram, values = len(normals), normals @ normals.T, normals @ points.T
    counts = np.zeros(r + 1)
    for face in itertools.product((False, True), repeat=r):
        # values = slacks - gram @ multipliers, with multipliers on the face and slacks off it.
        unknowns = np.linalg.inv(np.where(face, -gram, np.eye(r))) @ values
        counts[sum(face)] += np.count_nonzero(unknowns.min(axis=0) > 0)
    return counts


def _exact_weights(normals: Array) -> Array | None:
    """Kudô's (1963) weights for r independent normals, which belong to the top r + 1 degrees of freedom."""
    r = len(normals)
    correlation, pairs = normals @ normals.T, np.triu_indices(r, 1)
    if np.abs(correlation[pairs]).max(initial=0) < 1e-12:
        return np.array([math.comb(r, k) / 2**r for k in range(r + 1)])
    if r > 3 or np.linalg.eigvalsh(correlation)[0] < 1e-12:
        return None
    precision = np.linalg.inv(correlation)
    polar = precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    top, bottom = (
        0.5**r + np.arcsin(matrix[pairs]).sum() / (2 ** (r - 1) * np.pi) for matrix in (correlation, polar)
    )
    # The even weights sum to a half, and so do the odd.
    return np.array([bottom, 0.5, top] if r == 2 else [bottom, 0.5 - top, 0.5 - bottom, top])


def _mixture_tail(weights: Array, x: ArrayLike) -> Any:
    from scipy.special import chdtrc

    values = np.asarray(x, dtype=float)
    tails = chdtrc(np.arange(1, weights.size), np.maximum(values, 0)[..., None]) @ weights[1:]
    return np.where(values <= 0, 1.0, tails)[()]
