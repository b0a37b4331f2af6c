"""The groups within which observations may depend on each other."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._checks import Array, listing
from ...control import Control
from ..inputs import column_of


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


def count_clusters(groups: Array | None) -> int | None:
    return None if groups is None else int(groups.max()) + 1
