"""A DS that comes from a file, held in memory or read a chunk at a time."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, Unreadable, listing, name_rows
from .dataset import DS
from .readers.formats import open_table
from .readers.kinds import Kind, as_field
from .readers.options import Options
from .readers.table import Table, is_missing
from .source import Source, Task

_SHOWN = 100_000  # rows with gaps that are remembered for a message


def read_file(path: Path, options: Options) -> DS:
    table = open_table(path, options)
    if not table.rows:
        raise ValueError(f"{table.path.name} holds no rows of data.")
    chosen = {name: name for name in table.names}
    if options.vnames is not None:
        chosen = {
            name if isinstance(name, str) else table.find(name): table.find(name) for name in options.vnames
        }
    view = _View(table, chosen, options.vnames is not None)
    wanted = list(dict.fromkeys(chosen.values()))
    try:
        if options.chunk_rows is None:
            columns = view.whole(wanted)
            view.survey([columns], options.missing == "drop")
            ds = FileDS(
                view,
                {
                    name: np.delete(column, view.dropped) if view.dropped.size else column
                    for name, column in columns.items()
                },
            )
        else:
            counts = view.survey(table.scan(wanted, options.chunk_rows), options.missing == "drop")
            ds = FileDS(view, {}, FileSource(view, wanted, options.chunk_rows, counts))
    except Unreadable as error:
        raise ValueError(f"{error}. It is cut short or damaged.") from None
    for name in wanted if options.vnames is not None else ():
        view.check(name, numbers=False)
    return ds


class _View:
    """The selected columns of a table, by the user's names, with what is wrong in them."""

    def __init__(self, table: Table, chosen: dict[str, str], by_choice: bool) -> None:
        self.table, self.chosen, self.by_choice = table, chosen, by_choice
        self.gaps: dict[str, Array] = {}
        self.dropped = np.zeros(0, dtype=int)
        self._kinds: dict[str, Kind | None] = {}

    def kind(self, name: str) -> Kind | None:
        if name not in self._kinds:
            self._kinds[name] = self.table.kind(name)
        return self._kinds[name]

    def whole(self, names: list[str]) -> dict[str, Array]:
        runs = list(self.table.scan(names, self.table.rows))
        return (
            runs[0]
            if len(runs) == 1
            else {name: np.concatenate([run[name] for run in runs]) for name in names}
        )

    def survey(self, runs: Iterable[dict[str, Array]], drop: bool) -> list[int]:
        """Note the gaps, or the rows to drop for them. Returns the rows of each run that are kept."""
        start, counts, dropped = 0, [], [self.dropped]
        for run in runs:
            bad = np.zeros(len(next(iter(run.values()))), dtype=bool)
            for name, column in run.items():
                missing = is_missing(column)
                bad |= missing
                if missing.any() and len(self.gaps.setdefault(name, self.dropped)) < _SHOWN:
                    self.gaps[name] = np.append(self.gaps[name], start + np.flatnonzero(missing))
            dropped.append(start + np.flatnonzero(bad & drop))
            counts.append(bad.size - dropped[-1].size)
            start += bad.size
        if not sum(counts):
            raise ValueError(
                f"No rows of {self.table.path.name} are left: see {listing(map(repr, self.gaps))}. Choose "
                "columns with vnames."
            )
        self.dropped, self.gaps = np.concatenate(dropped), {} if drop else self.gaps
        return counts

    def check(self, name: str, gaps: bool = True, numbers: bool = True) -> None:
        table = self.table
        if name in table.faults:
            raise ValueError(table.faults[name])
        if numbers and name in table.labels_only:
            raise ValueError(table.labels_only[name])
        if gaps and name in self.gaps:
            word = f"; the first word in it is {table.words[name]}" if name in table.words else ""
            raise ValueError(
                f"Column {name!r} of {table.path.name} is missing or not a number in "
                f"{name_rows(self.gaps[name])}{word}. Pass missing='drop' to leave such rows out"
                + (", or text for a column of labels." if word else ".")
            )


