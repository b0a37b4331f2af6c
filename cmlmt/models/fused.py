"""A likelihood whose value, gradient and Hessian come from one compiled pass over the rows."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control
from ..derivatives.function import Differentiable
from ..problem.flat import tuned_differences
from ..problem.likelihood.base import MOST_FOR_NEWTON
from ..problem.likelihood.rowwise import Rowwise
from ..sqp.problem import Accuracy

_ALWAYS_DIFFERENTIATE = 50  # up to so many parameters, derivatives add little to the cost of a pass


@dataclass(frozen=True)
class Pass:
    total: float
    magnitude: float
    gradient: Any = None
    hessian: Any = None
    by_row: Any = None  # what the scores are made from


def wants_kernel(ctl: Control) -> bool:
    """A user who chose how derivatives are found gets them that way, from the plain likelihood."""
    return ctl.derivatives == "auto" and not tuned_differences(ctl)


class Fused(Rowwise):
    _passes = 0
    _latest: tuple[bytes, Array, Pass] | None = None

    @abstractmethod
    def run(self, x: Array, derivatives: bool) -> Pass: ...

    def begin(self, x: Array) -> None:
        self._count_rows(self.user.ds.y.size, self.user.ds.y.size)
        self.started = True

    def at(self, x: Array, derivatives: bool = True) -> Pass:
        if not self.started:
            self.begin(x)
        key, weights, found = self._latest or (b"", None, Pass(0, 0))
        if key != x.tobytes() or weights is not self.weights or (derivatives and found.gradient is None):
            self._passes, found = self._passes + 1, self.run(x, derivatives)
            self._latest = x.tobytes(), self.weights, found
        return found

    @property
    def calls(self) -> int:
        return self._passes

    @property
    def functions(self) -> list[Differentiable]:
        return []

    def accuracy(self, columns: Array) -> Accuracy:
        return Accuracy(cheap_hessian=columns.size <= MOST_FOR_NEWTON)

    def source(self, columns: Array) -> str:
        return "analytic"

    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        found = self.at(x, likely or x.size <= _ALWAYS_DIFFERENTIATE)
        return found.total, found.magnitude

    def gradient(self, x: Array, columns: Array) -> Array:
        return self.at(x).gradient[columns]

    def hessian(self, x: Array, columns: Array) -> Array:
        hessian = self.at(x).hessian
        return hessian if columns.size == x.size else hessian[np.ix_(columns, columns)]

    def diagonal(self, x: Array, columns: Array) -> Array:
        return self.at(x).hessian.diagonal()[columns]

    def careful_hessian(self, x: Array, columns: Array) -> tuple[Array, float]:
        return self.hessian(x, columns), self.accuracy(columns).hessian
