"""Building blocks for likelihoods, with exact derivatives.

They take and return ordinary NumPy arrays, inside a fit or outside one, and need no import of SciPy.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .derivatives.recording import exponentials as _exponentials
from .derivatives.recording import run as _  # noqa: F401  (teaches traced arrays NumPy's functions)
from .derivatives.recording.operations import step as _step
from .derivatives.recording.traced import lifted as _array

__all__ = ["lag", "linear_recursion", "log_softmax", "logsumexp", "mvn_logpdf", "norm_logpdf", "softmax"]

_LOG_2PI = float(np.log(2 * np.pi))
_Axis = int | tuple[int, ...] | None


def logsumexp(a: ArrayLike, axis: _Axis = None, b: ArrayLike | None = None, keepdims: bool = False) -> Any:
    """Compute ``log(sum(b * exp(a)))`` without overflow, as `scipy.special.logsumexp` does.

    Parameters
    ----------
    a : array_like
    axis : int or tuple of int, optional
        The axes to sum over; all by default.
    b : array_like, optional
        Weights, such as a mixture's probabilities. They broadcast against `a`.
    keepdims : bool
        Keep the summed axes, with length 1.

    Returns
    -------
    ndarray or float
    """
    return _exponentials.logsumexp(a, axis, b, keepdims)


def softmax(x: ArrayLike, axis: _Axis = None) -> Any:
    """Compute ``exp(x) / sum(exp(x))`` without overflow, as `scipy.special.softmax` does.

    Parameters
    ----------
    x : array_like
    axis : int or tuple of int, optional
        The axes over which the result sums to 1; all by default.

    Returns
    -------
    ndarray
    """
    return _exponentials.softmax(x, axis)


def log_softmax(x: ArrayLike, axis: _Axis = None) -> Any:
    """Compute the logarithm of `softmax`, accurately where that underflows.

    Parameters
    ----------
    x : array_like
    axis : int or tuple of int, optional

    Returns
    -------
    ndarray
    """
    return _exponentials.log_softmax(x, axis)


def norm_logpdf(x: ArrayLike, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> Any:
    """Compute the normal log-density, as `scipy.stats.norm.logpdf` does.

    Parameters
    ----------
    x : array_like
    loc, scale : array_like
        The mean and the standard deviation. They broadcast against `x`.

    Returns
    -------
    ndarray or float
    """
    deviation = _array(scale)
    return -0.5 * ((_array(x) - _array(loc)) / deviation) ** 2 - (np.log(deviation) + _LOG_2PI / 2)


def mvn_logpdf(x: ArrayLike, mean: ArrayLike | None = None, cov: ArrayLike = 1.0) -> Any:
    """Compute the multivariate normal log-density of each row of `x`.

    Parameters
    ----------
    x : array_like
        Shape (..., M).
    mean : array_like, optional
        Shape (M,), or one mean for each row; zero by default.
    cov : array_like
        The (M, M) covariance matrix, of which the lower triangle is read. A scalar or a vector
        stands for a diagonal matrix.

    Returns
    -------
    ndarray or float
        Shape (...). NaN if `cov` is not positive definite, which a fit takes as a step too far.
    """
    residuals = np.atleast_1d(_array(x) if mean is None else _array(x) - _array(mean))
    matrix, m = _array(cov), residuals.shape[-1]
    if matrix.shape not in ((), (m,), (m, m)):
        raise ValueError(
            f"cov must have shape ({m}, {m}) for x of shape {residuals.shape}; got {matrix.shape}."
        )
    try:
        factor = np.linalg.cholesky(matrix if matrix.ndim == 2 else matrix * np.eye(m))
    except np.linalg.LinAlgError:
        return np.full(residuals.shape[:-1], np.nan)[()]
    whitened = residuals @ np.linalg.inv(factor).T
    return -0.5 * np.sum(whitened**2, axis=-1) - (np.sum(np.log(np.diagonal(factor))) + m * _LOG_2PI / 2)


def lag(x: ArrayLike, lags: int | ArrayLike = 1, fill: ArrayLike = 0.0) -> Any:
    """Shift a series down its first axis.

    Parameters
    ----------
    x : array_like
    lags : int or sequence of int
        How far; a negative lag is a lead. A sequence gives one lag for each position on a new last
        axis, ready for ``@ coefficients``.
    fill : array_like
        The value, or row of values, that stands for the observations outside the sample.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> lag([1.0, 2.0, 3.0], [1, 2])
    array([[0., 0.],
           [1., 0.],
           [2., 1.]])
    """
    series, shifts = _array(x), np.asarray(lags)
    if not series.ndim:
        raise ValueError("x must be a series; got a scalar.")
    if shifts.ndim > 1 or shifts.dtype.kind not in "iu" or not shifts.size:
        raise TypeError(f"lags must be a whole number or a sequence of them; got {lags!r}.")
    n, outside = len(series), _array(fill)

    def shifted(shift: int) -> Any:
        gap = min(abs(shift), n)
        padding = np.broadcast_to(outside * 1.0, (gap, *series.shape[1:]))
        return np.concatenate([padding, series[: n - gap]] if shift > 0 else [series[gap:], padding])

    if shifts.size == 1:
        return shifted(int(shifts.item()))[(..., *[None] * shifts.ndim)]
    return np.stack([shifted(shift) for shift in shifts.tolist()], axis=-1)


def linear_recursion(x: ArrayLike, coefficients: ArrayLike, initial: ArrayLike = 0.0) -> Any:
    """Compute ``y[t] = x[t] + c[0] * y[t-1] + ... + c[p-1] * y[t-p]``.

    This is the filter behind GARCH variances and ARMA residuals.

    Parameters
    ----------
    x : array_like
        The input, with time on its first axis. Each column is filtered alike.
    coefficients : array_like
        A scalar, or the p values of c.
    initial : array_like
        The values of y before the sample: one for all, or p of them with the oldest first.

    Returns
    -------
    ndarray
        y, in the shape of `x`.

    Examples
    --------
    >>> linear_recursion([1.0, 1.0, 1.0], 0.5, initial=4.0)
    array([3.  , 2.5 , 2.25])
    """
    series, phi, before = _array(x), np.atleast_1d(_array(coefficients)), _array(initial)
    if not series.ndim or phi.ndim != 1:
        raise ValueError(
            f"x must be a series and coefficients a vector; got shapes {series.shape} and {phi.shape}."
        )
    p, row = len(phi), series.shape[1:]
    if before.shape not in ((), (p,), (p, *row)):
        raise ValueError(
            f"initial must be one value or {p} of them, one for each coefficient; got shape {before.shape}."
        )
    if not p:
        return series + 0.0
    if not isinstance(before, np.ndarray | np.generic) or np.any(before):
        # Move the presample's share of the first p steps into the input.
        before = before.reshape(before.shape + (1,) * (series.ndim - before.ndim)) * np.ones((p, *row))
        count = min(p, len(series))
        head = [sum(phi[k] * before[p - 1 - k + t] for k in range(t, p)) for t in range(count)]
        series = series + np.concatenate(
            [_array(head).reshape(count, *row), np.zeros((len(series) - count, *row))]
        )
    if np.iscomplexobj(series) or np.iscomplexobj(phi):  # the complex step
        from scipy.signal import lfilter

        return lfilter([1.0], np.append(1.0, -phi), series, axis=0)
    return _step("recursion", None, series if series.dtype == float else series * 1.0, phi)
