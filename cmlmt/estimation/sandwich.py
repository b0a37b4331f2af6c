"""The middle of a robust covariance, with the small-sample factor of its kind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..control import Control, cluster_ways
from ..covariance import robust
from ..covariance.information import method_of
from ..covariance.inverse import invert_root
from ..problem.flat import FlatProblem
from ..problem.likelihood.clusters import ways_of_cells
from ..records import Finding
from ..results import Results

_FITTED_EXACTLY = 1 - 1e-10  # a leverage
_ROUNDING = 1e-10  # of an eigenvalue, beside a unit diagonal


@dataclass(frozen=True)
class Middle:
    matrix: Array  # the covariance of the total score in all parameters
    detail: str = ""
    df: int | None = None  # of Student's t, where clusters decide that
    findings: tuple[Finding, ...] = ()


def middle_of(problem: FlatProblem, results: Results, normals: Array, ctl: Control) -> Middle:
    """`normals` are those of the active constraints."""
    likelihood, method, x = problem.likelihood, method_of(ctl), results.estimates
    known, n = np.flatnonzero(np.isfinite(results.gradient)), np.float64(likelihood.cases)
    detail, df = "", None
    if method == "hac":
        lags = robust.lags_for(likelihood.rows, ctl)
        block, detail = robust.over_time(likelihood, x, known, lags), f", {lags} lags"
    elif method == "cluster":
        block, counts = robust.by_clusters(likelihood, x, known, ways_of_cells(ctl, problem.ds))
        detail, df = f", {' and '.join(map(str, counts))} clusters{_by_name(ctl)}", min(counts) - 1
        # That of Stata's regress, and of R's vcovCL for a linear model.
        block = block * (n - 1) / (n - results.df_model) if problem.estimator.estimates_scale else block
    elif method in ("hc2", "hc3"):
        factors = (1 - _leverages(problem, x, normals, ctl)) ** (-1 if method == "hc2" else -2)
        block = robust.by_rows(likelihood, x, known, likelihood.repeated, factors)
    else:
        assert results.xproduct is not None
        lost = {"qml": 0, "sampling": 1, "hc1": results.df_model}[method]
        return Middle(results.xproduct * (n / (n - lost)))
    matrix = np.full_like(results.hessian, np.nan)
    matrix[np.ix_(known, known)] = block
    return Middle(matrix, detail, df, _if_indefinite(block) if len(cluster_ways(ctl.cluster)) > 1 else ())


def _if_indefinite(block: Array) -> tuple[Finding, ...]:
    sizes = np.sqrt(np.abs(block.diagonal())) + (block.diagonal() == 0)
    if not np.isfinite(block).all() or np.linalg.eigvalsh(block / sizes / sizes[:, None])[0] > -_ROUNDING:
        return ()
    message = (
        "The two-way covariance has a negative variance in some direction, which is set to zero. That "
        "raises the standard errors, and may rule out joint tests. There are too few clusters; consider one "
        "way."
    )
    return (Finding("indefinite_covariance", message),)


def _by_name(ctl: Control) -> str:
    names = [way if isinstance(way, str) else getattr(way, "name", None) for way in cluster_ways(ctl.cluster)]
    return f" by {' and '.join(map(str, names))}" if all(names) else ""


def _leverages(problem: FlatProblem, x: Array, normals: Array, ctl: Control) -> Array:
    """NaN for a row that is fitted exactly, whose variance nothing shows."""
    rows, weights = problem.estimator.regressors(problem, x)
    rows = rows[:, problem.free]
    root = np.linalg.qr(rows * np.sqrt(weights)[:, None], mode="r")
    inverse = invert_root(root, normals, np.ones(problem.free.size), 1e-14)  # type: ignore[arg-type]
    found = ((rows @ inverse.root) ** 2).sum(axis=1) * (
        weights > 0 if problem.likelihood.repeated else weights
    )
    return np.where(found < _FITTED_EXACTLY, found, np.nan)
