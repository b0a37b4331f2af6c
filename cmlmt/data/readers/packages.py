"""The files of Stata, SPSS, SAS and R, which are parsed once."""

from __future__ import annotations

import itertools
import mmap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array, UnknownName, hint, listing
from .libraries import damage, needs
from .options import Options
from .table import Labels, Store, Table

_STATA_ROWS = 50_000
_READSTAT_CELLS = 20_000_000  # of a part: it seeks each part from the start of the file, so parts are large
_XPORT_RECORD = 80  # bytes


class StoredTable(Table):
    """From data frames that follow each other. `value_labels` turn a column's numbers into a category."""

    def __init__(
        self,
        path: Path,
        frames: Iterable[Any],
        options: Options,
        value_labels: Mapping[str, Any] | None = None,
    ) -> None:
        frames = iter(frames)
        if (first := next(frames, None)) is None:
            raise ValueError(f"{path.name} holds no rows of data.")
        super().__init__(path, list(map(str, first.columns)), 0)
        self._store = Store(options.chunk_rows is not None)
        self._labels: dict[str, Labels] = {}
        self._types: dict[str, Any] = {}
        for frame in itertools.chain([first], frames):
            self.rows += len(frame)
            for name, (own, column) in zip(self.names, frame.items(), strict=True):
                self._add(name, _labelled(column, (value_labels or {}).get(own)))

    def _add(self, name: str, column: Any) -> None:
        import pandas as pd

        key = str(self.names.index(name))
        if column.dtype == object and not all(map(pd.api.types.is_scalar, column)):
            self.faults[name] = f"Column {name!r} of {self.path.name} holds lists, not one value in each row."
            column = np.zeros(len(column))
        values = self.plain(name, column)
        if values.dtype == object or name in self._labels:
            codes, labels = pd.factorize(values)
            trimmed = [label.strip() or None if isinstance(label, str) else label for label in labels]
            values = self._labels.setdefault(name, Labels()).encode([*trimmed, None])[codes]
        self._store.append(key, values.astype(self._types.setdefault(name, values.dtype), copy=False))

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        for start in range(0, self.rows, size):
            yield [self._read(name, start, min(size, self.rows - start)) for name in names]

    def _read(self, name: str, start: int, count: int) -> Array:
        values = self._store.read(str(self.names.index(name)), start, count, self._types[name])
        return self._labels[name].decode(values) if name in self._labels else values


def read_stata(path: Path, options: Options) -> Table:
    """Every kind of missing value is NaN, and a date is Stata's own number."""
    with damage(path, "Stata"):
        labels = (
            needs("pyreadstat").read_dta(path, metadataonly=True)[1].variable_value_labels
            if options.value_labels
            else None
        )
    return StoredTable(path, _stata_frames(path), options, labels)


def _stata_frames(path: Path) -> Iterator[Any]:
    import pandas as pd

    settings, rows = {"convert_categoricals": False, "convert_dates": False, "chunksize": _STATA_ROWS}, 0
    with damage(path, "Stata"), pd.read_stata(path, **settings) as reader:
        with path.open("rb") as file:
            tagged = file.read(1) == b"<"
            file.seek(-12, 2)
            if tagged and file.read() != b"</stata_dta>":
                raise ValueError("its closing tag is missing")
        for frame in reader:
            rows += len(frame)
            yield frame
        if rows != getattr(reader, "_nobs", rows):
            raise ValueError(f"its header claims {reader._nobs:,} rows, and it has {rows:,}")


def readstat(suffix: str, kind: str) -> Callable[[Path, Options], Table]:
    return partial(_read_by_readstat, suffix, kind)


