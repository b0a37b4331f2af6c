"""What a GARCH fit returns: conditional variances and forecasts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import AT_LEAST_ONE, Array, check_number
from .._saved import saved_as
from ..math import linear_recursion
from ..report.tables import number
from ..results import Results

_LONGEST_HORIZON = 100_000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Forecasts from the end of the sample, one for each step ahead, taking the estimates as known.

    Attributes
    ----------
    mean : ndarray
        The expected return.
    variance : ndarray
        The expected conditional variance h.
    error_variance : ndarray
        The variance of the return about `mean`. It equals `variance` without an autoregression.
    """

    mean: Array
    variance: Array
    error_variance: Array


@saved_as("garch_results")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GarchResults(Results):
    """A fitted GARCH model: `Results`, with its variances. Values by row leave out the first `ar` returns.

    Attributes
    ----------
    model : str
        Such as ``"GARCH(1, 1)"``.
    """

    model: str

    @property
    def residuals(self) -> Array:
        """The returns less their conditional means."""
        return self._filtered[0]

    @property
    def conditional_variances(self) -> Array:
        """The variance of each return, given those before it."""
        return self._filtered[1]

    @property
    def standardized_residuals(self) -> Array:
        """The residuals over their conditional standard deviations."""
        return self.residuals / np.sqrt(self.conditional_variances)

    @property
    def persistence(self) -> float:
        """The sum of the blocks ``arch`` and ``garch``."""
        return float(self._block("arch").sum() + self._block("garch").sum())

    @property
    def unconditional_variance(self) -> float:
        """That of the errors; infinite at a `persistence` of 1 or more."""
        return float(self._block("omega")[0] / (1 - self.persistence)) if self.persistence < 1 else math.inf

    def forecast(self, horizon: int = 1) -> Forecast:
        """Forecast the mean and the variance.

        Parameters
        ----------
        horizon : int
            The number of steps, up to 100,000.

        Returns
        -------
        Forecast
        """
        check_number("horizon", horizon, AT_LEAST_ONE)
        if (steps := int(horizon)) > _LONGEST_HORIZON:
            raise ValueError(f"horizon may be {_LONGEST_HORIZON:,} at most; got {steps:,}.")
        mu, ar, omega, arch, garch = map(self._block, ("mu", "ar", "omega", "arch", "garch"))
        returns = list(self._model().ds.y[::-1][: ar.size])  # all three with the latest first
        squares, variances = (
            list(self.residuals[::-1][: arch.size] ** 2),
            list(self.conditional_variances[::-1][: garch.size]),
        )
        mean, variance = np.empty(steps), np.empty(steps)
        for k in range(steps):
            mean[k], variance[k] = mu[0] + ar @ returns, omega[0] + arch @ squares + garch @ variances
            returns = [mean[k], *returns][: ar.size]
            squares, variances = [variance[k], *squares][: arch.size], [variance[k], *variances][: garch.size]
        response = linear_recursion(np.eye(1, steps)[0], ar) if ar.size else np.ones(1)
        return Forecast(mean, variance, np.convolve(variance, np.trim_zeros(response**2, "b"))[:steps])

    def _block(self, name: str) -> Array:
        par = (self.mle or self).par
        return np.ravel(par[name]) if name in tuple(par) else np.zeros(0)

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        origin = self._model()
        return origin.loglik.filter((self.mle or self).par, origin.ds)

    @property
    def _heading(self) -> str:
        return self.model

    def _statistics(self) -> list[tuple[str, str]]:
        return [("Persistence", number(self.persistence, 6))]
