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


def degrees_of(out: Results) -> float:
    """Those of Student's t: G - 1 for G clusters, else N - K. Infinite if N is unknown or the variance
    known."""
    if out._df_clusters is not None:
        return out._df_clusters
    return np.inf if out.num_obs is None or out._known_scale else out.num_obs - out.df_model


def critical_value(alpha: float, out: Results) -> float:
    """Two-sided."""
    from scipy.special import ndtri, stdtrit

    df = degrees_of(out)
    return -float(ndtri(alpha / 2) if df == np.inf else stdtrit(df, alpha / 2))
