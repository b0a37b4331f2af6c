"""Values with one entry for each row of the data, some of which may be missing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, unmasked

# Sums in another order differ in their last digits; a statistic of other rows, by far more.
_SAME, _SAME_NEAR_ZERO = 1e-10, 1e-13


@dataclass(frozen=True, eq=False)
class Rows:
    """`data` is a Series or a data frame, under the user's own index. It goes on in the `form` in which it
    was made. `metadata` is formulaic's, from a transform that names its own columns."""

    data: Any
    form: str = "pandas"
    metadata: Any = None

    @staticmethod
    def of(value: Any, labels: Any, gaps: bool = False) -> Rows | None:
        """None unless `value` has a row for each of the `labels`. With `gaps`, it may leave some out."""
        import pandas as pd

        if (metadata := getattr(value, "__formulaic_metadata__", None)) is not None:
            value = value.__wrapped__
            if isinstance(value, dict):
                value = pd.DataFrame(
                    {key: part for key, part in value.items() if not str(key).startswith("__")}
                )
        if isinstance(value, pd.Series | pd.DataFrame):
            value = _in_order(value, labels, gaps)
            return Rows(value.set_axis(labels), "pandas", metadata) if len(value) == len(labels) else None
        forms = {
            np.ndarray: "array",
            list: "pandas",
            pd.Index: "index",
            pd.api.extensions.ExtensionArray: "extension",
        }
        form = next((form for kind, form in forms.items() if isinstance(value, kind)), None)
        if (
            form is None
            or isinstance(value, pd.MultiIndex)
            or getattr(value, "ndim", 1) not in (1, 2)
            or len(value) != len(labels)
        ):
            return None
        value, names = unmasked(value), getattr(metadata, "column_names", None)
        data = pd.DataFrame(value, columns=names) if np.ndim(value) == 2 else pd.Series(value)
        return Rows(data.set_axis(labels), form, metadata)

    @property
    def labels(self) -> Any:
        return self.data.index

    @cached_property
    def present(self) -> Array:
        doubles = self.data.ndim == 1 and self.data.dtype == np.float64
        found = ~np.isnan(self.data.to_numpy()) if doubles else self.data.notna().to_numpy()
        return found if found.ndim == 1 else found.all(axis=1)

    def at(self, chosen: Array) -> Rows:
        """`chosen` is a mask, or positions."""
        return self if chosen.dtype == bool and chosen.all() else replace(self, data=self.data.iloc[chosen])

    def spread(self, chosen: Array, labels: Any) -> Rows:
        """Undoes `at`, with gaps in the other rows."""
        if chosen.all():
            return self
        data = self.data.set_axis(np.flatnonzero(chosen))
        if data.ndim == 1 and data.dtype.kind in "biu":
            data = data.convert_dtypes()
        return replace(self, data=data.reindex(range(chosen.size)).set_axis(labels))

    def only(self, shown: Array) -> Rows:
        return self.at(shown).spread(shown, self.labels)

    def plain(self) -> Any:
        """As users' functions expect it, in NumPy's types. It is a copy, which they may write into."""
        import pandas as pd

        data = self.data
        if data.ndim == 1 and hasattr(data.dtype, "numpy_dtype"):
            data = data.astype(data.dtype.numpy_dtype if self.present.all() else float)
        data = data.copy()
        if self.form == "array":
            return data.to_numpy(copy=True)
        return pd.Index(data) if self.form == "index" else data.values if self.form == "extension" else data

    def agrees(self, other: Rows | None, where_present: bool = False) -> bool:
        """But for rounding. With `where_present`, the gaps of `other` are passed over."""
        if other is None or other.data.shape != self.data.shape:
            return False
        if not (where_present or np.array_equal(self.present, other.present)):
            return False
        if not self.present[other.present].all():
            return False
        mine, theirs = (np.asarray(part.at(other.present).plain()) for part in (self, other))
        if mine.dtype.kind in "biuf" and theirs.dtype.kind in "biuf":
            mine, theirs = mine.astype(float), theirs.astype(float)
            return bool(
                np.allclose(
                    mine, theirs, _SAME, _SAME_NEAR_ZERO * np.abs(mine[np.isfinite(mine)]).max(initial=0)
                )
            )
        return bool((mine.astype(object) == theirs.astype(object)).all())


def complete(values: Iterable[Rows], count: int) -> Array:
    found = np.ones(count, dtype=bool)
    for value in values:
        found &= value.present
    return found


def _in_order(value: Any, labels: Any, gaps: bool) -> Any:
    """An operation by groups returns its rows group by group, under their labels and perhaps the groups'."""
    import pandas as pd

    index, extra = value.index, value.index.nlevels - labels.nlevels
    if (
        extra < 0
        or isinstance(index, pd.RangeIndex)
        or index.equals(labels)
        or not (gaps or len(index) == len(labels))
    ):
        return value
    index = index.droplevel(list(range(extra)))
    if index.is_unique and labels.is_unique and index.isin(labels).all():
        return value.set_axis(index).reindex(labels)
    if extra:
        raise ValueError("its rows come back in another order, and the data's index does not tell them apart")
    return value
