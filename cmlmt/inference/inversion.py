"""Find where a profile crosses its cut-off, which depends on the constraints nearby."""

from __future__ import annotations

import math

from .boundaries import Boundaries
from .cutoff import Cutoff
from .profiler import Profiler, Sample

_MOST_STEPS = 70


class Inversion:
    """Without `boundaries`, the cut-off is the plain one throughout."""

    def __init__(self, profiler: Profiler, cutoff: Cutoff, boundaries: Boundaries | None = None) -> None:
        self.profiler, self.cutoff, self.boundaries = profiler, cutoff, boundaries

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
                root, cut = math.sqrt(sample.deviance), self._cut(sample)
                if sample.converged and abs(root - cut) <= 1e-9 < root:
                    return sample.value, "root"
                if root < cut or not root:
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
                if outside == room:
                    return profiler.edge(side), "bound"
                return profiler.estimate + side * inside, "support"
            if outside == math.inf:
                distance = min(target if inside < target < 4 * inside else 4 * inside, room)
            else:
                distance = target if inside < target < outside else (inside + outside) / 2
        return math.nan, "failed"

    def _cut(self, sample: Sample) -> float:
        if self.boundaries is None:
            return self.cutoff.plain
        return self.boundaries.cut(self.cutoff, self.profiler.quantity, sample)


def _open(room: float) -> str:
    return "infinite" if room == math.inf else "bound"
