"""Data that is visited a chunk at a time."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

Task = Callable[[Any, Any], Any]  # of a chunk's DS, and an argument of that chunk's own


class Source(ABC):
    remote = False  # whether the chunks lie in other processes

    @property
    @abstractmethod
    def lengths(self) -> Sequence[int]:
        """The rows of each chunk."""

    @abstractmethod
    def map(self, task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        """Run `task` where each chunk lies, and give the results in order."""

    @abstractmethod
    def using(self, names: Sequence[str], client: Any = None, only: bool = False) -> Source:
        """The source with these columns too, or with these `only`, on this Dask client if it needs one."""

    def chain(self, task: Task, state: Any) -> Iterator[Any]:
        """As `map`, where each chunk's argument is the result of the chunk before."""
        latest = [state]
        for latest[0] in self.map(task, (latest[0] for _ in self.lengths)):
            yield latest[0]


class Converted(Source):
    """The chunks of another source after `convert(chunk, first_row)`, which may drop rows."""

    def __init__(self, base: Source, convert: Task, lengths: Sequence[int]) -> None:
        self.base, self.convert, self._lengths, self.remote = base, convert, lengths, base.remote

    @property
    def lengths(self) -> Sequence[int]:
        return self._lengths

    def map(self, task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        convert = self.convert
        pairs = zip(starts_of(self.base), arguments, strict=True)
        return self.base.map(lambda chunk, pair: task(convert(chunk, pair[0]), pair[1]), pairs)

    def chain(self, task: Task, state: Any) -> Iterator[Any]:
        convert, starts = self.convert, starts_of(self.base)
        found = self.base.chain(
            lambda chunk, at: (at[0] + 1, task(convert(chunk, starts[at[0]]), at[1])), (0, state)
        )
        return (state for _, state in found)

    def using(self, names: Sequence[str], client: Any = None, only: bool = False) -> Source:
        return Converted(self.base.using(names, client), self.convert, self._lengths)


def starts_of(source: Source) -> list[int]:
    return list(itertools.accumulate(source.lengths, initial=0))[:-1]


def source_of(ds: Any) -> Source | None:
    found = getattr(ds, "__dict__", {}).get("_source")
    return found if isinstance(found, Source) else None


def is_remote(ds: Any) -> bool:
    return (source := source_of(ds)) is not None and source.remote
