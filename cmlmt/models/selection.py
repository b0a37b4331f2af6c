"""Heckman's model: a normal regression that is seen only where a probit with a correlated error says so."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, describe
from .._saved import saved_as
from ..control import Control, control_or
from ..data.design import Design, Recipe
from ..data.formula.names import callers_names, texts_in
from ..data.layout import Layout
from ..data.selection import read_selected
from ..estimation.regression import pieces_of
from ..math import norm_logpdf
from ..parameters import PV, Labelled
from ..problem.flat import FlatProblem
from ..problem.likelihood.pieces import Piece
from ..results import Results
from .effects import IndexResults
from .index import IndexModel, Quantity, index

_MOST_RHO = 0.999999  # at 1 the likelihood is undefined, and a small sample's can rise all the way there
_RIVAL_RHO = 0.8  # the likelihood often has a maximum on each side of 0


def heckman(
    outcome: str,
    selection: str,
    data: Any,
    *,
    ctl: Control | None = None,
    missing: str = "raise",
    start: Any = None,
) -> IndexResults:
    """Fit Heckman's selection model by maximum likelihood.

    The outcome is x @ b plus a normal error of size ``sigma``. It is seen where z @ selection plus a standard
    normal error is positive, and the two errors have the correlation ``rho``.

    Parameters
    ----------
    outcome : str
        A formula such as ``"log(wage) ~ educ"``. Its columns may be missing in rows that are not selected.
    selection : str
        A formula whose response is 1 where the outcome is seen, and else 0.
    data : DataFrame or DS
    ctl : Control, optional
        Constraints and settings. A regressor of both formulas is ``b[educ]`` and ``selection[educ]``.
    missing, start
        As in `probit`.

    Returns
    -------
    IndexResults
        Its mean is that of the outcome among the selected.
    """
    recipe = Recipe("auto", missing, callers_names((outcome, selection)))
    return Heckman(recipe).fit((outcome, selection), data, start, control_or(ctl))


@saved_as("heckman")
@dataclass(frozen=True, eq=False)
class Heckman(IndexModel):
    not_zero = ("sigma",)

    def __call__(self, p: Any, d: Any) -> Any:
        from scipy.special import log_ndtr

        (mu, z), sigma, rho = self.indices(p, d), p["sigma"], p["rho"]
        given_error = (z + rho * (d.y - mu) / sigma) / np.sqrt((1 - rho) * (1 + rho))
        return log_ndtr(np.where(d.selected, given_error, -z)) + np.where(
            d.selected, norm_logpdf(d.y, mu, sigma), 0.0
        )

    @property
    def name(self) -> str:
        return "heckman"

    def indices(self, p: Any, d: Any) -> list[Any]:
        return [index(p["b"], d.x), index(p["selection"], d.z)]

    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        from scipy.special import log_ndtr

        return [z[0] + p["rho"] * p["sigma"] * np.exp(norm_logpdf(z[1]) - log_ndtr(z[1]))]

    def quantities(self) -> dict[str, Quantity]:
        from scipy.special import ndtr

        latent, selection = Quantity(lambda z, p, d: z[:1]), Quantity(lambda z, p, d: [ndtr(z[1])], "logit")
        return {"mean": Quantity(self.mean), "latent": latent, "selection": selection}

    def constraints(self) -> list[str]:
        return ["sigma >= 0", f"-{_MOST_RHO} <= rho <= {_MOST_RHO}"]

    def design(self, y: Any, x: Any, ctl: Control, extra: dict[str, Any]) -> tuple[Layout, Any]:
        if len(texts_in(y)) != 2:
            raise TypeError(f"Heckman's model is two formulas, (outcome, selection); got {describe(y)}.")
        design = read_selected(y[0], y[1], x, self.recipe, ctl)
        return design.layouts["x"], design

    def rows(self, design: Design) -> dict[str, Any]:
        """The design holds x only for the selected."""
        layout = self.known_layout()
        assert layout.side is not None
        frame, kept = design.frame(layout.side, self.recipe.context)
        return super().rows(design) | {"x": layout.full(layout.side.matrix(frame, kept)[kept])}

    def start(self, design: Any, ctl: Control) -> PV:
        """Least squares on the selected, with no correlation."""
        layout, pieces = self.known_layout(), pieces_of(design, ctl)

        def products(piece: Piece) -> Array:
            d, weights = piece.ds, piece.ds.selected * (1.0 if piece.weights is None else piece.weights)
            table = np.column_stack([layout.full(d.x), d.y, np.ones(piece.rows)])
            return np.nan_to_num(table.T * weights) @ table

        sums, count = sum(pieces.map(products), np.zeros(1)), len(layout.names)
        if not pieces.fault and math.isclose(sums[-1, -1], pieces.observations, rel_tol=1e-12):
            raise ValueError("Every row is selected, so nothing identifies the selection. Use ols.")
        lengths = np.sqrt(np.abs(sums.diagonal()[:count])) + (sums.diagonal()[:count] == 0)
        b = (
            np.linalg.lstsq(sums[:count, :count] / lengths / lengths[:, None], sums[:count, count] / lengths)[
                0
            ]
            / lengths
        )
        variance = (
            max(sums[count, count] - b @ sums[:count, count], 1e-12 * sums[count, count]) / sums[-1, -1]
        )
        sigma = math.sqrt(variance) if 0 < variance < math.inf else 1.0
        return PV(b=Labelled(b, layout.names), selection=self.zeros("z"), sigma=sigma, rho=0.0)

    def rival_starts(self, problem: FlatProblem, x: Array) -> list[Array]:
        return [
            np.append(x[:-1], rho) for rho in (-_RIVAL_RHO, _RIVAL_RHO) if abs(rho - x[-1]) > _RIVAL_RHO / 4
        ]

    def labels(self, pv: PV) -> tuple[str, ...]:
        selection = (f"selection: {label}" for label in self.others["z"].labels)
        return (*self.known_layout().labels, *selection, "sigma", "rho")

    def simulate(self, out: Results, ds: Any, ctl: Control, rng: np.random.Generator) -> Array:
        """NaN where it is not seen."""
        p, (own, shared) = out.par, rng.standard_normal((2, ds.y.size))
        error = p["sigma"] * (p["rho"] * shared + math.sqrt(1 - p["rho"] ** 2) * own)
        if np.isnan(mu := index(p["b"], self.rows(ds)["x"])).any():
            raise ValueError("To simulate, the outcome's regressors must be known in every row.")
        return np.where(index(p["selection"], ds.z) + shared > 0, mu + error, np.nan)

    def with_response(self, ds: Any, y: Array) -> tuple[Any, Any]:
        selected, x = ~np.isnan(y), self.rows(ds)["x"][:, self.known_layout().added :]
        return self, ds.with_fields(
            {"y": np.nan_to_num(y), "x": x * selected[:, None], "selected": selected}, {}
        )
