"""The tobit model: a normal regression whose response is censored."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .._saved import saved_as
from ..control import Control, control_or
from ..data.alignment import check_alignment
from ..data.columns import column_of, numbers
from ..data.dataset import DS
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..data.tables import columns_of
from ..estimation.regression import pieces_of
from ..least_squares.linear import solve_linear
from ..math import norm_logpdf
from ..parameters import PV, Labelled
from ..results import Results
from .effects import IndexResults
from .index import IndexModel, index

_UNSTATED = 0.0
_NO_LIMIT = {"left": -math.inf, "right": math.inf}
_FAR = 40.0  # standard deviations: the normal tail beyond underflows


def tobit(
    y: Any,
    x: Any = None,
    *,
    left: Any = _UNSTATED,
    right: Any = None,
    add_constant: str | bool = "auto",
    ctl: Control | None = None,
    missing: str = "raise",
    start: Any = None,
    data: Any = None,
) -> IndexResults:
    """Fit a tobit model: y is x @ b plus a normal error, but is seen only between two limits.

    Parameters
    ----------
    y : array_like or str
        The response, or a formula such as ``"affairs ~ age + rating"``.
    x, add_constant, missing, data
        As in `ols`.
    left, right : float, array_like, str or None
        The limits: one for all rows, one for each, or the name of their column. None is no limit. A
        response at or beyond a limit counts as censored there; a negative one needs `left` stated.
    ctl : Control, optional
        Constraints and settings. The parameters are the block ``b``, and ``sigma``.
    start : mapping or array_like, optional
        Start values by name, or all of them. By default those of least squares, and 0 for a
        coefficient that is fixed.

    Returns
    -------
    IndexResults
    """
    x = one_of(x, data)
    check_alignment({"y": y, "data": x, "left": left, "right": right})
    recipe = Recipe(add_constant, missing, callers_names(y))
    model = Tobit(recipe, left=left, right=right, stated=left is not _UNSTATED)
    return model.fit(y, x, start, control_or(ctl))


@saved_as("tobit")
@dataclass(frozen=True, eq=False)
class Tobit(IndexModel):
    left: Any = 0.0
    right: Any = None
    stated: bool = True

    not_zero = ("sigma",)

    def __call__(self, p: Any, d: Any) -> Any:
        """In a censored row, d.y is the limit."""
        from scipy.special import log_ndtr

        mu, sigma = index(p["b"], d.x), p["sigma"]
        return np.where(d.side == 0, norm_logpdf(d.y, mu, sigma), log_ndtr(d.side * (mu - d.y) / sigma))

    @property
    def name(self) -> str:
        return "tobit"

    def constraints(self) -> list[str]:
        return ["sigma >= 0"]

    def named_columns(self) -> list[str]:
        limits = [limit for limit in (self.left, self.right) if not isinstance(limit, Real | None)]
        if not all(isinstance(limit, str) for limit in limits):
            raise TypeError("With chunked data, left and right must be numbers or the names of columns.")
        return limits

    def prepare(self, design: Design) -> Design:
        y, (left, right) = design.y, self._limits(design)
        if (bad := np.flatnonzero(~(left < right) & np.ones(y.size, dtype=bool))).size:
            where = f", unlike {name_rows(design.positions(bad))}" * bool(np.ndim(left) or np.ndim(right))
            raise ValueError(f"left must be a number below right{where}.")
        if not self.stated and (bad := np.flatnonzero(y < 0)).size:
            raise ValueError(
                f"The response {design.response!r} is below the default limit of 0 in "
                f"{name_rows(design.positions(bad))}. State left, or pass left=None for no limit."
            )
        return design.with_fields(
            {"y": np.clip(y, left, right), "side": (y >= right) - 1.0 * (y <= left)}, {}
        )

    def start(self, design: Any, ctl: Control) -> PV:
        names, pieces = self.known_layout().names, pieces_of(design, ctl)
        if pieces.fault or not pieces.observations:  # the fit will say so
            return PV(b=self.zeros(), sigma=1.0)
        found = solve_linear(pieces, design.layouts, "auto", False)
        sums = found.sums
        variance = max(sums.rss, 1e-12 * sums.spread) / sums.weight
        return PV(b=Labelled(found.estimates, names), sigma=math.sqrt(variance) or abs(sums.mean) or 1.0)

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        return np.clip(rng.normal(index(out.par["b"], ds.x), out.par["sigma"]), *self._limits(ds))

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        from scipy.special import ndtr

        if any(limit is None for limit in (d.left, d.right)):
            raise ValueError("A limit differs by row. Give predict its new values, or use latent=True.")
        mu, sigma = z[0], p["sigma"]
        left, right = (np.where(np.isinf(limit), 0.0, limit) for limit in (d.left, d.right))
        low = np.where(np.isinf(d.left), -_FAR, (left - mu) / sigma)
        high = np.where(np.isinf(d.right), _FAR, (right - mu) / sigma)
        inside = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
        gap = (np.exp(-low * low / 2) - np.exp(-high * high / 2)) / math.sqrt(2 * math.pi)
        return [left * ndtr(low) + right * ndtr(-high) + mu * inside + sigma * gap]

    def rows(self, design: Design) -> dict[str, Any]:
        return super().rows(design) | dict(zip(("left", "right"), self._limits(design), strict=True))

    def new_rows(self, data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
        """A limit that the new rows do not have is None."""
        rows = super().new_rows(data, {key: value for key, value in given.items() if key not in _NO_LIMIT})
        for what in _NO_LIMIT:
            own = getattr(self, what)
            named = isinstance(own, str) and own in (data if isinstance(data, DS) else columns_of(data) or ())
            known = what in given or named or isinstance(own, Real | None)
            column = partial(column_of, data)
            rows[what] = _limit(what, given.get(what, own), column, len(rows["x"])) if known else None
        return rows

    def _limits(self, design: Design) -> list[Any]:
        return [_limit(what, getattr(self, what), design._column, design.y.size) for what in _NO_LIMIT]


def _limit(what: str, value: Any, column: Callable[[Any, str], Any], count: int) -> Any:
    if value is None or isinstance(value, Real):
        return np.float64(_NO_LIMIT[what] if value is None else value)
    found = numbers(column(value, what), what)
    if found.shape != (count,):
        raise ValueError(f"{what} must be one number or {count}; got shape {found.shape}.")
    return found
