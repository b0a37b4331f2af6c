"""Rows are matched by position, so inputs whose own labels say otherwise are refused."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._checks import listing

Indexes = dict[str, Any]  # pandas indexes, by what the user calls their owners


def indexes_of(value: Any, what: str) -> Indexes:
    """That of a pandas object, or those of the columns of a mapping or a DS."""
    if hasattr(value, "iloc") and not hasattr(value, "to_delayed"):
        return {what: value.index}
    if isinstance(value, tuple):
        return {f"{what}[{k}]": part.index for k, part in enumerate(value) if hasattr(part, "iloc")}
    if isinstance(value, Mapping):
        return {repr(name): part.index for name, part in value.items() if hasattr(part, "iloc")}
    return {repr(name): index for name, index in getattr(value, "__dict__", {}).get("_indexes", {}).items()}


def check_alignment(arguments: dict[str, Any], shifts: bool = False) -> None:
    """With `shifts`, only the same labels in another order are refused: y[1:] beside y[:-1] is a lag."""
    check_indexes(
        [pair for what, value in arguments.items() for pair in indexes_of(value, what).items()], shifts
    )


def check_beside(what: str, value: Any, ds: Any) -> None:
    """A column against the data of a user's own function, whose other parts are the user's affair."""
    for own in indexes_of(value, what).items():
        for other in indexes_of(ds, "ds").items():
            check_indexes([other, own], shifts=not hasattr(ds, "iloc"))


def check_indexes(indexes: list[tuple[str, Any]], shifts: bool = False) -> None:
    seen: list[tuple[str, Any]] = []
    for what, index in indexes:
        if any(index is other or index.equals(other) for _, other in seen):
            continue
        for name, other in seen:
            if len(index) == len(other) and (
                not shifts or (index.isin(other).all() and other.isin(index).all())
            ):
                raise ValueError(
                    f"Rows are matched by position, but for {what} the index differs from that of {name}: "
                    f"[{listing(index[:3])}] against [{listing(other[:3])}]. Put them in one "
                    "order, or pass plain arrays."
                )
        seen.append((what, index))
