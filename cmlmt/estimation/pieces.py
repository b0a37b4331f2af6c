"""Rows with their weights and clusters, visited a piece at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._checks import Array
from ..control import Control
from .inputs import read_weights
from .robust import read_clusters
from .weighting import Weighting, bad_weights

T = TypeVar("T")


@dataclass(frozen=True)
class Piece:
    """Consecutive rows, of which `start` numbers the first. Clusters are numbered across all pieces."""

    ds: Any
    weights: Array | None
    groups: Array | None
    start: int = 0


class Pieces(ABC):
    rows: int
    observations: float
    clusters: int | None
    fault: str | None  # what is wrong with the user's weights
    identity: tuple[Any, Any]  # of the weights and the clusters

    @abstractmethod
    def map(self, task: Callable[[Piece], T]) -> Iterator[T]:
        """The results in the order of the rows."""

    @abstractmethod
    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        """As `Likelihood.resample`."""


class InMemory(Pieces):
    def __init__(self, ds: Any, rows: int, ctl: Control) -> None:
        weights, groups = read_weights(ctl, ds), read_clusters(ctl, ds)
        for name, values in (("weights", weights), ("cluster", groups)):
            if values is not None and values.size != rows:
                raise ValueError(f"Control.{name} has {values.size} values, but the data has {rows} rows.")
        self.rows, self._own, self.identity = rows, weights, (weights, groups)
        self.observations = rows if weights is None else float(weights.sum())
        self.clusters = None if groups is None else int(groups.max()) + 1
        self.fault = None if weights is None else bad_weights(weights)
        self._piece = Piece(ds, weights, groups)

    def map(self, task: Callable[[Piece], T]) -> Iterator[T]:
        yield task(self._piece)

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        drawn = weighting.draw(
            rng, np.ones(self.rows) if self._own is None else self._own, self._piece.groups
        )
        self._piece = replace(self._piece, weights=drawn)
        return bool(drawn.any())
