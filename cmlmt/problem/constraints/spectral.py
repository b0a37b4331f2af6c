"""Recognise a floor or a ceiling on eigenvalues in a function of inequalities.

The function is recorded with numbers of our choosing in place of what `eigvalsh` returns. That shows which of
its rows are an eigenvalue plus something else, and gives the matrices as functions of the parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...derivatives.check import uneven
from ...derivatives.function import Settings
from ...derivatives.recording.linalg import eigenvalues_from
from ...derivatives.recording.run import record
from ...derivatives.replayed import Replayed

_SAME = 1e-9  # relative: what another order of operations stays within
_NUDGE = 1e-3  # relative: to a second point, at which the form must hold too


def _lifted(traced: Callable[[Any], Any], spectra: list[Array]) -> Callable[[Any], Any]:
    """The function's rows under these eigenvalues, and then the elements of each matrix."""

    def function(x: Any) -> Any:
        matrices: list[Any] = []

        def given(matrix: Any) -> Array:
            matrices.append(matrix)
            return spectra[len(matrices) - 1].copy()

        with eigenvalues_from(given):
            rows = traced(x)
        return [*(rows if isinstance(rows, list | tuple) else [rows]), *matrices]

    return function


@dataclass
class Cone:
    """A `sqp.problem.Cone`: factor * (the matrix at `place`) + (row `shift`) * identity, in a `Spectral`."""

    function: Replayed
    whole: Callable[[Array], Array]
    free: Array
    place: Array
    factor: float
    shift: int
    rows: Array
    ranks: Array

    def matrix(self, x: Array) -> Array:
        return self.assembled(self.function.value(self.whole(x)))

    def slopes(self, x: Array) -> Array:
        return self.assembled(self.function.jacobian(self.whole(x), self.free).T)

    def hessian(self, x: Array, weights: Array) -> Array:
        return self.function.hessian(self.whole(x), self.spread(weights), self.free)

    def assembled(self, values: Array) -> Array:
        return self.factor * values[..., self.place] + values[..., self.shift, None, None] * np.eye(
            len(self.place)
        )

    def spread(self, weights: Array) -> Array:
        """Weights on the matrix, as weights on the function's values."""
        found = np.bincount(self.place.ravel(), self.factor * weights.ravel(), self.function.size or 0)
        found[self.shift] += np.trace(weights)
        return found


class _Plain(Replayed):
    """Only its recordings can give its values."""

    def __init__(self, traced: Callable[[Any], Any], settings: Settings) -> None:
        super().__init__(
            lambda x: record(traced, x, np.inf)[0].value, traced, settings, "A semidefinite matrix"
        )
        self.trust()

    def jacobian(self, x: Array, columns: Array) -> Array:
        found = self._unchecked(x, "jacobian", None, columns)
        return super().jacobian(x, columns) if found is None else found

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._unchecked(x, "hessian", weights, columns)
        return super().hessian(x, weights, columns) if found is None else found


class Spectral:
    """Derivatives of such a function that hold where eigenvalues are tied. Its `cones` number its own
    rows."""

    def __init__(self, function: Replayed, cones: list[Cone], size: int) -> None:
        self.function, self.cones, self._size = function, cones, size

    def value(self, x: Array) -> Array:
        values = self.function.value(x)
        rows = values[: self._size].copy()
        for cone in self.cones:
            rows[cone.rows] = np.linalg.eigvalsh(cone.assembled(values))[cone.ranks]
        return rows

    def _turned(self, cone: Cone, x: Array, slopes: Array) -> tuple[Array, Array, Array]:
        values, vectors = np.linalg.eigh(cone.assembled(self.function.value(x)))
        return values, vectors, vectors.T @ cone.assembled(slopes.T) @ vectors

    def jacobian(self, x: Array, columns: Array) -> Array:
        slopes = self.function.jacobian(x, columns)
        found = slopes[: self._size].copy()
        for cone in self.cones:
            found[cone.rows] = self._turned(cone, x, slopes)[2][:, cone.ranks, cone.ranks].T
        return found

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        spread, total = np.zeros(self.function.value(x).size), np.zeros((columns.size,) * 2)
        spread[: self._size] = weights
        for cone in self.cones:
            spread[cone.rows] -= weights[cone.rows]
            values, vectors, turned = self._turned(cone, x, self.function.jacobian(x, columns))
            own, gaps = np.bincount(cone.ranks, weights[cone.rows], values.size), values - values[:, None]
            apart = np.abs(gaps) > _SAME * np.abs(values).max()
            repulsion = np.where(apart, (own - own[:, None]) / np.where(apart, gaps, 1.0), 0.0)
            total += np.tensordot(turned * repulsion, turned, ((1, 2), (1, 2)))
            spread += cone.spread((vectors * own) @ vectors.T)
        return total + self.function.hessian(x, spread, columns)


def recognise(
    traced: Callable[[Any], Any],
    plain: Callable[[Array], Array],
    orders: list[int],
    start: Array,
    settings: Settings,
    free: Array,
) -> Spectral | None:
    """`orders` are those of the matrices whose eigenvalues it takes. None if a row uses them in another
    way."""
    size, zeros = plain(start).size, [np.zeros(order) for order in orders]
    function = _Plain(_lifted(traced, zeros), settings)
    base, cones, first = function.value(start)[:size], [], size

    def whole(x: Array) -> Array:
        vector = start.copy()
        vector[free] = x
        return vector

    reach = max(float(np.abs(function.value(start)).max()), 1.0)
    for k, order in enumerate(orders):
        spectra = reach * np.cumsum(uneven(order)), reach * (np.cumsum(uneven(order) ** 2) - order)
        one, two = (
            record(_lifted(traced, [*zeros[:k], each, *zeros[k + 1 :]]), start, np.inf)[0].value[:size] - base
            for each in spectra
        )
        place, first = first + np.arange(order**2).reshape(order, order), first + order**2
        groups: dict[tuple[str, str], list[tuple[int, int, float]]] = {}
        for row in np.flatnonzero((one != 0) | (two != 0)).tolist():
            factors = one[row] / spectra[0]
            rank = int(np.argmin(np.abs(factors * spectra[1] - two[row])))
            factor = float(f"{factors[rank]:.13g}")
            groups.setdefault((f"{factor:.9g}", base[row].hex()), []).append(
                (row, rank if factor > 0 else order - 1 - rank, factor)
            )
        for members in groups.values():
            rows, ranks, factors = map(np.array, zip(*members, strict=True))
            if ranks.min() > 0 or np.unique(ranks).size < ranks.size:
                return None
            cones.append(Cone(function, whole, free, place, factors[0], rows[0], rows, ranks))
    found, box = Spectral(function, cones, size), settings.box(start)
    beside = np.clip(
        start + _NUDGE * uneven(start.size) * (np.abs(start) + np.abs(start).mean() + _NUDGE), *box
    )
    return found if cones and all(agrees(found, plain, x) for x in (start, beside)) else None


def agrees(spectral: Spectral, plain: Callable[[Array], Array], x: Array) -> bool:
    size = np.abs(spectral.function.value(x)).max() + np.abs(plain(x)).max()
    return bool(np.abs(spectral.value(x) - plain(x)).max() <= _SAME * size)
