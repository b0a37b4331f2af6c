"""Wording and conversions shared by the checks on users' input."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EXACT = 2**53  # doubles round larger integers, which are identifiers and must stay apart

Range = tuple[type, Callable[[Any], bool], str]  # a number's type, its test, and both in words
POSITIVE: Range = (Real, lambda v: 0 < v < math.inf, "a positive number")
NOT_NEGATIVE: Range = (Real, lambda v: v >= 0, "a number, 0 or more")
PROBABILITY: Range = (Real, lambda v: 0 < v < 1, "a number between 0 and 1")
COUNT: Range = (Integral, lambda v: v >= 0, "a whole number, 0 or more")
AT_LEAST_ONE: Range = (Integral, lambda v: v >= 1, "a whole number, 1 or more")
AT_LEAST_TWO: Range = (Integral, lambda v: v >= 2, "a whole number, 2 or more")


class UnknownName(KeyError, ValueError):
    """A name that is not there. Unlike a plain KeyError, it prints its message without quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


class Unreadable(OSError):
    """Data that could be read before no longer can."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join `items` with commas, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def name_rows(rows: Array) -> str:
    """Say which rows, given their positions."""
    return f"row{'s' * (len(rows) > 1)} {listing(rows, 5)} (from 0)"


def check_choice(what: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        advice = hint(value, choices)
        advice = f" {advice}" if advice.startswith("Did") else ""
        raise ValueError(f"{what} must be one of {known}; got {describe(value)}.{advice}")


def check_number(what: str, value: Any, rule: Range) -> None:
    kind, allowed, expected = rule
    whole_float = isinstance(value, float) and value.is_integer()
    if not (isinstance(value, kind) or whole_float):
        raise TypeError(f"{what} must be {expected}; got {describe(value)}.")
    if not allowed(value):
        raise ValueError(f"{what} must be {expected}; got {describe(value)}.")


def hint(word: object, known: Iterable[str]) -> str:
    """Suggest the known word nearest to `word`, or list them all."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"The choices are: {listing(map(repr, by_lower_case.values()), 12) or 'none'}."


def describe(value: object) -> str:
    """Say briefly what came in place of the expected argument."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and type {value.dtype}"
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__}"


def would_round(array: Array) -> bool:
    """Whether it holds integers too large for doubles."""
    return bool(array.dtype.kind in "iu" and array.size and max(int(array.max()), -int(array.min())) >= EXACT)


def unmasked(value: Any) -> Any:
    """A mask means missing: NaN among numbers, and None among labels."""
    if not (isinstance(value, np.ndarray) and hasattr(value, "filled")):
        return value
    data, hidden = np.ma.getdata(value), np.ma.getmaskarray(value)
    if not hidden.any():
        return data
    if data.dtype.kind in "mM":
        return np.where(hidden, data.dtype.type("NaT"), data)
    exact = data.dtype.kind in "biuf" and not would_round(data)
    return np.where(hidden, np.nan, data) if exact else np.where(hidden, np.array(None), data)


def real_array(value: object, what: str, *, finite: bool = True) -> Array:
    """Copy `value` into a float array, or raise an error that names it as `what`."""
    try:
        array = np.asarray(unmasked(value))
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be real numbers in a regular array; got {describe(value)}.") from None
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite; got {array[~np.isfinite(array)][0]}.")
    return array
