"""Products and sums in double-double arithmetic: a number is a (high, low) pair of doubles."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks import Array
from .._compile import compiled

Pair = tuple[Any, Any]


def two_sum(a: Any, b: Any) -> Pair:
    """a + b and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: Any, b: Any) -> Pair:
    """a * b and its rounding error, from halves of 26 bits (Dekker)."""
    wide_a, wide_b, product = 134217729.0 * a, 134217729.0 * b, a * b
    a1, b1 = wide_a - (wide_a - a), wide_b - (wide_b - b)
    a2, b2 = a - a1, b - b1
    return product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2


def add(a: Pair, b: Pair) -> Pair:
    high, low = two_sum(a[0], b[0])
    return two_sum(high, low + (a[1] + b[1]))


def times(a: Pair, b: Any) -> Pair:
    high, low = two_product(a[0], b)
    return two_sum(high, low + a[1] * b)


def powers(x: Array, degree: int) -> Pair:
    """The columns x, x^2, ..., x^degree."""
    columns = [(x, np.zeros(x.size))]
    while len(columns) < degree:
        columns.append(times(columns[-1], x))
    high, low = zip(*columns, strict=True)
    return np.column_stack(high), np.column_stack(low)


def combine(rows: Array, vector: Pair, compile_loop: bool = False) -> Pair:
    """vector @ rows. `compile_loop` is for jobs that are long enough to pay for numba."""
    if compile_loop:
        loop = compiled(_loop, two_sum, two_product)
        high, low = loop(np.ascontiguousarray(rows), np.ascontiguousarray(vector[0]))
    else:
        high, low = two_product(rows, vector[0][:, None])
        low = low.sum(axis=0)
        while len(high) > 1:
            half = len(high) // 2
            paired, error = two_sum(high[:half], high[half : 2 * half])
            high, low = np.concatenate([paired, high[2 * half :]]), low + error.sum(axis=0)
        high = high[0]
    return two_sum(high, low + vector[1] @ rows)


def _loop(rows: Array, vector: Array) -> Pair:
    high, low = np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            product, error = two_product(rows[i, j], vector[i])
            high[j], carry = two_sum(high[j], product)
            low[j] += error + carry
    return high, low
