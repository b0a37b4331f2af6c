"""Results as a data frame, as LaTeX and as HTML. Users' text is escaped, never interpreted."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ..results import Results
from . import tables

if TYPE_CHECKING:
    import pandas as pd

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


def to_frame(out: Results) -> pd.DataFrame:
    import pandas as pd

    limits = np.full((out.estimates.size, 2), np.nan) if out.wald_limits is None else out.wald_limits
    columns = {
        "estimate": out.estimates,
        "std_err": out.std_err,
        "t_value": out.t_values,
        "p_value": out.p_values,
        "wald_lower": limits[:, 0],
        "wald_upper": limits[:, 1],
        "gradient": out.gradient,
        "status": out.parameter_status,
    }
    for kind, pairs in tables.computed_limits(out).items():
        columns |= {f"{kind}_lower": pairs[:, 0], f"{kind}_upper": pairs[:, 1]}
    return pd.DataFrame(columns, index=pd.Index(out.par.names, name="parameter"))


def to_latex(out: Results) -> str:
    table = tables.estimates(out)
    columns = [0, 1, 2, 3, 4, 6] if table.notes else [0, 1, 2, 3, 4]  # a paper has no use for the gradient

    def row(cells: list[str]) -> str:
        return latex_row([cells[k] for k in columns])

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(columns)}}}{{l}}{{{text.translate(_LATEX)}}} \\"

    shown = ["Log-likelihood", "Number of cases", *dict(out._statistics())] + ["Return code"] * (
        not out.converged
    )
    lines = [
        rf"\begin{{tabular}}{{lrrrr{'l' * table.notes}}}",
        *([across(out.title)] if out.title else []),
        r"\hline",
        row(table.header),
        r"\hline",
        *map(row, table.rows),
        r"\hline",
        *(across(f"{label}: {value}") for label, value in tables.summary(out) if label in shown),
        *(across(f"Active constraint: {active.name}") for active in out.active_constraints),
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def latex_row(cells: list[str]) -> str:
    texts = [cell.translate(_LATEX) for cell in cells]
    # A row that opens with [ or * would be read as an argument of the \\ before it.
    guard = "{}" if texts[0].startswith(("[", "*")) else ""
    signed = (f"$-${text[1:]}" if text.startswith("-") else text for text in texts[1:])
    return guard + " & ".join([texts[0], *signed]) + r" \\"


def to_html(out: Results) -> str:
    summary = tables.Table(out.title, [], [list(pair) for pair in tables.summary(out)], notes=True)
    findings = "".join(f"<li><code>{escape(f.code)}</code>: {escape(f.message)}</li>" for f in out.findings)
    parts = [
        html_table(summary),
        html_table(tables.estimates(out)),
        f"<ul>{findings}</ul>" if findings else "",
    ]
    return html_block("\n".join(filter(None, [*parts, *map(html_table, tables.details(out))])))


def html_block(body: str) -> str:
    # These classes stop a notebook's MathJax from reading dollar signs in names as formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def html_table(table: tables.Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        words = (0, len(cells) - 1) if table.notes else (0,)
        aligned = (
            f'<{tag} style="text-align:{"left" if k in words else "right"}">' for k in range(len(cells))
        )
        return (
            "<tr>"
            + "".join(f"{start}{escape(cell)}</{tag}>" for start, cell in zip(aligned, cells, strict=True))
            + "</tr>"
        )

    caption = [f"<caption>{escape(table.caption)}</caption>"] if table.caption else []
    header = [row(table.header, "th")] if table.header else []
    return "\n".join(["<table>", *caption, *header, *(row(cells, "td") for cells in table.rows), "</table>"])
