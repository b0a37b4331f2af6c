"""Ordered choice: P(y <= j) = F(cut[j] - x @ b)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .._checks import listing
from .._saved import saved_as
from ..control import Control, control_or
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..parameters import PV, Labelled
from .categorical import Categorical, plain_labels
from .effects import IndexResults


@saved_as("ordered")
@dataclass(frozen=True, eq=False)
class Ordered(Categorical):
    """The cut points stand for the layout's constant, which has no coefficient."""

    kind: str = "logit"

    not_zero = ("cut",)

    def __call__(self, p: Any, d: Any) -> Any:
        """F is symmetric, so each interval is taken on the left, where its tails keep their digits."""
        from scipy.special import log_expit, log_ndtr

        log_cdf, (z,), cut = log_expit if self.kind == "logit" else log_ndtr, self.indices(p, d), p["cut"]
        low, high = cut[d.below] - z, cut[d.above] - z
        mirrored = np.where(d.end == 0, low + high, d.end) > 0
        outer, inner = log_cdf(np.where(mirrored, -low, high)), log_cdf(np.where(mirrored, -high, low))
        return outer + np.where(d.end == 0, np.log(-np.expm1(inner - outer - d.end**2)), 0.0)

    @property
    def name(self) -> str:
        return f"ordered_{self.kind}"

    def indices(self, p: Any, d: Any) -> list[Any]:
        return [d.x[:, d.x.shape[1] - len(p["b"]) :] @ p["b"]]

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        from scipy.special import expit, ndtr

        cdf, gaps = expit if self.kind == "logit" else ndtr, [cut - z[0] for cut in p["cut"]]
        between = (
            np.where(low > 0, cdf(-low) - cdf(-high), cdf(high) - cdf(low)) for low, high in pairwise(gaps)
        )
        return [cdf(gaps[0]), *between, cdf(-gaps[-1])]

    def constraints(self) -> list[str]:
        return ["cut[1:] >= cut[:-1]"] * (len(self.categories) > 2)

    def check_order(self, design: Design, unplaced: list[Any]) -> None:
        if self.stated and unplaced:
            raise ValueError(f"categories must list all of the response's, but lacks {listing(unplaced)}.")
        if not (self.stated or design.ordered):
            raise ValueError(
                f"The order of {listing(unplaced)} is not known. List them from the lowest in categories, or "
                f"make {design.response!r} an ordered Categorical."
            )

    def prepare(self, design: Design) -> Design:
        design, layout = super().prepare(design), design.layouts["x"]
        if layout.constant is not None and not layout.added:
            raise ValueError(
                f"The cut points stand for a constant; leave {layout.names[layout.constant]!r} out."
            )
        y, last = design.y.astype(int), len(design.levels) - 1
        end = (y == last) - 1.0 * (y == 0)
        return design.with_fields(
            {"below": np.maximum(y - 1, 0), "above": np.minimum(y, last - 1), "end": end}, {}
        )

    def start(self, design: Any, ctl: Control) -> PV:
        from scipy.special import logit, ndtri

        names = (layout := self.known_layout()).names[layout.added :]
        cuts = (logit if self.kind == "logit" else ndtri)(np.cumsum(self.shares(design, ctl))[:-1])
        between = tuple(f"{low}|{high}" for low, high in pairwise(self.categories))
        return PV(b=Labelled(np.zeros(len(names)), names), cut=Labelled(cuts, between))

    def labels(self, pv: PV) -> tuple[str, ...]:
        own = (layout := self.known_layout()).labels[layout.added :]
        return (*own, *(f"cut {low} | {high}" for low, high in pairwise(self.categories)))


def _public(kind: str, law: str) -> Callable[..., IndexResults]:
    def fit(
        y: Any,
        x: Any = None,
        *,
        categories: Sequence[Any] | None = None,
        add_constant: str | bool = "auto",
        ctl: Control | None = None,
        missing: str = "raise",
        start: Any = None,
        data: Any = None,
    ) -> IndexResults:
        recipe = Recipe(add_constant, missing, callers_names(y), categorical=True)
        if recipe.add_constant == "always":
            raise ValueError("The cut points stand for a constant, so an ordered model cannot add one.")
        model = Ordered(recipe, stated=plain_labels(() if categories is None else categories), kind=kind)
        return model.fit(y, one_of(x, data), start, control_or(ctl))

    fit.__name__ = fit.__qualname__ = f"ordered_{kind}"
    fit.__doc__ = f"""Fit the ordered {kind} model, P(y <= j) = F(cut[j] - x @ b), with the {law} F.

    The block ``cut`` rises, and stands for the constant.

    Parameters
    ----------
    y : array_like or str
        The response, as numbers or labels; or a formula.
    x, add_constant, missing, data
        As in `ols`.
    categories : sequence, optional
        The response's labels, from the lowest. Numbers and an ordered Categorical need none.
    ctl, start
        As in `probit`.

    Returns
    -------
    IndexResults
    """
    return fit


ordered_logit = _public("logit", "logistic")
ordered_probit = _public("probit", "normal")
