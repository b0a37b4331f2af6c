"""A function from vectors to vectors, with its derivatives and a memory of recent points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .back_end import BackEnd
from .differences import Box, Differences, Formula, Function
from .lengths import Array
from .weak_directions import refine_hessian


@dataclass
class Settings:
    """How derivatives are to be found. `box(x)` limits where the function may be called."""

    box: Callable[[Array], Box]
    first: Formula = field(default_factory=Formula)
    second: Formula = field(default_factory=Formula)
    threads: bool = False
    automatic: bool = False
    strict: bool = False  # raise where automatic derivatives fail
    reviewed: bool = False  # whether `sharpen` and `confirm` will be called before anything is concluded
    native: bool = True  # whether machine code may be made
    fits: int = 1  # the number of searches that one recording is to serve; 0 for one point alone


class Differentiable:
    """Derivatives by differences. They are those of `weights @ function`, in the given `columns`."""

    def __init__(self, function: Function, settings: Settings) -> None:
        self.function = function
        self.differences = Differences(
            function, settings.box, settings.first, settings.second, settings.threads
        )
        self.exact = False
        self.reason: str | None = None  # why derivatives that were to be exact are not
        self.size: int | None = None
        self.weights: Array | None = None  # those that derivatives will probably be asked for
        self.fell_back = False  # whether the latest derivative came from differences after all
        self.replays = 0  # points at which a recording stood in for the function
        self._values: dict[bytes, Array] = {}
        self._jacobian: tuple[bytes, Array] | None = None
        self._hessian: tuple[Array, bytes, Array, Array] | None = None

    @property
    def errors(self) -> tuple[float, float]:
        """The relative errors of first and second derivatives."""
        return self.differences.first.error(1), 10 * self.differences.second.error(2)

    @property
    def mixed(self) -> bool:
        """Whether derivatives that are otherwise exact hold the differences of single calls."""
        return False

    @property
    def rough(self) -> bool:
        """Whether derivatives are only good enough to find the way, until `sharpen` is called."""
        return False

    @property
    def pools_values(self) -> bool:
        """Whether a recording shows a sum over as many terms as there are values."""
        return False

    def sharpen(self) -> None:
        pass

    def confirm(self, x: Array, weights: Array | None, columns: Array, slope: bool = True) -> bool:
        """Whether the values at x, and the `slope`, were the plain function's. From now on they are."""
        return True

    def sample(self, rows: int) -> tuple[BackEnd, int] | None:
        """A back end for about so many of far more rows, and the stride between those, if there is one."""
        return None

    def at_once(self, x: Array, weights: Array) -> tuple[float, float, Array, Array] | None:
        """The weighted sum, that of the magnitudes, the gradient and the Hessian, if there is a short way to
        them."""
        return None

    def memory(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """All that has been learnt so far, for `recall`."""
        return _copied(vars(self)), _copied(vars(self.differences))

    def recall(self, memory: tuple[dict[str, Any], dict[str, Any]]) -> None:
        """Go back to that state, so that what follows does not depend on what came between."""
        vars(self).update(_copied(memory[0]))
        vars(self.differences).update(_copied(memory[1]))

    def remember(self, x: Array, values: Array) -> None:
        if len(self._values) >= 2:
            del self._values[next(iter(self._values))]
        self._values[x.tobytes()], self.size = values, values.size

    def knows(self, x: Array) -> bool:
        return x.tobytes() in self._values

    def value(self, x: Array, likely: bool = False) -> Array:
        """`likely` says that derivatives will probably be asked for next."""
        if not self.knows(x):
            self.remember(x, self.function(x))
        return self._values[x.tobytes()]

    def jacobian(self, x: Array, columns: Array) -> Array:
        key = x.tobytes() + columns.tobytes()
        if self._jacobian is None or self._jacobian[0] != key:
            self._jacobian = None  # it may be as large as the data
            self._jacobian = key, self.differences.jacobian(x, self.value(x), columns)
        return self._jacobian[1]

    def gradient(self, x: Array, weights: Array, columns: Array) -> Array:
        return weights @ self.jacobian(x, columns)

    def outer_product(self, x: Array, weights: Array, columns: Array) -> Array:
        jacobian = self.jacobian(x, columns)
        return jacobian.T @ (weights[:, None] * jacobian)

    def diagonal(self, x: Array, weights: Array, columns: Array) -> Array:
        return self.differences.diagonal(x, self.value(x), columns, weights)

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        if self._hessian is not None:
            at, key, old_weights, hessian = self._hessian
            # So short a move changes the Hessian by about as much as its own error.
            near = (np.abs(x - at) <= self.errors[1] * self.differences.lengths).all()
            if near and key == columns.tobytes() and np.array_equal(weights, old_weights):
                return hessian
        hessian = self.differences.hessian(x, self.value(x), columns, weights)
        self._hessian = x, columns.tobytes(), weights, hessian
        return hessian

    def careful_hessian(self, x: Array, weights: Array, columns: Array) -> tuple[Array, float]:
        """The Hessian for a covariance matrix, and its error relative to the largest eigenvalue."""
        hessian = self.hessian(x, weights, columns)
        if self.differences.second.method == "central" and self.differences.second.step is None:
            better = refine_hessian(self.differences, x, self.value(x), columns, weights, hessian)
            if better is not None:
                return better, 1e-13
        return hessian, self.errors[1]


def _copied(state: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value.copy() if type(value) in (dict, np.ndarray) else value for name, value in state.items()
    }
