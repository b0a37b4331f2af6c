"""The one place that says what a column holds, whatever it came in.

A typed column is a pandas Series, numbered from 0, of one of five kinds:

    number     float64; nullable integers for identifiers that a double would round
    boolean    nullable booleans
    category   Categorical, with its levels in order
    text       objects: a category that nobody declared
    date       dates, durations or periods
"""

from __future__ import annotations

import datetime
import re
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._checks import EXACT, Array, describe, listing, name_rows, unmasked, would_round
from .readers import cells
from .readers.kinds import BOOLEAN, DATE, NUMBER, TEXT, Kind, as_field, in_order, kind_of, merged

Typed = Any  # a pandas Series

_MOST_CODES = 20  # digits in text with more values than this are more likely measurements than groups
_PADDED = re.compile(r"0[0-9]+")
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def typed(value: Any, what: str, kind: Kind | None = None) -> Typed:
    """`kind` is what was declared of a column that has since become a plain array."""
    import pandas as pd

    kind, array = kind or kind_of(value), _vector(value, what)
    if kind is not None and kind.name == "category":
        levels = list(kind.levels) or in_order(pd.unique(array[~pd.isna(array)]))
        return relabelled(pd.Series(array, dtype=array.dtype), Kind("category", tuple(levels), kind.ordered))
    if array.dtype == object:
        return _from_objects(array, what, kind)
    if array.dtype.kind in "mM":
        return pd.Series(array)
    if array.dtype.kind == "b" or kind == BOOLEAN:
        return pd.Series(array).astype("boolean")
    if would_round(array):
        return pd.Series(pd.array(array))
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{what} must hold real numbers, labels or dates; got {describe(array)}.")
    return pd.Series(array.astype(float, copy=False), copy=False)


def kind_in(column: Typed) -> Kind:
    if column.dtype in (object, "str"):
        return TEXT
    return kind_of(column) or (NUMBER if column.dtype.kind in "iuf" else DATE)


def as_numbers(column: Typed, what: str, first_row: int = 0) -> Typed:
    """Labels count if they are numbers, or spell them plainly."""
    import pandas as pd

    kind = kind_in(column).name
    if kind == "date":
        raise TypeError(f"{what} must be numeric, but holds dates or durations.")
    if kind in ("number", "boolean"):
        return column.astype(float)
    codes, labels = pd.factorize(column)
    values = np.array([*map(_plain_number, labels), np.nan], dtype=object)
    if (words := np.flatnonzero(np.equal(values, np.array(None))[codes])).size:
        raise TypeError(
            f"{what} must be numeric, but {name_rows(first_row + words[:1])} holds "
            f"{describe(column.iloc[words[0]])}."
        )
    return pd.Series(values.astype(float)[codes])


def as_term(column: Typed, name: str) -> Typed:
    """What a column means where it stands alone in a formula: numbers, or the levels of a category."""
    kind = kind_in(column)
    counts = column.value_counts() if kind == TEXT else column[:0]
    distinct = 2 * len(counts) > column.count()
    if kind == DATE or (distinct and all(cells.is_date(str(label)) for label in counts.index)):
        raise ValueError(
            f"Column {name!r} holds dates or durations. Turn it into numbers, or write C({name})."
        )
    if kind != TEXT or not len(counts):
        return column
    labels = [str(label) for label in counts.index]
    numeric = np.array(
        [cells.is_number(label) and label.lower() not in ("true", "false") for label in labels]
    )
    words = sum(map(cells.is_word, labels))
    if not numeric.any() or (
        2 * counts[numeric].sum() <= counts.sum() and numeric.sum() <= cells.NUMBERS_PER_WORD * words
    ):
        return column
    if all(isinstance(label, str) and label.isdigit() for label in counts.index):
        if any(map(_PADDED.fullmatch, labels)) or (len(labels) <= _MOST_CODES and len(labels) < counts.sum()):
            return column
        raise ValueError(
            f"Column {name!r} holds {len(labels):,} different numbers as text. Write {name}.astype(float) "
            f"for a slope, or C({name}) for a category."
        )
    odd = [label for label in counts.index if _plain_number(label) is None]
    if not odd:
        return as_numbers(column, name)
    rows = np.flatnonzero(column.isin(odd))
    raise ValueError(
        f"Column {name!r} holds numbers, but {column.iloc[rows[0]]!r} in {name_rows(rows)}. Mend that, "
        f"or write C({name}) for a category. In a file, na_values=[{listing(map(repr, odd), 20)}] makes such "
        "cells missing."
    )


def remembered(column: Typed) -> Kind:
    """The kind, and any labels of text or time zone, so that new data can be matched to it."""
    kind, zone = kind_in(column), getattr(column.dtype, "tz", None)
    if zone is not None:
        return Kind("date", (zone,))
    return Kind("text", tuple(column.dropna().unique())) if kind == TEXT else kind


