"""What a binary-choice or tobit fit returns: predictions and average partial effects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import PROBABILITY, Array, check_number, listing
from .._saved import saved_as
from ..control import Control
from ..covariance.spread import critical_value, not_estimable, spread_of
from ..estimation.regression import pieces_of
from ..parameters import PV
from ..problem.likelihood.pieces import Piece
from ..records import Prediction
from ..report import tables, text
from ..results import Results

if TYPE_CHECKING:
    import pandas as pd


class Mean(NamedTuple):
    """The expected response, and its derivatives in the index z and in sigma."""

    value: Array
    z: Array
    zz: Array
    sigma: Any = 0.0
    z_sigma: Any = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class PartialEffects:
    """The average effect of each regressor on the expected response. ``print`` gives a table.

    Attributes
    ----------
    names : tuple of str
        The regressors, without the constant.
    estimates, std_err : ndarray
        The errors are by the delta method, under the fit's own covariance and constraints.
    cov : ndarray
    wald_limits : ndarray
        A (lower, upper) row for each, at the fit's `alpha`.
    discrete : ndarray
        For each, whether it takes only 0 and 1, so that its effect is that of a change from 0 to 1.
    mean_density : float
        The average slope of the expected response in the index.
    shared : tuple of str
        Variables that enter several terms of the formula. No row gives their whole effect.
    """

    names: tuple[str, ...]
    estimates: Array
    std_err: Array
    cov: Array
    wald_limits: Array
    discrete: Array
    mean_density: float
    shared: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the effects.

        Returns
        -------
        DataFrame
            With columns ``estimate``, ``std_err``, ``wald_lower``, ``wald_upper`` and ``discrete``.
        """
        import pandas as pd

        columns = {"estimate": self.estimates, "std_err": self.std_err, "wald_lower": self.wald_limits[:, 0]}
        columns |= {"wald_upper": self.wald_limits[:, 1], "discrete": self.discrete}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="regressor"))

    def __repr__(self) -> str:
        numbers = np.column_stack([self.estimates, self.std_err, self.wald_limits])
        rows = [
            [name, *map(tables.number, row), "from 0 to 1" * bool(discrete)]
            for name, row, discrete in zip(self.names, numbers, self.discrete, strict=True)
        ]
        header = ["Regressor", "Effect", "Std. err.", "Lower limit", "Upper limit", ""]
        note = f"\nEach row moves one column alone, so none is the whole effect of {listing(self.shared)}."
        return text.table(tables.Table("Average partial effects", header, rows, notes=True)) + note * bool(
            self.shared
        )


@saved_as("index_results")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndexResults(Results):
    """A fitted binary-choice or tobit model: `Results`, with predictions and partial effects.

    Attributes
    ----------
    model : {"logit", "probit", "cloglog", "loglog", "tobit"}
    response : str
        Its name.
    """

    model: str
    response: str

    def predict(self, data: Any = None, alpha: float | None = None, latent: bool = False) -> Prediction:
        """Predict the probability that y = 1, or for a tobit the mean of the censored response.

        Parameters
        ----------
        data : optional
            New regressors or data, in the form that the fit took; its own rows by default.
        alpha : float, optional
            The limits have level ``1 - alpha``; that of the fit by default.
        latent : bool
            Predict the index x @ b instead.

        Returns
        -------
        Prediction
            The limits of a probability are those of the index, transformed.
        """
        check_number("alpha", alpha := self.alpha if alpha is None else alpha, PROBABILITY)
        origin = self._model(data=data is None)
        model, par, layout = origin.loglik, (self.mle or self).par, origin.loglik.known_layout()
        reach = critical_value(alpha, self) * np.array([-1, 1])

        def predicted(stored: Array, design: Any) -> Array:
            x = layout.full(stored)
            z, extra = x @ par["b"], len(par.names) - x.shape[1]
            if design is None:
                z = np.where(not_estimable(self.mle or self, np.pad(x, [(0, 0), (0, extra)])), np.nan, z)
            mean = Mean(z, np.ones(z.size), 0 * z) if latent else model.mean(z, par, design)
            errors = spread_of(self, np.column_stack([x * mean.z[:, None], *[mean.sigma + 0 * z] * extra]))
            limits = mean.value[:, None] + errors[:, None] * reach
            if not (latent or extra):
                limits = model.mean(z[:, None] + spread_of(self, x)[:, None] * reach, par).value
            return np.column_stack([mean.value, errors, limits])

        with np.errstate(all="ignore"):
            if data is None:
                table = np.vstack(
                    list(pieces_of(origin.ds, Control()).map(lambda piece: predicted(piece.ds.x, piece.ds)))
                )
            else:
                table = predicted(layout.read(data), None)
        return Prediction(table[:, 0], table[:, 1], table[:, 2:])

    def partial_effects(self) -> PartialEffects:
        """Average each regressor's effect on the expected response over the rows, with their weights.

        A 0/1 regressor changes from 0 to 1, and a category of a formula from the base category. Other
        columns are moved one at a time, even if one is the square of another.

        Returns
        -------
        PartialEffects
        """
        origin, par = self._model(), (self.mle or self).par
        layout, b = origin.loglik.known_layout(), par["b"]
        with np.errstate(all="ignore"):
            parts = list(pieces_of(origin.ds, origin.ctl).map(partial(_sums, origin.loglik, par)))
            weight, slope, changes = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
            discrete = ~np.isnan(changes[:, 0])
            table = np.where(discrete[:, None], changes, b[:, None] * slope) / weight
            table[:, 1 : 1 + b.size] += np.diag(~discrete * slope[0] / weight)
            kept = [k for k in range(b.size) if k != layout.constant]
            estimates, jacobian = table[kept, 0], table[kept, 1 : 1 + len(par.names)]
            errors = spread_of(self, jacobian)
            errors = np.where(errors > 0, errors, np.nan)
            known = np.full(self.hessian.shape, np.nan) if self.cov_par is None else self.cov_par
        reach = critical_value(self.alpha, self) * errors
        return PartialEffects(
            tuple(layout.names[k] for k in kept),
            estimates,
            errors,
            jacobian @ known @ jacobian.T,
            estimates[:, None] + reach[:, None] * [-1, 1],
            discrete[kept],
            float(slope[0] / weight),
            tuple(layout.side.shared_variables()) if layout.side else (),
        )

    @property
    def _heading(self) -> str:
        return f"{self.model.capitalize()}: {self.response}"


def _sums(model: Any, par: PV, piece: Piece) -> tuple[float, Array, Array]:
    """Weighted sums, each followed by its derivatives in b and sigma: that of the slope in the index,
    and for each column that of the change from 0 to 1, or NaN if it takes other values."""
    layout, b = model.known_layout(), par["b"]
    x = layout.full(piece.ds.x)
    w, z = np.ones(len(x)) if piece.weights is None else piece.weights, x @ b
    mean, changes = model.mean(z, par, piece.ds), np.full((b.size, b.size + 2), np.nan)
    for k in np.flatnonzero(((x == 0) | (x == 1) | (w == 0)[:, None]).all(axis=0)):
        family = layout.family(k)
        base = z - x[:, family] @ b[family]
        on, off = model.mean(base + b[k], par, piece.ds), model.mean(base, par, piece.ds)
        slopes = (w * (on.z - off.z)) @ x
        slopes[family], slopes[k] = 0.0, w @ on.z
        changes[k] = np.hstack([w @ (on.value - off.value), slopes, np.sum(w * (on.sigma - off.sigma))])
    return w.sum(), np.hstack([w @ mean.z, (w * mean.zz) @ x, np.sum(w * mean.z_sigma)]), changes
