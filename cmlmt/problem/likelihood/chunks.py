"""The pieces of data that is not in memory. No vector over all rows is made here."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..._checks import Array, Unreadable
from ...control import Control
from ...data.source import Source, starts_of
from ...sqp.problem import Status, Stop
from ..inputs import read_weights
from .clusters import check_dependence, cluster_labels, count_clusters, read_clusters
from .pieces import Piece, Pieces
from .weighting import WeightFacts, Weighting, bad_weights

T = TypeVar("T")


class DataLost(Stop, OSError):
    """Ends a search with its best point; elsewhere it reaches the user as an OSError."""

    def __init__(self, message: str) -> None:
        OSError.__init__(self, message)
        self.status = Status.DATA_FAILED


@dataclass(frozen=True)
class _Reader:
    """Finds a chunk's weights and clusters where it lies. `labels` are those of all clusters."""

    weights: str | None
    cluster: str | None
    labels: Any = None
    weighting: Weighting | None = None
    single: bool = True  # whether the user's weights are all 1
    by_cluster: Array | None = None  # the draws, if they are by cluster
    factor: float = 1.0

    def piece(self, ds: Any, own: _Own) -> Piece:
        weights = own.weights if self.weights is None else read_weights(Control(weights=self.weights), ds)
        groups = (
            own.groups
            if self.labels is None
            else self.labels.get_indexer(ds._column(self.cluster, "Control.cluster"))
        )
        return Piece(ds, weights, groups, own.start, own.rows)

    def drawn(self, ds: Any, own: _Own) -> tuple[Piece, Any]:
        """The piece under its random weights, and the generator's state after them."""
        piece, state = self.piece(ds, own), own.state
        if self.weighting is None:
            return piece, state
        weights = np.ones(own.rows) if piece.weights is None else piece.weights
        if self.by_cluster is not None:
            weights = weights * self.by_cluster[piece.groups]
        else:
            rng = np.random.default_rng(0)
            rng.bit_generator.state = state
            weights, state = self.weighting.by_row(rng, weights, self.single), rng.bit_generator.state
        return replace(piece, weights=weights * self.factor), state


@dataclass(frozen=True)
class _Own:
    """What one chunk is sent: its place, its part of any vectors, and where its random numbers start."""

    start: int
    rows: int
    weights: Array | None = None
    groups: Array | None = None
    state: Any = None


@dataclass(frozen=True)
class _Survey:
    reader: _Reader
    observations: float
    fault: str | None
    facts: WeightFacts


class Chunks(Pieces):
    """Random weights continue one stream from chunk to chunk, so they are those of a fit in memory."""

    def __init__(self, source: Source, ds: Any, ctl: Control) -> None:
        check_dependence(ctl, chunked=True)
        names = [value if isinstance(value, str) else None for value in (ctl.weights, ctl.cluster)]
        self.source = source.using([name for name in names if name], ctl.client)
        self.rows, self._plain = sum(self.source.lengths), _Reader(names[0], names[1])
        self._drawing: _Reader | None = None
        weights = None if names[0] else read_weights(ctl, ds)
        self._groups = groups = None if names[1] else read_clusters(ctl, ds)
        self.check_sizes(weights, groups)
        self._own = [
            _Own(
                start,
                rows,
                *(None if part is None else part[start : start + rows] for part in (weights, groups)),
            )
            for start, rows in zip(starts_of(self.source), self.source.lengths, strict=True)
        ]

    @property
    def observations(self) -> float:
        return self._survey.observations

    @property
    def fault(self) -> str | None:
        return self._survey.fault

    @property
    def weight_facts(self) -> WeightFacts:
        return self._survey.facts

    @property
    def clusters(self) -> int | None:
        if self._plain.cluster is not None:
            return len(self._survey.reader.labels)
        return count_clusters(self._groups)

    @property
    def identity(self) -> tuple[Any, Any]:
        return (f"{self.observations:.10e}", self.rows), self.clusters

    def map(self, task: Callable[[Piece], T]) -> Iterator[T]:
        reader = self._drawing or self._survey.reader
        return _guarded(self.source.map(lambda ds, own: task(reader.drawn(ds, own)[0]), self._own))

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        reader = replace(self._survey.reader, weighting=weighting)
        if self.clusters:
            reader = replace(reader, by_cluster=weighting.variates(rng, np.ones(self.clusters), True))
        owns = self._own

        def advance(ds: Any, before: tuple[int, Any, float]) -> tuple[int, Any, float]:
            piece, state = reader.drawn(ds, replace(owns[before[0]], state=before[1]))
            return before[0] + 1, state, before[2] + float(np.asarray(piece.weights).sum())

        first = 0, rng.bit_generator.state, 0.0
        if reader.weights or reader.cluster:
            steps = [first, *_guarded(self.source.chain(advance, first))]
        else:  # the draws do not depend on the data, so it need not be read
            steps = list(itertools.accumulate(owns, lambda before, _: advance(None, before), initial=first))
        total = steps[-1][2]
        self._own = [replace(own, state=step[1]) for own, step in zip(owns, steps, strict=False)]
        self._drawing = replace(
            reader, factor=1.0 if weighting.poisson or not total else self.observations / total
        )
        return bool(total)

    @cached_property
    def _survey(self) -> _Survey:
        reader = self._plain

        def look(ds: Any, own: _Own) -> tuple[float, bool, str | None, Any, WeightFacts]:
            weights, labels = reader.piece(ds, own).weights, _labels(ds, reader.cluster, own.start)
            facts = WeightFacts.of(weights, own.rows)
            if weights is None:
                return own.rows, True, None, labels, facts
            return (
                float(weights.sum()),
                bool((weights == 1).all()),
                bad_weights(weights, own.start),
                labels,
                facts,
            )

        reads = reader.weights or reader.cluster
        found = (
            _guarded(self.source.map(look, self._own)) if reads else (look(None, own) for own in self._own)
        )
        total, single, fault, seen, facts = 0.0, True, None, dict[Any, None](), WeightFacts()
        for part, ones, problem, labels, more in found:
            facts += more
            total, single, fault = total + part, single and ones, fault or problem
            seen.update(dict.fromkeys(labels))
        if reader.cluster is None:
            return _Survey(replace(reader, single=single), total, fault, facts)
        import pandas as pd

        if len(seen) < 2:
            raise ValueError("Control.cluster must hold two clusters or more; got one.")
        return _Survey(replace(reader, single=single, labels=pd.Index(list(seen))), total, fault, facts)


def _labels(ds: Any, name: str | None, start: int) -> list[Any]:
    return [] if name is None else list(cluster_labels(ds, name, start)[1])


def _guarded(results: Iterator[T]) -> Iterator[T]:
    try:
        yield from results
    except Unreadable as error:
        raise DataLost(str(error)) from error
