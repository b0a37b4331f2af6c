"""Send work to the processes of a Dask cluster that the user started."""

from __future__ import annotations

import io
import pickle
import sys
import threading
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


class Copies:
    """Packed work, of which each thread of a worker gets its own copy: a likelihood may write into
    its data."""

    def __init__(self, packed: bytes) -> None:
        self._packed, self._by_thread = packed, dict[int, Any]()

    def own(self) -> Any:
        if (thread := threading.get_ident()) not in self._by_thread:
            self._by_thread[thread] = unpack(self._packed)
        return self._by_thread[thread]

    def __reduce__(self) -> tuple[Any, ...]:
        return Copies, (self._packed,)


def keep_on_cluster(client: Any, work: Any) -> Any:
    """A future of `Copies`. The work is sent once, as a task, so the scheduler can make it again.
    Scattered data would die with its workers, and could not wait for the first."""
    import dask

    packed = pack(work)
    # Dask's warning about a large task advises scattering.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": 2 * len(packed) + 10**7}):
        return client.submit(Copies, packed, pure=False)
