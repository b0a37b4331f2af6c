"""What the fit of a ready-made regression returns: predictions and average partial effects."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import PROBABILITY, Array, check_choice, check_number, listing
from .._saved import saved_as
from ..control import Control
from ..covariance.spread import critical_value, spread_of
from ..data.moves import Columns, Move, Variables, merged_values
from ..estimation.regression import pieces_of
from ..records import Prediction
from ..report import paper
from ..report.tables import Table
from ..results import Results
from .averages import Averager, without_slopes
from .predicting import predicted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PartialEffects(paper.Typeset):
    """The average effect of each regressor on the expected response. ``print`` gives a table.

    Attributes
    ----------
    names : tuple of str
        The regressors, without the constant. With `outcomes`, each comes once for every one.
    estimates, std_err : ndarray
        The errors are by the delta method, under the fit's own covariance and constraints.
    cov : ndarray
    wald_limits : ndarray
        A (lower, upper) row for each, at the fit's `alpha`.
    discrete : ndarray
        For each, whether its effect is that of a change: from 0 to 1, or from the base category.
    mean_density : float
        The average slope of the expected response in the index; NaN with `outcomes`.
    shared : tuple of str
        By column, the variables that enter several terms of the formula. No row gives their whole effect.
    outcomes : tuple
        For a response with categories, the one whose probability each effect is on.
    p_values : ndarray
        Two-sided, from the distribution that the fit's own are from.
    """

    names: tuple[str, ...]
    estimates: Array
    std_err: Array
    cov: Array
    wald_limits: Array
    discrete: Array
    mean_density: float
    shared: tuple[str, ...] = ()
    outcomes: tuple[Any, ...] = ()
    p_values: Array | None = None
    _labels: tuple[str, ...] = ()
    _changes: tuple[str, ...] = ()
    _notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the effects.

        Returns
        -------
        DataFrame
            With columns ``estimate``, ``std_err``, ``wald_lower``, ``wald_upper`` and ``discrete``. With
            `outcomes`, the index is (regressor, outcome).
        """
        import pandas as pd

        columns = {"estimate": self.estimates, "std_err": self.std_err, "wald_lower": self.wald_limits[:, 0]}
        columns |= {"wald_upper": self.wald_limits[:, 1], "discrete": self.discrete}
        if self.outcomes:
            pairs = pd.MultiIndex.from_arrays([self.names, self.outcomes], names=["regressor", "outcome"])
            return pd.DataFrame(columns, index=pairs)
        return pd.DataFrame(columns, index=pd.Index(self.names, name="regressor"))

    def _table(self, style: paper.Style) -> Table:
        return paper.of_effects(self, style)


