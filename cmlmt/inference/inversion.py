"""Find where a profile crosses its cut-off, which is lower near a boundary."""

from __future__ import annotations

import math
from collections.abc import Callable

from .profiler import Profiler, Sample

_MOST_STEPS = 70
_NEARBY = 6.0  # standard errors; a boundary that is farther has no effect on either limit


class Cutoff:
    """The root of the critical deviance, from the normal model with a restricted mean.

    Let X ~ N(m, 1) with m >= 0, and Z = X - m. The deviance of the true m is Z^2 where X >= 0, and
    -m^2 - 2mZ where the estimate is stopped at 0 (Feldman and Cousins, 1998). So a cut-off z^2
    rejects for Z > z, and for Z < -z if m >= z or else Z < -(z^2 + m^2) / 2m. At 95% that takes z^2
    from 2.71 on the boundary to 3.84 beyond m = 1.96. A second boundary acts alike on the other tail.
    """

    def __init__(self, alpha: float, df: float = math.inf, num_obs: float | None = None) -> None:
        """The root is Student's t on `df`. With `num_obs` = n, the deviance is n log(1 + t^2 / df)
        instead, as in a regression whose variance is concentrated out."""
        from scipy.special import ndtr, ndtri, stdtr, stdtrit

        self.alpha = alpha
        self._cdf: Callable[[float], float] = ndtr if df == math.inf else lambda z: stdtr(df, z)
        self.plain = -float(ndtri(alpha / 2) if df == math.inf else stdtrit(df, alpha / 2))
        if num_obs is not None:
            self._cdf = lambda z: stdtr(df, -math.sqrt(df * math.expm1(min(z * z / num_obs, 500))))
            self.plain = math.sqrt(num_obs * math.log1p(self.plain**2 / df))

    def __call__(self, below: float, above: float) -> float:
        """For a trial value that is so many standard errors from the boundary on each side."""
        if min(below, above) >= self.plain:
            return self.plain

        def tail(z: float, m: float) -> float:
            return self._cdf(-z if m >= z else -(z * z + m * m) / (2 * m)) if m > 0 else 0.0

        low, high = 0.0, self.plain
        for _ in range(45):
            z = (low + high) / 2
            low, high = (z, high) if tail(z, below) + tail(z, above) > self.alpha else (low, z)
        return high


class Inversion:
    def __init__(self, profiler: Profiler, cutoff: Cutoff, corrected: bool) -> None:
        self.profiler, self.cutoff = profiler, cutoff
        # The root of the deviance at each boundary, which measures its distance in any parametrisation.
        self._edge_roots = {side: self._edge_root(side) if corrected else math.inf for side in (-1, 1)}

    def limit(self, side: int) -> tuple[float, str]:
        """The limit below (-1) or above (+1) the estimate, and a word on its kind."""
        profiler = self.profiler
        room = side * (profiler.edge(side) - profiler.estimate)
        if room <= 0:
            return profiler.estimate, "bound"
        first = distance = min(self.cutoff.plain * profiler.stride, room)
        inside, outside, vanished, crossed = 0.0, math.inf, False, False
        last_root, last = 0.0, (0.0, math.nan)
        for _ in range(_MOST_STEPS):
            sample = profiler.at(
                profiler.edge(side) if distance == room else profiler.estimate + side * distance
            )
            target = math.nan
            if sample is not None:
                root, cut = math.sqrt(sample.deviance), self._cut(sample, side)
                if sample.converged and abs(root - cut) <= 1e-9:
                    return sample.value, "root"
                if root < cut:
                    if distance == room:
                        return sample.value, "bound"
                    if (
                        outside == math.inf
                        and distance > 1e3 * first
                        and root + 30 * (root - last_root) < cut
                    ):
                        return side * math.inf if room == math.inf else profiler.edge(side), _open(room)
                    inside, last_root = distance, root
                if sample.converged and root > 0:
                    # Newton's step on a function that is nearly straight, with a secant for the cut-off.
                    drift = (cut - last[1]) / (distance - last[0]) if not math.isnan(last[1]) else 0.0
                    rate = side * sample.slope / (2 * root) - drift
                    target, last = distance + (cut - root) / rate if rate > 0 else math.nan, (distance, cut)
                    if (
                        abs(root - cut) <= 1e-6
                        and abs(target - distance) <= 1e-5 * distance
                        and distance < room
                    ):
                        return profiler.estimate + side * min(target, room), "root"
            if inside != distance:
                outside, vanished, crossed = distance, sample is None, sample is not None and sample.converged
            if outside < math.inf and outside - inside <= (1e-10 if crossed else 1e-6) * outside:
                if crossed:
                    return profiler.estimate + side * inside, "root"
                if not vanished:
                    break
                # The profile is still inside where the likelihood ceases to exist.
                return profiler.edge(side) if outside == room else profiler.estimate + side * inside, "bound"
            if outside == math.inf:
                distance = min(target if inside < target < 4 * inside else 4 * inside, room)
            else:
                distance = target if inside < target < outside else (inside + outside) / 2
        return math.nan, "failed"

    def _cut(self, sample: Sample, side: int) -> float:
        root, behind = math.sqrt(sample.deviance), self._edge_roots[-side]
        if behind == 0:
            # The estimate is on the boundary, and the deviance is m^2 - 2mX for an unknown X <= 0.
            # Its slope gives a second equation for m.
            travelled = sample.value - self.profiler.estimate
            behind = math.sqrt(min(max(sample.slope * travelled - sample.deviance, 0.0), sample.deviance))
        else:
            behind += root
        return self.cutoff(behind, max(self._edge_roots[side] - root, 0.0))

    def _edge_root(self, side: int) -> float:
        profiler = self.profiler
        room = side * (profiler.edge(side) - profiler.estimate)
        if room <= 0:
            return 0.0
        if room > (_NEARBY if profiler.std_err > 0 else 5 * _NEARBY) * profiler.stride:
            return math.inf
        sample = profiler.at(profiler.edge(side))
        return math.sqrt(sample.deviance) if sample is not None and sample.converged else math.inf


def _open(room: float) -> str:
    return "infinite" if room == math.inf else "bound"
