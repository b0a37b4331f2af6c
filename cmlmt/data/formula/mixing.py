"""Find by trial whether a function mixes rows, and what it then took from them.

Its name would not tell: users write their own lags and standardisations.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import Array, listing
from .rows import Rows, complete
from .steps import output_of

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
        gaps = np.flatnonzero(~complete(self.inputs, count))[:few]  # what fills them may be a statistic
        return all(self._repeats(rows.astype(int)) for rows in (*samples, gaps) if rows.size)

    def depends_on_order(self) -> bool:
        """Reversing the rows would not do: a centred average is the same both ways."""
        return not self._repeats(np.random.default_rng(0).permutation(len(self.output.data)))

    def ignores_later_rows(self) -> bool:
        """Whether they change nothing that the earlier ones already gave, as with a lag or a lead."""
        half = min(len(self.output.data) // 2, _EARLY)
        return all(self._repeats(np.arange(count), where_present=True) for count in (half, half + 1))

    def forgets_its_start(self) -> bool:
        """As a lag does, and a running total does not."""
        count = len(self.output.data)
        ends = (
            np.arange(start, count) for start in (count // 3, count - min(count, max(count // 6, 2 * _FEW)))
        )
        return all(self._repeats(late, True, judged=np.arange(late.size // 2, late.size)) for late in ends)

    def from_the_same_start(self) -> Callable[..., Any]:
        """The function, for rows that begin as these do."""
        function, openings = (
            self.function,
            [np.asarray(value.plain())[:_FEW].tolist() for value in self.inputs],
        )

        def checked(*new: Any) -> Any:
            for value, opening in zip(new, openings, strict=True):
                if not all(
                    a == b or (a != a and b != b)
                    for a, b in zip(np.asarray(value)[:_FEW].tolist(), opening, strict=False)
                ):
                    raise ValueError(
                        "it builds on all earlier rows, so new rows must start with those of the fit"
                    )
            return function(*new)

        return checked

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
        for k, group in itertools.product(range(len(self.inputs)), groups):
            if k != group and (shifted := self._shift(k, group)) is not None:
                return shifted, [k, group]
        return None

    def _repeats(self, rows: Array, where_present: bool = False, judged: Array | None = None) -> bool:
        judged = np.arange(rows.size) if judged is None else judged
        try:
            again = output_of(self.function, self.inputs, rows)
        except Exception:  # any function may refuse so few rows
            return False
        return self.output.at(rows[judged]).agrees(again.at(judged), where_present)

    def _matches(self, function: Callable[..., Any], keys: list[int]) -> bool:
        again = function(*(self.inputs[k].plain() for k in keys))
        return self.output.agrees(Rows.of(again, self.output.labels))

    def _line(self) -> Callable[..., Any] | None:
        """Any centring and scaling."""
        x, y = (np.asarray(value.plain()) for value in (self.inputs[0], self.output))
        if x.dtype.kind not in "biuf" or y.dtype.kind != "f" or not np.isfinite(y).all():
            return None
        x = x.astype(float)
        low, high = x.argmin(), x.argmax()
        start, level, slope = x[low], y[low], (y[high] - y[low]) / (x[high] - x[low])

        def line(new: Any) -> Any:
            return level + slope * (new - start)

        return line if self._matches(line, [0]) else None

    def _shift(self, k: int, group: int) -> Callable[..., Any] | None:
        """An input less a value for each group, as in the within transformation."""
        x, y = self.inputs[k].data, self.output.data
        if x.dtype.kind != "f" or y.dtype.kind != "f":
            return None
        table = replace(self, output=Rows(x - y.to_numpy()))._table([group])

        def shifted(new: Any, groups: Any) -> Any:
            return new - table(groups).to_numpy()

        return shifted if self._matches(shifted, [k, group]) else None

    def _table(self, keys: list[int]) -> Callable[..., Any]:
        """A value for each group, such as its mean. A new label has none; a new number may be no group."""
        import pandas as pd

        groups = pd.MultiIndex.from_arrays([np.asarray(self.inputs[k].plain()) for k in keys])
        first = ~groups.duplicated()
        table = self.output.data[first].set_axis(groups[first])
        numbers = any(self.inputs[k].data.dtype.kind == "f" for k in keys)

        def looked_up(*new: Any) -> Any:
            wanted = pd.MultiIndex.from_arrays(list(map(np.asarray, new)))
            if numbers and (unseen := wanted.difference(table.index)).size:
                raise ValueError(
                    f"it depends on all the rows, and the fit had none with {listing(unseen[0])}"
                )
            return table.reindex(wanted).reset_index(drop=True)

        return looked_up
