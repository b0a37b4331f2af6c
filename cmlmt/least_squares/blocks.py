"""A regression's rows in blocks that fit the cache, so that the design is never copied whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..problem.likelihood.pieces import Piece, Pieces
from . import compensated
from .compensated import Pair

_CELLS = 100_000
_WORTH_COMPILING = 1_000_000  # cells of the design


@dataclass(frozen=True)
class Block:
    """Some rows of a `Design`. `key` is "x" for the regressors and "z" for the instruments."""

    design: Any
    rows: slice
    weights: Array | None

    @property
    def y(self) -> Array:
        return self.design.y[self.rows]

    def matrix(self, key: str) -> Array:
        return self.design.layouts[key].full(self.design[key][self.rows])

    def joined(self, keys: str) -> Array:
        """The named matrices and y side by side, each row times the root of its weight."""
        parts: list[Array] = []
        for key in keys:
            parts += [np.ones((self.y.size, 1))] * self.design.layouts[key].added
            parts.append(self.design[key][self.rows])
        joined = np.concatenate([*parts, self.y[:, None]], axis=1)
        if self.weights is not None:
            joined *= np.sqrt(self.weights)[:, None]
        return joined

    def gram(self, keys: str) -> Array:
        """The cross-product of `joined`, without forming that where it can be helped."""
        if self.weights is not None or len(keys) > 1:
            joined = self.joined(keys)
            return joined.T @ joined
        x, sides = self.design[keys][self.rows], np.ones((2, self.y.size))
        sides[1] = self.y
        count = x.shape[1]
        gram, ends = np.empty((count + 2, count + 2)), slice(None, None, count + 1)
        gram[1:-1, 1:-1], gram[ends, 1:-1], gram[ends, ends] = (
            x.T @ x,
            sides @ x,
            np.inner(sides, sides.copy()),
        )
        gram[1:-1, ends] = gram[ends, 1:-1].T
        return gram if self.design.layouts[keys].added else gram[1:, 1:]

    def fitted(self, b: Array) -> Array:
        x = self.design.x[self.rows]
        return x @ b[1:] + b[0] if self.design.layouts["x"].added else x @ b

    def moments(self, key: str, vector: Array) -> Array:
        """vector @ matrix."""
        stored = vector @ self.design[key][self.rows]
        return np.append(vector.sum(), stored) if self.design.layouts[key].added else stored

    def exact_fitted(self, b: Pair) -> Pair:
        high, low = compensated.combine(self.matrix("x").T, b, self._large)
        if "x_low" in self.design:
            low = low + self.design.x_low[self.rows] @ b[0][self.design.layouts["x"].added :]
        return high, low

    def exact_residuals(self, b: Pair) -> Pair:
        high, low = self.exact_fitted(b)
        return compensated.add((self.y, 0.0), (-high, -low))

    def exact_moments(self, key: str, vector: Pair) -> Pair:
        high, low = compensated.combine(self.matrix(key), vector, self._large)
        if key == "x" and "x_low" in self.design:
            low[self.design.layouts["x"].added :] += vector[0] @ self.design.x_low[self.rows]
        return high, low

    @property
    def _large(self) -> bool:
        return bool(self.design.x.size >= _WORTH_COMPILING)


def blocks_of(piece: Piece) -> Iterator[Block]:
    design, weights = piece.ds, piece.weights
    width = 2 + sum(design[key].shape[1] for key in design.layouts)
    size = max(_CELLS // width, 20 * width)
    for start in range(0, design.y.size, size):
        rows = slice(start, start + size)
        yield Block(design, rows, None if weights is None else weights[rows])


def sweep(pieces: Pieces, task: Callable[[Block], Any], merge: Callable[[list[Any]], Any]) -> Any:
    """One pass. `merge` makes one result of those of consecutive rows, first where they lie."""

    def on_piece(piece: Piece) -> list[Any]:
        return [merge(found)] if (found := [task(block) for block in blocks_of(piece)]) else []

    merged: list[Any] = []
    for found in pieces.map(on_piece):
        merged = ([merge(merged)] if len(merged) > 64 else merged) + found
    return merged[0] if len(merged) == 1 else merge(merged)
