"""The fitted values along one regressor, with the others held fixed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..data.columns import column_of, numbers
from ..records import Prediction

_POINTS = 200


class Curve(NamedTuple):
    """The rows' own places `x` on the axis, and the `prediction` at `grid`, which is None for those rows."""

    name: str
    x: Array
    grid: Array | None
    prediction: Prediction
    holds_others: bool = False


def curve_of(out: Any, given: Any) -> Curve:
    origin, own = out._model(), out.predict()
    columns: dict[str, Array] = origin.loglik.inputs(origin.ds)
    if given is None:
        name = next(iter(columns), "")
        if len(columns) != 1 or not _is_number(columns[name]):
            return Curve("fitted value", own.fitted, own.fitted, own)
        given = name
    name = given if isinstance(given, str) else str(getattr(given, "name", None) or "x")
    known = isinstance(given, str) and given in columns
    x = numbers(columns[given] if known else column_of(origin.ds, given, "x"), "x", "")
    if x.shape != own.fitted.shape:
        raise ValueError(f"x must have {own.fitted.size} values, one for each row; got shape {x.shape}.")
    key = next(
        (key for key, column in columns.items() if _is_number(column) and np.array_equal(column, x)), None
    )
    if key is None or len(columns) == 1:
        return Curve(name, x, None if key is None else x, own)
    values = np.unique(x)
    grid = (
        values
        if origin.loglik.is_category(key) or values.size == 2
        else np.linspace(values[0], values[-1], _POINTS)
    )
    held = {
        each: np.repeat(_typical(column, origin.loglik.is_category(each)), grid.size, axis=0)
        for each, column in columns.items()
    }
    return Curve(name, x, grid, out.predict(origin.loglik.with_inputs(origin.ds, held | {key: grid})), True)


def _is_number(column: Array) -> bool:
    return column.ndim == 1 and column.dtype.kind in "biuf"


def _typical(column: Array, category: bool) -> Array:
    """As one row."""
    import pandas as pd

    if category or column.dtype.kind not in "iuf":
        return column[:1] if column.ndim > 1 else pd.Series(column).mode().to_numpy()[:1]
    return np.nanmean(column, axis=0, keepdims=True)
