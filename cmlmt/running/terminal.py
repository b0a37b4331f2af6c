"""Read single keys from a terminal without waiting."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

if sys.platform == "win32":
    import msvcrt

    class Terminal:
        def key(self) -> str:
            return msvcrt.getwch() if msvcrt.kbhit() else ""

        def line(self) -> str:
            return sys.stdin.readline()

    @contextmanager
    def _opened(descriptor: int) -> Iterator[Terminal | None]:
        yield Terminal()

else:
    import select
    import termios
    import tty

    class Terminal:
        def __init__(self, descriptor: int) -> None:
            self.descriptor = descriptor

        def key(self) -> str:
            """The next key pressed, or "" if there is none."""
            ready = select.select([self.descriptor], [], [], 0)[0]
            return os.read(self.descriptor, 1).decode(errors="ignore") if ready else ""

        def line(self) -> str:
            """Wait for a line. Echo and erase by hand, so that keys typed ahead are not lost."""
            typed = ""
            while (key := os.read(self.descriptor, 1).decode(errors="replace")) not in ("", "\r", "\n"):
                erase = key in "\b\x7f"
                print("\b \b" * bool(typed) if erase else key, end="", flush=True)
                typed = typed[:-1] if erase else typed + key
            print()
            return typed

    @contextmanager
    def _opened(descriptor: int) -> Iterator[Terminal | None]:
        try:
            background = os.tcgetpgrp(descriptor) != os.getpgrp()
        except OSError:  # not our controlling terminal, so job control does not apply
            background = False
        if background:  # touching the terminal would suspend the process
            yield None
            return
        saved = termios.tcgetattr(descriptor)
        try:
            tty.setcbreak(descriptor, termios.TCSANOW)
            yield Terminal(descriptor)
        finally:
            termios.tcsetattr(descriptor, termios.TCSANOW, saved)


@contextmanager
def keyboard() -> Iterator[Terminal | None]:
    """Standard input as a `Terminal`, or None if it is not one or another thread may own it."""
    try:
        descriptor = sys.stdin.fileno()
    except (AttributeError, OSError, ValueError):
        descriptor = -1
    if (
        descriptor < 0
        or not os.isatty(descriptor)
        or threading.current_thread() is not threading.main_thread()
    ):
        yield None
        return
    with _opened(descriptor) as terminal:
        yield terminal
