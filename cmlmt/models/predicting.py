"""A model's predictions and their derivatives, from a recording of its plain NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._checks import Array
from ..covariance.spread import not_estimable, spread_of
from ..derivatives.automatic.run import expansion_of
from ..parameters import PV
from ..results import Results

Rows = Mapping[str, Any]  # as `IndexModel.rows` gives them

_CELLS = 2_000_000  # rows times parameters in a block, whose Jacobian may be dense


def blocks(count: int, par: PV) -> Iterator[slice]:
    length = max(_CELLS // len(par.names), 1)
    return (slice(first, first + length) for first in range(0, count, length))


def part(rows: Rows, block: Any, count: int) -> SimpleNamespace:
    """Those rows, with 0 for what is unknown. A field with another length than `count` is the same for
    all."""
    return SimpleNamespace(
        **{
            key: np.where(np.isnan(value[block]), 0.0, value[block])
            if np.shape(value)[:1] == (count,)
            else value
            for key, value in rows.items()
        }
    )


def plain_values(model: Any, function: Callable[..., list[Any]], par: PV, rows: Rows) -> Array:
    """A column for each outcome; NaN in a row that lacks what they need."""
    d = SimpleNamespace(**rows)
    return np.column_stack(function(model.indices(par, d), par, d))


def expansion_at(model: Any, function: Callable[..., list[Any]], par: PV, d: Any, outcome: int) -> Any:
    """One column of `plain_values`, with its derivatives in the parameters."""

    def column(x: Any) -> Any:
        return function(model.indices(p := par._over(x), d), p, d)[outcome]

    return expansion_of(column, par.vector)


def predicted(out: Results, model: Any, quantity: Any, rows: Rows, reach: float, new: bool) -> Array:
    """For each row and outcome: the value, its standard error, and limits that lie `reach` of those away."""
    from scipy.special import expit, logit

    fit = out.mle or out
    values, errors = _with_errors(out, model, quantity.function, rows, new)
    sides = reach * np.array([-1.0, 1.0])
    if quantity.scale == "index":
        z, spread = _with_errors(out, model, lambda z, p, d: z, rows, new)
        limits = quantity.function([z[..., None] + spread[..., None] * sides], fit.par, None)[0]
    elif quantity.scale == "logit":
        width = np.where(errors == 0, 0.0, errors / np.maximum(values * (1 - values), errors / 700))
        limits = expit(logit(values)[..., None] + width[..., None] * sides)
    else:
        limits = values[..., None] + errors[..., None] * sides
    return np.concatenate([values[..., None], errors[..., None], limits], axis=2)


def _with_errors(
    out: Results, model: Any, function: Callable[..., list[Any]], rows: Rows, new: bool
) -> tuple[Array, Array]:
    fit = out.mle or out
    values = plain_values(model, function, fit.par, rows)
    errors = np.empty(values.shape)
    for block in blocks(len(values), fit.par):
        d = part(rows, block, len(values))
        for j in range(values.shape[1]):
            slopes = expansion_at(model, function, fit.par, d, j).jacobian()
            errors[block, j] = spread_of(out, slopes)
            if new:
                values[block, j] = np.where(not_estimable(fit, slopes), np.nan, values[block, j])
    return values, np.where(np.isnan(values), np.nan, errors)
