"""Functions of machine code that are compiled when they are first asked for, and kept for the process."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any

from .machine import Engine, callable_at
from .values import Code


class Library:
    """`write(code, name)` writes the function of that name."""

    def __init__(self, write: Callable[[Code, str], None]) -> None:
        self._write, self._lock = write, threading.Lock()
        self._addresses: dict[str, int] = {}
        self._engine = Engine()

    def addresses(self, names: Iterable[str]) -> dict[str, int]:
        """Those of these functions, among others. They hold as long as this object lives."""
        with self._lock:
            for name in set(names) - self._addresses.keys():
                self._write(code := Code(), name)
                self._addresses[name] = self._engine.add(code.text, name)
        return self._addresses

    def function(self, name: str, arguments: str) -> Any:
        function = callable_at(self.addresses([name])[name], arguments)
        function.owner = self
        return function
