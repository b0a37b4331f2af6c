"""The result of a test of a hypothesis."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .chi_bar_square import ChiBarSquare, heaviest, mixture_tail

_ROUNDING = 1e-11  # of a log-likelihood: what two searches for one maximum may differ by
_ENOUGH_CLUSTERS = 100  # with so many, the simulated size of a test at 5% is below 6.5%


@dataclass(frozen=True, eq=False)
class HypothesisTest:
    """The result of a test. It unpacks as ``(statistic, p_value)``.

    Attributes
    ----------
    name : str
    statistic, p_value : float
    df : int
        The number of restrictions in the null hypothesis.
    distribution : ChiBarSquare or None
        The null distribution of a one-sided test; None where it is the chi-square on `df`, or simulated.
    df_resid : float
        Where finite, `p_value` allows for a variance that was estimated on so many degrees of freedom.
    f_statistic, f_p_value, f_df : float, float, tuple of float; or None
        A Wald test's F form: the statistic over `df`, read against F on `f_df`. For a one-sided test it is
        the statistic itself, against the mixture of F's.
    draws : ndarray or None
        The simulated statistics of a parametric bootstrap.
    num_failed : int
        Its data sets on which a fit failed.
    """

    name: str
    statistic: float
    p_value: float
    df: int
    distribution: ChiBarSquare | None = None
    df_resid: float = math.inf
    f_statistic: float | None = None
    f_p_value: float | None = None
    f_df: tuple[float, float] | None = None
    draws: Array | None = None
    num_failed: int = 0

    @property
    def weights(self) -> Array | None:
        """The chi-bar-square weights of 0 to `df` degrees of freedom."""
        return None if self.distribution is None else self.distribution.weights

    @property
    def weights_error(self) -> Array | None:
        """Their standard errors; zero where they are exact."""
        return None if self.distribution is None else self.distribution.weights_error

    @property
    def upper_bound(self) -> float:
        """A bound on `p_value` that holds whatever the covariance of the restrictions."""
        if self.distribution is None:
            return self.p_value
        return float(mixture_tail(heaviest(self.distribution.weights), self.statistic, self.df_resid))

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.p_value))

    def __str__(self) -> str:
        text = (
            f"{self.name}, {self.df} restriction{'s' * (self.df != 1)}: statistic {self.statistic:.4f}, "
            f"p-value {self.p_value:.4g}"
        )
        if self.distribution is not None:
            text += f" (at most {self.upper_bound:.4g})"
        if self.f_df is not None:
            text += (
                f"; as F({self.f_df[0]:g}, {self.f_df[1]:g}) = {self.f_statistic:.4f}, {self.f_p_value:.4g}"
            )
        if self.draws is not None:
            text += f" from {self.draws.size} samples" + (
                f"; {self.num_failed} more failed" if self.num_failed else ""
            )
        return text


def above_rounding(statistic: float, fct: float) -> float:
    """A ratio of fits near this log-likelihood, or 0, which has a probability of its own."""
    return statistic if statistic > _ROUNDING * (abs(fct) + 1) else 0.0


def two_sided(name: str, statistic: float, df: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(name, float(statistic), float(chdtrc(df, max(statistic, 0.0))), df)


def one_sided(
    name: str, statistic: float, distribution: ChiBarSquare, df: float = math.inf
) -> HypothesisTest:
    p_value = float(mixture_tail(distribution.weights, statistic, df))
    return HypothesisTest(
        f"{name}, one-sided", float(statistic), p_value, distribution.weights.size - 1, distribution, df
    )


def with_f_form(test: HypothesisTest, df: float) -> HypothesisTest:
    if not 0 < df < math.inf:
        return test
    weights = np.arange(test.df + 1) == test.df if test.distribution is None else test.distribution.weights
    statistic = test.statistic / (test.df if test.distribution is None else 1)
    p_value = float(mixture_tail(weights, test.statistic, df))
    return replace(test, f_statistic=statistic, f_p_value=p_value, f_df=(test.df, df))


def warn_of_few_clusters(df: int | None) -> None:
    """`df` is one less than their number."""
    if df is not None and df + 1 < _ENOUGH_CLUSTERS:
        warnings.warn(
            f"With {df + 1} clusters, a one-sided test rejects too often: at 5%, about 7% of the time with "
            "50, and 10% with 10. Ask for a smaller p-value.",
            stacklevel=3,
        )
