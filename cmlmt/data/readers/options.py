"""The arguments of `DS.from_file`, checked."""

from __future__ import annotations

import codecs
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from ..._checks import AT_LEAST_ONE, COUNT, check_choice, check_number, describe

_FOR_CELLS = ("decimal", "header", "skip_rows", "skip_footer", "na_values", "text")
_APPLIES = {
    "text": ("encoding", "delimiter", *_FOR_CELLS),
    "Excel": ("sheet", *_FOR_CELLS),
    "Stata": ("value_labels",),
    "SPSS": ("encoding", "value_labels"),
    "SAS": ("encoding",),
    "R": ("encoding", "sheet"),
}
_ALWAYS = ("vnames", "chunk_rows", "missing", "max_unpacked")


@dataclass
class Options:
    vnames: Any = None
    chunk_rows: int | None = None
    missing: str = "raise"
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None
    sheet: str | int | None = None
    na_values: Any = ()
    text: Any = ()
    value_labels: bool = False
    member: str | None = None
    max_unpacked: float | None = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))
        for name, rule in (("chunk_rows", AT_LEAST_ONE), ("skip_rows", COUNT), ("skip_footer", COUNT)):
            if (value := getattr(self, name)) is not None:
                check_number(name, value, rule)
                setattr(self, name, int(value))
        for name in ("vnames", "na_values", "text"):
            if (value := getattr(self, name)) is not None:
                setattr(
                    self,
                    name,
                    tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,),
                )
        if self.vnames is not None and not (
            self.vnames and all(isinstance(name, str | int | np.integer) for name in self.vnames)
        ):
            raise TypeError(f"vnames must list columns by name or position; got {describe(self.vnames)}.")
        if self.max_unpacked is not None:
            check_number(
                "max_unpacked", self.max_unpacked, (Real, lambda v: v > 0, "a positive number of bytes")
            )
        if not isinstance(self.value_labels, bool):
            raise TypeError(f"value_labels must be True or False; got {describe(self.value_labels)}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.header is not None and not isinstance(self.header, bool):
            raise TypeError(
                f"header must be True or False, with skip_rows for its place; got {describe(self.header)}."
            )
        if self.delimiter is not None and not (isinstance(self.delimiter, str) and len(self.delimiter) == 1):
            raise ValueError(
                f"delimiter must be one character, or ' ' for any spaces; got {describe(self.delimiter)}."
            )
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"encoding must be the name of one, such as 'cp1252'; got {self.encoding!r}."
            ) from None

    def check_for(self, kind: str) -> None:
        for field in fields(self):
            if (
                field.name not in (*_ALWAYS, *_APPLIES.get(kind, ()))
                and getattr(self, field.name) != field.default
            ):
                raise ValueError(f"{field.name} does not apply to this file, which is in {kind} format.")
