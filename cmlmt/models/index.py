"""What the models of one index, z = x @ b, share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control
from ..data.source import source_of
from ..derivatives.choice import back_end_for
from ..derivatives.recording.run import Way, record
from ..estimation.fit import fit, warn_if_failed
from ..estimation.regression import Regression
from ..parameters import PV
from ..problem.flat import FlatProblem
from ..problem.inputs import read_parameters, read_start
from ..problem.likelihood.rowwise import Rowwise
from ..results import Results
from ..sqp import cholesky
from ..sqp.problem import Solution
from .effects import IndexResults, Mean
from .own import Large, Small, with_xproduct

_WORTH_COMPILING = 200_000  # cells of the design


@dataclass(frozen=True, eq=False)
class IndexModel(Regression, ABC):
    """Its data has the fields x, y and side: -1 or 1 for a row known only to lie below or above, else 0."""

    @abstractmethod
    def __call__(self, p: Any, d: Any) -> Any: ...

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def start(self, design: Any, ctl: Control) -> PV: ...

    @abstractmethod
    def mean(self, z: Array, par: PV, design: Any = None) -> Mean:
        """The expected response, for the rows of `design` or for new ones."""

    def index(self, b: Any, d: Any) -> Any:
        return b[0] + d.x @ b[1:] if self.known_layout().added else d.x @ b

    def from_sample(self, pv: PV, design: Any, ctl: Control) -> PV:
        """Newton's steps on a part of many rows save passes over all. Any trouble leaves `pv` as it is."""
        x = pv.vector
        stride = (0 if source_of(design) else design.y.size) // max(5000, 200 * x.size)
        if stride < 8 or ctl.weights is not None or ctl.derivatives == "numerical":
            return pv
        chosen = np.arange(0, design.y.size - stride, stride)
        chosen += np.random.default_rng(0).integers(stride, size=chosen.size)  # the rows may have a period
        rows = SimpleNamespace(x=design.x.take(chosen, axis=0), y=design.y[chosen], side=design.side[chosen])
        ones = np.ones(chosen.size)
        with np.errstate(all="ignore"):
            program, _ = record(lambda vector: self(pv._over(vector), rows), x, np.inf, first=Way.ITSELF)
            back_end = back_end_for(program, summed=True)
            for _ in range(6):
                if (found := back_end.expand(x, False, ones)) is None:
                    break
                hessian = found.hessian(ones)
                if not np.isfinite(hessian).all() or (factor := cholesky.factorise(-hessian, 1e-10)) is None:
                    break
                inverse = cholesky.invert(factor)
                whitened = found.gradient(ones) @ inverse
                x = x + inverse @ whitened
                if whitened @ whitened < x.size:  # within the sample's own noise
                    # A rare dummy may separate the sample though not the data.
                    coarse = np.count_nonzero(rows.x[:2500], axis=0).min() < 25
                    return pv if coarse else pv.with_vector(x)
        return pv

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return Large if ds.x.size >= _WORTH_COMPILING else Small

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        found = with_xproduct(results, problem, solution)
        return IndexResults(**found, model=self.name, response=problem.ds.response)

    def fit(self, y: Any, x: Any, start: Any, ctl: Control) -> IndexResults:
        model, design = self.read(y, x, ctl)
        ctl, count = model.settings(ctl), len(model.known_layout().names)
        pv = model.start(design, ctl)
        pv = model.from_sample(pv, design, ctl) if start is None else pv
        pv = read_start(pv, start, ctl, zero_if_fixed=np.arange(count))
        return warn_if_failed(fit(model, read_parameters(pv, ctl), design, ctl), stacklevel=4)
