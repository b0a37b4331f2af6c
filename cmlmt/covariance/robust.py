"""The covariance of the total score when observations are dependent: by cluster, or over time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from ..control import Control


class Scored(Protocol):
    """Rows whose scores can be visited a run at a time, with their weights and clusters."""

    rows: int

    @property
    def clusters(self) -> int | None: ...

    def map_scores(
        self, x: Array, columns: Array, task: Callable[[Array, Array, Array | None], Any]
    ) -> Iterator[Any]: ...


def cluster_sums(likelihood: Scored, x: Array, columns: Array) -> tuple[Array, Array]:
    """For each cluster, the weighted sum of its scores and the sum of its weights."""
    total = np.zeros((likelihood.clusters or 0, columns.size + 1))
    for present, sums in likelihood.map_scores(x, columns, _sums_by_cluster):
        total[present] += sums
    return total[:, :-1], total[:, -1]


def _sums_by_cluster(scores: Array, weights: Array, groups: Array | None) -> tuple[Array, Array]:
    assert groups is not None
    present, local = np.unique(groups, return_inverse=True)
    sums = [np.bincount(local, weights * column) for column in (*scores.T, 1.0)]
    return present, np.column_stack(sums)


def sandwich_middle(
    likelihood: Scored, x: Array, columns: Array, ctl: Control, df_model: int
) -> tuple[Array, str]:
    """The covariance of the total score by cluster or over time, and a word on it."""
    if ctl.cov_par_type == "cluster":
        sums, weights = cluster_sums(likelihood, x, columns)
        count, n = np.float64(np.count_nonzero(weights)), weights.sum()
        # The small-sample factor is that of Stata's regress and of statsmodels.
        factor = count / (count - 1) * (n - 1) / (n - df_model)
        return sums.T @ sums * factor, f", {likelihood.clusters} clusters"
    # Newey and West's (1994) rule.
    lags = int(4 * (likelihood.rows / 100) ** (2 / 9) if ctl.hac_lags is None else ctl.hac_lags)
    total, before = np.zeros((columns.size,) * 2), np.zeros((0, columns.size))
    for own, head, tail in likelihood.map_scores(x, columns, partial(_with_ends, lags)):
        total += own
        if len(before):  # pairs of rows that lie in different runs
            total += _newey_west(np.vstack([before, head]), lags)
            total -= _newey_west(before, lags) + _newey_west(head, lags)
        before = np.vstack([before, tail])[::-1][:lags][::-1]
    return total, f", {lags} lags"


def _with_ends(lags: int, scores: Array, weights: Array, groups: Array | None) -> tuple[Array, Array, Array]:
    return _newey_west(scores, lags), scores[:lags].copy(), scores[::-1][:lags][::-1].copy()


def _newey_west(scores: Array, lags: int) -> Array:
    """Bartlett's kernel, with no small-sample factor."""
    total = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        cross = (1 - lag / (lags + 1)) * (scores[lag:].T @ scores[:-lag])
        total += cross + cross.T
    return total
