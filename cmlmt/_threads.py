"""Share work that releases the interpreter's lock among threads."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import Any

# Worker processes are given their share of the cores through these variables.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def _count_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(int(limit) for name in _LIMITS if (limit := os.environ.get(name, "")).isdigit())])


@functools.cache
def _pool(process: int) -> Any:
    """One for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), "cmlmt")


def in_threads(work: Callable[[], Any], most: int) -> list[Any]:
    """Call `work` in up to `most` threads at once. A call must take on whatever work the others have left."""
    if most < 2:
        return [work()]
    others = [_pool(os.getpid()).submit(work) for _ in range(min(_count_threads(), most) - 1)]
    try:
        found = [work()]
    finally:
        # They write into the caller's arrays, so none may outlive this call.
        rest = [other.result() for other in others if not other.cancel()]
    return found + rest
