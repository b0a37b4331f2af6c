"""Rows with their weights and clusters, visited a piece at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._checks import Array
from ...control import Control
from ..inputs import read_weights
from .base import Likelihood
from .clusters import count_clusters, read_clusters
from .weighting import WeightFacts, Weighting, bad_weights

T = TypeVar("T")


@dataclass(frozen=True)
class Piece:
    """Consecutive rows, of which `start` numbers the first. Clusters are numbered across all pieces."""

    ds: Any
    weights: Array | None
    groups: Array | None
    start: int
    rows: int


class Pieces(ABC):
    rows: int

    @property
    @abstractmethod
    def observations(self) -> float:
        """The sum of the user's weights."""

    @property
    @abstractmethod
    def weight_facts(self) -> WeightFacts: ...

    @property
    @abstractmethod
    def clusters(self) -> int | None: ...

    @property
    @abstractmethod
    def fault(self) -> str | None:
        """What is wrong with the user's weights."""

    @property
    @abstractmethod
    def identity(self) -> tuple[Any, Any]:
        """What identifies the weights and the clusters."""

    def check_sizes(self, weights: Array | None, groups: Array | None) -> None:
        for name, values in (("weights", weights), ("cluster", groups)):
            if values is not None and values.size != self.rows:
                raise ValueError(
                    f"Control.{name} has {values.size} values, but the data has {self.rows} rows."
                )

    @abstractmethod
    def map(self, task: Callable[[Piece], T]) -> Iterator[T]:
        """The results in the order of the rows."""

    @abstractmethod
    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        """As `Likelihood.resample`."""


class OverPieces(Likelihood):
    """A likelihood that leaves its weights and clusters to its pieces."""

    pieces: Pieces

    @property
    def observations(self) -> float:
        return self.pieces.observations

    @property
    def weight_facts(self) -> WeightFacts:
        return self.pieces.weight_facts

    @property
    def clusters(self) -> int | None:
        return self.pieces.clusters

    def weights_fault(self) -> str | None:
        return self.pieces.fault or (None if self.observations else "all are zero")


class InMemory(Pieces):
    def __init__(self, ds: Any, rows: int, ctl: Control) -> None:
        self.rows, self._own, groups = rows, read_weights(ctl, ds), read_clusters(ctl, ds)
        self.check_sizes(self._own, groups)
        self._piece = Piece(ds, self._own, groups, 0, rows)
        self._total = rows if self._own is None else float(self._own.sum())

    @property
    def observations(self) -> float:
        return self._total

    @cached_property
    def weight_facts(self) -> WeightFacts:
        return WeightFacts.of(self._own, self.rows)

    @property
    def clusters(self) -> int | None:
        return count_clusters(self._piece.groups)

    @property
    def fault(self) -> str | None:
        return None if self._own is None else bad_weights(self._own)

    @property
    def identity(self) -> tuple[Any, Any]:
        return self._own, self._piece.groups

    def map(self, task: Callable[[Piece], T]) -> Iterator[T]:
        yield task(self._piece)

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        drawn = weighting.draw(
            rng, np.ones(self.rows) if self._own is None else self._own, self._piece.groups
        )
        self._piece = replace(self._piece, weights=drawn)
        return bool(drawn.any())
