"""The linear recursion in machine code, for long series."""

from __future__ import annotations

import functools
from typing import Any

from ..lengths import Array
from .library import Library
from .values import Code, Value, where


def _write(code: Code, name: str) -> None:
    with code.function(name, "piipi") as (table, length, width, weights, lags):

        def row(t: Value) -> None:
            def lag(k: Value) -> None:
                here, weight = table + 8 * width * t, (weights + 8 * k).load()
                earlier = table + 8 * width * (t - 1 - k)
                code.loop(
                    0,
                    8 * width,
                    8,
                    lambda c: (here + c).store((here + c).load() + weight * (earlier + c).load()),
                )

            code.loop(0, where(t < lags, t, lags), 1, lag)

        code.loop(0, length, 1, row)
        code.finish()


@functools.cache
def _function() -> Any:
    return Library(_write).function("recursion", "piipi")


def in_place(table: Array, weights: Array) -> None:
    """Down the columns of a contiguous table of doubles."""
    _function()(table.ctypes.data, *table.shape, weights.ctypes.data, weights.size)
