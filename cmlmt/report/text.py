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
    summary = [wrap(value, f"{label:<22}") for label, value in tables.summary(out)]
    top = "\n".join([heading(out.title or out._heading), *summary])
    return "\n\n".join([top, table(tables.estimates(out)), *findings(out), *map(table, tables.details(out))])


def heading(title: str) -> str:
    version = f"cmlmt {__version__}"
    return "\n".join(["=" * _WIDTH, f"{title:<{_WIDTH - len(version) - 1}} {version}", "=" * _WIDTH])


def findings(out: Results) -> list[str]:
    lines = [wrap(f"{finding.code}: {finding.message}", "- ") for finding in out.findings]
    return ["\n".join(["Findings", *lines])] if lines else []


def wrap(text: str, lead: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def table(content: tables.Table) -> str:
    pairs = zip(content.rows, content.paddings(), strict=True)
    cells = [content.header, *([cell + " " * n for cell, n in zip(*pair, strict=True)] for pair in pairs)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    words = (0, len(widths) - 1) if content.notes else (0,)
    lines = [
        "  ".join(
            cell.ljust(widths[k]) if k in words else cell.rjust(widths[k]) for k, cell in enumerate(row)
        ).rstrip()
        for row in cells
    ]
    rule = "-" * max(map(len, lines))
    for k in sorted({0, *content.rules, *[len(content.rows)] * bool(content.footnotes)}, reverse=True):
        lines.insert(k + 1, rule)
    return "\n".join(
        [*filter(None, [content.caption]), *lines, *(wrap(note, "") for note in content.footnotes)]
    )
