"""What the models of one index, z = x @ b, share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._checks import Array
from .._compile import compiled
from ..control import Control
from ..estimation.fit import fit, warn_if_failed
from ..estimation.inputs import read_parameters, read_start
from ..estimation.problem import FlatProblem
from ..estimation.regression import Regression
from ..estimation.rowwise import Rowwise
from ..parameters import PV
from ..results import Results
from ..sqp.problem import Solution
from . import index_kernel
from .effects import IndexResults, Mean
from .fused import Fused, Pass, wants_kernel

_WORTH_COMPILING = 200_000  # cells of the design
_SPAN = 12_544  # rows; spans are summed in order, so the result does not depend on the threads


@dataclass(frozen=True, eq=False)
class IndexModel(Regression, ABC):
    """Its data has the fields x, y and side: -1 or 1 for a row known only to lie below or above, else 0."""

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def link(self) -> int:
        """The kernel's number for it."""

    @abstractmethod
    def start(self, design: Any, ctl: Control) -> PV: ...

    @abstractmethod
    def mean(self, z: Array, par: PV, design: Any = None) -> Mean:
        """The expected response, for the rows of `design` or for new ones."""

    def index(self, b: Any, d: Any) -> Any:
        return b[0] + d.x @ b[1:] if self.known_layout().added else d.x @ b

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return FusedIndex if ds.x.size >= _WORTH_COMPILING and wants_kernel(ctl) else Rowwise

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        found = {field.name: getattr(results, field.name) for field in fields(results)}
        return IndexResults(
            **found | {"num_dropped": problem.ds.dropped}, model=self.name, response=problem.ds.response
        )

    def fit(self, y: Any, x: Any, start: Any, ctl: Control) -> IndexResults:
        model, design = self.read(y, x, ctl)
        ctl, count = model.settings(ctl), len(model.known_layout().names)
        pv = read_start(model.start(design, ctl), start, ctl, zero_if_fixed=np.arange(count))
        return warn_if_failed(fit(model, read_parameters(pv, ctl), design, ctl), stacklevel=4)


class FusedIndex(Fused):
    def run(self, x: Array, derivatives: bool) -> Pass:
        slopes = np.empty((self.rows, 2))
        total, magnitude, gradient, hessian = self._sweep(self.user.function.link, x, slopes, derivatives)
        return Pass(total, magnitude, gradient, hessian, slopes) if derivatives else Pass(total, magnitude)

    def scores(self, x: Array, columns: Array) -> Array:
        slopes, design = self.used(self.at(x).by_row), self.user.ds
        return np.column_stack([design.layouts["x"].full(design.x) * slopes[:, :1], slopes[:, 1]])[:, columns]

    def outer_product(self, x: Array, columns: Array) -> Array:
        return self._sweep(index_kernel.OUTER, x, self.at(x).by_row, True)[3][np.ix_(columns, columns)]

    def _sweep(
        self, link: int, x: Array, slopes: Array, derivatives: bool
    ) -> tuple[float, float, Array, Array]:
        design, kernel = self.user.ds, compiled(index_kernel.index_pass, *index_kernel.HELPERS, reorder=True)
        count = len(design.layouts["x"].names)
        columns = tuple(_plain(part) for part in (design.y, design.side, self.weights))
        sigma = float(x[count]) if x.size > count else 1.0
        arguments = link, int(derivatives), _plain(design.x), columns, x[:count].copy(), sigma, slopes
        spans = [(first, min(first + _SPAN, self.rows)) for first in range(0, self.rows, _SPAN)]
        parts = _in_threads(lambda span: kernel(*arguments, span), spans)
        scalars, vectors, matrix = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
        lower = np.zeros((count + 1, count + 1))
        lower[:count, :count], lower[count] = (
            np.tril(matrix[:count, :count]),
            np.append(vectors[1], scalars[3]),
        )
        hessian = (lower + np.tril(lower, -1).T)[: x.size, : x.size]
        return float(scalars[0]), float(scalars[1]), np.append(vectors[0], scalars[2])[: x.size], hessian


def _plain(array: Array) -> Array:
    """Contiguous and read-only, since numba compiles again for each other kind of array."""
    view = (array if array.flags.forc else np.ascontiguousarray(array)).view()
    view.flags.writeable = False
    return view


def _in_threads(task: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    """A pool for each call costs little, and unlike numba's own survives a fork."""
    from concurrent.futures import ThreadPoolExecutor

    import numba

    # Worker processes are given their share of the cores through these variables.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(numba.config.NUMBA_NUM_THREADS, int(limit) if limit.isdigit() else len(items), len(items))
    if threads < 2:
        return [task(item) for item in items]
    found, queue = dict[int, Any](), iter(list(enumerate(items)))

    def work() -> None:
        for k, item in queue:
            found[k] = task(item)

    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return [found[k] for k in range(len(items))]
