"""The names of a formula's columns in plain words: ``occupation = 2`` for ``C(occupation)[T.2]``."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from .factors import Factor
from .steps import Variable

_WRAPPED = re.compile(r"I\((.*)\)")


def readable(names: Sequence[str], factors: Mapping[str, Factor]) -> tuple[str, ...]:
    """Where two would read alike, they keep their names."""
    texts = "|".join(map(re.escape, sorted(factors, key=len, reverse=True)))
    part = re.compile(rf"({texts})(?:\[(.*?)\])?(?::(?={texts})|$)", re.DOTALL)
    labels = []
    for name in names:
        found = list(part.finditer(name)) if factors else []
        whole = "".join(each[0] for each in found) == name
        parts = (_part(factors[each[1]], each[2], len(found) > 1) for each in found)
        labels.append(" × ".join(parts) if whole else name)
    return tuple(labels) if len(set(labels)) == len(labels) else tuple(names)


def _part(factor: Factor, detail: str | None, in_product: bool) -> str:
    text = plain = re.sub(r"\bnp\.|\bnumpy\.", "", factor.expression.text)
    if (wrapped := _WRAPPED.fullmatch(text)) and _is_balanced(wrapped[1]):
        plain = wrapped[1]
    plain = re.sub(r" ?\*\* ?", "^", plain).replace("`", "")
    plain = re.sub(r"\^([23])(?![\w.])", lambda found: "²³"[int(found[1]) - 2], plain)
    levels = set(map(str, factor.levels))
    if detail is None:
        return f"({plain})" if in_product and wrapped and " " in plain else plain
    level = detail.removeprefix("T.") if detail not in levels else detail
    if level not in levels or not _has_dummies(factor):
        return f"{plain}[{detail}]"
    label = f"{factor.step.name if isinstance(factor.step, Variable) else plain} = {level}"
    return f"({label})" if in_product else label


def _has_dummies(factor: Factor) -> bool:
    """Other contrasts may name their columns after levels too."""
    contrasts = (factor.coding or {}).get("contrasts")
    kind = contrasts if isinstance(contrasts, type) else type(contrasts)
    return contrasts is None or kind.__name__ in ("TreatmentContrasts", "SASContrasts")


def _is_balanced(text: str) -> bool:
    depth = 0
    return all((depth := depth + (character == "(") - (character == ")")) >= 0 for character in text)
