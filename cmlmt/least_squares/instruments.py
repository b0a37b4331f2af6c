"""Tests of a two-stage fit's instruments: their strength, the need for them, and their agreement.

Each column that a test needs is a combination of the instruments, the regressors and the response, in that
order. It is held as its coefficients, so that one triangular factor of those serves all tests.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, listing
from ..control import Control
from ..covariance.information import ROBUST, method_of
from ..covariance.spread import degrees_of
from ..data.layout import Layout
from ..data.source import Converted, source_of
from ..problem.flat import FlatProblem
from ..records import Diagnostic, Finding
from ..results import Results
from .blocks import Block, sweep
from .factorise import triangle_of

_WEAK = 10.0  # Staiger and Stock's rule: below it, the bias can pass a tenth of that of least squares
_SPANNED = 1e-9  # of a column's length: what rounding leaves of one that others make up
_OF_THE_COVARIANCE = ("weights", "weight_type", "cov_par_type", "cluster", "hac_lags", "client")


def diagnose(
    problem: FlatProblem, ctl: Control, regress: Callable[[Any, Control], Results]
) -> tuple[dict[str, Any], list[Finding]]:
    """The result's fields, and any finding. They take no account of constraints. `regress` fits a design."""
    from scipy.special import chdtrc

    pieces, names = problem.likelihood.pieces, problem.ds.layouts["x"].names  # type: ignore[attr-defined]
    root = sweep(
        pieces, lambda block: triangle_of(block.joined("zx")), lambda parts: triangle_of(np.vstack(parts))
    )
    tests = _Tests(root, problem, ctl, regress)
    z, x, y = np.split(np.eye(root.shape[1]), [-len(names) - 1, -1], axis=1)
    unexplained = x - tests.fitted(x, z)
    endogenous = tests.lengths(unexplained) > _SPANNED * tests.lengths(x)
    if not endogenous.any():
        return {}, []
    exogenous = tests.beyond(x[:, :0], x[:, ~endogenous])
    excluded, regressors = tests.beyond(exogenous, z), tests.beyond(x[:, :0], x)
    first = {names[k]: tests.f(x[:, [k]], exogenous, excluded) for k in np.flatnonzero(endogenous)}
    found: dict[str, Any] = {"first_stage": first}
    found["wu_hausman"] = tests.f(y, regressors, tests.beyond(regressors, unexplained[:, endogenous]))
    if (spare := exogenous.shape[1] + excluded.shape[1] - regressors.shape[1]) > 0:
        residuals = y - regressors @ tests.coefficients(y, tests.fitted(regressors, z))
        statistic = (
            tests.cases * (tests.lengths(tests.fitted(residuals, z)) / tests.lengths(residuals))[0] ** 2
        )
        found["sargan"] = Diagnostic(float(statistic), float(chdtrc(spare, statistic)), (spare,))
    together = tests.cragg_donald(x[:, endogenous], exogenous, excluded) if len(first) > 1 else math.inf
    return found, _findings(first, together)


