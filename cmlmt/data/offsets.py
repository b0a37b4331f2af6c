"""An offset, a regressor whose coefficient is 1, from a formula or from arguments."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .alignment import check_alignment
from .columns import column_of, numbers
from .formula.frame import Frame
from .formula.names import no_column
from .layout import Layout

_TERM = re.compile(r"([~+]\s*)offset(?=\s*\()")


def with_offset(y: Any, x: Any, offset: Any, exposure: Any) -> tuple[Any, dict[str, Any]]:
    """The model without its offset() terms, and the design's extra field, whose columns add up to the
    offset."""
    given = {what: value for what, value in (("offset", offset), ("exposure", exposure)) if value is not None}
    y, terms = _split(y) if isinstance(y, str) else (y, [])
    if isinstance(y, str) and all(isinstance(value, str) for value in given.values()):
        for what, name in given.items():
            if name not in (frame := Frame(x)) or "`" in name:
                raise no_column(name, frame.names)
            terms.append(f"`{name}`" if what == "offset" else f"np.log(`{name}`)")
        return y, {"offset": " + ".join(terms)} if terms else {}
    if terms:
        raise TypeError("Beside offset() in the formula, offset and exposure must be the names of columns.")
    check_alignment({"y": y, "x": x, **given})
    return y, {"offset": _total(x if isinstance(y, str) else None, given)} if given else {}


def new_offset(layout: Layout, data: Any, given: Mapping[str, Any], count: int) -> Array:
    """For so many new rows: from what is `given`, or else as the fit's formula made it."""
    if not given and layout.side is None:
        raise ValueError("The fit had an offset. Give predict the new rows' offset or exposure.")
    found = _total(data, given).reshape(-1, 1) if given else layout.read(data)
    if len(found) not in (1, count):
        raise ValueError(f"The offset has {len(found)} rows, but the new data has {count}.")
    return np.broadcast_to(found, (count, found.shape[1]))


def _total(table: Any, given: Mapping[str, Any]) -> Array:
    if table is None and any(isinstance(value, str) for value in given.values()):
        raise TypeError("offset and exposure can name a column only with a formula; pass the values.")
    parts = {
        what: np.ravel(numbers(column_of(table, value, what) if isinstance(value, str) else value, what, ""))
        for what, value in given.items()
    }
    if len({part.size for part in parts.values()} - {1}) > 1:
        raise ValueError("offset and exposure must have a value for each row, but their lengths differ.")
    if (bad := np.flatnonzero(parts.get("exposure", 1.0) <= 0)).size:
        raise ValueError(f"exposure must be positive, unlike {name_rows(bad)}.")
    return np.asarray(parts.get("offset", 0.0) + np.log(parts.get("exposure", 1.0)))


def _split(formula: str) -> tuple[str, list[str]]:
    terms = []
    while found := _TERM.search(formula):
        rest = formula[found.end() :].lstrip()
        depths = np.cumsum([(character == "(") - (character == ")") for character in rest])
        if depths.all():
            break  # the parser will say what is wrong
        end = int(np.argmin(depths != 0)) + 1
        terms.append(f"I{rest[:end]}")
        formula = formula[: found.start()] + ("~ 1" if found[1][0] == "~" else "") + rest[end:]
    return formula, terms
