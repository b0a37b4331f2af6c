"""Lean on another library to read a file, and say plainly when it is absent or fails."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def needs(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"This file needs {module.partition('.')[0]}: install cmlmt with the extra 'io'."
        ) from None


@contextmanager
def damage(path: Path, kind: str, advice: str = "") -> Iterator[None]:
    """Libraries raise errors of all kinds on a broken file; one written in Rust panics."""
    try:
        yield
    except (ImportError, PermissionError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        raise ValueError(f"{path.name} is cut short, damaged or no {kind} file: {error}{advice}") from error