def _read_by_readstat(suffix: str, kind: str, path: Path, options: Options) -> Table:
    """Values that the file declares to be missing are NaN."""
    stated = {} if options.encoding is None or suffix == "por" else {"encoding": options.encoding}
    read = partial(getattr(needs("pyreadstat"), f"read_{suffix}"), str(path), **stated)
    with damage(path, kind):
        if suffix == "xport" and path.stat().st_size % _XPORT_RECORD:
            raise ValueError("its last record is not whole")
        about = read(metadataonly=True)[1]

    def frames() -> Iterator[Any]:
        step = 0 if options.chunk_rows is None else max(_READSTAT_CELLS // about.number_columns, 1)
        with damage(path, kind):
            rows, more = 0, True
            while more:
                frame = read(row_offset=rows, row_limit=step)[0]
                rows, more = rows + len(frame), 0 < step == len(frame)
                yield from [frame] * bool(len(frame))
            if suffix == "xport" and not _ends_with_a_row(path, sum(about.variable_storage_width.values())):
                raise ValueError("its last row is not whole")
            if rows < (about.number_rows or 0):
                raise ValueError(f"its header claims {about.number_rows:,} rows, and it has {rows:,}")

    return StoredTable(path, frames(), options, about.variable_value_labels if options.value_labels else None)


def _ends_with_a_row(path: Path, row_bytes: int) -> bool:
    """A SAS transport file does not count its rows. It fills its last record with spaces."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(b"HEADER RECORD*******OBS") + _XPORT_RECORD
        return not content[len(content) - (len(content) - start) % row_bytes :].strip(b" \0")


def read_rds(path: Path, options: Options) -> Table:
    found = _from_r(path, ".rds", options)
    return _r_table(
        path, found if isinstance(found, dict) and _as_frame(found) is None else {path.stem: found}, options
    )


def read_rda(path: Path, options: Options) -> Table:
    return _r_table(path, _from_r(path, ".rda", options), options)


def _from_r(path: Path, suffix: str, options: Options) -> Any:
    import pandas as pd

    rdata = needs("rdata")

    def times(unit: str) -> Callable[..., Any]:
        return lambda values, _: pd.to_datetime(
            np.ma.filled(np.ma.asarray(values, dtype=float), np.nan), unit=unit
        ).to_numpy()

    def factor(codes: Any, attributes: Any) -> Any:
        """A code of 0 is missing too, as some writers have it."""
        ordered = "ordered" in attributes["class"]
        return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, list(attributes["levels"]), ordered)

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": times("D"),
        "POSIXct": times("s"),
        "factor": factor,
        "ordered": factor,
    }
    with damage(path, "R"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes, such as a tibble's, that a plainer one stands in for
        parsed = rdata.parser.parse_file(path, extension=suffix)
        return rdata.conversion.convert(
            parsed, constructor_dict=classes, default_encoding=options.encoding or "utf-8"
        )


def _r_table(path: Path, objects: dict[str, Any], options: Options) -> Table:
    tables = {str(name): frame for name, value in objects.items() if (frame := _as_frame(value)) is not None}
    if not tables:
        raise ValueError(f"{path.name} holds no data frame or matrix.")
    if options.sheet is None and len(tables) > 1:
        raise ValueError(
            f"{path.name} holds several tables: {listing(map(repr, tables))}. Pass sheet, such as "
            f"sheet={next(iter(tables))!r}."
        )
    name = (
        options.sheet if isinstance(options.sheet, str) else dict(enumerate(tables)).get(options.sheet or 0)
    )
    if name not in tables:
        raise UnknownName(f"{path.name} has no table {options.sheet!r}. {hint(options.sheet, tables)}")
    return StoredTable(path, [tables[name]], options)


def _as_frame(value: Any) -> Any:
    """A data frame, a matrix, or a list of vectors of one length."""
    import pandas as pd

    if isinstance(value, dict):
        shapes = {getattr(part, "shape", ()) for part in value.values()}
        return pd.DataFrame(value) if len(shapes) == 1 and len(shapes.pop()) == 1 else None
    if getattr(value, "ndim", 0) != 2:
        return None
    if isinstance(value, np.ndarray):
        return pd.DataFrame(value, columns=[""] * value.shape[1])
    return value if hasattr(value, "iloc") else value.to_pandas()


def _labelled(column: Any, labels: Mapping[Any, str] | None) -> Any:
    """In the order of the numbers. One without a label is its own."""
    import pandas as pd

    if not labels:
        return column
    values = sorted(
        {
            *column.dropna(),
            *(value for value in labels if isinstance(value, str) == (column.dtype.kind == "O")),
        }
    )
    names = {
        value: labels.get(value, value if isinstance(value, str) else f"{value:.15g}") for value in values
    }
    return column.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))
