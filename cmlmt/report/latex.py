"""A table as LaTeX that needs no package. Users' text is escaped, never interpreted."""

from __future__ import annotations

import re
import textwrap
import unicodedata

from .tables import NUMBER, Table, is_word

_LEAST_WIDTH = 50  # characters in a line of notes, which would otherwise stretch the last column
_WIDER_EXPONENT = 2  # digits, than e-06
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
_OWN_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega")
_SPELT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    ">=": r"$\geq$",
    "<=": r"$\leq$",
    "==": "=",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "×": r"$\times$",
    "−": "$-$",
    "²": "$^2$",
    "³": "$^3$",
    "†": r"$\dagger$",
}


def to_latex(table: Table) -> str:
    count = len(table.header)
    widths = (max(map(len, column)) + 2 for column in zip(table.header, *table.rows, strict=True))
    width = max(sum(widths), _LEAST_WIDTH)

    def across(text: str, size: str) -> list[str]:
        return [
            rf"\multicolumn{{{count}}}{{l}}{{{size}{escaped(line)}}} \\"
            for line in textwrap.wrap(text, width)
        ]

    def row(cells: list[str], paddings: list[int]) -> str:
        words = (0, count - 1) if table.notes else (0,)
        texts = [escaped(cell) if k in words else _cell(cell, paddings[k]) for k, cell in enumerate(cells)]
        # A row that opens with [ or * would be read as an argument of the \\ before it.
        return "{}" * texts[0].startswith(("[", "*")) + " & ".join(texts) + r" \\"

    lines = [rf"\begin{{tabular}}{{l{'r' * (count - 1 - table.notes)}{'l' * table.notes}}}"]
    lines += [*across(table.caption, ""), r"\hline", row(table.header, [0] * count), r"\hline"]
    for k, pair in enumerate(zip(table.rows, table.paddings(_WIDER_EXPONENT), strict=True)):
        lines += [*[r"\hline"] * (k in table.rules), row(*pair)]
    notes = (line for note in table.footnotes for line in across(note, r"\footnotesize "))
    return "\n".join([*lines, r"\hline", *notes, r"\end{tabular}"])


def escaped(text: str) -> str:
    return "".join(_SPELT.get(part) or _letter(part) for part in re.findall(r"[<>=]=|.", text, re.DOTALL))


def _letter(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if greek[1] == "SMALL" and name != "omicron":
            return f"$\\{name}$"
        return f"$\\{name.capitalize()}$" if name in _OWN_CAPITALS else character
    return character if character.isprintable() else " "


def _cell(cell: str, padding: int) -> str:
    """What follows the digits takes whole digits' room, so that the points line up."""
    if is_word(cell):
        return rf"\multicolumn{{1}}{{c}}{{{escaped(cell)}}}" if cell else ""
    text = cell
    if found := NUMBER.fullmatch(cell):
        digits = found["whole"] + (found["fraction"] or "")
        marks = found["marks"].replace("†", r"\dagger")
        beside = rf"$\times10^{{{int(found['power'])}}}$" if found["power"] else ""
        beside += found["close"] + (f"$^{{{marks}}}$" if marks else "")
        text = digits.replace("-", "$-$").replace("<", "$<$") + (rf"\rlap{{{beside}}}" if beside else "")
        padding += len(cell) - len(digits) + _WIDER_EXPONENT * bool(found["power"])
    return text + r"\enspace" * padding + "{}" * bool(padding)
