"""The multivariate distributions of scipy.stats that have closed forms here. Each takes SciPy's arguments."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..recording import linalg
from ..recording.dispatch import Function
from ..recording.operations import detached, deviation, grafted, holds, on_values
from ..recording.traced import lifted, plain

_ADDS_UP = 1e-12  # rounding in a sum of probabilities


def _whitened(x: Any, centre: Any, matrix: Any) -> tuple[Any, Any, int]:
    """The squared distances of the points, half the log-determinant, and the dimension. Shapes are read as
    SciPy does."""
    x, matrix = lifted(x), lifted(1.0 if matrix is None else matrix)
    centre = None if centre is None else lifted(centre)
    count = centre.size if centre is not None else len(matrix) if matrix.ndim == 2 else 1
    if x.ndim < 2:
        x = x.reshape(-1, 1) if count == 1 else x.reshape(1, -1)
    factor = linalg.cholesky(matrix if matrix.ndim == 2 else matrix * np.eye(count))
    residuals = (x if centre is None else x - centre) @ linalg.inv(factor).T
    return np.sum(np.square(residuals), axis=-1), np.sum(np.log(np.diagonal(factor))), count


def _normal(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False, seed: Any = None) -> Any:
    if not isinstance(plain(cov), np.ndarray | list | tuple | float | int | np.number) and not hasattr(
        cov, "iloc"
    ):
        return NotImplemented
    try:
        distances, half_log, count = _whitened(x, mean, cov)
    except np.linalg.LinAlgError:
        return NotImplemented
    return -0.5 * distances - (half_log + count * math.log(2 * math.pi) / 2)


def _student(
    x: Any, loc: Any = None, shape: Any = 1, df: Any = 1, allow_singular: bool = False, seed: Any = None
) -> Any:
    from scipy.special import gammaln

    if not holds(np.isfinite(df)):
        return _normal(x, loc, shape)
    distances, half_log, count = _whitened(x, loc, shape)
    constant = gammaln((df + count) / 2) - gammaln(df / 2) - count / 2 * np.log(df * math.pi) - half_log
    return constant - (df + count) / 2 * np.log1p(distances / df)


def _dirichlet(x: Any, alpha: Any, seed: Any = None) -> Any:
    from scipy.special import gammaln, xlogy

    x, alpha = lifted(x), lifted(alpha)
    if len(x) < len(alpha):
        x = np.concatenate([x, 1 - x.sum(axis=0, keepdims=True)])
    if not holds(alpha > 0):
        return NotImplemented
    return gammaln(alpha.sum()) - gammaln(alpha).sum() + xlogy(alpha - 1, x.T).sum(axis=-1).T


def _multinomial(x: Any, n: Any, p: Any, seed: Any = None) -> Any:
    from scipy.special import gammaln, xlogy

    x, n, p = lifted(x), lifted(n), lifted(p)
    # SciPy mends or rejects probabilities that do not add up, in a way that depends on its version.
    if not (
        holds(abs(p.sum(axis=-1) - 1) < _ADDS_UP)
        and holds(p >= 0)
        and holds((x >= 0).all(axis=-1) & (x.sum(axis=-1) == n))
    ):
        return NotImplemented
    return gammaln(n + 1) + np.sum(xlogy(x, p) - gammaln(x + 1), axis=-1)


def bivariate_normal_cdf(
    by_scipy: Function, x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False
) -> Any:
    """SciPy's value. Over a change, it grows by that change times its slopes halfway, to second order."""
    from scipy.special import ndtr

    x, centre, matrix = lifted(x), lifted(np.zeros(2) if mean is None else mean), lifted(cov)
    if matrix.shape != (2, 2) or x.shape[-1:] != (2,):
        return NotImplemented
    value = on_values(lambda *values: by_scipy(*values, allow_singular), x, centre, matrix)
    spread = np.sqrt(np.diagonal(matrix))
    standard = (x - centre) / spread
    arguments = standard[..., 0], standard[..., 1], matrix[1, 0] / (spread[0] * spread[1])
    changes = list(map(deviation, arguments))
    h, k, rho = (detached(argument) + change / 2 for argument, change in zip(arguments, changes, strict=True))
    root = np.sqrt((1 - rho) * (1 + rho))
    (of_h, given_h), (of_k, given_k) = ((_density(a), (b - rho * a) / root) for a, b in ((h, k), (k, h)))
    slopes = of_h * ndtr(given_h), of_k * ndtr(given_k), of_h * _density(given_h) / root
    return grafted(
        np.reshape(sum(change * slope for change, slope in zip(changes, slopes, strict=True)), value.shape),
        value,
    )


def _density(z: Any) -> Any:
    return np.exp(-0.5 * np.square(z)) / math.sqrt(2 * math.pi)


LOG_DENSITIES: dict[str, Function] = {
    "multivariate_normal_gen": _normal,
    "multivariate_t_gen": _student,
    "dirichlet_gen": _dirichlet,
    "multinomial_gen": _multinomial,
}
