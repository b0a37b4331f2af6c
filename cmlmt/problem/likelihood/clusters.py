"""The groups within which observations may depend on each other."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._checks import Array, listing, unmasked
from ...control import Control
from ...data.columns import column_of


def check_dependence(ctl: Control) -> None:
    """Refuse settings that do not go together."""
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
    groups, labels = cluster_labels(ds, ctl.cluster)
    if len(labels) < 2:
        raise ValueError("Control.cluster must hold two clusters or more; got one.")
    return groups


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
