"""Share work that releases the interpreter's lock among threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any


def in_threads(task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """A pool for each call costs little, and unlike numba's own survives a fork."""
    from concurrent.futures import ThreadPoolExecutor

    import numba

    # Worker processes are given their share of the cores through these variables.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(numba.config.NUMBA_NUM_THREADS, int(limit) if limit.isdigit() else len(items), len(items))
    if threads < 2:
        return [task(item) for item in items]
    found, queue = dict[int, Any](), iter(list(enumerate(items)))

    def work() -> None:
        for k, item in queue:
            found[k] = task(item)

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return [found[k] for k in range(len(items))]
