"""Weights of observations: the checks on the user's, and the random ones of resampling."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._checks import Array, name_rows


@dataclass(frozen=True)
class Weighting:
    """Poisson weights of mean `level`, or exponential ones to the power `level`."""

    poisson: bool
    level: float
    repeated: bool = True  # whether the user's weights are frequencies; any others are multiplied
    block: int | None = None  # the length of the moving blocks of rows that get a draw each

    def variates(self, rng: np.random.Generator, counts: Array, single: bool) -> Array:
        """The sum of so many draws for each count; `single` says that all counts, anywhere, are 1."""
        if self.poisson:
            return rng.poisson(self.level if single else self.level * counts, counts.size).astype(float)
        if single:
            return rng.standard_exponential(counts.size) ** self.level
        # The gamma variate with the mean and variance of such a sum, up to a common factor.
        return rng.gamma(counts / (math.gamma(1 + 2 * self.level) / math.gamma(1 + self.level) ** 2 - 1))

    def by_row(self, rng: np.random.Generator, weights: Array, single: bool) -> Array:
        """A row of frequency w stands for w rows, each with a draw of its own."""
        if self.block is not None:
            # Round a circle. The weights' correlations are then Bartlett's kernel, as in Newey and West's.
            starts = rng.poisson(self.level / self.block, weights.size)
            covering = np.convolve(
                np.append(starts[weights.size - self.block + 1 :], starts), np.ones(self.block), "valid"
            )
            return weights * covering
        if self.repeated:
            return self.variates(rng, weights, single)
        return weights * self.variates(rng, np.ones(weights.size), True)

    def draw(self, rng: np.random.Generator, weights: Array, groups: Array | None) -> Array:
        """A cluster has one draw."""
        if groups is None:
            drawn = self.by_row(rng, weights, bool((weights == 1).all()))
        else:
            drawn = weights * self.variates(rng, np.ones(groups.max() + 1), True)[groups]
        return drawn if self.poisson else drawn * (weights.sum() / drawn.sum())


@dataclass(frozen=True)
class WeightFacts:
    """Of the user's weights that are not zero."""

    count: int = 0
    logs: float = 0.0  # their sum
    fractional: bool = False

    @classmethod
    def of(cls, weights: Array | None, rows: int) -> WeightFacts:
        if weights is None:
            return cls(rows)
        used = weights[weights > 0]
        return cls(
            used.size, float(np.log(used).sum()), bool((np.abs(used - used.round()) > 1e-9 * used).any())
        )

    def __add__(self, other: WeightFacts) -> WeightFacts:
        return WeightFacts(
            self.count + other.count, self.logs + other.logs, self.fractional or other.fractional
        )


def bad_weights(weights: Array, first_row: int = 0) -> str | None:
    bad = first_row + np.flatnonzero(~((weights >= 0) & (weights < np.inf)))
    return f"they must be finite and not negative, unlike {name_rows(bad)}" if bad.size else None


def whole_if_near(number: float) -> float:
    """A sum of weights, as an int if it is one but for rounding."""
    near = np.isfinite(number) and abs(number - round(number)) <= 1e-12 * number
    return round(number) if near else float(number)
