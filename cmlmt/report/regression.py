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
        kind = " (uncentred, for want of a constant)" * out._is_uncentred
        found += [
            ("Multiple R-squared", f"{out.r2:.6g}{kind}"),
            ("Adjusted R-squared", f"{out.adj_r2:.6g}{kind}"),
        ]
    if not math.isnan(out.f_statistic):
        test = f"{out.f_statistic:.6g} on {out.f_df} and {out._degrees:.12g} DF, p-value: {out.f_p_value:.4g}"
        found.append(("F-statistic", test))
    named = dict(zip(labels(out), tables.labels_of(out), strict=True))
    tests = {f"First-stage F of {named[name]}": test for name, test in out.first_stage.items()}
    tests |= {"Wu-Hausman": out.wu_hausman, "Sargan (for equal variances)": out.sargan}
    return found + [(label, _worded(test)) for label, test in tests.items() if test is not None]


def _worded(test: Any) -> str:
    df = " and ".join(f"{each:.12g}" for each in test.df)
    return f"{test.statistic:.6g} on {df} DF, p-value: {test.p_value:.4g}"


def labels(out: Any) -> list[str]:
    """A regressor's own name stands for its coefficient."""
    names = out.par.names
    return list(names) if out.method == "nonlinear" else [name[2:-1] or name for name in names]


def to_text(out: Any) -> str:
    nonlinear = out.method == "nonlinear"
    parts = [text.heading(out.title or out._heading)]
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
        ("Durbin-Watson", tables.fixed(out.durbin_watson, 4)),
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
    columns = (
        out._labels or labels(out),
        out.estimates,
        out.std_err,
        out.t_values,
        out.p_values,
        tables.remarks(out),
    )
    rows = [
        [
            name,
            number(estimate),
            number(error),
            tables.fixed(t, 3),
            "." if math.isnan(p) else number(p, 3) if p >= 2e-16 else "<2e-16",
            " ".join(filter(None, [next((mark for level, mark in _STARS if p <= level), ""), status])),
        ]
        for name, estimate, error, t, p, status in zip(*columns, strict=True)
    ]
    return tables.Table(caption, ["", "Estimate", "Std. Error", "t value", "Pr(>|t|)", ""], rows, notes=True)
