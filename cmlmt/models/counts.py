"""Counts with the mean exp(x @ b + offset): Poisson, and negative binomial."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, name_rows
from .._saved import saved_as
from ..control import Control, control_or
from ..data.design import Design, Recipe, one_of
from ..data.formula.names import callers_names
from ..data.layout import Layout
from ..data.offsets import new_offset, with_offset
from ..derivatives.rules import BERNOULLI
from ..estimation.regression import pieces_of
from ..parameters import PV
from ..problem.flat import FlatProblem
from ..problem.likelihood.pieces import Piece
from ..results import Results
from .effects import IndexResults
from .index import IndexModel, index

_STIRLING_BELOW = 0.1  # of the dispersion: the series in `_stirling` then has every digit
_SERIES_BELOW, _TERMS = 0.02, 11  # log1p(u) / u would lose the digits of its second derivative


@saved_as("poisson")
@dataclass(frozen=True, eq=False)
class Poisson(IndexModel):
    offset: Any = None
    exposure: Any = None

    scale = "index"

    def __call__(self, p: Any, d: Any) -> Any:
        (z,) = self.indices(p, d)
        return d.y * z - np.exp(z) - d.log_factorial

    @property
    def name(self) -> str:
        return "poisson"

    def indices(self, p: Any, d: Any) -> list[Any]:
        z = index(p["b"], d.x)
        return [z + d.offset.sum(axis=1) if self.others else z]

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        return [np.exp(z[0])]

    def design(self, y: Any, x: Any, ctl: Control, extra: dict[str, Any]) -> tuple[Layout, Any]:
        y, extra = with_offset(y, x, self.offset, self.exposure)
        return super().design(y, x, ctl, extra)

    def prepare(self, design: Design) -> Design:
        from scipy.special import gammaln

        if (bad := np.flatnonzero(design.y < 0)).size:
            raise ValueError(
                f"The response {design.response!r} must be a count, but is negative in "
                f"{name_rows(design.positions(bad))}."
            )
        return design.with_fields({"log_factorial": gammaln(design.y + 1)}, {})

    def new_rows(self, data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
        layout, others = (
            self.known_layout(),
            {key: given[key] for key in given.keys() - {"offset", "exposure"}},
        )
        if others or not self.others:
            return super().new_rows(data, others or given)
        x = layout.full(layout.read(data))
        return {"x": x, "offset": new_offset(self.others["offset"], data, given, len(x))}

    def start(self, design: Any, ctl: Control) -> PV:
        def sums(piece: Piece) -> Array:
            d, weights = piece.ds, np.ones(piece.rows) if piece.weights is None else piece.weights
            return np.array(
                [weights @ d.y, weights @ np.exp(d.offset.sum(1)) if self.others else weights.sum()]
            )

        b, (events, exposure) = self.zeros(), sum(pieces_of(design, ctl).map(sums), np.zeros(2))
        if (layout := self.known_layout()).constant is not None and 0 < events / exposure < np.inf:
            height = 1.0 if layout.added else design.x[0, layout.constant]
            b.values[layout.constant] = np.log(events / exposure) / height
        return PV(b=b)

    @property
    def has_leverages(self) -> bool:
        return self.name == "poisson"

    def regressors(self, problem: FlatProblem, x: Array) -> tuple[Array, Array]:
        (z,) = self.indices({"b": x}, problem.ds)
        return self.known_layout().full(problem.ds.x) * np.exp(z / 2)[:, None], problem.likelihood.weights  # type: ignore[attr-defined]

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        mean, dispersion = np.exp(self.indices(out.par, ds)[0]), dict(out.par).get("dispersion", 0.0)
        return 1.0 * rng.poisson(rng.gamma(1 / dispersion, dispersion * mean) if dispersion else mean)


@saved_as("negative_binomial")
@dataclass(frozen=True, eq=False)
class NegativeBinomial(Poisson):
    special_cases = ("poisson",)

    def __call__(self, p: Any, d: Any) -> Any:
        """It is smooth in the dispersion a, and Poisson's at a = 0."""
        (z,), a = self.indices(p, d), p["dispersion"]
        mean = np.exp(z)
        log = np.log1p(a * mean)
        return _log_rising(d.y, a) + d.y * (z - log) - mean * _over(log, a * mean) - d.log_factorial

    @property
    def name(self) -> str:
        return "negative_binomial"

    def constraints(self) -> list[str]:
        return ["dispersion >= 0"]

    def start(self, design: Any, ctl: Control) -> PV:
        return super().start(design, ctl).pack("dispersion", 0.5)


def _log_rising(y: Array, a: Any) -> Any:
    """log(1 (1 + a) (1 + 2a) ...), of y factors. For a small a, the gamma functions would cancel."""
    from scipy.special import gammaln

    if a >= _STIRLING_BELOW:
        return gammaln(y + 1 / a) - gammaln(1 / a) + y * np.log(a)
    log = np.log1p(a * y)
    return (y - 0.5) * log + y * (_over(log, a * y) - 1) + _stirling(a / (1 + a * y)) - _stirling(a)


def _over(log: Any, u: Any) -> Any:
    """log1p(u) / u, given the logarithm."""
    small, series = np.minimum(u, 2 * _SERIES_BELOW), 0.0
    for k in range(_TERMS, 0, -1):
        series = 1 / k - small * series
    return np.where(u < _SERIES_BELOW, series, log / np.maximum(u, _SERIES_BELOW / 2))


def _stirling(r: Any) -> Any:
    """What Stirling's formula leaves of gammaln(1 / r)."""
    square, series = r * r, 0.0
    for k, bernoulli in reversed(list(enumerate(BERNOULLI, 1))):
        series = bernoulli / (2 * k * (2 * k - 1)) + square * series
    return r * series


def _public(kind: type[Poisson], summary: str) -> Callable[..., IndexResults]:
    def fit(
        y: Any,
        x: Any = None,
        *,
        offset: Any = None,
        exposure: Any = None,
        add_constant: str | bool = "auto",
        ctl: Control | None = None,
        missing: str = "raise",
        start: Any = None,
        data: Any = None,
    ) -> IndexResults:
        model = kind(Recipe(add_constant, missing, callers_names(y)), offset=offset, exposure=exposure)
        return model.fit(y, one_of(x, data), start, control_or(ctl))

    fit.__name__ = fit.__qualname__ = kind(Recipe()).name
    fit.__doc__ = f"""Fit {summary}

    Parameters
    ----------
    y : array_like or str
        The counts; or a formula such as ``"claims ~ age + offset(log(holders))"``.
    x, add_constant, missing, data
        As in `ols`.
    offset : array_like or str, optional
        What is added to x @ b in each row, or the name of its column.
    exposure : array_like or str, optional
        The same for what multiplies the mean, such as the time at risk.
    ctl, start
        As in `probit`.

    Returns
    -------
    IndexResults
    """
    return fit


poisson = _public(Poisson, "a Poisson regression, whose mean is m = exp(x @ b).")
negative_binomial = _public(
    NegativeBinomial,
    """a negative binomial regression, whose mean is m = exp(x @ b).

    The variance is m + dispersion * m**2. At ``dispersion`` = 0 the model is Poisson's.""",
)
