"""The state of one replay with jets."""

from __future__ import annotations

from typing import Any

import numpy as np


class Trace:
    """`count` is the number of variables.

    A `careful` trace lets an exact zero win over infinity and NaN in a product. That is right for a
    discarded branch, a zero in the data or the far end of a tail, but slower, so it is used only
    once a plain trace has come out non-finite.
    """

    def __init__(self, count: int, careful: bool = False) -> None:
        self.count, self.careful = count, careful
        self.singular = False  # whether the derivatives should be checked against differences
        self.scalars: dict[int, Any] = {}  # the index of each single variable
        self._indices = 0

    def serial(self) -> int:
        """The number of a new index, by which indices are ordered."""
        self._indices += 1
        return self._indices

    def note_singular(self, singular: Any) -> None:
        self.singular = self.singular or bool(singular)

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
