"""The contents of a report as tables of plain text, for each format to lay out and escape."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..results import Results

_MOST_CORRELATED = 25  # past this many parameters the matrix would bury the report

_MOST_OPTIMA = 5
_DIGITS = 6  # in a full report

NUMBER = re.compile(
    r"(?P<whole>[(<]?-?\d+)(?P<fraction>\.\d+)?(?:e(?P<power>[-+]\d+))?(?P<close>\)?)(?P<marks>[*†]*)"
)

LIMITS = {
    "wald": "Wald confidence limits",
    "inverse_wald": "Inverse Wald confidence limits",
    "profile": "Profile likelihood confidence limits",
    "boot": "Bootstrap confidence limits",
    "bayes": "Posterior limits",
}
_NOTES = {
    "bound": "is a bound",
    "support": "ends the support",
    "infinite": "is infinite",
    "failed": "not found",
}


@dataclass(frozen=True)
class Table:
    """The first column holds names, and the last one words if `notes` is set; the rest are numbers."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: bool = False
    rules: tuple[int, ...] = ()  # the rows above which a line is drawn
    footnotes: tuple[str, ...] = ()

    def paddings(self, wider: int = 0) -> list[list[int]]:
        """For each cell, the digits' widths to leave on its right, so that decimal points line up. An
        exponent is `wider` than its text by so many."""
        tails = [[_tail(cell, wider) if k else None for k, cell in enumerate(row)] for row in self.rows]
        longest = [max((tail or 0 for tail in column), default=0) for column in zip(*tails, strict=True)]
        return [
            [0 if tail is None else max(longest[k] - tail, 0) for k, tail in enumerate(row)] for row in tails
        ]


def is_word(cell: str) -> bool:
    return _tail(cell, 0) is None


def _tail(cell: str, wider: int) -> int | None:
    if (found := NUMBER.fullmatch(cell)) is None:
        return 1 if cell == "." else None
    return len(cell) - found.end("whole") + wider * bool(found["power"])


def number(value: float, digits: int = _DIGITS) -> str:
    """To so many significant digits, whatever its size; a dot for NaN."""
    if not math.isfinite(value) or value == 0:
        return "." if math.isnan(value) else f"{value + 0.0:g}"
    with_exponent = f"{value:.{digits - 1}e}"
    power = int(with_exponent.partition("e")[2])
    return f"{value:.{max(digits - 1 - power, 0)}f}" if -4 <= power < max(digits, 5) else with_exponent


def labels_of(out: Results) -> tuple[str, ...]:
    return out._labels or out.par.names


def summary(out: Results, own: bool = True) -> list[tuple[str, str]]:
    """`own` adds the statistics of the particular estimator."""
    cases = "unknown" if out.num_obs is None else f"{out.num_obs:.12g}"
    dropped = out.num_dropped
    resampling = [] if out.draws is None else [("Failed replicates", str(out.num_failed))]
    if out.effective_sample_size is not None:
        resampling.append(("Effective sample size", f"{out.effective_sample_size:.0f}"))
    return [
        ("Return code", f"{out.retcode:d}, {out.return_description}"),
        ("Log-likelihood", fixed(out.fct, 6)),
        ("Number of cases", cases + f" ({dropped} dropped for missing values)" * bool(dropped)),
        *(out._statistics() if own else ()),
        ("AIC, BIC", f"{fixed(out.aic, 4)}, {fixed(out.bic, 4)}"),
        ("Covariance", out.cov_par_description),
        *resampling,
        ("Derivatives", out.derivatives),
        ("Number of iterations", str(out.num_iterations)),
        ("Elapsed time", f"{out.elapsed_time:.3f} seconds"),
    ]


def estimates(out: Results) -> Table:
    header = ["Parameter", "Estimate", "Std. err.", "Est./s.e.", "Prob.", "Gradient"]
    columns = (labels_of(out), out.estimates, out.std_err, out.t_values, out.p_values, out.gradient)
    rows = [
        [name, number(estimate), number(error), fixed(t, 3), fixed(p, 4), fixed(slope, 4)]
        for name, estimate, error, t, p, slope in zip(*columns, strict=True)
    ]
    if not any(notes := remarks(out)):
        return Table("", header, rows)
    return Table("", [*header, ""], [[*row, note] for row, note in zip(rows, notes, strict=True)], notes=True)


