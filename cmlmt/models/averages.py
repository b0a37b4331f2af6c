"""Sums over the rows of how a prediction moves with each regressor, with their derivatives in the
parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..data.moves import Columns, Matrices, Move, Moved, Variables
from ..derivatives.automatic.run import expansion_of
from ..parameters import PV
from ..problem.likelihood.pieces import Piece
from .predicting import Rows, blocks, expansion_at, part, plain_values


@dataclass(frozen=True)
class Sums:
    weight: float
    effects: Array  # by move and outcome: the sum, and then its derivatives
    density: float  # that of the slope of the first outcome in the first index
    shapes: list[Moved]  # of each move, without its matrices


@dataclass(frozen=True)
class Averager:
    model: Any
    function: Callable[..., list[Any]]
    par: PV

    def survey(self, mover: Columns | Variables, piece: Piece) -> dict[str, list[Any] | None]:
        with np.errstate(all="ignore"):
            rows, weights, _ = self._read(piece)
            return mover.survey(piece.ds, rows, weights != 0)

    def sums(self, mover: Columns | Variables, moves: list[Move], piece: Piece) -> Sums:
        with np.errstate(all="ignore"):
            rows, weights, outcomes = self._read(piece)
            found, shapes = np.zeros((len(moves), outcomes, 1 + len(self.par.names))), []
            uniform: dict[int, Matrices] = {}  # slopes that are the same in every row share a recording
            for k, move in enumerate(moves):
                moved = mover.moved(move, piece.ds, rows)
                shapes.append(replace(moved, slope=None, before=None, after=None))
                if moved.slope is None:
                    after, before = (
                        self._totals({**rows, **(each or {})}, weights, outcomes)
                        for each in (moved.after, moved.before)
                    )
                    found[k] = after - before
                elif all(len(matrix) == 1 for matrix in moved.slope.values()):
                    uniform[k] = moved.slope
                elif not moved.steep:
                    found[k] = self._slopes(rows, weights, outcomes, [moved.slope])[0]
            slopes = self._slopes(rows, weights, outcomes, list(uniform.values()))
            found[list(uniform)] = slopes[:-1]
        return Sums(float(weights.sum()), found, float(slopes[-1, 0, 0]), shapes)

    def _read(self, piece: Piece) -> tuple[dict[str, Any], Array, int]:
        """A row that has no prediction has no weight."""
        rows = self.model.rows(piece.ds)
        values = plain_values(self.model, self.function, self.par, rows)
        known = ~np.isnan(values).any(axis=1)
        return rows, np.where(known, 1.0 if piece.weights is None else piece.weights, 0.0), values.shape[1]

    def _totals(self, rows: Rows, weights: Array, outcomes: int) -> Array:
        found = np.zeros((outcomes, 1 + len(self.par.names)))
        for block in blocks(weights.size, self.par):
            d = part(rows, block, weights.size)
            for j in range(outcomes):
                at = expansion_at(self.model, self.function, self.par, d, j)
                found[j] += np.append(weights[block] @ at.value, at.gradient(weights[block]))
        return found

    def _slopes(self, rows: Rows, weights: Array, outcomes: int, slopes: list[Matrices]) -> Array:
        """Each has a further variable t, by which the matrices move. The last moves the first index alone."""
        count, found = len(self.par.names), np.zeros((len(slopes) + 1, outcomes, 1 + len(self.par.names)))
        keys = list(self.model.layouts)
        whole = [{key: each.get(key, np.zeros((1, rows[key].shape[1]))) for key in keys} for each in slopes]
        for block in blocks(weights.size, self.par):
            d, ways = part(rows, block, weights.size), [part(each, block, weights.size) for each in whole]
            for j in range(outcomes):

                def column(x: Any, j: int = j, d: Any = d, ways: list[Any] = ways) -> Any:
                    p, t = self.par._over(x[:count]), x[count:]
                    z, moves = self.model.indices(p, d), [self.model.indices(p, way) for way in ways]
                    shifts = [sum(t[k] * move[i] for k, move in enumerate(moves)) for i in range(len(z))]
                    shifts[0] = shifts[0] + t[-1]
                    return self.function([a + b for a, b in zip(z, shifts, strict=True)], p, d)[j]

                at = expansion_of(column, np.append(self.par.vector, np.zeros(len(found))))
                found[:, j, 0] += at.gradient(weights[block])[count:]
                found[:, j, 1:] += at.hessian(weights[block])[count:, :count]
        return found


def without_slopes(moves: list[Move], parts: list[Sums]) -> tuple[list[str], list[str]]:
    """The variables that have no finite slope to average, and the others that also enter through steps."""
    none, steps = [], []
    for k, move in enumerate(moves):
        shapes = [part.shapes[k] for part in parts]
        sloped = set().union(*(shape.sloped for shape in shapes))
        still = set().union(*(shape.still for shape in shapes)) - sloped
        if (still and not sloped) or any(shape.steep for shape in shapes):
            none.append(move.subject)
        elif still:
            steps.append(move.subject)
    return none, steps
