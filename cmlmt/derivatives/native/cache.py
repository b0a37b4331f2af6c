"""Keep compiled functions on disk. That only saves time, so no fault of it reaches the user."""

from __future__ import annotations

import contextlib
import hashlib
import os
from pathlib import Path

_DIGEST = hashlib.sha256().digest_size


def _folders() -> list[Path]:
    """In the order of trying. The user may name one, or with an empty name none."""
    if (named := os.environ.get("CMLMT_CACHE_DIR")) is not None:
        return [Path(named)] if named else []
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    return [Path(__file__).parent / "__pycache__", *([Path(home) / "cmlmt"] if os.path.isabs(home) else [])]


def _name(key: str) -> str:
    return f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.code"


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(_name(key).encode() + code).digest()


def read(key: str) -> bytes | None:
    """None if there is no whole copy."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            kept = (folder / _name(key)).read_bytes()
            if kept[:_DIGEST] == _seal(key, kept[_DIGEST:]):
                return kept[_DIGEST:]
    return None


def write(key: str, code: bytes) -> None:
    """A reader that meets a file half written finds its seal broken, and compiles for itself."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / _name(key)).write_bytes(_seal(key, code) + code)
            return
