"""The report of a regression, laid out as R's summary of lm and nls."""

from __future__ import annotations

import math
from typing import Any

from . import tables, text
from .tables import number

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


def statistics(out: Any) -> list[tuple[str, str]]:
    """Those that tables in other formats add to the usual ones."""
    found = [("Residual standard error", f"{out.sigma:.6g} on {out.df_resid:.12g} degrees of freedom")]
    if out.method != "nonlinear":
        found += [("Multiple R-squared", f"{out.r2:.6g}"), ("Adjusted R-squared", f"{out.adj_r2:.6g}")]
    if not math.isnan(out.f_statistic):
        df = float("inf") if out._known_scale else out._df_clusters or out.df_resid
        test = f"{out.f_statistic:.6g} on {out.f_df} and {df:.12g} DF, p-value: {out.f_p_value:.4g}"
        found.append(("F-statistic", test))
    return found


def labels(out: Any) -> list[str]:
    """A regressor's own name stands for its coefficient."""
    names = out.par.names
    return list(names) if out.method == "nonlinear" else [name[2:-1] or name for name in names]


def to_text(out: Any) -> str:
    nonlinear = out.method == "nonlinear"
    kind = "Nonlinear" if nonlinear else "Two-stage" if out.method.startswith("two-stage") else "Linear"
    parts = [text.heading(out.title or f"{kind} least squares: {out._response}")]
    if (quartiles := out._quartiles) is not None:
        row = ["", *(f"{value:.5g}" for value in quartiles)]
        parts.append(text.table(tables.Table("Residuals:", ["", "Min", "1Q", "Median", "3Q", "Max"], [row])))
    legend = "Signif. codes:  0 " + " ".join(f"'{mark}' {level}" for level, mark in _STARS) + " ' ' 1"
    parts.append(
        f"{text.table(_coefficients(out, 'Parameters:' if nonlinear else 'Coefficients:'))}\n---\n{legend}"
    )
    lines = [
        *statistics(out),
        ("Residual sum of squares", f"{out.rss:.8g}"),
        ("Durbin-Watson", number(out.durbin_watson)),
        ("Convergence", out.convergence) if nonlinear else ("Method", out.method),
    ]
    searched = nonlinear or out.num_iterations
    hidden = () if searched else ("Derivatives", "Number of iterations")
    lines += [
        line for line in tables.summary(out, own=False) if line[0] not in hidden and line[1].strip("., ")
    ]
    parts.append("\n".join(text.wrap(value, f"{label}: ") for label, value in lines if value))
    details = [
        table for table in tables.details(out) if not table.caption.startswith(("Correlation", "Wald"))
    ]
    return "\n\n".join([*parts, *text.findings(out), *map(text.table, details)])


def _coefficients(out: Any, caption: str) -> tables.Table:
    columns = labels(out), out.estimates, out.std_err, out.t_values, out.p_values, out.parameter_status
    rows = [
        [
            name,
            f"{estimate:.6g}",
            "." if math.isnan(error) else f"{error:.6g}",
            tables.fixed(t, 3),
            "." if math.isnan(p) else f"{p:.3g}" if p >= 2e-16 else "<2e-16",
            next((mark for level, mark in _STARS if p <= level), "") if status == "free" else status,
        ]
        for name, estimate, error, t, p, status in zip(*columns, strict=True)
    ]
    return tables.Table(caption, ["", "Estimate", "Std. Error", "t value", "Pr(>|t|)", ""], rows, notes=True)
