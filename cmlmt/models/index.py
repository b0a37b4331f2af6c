"""What the models of one index, z = x @ b, share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..control import Control
from ..estimation.fit import fit, warn_if_failed
from ..estimation.regression import Regression
from ..parameters import PV
from ..problem.flat import FlatProblem
from ..problem.inputs import read_parameters, read_start
from ..problem.likelihood.rowwise import Rowwise
from ..results import Results
from ..sqp.problem import Solution
from .effects import IndexResults, Mean
from .own import Large, Small, with_xproduct

_WORTH_COMPILING = 200_000  # cells of the design


@dataclass(frozen=True, eq=False)
class IndexModel(Regression, ABC):
    """Its data has the fields x, y and side: -1 or 1 for a row known only to lie below or above, else 0."""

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

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return Large if ds.x.size >= _WORTH_COMPILING else Small

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        found = with_xproduct(results, problem, solution)
        return IndexResults(**found, model=self.name, response=problem.ds.response)

    def fit(self, y: Any, x: Any, start: Any, ctl: Control) -> IndexResults:
        model, design = self.read(y, x, ctl)
        ctl, count = model.settings(ctl), len(model.known_layout().names)
        pv = model.start(design, ctl)
        pv = read_start(pv, start, ctl, zero_if_fixed=np.arange(count))
        return warn_if_failed(fit(model, read_parameters(pv, ctl), design, ctl), stacklevel=4)
