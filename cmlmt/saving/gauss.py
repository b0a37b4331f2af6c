"""Write draws as a GAUSS v96 data set."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from .._checks import Array, listing
from .._files import replacing
from ..data.readers.gauss import DATA_SET, HEADER, NAME_BYTES, SIGNATURE

_MISSING = 0x7FFFFFFF00000000  # the NaN that GAUSS takes for a missing value


def write_data_set(path: str | os.PathLike[str], names: Sequence[str], rows: Array) -> None:
    if long := [name for name in names if len(name.encode()) >= NAME_BYTES]:
        raise ValueError(
            f"A GAUSS data set's names have {NAME_BYTES - 1} bytes at most, "
            f"unlike {listing(map(repr, long))}."
        )
    columns = b"".join(name.encode().ljust(NAME_BYTES, b"\0") for name in names) + bytes([1]) * len(names)
    columns += bytes(-len(columns) % 8)
    fields = 0, 0, DATA_SET, 1, 0, 1, 1008, 8, 0, 2, 2, 1, 0, HEADER.size + len(columns), 0, *rows.shape
    cells = np.where(np.isnan(rows), np.uint64(_MISSING), rows.astype("<f8").view("<u8")).astype("<u8")
    with replacing(path) as temporary:
        temporary.write_bytes(HEADER.pack(SIGNATURE, *fields) + columns + cells.tobytes())
