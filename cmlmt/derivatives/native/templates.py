"""Each kind of step as a list of operations on single elements, for any step of that kind and those
shapes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..lengths import Array
from ..program import Program, Shape, Step
from .sweeps import NUMBERS

_SMALL_MATRIX = 2  # rows; in a larger one, the terms of a determinant can cancel far more than its pivots do
_FEW_TERMS = 32  # a longer product is summed by halves, which keeps its digits


class Template(NamedTuple):
    """`operations` has a row (number, a, b, c) each. A reference is to 0, to 1, to the operands' elements in
    turn, or to the operations. The step has a value only if those in `pivots` are not zero."""

    operations: Array
    results: Array
    pivots: Array


ZERO, ONE, _FIRST_ELEMENT = np.array(0), np.array(1), 2


class _Writer:
    def __init__(self, shapes: tuple[Shape, ...], constant: tuple[bool, ...]) -> None:
        self.constant, self.operands, self.count = constant, [], _FIRST_ELEMENT
        for shape in shapes:
            self.operands.append(self.places(shape))
            self.count += math.prod(shape)
        self.rows: list[Array] = []
        self.pivots: list[Array] = []

    def places(self, shape: Shape) -> Array:
        """The references that the next results will have."""
        return np.arange(self.count, self.count + math.prod(shape)).reshape(shape)

    def __call__(self, name: str, a: Any, b: Any = ZERO, c: Any = ZERO) -> Array:
        shape = np.broadcast(a, b, c).shape
        rows = np.empty((*shape, 4), dtype=np.int32)
        rows[..., 0], rows[..., 1], rows[..., 2], rows[..., 3] = NUMBERS[name], a, b, c
        results = self.places(shape)
        self.rows.append(rows.reshape(-1, 4))
        self.count += results.size
        return results

    def folded(self, name: str, a: Array) -> Array:
        """Along the last axis, by halves."""
        while (n := a.shape[-1]) > 1:
            pairs = self(name, a[..., : n - 1 : 2], a[..., 1::2])
            a = np.concatenate([pairs, a[..., -1:]], axis=-1) if n % 2 else pairs
        return a[..., 0] if n else np.zeros(a.shape[:-1], dtype=int)

    def less_product(self, a: Array, b: Array, c: Array) -> Array:
        return self("subtract", a, self("multiply", b, c))


def _sum(write: _Writer, axes: Shape, a: Array) -> Array:
    moved = np.moveaxis(a, axes, range(-len(axes), 0))
    return write.folded("add", moved.reshape(*moved.shape[: -len(axes)], math.prod(a.shape[k] for k in axes)))


def _groups(write: _Writer, groups: Any, a: Array) -> Array:
    order = np.argsort(groups.positions, kind="stable")
    positions = groups.positions[order]
    running = write(
        "add", np.where(np.diff(positions, prepend=-1), ZERO, write.places(a.shape) - 1), a[order]
    )
    last, sums = np.flatnonzero(np.diff(positions, append=-1)), np.zeros(groups.size, dtype=int)
    sums[positions[last]] = running[last]
    return sums


def _matmul(write: _Writer, detail: None, a: Array, b: Array) -> Array:
    left, right = np.atleast_2d(a)[..., :, None, :], (b[None] if b.ndim == 1 else b.mT)[..., None, :, :]
    if not any(write.constant) or not 0 < a.shape[-1] <= _FEW_TERMS:
        return write.folded("add", write("multiply", left, right))
    # Each element's terms follow one another, so that the running sum is always at hand.
    varying, constant = np.broadcast_arrays(*((right, left) if write.constant[0] else (left, right)))
    before = write.places(varying.shape) - 1
    before[..., 0] = ZERO
    return write("add_multiple", before, varying, constant)[..., -1]


def _recursion(write: _Writer, detail: None, x: Array, weights: Array) -> Array:
    # For each time and column: a product and a sum for each lag.
    x, lags = x.reshape(len(x), -1), weights.size
    places = write.places((*x.shape, lags, 2))
    rows, y = np.zeros((*places.shape, 4), dtype=np.int32), places[..., -1, 1]
    rows[..., 0, 0], rows[..., 0, 1], rows[..., 1, 0] = NUMBERS["multiply"], weights, NUMBERS["add"]
    for k in range(lags):
        rows[k + 1 :, :, k, 0, 2] = y[: -k - 1]
        rows[:, :, k, 1, 1], rows[:, :, k, 1, 2] = places[:, :, k - 1, 1] if k else x, places[:, :, k, 0]
    write.rows.append(rows.reshape(-1, 4))
    write.count += places.size
    return y


def _eliminated(write: _Writer, table: Array) -> tuple[Array, Array]:
    """Gauss's elimination, with the largest pivot in each column. Returns the table, and the sign of its
    swaps."""
    table, n, sign = table.copy(), table.shape[-2], np.broadcast_to(ONE, table.shape[:-2])
    for k in range(n - 1):
        for row in range(k + 1, n):
            swap = write("greater", *write("absolute", np.moveaxis(table[..., [row, k], k], -1, 0)))
            pair = table[..., [k, row], k:]
            table[..., [k, row], k:] = write("select", pair[..., ::-1, :], pair, swap[..., None, None])
            sign = write("select", write("negative", sign), sign, swap)
        factors = write("divide", table[..., k + 1 :, k, None], table[..., k, k, None, None])
        rest = table[..., k + 1 :, k + 1 :]
        rest[...] = write.less_product(rest, factors, table[..., k, None, k + 1 :])
    write.pivots.append(np.diagonal(table, 0, -2, -1).ravel())
    return table, sign


def _solve(write: _Writer, detail: None, a: Array, b: Array) -> Array:
    n, batch = a.shape[-1], np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    table = np.concatenate([np.broadcast_to(x, (*batch, *x.shape[-2:])) for x in (a, b)], axis=-1)
    table = _eliminated(write, table)[0]
    x = table[..., n:]
    for k in reversed(range(n)):
        x[..., k, :] = write("divide", x[..., k, :], table[..., k, k, None])
        x[..., :k, :] = write.less_product(x[..., :k, :], table[..., :k, k, None], x[..., k, None, :])
    return x


def _det(write: _Writer, detail: None, a: Array) -> Array:
    if 0 < (n := a.shape[-1]) <= _SMALL_MATRIX:
        # Leibniz's formula is shorter, and holds at a singular matrix too.
        orders = np.array(list(itertools.permutations(range(n))))
        odd = np.triu(orders[:, :, None] > orders[:, None, :]).sum(axis=(1, 2)) % 2 == 1
        terms = write.folded("multiply", a[..., np.arange(n), orders])
        return write("subtract", write.folded("add", terms[..., ~odd]), write.folded("add", terms[..., odd]))
    table, sign = _eliminated(write, a)
    return write("multiply", sign, write.folded("multiply", np.diagonal(table, 0, -2, -1)))


def _slogdet(write: _Writer, detail: None, a: Array) -> Array:
    table, sign = _eliminated(write, a)
    pivots = np.diagonal(table, 0, -2, -1)
    sign = write("multiply", sign, write.folded("multiply", write("sign", pivots)))
    return np.stack([sign, write.folded("add", write("log", write("absolute", pivots)))], axis=-1)


def _cholesky(write: _Writer, detail: None, a: Array) -> Array:
    n = a.shape[-1]
    factor = np.where(np.tri(n, dtype=bool), a, ZERO)
    for k in range(n):
        write.pivots.append(write("greater", factor[..., k, k], ZERO).ravel())
        factor[..., k, k] = write("sqrt", factor[..., k, k])
        factor[..., k + 1 :, k] = write("divide", factor[..., k + 1 :, k], factor[..., k, k, None])
        rows, columns = (part + k + 1 for part in np.tril_indices(n - k - 1))
        factor[..., rows, columns] = write.less_product(
            factor[..., rows, columns], factor[..., rows, k], factor[..., columns, k]
        )
    return factor


_WRITERS: dict[str, Callable[..., Array]] = {
    "elementwise": lambda write, name, *operands: write(name, *operands),
    "where": lambda write, _, condition, yes, no: write("select", yes, no, condition),
    "sum": _sum,
    "extreme": lambda write, name, a: write.folded(name, a),
    "groups": _groups,
    "matmul": _matmul,
    "recursion": _recursion,
    "solve": _solve,
    "det": _det,
    "slogdet": _slogdet,
    "cholesky": _cholesky,
}


def template(kind: str, detail: Any, shapes: tuple[Shape, ...], constant: tuple[bool, ...]) -> Template:
    """`constant` says which operands hold no variables. For a step whose values are given, `detail` is its
    shape."""
    write = _Writer(shapes, constant)
    first = write.count
    if kind in _WRITERS:
        results = np.array(_WRITERS[kind](write, detail, *write.operands)).ravel()
    else:
        results = write("given", np.zeros(detail, dtype=int)).ravel()
    if (earlier := results < first).any():  # every result needs a place of its own
        results[earlier] = write("positive", results[earlier])
    nothing = np.zeros((0, 4), dtype=np.int32)
    return Template(
        np.concatenate([nothing, *write.rows]), results, np.concatenate([nothing[:, 0], *write.pivots])
    )


def count_operations(program: Program) -> int:
    """About how long its tape is."""
    return len(program.scalars) + sum(
        step.size if step.kind == "elementwise" else _length(step) for step in program.steps
    )


def _length(step: Step) -> int:
    kind, operands = step.kind, step.operands
    if kind in ("sum", "extreme", "groups"):
        return operands[0].size
    if kind == "matmul":
        terms, constant = operands[0].shape[-1], any(type(x) is np.ndarray for x in operands)
        return step.size * terms * (1 if constant and terms <= _FEW_TERMS else 2)
    if kind == "recursion":
        return 2 * step.size * operands[1].size
    if kind in ("solve", "det", "slogdet", "cholesky"):
        n = operands[0].shape[-1]
        factorising = operands[0].size * (n // 3 + 2 if kind == "cholesky" else 2 * n + 2)
        return factorising + 3 * n * step.size * (kind == "solve")
    return step.size