def remarks(out: Results) -> list[str]:
    """For each parameter, what holds it."""
    bound = {name for active in out.active_constraints for name in active.parameters}
    pairs = zip(out.par.names, out.parameter_status, strict=True)
    return [status if status != "free" else "constrained" * (name in bound) for name, status in pairs]


def details(out: Results) -> list[Table]:
    """Active constraints, correlations and limits, as far as the result has them."""
    tables = []
    if out.active_constraints:
        rows = [[active.name, number(active.multiplier)] for active in out.active_constraints]
        tables.append(Table("Active constraints", ["Constraint", "Multiplier"], rows))
    if out.slack_constraints:
        rows = [[text, number(0.0)] for text in out.slack_constraints]
        tables.append(Table("Inactive constraints", ["Constraint", "Multiplier"], rows))
    if out.optima:
        tables.append(_optima(out))
    known = np.flatnonzero(out.std_err > 0)
    if out.cov_par is not None and 1 < known.size <= _MOST_CORRELATED:
        matrix = (out.cov_par / out.std_err / out.std_err[:, None])[np.ix_(known, known)]
        labels = [f"({k + 1})" for k in range(known.size)]
        rows = [
            [f"{labels[k]} {labels_of(out)[i]}", *(fixed(r, 3) for r in matrix[k, : k + 1])]
            + [""] * (known.size - k - 1)
            for k, i in enumerate(known)
        ]
        tables.append(Table("Correlation matrix of the parameters", ["", *labels], rows))
    for kind, limits in computed_limits(out).items():
        # Limits by inversion belong to the full-sample estimates, even beside draws.
        source = out.mle if out.mle is not None and kind not in ("boot", "bayes") else out
        header = ["Parameter", "Estimate", "Lower limit", "Upper limit"]
        rows = [
            [name, number(estimate), *map(number, pair)]
            for name, estimate, pair in zip(labels_of(out), source.estimates, limits, strict=True)
        ]
        status = out.limit_status.get(f"{kind}_limits", ())
        notes = [
            ", ".join(
                f"{side} {_NOTES[word]}"
                for side, word in zip(("lower", "upper"), pair, strict=True)
                if word in _NOTES
            )
            for pair in status
        ]
        if any(notes):
            header, rows = [*header, ""], [[*row, note] for row, note in zip(rows, notes, strict=True)]
        rows = [row for k, row in enumerate(rows) if not status or status[k][0] != "skipped"]
        tables.append(Table(f"{LIMITS[kind]}, {100 * (1 - out.alpha):g}%", header, rows, any(notes)))
    for name, profile in (out.profile or {}).items():
        points = zip(profile.values, profile.t, profile.fct, strict=True)
        rows = [["", number(value), fixed(t, 3), fixed(fct, 6)] for value, t, fct in points]
        tables.append(Table(f"Profile of {name}", ["", "Value", "Profile t", "Log-likelihood"], rows))
    return tables


def _optima(out: Results) -> Table:
    shown = out.optima[:_MOST_OPTIMA]
    rows = [["Log-likelihood", *(fixed(each.fct, 6) for each in shown)]]
    rows += [["Starts", *(str(each.count) for each in shown)]]
    rows += [[name, *(number(each.par.vector[k]) for each in shown)] for k, name in enumerate(labels_of(out))]
    starts = sum(each.count for each in out.optima) + out.failed_starts
    caption = f"Distinct optima: {len(out.optima)}, from {starts} starts of which {out.failed_starts} failed"
    return Table(caption, ["", *(f"({k + 1})" for k in range(len(shown)))], rows)


def computed_limits(out: Results) -> dict[str, Array]:
    return {kind: limits for kind in LIMITS if (limits := getattr(out, f"{kind}_limits")) is not None}


def fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}" if abs(value) < 1e9 else number(value, decimals + 4)
