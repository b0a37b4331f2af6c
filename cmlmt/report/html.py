"""Tables and the full report as HTML. Users' text is escaped, never interpreted."""

from __future__ import annotations

from html import escape

from ..results import Results
from . import tables

_RULE = "1px solid currentColor"


def report(out: Results) -> str:
    summary = tables.Table(
        out.title or out._heading, [], [list(pair) for pair in tables.summary(out)], notes=True
    )
    findings = "".join(f"<li><code>{escape(f.code)}</code>: {escape(f.message)}</li>" for f in out.findings)
    parts = [_table(summary), _table(tables.estimates(out)), f"<ul>{findings}</ul>" if findings else ""]
    return _block("\n".join(filter(None, [*parts, *map(_table, tables.details(out))])))


def to_html(table: tables.Table) -> str:
    return _block(_table(table))


def _block(body: str) -> str:
    """The classes stop a notebook's MathJax from reading dollar signs in names as formulas. The text is
    ASCII, so that a file of it needs no declared encoding."""
    text = f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _table(table: tables.Table) -> str:
    def row(cells: list[str], tag: str, paddings: list[int], ruled: bool) -> str:
        words, parts = (0, len(cells) - 1) if table.notes else (0,), []
        for k, (cell, padding) in enumerate(zip(cells, paddings, strict=True)):
            centred = tag == "th" or tables.is_word(cell)
            side = "left" if k in words else "center" if centred else "right"
            style = f"text-align:{side};padding:0 {padding + 1}ch 0 1ch" + ";white-space:nowrap" * bool(
                table.header
            )
            parts.append(
                f'<{tag} style="{style}">{_content(cell) if k and tag == "td" else escape(cell)}</{tag}>'
            )
        return (f'<tr style="border-top:{_RULE}">' if ruled else "<tr>") + "".join(parts) + "</tr>"

    style = f"border-collapse:collapse;border-bottom:{_RULE};margin:1em 0;font-variant-numeric:tabular-nums"
    lines = [f'<table style="{style}">']
    lines += [f'<caption style="text-align:left">{escape(table.caption)}</caption>'] * bool(table.caption)
    lines += [row(table.header, "th", [0] * len(table.header), True)] * bool(table.header)
    for k, (cells, paddings) in enumerate(zip(table.rows, table.paddings(), strict=True)):
        lines.append(row(cells, "td", paddings, k in (0, *table.rules)))
    notes = "<br>".join(map(escape, table.footnotes))
    return "\n".join(
        [*lines, "</table>", *[f'<p style="font-size:smaller;max-width:80ch">{notes}</p>'] * bool(notes)]
    )


def _content(cell: str) -> str:
    """A mark or a bracket takes a digit's room, so that the points line up."""
    found = tables.NUMBER.fullmatch(cell)
    beside = found["close"] + found["marks"] if found else ""
    if not beside:
        return escape(cell)
    style = f"display:inline-block;text-align:left;width:{len(beside)}ch"
    return f'{escape(cell.removesuffix(beside))}<span style="{style}">{beside}</span>'