@dataclass(frozen=True)
class _Tests:
    root: Array
    problem: FlatProblem
    ctl: Control
    regress: Callable[[Any, Control], Results]

    @property
    def cases(self) -> float:
        return self.problem.likelihood.cases

    def lengths(self, columns: Array) -> Array:
        return np.linalg.norm(self.root @ columns, axis=0)

    def coefficients(self, targets: Array, columns: Array) -> Array:
        lengths = self.lengths(columns) + (self.lengths(columns) == 0)
        return (
            np.linalg.lstsq(self.root @ columns / lengths, self.root @ targets, 1e-13)[0] / lengths[:, None]
        )

    def fitted(self, targets: Array, columns: Array) -> Array:
        return columns @ self.coefficients(targets, columns)

    def beyond(self, known: Array, columns: Array) -> Array:
        """Those that add something to the `known`, and to each other."""
        basis, kept = np.linalg.qr(self.root @ known)[0], list[int]()
        for k, column in enumerate((self.root @ columns).T):
            rest = column - basis @ (column @ basis)
            rest -= basis @ (rest @ basis)
            if np.linalg.norm(rest) > _SPANNED * np.linalg.norm(column):
                basis, kept = np.column_stack([basis, rest / np.linalg.norm(rest)]), [*kept, k]
        return columns[:, kept]

    def f(self, target: Array, known: Array, added: Array) -> Diagnostic:
        """That the `added` columns have no part in the target."""
        from scipy.special import fdtrc

        both, count = np.hstack([known, added]), added.shape[1]
        if method_of(self.ctl) in ROBUST and count:
            statistic, df = self._wald(np.hstack([both, target]), count)
        else:
            fitted, df = self.fitted(target, both), self.cases - both.shape[1]
            gain, left = self.lengths(np.hstack([fitted - self.fitted(target, known), target - fitted])) ** 2
            statistic = gain / left * df
        statistic = np.float64(statistic) / count
        return Diagnostic(float(statistic), float(fdtrc(count, df, statistic)), (count, float(df)))

    def _wald(self, columns: Array, count: int) -> tuple[float, float]:
        """For the last so many coefficients, in the regression of the last column on the others."""
        ctl = Control(**{name: getattr(self.ctl, name) for name in _OF_THE_COVARIANCE})
        out = self.regress(_derived(self.problem.ds, columns), ctl)
        errors, t = out.std_err[-count:], out.t_values[-count:]
        if out.cov_par is None or not (errors > 0).all():
            return math.nan, degrees_of(out)
        correlation = out.cov_par[-count:, -count:] / errors / errors[:, None]
        singular = np.linalg.matrix_rank(correlation) < count
        return math.nan if singular else float(t @ np.linalg.solve(correlation, t)), degrees_of(out)

    def cragg_donald(self, endogenous: Array, exogenous: Array, excluded: Array) -> float:
        """The least first-stage F of any combination of the regressors."""
        both = np.hstack([exogenous, excluded])
        rest = self.beyond(both[:, :0], endogenous - self.fitted(endogenous, exogenous))
        rest = rest @ np.linalg.inv(np.linalg.qr(self.root @ rest, mode="r"))
        share = np.linalg.svd(self.root @ self.fitted(rest, both), compute_uv=False).min(initial=1.0) ** 2
        return float(
            share / max(1 - share, 1e-300) * (self.cases - both.shape[1]) / np.float64(excluded.shape[1])
        )


def _derived(design: Any, columns: Array) -> Any:
    """The design of these combinations, of which the last is the response."""
    layouts = {"x": Layout(tuple(f"x{k}" for k in range(columns.shape[1] - 1)), False, None)}

    def convert(rows: Any, first_row: int = 0) -> Any:
        table = Block(rows, slice(None), None).joined("zx") @ columns
        new = rows.with_fields({"x": table[:, :-1], "y": table[:, -1]}, {})
        new._fields.pop("x_low", None)
        new.layouts = layouts
        return new

    if (source := source_of(design)) is None:
        return convert(design)
    new = copy.copy(design)
    new.layouts, new._source = layouts, Converted(source, convert, source.lengths)
    return new


def _findings(first: dict[str, Diagnostic], together: float) -> list[Finding]:
    weak = {name: test.statistic for name, test in first.items() if test.statistic < _WEAK}
    if weak:
        cause = f"The first-stage F is {listing(f'{value:.3g} for {name}' for name, value in weak.items())}"
    elif together < _WEAK:
        cause = f"The instruments hardly tell {listing(first)} apart: Cragg and Donald's F is {together:.3g}"
    else:
        return []
    message = (
        f"{cause}, below {_WEAK:g}. Such weak instruments bias the estimates towards least squares, and "
        "leave the standard errors unreliable."
    )
    return [Finding("weak_instruments", message, tuple(f"b[{name}]" for name in weak or first))]
