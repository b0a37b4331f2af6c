"""The chi-bar-square distribution (Silvapulle and Sen, 2005, chapter 3)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, real_array
from .cone_weights import weights_of
from .region import Region

_SAMPLES = 20_000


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
        Those of 0 to q degrees of freedom. They are exact for up to seven independent restrictions,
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
            factor = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise ValueError("cov must be positive definite.") from None
        self._set_up(factor, rows @ factor, [], int(num_samples), state)

    def _set_up(self, factor: Array, normals: Array, matrices: list[Array], count: int, state: int) -> None:
        """In whitened coordinates the cone is normals @ z >= 0, and distances are Euclidean."""
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = (normals / np.where(lengths > 0, lengths, 1.0))[
            lengths[:, 0] > 1e-9 * lengths.max(initial=0)
        ]
        normals = normals[~np.tril(normals @ normals.T > 1 - 1e-12, -1).any(axis=1)]
        self._factor, self._polar = factor, False
        self._region = Region(normals, np.zeros(len(normals)), [(0 * each[0], each) for each in matrices])
        self.weights, self.weights_error = weights_of(normals, matrices, count, state)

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
        count = self._region.normals.shape[1]
        projection = np.append(self._region.nearest(whitened[:count]), 0 * whitened[count:])
        part = whitened - projection if self._polar else projection
        square = float(part @ part)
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
        return mixture_tail(self.weights, x)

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
        return float(mixture_tail(heaviest(self.weights), x))

    def __repr__(self) -> str:
        return f"ChiBarSquare(weights={np.array2string(self.weights, precision=4, separator=', ')})"


def of_cone(normals: Array, matrices: list[Array], state: int) -> ChiBarSquare:
    """For a standard normal z. The cone may ask that z @ slopes be semidefinite, for each of `matrices`."""
    found = ChiBarSquare.__new__(ChiBarSquare)
    found._set_up(np.eye(normals.shape[1]), normals, matrices, _SAMPLES, state)
    return found


def of_polar(normals: Array, matrices: list[Array], equalities: int, state: int) -> ChiBarSquare:
    """That of the squared distance from the cone, where so many more coordinates must be zero."""
    found = of_cone(normals, matrices, state)
    found._factor, found._polar = np.eye(normals.shape[1] + equalities), True
    found.weights, found.weights_error = (
        np.append(np.zeros(equalities), each[::-1]) for each in (found.weights, found.weights_error)
    )
    return found


def heaviest(weights: Array) -> Array:
    """The weights with the longest tail that any covariance could give."""
    return weights if weights[-1] == 1 else np.append(np.zeros(weights.size - 2), [0.5, 0.5])


def mixture_tail(weights: Array, x: ArrayLike, df: float = np.inf) -> Any:
    """With `df`, the statistic was divided by an estimated variance with so many: the F-bar distribution."""
    from scipy.special import chdtrc, fdtrc

    values, counts = np.asarray(x, dtype=float), np.arange(1, weights.size)
    positive = np.maximum(values, 0)[..., None]
    tails = chdtrc(counts, positive) if df == np.inf else fdtrc(counts, df, positive / counts)
    return np.where(values <= 0, 1.0, tails @ weights[1:])[()]
