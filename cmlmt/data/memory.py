"""Refuse a design that cannot fit in memory, before it is made."""

from __future__ import annotations

import os
import sys
from pathlib import Path

_COPIES = 3  # of the design at the peak: its columns, the matrix, and a fit's weighted copy
_SMALL = 1e8  # bytes that any machine has, so that small fits read no system files
_ASSUMED = 16e9  # bytes, where the system does not say
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_design_size(rows: int, columns: int) -> None:
    needed = _COPIES * 8.0 * rows * columns
    if needed > _SMALL and needed > (limit := memory_limit()):
        raise ValueError(
            f"A design of {rows:,} rows and {columns:,} columns needs about {needed / 1e9:,.1f} GB of "
            f"memory, and there are {limit / 1e9:,.1f}. Use fewer categories, or subtract the group means in "
            "place of their dummies; or fit in smaller chunks, with "
            "DS.from_file(path, chunk_rows=10_000) or a Dask data frame."
        )


def memory_limit() -> float:
    """The least of the machine's memory, a container's share and the process's own limit, in bytes."""
    if sys.platform == "win32":
        return _on_windows()
    import resource

    limits = [
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        resource.getrlimit(resource.RLIMIT_AS)[0],
    ]
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def _on_windows() -> float:
    import ctypes

    kilobytes = ctypes.c_ulonglong()
    known = vars(ctypes)["windll"].kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
    return 1024.0 * kilobytes.value if known else _ASSUMED
