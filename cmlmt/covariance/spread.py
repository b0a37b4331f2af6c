"""From a fit's covariance to standard errors and limits of functions of its estimates."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..results import Results

_CANCELLED = 1e-6  # the error of a flat direction, when the Hessian comes from differences


def spread_of(out: Results, slopes: Array) -> Array:
    """The standard error of each function of the estimates, given its derivatives in a row."""
    if out.cov_par is None:
        return np.full(len(slopes), np.nan)
    if out.draws is not None or out._cov_root is None or out._flat_directions is None:
        return np.sqrt(np.maximum(((slopes @ out.cov_par) * slopes).sum(axis=1), 0.0))
    return np.where(not_estimable(out, slopes), np.nan, np.linalg.norm(slopes @ out._cov_root, axis=1))


def not_estimable(out: Results, slopes: Array) -> Array:
    """Which of those functions change along a direction in which the likelihood is flat."""
    flat = out._flat_directions
    if flat is None:
        return np.zeros(len(slopes), dtype=bool)
    return (np.abs(slopes @ flat) > _CANCELLED * (np.abs(slopes) @ np.abs(flat))).any(axis=1)


def critical_value(alpha: float, num_obs: float | None, df_model: int) -> float:
    """Two-sided, from Student's t, or from the normal distribution if `num_obs` is unknown."""
    from scipy.special import ndtri, stdtrit

    return -float(ndtri(alpha / 2) if num_obs is None else stdtrit(num_obs - df_model, alpha / 2))
