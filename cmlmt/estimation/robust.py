"""The covariance of the total score when observations are dependent: by cluster, or over time."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import Control
from .inputs import column_of


def read_clusters(ctl: Control, ds: Any) -> Array | None:
    """Each observation's cluster, numbered from 0. Also refuses settings that do not go together."""
    if ctl.cov_par_type == "hac" and ctl.weights is not None:
        raise ValueError("cov_par_type='hac' takes no weights: frequencies have no order in time.")
    if ctl.cov_par_type != "hac" and ctl.hac_lags is not None:
        raise ValueError("Control.hac_lags is given without cov_par_type='hac'.")
    if ctl.cluster is None:
        if ctl.cov_par_type == "cluster":
            raise ValueError("cov_par_type='cluster' needs Control.cluster, a label for each observation.")
        return None
    import pandas as pd

    labels = np.asarray(column_of(ds, ctl.cluster, "Control.cluster"))
    if labels.ndim != 1:
        raise ValueError(f"Control.cluster must be a vector of labels; got shape {labels.shape}.")
    groups, kinds = pd.factorize(labels)
    if (groups < 0).any():
        raise ValueError(
            f"Control.cluster has no label in rows {listing(np.flatnonzero(groups < 0), 5)} (from 0)."
        )
    if len(kinds) < 2:
        raise ValueError("Control.cluster must hold two clusters or more; got one.")
    return groups


def cluster_sums(rows: Array, groups: Array) -> Array:
    return np.column_stack([np.bincount(groups, column) for column in rows.T])


def by_cluster(scores: Array, weights: Array, groups: Array, df_model: int) -> Array:
    """With the small-sample factor of Stata's regress and of statsmodels."""
    sums = cluster_sums(weights[:, None] * scores, groups)
    count, n = np.count_nonzero(np.bincount(groups, weights)), weights.sum()
    return sums.T @ sums * (np.float64(count) / (count - 1) * (n - 1) / (n - df_model))


def default_lags(count: int) -> int:
    """Newey and West's (1994) rule."""
    return int(4 * (count / 100) ** (2 / 9))


def newey_west(scores: Array, lags: int) -> Array:
    """Bartlett's kernel, with no small-sample factor."""
    total = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        cross = (1 - lag / (lags + 1)) * (scores[lag:].T @ scores[:-lag])
        total += cross + cross.T
    return total
