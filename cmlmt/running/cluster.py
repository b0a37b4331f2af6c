"""Send work to the processes of a Dask cluster that the user started."""

from __future__ import annotations

import io
import pickle
import sys
from typing import Any


def is_client(value: Any) -> bool:
    return "distributed" in sys.modules and isinstance(value, sys.modules["distributed"].Client)


def default_client() -> Any:
    try:
        return sys.modules["distributed"].get_client() if "distributed" in sys.modules else None
    except ValueError:
        return None


def pack(work: Any) -> bytes:
    """Lambdas and closures included. A client stays behind, so that work on a worker runs there."""
    import cloudpickle

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            return (type(None), ()) if is_client(value) else super().reducer_override(value)

    buffer = io.BytesIO()
    Packer(buffer, pickle.HIGHEST_PROTOCOL).dump(work)
    return buffer.getvalue()


def unpack(packed: bytes) -> Any:
    return pickle.loads(packed)