@saved_as("index_results")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndexResults(Results):
    """A fitted ready-made regression: `Results`, with predictions and partial effects.

    Attributes
    ----------
    model : str
        The name of the function that fitted it, such as "probit".
    response : str
        Its name.
    categories : tuple
        Those of an ordered or a multinomial response, in the order of the predictions' columns.
    """

    model: str
    response: str
    categories: tuple[Any, ...] = ()

    def predict(
        self,
        data: Any = None,
        alpha: float | None = None,
        latent: bool = False,
        *,
        of: str = "mean",
        **by_row: Any,
    ) -> Prediction:
        """Predict the mean of the response as it is seen, or the probability of each of its categories.

        Parameters
        ----------
        data : optional
            New regressors or data, in the form that the fit took; its own rows by default.
        alpha : float, optional
            The limits have level ``1 - alpha``; that of the fit by default.
        latent : bool
            Predict the index x @ b instead, as ``of="latent"`` does.
        of : {"mean", "latent", "selection"}
            The last is the probability of being selected, in Heckman's model.
        **by_row
            For new rows: `offset` or `exposure`, or a tobit's `left` or `right`, if the fit took a vector.

        Returns
        -------
        Prediction
            With categories, each field has a further axis for them, after that of the rows. The limits of a
            probability or a count stay within its range.
        """
        check_number("alpha", alpha := self.alpha if alpha is None else alpha, PROBABILITY)
        origin = self._model(data=data is None)
        model, reach = origin.loglik, critical_value(alpha, self)
        quantity = self._quantity(model, "latent" if latent else of)
        if by_row and data is None:
            raise TypeError(f"{listing(by_row)} is for new rows; give their data too.")

        def table_of(rows: dict[str, Any]) -> Array:
            with np.errstate(all="ignore"):
                return predicted(self, model, quantity, rows, reach, data is not None)

        if data is None:
            pieces = pieces_of(origin.ds, Control())
            table = np.concatenate(list(pieces.map(lambda piece: table_of(model.rows(piece.ds)))))
        else:
            table = table_of(model.new_rows(data, by_row))
        table = table[:, 0] if table.shape[1] == 1 else table
        return Prediction(table[..., 0], table[..., 1], table[..., 2:])

    def partial_effects(self, by: str | None = None, *, of: str = "mean") -> PartialEffects:
        """Average each regressor's effect on the prediction over the rows, with their weights.

        A 0/1 regressor changes from 0 to 1, and a category of a formula from its base.

        Parameters
        ----------
        by : {"column", "variable"}, optional
            "column", the default, moves one column at a time, even if it is the square of another.
            "variable" follows a variable through all the terms of the formula.
        of : str
            As in `predict`.

        Returns
        -------
        PartialEffects

        Warns
        -----
        UserWarning
            If `by` is not given and the two would differ, or if a part of a variable's effect has no slope.
        """
        check_choice("by", "column" if by is None else by, ("column", "variable"))
        origin = self._model()
        model, pieces = origin.loglik, pieces_of(origin.ds, origin.ctl)
        averager = Averager(model, self._quantity(model, of).function, (self.mle or self).par)
        variables = Variables(model.layouts, model.recipe.context)
        mover = variables if by == "variable" and variables.names else Columns(model.layouts)
        values = merged_values(list(pieces.map(partial(averager.survey, mover))))
        moves = mover.moves(values)
        parts = list(pieces.map(partial(averager.sums, mover, moves)))
        weight, notes = sum(part.weight for part in parts), []
        if mover is not variables and (unlike := variables.unlike_columns(values)):
            notes.append(
                f"Each row moves one column alone, so none is the whole effect of {listing(sorted(unlike))}. "
                "For that, use by='variable'."
            )
        none, steps = without_slopes(moves, parts)
        if none:
            notes.append(
                f"There is no finite slope in {listing(none)}, as in a step or a root. Use by='column'."
            )
        if steps:
            notes.append(f"The slope leaves out the steps in {listing(steps)}. For those, use by='column'.")
        if stuck := [name for name, own in values.items() if own is not None and len(own) < 2]:
            notes.append(f"No row can move {listing(stuck)} by itself, as a lag or a date. Use by='column'.")
        if notes and by != "column":
            warnings.warn(" ".join(notes), stacklevel=2)
        table, density = sum(part.effects for part in parts), sum(part.density for part in parts)
        shared = () if mover is variables else tuple(variables.shared())
        kept = [k for k, move in enumerate(moves) if move.subject not in none]
        return self._effects(
            [moves[k] for k in kept], np.divide(table, weight)[kept], density / weight, shared, notes
        )

    def _effects(
        self, moves: list[Move], table: Array, density: float, shared: tuple[str, ...], notes: list[str]
    ) -> PartialEffects:
        count = table.shape[1]
        outcomes = self.categories[-count:] * len(moves) if count > 1 else ()
        moves, table = [move for move in moves for _ in range(count)], table.reshape(-1, table.shape[2])
        estimates, jacobian = table[:, 0], table[:, 1:]
        with np.errstate(all="ignore"):
            errors = spread_of(self, jacobian)
            errors = np.where(errors > 0, errors, np.nan)
            known = np.full(self.hessian.shape, np.nan) if self.cov_par is None else self.cov_par
        reach = critical_value(self.alpha, self) * errors
        return PartialEffects(
            tuple(move.name for move in moves),
            estimates,
            errors,
            jacobian @ known @ jacobian.T,
            estimates[:, None] + reach[:, None] * [-1, 1],
            np.array([bool(move.levels) for move in moves], dtype=bool),
            density if count == 1 else np.nan,
            shared,
            outcomes,
            self._two_sided(estimates / errors),
            tuple(move.label for move in moves),
            tuple("from {} to {}".format(*move.levels) if move.levels else "" for move in moves),
            (*notes, *paper.notes_on(self)),
        )

    @staticmethod
    def _quantity(model: Any, of: str) -> Any:
        check_choice("of", of, tuple(quantities := model.quantities()))
        return quantities[of]

    @property
    def _heading(self) -> str:
        return f"{self.model.replace('_', ' ').capitalize()}: {self.response}"
