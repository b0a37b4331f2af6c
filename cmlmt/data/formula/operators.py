"""Arithmetic as a statistician means it, where NumPy's and pandas' differs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def as_double(value: Any) -> Any:
    """Small integers wrap, True + True is True, and exp(True) has three digits."""
    narrow = np.ndim(value) and getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return value.astype(float) if narrow else value


def as_text(value: Any) -> Any:
    """A file's dates may still be taken apart as they were written."""
    return value.astype(str) if getattr(getattr(value, "dtype", None), "kind", "") == "M" else value


def negation(value: Any) -> Any:
    return value == 0 if _is_dummy(value) else ~value


def power(base: Any, exponent: Any) -> Any:
    if _is_dummy(base) and _is_dummy(exponent):
        raise ValueError("^ and ** are powers. For one or the other but not both, write !=")
    return as_double(base) ** as_double(exponent)


def in_doubles(ufunc: np.ufunc) -> Callable[..., Any]:
    if not any(types.startswith("d") for types in ufunc.types):
        return ufunc
    return lambda *arguments, **options: ufunc(*map(as_double, arguments), **options)


def with_lasting_bins(cut: Callable[..., Any]) -> Callable[..., Any]:
    """pandas' cut or qcut, which keeps the bins that it first chose in `_state`."""
    import pandas as pd

    def binned(x: Any, *arguments: Any, _state: dict[str, Any], **options: Any) -> Any:
        if not _state:
            first, _state["bins"] = cut(x, *arguments, **options, retbins=True)
            _state["dtype"] = first.dtype
        right, lowest = options.get("right", True), cut is pd.qcut or options.get("include_lowest", False)
        codes = np.asarray(
            pd.cut(x, _state["bins"], right=right, labels=False, include_lowest=lowest), dtype=float
        )
        if not isinstance(_state["dtype"], pd.CategoricalDtype):
            return codes
        return pd.Categorical.from_codes(np.nan_to_num(codes, nan=-1).astype(int), dtype=_state["dtype"])

    return binned


def _is_dummy(value: Any) -> bool:
    numeric = np.ndim(value) and getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return bool(numeric and np.isin(value, (0, 1)).all())
