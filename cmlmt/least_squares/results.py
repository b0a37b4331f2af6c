"""What least squares returns."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import PROBABILITY, Array, check_number
from .._saved import saved_as
from ..covariance.spread import critical_value, degrees_of, not_estimable, spread_of
from ..data.source import source_of
from ..problem.inputs import read_weights
from ..records import Diagnostic, Prediction
from ..results import Results
from .curves import curve_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["LeastSquaresResults"]


@saved_as("least_squares_results")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LeastSquaresResults(Results):
    """A fitted regression: `Results`, with its statistics.

    `fct` is the normal log-likelihood at the variance ``rss / num_obs``, which `df_model` does not
    count; it is NaN for two-stage least squares. Values by row are computed when first asked for,
    from the fit's own data, so do not change that in between. After resampling they are those of `mle`.

    Attributes
    ----------
    rss, sigma : float
        The weighted sum of squared residuals, and the root of that over `df_resid`.
    r2, adj_r2 : float
        Uncentred for a linear model without a constant.
    f_statistic, f_p_value : float
        The test that all slopes are zero, on `f_df` and the degrees of freedom of `p_values`. It is a
        Wald test with instruments or a robust covariance, and NaN for `nls` or where a constraint binds.
    f_df : int
    durbin_watson : float
    method : str
        How the solution was found.
    condition_number : float
        Of the Jacobian with its columns scaled to length 1, leaving out dependent ones of `ols`.
    convergence : str
        For `nls`, the test that ended the search, such as ``"X-convergence"``.
    first_stage : mapping of str to Diagnostic
        With instruments, for each endogenous regressor: the F test that the excluded ones have no part in it.
    wu_hausman : Diagnostic or None
        The F test that those regressors are exogenous after all. Both use the fit's kind of covariance.
    sargan : Diagnostic or None
        The test that spare instruments agree. It assumes independent errors of equal variance.
    """

    rss: float
    sigma: float
    r2: float
    adj_r2: float
    durbin_watson: float
    method: str
    f_statistic: float = math.nan
    f_p_value: float = math.nan
    f_df: int = 0
    condition_number: float = math.nan
    convergence: str = ""
    first_stage: Mapping[str, Diagnostic] = field(default_factory=dict)
    wu_hausman: Diagnostic | None = None
    sargan: Diagnostic | None = None
    _uncentred: bool = False
    _response: str = "y"
    _hat_root: Array | None = None
    _projection: Array | None = None
    _saved_quartiles: Array | None = None

    @property
    def df_resid(self) -> float:
        """``num_obs - df_model``."""
        return (self.num_obs or math.nan) - self.df_model

    @property
    def p_values(self) -> Array:
        """Two-sided probabilities of `t_values` under Student's t on `df_resid`, or on G - 1 for G clusters;
        under the normal distribution if `sigma` was given."""
        from scipy.special import stdtr

        return 2 * stdtr(self._degrees, -np.abs(self.t_values))

    @property
    def fitted(self) -> Array:
        """The fitted value of each row."""
        return self._rows[0] - self._rows[1]

    @property
    def residuals(self) -> Array:
        """The response less the fitted value."""
        return self._rows[1]

    @property
    def jacobian(self) -> Array:
        """The derivatives of the fitted values, shape (N, K). For `ols` that is the design, of the
        second stage if there are instruments."""
        return self._slopes(lambda rows: rows)

    @cached_property
    def hat(self) -> Array:
        """The leverage of each row; with frequency weights, of one of its repeats."""
        root = self._hat_root
        if root is None:
            raise ValueError(f"This fit has no leverages: it ended with {self.return_description}.")
        return self._slopes(lambda rows: ((rows @ root) ** 2).sum(axis=1)) * self._precisions

    @property
    def _precisions(self) -> Array | float:
        origin = self._model()
        weights = None if origin.ctl.weight_type == "frequency" else read_weights(origin.ctl, origin.ds)
        return 1.0 if weights is None else weights

    @property
    def standardized_residuals(self) -> Array:
        """Residuals over their own standard deviations; NaN at a leverage of 1."""
        with np.errstate(all="ignore"):
            scaled = self.residuals * np.sqrt(self._precisions) / (1.0 if self._known_scale else self.sigma)
            return scaled / np.sqrt(np.where(self.hat < 1 - 1e-12, 1 - self.hat, np.nan))

    @property
    def studentized_residuals(self) -> Array:
        """The same, with sigma estimated without the row itself."""
        inner = self.standardized_residuals
        if self._known_scale:
            return inner
        with np.errstate(all="ignore"):
            return inner * np.sqrt((self.df_resid - 1) / (self.df_resid - inner**2))

    def limits(self, alpha: float) -> Array:
        """Give Wald limits at any level.

        Parameters
        ----------
        alpha : float
            The confidence level is ``1 - alpha``.

        Returns
        -------
        ndarray
            Shape (K, 2).
        """
        return self.estimates[:, None] + self._critical(alpha) * self.std_err[:, None] * [-1, 1]

    def predict(self, data: Any = None, alpha: float | None = None) -> Prediction:
        """Predict the response, with confidence and prediction bands.

        Parameters
        ----------
        data : optional
            New regressors or data, in the form that the fit took; its own rows by default.
        alpha : float, optional
            The bands have level ``1 - alpha``; that of the fit by default.

        Returns
        -------
        Prediction
        """
        critical, fit = self._critical(self.alpha if alpha is None else alpha), self.mle or self
        if data is None:
            options = {} if self._projection is None else {"structural": True}
            fitted, errors = self.fitted, self._slopes(lambda rows: spread_of(self, rows), **options)
        else:
            with np.errstate(all="ignore"):
                fitted, slopes = self._model(data=False).loglik.predict(fit, data)
                fitted, errors = np.where(not_estimable(fit, slopes), np.nan, fitted), spread_of(self, slopes)
        noise = (1.0 if self._known_scale else self.sigma) / np.sqrt(
            self._precisions if data is None else 1.0
        )
        noise = noise * (
            np.nan if self._known_scale and data is not None else 1
        )  # a new row's own is not known
        bands = (
            fitted[:, None] + critical * width[:, None] * [-1, 1]
            for width in (errors, np.hypot(errors, noise))
        )
        return Prediction(fitted, errors, *bands)

    def plot_fit(self, x: Any = None) -> Figure:
        """Plot the data and the fitted values, with their bands.

        Parameters
        ----------
        x : array_like or str, optional
            The horizontal axis, or the name of its column. By default the only regressor, or else
            the fitted values. Along a column, the others are held at their means, or commonest categories.
            Against what is no regressor, the fitted values are points.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..report.regression_plots import plot_fit

        return plot_fit(self, curve_of(self, x))

    def plot_residuals(self) -> Figure:
        """Plot the residuals against the fitted values, in their order, and against normal quantiles.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..report.regression_plots import plot_residuals

        return plot_residuals(self)

    def to_gdx(self, path: str | os.PathLike[str]) -> None:
        """Write the statistics for GAMS, under the names of its LS and NLS solvers. Needs the extra `gdx`.

        Parameters
        ----------
        path : path
        """
        from ..report.gdx import to_gdx

        to_gdx(self, path)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        origin = self._model()
        with np.errstate(all="ignore"):
            return origin.loglik.residuals(self.mle or self, origin.ds)

    @property
    def _quartiles(self) -> Array | None:
        """Of the residuals, where the rows are in memory."""
        origin = self._origin
        held = origin is not None and origin.complete and source_of(origin.ds) is None
        if self._saved_quartiles is not None or not held or math.isnan(self.rss):
            return self._saved_quartiles
        return np.nanquantile(self.residuals, [0, 0.25, 0.5, 0.75, 1])

    def _for_saving(self) -> Results:
        return replace(self, _saved_quartiles=self._quartiles)

    def _slopes(self, transform: Callable[[Array], Array], **options: Any) -> Array:
        origin = self._model()
        with np.errstate(all="ignore"):
            return origin.loglik.slopes(self.mle or self, origin.ds, transform, **options)

    def _critical(self, alpha: float) -> float:
        check_number("alpha", alpha, PROBABILITY)
        return critical_value(alpha, self)

    @property
    def _degrees(self) -> float:
        return degrees_of(self)

    @property
    def _is_uncentred(self) -> bool:
        """A file of the first format says so only through its model."""
        layout = getattr(self._origin and self._origin.loglik, "layout", None)
        return self._uncentred or (layout is not None and layout.constant is None)

    @property
    def _heading(self) -> str:
        kinds = {"nonlinear": "Nonlinear", "two-stage": "Two-stage"}
        return f"{kinds.get(self.method.partition(',')[0], 'Linear')} least squares: {self._response}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release's pickle has no first stage."""
        vars(self).update({"first_stage": {}} | state)

    def _statistics(self) -> list[tuple[str, str]]:
        from ..report.regression import statistics

        return statistics(self)

    def __str__(self) -> str:
        from ..report.regression import to_text

        return to_text(self)
