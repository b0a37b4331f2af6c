"""The derivatives of a function at one point."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from ..lengths import Array
from ..recording.run import record
from ..stand_ins.twins import twinned
from .jet import Jet
from .replay import Replay


def expansion_of(
    function: Callable[[Any], Any], x: Array, careful: bool = True, budget: float = math.inf
) -> Any:
    """Record `function` at x, and replay it there with no check."""
    program, _ = record(lambda vector: twinned(vector, function)[0](vector), x, budget)
    found = Replay(program).expand(x, careful)
    if found is None:
        raise TypeError("the program does not hold where it was recorded")
    return found


def trace_function(function: Callable[[Any], Any], x: Array, careful: bool, budget: float) -> Jet:
    return expansion_of(function, x, careful, budget).jet
