"""Wording and conversions shared by the checks on users' input."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class UnknownName(KeyError, ValueError):
    """A name that is not there. Unlike a plain KeyError, it prints its message without quotes."""

    def __str__(self) -> str:
        return str(self.args[0])


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join `items` with commas, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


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


def real_array(value: object, what: str, *, finite: bool = True) -> Array:
    """Copy `value` into a float array, or raise an error that names it as `what`."""
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} must be real numbers in a regular array; got {describe(value)}.") from None
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite; got {array[~np.isfinite(array)][0]}.")
    return array
