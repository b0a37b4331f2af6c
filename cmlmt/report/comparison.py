"""Several fits side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import describe
from ..results import Results
from . import export, tables, text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Comparison", "compare"]

_STATISTICS = {"Log-likelihood": "fct", "AIC": "aic", "BIC": "bic", "R-squared": "r2", "Cases": "num_obs"}


def compare(*fits: Any, names: Sequence[str] | None = None) -> Comparison:
    """Put several fits side by side, matching their parameters by name.

    Parameters
    ----------
    *fits : Results
        Or one list of them, or one dict of them by column heading.
    names : sequence of str, optional
        The headings; by default the fits' titles, else their numbers.

    Returns
    -------
    Comparison
    """
    given: Any = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    results = tuple(given.values() if isinstance(given, Mapping) else given)
    if wrong := [out for out in results or [None] if not isinstance(out, Results)]:
        raise TypeError(f"compare takes the Results of one fit or more; got {describe(wrong[0])}.")
    if names is None:
        titles = [out.title or f"({k + 1})" for k, out in enumerate(results)]
        numbered = [f"({k + 1}) {out.title}".strip() for k, out in enumerate(results)]
        names = (
            list(given)
            if isinstance(given, Mapping)
            else titles
            if len(set(titles)) == len(titles)
            else numbered
        )
    if not len(set(map(str, names))) == len(names) == len(results):
        raise ValueError(f"names must hold {len(results)} different headings; got {describe(names)}.")
    return Comparison(dict(zip(map(str, names), results, strict=True)))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A table of estimates with their standard errors beneath. ``print`` gives it as text.

    Attributes
    ----------
    fits : mapping of str to Results
        By column heading.
    """

    fits: Mapping[str, Results]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the numbers.

        Returns
        -------
        DataFrame
            A column for each fit. Rows are (parameter, ``"estimate"``), (parameter, ``"std_err"``) and
            (statistic, ``""``). NaN marks what a fit does not have.
        """
        import pandas as pd

        rows = {}
        for name in self._parameters:
            for label, field in (("estimate", "estimates"), ("std_err", "std_err")):
                rows[name, label] = [
                    _entry(out, name, getattr(out, field), math.nan) for out in self.fits.values()
                ]
        rows |= {(label, ""): values for label, values in self._statistics.items()}
        rows["Converged", ""] = [float(out.converged) for out in self.fits.values()]
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)), list(self.fits))

    def to_latex(self) -> str:
        """Typeset the table.

        Returns
        -------
        str
            A ``tabular`` environment that needs no package.
        """
        table, split = self._table, 2 * len(self._parameters)
        lines = [rf"\begin{{tabular}}{{l{'r' * len(self.fits)}}}"]
        for rows in ([table.header], table.rows[:split], table.rows[split:]):
            lines += [r"\hline", *map(export.latex_row, rows)]
        return "\n".join([*lines, r"\hline", r"\end{tabular}"])

    @property
    def _parameters(self) -> list[str]:
        return list(dict.fromkeys(name for out in self.fits.values() for name in out.par.names))

    @property
    def _statistics(self) -> dict[str, list[float]]:
        found = {
            label: np.array([getattr(out, field, None) for out in self.fits.values()], dtype=float).tolist()
            for label, field in _STATISTICS.items()
        }
        return {label: values for label, values in found.items() if not np.isnan(values).all()}

    @property
    def _table(self) -> tables.Table:
        fits, rows = self.fits.values(), []
        cells = [([tables.number(value) for value in out.estimates], _errors(out)) for out in fits]
        for name in self._parameters:
            for k, label in enumerate((name, "")):
                rows.append(
                    [label, *(_entry(out, name, own[k], "") for out, own in zip(fits, cells, strict=True))]
                )
        for label, values in self._statistics.items():
            shown = (f"{value:.12g}" if label == "Cases" else tables.number(value) for value in values)
            rows.append([label, *("" if cell in (".", "nan") else cell for cell in shown)])
        if not all(out.converged for out in fits):
            rows.append(["Converged", *("yes" if out.converged else "NO" for out in fits)])
        return tables.Table("", ["", *self.fits], rows)

    def _repr_html_(self) -> str:
        return export.html_block(export.html_table(self._table))

    def __repr__(self) -> str:
        lines = text.table(self._table).split("\n")
        lines.insert(2 + 2 * len(self._parameters), lines[1])
        return "\n".join(lines)


def _errors(out: Results) -> list[str]:
    pairs = zip(out.std_err, out.parameter_status, strict=True)
    return [f"({tables.number(error) if status == 'free' else status})" for error, status in pairs]


def _entry(out: Results, name: str, values: Any, absent: Any) -> Any:
    return values[out.par.names.index(name)] if name in out.par.names else absent
