"""The cut-off of a profile: the quantile of the likelihood ratio, given all that it does not test.

Let x be the unconstrained normal estimate. Split it into z, along the quantity, and a base that is
independent of z and carries the other parameters. With the base held, the ratio is a convex function of z, so
it accepts an interval of z; the cut-off gives that interval its probability (after Ketz, 2018). Far from all
constraints it is 3.84 at 95%, and with one bound on the quantity it is Feldman and Cousins' (1998).
"""

from __future__ import annotations

import math
from collections.abc import Callable

_ODDS = 25.0  # the log of the most by which one tail outweighs the other; the lesser is then nothing
_NEGLIGIBLE = 0.01  # of alpha


class Cutoff:
    """It is stated as the root of a deviance."""

    def __init__(self, alpha: float, df: float = math.inf, num_obs: float | None = None) -> None:
        """z is Student's t on `df`. With `num_obs` = n, its deviance is n log(1 + t^2 / df) instead, as in a
        regression whose variance is concentrated out."""
        self.alpha, self._df, self._num_obs = alpha, df, num_obs
        self.plain = self._beyond(alpha / 2)

    def most(self, dimensions: int) -> float:
        """What the ratio all but never exceeds, if the quantity and the inequalities span so many."""
        from scipy.special import chdtri, ndtri

        return math.sqrt(chdtri(dimensions, _NEGLIGIBLE * self.alpha)) * self.plain / -ndtri(self.alpha / 2)

    def _beyond(self, tail: float) -> float:
        from scipy.special import ndtri, stdtrit

        z = -float(ndtri(tail) if self._df == math.inf else stdtrit(self._df, tail))
        if self._num_obs is None:
            return z
        return math.copysign(math.sqrt(self._num_obs * math.log1p(z * z / self._df)), z)

    def __call__(self, ratio: Callable[[float], float]) -> float:
        """For this likelihood ratio as a function of z. Alpha is split so that it is equal at both ends."""
        from scipy.optimize import brentq

        def ends(odds: float) -> tuple[float, float]:
            below, above = (self._beyond(self.alpha / (1 + math.exp(sign * odds))) for sign in (-1, 1))
            return math.sqrt(ratio(-below)), math.sqrt(ratio(above))

        def excess(odds: float) -> float:
            below, above = ends(odds)
            return below - above

        if not (even := excess(0.0)):
            return ends(0.0)[0]
        extreme = math.copysign(_ODDS, even)  # the end with the higher ratio takes more of alpha
        if excess(extreme) * even >= 0:
            return max(ends(extreme))
        return max(ends(brentq(excess, 0.0, extreme, xtol=1e-11)))
