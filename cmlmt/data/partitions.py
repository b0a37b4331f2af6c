"""A DS over a Dask data frame, whose partitions are visited where they lie."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ..running.cluster import default_client, pack, unpack
from .dataset import DS
from .source import Source, Task


class Partitions(Source):
    """Without a client, each partition is computed in this process at each visit."""

    remote = True

    def __init__(self, frame: Any) -> None:
        self.frame, self._client = frame, None
        self._held: dict[Any, tuple[list[Any], list[int]]] = {}  # by client; copies share it

    @property
    def lengths(self) -> Sequence[int]:
        return self._parts()[2]

    def map(self, task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        client, parts, _ = self._parts()
        return _run(client, parts, task, arguments)

    def chain(self, task: Task, state: Any) -> Iterator[Any]:
        client, parts, _ = self._parts()
        for part in parts:
            (state,) = _run(client, [part], task, [state])
            yield state

    def using(self, names: Sequence[str], client: Any = None, only: bool = False) -> Source:
        new = copy.copy(self)
        new._client = client or self._client
        return new

    def _parts(self) -> tuple[Any, list[Any], list[int]]:
        """The client, and the partitions that have rows. It keeps them, and remakes any that it loses."""
        import dask

        client = self._client or default_client()
        key = None if client is None else client.id
        if key not in self._held:
            parts = [dask.delayed(_as_ds, pure=False)(part) for part in self.frame.to_delayed()]
            parts = parts if client is None else client.compute(parts)
            lengths = list(_run(client, parts, _length, [None] * len(parts)))
            if not any(lengths):
                raise ValueError("The Dask data frame has no rows.")
            self._held[key] = list(itertools.compress(parts, lengths)), list(filter(None, lengths))
        return client, *self._held[key]


def _as_ds(frame: Any) -> DS:
    return DS(frame)


def _length(ds: DS, _: Any) -> int:
    return len(ds[ds.keys()[0]])


def _run(client: Any, parts: list[Any], task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
    pairs = zip(parts, arguments, strict=True)
    if client is None:
        yield from (task(part.compute(), argument) for part, argument in pairs)
        return
    packed = pack(task)
    futures = [
        client.submit(_on_worker, part, packed, pack(argument), pure=False) for part, argument in pairs
    ]
    # In groups, so that the results held here do not grow with the partitions.
    while futures:
        group, futures = futures[:256], futures[256:]
        yield from client.gather(group)


def _on_worker(ds: DS, task: bytes, argument: bytes) -> Any:
    import numpy as np

    with np.errstate(all="ignore"):
        return unpack(task)(ds, unpack(argument))
