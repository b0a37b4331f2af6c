"""What a covariance is made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..control import Control
from .inverse import Inverse, block_of, invert, invert_root

METHODS = {
    "ml": "ML: inverse of the Hessian",
    "qml": "QML: sandwich of the Hessian and the cross-product of the scores",
    "hc1": "Heteroskedasticity-robust sandwich (HC1)",
    "hc2": "Heteroskedasticity-robust sandwich (HC2)",
    "hc3": "Heteroskedasticity-robust sandwich (HC3)",
    "sampling": "Sandwich for sampling weights",
    "cluster": "Cluster-robust sandwich",
    "hac": "HAC: Newey-West sandwich",
    "opg": "OPG: inverse of the cross-product of the scores",
    "none": "not requested",
}
ROBUST = ("qml", "hc1", "hc2", "hc3", "sampling", "cluster", "hac")


def method_of(ctl: Control) -> str:
    """The kind of covariance. Sampling weights leave no use for the inverse Hessian."""
    sampled = ctl.weight_type == "sampling" and ctl.cov_par_type in ("ml", "qml")
    return "sampling" if sampled else ctl.cov_par_type


@dataclass(frozen=True)
class Derivatives:
    """Of the total in all K parameters, NaN where unknown. `error` is the Hessian's relative one."""

    gradient: Array
    hessian: Array
    xproduct: Array | None
    error: float
    root: Array | None = None  # R with R'R = minus the Hessian, where R is known more accurately


@dataclass(frozen=True)
class Information:
    """The matrix that a covariance inverts, over all K parameters, and its relative error.

    Under the model, the total score has covariance `middle` (else `matrix`), times the dispersion,
    which is a function of `df_model` (else 1).
    """

    name: str
    matrix: Array
    error: float
    is_hessian: bool = False
    root: Array | None = None  # R with R'R = matrix, where R is known; `error` is then that of R
    inverse_root: Array | None = None  # and its inverse, where that is more accurate still
    middle: Array | None = None
    dispersion: Callable[[int], float] | None = None

    def invert(
        self, free: Array, normals: Array, size: Array, residual: Array | None = None
    ) -> Inverse | None:
        """In the `free` parameters, on the null space of `normals`. None if it is not finite."""
        matrix = self.matrix[block_of(free, len(self.matrix))]
        if not np.isfinite(matrix).all():
            return None
        if self.root is None:
            return invert(matrix, normals, size, self.error, residual)
        whole = free.size == len(self.matrix) and not normals.size
        return invert_root(
            self.root[:, free], normals, size, self.error, self.inverse_root if whole else None
        )
