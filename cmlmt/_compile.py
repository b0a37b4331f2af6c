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
    for helper in helpers:
        _register(helper, reorder)
    return _Kernel(function, reorder)


class _Kernel:
    """The cache on disk only saves time, so no fault of it reaches the user. numba reads and writes it
    before the loop runs, and the loops raise nothing, so a call that failed can be made again."""

    def __init__(self, function: Callable[..., Any], reorder: bool) -> None:
        import numba

        options = {"nogil": True, "error_model": "numpy", "fastmath": _flags(reorder)}
        self._make = functools.partial(numba.njit, function, **options)
        self._loop: Any = None

    def __call__(self, *arguments: Any) -> Any:
        try:
            self._loop = self._loop or self._make(cache=True)
            return self._loop(*arguments)
        except Exception:  # a damaged file can make pickle raise anything
            return self._rebuilt(arguments)

    def _rebuilt(self, arguments: tuple[Any, ...]) -> Any:
        try:
            loop = self._make(cache=True)
            loop.recompile()  # which empties the cache
            found = loop(*arguments)
        except (OSError, RuntimeError):  # there is nowhere to write it
            loop = self._make()
            found = loop(*arguments)
        self._loop = loop
        return found


@functools.cache
def _register(helper: Callable[..., Any], reorder: bool) -> None:
    from numba.extending import register_jitable

    register_jitable(error_model="numpy", fastmath=_flags(reorder))(helper)


def _flags(reorder: bool) -> Any:
    return {"reassoc", "contract", "nsz"} if reorder else False
