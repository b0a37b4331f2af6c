"""The tobit model: a normal regression whose response is censored."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .._saved import saved_as
from ..control import Control, control_or
from ..data.alignment import check_alignment
from ..data.columns import numbers
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..estimation.regression import pieces_of
from ..least_squares.linear import solve_linear
from ..math import norm_logpdf
from ..parameters import PV, Labelled
from ..results import Results
from .effects import IndexResults, Mean
from .index import IndexModel

_UNSTATED = 0.0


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

    def __call__(self, p: Any, d: Any) -> Any:
        """In a censored row, d.y is the limit."""
        from scipy.special import log_ndtr

        mu, sigma = self.index(p["b"], d), p["sigma"]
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
            return PV(b=Labelled(np.zeros(len(names)), names), sigma=1.0)
        found = solve_linear(pieces, design.layouts, "auto", False)
        sums = found.sums
        variance = max(sums.rss, 1e-12 * sums.spread) / sums.weight
        return PV(b=Labelled(found.estimates, names), sigma=math.sqrt(variance) or abs(sums.mean) or 1.0)

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        return np.clip(rng.normal(self.index(out.par["b"], ds), out.par["sigma"]), *self._limits(ds))

    def mean(self, z: Array, par: PV, design: Any = None) -> Mean:
        from scipy.special import ndtr

        sigma, (left, right) = par["sigma"], self._limits(design)
        low, high = (np.clip((limit - z) / sigma, -40, 40) for limit in (left, right))
        at_low, at_high = (np.exp(-t * t / 2) / math.sqrt(2 * math.pi) for t in (low, high))
        inside, gap = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low)), at_low - at_high
        piled = np.nan_to_num(left, neginf=0.0) * ndtr(low) + np.nan_to_num(right, posinf=0.0) * ndtr(-high)
        return Mean(
            piled + z * inside + sigma * gap,
            inside,
            gap / sigma,
            gap,
            (low * at_low - high * at_high) / sigma,
        )

    def _limits(self, design: Any) -> list[Any]:
        found: list[Any] = []
        for what, value, none in (("left", self.left, -math.inf), ("right", self.right, math.inf)):
            if value is None or isinstance(value, Real):
                found.append(np.float64(none if value is None else value))
            elif design is None:
                raise ValueError(f"{what} differs by row, so new rows have none. Predict with latent=True.")
            else:
                found.append(numbers(design._column(value, what), what))
                if found[-1].shape != design.y.shape:
                    raise ValueError(
                        f"{what} must be one number or {design.y.size}; got shape {found[-1].shape}."
                    )
        return found
