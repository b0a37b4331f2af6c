"""The names under which classes stand in a saved result."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

CLASSES: dict[str, Any] = {}
WORDS: dict[type, str] = {}


def saved_as(word: str) -> Callable[[Class], Class]:
    """Let a dataclass into the file format. `word` and the names of its fields are then part of that
    format: a change to either needs a migration."""

    def declare(kind: Class) -> Class:
        CLASSES[word], WORDS[kind] = kind, word
        return kind

    return declare
