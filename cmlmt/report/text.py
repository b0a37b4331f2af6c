"""The report as plain text."""

from __future__ import annotations

import textwrap

from .._checks import describe
from .._version import __version__
from ..results import Results
from . import tables

_WIDTH = 78


def cmlmt_prt(out: Results) -> Results:
    """Print the report of a fit.

    Parameters
    ----------
    out : Results

    Returns
    -------
    Results
        `out` itself.
    """
    if not isinstance(out, Results):
        raise TypeError(f"out must be the Results of a fit; got {describe(out)}.")
    print(out)
    return out


def to_text(out: Results) -> str:
    version = f"cmlmt {__version__}"
    heading = f"{out.title or 'Constrained maximum likelihood':<{_WIDTH - len(version) - 1}} {version}"
    summary = [_wrap(value, f"{label:<22}") for label, value in tables.summary(out)]
    parts = ["\n".join(["=" * _WIDTH, heading, "=" * _WIDTH, *summary]), _table(tables.estimates(out))]
    if out.findings:
        parts.append("\n".join(["Findings", *(_wrap(f"{f.code}: {f.message}", "- ") for f in out.findings)]))
    return "\n\n".join([*parts, *map(_table, tables.details(out))])


def _wrap(text: str, lead: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _table(table: tables.Table) -> str:
    cells = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    words = (0, len(widths) - 1) if table.notes else (0,)
    lines = [
        "  ".join(
            cell.ljust(widths[k]) if k in words else cell.rjust(widths[k]) for k, cell in enumerate(row)
        ).rstrip()
        for row in cells
    ]
    lines.insert(1, "-" * max(map(len, lines)))
    return "\n".join([table.caption, *lines] if table.caption else lines)
