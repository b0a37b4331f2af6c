"""Hand numbers to a function as they were written, where doubles would change its meaning.

Every number is a double, so that nothing wraps. But str(4.0) is not "4", a double is no index, and 0.2 in
single precision is above 0.2 in double. The values decide, so a column's type still does not matter.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .rows import Rows

Function = Callable[..., Any]


@dataclass(frozen=True)
class _Given:
    function: Function
    convert: Callable[[Any], Any]

    def __call__(self, *values: Any) -> Any:
        return self.function(*map(self.convert, values))


def suited(function: Function, values: list[Rows], arithmetic: bool) -> tuple[Function, Any]:
    """The function, with its arguments converted if it needs that, and its result for these values."""

    def result_of(candidate: Function) -> Any:
        return candidate(*(value.plain() for value in values))

    labels, integers = values[0].labels, _Given(function, _as_integers)
    try:
        result = result_of(function)
    except Exception:
        if any(_is_whole(value.data) for value in values):
            with suppress(Exception):
                return integers, result_of(integers)
        raise
    if (found := Rows.of(result, labels)) is None:
        return function, result
    with suppress(Exception):
        if not arithmetic and any(_is_whole(value.data) for value in values):
            spelt = Rows.of(other := result_of(integers), labels)
            # Python's integers are spelt alike, but neither wrap nor truncate what is stored among them.
            if (
                spelt is not None
                and not found.agrees(spelt)
                and spelt.agrees(Rows.of(result_of(_Given(function, _as_objects)), labels))
            ):
                return integers, other
        if (
            found.data.ndim == 1
            and found.data.dtype.kind in "biu"
            and any(_is_single(value.data) for value in values)
        ):
            return _Given(function, _as_singles), result_of(_Given(function, _as_singles))
    return function, result


def _is_whole(value: Any) -> bool:
    if np.ndim(value) != 1 or value.dtype != float:
        return False
    values = np.asarray(value)
    return bool(((values == np.floor(values)) & (np.abs(values) < 2.0**63)).all())


def _is_single(value: Any) -> bool:
    if np.ndim(value) != 1 or value.dtype != float:
        return False
    values = np.asarray(value)
    return np.array_equal(values.astype(np.float32), values, equal_nan=True) and bool(
        (values > np.floor(values)).any()
    )


def _as_integers(value: Any) -> Any:
    return value.astype(np.int64) if _is_whole(value) else value


def _as_objects(value: Any) -> Any:
    return value.astype(np.int64).astype(object) if _is_whole(value) else value


def _as_singles(value: Any) -> Any:
    return value.astype(np.float32) if _is_single(value) else value