class FileDS(DS):
    """Names are matched whatever their case. A column's faults are raised when it is used. Outside a
    fit, a chunked one reads a whole column when it is asked for one."""

    def __init__(self, view: _View, columns: dict[str, Array], source: Source | None = None) -> None:
        self._view, self._loaded, self._source = view, columns, source
        self._fields, self._columns = dict.fromkeys(view.chosen), list(view.chosen)
        self._dropped = view.dropped.size

    @property
    def num_dropped(self) -> int:
        """Rows that were left out for missing values."""
        return self._dropped

    def __getitem__(self, name: str) -> Any:
        return self._values(self._selected(name))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_view" not in vars(self):
            raise AttributeError(name)
        try:
            return self[name]
        except UnknownName as error:
            raise AttributeError(str(error)) from None

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and bool(self._selected(name))
        except UnknownName:
            return False

    def __repr__(self) -> str:
        table, chunks = self._view.table, f" in {len(self._source.lengths)} chunks" if self._source else ""
        rows = table.rows - self._dropped
        return f"DS({table.path.name}: {rows:,} rows{chunks} of {listing(self._fields, 20)})"

    def _side_by_side(self, columns: list[Array]) -> Array:
        return np.array(columns).T  # several times faster, and it is done for each chunk of each pass

    def _with_gaps(self, name: str) -> Any:
        return self._values(self._selected(name), gaps=False)

    def _kind(self, name: str) -> Kind | None:
        return self._view.kind(self._selected(name))

    def _before_dropping(self) -> tuple[DS, Array] | None:
        view = self._view
        if (
            not view.dropped.size
            or self._source is not None
            or len(next(iter(self._loaded.values()))) + view.dropped.size != view.table.rows
        ):
            return None
        here = np.ones(view.table.rows, dtype=bool)
        here[view.dropped] = False
        return FileDS(_View(view.table, view.chosen, view.by_choice), {}), here

    def _column(self, value: Any, what: str) -> Any:
        view = self._view
        if isinstance(value, str):
            try:
                return self._values(view.chosen.get(value) or view.table.find(value), gaps=False)
            except UnknownName as error:
                raise UnknownName(f"{what}: {error}") from None
        whole = view.dropped.size and np.shape(value)[:1] == (view.table.rows,)
        return as_field(value)[np.delete(np.arange(view.table.rows), view.dropped)] if whole else value

    def _selected(self, name: str) -> str:
        view = self._view
        picked = name in view.chosen and (view.by_choice or view.chosen[name] != name)
        found = view.chosen[name] if picked else view.table.find(name)
        if found not in view.chosen.values():
            raise UnknownName(f"The column {found!r} is not among vnames: {listing(view.chosen)}.")
        return found

    def _values(self, name: str, gaps: bool = True) -> Array:
        self._view.check(name, gaps, numbers=gaps)
        if name in self._loaded:
            return self._loaded[name]
        column = np.delete(self._view.whole([name])[name], self._view.dropped)
        if self._source is None:
            self._loaded[name] = column
        return column


class FileSource(Source):
    def __init__(self, view: _View, names: list[str], size: int, counts: list[int]) -> None:
        self.view, self.names, self.size, self._lengths = (
            view,
            names,
            size,
            [count for count in counts if count],
        )

    @property
    def lengths(self) -> Sequence[int]:
        return self._lengths

    def map(self, task: Task, arguments: Iterable[Any]) -> Iterator[Any]:
        start, dropped, arguments = 0, self.view.dropped, iter(arguments)
        for run in self.view.table.scan(self.names, self.size):
            count = len(run[self.names[0]])
            rows = dropped[slice(*np.searchsorted(dropped, [start, start + count]))] - start
            start += count
            if rows.size < count:
                run = {name: np.delete(column, rows) for name, column in run.items()} if rows.size else run
                yield task(FileDS(self.view, run), next(arguments))

    def using(self, names: Sequence[str], client: Any = None, only: bool = False) -> Source:
        found, new = (
            [self.view.chosen.get(name) or self.view.table.find(name) for name in names],
            copy.copy(self),
        )
        new.names = list(dict.fromkeys(found if only and found else self.names + found))
        return new
