"""The value of each kind of step, on plain arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import rules
from .lengths import Array

_WORTH_COMPILING = 15_000  # elements; below this a fit would end before the compiler has loaded
_LONG = 200_000  # elements
_SHORT_AXIS = 16  # NumPy reduces a last axis of up to this length slowly, row by row


class Groups(NamedTuple):
    """For each element, the one of `size` sums to which it belongs."""

    positions: Array
    size: int


def recursion(x: Array, weights: Array) -> Array:
    """y[t] = x[t] + weights[0] * y[t-1] + ... + weights[p-1] * y[t-p] along the first axis, from zeros."""
    if not x.size or (weights.size == 1 and weights[0] == 1):
        return np.cumsum(x, axis=0, dtype=float)
    table, weights = x.reshape(len(x), -1), np.array(weights, dtype=float)
    if x.size >= _WORTH_COMPILING:
        from .native import machine, recursion

        with contextlib.suppress(machine.Unavailable):
            recursion.in_place(table := np.array(table, dtype=float, order="C"), weights)
            return table.reshape(x.shape)
    from scipy.linalg import lapack

    # The recursion is a banded triangular system, which LAPACK solves without a compiler.
    band = np.ones((len(x), 1 + weights.size)).T
    band[1:] = -weights[:, None]
    return lapack.dtbtrs(band, table, uplo="L", diag="U")[0].reshape(x.shape)


def matmul(a: Any, b: Any) -> Any:
    """BLAS would wake its threads for a long product with a vector, and they then spin in the way of ours."""
    if (
        np.ndim(b) == 1
        and np.ndim(a) == 2
        and a.size >= _LONG
        and a.shape[-1] == b.size
        and a.dtype == b.dtype == float
    ):
        return np.einsum("...i,i->...", a, b)
    return np.matmul(a, b)


def real(values: Any) -> Array:
    """A new array of doubles, which is NaN where a value is complex."""
    array = np.array(values)
    return (
        np.where(array.imag == 0, array.real, np.nan)
        if array.dtype.kind == "c"
        else array.astype(float, copy=False)
    )


def _extreme(name: str, a: Array) -> Any:
    function = getattr(np, name)
    if a.ndim > 1 and a.shape[-1] <= _SHORT_AXIS:
        return function.reduce(np.ascontiguousarray(np.moveaxis(a, -1, 0)))
    return function.reduce(a, axis=-1)


# kind: (detail, *operands) -> a new array
KERNELS: dict[str, Callable[..., Any]] = {
    "elementwise": lambda name, *operands: rules.function_named(name)(*operands),
    "where": lambda _, condition, yes, no: np.asarray(np.where(condition, yes, no))[()],
    "sum": lambda axes, a: np.add.reduce(a, axis=axes),
    "extreme": _extreme,
    "groups": lambda groups, a: np.bincount(groups.positions, a, groups.size).astype(float, copy=False),
    "matmul": lambda _, a, b: np.matmul(a, b),
    "recursion": lambda _, x, weights: recursion(x, weights),
    "solve": lambda _, a, b: np.linalg.solve(a, b),
    "cholesky": lambda _, a: np.linalg.cholesky(a),
    "det": lambda _, a: np.linalg.det(a),
    "slogdet": lambda _, a: np.stack(np.linalg.slogdet(a), axis=-1),
    "call": lambda call, *operands: real(call.function(*map(np.copy, operands)))[()],
}
