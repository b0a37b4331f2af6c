"""Multinomial logit: P(y = j) is proportional to exp(x @ b[:, j]), and to 1 for the base."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._saved import saved_as
from ..control import Control, check_count, control_or
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..parameters import PV, Labelled
from .categorical import Categorical, plain_labels
from .effects import IndexResults
from .index import index


def multinomial_logit(
    y: Any,
    x: Any = None,
    *,
    base: Any = None,
    add_constant: str | bool = "auto",
    ctl: Control | None = None,
    missing: str = "raise",
    start: Any = None,
    data: Any = None,
) -> IndexResults:
    """Fit the multinomial logit model, in which x @ b[:, j] are the log odds of a category against the base.

    The block ``b`` has a row for each regressor, and a column for each other category: ``b[age,bus]``.

    Parameters
    ----------
    y : array_like or str
        The response, as numbers or labels; or a formula.
    x, add_constant, missing, data
        As in `ols`.
    base : optional
        The category whose coefficients are 0; the first by default.
    ctl, start
        As in `probit`.

    Returns
    -------
    IndexResults
    """
    recipe = Recipe(add_constant, missing, callers_names(y), categorical=True)
    model = Multinomial(recipe, stated=plain_labels(() if base is None else [base]))
    return model.fit(y, one_of(x, data), start, control_or(ctl))


@saved_as("multinomial")
@dataclass(frozen=True, eq=False)
class Multinomial(Categorical):
    def __call__(self, p: Any, d: Any) -> Any:
        z = self.indices(p, d)
        return sum(chosen * each for chosen, each in zip(d.chosen.T, z, strict=True)) - _log_total(z)

    @property
    def name(self) -> str:
        return "multinomial_logit"

    def indices(self, p: Any, d: Any) -> list[Any]:
        return [index(b, d.x) for b in p["b"].T]

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        total = _log_total(z)
        return [np.exp(each - total) for each in (0.0, *z)]

    def prepare(self, design: Design) -> Design:
        design = super().prepare(design)
        return design.with_fields(
            {"chosen": (1.0 * (design.y == np.arange(1, len(design.levels))[:, None])).T}, {}
        )

    def start(self, design: Any, ctl: Control) -> PV:
        layout, others = self.known_layout(), self.categories[1:]
        check_count(len(layout.names) * len(others), ctl)
        b, shares = np.zeros((len(layout.names), len(others))), self.shares(design, ctl)
        b[0] = layout.added * np.log(shares[1:] / shares[0])
        return PV(b=Labelled(b, layout.names, others))

    def labels(self, pv: PV) -> tuple[str, ...]:
        base, *others = self.categories
        return tuple(f"{label}: {each} vs {base}" for label in self.known_layout().labels for each in others)


def _log_total(z: list[Any]) -> Any:
    return reduce(np.logaddexp, z, 0.0)
