"""Values with one entry for each row of the data, some of which may be missing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, unmasked


@dataclass(frozen=True, eq=False)
class Rows:
    """`data` is a Series or a data frame. It goes on as an `array` if it was made as one. `metadata` is
    formulaic's, from a transform that names its own columns."""

    data: Any
    array: bool = False
    metadata: Any = None

    @staticmethod
    def of(value: Any, count: int) -> Rows | None:
        """None unless `value` has `count` rows."""
        import pandas as pd

        if (metadata := getattr(value, "__formulaic_metadata__", None)) is not None:
            value = value.__wrapped__
            if isinstance(value, dict):
                value = pd.DataFrame(
                    {key: part for key, part in value.items() if not str(key).startswith("__")}
                )
        vectors = (np.ndarray, list, pd.Index, pd.api.extensions.ExtensionArray)
        if not isinstance(value, (pd.Series, pd.DataFrame, *vectors)) or getattr(value, "ndim", 1) not in (
            1,
            2,
        ):
            return None
        if len(value) != count:
            return None
        value = unmasked(value)
        if isinstance(value, vectors):
            names = getattr(metadata, "column_names", None)
            data = pd.DataFrame(value, columns=names) if np.ndim(value) == 2 else pd.Series(value)
            return Rows(data, isinstance(value, np.ndarray), metadata)
        # An operation by groups returns its rows group by group, under their old numbers.
        numbers = value.index.get_level_values(-1)
        if not isinstance(numbers, pd.RangeIndex) and np.array_equal(numbers.sort_values(), np.arange(count)):
            value = value.iloc[np.argsort(numbers)]
        return Rows(value.reset_index(drop=True), False, metadata)

    @cached_property
    def present(self) -> Array:
        found = self.data.notna().to_numpy()
        return found if found.ndim == 1 else found.all(axis=1)

    def at(self, chosen: Array) -> Rows:
        """`chosen` is a mask, or positions."""
        if chosen.dtype == bool and chosen.all():
            return self
        return replace(self, data=self.data.iloc[chosen].reset_index(drop=True))

    def spread(self, chosen: Array) -> Rows:
        """Undoes `at`, with gaps in the other rows."""
        if chosen.all():
            return self
        data = self.data.set_axis(np.flatnonzero(chosen))
        if data.ndim == 1 and data.dtype.kind in "biu":
            data = data.convert_dtypes()
        return replace(self, data=data.reindex(range(chosen.size)))

    def plain(self, integers: bool = False) -> Any:
        """As users' functions expect it, in NumPy's types. With `integers`, whole numbers are those."""
        data = self.data
        if data.ndim == 1 and hasattr(data.dtype, "numpy_dtype"):
            data = data.astype(data.dtype.numpy_dtype if self.present.all() else float)
        if (
            integers
            and data.ndim == 1
            and data.dtype.kind == "f"
            and ((data % 1 == 0) & (data.abs() < 2**63)).all()
        ):
            data = data.astype(np.int64)
        # A copy, since a function may write into its argument.
        return data.to_numpy(copy=True) if self.array else data.copy()

    def agrees(self, other: Rows | None, where_present: bool = False) -> bool:
        """But for rounding. With `where_present`, the gaps of `other` are passed over."""
        if other is None or other.data.shape != self.data.shape:
            return False
        if not (where_present or np.array_equal(self.present, other.present)):
            return False
        if not self.present[other.present].all():
            return False
        mine, theirs = (np.asarray(part.at(other.present).plain()) for part in (self, other))
        if mine.dtype.kind == theirs.dtype.kind == "f":
            # Sums in another order differ in their last digits; a statistic of other rows, by far more.
            return bool(
                np.allclose(
                    mine, theirs, rtol=1e-10, atol=1e-13 * np.abs(mine[np.isfinite(mine)]).max(initial=0)
                )
            )
        return bool((mine.astype(object) == theirs.astype(object)).all())


def complete(values: Iterable[Rows], count: int) -> Array:
    found = np.ones(count, dtype=bool)
    for value in values:
        found &= value.present
    return found