def conformed(column: Typed, kind: Kind, what: str, first_row: int = 0) -> Typed:
    """New values of a column, as the kind that it had in the fit."""
    import pandas as pd

    if kind.name in ("category", "text"):
        column = relabelled(column, kind)
        if kind.ordered and (new := list(column.cat.categories[len(kind.levels) :])):
            raise unknown_categories(new)
        return column if kind.name == "category" else column.astype(object)
    if kind == kind_in(column):
        return column
    if kind.name == "date" and kind.levels:
        times = conformed(column, DATE, what).dt
        return times.tz_localize(*kind.levels) if times.tz is None else times.tz_convert(*kind.levels)
    if kind == DATE:
        if kind_in(column).name in ("number", "boolean") and column.count():
            raise TypeError(f"{what} held dates in the fit; got numbers.")
        return pd.to_datetime(column.astype(object), format="ISO8601")
    column = as_numbers(column, what, first_row)
    return column.astype("boolean") if kind == BOOLEAN and column.dropna().isin((0, 1)).all() else column


def relabelled(column: Typed, kind: Kind) -> Typed:
    """As a category of these levels, however they are spelt: 4, 4.0 and "4" are one. Other labels follow."""
    import pandas as pd

    codes, labels = pd.factorize(column)
    levels = list(kind.levels)
    exact = {level: k for k, level in enumerate(levels)}
    loose = {} if all(label in exact for label in labels) else _spellings(levels)
    positions = np.full(len(labels) + 1, -1)
    for k, label in enumerate(labels):
        positions[k] = exact[label] if label in exact else _loosely(label, levels, loose)
        if positions[k] < 0:
            positions[k] = len(levels)
            levels.append(label)
    return pd.Series(pd.Categorical.from_codes(positions[codes], levels, kind.ordered))


def joined(parts: list[Typed]) -> Typed:
    """One column from its chunks. A chunk of gaps alone has no kind of its own."""
    kinds = [kind_in(part) for part in parts if part.count()]
    categories = [kind for kind in kinds if kind.name == "category"]
    cells = np.concatenate([part.to_numpy(object) for part in parts])
    return typed(cells, "A column", merged(categories) if categories else None)


def levels_in(column: Typed) -> list[Any]:
    """The levels that occur, in order. Whole numbers are spelt alike, whatever type held them."""
    if kind_in(column).name == "category":
        used = column.cat.remove_unused_categories().cat.categories.tolist()
    else:
        used = in_order(column.dropna().drop_duplicates().tolist())
    return whole_as_integers(used)


def whole_as_integers(levels: list[Any]) -> list[Any]:
    whole = all(isinstance(level, float) and level.is_integer() for level in levels)
    return [int(level) for level in levels] if whole else levels


def unknown_categories(labels: list[Any]) -> ValueError:
    return ValueError(
        f"The data has categories that the fit had not: {{{', '.join(map(repr, labels[:8]))}}}."
    )


def _vector(value: Any, what: str) -> Array:
    """With NaN or None under a mask, and text as objects."""
    array = as_field(unmasked(value))
    array = None if isinstance(array, list | tuple) else np.atleast_1d(np.asarray(array))
    if array is None or array.shape[1:] not in ((), (1,)):
        raise ValueError(f"{what} must be one column; got {describe(value if array is None else array)}.")
    array = array.astype(str) if array.dtype.kind == "S" else array
    return (array.astype(object) if array.dtype.kind in "UT" else array).reshape(len(array))


def _from_objects(array: Array, what: str, kind: Kind | None) -> Typed:
    import pandas as pd

    present = ~pd.isna(array)
    column, types = (
        pd.Series(np.where(present, array, np.array(None)), dtype=object),
        set(map(type, array[present])),
    )
    if kind == DATE and types <= {str}:
        return pd.to_datetime(column, format="ISO8601")
    if types and types <= {bool, np.bool_}:
        return column.astype("boolean")
    if types and all(issubclass(each, (*_TIMES, pd.Period)) for each in types):
        column = column.infer_objects()
        return pd.to_datetime(column) if column.dtype == object else column
    if not all(issubclass(each, Real | Decimal | np.bool_) for each in types):
        if odd := [each.__name__ for each in types if each.__hash__ is None]:
            raise TypeError(f"{what} must hold one value in each row; got a {odd[0]} in one.")
        return column
    values = np.where(present, array, np.nan).astype(float)
    if (np.abs(values) >= EXACT).any() and all(issubclass(each, Integral) for each in types):
        wide = not -(2**63) <= min(array[present]) <= max(array[present]) < 2**63
        return column if wide else pd.Series(pd.array(column.tolist(), dtype="Int64"))
    return pd.Series(values)


def _plain_number(label: Any) -> float | None:
    try:
        return None if isinstance(label, str) and "_" in label else float(label)
    except (TypeError, ValueError):
        return None


def _loosely(label: Any, levels: list[Any], spellings: dict[Any, int]) -> int:
    """Two words are never the same level: "01" and "1" may be two codes."""
    found = spellings.get(_loose(label), -1)
    return -1 if found >= 0 and isinstance(label, str) and isinstance(levels[found], str) else found


def _spellings(levels: list[Any]) -> dict[Any, int]:
    found: dict[Any, int] = {}
    for k, key in enumerate(map(_loose, levels)):
        found[key] = -1 if key in found else k
    return found


def _loose(label: Any) -> Any:
    """Fractions match in single precision, in which Stata and others keep them."""
    number = _plain_number(label)
    if number is None or abs(number) >= EXACT:
        return str(label).removesuffix(" 00:00:00")
    return number if number.is_integer() else float(np.float32(number))
