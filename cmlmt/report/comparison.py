"""Several fits side by side."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import describe
from ..results import Results
from . import tables
from .paper import Style, Typeset, cases_of, failures_of

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Comparison", "compare"]

_STATISTICS = {"Log-likelihood": "fct", "AIC": "aic", "BIC": "bic", "R-squared": "r2", "Cases": "num_obs"}
# A word of a result's own description, which is all that every saved one has, and what a cell shows for it.
_COVARIANCES = (
    *((kind, kind) for kind in ("HC0", "HC1", "HC2", "HC3", "HAC", "OPG", "QML")),
    *(("Cluster", "clustered"), ("sampling", "sampling"), ("ML", "Hessian"), ("Least squares", "classical")),
    *(("osterior", "posterior"), ("ootstrap", "bootstrap")),
)
_CLUSTERS = re.compile(r"(\d+(?: and \d+)?) clusters(?: by (.*?))?(?:, under the active|$| \(not at)")


def compare(
    *fits: Any, names: Sequence[str] | None = None, stars: bool | Sequence[float] = False, digits: int = 4
) -> Comparison:
    """Put several fits side by side, matching their parameters by name.

    Parameters
    ----------
    *fits : Results
        Or one list of them, or one dict of them by column heading.
    names : sequence of str, optional
        The headings; by default the fits' titles, else their numbers.
    stars, digits : optional
        As in `Results.to_latex`.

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
    return Comparison(dict(zip(map(str, names), results, strict=True)), Style.of(stars, digits))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Typeset):
    """A table of estimates with their standard errors beneath. ``print`` gives it as text.

    Attributes
    ----------
    fits : mapping of str to Results
        By column heading.
    """

    fits: Mapping[str, Results]
    _usual: Style = field(default_factory=Style)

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
            for label, kind in (("estimate", "estimates"), ("std_err", "std_err")):
                rows[name, label] = [
                    _entry(out, name, getattr(out, kind), math.nan) for out in self.fits.values()
                ]
        rows |= {(label, ""): values for label, values in self._statistics.items()}
        rows["Converged", ""] = [float(out.converged) for out in self.fits.values()]
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(list(rows)), list(self.fits))

    @property
    def _parameters(self) -> list[str]:
        return list(dict.fromkeys(name for out in self.fits.values() for name in out.par.names))

    @property
    def _statistics(self) -> dict[str, list[float]]:
        found = {
            label: np.array([getattr(out, name, None) for out in self.fits.values()], dtype=float).tolist()
            for label, name in _STATISTICS.items()
        }
        return {label: values for label, values in found.items() if not np.isnan(values).all()}

    def _style(self, stars: Any = None, digits: int | None = None) -> Style:
        usual = self._usual
        return Style.of(usual.levels if stars is None else stars, usual.digits if digits is None else digits)

    def _table(self, style: Style) -> tables.Table:
        fits, rows = list(self.fits.values()), []
        cells = [_cells(out, style) for out in fits]
        labels = {
            name: label for out in fits for name, label in zip(out.par.names, out._labels, strict=False)
        }
        counts = Counter(labels.values())
        labels = {name: label for name, label in labels.items() if counts[label] == 1}
        for name in self._parameters:
            for k, label in enumerate((labels.get(name, name), "")):
                rows.append(
                    [label, *(_entry(out, name, own[k], "") for out, own in zip(fits, cells, strict=True))]
                )
        rule = len(rows)
        for label, values in self._statistics.items():
            shown = map(cases_of, fits) if label == "Cases" else (tables.fixed(value, 3) for value in values)
            rows.append([label, *("" if cell == "." else cell for cell in shown)])
        rows.append(["Covariance", *map(_covariance, fits)])
        clusters = [_CLUSTERS.search(out.cov_par_description) for out in fits]
        if any(clusters):
            rows.append(["Clusters", *(found[1] if found else "" for found in clusters)])
        if any(found and found[2] for found in clusters):
            rows.append(["Clustered by", *((found and found[2]) or "" for found in clusters)])
        if not all(out.converged for out in fits):
            rows.append(["Converged", *("yes" if out.converged else "NO" for out in fits)])
        notes = ["Standard errors in parentheses.", *self._notes(), *style.legend]
        return tables.Table("", ["", *self.fits], rows, rules=(rule,), footnotes=tuple(notes))

    def _notes(self) -> Iterator[str]:
        for heading, out in self.fits.items():
            if out.draws is not None:
                yield f"The estimates in {heading} are the means of {len(out.draws)} draws{failures_of(out)}."
            if out.active_constraints:
                names = "; ".join(active.name for active in out.active_constraints)
                yield f"† Binding in {heading}: {names}."
        if uncentred := [
            heading for heading, out in self.fits.items() if getattr(out, "_is_uncentred", False)
        ]:
            yield f"R-squared is uncentred in {', '.join(uncentred)}, for want of a constant."


def _cells(out: Results, style: Style) -> tuple[list[str], list[str]]:
    """The estimates, and their errors."""
    columns = zip(out.estimates, out.p_values, tables.remarks(out), strict=True)
    held = ("constrained", "at bound", "pinned")
    estimates = [style.starred(value, p) + "†" * (remark in held) for value, p, remark in columns]
    pairs = zip(out.std_err, out.parameter_status, strict=True)
    return estimates, [f"({style.number(error) if status == 'free' else status})" for error, status in pairs]


def _covariance(out: Results) -> str:
    words = (short for word, short in _COVARIANCES if word in out.cov_par_description.partition(",")[0])
    return "none" if out.cov_par is None else next(words, out.cov_par_description)


def _entry(out: Results, name: str, values: Any, absent: Any) -> Any:
    return values[out.par.names.index(name)] if name in out.par.names else absent
