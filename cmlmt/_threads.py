"""Run a function of machine code in several threads at once."""

from __future__ import annotations

import ctypes
import functools
import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# Worker processes are given their share of the cores through these variables.
_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")


def count_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *(int(limit) for name in _LIMITS if (limit := os.environ.get(name, "")).isdigit())])


@functools.cache
def _pool(process: int) -> Any:
    """One for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), "cmlmt")


@functools.cache
def _threads_of_blas() -> tuple[Callable[..., int], Callable[[], int]] | None:
    """If NumPy has OpenBLAS: how to run a function in its threads, and how to count them.

    After each product they spin for a tenth of a second, and other threads then get a third of the speed.
    """
    with suppress(ImportError, OSError, AttributeError):
        from numpy._core import _multiarray_umath  # type: ignore[attr-defined]

        library = ctypes.CDLL(_multiarray_umath.__file__)
        run = library.gotoblas_pthread
        run.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int
        for prefix, suffix in itertools.product(("scipy_", ""), ("64_", "")):
            if hasattr(library, name := f"{prefix}openblas_get_num_threads{suffix}"):
                return run, getattr(library, name)
    return None


def in_threads(function: Any, first: int, stride: int, count: int) -> None:
    """Call `function` with each of `count` addresses. A call must take on whatever work the others have
    left."""
    if count < 2:
        function(first)
    elif (blas := _threads_of_blas()) is not None and blas[1]() >= count:
        blas[0](count, function, first, stride)
    else:
        others = [_pool(os.getpid()).submit(function, first + k * stride) for k in range(1, count)]
        try:
            function(first)
        finally:
            # They write into the caller's arrays, so none may outlive this call.
            for other in others:
                if not other.cancel():
                    other.result()
