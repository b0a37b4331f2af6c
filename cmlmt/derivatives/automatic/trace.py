"""The state of one run of a function on traced arrays."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np


class NotFollowed(TypeError):
    """The function did something whose derivative cannot be followed."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.advice = advice


class Trace:
    """`count` is the number of variables, and `budget` the most operations that are worth following.

    A `careful` trace lets an exact zero win over infinity and NaN in a product. That is right for a
    discarded branch, a zero in the data or the far end of a tail, but slower, so it is used only
    once a plain trace has come out non-finite.
    """

    def __init__(self, count: int, careful: bool = False, budget: float = np.inf) -> None:
        self.count, self.careful, self.budget = count, careful, budget
        self.operations = 0
        self.open = True
        self.doubtful = False  # whether the result should be checked against a difference
        self.singular = False  # and its curvature too
        self.refusal: NotFollowed | None = None  # kept, in case the function swallows it
        self.scalars: dict[int, Any] = {}  # the index of each single variable

    def tick(self) -> int:
        """Count one operation. The count also orders the indices."""
        self.operations += 1
        if self.operations > self.budget and self.open:
            self.refuse_loop()
        return self.operations

    def note_singular(self, singular: Any) -> None:
        if singular:
            self.doubtful = self.singular = True

    def refuse(self, reason: str, advice: str = "") -> NoReturn:
        error = NotFollowed(reason, advice)
        self.refusal = self.refusal or error
        raise error

    def refuse_loop(self) -> NoReturn:
        self.refuse(
            "it works element by element, which differences do faster",
            "use whole-array operations, np.stack in place of np.array, and cmlmt.math.linear_recursion "
            "for a filter",
        )

    def times(self, a: Any, b: Any) -> Any:
        if type(a) is float and a == 1.0:
            return b
        if type(b) is float and b == 1.0:
            return a
        product = a * b
        if self.careful and np.isnan(product).any():
            return np.where((a == 0) | (b == 0), 0.0, product)
        return product

    def finite(self, array: Any) -> Any:
        """In a careful trace, zero the entries that can only be meant for a zero weight."""
        return np.where(np.isfinite(array), array, 0.0) if self.careful else array
