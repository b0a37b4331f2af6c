"""Compile loops with numba when they are first needed, and keep them on disk."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any


@functools.cache
def compiled(
    function: Callable[..., Any], *helpers: Callable[..., Any], reorder: bool = False
) -> Callable[..., Any]:
    """`helpers` are the plain functions that it calls; they must be in its own file, which is what
    numba watches for changes. `reorder` lets sums be vectorised, and still honours NaN."""
    import numba

    for helper in helpers:
        _register(helper, reorder)
    options = {"nogil": True, "error_model": "numpy", "fastmath": _flags(reorder)}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no folder that the cache may be written to
        return numba.njit(**options)(function)


@functools.cache
def _register(helper: Callable[..., Any], reorder: bool) -> None:
    from numba.extending import register_jitable

    register_jitable(error_model="numpy", fastmath=_flags(reorder))(helper)


def _flags(reorder: bool) -> Any:
    return {"reassoc", "contract", "nsz"} if reorder else False
