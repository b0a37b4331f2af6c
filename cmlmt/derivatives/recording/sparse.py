"""Products with sparse matrices of constants."""

from __future__ import annotations

from typing import Any

import numpy as np

from .recorder import Advice, Recorder
from .reductions import group_sums
from .traced import StandIn, constant, lifted, plain, recorder_of, varies

_MOST_PADDED = 64  # entries in a row of a sparse matrix, up to which each gets a term of its own


def product(a: Any, b: Any) -> Any:
    """One of them is a sparse matrix of constants."""
    if not hasattr(a, "tocsr"):
        return product(b.T, lifted(a).T).T
    b = lifted(b)
    if not varies(b):
        return a @ (b.value if recorder_of(b) else b)
    matrix = a.tocsr()
    if matrix.shape[1] != len(b):
        raise ValueError(f"A matrix of shape {matrix.shape} cannot multiply an array of shape {b.shape}.")
    lengths, spread = np.diff(matrix.indptr), (..., *[None] * (b.ndim - 1))
    if lengths.size and lengths.min() > 0 and lengths.max() <= min(_MOST_PADDED, 2 * lengths.mean()):
        # Rows of like length, as dummies give, stay look-ups. A short row repeats its last column, times 0.
        offsets = np.arange(lengths.max())
        entries = matrix.indptr[:-1, None] + np.minimum(offsets, lengths[:, None] - 1)
        terms = matrix.data[entries][spread] * b[matrix.indices[entries]]
        real = (offsets < lengths[:, None])[spread]
        return (terms if real.all() else np.where(real, terms, 0.0)).sum(axis=1)
    rows = np.repeat(np.arange(lengths.size), lengths)
    return group_sums(matrix.data[spread] * b[matrix.indices], rows, lengths.size)


class Sparse(StandIn):
    """A sparse matrix of constants, times a `factor` that may be traced."""

    def __init__(self, recorder: Recorder, matrix: Any, factor: Any = None) -> None:
        self.recorder, self._matrix, self._factor = recorder, matrix, factor

    @property
    def varies(self) -> bool:
        return varies(self._factor)

    def unwrapped(self) -> Any:
        return self._matrix if self._factor is None else self._matrix * plain(self._factor)

    def _scaled(self, found: Any) -> Any:
        found = self._wrapped(found)
        return found if self._factor is None else found * self._factor

    def _wrapped(self, found: Any) -> Any:
        return (
            Sparse(self.recorder, found) if hasattr(type(found), "tocsr") else constant(self.recorder, found)
        )

    def __matmul__(self, other: Any) -> Any:
        return self._scaled(product(self._matrix, other) if varies(other) else self._matrix @ plain(other))

    def __rmatmul__(self, other: Any) -> Any:
        return self._scaled(product(other, self._matrix) if varies(other) else plain(other) @ self._matrix)

    dot = __matmul__
    __array_ufunc__ = None

    def _times(self, other: Any, matmul: Any) -> Any:
        if not np.ndim(other) and not isinstance(other, Sparse):
            return Sparse(
                self.recorder, self._matrix, other if self._factor is None else self._factor * other
            )
        if hasattr(self._matrix, "getrow"):  # the matrix classes, whose * is a product
            return matmul(other)
        return self.toarray() * other if varies(other) else self._scaled(self._matrix * plain(other))

    def __mul__(self, other: Any) -> Any:
        return self._times(other, self.__matmul__)

    def __rmul__(self, other: Any) -> Any:
        return self._times(other, self.__rmatmul__)

    def toarray(self) -> Any:
        return self._scaled(self._matrix.toarray())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or (name == "tocsr" and self.varies):
            raise AttributeError(name)
        found = getattr(self._constant(), name)
        if not callable(found):
            return self._wrapped(found)
        return lambda *arguments, **options: self._wrapped(found(*map(self._constant, arguments), **options))

    def _constant(self, other: Any = None) -> Any:
        if self.varies or varies(other):
            self.recorder.refuse(
                "a sparse matrix that depends on the parameters is covered only in products",
                Advice.DENSE,
            )
        return self.unwrapped() if other is None else plain(other)

    def __getitem__(self, key: Any) -> Any:
        return self._wrapped(self._constant()[plain(key)])

    def __add__(self, other: Any) -> Any:
        return self._wrapped(self._constant() + self._constant(other))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + other * -1

    def __rsub__(self, other: Any) -> Any:
        return self * -1 + other

    def __neg__(self) -> Any:
        return self * -1


def times(a: Any, b: Any) -> Any:
    return Sparse(b.recorder, a) * b if hasattr(a, "tocsr") else a * Sparse(a.recorder, b)
