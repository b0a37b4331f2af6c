"""The sums over residuals from which a regression's statistics follow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array


@dataclass(frozen=True)
class Sums:
    """For consecutive rows. Those of weight zero count for nothing."""

    weight: float = 0.0
    rss: float = 0.0
    mean: float = 0.0  # of the response
    spread: float = 0.0  # its sum of squares about that mean
    steps: float = 0.0  # the sum of the squared changes of the residuals
    first: float = 0.0  # residual
    last: float = 0.0

    @classmethod
    def of(cls, y: Array, residuals: Array, weights: Array | None) -> Sums:
        if weights is not None and not weights.all():
            y, residuals, weights = (part[weights != 0] for part in (y, residuals, weights))
        if not y.size:
            return cls()
        weights = np.ones(y.size) if weights is None else weights
        weight, steps, shifted = weights.sum(), np.diff(residuals), y - y[0]
        mean = weights @ shifted / weight
        sums = weights @ residuals**2, y[0] + mean, weights @ (shifted - mean) ** 2, steps @ steps
        return cls(*map(float, (weight, *sums, residuals[0], residuals[-1])))

    @property
    def squares(self) -> float:
        """The response's sum of squares about zero."""
        return self.spread + self.weight * self.mean * self.mean

    def __add__(self, later: Sums) -> Sums:
        if not (self.weight and later.weight):
            return self if self.weight else later
        weight, gap, step = self.weight + later.weight, later.mean - self.mean, later.first - self.last
        return Sums(
            weight,
            self.rss + later.rss,
            self.mean + gap * later.weight / weight,
            self.spread + later.spread + gap * gap * self.weight * later.weight / weight,
            self.steps + later.steps + step * step,
            self.first,
            later.last,
        )
