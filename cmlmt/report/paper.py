"""Tables for a paper: of one fit and of partial effects, with notes that say how to read them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._checks import check_number, describe
from ..results import Results
from . import html, latex, tables, text
from .tables import Table

_USUAL_LEVELS = (0.1, 0.05, 0.01)
_DIGITS = (Integral, lambda digits: 1 <= digits <= 17, "a whole number from 1 to 17")
_LEAST_P = 0.001


@dataclass(frozen=True)
class Style:
    levels: tuple[float, ...] = ()  # a p-value earns a star for each that it is below
    digits: int = 4

    @staticmethod
    def of(stars: Any, digits: int) -> Style:
        check_number("digits", digits, _DIGITS)
        levels = (_USUAL_LEVELS if stars else ()) if isinstance(stars, bool | np.bool_) else stars
        if not (
            isinstance(levels, list | tuple) and all(isinstance(p, Real) and 0 < float(p) < 1 for p in levels)
        ):
            raise ValueError(
                f"stars must be True, False or levels such as (0.05, 0.01); got {describe(stars)}."
            )
        return Style(tuple(sorted(set(levels), reverse=True)), int(digits))

    def number(self, value: float) -> str:
        return tables.number(value, self.digits)

    def starred(self, value: float, p_value: float) -> str:
        return self.number(value) + "*" * sum(bool(p_value < level) for level in self.levels)

    @property
    def legend(self) -> list[str]:
        parts = (f"{'*' * k} p < {level:g}" for k, level in enumerate(self.levels, 1))
        return [", ".join(parts) + "."] * bool(self.levels)


class Typeset(ABC):
    """What has one table, in three formats."""

    @abstractmethod
    def _table(self, style: Style) -> Table: ...

    def _style(self, stars: Any = None, digits: int | None = None) -> Style:
        return Style.of(False if stars is None else stars, Style.digits if digits is None else digits)

    def to_text(self, stars: bool | Sequence[float] | None = None, digits: int | None = None) -> str:
        """Lay the table out as plain text.

        Parameters
        ----------
        stars, digits : optional
            As in `Results.to_latex`.

        Returns
        -------
        str
        """
        return text.table(self._table(self._style(stars, digits)))

    def to_latex(self, stars: bool | Sequence[float] | None = None, digits: int | None = None) -> str:
        """Typeset the table.

        Parameters
        ----------
        stars, digits : optional
            As in `Results.to_latex`.

        Returns
        -------
        str
            A ``tabular`` environment that needs no package.
        """
        return latex.to_latex(self._table(self._style(stars, digits)))

    def to_html(self, stars: bool | Sequence[float] | None = None, digits: int | None = None) -> str:
        """Give the table as HTML.

        Parameters
        ----------
        stars, digits : optional
            As in `Results.to_latex`.

        Returns
        -------
        str
        """
        return html.to_html(self._table(self._style(stars, digits)))

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return self.to_text()


@dataclass(frozen=True, eq=False, repr=False)
class OfFit(Typeset):
    out: Results

    def _table(self, style: Style) -> Table:
        out, remarks = self.out, tables.remarks(self.out)
        header = ["Parameter", "Estimate", "Std. err.", "Est./s.e.", "Prob."]
        columns = tables.labels_of(out), out.estimates, out.std_err, out.t_values, out.p_values
        rows = [
            [label, style.starred(estimate, p), style.number(error), tables.fixed(t, 2), _probability(p)]
            for label, estimate, error, t, p in zip(*columns, strict=True)
        ]
        own = [
            ("Log-likelihood", tables.fixed(out.fct, 3)),
            ("Number of cases", cases_of(out)),
            *out._statistics(),
        ]
        notes = [f"{label}: {value}" for label, value in own if value not in (".", "")]
        notes += ["The estimates are the means of the draws."] * (out.draws is not None)
        kind, limits = [("wald", None), *tables.computed_limits(out).items()][-1]
        if limits is not None and kind != "wald":
            header += ["Lower", "Upper"]
            rows = [[*row, *map(style.number, pair)] for row, pair in zip(rows, limits, strict=True)]
            notes.append(f"Lower, upper: {tables.LIMITS[kind]}, {100 * (1 - out.alpha):g}%")
        if any(remarks):
            header, rows = [*header, ""], [[*row, remark] for row, remark in zip(rows, remarks, strict=True)]
        return Table(out.title, header, rows, any(remarks), footnotes=(*notes, *notes_on(out), *style.legend))


def of_effects(effects: Any, style: Style) -> Table:
    labels = effects._labels or effects.names
    if effects.outcomes:
        labels = [f"{label}: {outcome}" for label, outcome in zip(labels, effects.outcomes, strict=True)]
    p_values = effects.estimates * np.nan if effects.p_values is None else effects.p_values
    changes = effects._changes or ["from 0 to 1" * bool(discrete) for discrete in effects.discrete]
    columns = labels, effects.estimates, p_values, effects.std_err, effects.wald_limits, changes
    rows = [
        [label, style.starred(estimate, p), *map(style.number, (error, *limits)), change]
        for label, estimate, p, error, limits, change in zip(*columns, strict=True)
    ]
    header = ["Regressor", "Effect", "Std. err.", "Lower limit", "Upper limit", ""]
    return Table("Average partial effects", header, rows, True, footnotes=(*effects._notes, *style.legend))


def notes_on(out: Results) -> list[str]:
    """What any table of its errors must say."""
    failure = [f"Return code: {out.retcode:d}, {out.return_description}"] * (not out.converged)
    binding = (f"Active constraint: {active.name}" for active in out.active_constraints)
    return [*failure, f"Covariance: {out.cov_par_description}{failures_of(out)}", *binding]


def failures_of(out: Results) -> str:
    return f"; {out.num_failed} more failed" * bool(out.num_failed)


def cases_of(out: Results) -> str:
    return "" if out.num_obs is None else f"{out.num_obs:.12g}"


def _probability(p: float) -> str:
    return "." if math.isnan(p) else f"<{_LEAST_P}" if p < _LEAST_P else f"{p:.3f}"
