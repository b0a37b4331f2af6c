"""Find by trial whether a function mixes rows, and what it then took from them.

Its name would not tell: users write their own lags and standardisations.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from .rows import Rows
from .steps import call

_FEW = 8  # rows in a sample: so few have other statistics than all
_EARLY = 500  # rows of the longest opening that is tried: enough for a lag, and quick


@dataclass(frozen=True)
class Trial:
    function: Callable[..., Any]
    inputs: list[Rows]
    output: Rows

    def is_rowwise(self) -> bool:
        """The rows of the lowest and highest outputs have the least typical statistics."""
        import pandas as pd

        data, count = self.output.data, len(self.output.data)
        first = data if data.ndim == 1 else data.iloc[:, 0]
        keys = (
            first.to_numpy(float, na_value=np.nan) if first.dtype.kind in "biuf" else pd.factorize(first)[0]
        )
        few = min(_FEW, count // 2)
        if not few:
            return True
        samples = (
            np.argpartition(keys, few)[:few],
            np.argpartition(-keys, few)[:few],
            np.linspace(count - 1, 0, few),
        )
        return all(self._repeats(rows.astype(int)) for rows in samples)

    def depends_on_order(self) -> bool:
        return not self._repeats(np.arange(len(self.output.data))[::-1])

    def is_local_in_time(self) -> bool:
        """Whether later rows change nothing that the earlier ones already gave, as with a lag or a lead."""
        half = min(len(self.output.data) // 2, _EARLY)
        return all(self._repeats(np.arange(count), where_present=True) for count in (half, half + 1))

    def stand_in(self) -> tuple[Callable[..., Any], list[int]] | None:
        """A function of single rows that gives the same output, and the positions of its inputs."""
        if self.output.data.ndim > 1 or any(value.data.ndim > 1 for value in self.inputs):
            return None
        if len(self.inputs) == 1 and (line := self._line()) is not None:
            return line, [0]
        counts = [value.data.nunique() for value in self.inputs]
        groups = sorted(
            (k for k, count in enumerate(counts) if 2 * count <= len(self.output.data)),
            key=counts.__getitem__,
        )
        for keys in (*([k] for k in groups), *[groups] * (len(groups) > 1)):
            if self._matches(table := self._table(keys), keys):
                return table, keys
        return None

    def _repeats(self, rows: Array, where_present: bool = False) -> bool:
        try:
            again = Rows.of(call(self.function, self.inputs, rows), rows.size)
        except Exception:  # any function may refuse so few rows
            return False
        return self.output.at(rows).agrees(again, where_present)

    def _matches(self, function: Callable[..., Any], keys: list[int]) -> bool:
        again = function(*(self.inputs[k].plain() for k in keys))
        return self.output.agrees(Rows.of(again, len(self.output.data)))

    def _line(self) -> Callable[..., Any] | None:
        """Any centring and scaling."""
        x, y = (np.asarray(value.plain()) for value in (self.inputs[0], self.output))
        if x.dtype.kind not in "biuf" or y.dtype.kind != "f":
            return None
        x = x.astype(float)
        low, high = x.argmin(), x.argmax()
        start, level, slope = x[low], y[low], (y[high] - y[low]) / (x[high] - x[low])

        def line(new: Any) -> Any:
            return level + slope * (new - start)

        return line if self._matches(line, [0]) else None

    def _table(self, keys: list[int]) -> Callable[..., Any]:
        """A value for each group, such as its mean. A new group has none."""
        import pandas as pd

        groups = pd.MultiIndex.from_arrays([np.asarray(self.inputs[k].plain()) for k in keys])
        first = ~groups.duplicated()
        table = self.output.data[first].set_axis(groups[first])
        return lambda *new: table.reindex(pd.MultiIndex.from_arrays(list(map(np.asarray, new)))).array
