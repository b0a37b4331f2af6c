"""The covariance of the total score without the model: by row, by cluster, or over time."""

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


def by_rows(
    likelihood: Scored, x: Array, columns: Array, repeated: bool, factors: Array | float = 1.0
) -> Array:
    """A row that is `repeated` by its weight counts so many times; any other weight scales its score. With
    `factors` for the rows, those must be in one run."""

    def products(scores: Array, weights: Array, groups: Array | None) -> Array:
        return scores.T @ ((factors * weights ** (1 if repeated else 2))[:, None] * scores)

    return sum(likelihood.map_scores(x, columns, products), np.zeros((columns.size,) * 2))


def effective_rows(likelihood: Scored, x: Array, columns: Array, repeated: bool, bread: Array) -> Array:
    """For each row of `bread`, how many rows of equal influence would make its variance as steady."""

    def moments(scores: Array, weights: Array, groups: Array | None) -> Array:
        squares = (scores @ bread.T * (1.0 if repeated else weights[:, None])) ** 2
        counts = weights if repeated else np.ones_like(weights)
        return np.array([counts @ squares, counts @ squares**2])

    second, fourth = sum(likelihood.map_scores(x, columns, moments), np.zeros((2, len(bread))))
    return second**2 / fourth


def by_clusters(likelihood: Scored, x: Array, columns: Array, ways: list[Array]) -> tuple[Array, list[int]]:
    """With the number of clusters each way. For two, the likelihood's clusters are their intersections, and
    `ways` says where each of those belongs (Cameron, Gelbach and Miller, 2011)."""

    def products(sums: Array, weights: Array) -> tuple[Array, int]:
        count = int(np.count_nonzero(weights))
        return sums.T @ sums * np.divide(count, count - 1), count

    sums, weights = cluster_sums(likelihood, x, columns)
    cells, count = products(sums, weights)
    if not ways:
        return cells, [count]
    parts = [
        products(np.column_stack([np.bincount(way, each) for each in sums.T]), np.bincount(way, weights))
        for way in ways
    ]
    return parts[0][0] + parts[1][0] - cells, [count for _, count in parts]


def lags_for(rows: int, ctl: Control) -> int:
    """Newey and West's (1994) rule, unless the user has chosen."""
    return int(4 * (rows / 100) ** (2 / 9) if ctl.hac_lags is None else ctl.hac_lags)


def over_time(likelihood: Scored, x: Array, columns: Array, lags: int) -> Array:
    total, before = np.zeros((columns.size,) * 2), np.zeros((0, columns.size))
    for own, head, tail in likelihood.map_scores(x, columns, partial(_with_ends, lags)):
        total += own
        if len(before):  # pairs of rows that lie in different runs
            total += _newey_west(np.vstack([before, head]), lags)
            total -= _newey_west(before, lags) + _newey_west(head, lags)
        before = np.vstack([before, tail])[::-1][:lags][::-1]
    return total


def _with_ends(lags: int, scores: Array, weights: Array, groups: Array | None) -> tuple[Array, Array, Array]:
    return _newey_west(scores, lags), scores[:lags].copy(), scores[::-1][:lags][::-1].copy()


def _newey_west(scores: Array, lags: int) -> Array:
    """Bartlett's kernel, with no small-sample factor."""
    total = scores.T @ scores
    for lag in range(1, min(lags, len(scores) - 1) + 1):
        cross = (1 - lag / (lags + 1)) * (scores[lag:].T @ scores[:-lag])
        total += cross + cross.T
    return total
