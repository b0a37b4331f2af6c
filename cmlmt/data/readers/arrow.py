"""Parquet and Feather, which are read from the disk again at each pass."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import Array
from .kinds import CATEGORY
from .libraries import damage
from .options import Options
from .table import Table

Batches = Callable[[Path, list[str], int], Iterator[Any]]  # with the named columns, of so many rows at most


def read_parquet(path: Path, options: Options) -> Table:
    import pyarrow.parquet

    with damage(path, "Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        return ArrowTable(path, file.schema_arrow, file.metadata.num_rows, _parquet_batches)


def read_feather(path: Path, options: Options) -> Table:
    with damage(path, "Feather"):
        schema, rows = None, 0
        for batch in _feather_parts(path):
            schema, rows = batch.schema, rows + batch.num_rows
    if schema is None:
        raise ValueError(f"{path.name} holds no rows of data.")
    return ArrowTable(path, schema, rows, _feather_batches)


class ArrowTable(Table):
    def __init__(self, path: Path, schema: Any, rows: int, batches: Batches) -> None:
        import pyarrow as pa

        super().__init__(path, schema.names, rows)
        self._batches = batches
        # A name that is repeated is told apart by how often it came before.
        self._stored = {
            name: (own, schema.names[:k].count(own))
            for k, (name, own) in enumerate(zip(self.names, schema.names, strict=True))
        }
        described = (schema.pandas_metadata or {}).get("columns", [])
        categories = {
            each.get("field_name") for each in described if each.get("pandas_type") == "categorical"
        }
        self._unordered: set[str] = set()
        for name, field in zip(self.names, schema, strict=True):
            if pa.types.is_nested(field.type):
                self.faults[name] = (
                    f"Column {name!r} of {path.name} holds {field.type}, not one value in each row."
                )
            # Parquet keeps the order of labels only if they are text; polars' order is that of its memory.
            by_polars = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
            if by_polars or (field.name in categories and not pa.types.is_dictionary(field.type)):
                self.kinds[name] = CATEGORY
                self._unordered.add(name)
        self.names = [name for name in self.names if not name.startswith("__index_level_")]  # from pandas

    def _scan(self, names: list[str], size: int) -> Iterator[list[Array]]:
        for batch in self._batches(
            self.path, list(dict.fromkeys(self._stored[name][0] for name in names)), size
        ):
            yield [self._column(batch, name) for name in names]

    def _column(self, batch: Any, name: str) -> Array:
        import pyarrow as pa

        if name in self.faults:
            return np.zeros(batch.num_rows)
        own, earlier = self._stored[name]
        column = batch.column(sorted(batch.schema.get_all_field_indices(own))[earlier])
        if (
            pa.types.is_floating(column.type)
            or pa.types.is_decimal(column.type)
            or pa.types.is_null(column.type)
        ):
            return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if name in self._unordered and pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        return self.plain(name, column)


def _parquet_batches(path: Path, names: list[str], size: int) -> Iterator[Any]:
    import pyarrow.parquet

    # A buffered stream keeps memory to one run of rows, however large the row groups are.
    with pyarrow.parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
        yield from file.iter_batches(size, columns=names)


def _feather_batches(path: Path, names: list[str], size: int) -> Iterator[Any]:
    for batch in _feather_parts(path):
        yield from (batch.slice(start, size) for start in range(0, batch.num_rows, size))


def _feather_parts(path: Path) -> Iterator[Any]:
    import pyarrow.feather
    import pyarrow.ipc

    with pyarrow.OSFile(str(path)) as file:
        if file.read(4) == b"FEA1":  # the first version has no parts
            yield from pyarrow.feather.read_table(path, memory_map=False).to_batches()
            return
        reader = pyarrow.ipc.open_file(file)
        yield from map(reader.get_batch, range(reader.num_record_batches))
