"""Binary choice: P(y = 1) = F(x @ b)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .._saved import saved_as
from ..control import Control, control_or
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..derivatives.automatic.run import expansion_of
from ..parameters import PV
from ..problem.flat import FlatProblem
from ..results import Results
from .effects import IndexResults
from .index import IndexModel, index

# Each likelihood takes the index z and `side`, which is 1 where y = 1 and -1 where y = 0.


def logit_loglik(z: Any, side: Array) -> Any:
    return -np.logaddexp(0, -side * z)


def probit_loglik(z: Any, side: Array) -> Any:
    from scipy.special import log_ndtr

    return log_ndtr(side * z)


def cloglog_loglik(z: Any, side: Array) -> Any:
    rate = np.exp(np.where(side > 0, np.minimum(z, 30.0), z))
    # Far to the left the rate underflows, and a series stands in.
    happened = np.where(z < -12, z - rate / 2 + rate**2 / 24, np.log(-np.expm1(-np.maximum(rate, 1e-6))))
    return np.where(side > 0, happened, -rate)


def loglog_loglik(z: Any, side: Array) -> Any:
    return cloglog_loglik(-z, -side)


_LINKS: dict[str, Callable[[Any, Array], Any]] = {
    "logit": logit_loglik,
    "probit": probit_loglik,
    "cloglog": cloglog_loglik,
    "loglog": loglog_loglik,
}


@saved_as("binary")
@dataclass(frozen=True, eq=False)
class Binary(IndexModel):
    kind: str = "logit"

    scale = "index"

    def __call__(self, p: Any, d: Any) -> Any:
        return _LINKS[self.kind](index(p["b"], d.x), d.side)

    @property
    def name(self) -> str:
        return self.kind

    def prepare(self, design: Design) -> Design:
        side = 2 * design.y
        side -= 1
        if (other := np.flatnonzero((side != 1) & (side != -1))).size:
            raise ValueError(
                f"The response {design.response!r} must be 0 or 1, unlike "
                f"{name_rows(design.positions(other))}; the first holds {design.y[other[0]]:g}."
            )
        return design.with_fields({"side": side}, {})

    def start(self, design: Any, ctl: Control) -> PV:
        return PV(b=self.zeros())

    @property
    def has_leverages(self) -> bool:
        return True

    def regressors(self, problem: FlatProblem, x: Array) -> tuple[Array, Array]:
        design, z = problem.ds, index(x, problem.ds.x)
        yes, no = (_LINKS[self.kind](z, np.full(1, side)) for side in (1.0, -1.0))
        density = expansion_of(lambda t: self.mean([z + t[0]], None, None)[0], np.zeros(1)).jacobian()[:, 0]
        roots = np.nan_to_num(density * np.exp(-(yes + no) / 2))
        return self.known_layout().full(design.x) * roots[:, None], problem.likelihood.weights  # type: ignore[attr-defined]

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        return 1.0 * (rng.random(ds.y.size) < self.mean(self.indices(out.par, ds), None, None)[0])

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        from scipy.special import expit, ndtr

        if self.kind in ("logit", "probit"):
            return [(expit if self.kind == "logit" else ndtr)(z[0])]
        rate = np.exp(np.minimum(z[0] if self.kind == "cloglog" else -z[0], 30.0))
        return [-np.expm1(-rate) if self.kind == "cloglog" else np.exp(-rate)]


def _public(kind: str, summary: str) -> Callable[..., IndexResults]:
    def fit(
        y: Any,
        x: Any = None,
        *,
        add_constant: str | bool = "auto",
        ctl: Control | None = None,
        missing: str = "raise",
        start: Any = None,
        data: Any = None,
    ) -> IndexResults:
        model = Binary(Recipe(add_constant, missing, callers_names(y)), kind=kind)
        return model.fit(y, one_of(x, data), start, control_or(ctl))

    fit.__name__ = fit.__qualname__ = kind
    fit.__doc__ = f"""Fit {summary}, with z = x @ b.

    Parameters
    ----------
    y : array_like or str
        The response, 0 or 1; or a formula such as ``"y ~ age + rating"``.
    x, add_constant, missing, data
        As in `ols`.
    ctl : Control, optional
        Constraints and settings. A regressor's name stands for its coefficient.
    start : mapping or array_like, optional
        Start values by name, or all of them; 0 by default. Fixed coefficients keep theirs.

    Returns
    -------
    IndexResults
    """
    return fit


logit = _public("logit", "the logit model, P(y = 1) = 1 / (1 + exp(-z))")
probit = _public("probit", "the probit model, P(y = 1) = Phi(z)")
cloglog = _public("cloglog", "the complementary log-log model, P(y = 1) = 1 - exp(-exp(z))")
loglog = _public("loglog", "the log-log (Gompertz) model, P(y = 1) = exp(-exp(-z))")
