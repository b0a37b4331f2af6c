"""The groups within which observations may depend on each other."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._checks import Array, listing, unmasked
from ...control import Control, cluster_ways
from ...data.columns import column_of


def check_dependence(ctl: Control, chunked: bool = False) -> None:
    """Refuse settings that do not go together."""
    if ctl.weight_type != "frequency" and ctl.weights is None:
        raise ValueError(f"weight_type={ctl.weight_type!r} is given without Control.weights.")
    if ctl.weight_type != "frequency" and ctl.cov_par_type == "opg":
        raise ValueError(f"cov_par_type='opg' takes frequency weights only, not {ctl.weight_type} weights.")
    if chunked and ctl.cov_par_type in ("hc2", "hc3"):
        raise ValueError(f"{ctl.cov_par_type!r} needs each row's leverage, so the data in memory. Use 'hc1'.")
    if chunked and len(cluster_ways(ctl.cluster)) > 1:
        raise ValueError("Two-way clusters may have a cell for each row, so they need the data in memory.")
    if ctl.cov_par_type == "hac" and ctl.weights is not None:
        raise ValueError("cov_par_type='hac' takes no weights: frequencies have no order in time.")
    if ctl.cov_par_type != "hac" and ctl.hac_lags is not None:
        raise ValueError("Control.hac_lags is given without cov_par_type='hac'.")
    if ctl.cluster is None and ctl.cov_par_type == "cluster":
        raise ValueError("cov_par_type='cluster' needs Control.cluster, a label for each observation.")


def read_clusters(ctl: Control, ds: Any) -> Array | None:
    """Each observation's cluster, numbered from 0."""
    check_dependence(ctl)
    if ctl.cluster is None:
        return None
    return _cells(ctl, ds)[0]


def ways_of_cells(ctl: Control, ds: Any) -> list[Array]:
    """With two-way clusters, `read_clusters` numbers their intersections. This is where each lies, each
    way."""
    return _cells(ctl, ds)[1] if len(cluster_ways(ctl.cluster)) > 1 else []


def _cells(ctl: Control, ds: Any) -> tuple[Array, list[Array]]:
    ways = [cluster_labels(ds, way) for way in cluster_ways(ctl.cluster)]
    if min(len(labels) for _, labels in ways) < 2:
        raise ValueError("Control.cluster must hold two clusters or more; got one.")
    if len(ways) == 1:
        return ways[0][0], []
    (first, _), (second, labels) = ways
    if first.size != second.size:
        raise ValueError(f"The two ways of Control.cluster have {first.size} and {second.size} labels.")
    cells, groups = np.unique(first * len(labels) + second, return_inverse=True)
    return groups, list(np.divmod(cells, len(labels)))


def cluster_labels(ds: Any, cluster: Any, first_row: int = 0) -> tuple[Array, Array]:
    """For each row a position in the labels, and those in order of appearance."""
    import pandas as pd

    column = np.asarray(unmasked(column_of(ds, cluster, "Control.cluster")))
    if column.ndim != 1:
        raise ValueError(f"Control.cluster must be a vector of labels; got shape {column.shape}.")
    groups, labels = pd.factorize(column)
    if (groups < 0).any():
        rows = listing(first_row + np.flatnonzero(groups < 0), 5)
        raise ValueError(f"Control.cluster has no label in rows {rows} (from 0).")
    return groups, labels


def count_clusters(groups: Array | None) -> int | None:
    return None if groups is None else int(groups.max()) + 1
