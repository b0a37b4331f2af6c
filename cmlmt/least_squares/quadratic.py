"""A linear regression as a likelihood whose evaluations cost K^2, whatever the number of rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import Array
from ..covariance.dependence import ROUNDING
from ..data.layout import Layout
from ..derivatives.check import uneven
from ..problem.likelihood.base import ScoreTask
from ..problem.likelihood.pieces import OverPieces, Piece, Pieces
from ..problem.likelihood.weighting import Weighting, whole_if_near
from ..sqp.problem import Accuracy
from .blocks import Block
from .factorise import triangle_of
from .linear import LinearFit, residual_sums, solve_linear
from .sums import Sums


class Quadratic(OverPieces):
    """Minus half the sum of squares."""

    eager_xproduct = False

    def __init__(self, pieces: Pieces, layouts: dict[str, Layout], method: str, refine: bool | None) -> None:
        self.pieces, self._layouts, self._method, self._refine = pieces, layouts, method, refine
        self.count, self.rows = len(layouts["x"].names), pieces.rows
        self.num_obs = None if pieces.fault else whole_if_near(pieces.observations)
        self._fit: LinearFit | None = None
        self._factor: tuple[bytes, Array] | None = None
        self._sums: tuple[bytes, Sums] | None = None

    @property
    def fit(self) -> LinearFit:
        if self._fit is None:
            self._fit = solve_linear(self.pieces, self._layouts, self._method, self._refine)
        return self._fit

    def sums_at(self, x: Array) -> Sums:
        """Away from the free solution these take a pass over the rows, so the latest are kept."""
        if np.array_equal(x, self.fit.estimates):
            return self.fit.sums
        if self._sums is None or self._sums[0] != x.tobytes():
            self._sums = x.tobytes(), residual_sums(self.pieces, x)
        return self._sums[1]

    @property
    def calls(self) -> int:
        return 1

    def accuracy(self, columns: Array) -> Accuracy:
        return Accuracy()

    def source(self, columns: Array) -> str:
        return "analytic"

    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        gap = self.fit.root @ (x - self.fit.estimates)
        half = (self.fit.sums.rss + float(gap @ gap)) / 2
        return -half, half

    def gradient(self, x: Array, columns: Array) -> Array:
        return (self.fit.root @ (self.fit.estimates - x) @ self.fit.root)[columns]

    def hessian(self, x: Array, columns: Array) -> Array:
        root = self.fit.root[:, columns]
        return -root.T @ root

    def factor(self, columns: Array) -> Array | None:
        if len(self.fit.root) < self.count or self.fit.condition < 1e4:
            return None
        if self._factor is None or self._factor[0] != columns.tobytes():
            self._factor = columns.tobytes(), triangle_of(self.fit.root[:, columns])
        return self._factor[1]

    def root(self, x: Array, columns: Array) -> tuple[Array, float]:
        return self.fit.root[:, columns], ROUNDING

    def map_scores(self, x: Array, columns: Array, task: ScoreTask) -> Iterator[Any]:
        projection = self.fit.projection

        def on_piece(piece: Piece) -> Any:
            block = Block(piece.ds, slice(None), piece.weights)
            scores = regressors(block, projection)[:, columns]
            scores *= (block.y - block.fitted(x))[:, None]
            return task(
                scores, np.ones(len(scores)) if piece.weights is None else piece.weights, piece.groups
            )

        return self.pieces.map(on_piece)

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        self._fit, self._factor, self._sums, self._refine = None, None, None, False
        return self.pieces.resample(weighting, rng)

    def fingerprint(self, x: Array) -> tuple[float, float, Any, Any]:
        norms = np.linalg.norm(self.fit.root * self.fit.estimates, axis=0)
        return self.total(x)[0], self.fit.sums.steps + float(norms @ uneven(x.size)), *self.pieces.identity


def regressors(block: Block, projection: Array | None) -> Array:
    """Those of the second stage, where there are instruments."""
    return block.matrix("x") if projection is None else block.matrix("z") @ projection
