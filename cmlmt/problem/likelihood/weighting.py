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

    def variates(self, rng: np.random.Generator, counts: Array, single: bool) -> Array:
        """The sum of so many draws for each count; `single` says that all counts, anywhere, are 1."""
        if self.poisson:
            return rng.poisson(self.level if single else self.level * counts, counts.size).astype(float)
        if single:
            return rng.standard_exponential(counts.size) ** self.level
        # The gamma variate with the mean and variance of such a sum, up to a common factor.
        return rng.gamma(counts / (math.gamma(1 + 2 * self.level) / math.gamma(1 + self.level) ** 2 - 1))

    def draw(self, rng: np.random.Generator, weights: Array, groups: Array | None) -> Array:
        """A row of frequency w stands for w rows, each with a draw of its own; a cluster has one."""
        counts = weights if groups is None else np.ones(groups.max() + 1)
        drawn = self.variates(rng, counts, bool((counts == 1).all()))
        drawn = drawn if groups is None else weights * drawn[groups]
        return drawn if self.poisson else drawn * (weights.sum() / drawn.sum())


def bad_weights(weights: Array, first_row: int = 0) -> str | None:
    bad = first_row + np.flatnonzero(~((weights >= 0) & (weights < np.inf)))
    return f"they must be finite and not negative, unlike {name_rows(bad)}" if bad.size else None


def whole_if_near(number: float) -> float:
    """A sum of weights, as an int if it is one but for rounding."""
    near = np.isfinite(number) and abs(number - round(number)) <= 1e-12 * number
    return round(number) if near else float(number)
