"""What the names in a formula mean, where they are no columns."""

from __future__ import annotations

import builtins
import re
import sys
from collections.abc import Container, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._checks import UnknownName, hint

_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|`[^`]*`")
_NAME = re.compile(r"(?<![\w.])\w+\b(?!\s*=[^=])")  # no attribute, and no keyword such as df=4
_COMPREHENSIONS = ("<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


def texts_in(model: Any) -> tuple[str, ...]:
    """The formula that it is, or the several; none if it is data."""
    if isinstance(model, str):
        return (model,)
    several = isinstance(model, tuple) and all(isinstance(each, str) and "~" in each for each in model)
    return model if several else ()


def callers_names(model: Any) -> dict[str, Any]:
    """What the words of a formula stand for where the user called us."""
    if not (text := " ".join(texts_in(model))):
        return {}
    frame: Any = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "cmlmt":
        frame = frame.f_back
    scopes = [frame.f_locals]
    while frame.f_back and frame.f_code.co_name in _COMPREHENSIONS:
        frame = frame.f_back
        scopes.append(frame.f_locals)
    words = set(_NAME.findall(_QUOTED.sub(" ", text)))
    return {
        word: scope[word] for scope in (frame.f_globals, *scopes[::-1]) for word in words if word in scope
    }


def not_hidden(context: Mapping[str, Any], columns: Container[str]) -> dict[str, Any]:
    """Without what columns of the same names hide. A fit keeps the rest, and sends it to its workers."""
    return {
        name: value
        for name, value in context.items()
        if name not in columns or isinstance(value, FunctionType | np.ufunc | ModuleType)
    }


def meaning_of(name: str, context: Mapping[str, Any], called: bool, columns: list[str]) -> Any:
    """A matrix named C does not hide the function C, nor does math's log, which takes no column."""
    from formulaic.transforms import TRANSFORMS

    ours = {**TRANSFORMS, "sqrt": np.sqrt, "exp10": _exp10, "diff": _diff}
    if name in context:
        own = context[name]
        if not called or isinstance(own, FunctionType | np.ufunc) or (callable(own) and name not in ours):
            return own
    for scope in (ours, vars(builtins)):
        if name in scope:
            return scope[name]
    raise no_column(name, columns)


def no_column(name: str, columns: list[str]) -> UnknownName:
    return UnknownName(f"The data has no column {name!r}. {hint(name, columns)}")


def _exp10(x: Any) -> Any:
    return 10.0**x


def _diff(x: Any, periods: int = 1) -> Any:
    import pandas as pd

    return pd.Series(x, dtype=float).diff(periods)
