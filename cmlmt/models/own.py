"""The likelihood of a ready-made model. It is plain NumPy like a user's, but its recording needs no check."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from .._deferred import Deferred
from ..problem.flat import FlatProblem
from ..problem.likelihood.rowwise import Rowwise
from ..results import Results
from ..sqp.problem import Solution


class Large(Rowwise):
    vouched, eager_xproduct = True, False

    def begin(self, x: Array, trusted: bool = False) -> None:
        super().begin(x, trusted=True)

    def visit(self, x: Array) -> None:
        pass


class Small(Large):
    """One such fit ends before a compiler has loaded."""

    eager_xproduct = True

    def begin(self, x: Array, trusted: bool = False) -> None:
        self._settings = replace(self._settings, native=self._settings.fits > 1)
        super().begin(x)


def with_xproduct(results: Results, problem: FlatProblem, solution: Solution) -> dict[str, Any]:
    """The fields of the results. A large fit forms the scores' outer product when that is first read."""
    found = results._values()
    if results.xproduct is None and solution.usable:
        everything = np.arange(results.estimates.size)
        found["xproduct"] = Deferred(lambda: problem.likelihood.score_products(results.estimates, everything))
    return found
