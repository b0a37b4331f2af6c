"""Move inputs by a few units in the last place, as another processor's rounding would."""

import numpy as np

from cmlmt import DS, PV

ULPS = 4


class Nudge:
    """Seed 0 moves nothing."""

    def __init__(self, seed):
        self.rng, self.most = np.random.default_rng(seed), ULPS if seed else 0
        # A zero moves to the next doubles, or to what rounding leaves of a difference of numbers near 1.
        self.at_zero = np.spacing(float(seed % 2 == 0))

    def start(self, start):
        if isinstance(start, PV):
            return start.with_vector(self.start(start.vector))
        start = np.asarray(start, dtype=float)
        return start + np.where(start == 0, self.at_zero, np.spacing(start)) * self.rng.integers(
            -self.most, self.most + 1, start.shape
        )

    def data(self, data):
        """Zeros and vectors of 0 and 1 are codes, not measurements, and stay as they are."""
        if isinstance(data, DS):
            return DS({name: self.data(data[name]) for name in data})
        if data is None or np.isin(data, (0, 1)).all():
            return data
        return np.where(data == 0, 0.0, self.start(data))
