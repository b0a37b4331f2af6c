"""What the models of one index, z = x @ b, share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from .._compile import compiled
from .._threads import in_threads
from ..control import Control
from ..data.source import source_of
from ..estimation.fit import fit, warn_if_failed
from ..estimation.regression import Regression
from ..parameters import PV
from ..problem.flat import FlatProblem
from ..problem.inputs import read_parameters, read_start
from ..problem.likelihood.rowwise import Rowwise
from ..results import Deferred, Results
from ..sqp import cholesky
from ..sqp.problem import Solution
from . import index_kernel
from .effects import IndexResults, Mean
from .fused import Fused, Pass, wants_kernel

_WORTH_COMPILING = 200_000  # cells of the design
_SPAN = 6336  # rows; spans are summed in order, so the result does not depend on the threads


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

    def run(self, x: Array, rows: tuple[Array, ...], order: int, slopes: Array | None = None) -> Pass:
        """The kernel's pass over `rows`, which are x, y, side and the weights."""
        kernel = compiled(index_kernel.index_pass, *index_kernel.HELPERS, reorder=True)
        count, (matrix, *columns) = len(self.known_layout().names), map(_plain, rows)
        sigma, slopes = (
            float(x[count]) if x.size > count else 1.0,
            np.empty((0, 2)) if slopes is None else slopes,
        )
        arguments = self.link, order, matrix, tuple(columns), x[:count].copy(), sigma, slopes
        spans = [(first, min(first + _SPAN, len(matrix))) for first in range(0, len(matrix), _SPAN)]
        done: dict[Any, Any] = {}
        in_threads(lambda queue: done.update((span, kernel(*arguments, span)) for span in queue), spans)
        parts = [done[span] for span in spans]
        scalars, vectors, gram = (sum(part[1:], part[0]) for part in zip(*parts, strict=True))
        if order == index_kernel.VALUE:
            return Pass(float(scalars[0]), float(scalars[1]))
        lower = np.zeros((count + 1, count + 1))
        lower[:count, :count], lower[count] = gram[:count, :count], np.append(vectors[1], scalars[3])
        hessian = np.where(np.tri(count + 1, dtype=bool), lower, lower.T)[: x.size, : x.size]
        return Pass(
            float(scalars[0]), float(scalars[1]), np.append(vectors[0], scalars[2])[: x.size], hessian
        )

    def from_sample(self, pv: PV, design: Any, ctl: Control) -> PV:
        """Newton's steps on a part of many rows save passes over all. Any trouble leaves `pv` as it is."""
        x = pv.vector
        stride = (0 if source_of(design) else design.y.size) // max(5000, 200 * x.size)
        if stride < 8 or ctl.weights is not None or self.rowwise(design, ctl) is not FusedIndex:
            return pv
        y, chosen = design.y, np.arange(0, design.y.size - stride, stride)
        chosen += np.random.default_rng(0).integers(stride, size=chosen.size)  # the rows may have a period
        rows = design.x.take(chosen, axis=0), y[chosen], design.side[chosen], np.ones(chosen.size)
        for _ in range(6):
            found = self.run(x, rows, index_kernel.HESSIAN)
            factor = cholesky.factorise(-found.hessian, 1e-10) if np.isfinite(found.hessian).all() else None
            if factor is None:
                break
            inverse = cholesky.invert(factor)
            whitened = found.gradient @ inverse
            x = x + inverse @ whitened
            if whitened @ whitened < x.size:  # within the sample's own noise
                # A rare dummy may separate the sample though not the data.
                coarse = np.count_nonzero(rows[0][:2500], axis=0).min() < 25
                return pv if coarse else pv.with_vector(x)
        return pv

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return FusedIndex if ds.x.size >= _WORTH_COMPILING and wants_kernel(ctl) else Rowwise

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        found = results._values()
        if results.xproduct is None and solution.usable:
            everything = np.arange(results.estimates.size)
            found["xproduct"] = Deferred(
                lambda: problem.likelihood.outer_product(results.estimates, everything)
            )
        return IndexResults(**found, model=self.name, response=problem.ds.response)

    def fit(self, y: Any, x: Any, start: Any, ctl: Control) -> IndexResults:
        model, design = self.read(y, x, ctl)
        ctl, count = model.settings(ctl), len(model.known_layout().names)
        pv = model.start(design, ctl)
        pv = model.from_sample(pv, design, ctl) if start is None else pv
        pv = read_start(pv, start, ctl, zero_if_fixed=np.arange(count))
        return warn_if_failed(fit(model, read_parameters(pv, ctl), design, ctl), stacklevel=4)


class FusedIndex(Fused):
    eager_xproduct = False

    def run(self, x: Array, derivatives: bool) -> Pass:
        return self._sweep(x, index_kernel.HESSIAN if derivatives else index_kernel.VALUE)

    def scores(self, x: Array, columns: Array) -> Array:
        slopes, design = np.empty((self.rows, 2)), self.user.ds
        self._sweep(x, index_kernel.VALUE, slopes)
        slopes = self.used(slopes)
        return np.column_stack([design.layouts["x"].full(design.x) * slopes[:, :1], slopes[:, 1]])[:, columns]

    def outer_product(self, x: Array, columns: Array) -> Array:
        return self._sweep(x, index_kernel.OUTER).hessian[np.ix_(columns, columns)]

    def _sweep(self, x: Array, order: int, slopes: Array | None = None) -> Pass:
        design = self.user.ds
        return self.user.function.run(x, (design.x, design.y, design.side, self.weights), order, slopes)


def _plain(array: Array) -> Array:
    """Contiguous and read-only, since numba compiles again for each other kind of array."""
    view = (array if array.flags.forc else np.ascontiguousarray(array)).view()
    view.flags.writeable = False
    return view
