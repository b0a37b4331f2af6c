"""The programs of one function: each holds while its guards do, and a new one is recorded where none does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .automatic.replay import Replay
from .back_end import BackEnd, Expansion
from .choice import back_end_for
from .function import Settings
from .lengths import Array
from .program import Effort, Program
from .recording.run import Way, record

# Operations. So many take seconds to record, and about 200 MB while that lasts.
_BUDGET = 2_000_000
_KEPT = 2  # programs; a search that steps over a branch often steps back


@dataclass(frozen=True)
class Recording:
    program: Program
    back_end: BackEnd


@dataclass(frozen=True)
class Recordings:
    """It never changes, so an earlier state can be kept."""

    traced: Callable[[Any], Any]
    settings: Settings
    summed: bool
    effort: Effort
    kept: tuple[Recording, ...] = ()
    way: Way = Way.TWIN
    copying: bool = False

    def with_one_at(self, x: Array) -> Recordings:
        program, way = self._record(x)
        back_end = (
            back_end_for(program, self.settings.fits, self.summed)
            if self.settings.native
            else Replay(program)
        )
        kept = (Recording(program, back_end), *self.kept)[:_KEPT]
        return replace(self, kept=kept, way=way)

    def recorded_value(self, x: Array) -> Array:
        return self._record(x)[0].value

    def _record(self, x: Array) -> tuple[Program, Way]:
        return record(
            self.traced, x, np.inf if self.settings.strict else _BUDGET, self.copying, self.way, self.effort
        )

    def values(self, x: Array) -> Array | None:
        for recording in self.kept:
            if (found := recording.back_end.values(x)) is not None:
                return found
        return None

    def expand(self, x: Array, careful: bool, weights: Array | None) -> tuple[Expansion, Program] | None:
        for recording in self.kept:
            if (found := recording.back_end.expand(x, careful, weights)) is not None:
                return found, recording.program
        return None
