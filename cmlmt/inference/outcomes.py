"""The result of a test of a hypothesis."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._checks import Array
from .chi_bar_square import ChiBarSquare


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
        The null distribution of a one-sided test; None where it is the chi-square on `df`.
    """

    name: str
    statistic: float
    p_value: float
    df: int
    distribution: ChiBarSquare | None = None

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
        return self.p_value if self.distribution is None else self.distribution.upper_bound(self.statistic)

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.p_value))

    def __str__(self) -> str:
        text = (
            f"{self.name}, {self.df} restriction{'s' * (self.df != 1)}: statistic {self.statistic:.4f}, "
            f"p-value {self.p_value:.4g}"
        )
        return text if self.distribution is None else f"{text} (at most {self.upper_bound:.4g})"


def two_sided(name: str, statistic: float, df: int) -> HypothesisTest:
    from scipy.special import chdtrc

    return HypothesisTest(name, float(statistic), float(chdtrc(df, max(statistic, 0.0))), df)


def one_sided(name: str, statistic: float, distribution: ChiBarSquare) -> HypothesisTest:
    p_value = float(distribution.sf(statistic))
    return HypothesisTest(
        f"{name}, one-sided", float(statistic), p_value, distribution.weights.size - 1, distribution
    )
