"""numpy.linalg for traced arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .dispatch import implements
from .operations import deviation, grafted, holds, on_values, step, where
from .traced import lifted, plain, recorder_of

_TIED = 1e-12  # of the largest eigenvalue: two that are closer differ by rounding alone
_WELL_CONDITIONED = 1e12  # below this, a pseudo-inverse drops no direction
_GIVEN: ContextVar[Callable[[Any], Any] | None] = ContextVar("eigenvalues", default=None)


@contextmanager
def eigenvalues_from(function: Callable[[Any], Any]) -> Iterator[None]:
    """Within it, the eigenvalues of a traced matrix are what `function` gives for it, unless that is None."""
    token = _GIVEN.set(function)
    try:
        yield
    finally:
        _GIVEN.reset(token)


def mirrored(a: Any, lower: bool) -> Any:
    """The symmetric matrix that one triangle stands for, which is all that LAPACK reads."""
    rows, columns = np.indices(a.shape[-2:])
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    return a[..., high, low] if lower else a[..., low, high]


@implements(np.linalg.inv)
def inv(a: Any) -> Any:
    a = lifted(a)
    return step("solve", None, a, np.eye(a.shape[-1]), value=np.linalg.inv(plain(a)))


@implements(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    b = lifted(b)
    return step("solve", None, a, b) if b.ndim > 1 else step("solve", None, a, b[:, None])[..., 0]


@implements(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    found = step("slogdet", None, a)
    return type(np.linalg.slogdet([[1.0]]))(found[..., 0], found[..., 1])


@implements(np.linalg.det)
def det(a: Any) -> Any:
    return step("det", None, a)


@implements(np.linalg.cholesky)
def cholesky(a: Any, *, upper: bool = False) -> Any:
    return step("cholesky", None, lifted(a).mT).mT if upper else step("cholesky", None, a)


@implements(np.linalg.pinv)
def pinv(a: Any) -> Any:
    a = lifted(a)
    if a.ndim != 2 or not holds(
        on_values(np.linalg.cond, a) < _WELL_CONDITIONED ** (1 if len(a) == len(a.T) else 0.25)
    ):
        return NotImplemented
    if len(a) == len(a.T):
        return inv(a)
    return solve(a.T @ a, a.T) if len(a) > len(a.T) else solve(a @ a.T, a).T


@implements(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    """The pseudo-inverse of the values does the work, so no digit is lost to normal equations."""
    a, b = lifted(a), lifted(b)
    if len(a) < len(a.T) or not holds(
        on_values(np.linalg.cond, a) < min(_WELL_CONDITIONED, 1 / max(rcond or 0, 1e-300))
    ):
        return NotImplemented
    # With A0+ A = I + E, the normal equations of the whitened problem are well conditioned.
    whitener = on_values(lambda values: np.linalg.inv(np.linalg.qr(values, mode="r")), a)
    whitened = a @ whitener
    solution = whitener @ solve(whitened.T @ whitened, whitened.T @ b)
    squares = np.atleast_1d(np.sum((b - a @ solution) ** 2, axis=0))[: None if len(a) > len(a.T) else 0]
    return solution, squares, np.int32(len(a.T)), on_values(np.linalg.svdvals, a)


def _eigenpairs(a: Any, lower: bool) -> tuple[Any, Any, Any, Any]:
    """The values, the vectors, the change of the matrix in their basis, and the reciprocal gaps."""

    def decomposed(values: Any) -> Any:
        roots, vectors = np.linalg.eigh(values)
        return np.concatenate([roots[..., None, :], vectors], axis=-2)

    a = mirrored(lifted(a), lower)
    found = on_values(decomposed, a)
    values, vectors = found[..., 0, :], found[..., 1:, :]
    gaps = values[..., None, :] - values[..., None]
    apart = abs(gaps) > _TIED * np.max(abs(values), axis=-1)[..., None, None]
    # Tied eigenvalues have no derivatives of their own, though a function of them may.
    if not holds(apart | np.eye(a.shape[-1], dtype=bool)) and (recorder := recorder_of(a)):
        recorder.singular = True
    return values, vectors, vectors.mT @ deviation(a) @ vectors, where(apart, 1 / gaps, 0.0)


def _given(a: Any, half: str) -> Any:
    function = _GIVEN.get()
    return None if function is None else function(mirrored(lifted(a), half.upper() == "L"))


@implements(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: Any = "L") -> Any:
    if (found := _given(a, UPLO)) is not None:
        return found
    values, _, change, repulsion = _eigenpairs(a, UPLO.upper() == "L")
    return grafted(np.diagonal(change, 0, -2, -1) + (change * change * repulsion).sum(axis=-2), values)


@implements(np.linalg.eigh)
def eigh(a: Any, UPLO: Any = "L") -> Any:
    values, vectors, change, repulsion = _eigenpairs(a, UPLO.upper() == "L")
    shifts, first = np.diagonal(change, 0, -2, -1), change * repulsion
    second = (change @ first - first * shifts[..., None, :]) * repulsion
    shrinking = np.eye(values.shape[-1]) * (first * first).sum(axis=-2)[..., None, :] / 2
    given = _given(a, UPLO)
    return type(np.linalg.eigh([[1.0]]))(
        grafted(shifts + (change * first).sum(axis=-2), values) if given is None else given,
        grafted(vectors @ (first + second - shrinking), vectors),
    )


@implements(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lifted(x)
    matrix = np.size(axis) == 2 or (axis is None and x.ndim == 2)
    if ord is None or ord == "fro" or (ord == 2 and not matrix):
        return np.sqrt(np.sum(np.square(x), axis, keepdims=keepdims))
    if matrix or ord == 0:
        return NotImplemented
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(np.abs(x), axis, keepdims=keepdims)
    return np.sum(np.abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@implements(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Any:
    a = lifted(a)
    if n <= 1:
        return a if n == 1 else _matrix_power(inv(a), -n) if n else np.linalg.matrix_power(plain(a), 0)
    root = _matrix_power(a, n // 2)
    return root @ root @ a if n % 2 else root @ root


@implements(np.polyfit)
def _polyfit(x: Any, y: Any, deg: int) -> Any:
    found = lstsq(lifted(x)[:, None] ** np.arange(deg, -1.0, -1), y)
    return found if found is NotImplemented else found[0]
