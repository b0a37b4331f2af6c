"""Matrix and tensor products of traced arrays, all by way of `matmul`."""

from __future__ import annotations

import math
import string
from typing import Any

import numpy as np

from .dispatch import implements
from .operations import step
from .traced import lifted, moved


@implements(np.matmul, np.linalg.matmul)
def matmul(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return step("matmul", None, a * 1, b) > 0 if a.dtype == b.dtype == bool else step("matmul", None, a, b)


@implements(np.convolve)
def convolve(a: Any, v: Any, mode: str = "full") -> Any:
    long, short = sorted((np.atleast_1d(lifted(a)), np.atleast_1d(lifted(v))), key=len, reverse=True)
    m = len(short)
    full = np.lib.stride_tricks.sliding_window_view(np.pad(long, m - 1), m) @ short[::-1]
    cut = {"full": 0, "same": (m - 1) // 2, "valid": m - 1}[mode]
    return full[cut : cut + {"full": len(full), "same": len(long), "valid": len(long) - m + 1}[mode]]


@implements(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    if not (a.ndim and b.ndim):
        return a * b
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@implements(np.inner)
def _inner(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    return _tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@implements(np.vdot)
def _vdot(a: Any, b: Any) -> Any:
    return matmul(lifted(a).ravel(), lifted(b).ravel())


@implements(np.vecdot)
def _vecdot(a: Any, b: Any) -> Any:
    return (lifted(a) * lifted(b)).sum(axis=-1)


@implements(np.outer, np.linalg.outer)
def _outer(a: Any, b: Any) -> Any:
    return lifted(a).reshape(-1, 1) * lifted(b).ravel()


@implements(np.kron)
def _kron(a: Any, b: Any) -> Any:
    a, b = lifted(a), lifted(b)
    ndim = max(a.ndim, b.ndim)
    left, right = ((1,) * (ndim - x.ndim) + x.shape for x in (a, b))
    product = a.reshape([k for n in left for k in (n, 1)]) * b.reshape([k for n in right for k in (1, n)])
    return product.reshape([m * n for m, n in zip(left, right, strict=True)])


@implements(np.linalg.multi_dot)
def _multi_dot(arrays: Any) -> Any:
    return arrays[0] if len(arrays) == 1 else _dot(arrays[0], _multi_dot(arrays[1:]))


@implements(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lifted(a), lifted(b)
    pairs = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    left, right = string.ascii_lowercase[: a.ndim], list(string.ascii_uppercase[: b.ndim])
    for i, j in zip(*pairs, strict=True):
        right[j] = left[i]
    kept = [label for label in left if label not in right] + [label for label in right if label not in left]
    return _contract(a, left, b, "".join(right), "".join(kept))


@implements(np.einsum)
def _einsum(subscripts: Any, *arrays: Any, optimize: Any = False) -> Any:
    """Contract from left to right; `optimize` only chooses an order, and any order gives the same result."""
    if not isinstance(subscripts, str):
        return NotImplemented
    operands = [lifted(x) for x in arrays]
    inputs, output = _read_subscripts(subscripts, [x.ndim for x in operands])
    sizes: dict[str, int] = {}
    for labels, x in zip(inputs, operands, strict=True):
        sizes |= {label: n for label, n in zip(labels, x.shape, strict=True) if sizes.get(label, 1) == 1}
    for k, labels in enumerate(inputs):
        # Take diagonals, and stretch axes of length 1, so that each label means one thing.
        unique = "".join(dict.fromkeys(labels))
        shape = tuple(sizes[label] for label in unique)
        if unique != labels or shape != operands[k].shape:

            def tidy(x: Any, rule: str = f"{labels}->{unique}", shape: tuple[int, ...] = shape) -> Any:
                return np.broadcast_to(np.einsum(rule, x), shape)

            operands[k], inputs[k] = moved(tidy, operands[k]), unique
    result, labels = operands[0], inputs[0]
    for k in range(1, len(operands)):
        needed = output + "".join(inputs[k + 1 :])
        kept = "".join(label for label in dict.fromkeys(labels + inputs[k]) if label in needed)
        result, labels = _contract(result, labels, operands[k], inputs[k], kept), kept
    return _arranged(result, labels, output)


def _read_subscripts(subscripts: str, ndims: list[int]) -> tuple[list[str], str]:
    """One label for each axis, with "..." spelled out."""
    text, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs = text.split(",")
    counts = [
        ndim - len(labels) + 3 if "..." in labels else 0 for labels, ndim in zip(inputs, ndims, strict=True)
    ]
    spare = "".join(label for label in string.ascii_letters if label not in subscripts)[: max(counts)]
    if not arrow:
        output = "..." + "".join(
            sorted(label for label in text if label.isalpha() and text.count(label) == 1)
        )
    inputs = [
        labels.replace("...", spare[len(spare) - n :]) for labels, n in zip(inputs, counts, strict=True)
    ]
    return inputs, output.replace("...", spare)


def _arranged(x: Any, labels: str, wanted: str) -> Any:
    """Sum over the labels that are not wanted, and put the rest in order."""
    if lost := tuple(k for k, label in enumerate(labels) if label not in wanted):
        x, labels = x.sum(axis=lost), "".join(label for label in labels if label in wanted)
    return x if labels == wanted else x.transpose([labels.index(label) for label in wanted])


def _contract(a: Any, left: str, b: Any, right: str, output: str) -> Any:
    sizes = dict(zip(left + right, a.shape + b.shape, strict=True))
    batch = "".join(label for label in left if label in right and label in output)
    inner = "".join(label for label in left if label in right and label not in output)
    rows = "".join(label for label in left if label not in right and label in output)
    columns = "".join(label for label in right if label not in left and label in output)

    def folded(x: Any, labels: str, *groups: str) -> Any:
        shape = [math.prod(sizes[label] for label in group) for group in groups]
        return _arranged(x, labels, "".join(groups)).reshape(shape if batch else shape[1:])

    a, b = folded(a, left, batch, rows, inner), folded(b, right, batch, inner, columns)
    product = (a * b.mT).sum(axis=-1) if batch and not (rows and columns) else matmul(a, b)
    labels = batch + rows + columns
    return _arranged(product.reshape([sizes[label] for label in labels]), labels, output)
