"""What the models share whose rows depend on their regressors through a few indices, such as x @ b."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._checks import Array, listing
from ..control import Control
from ..data.design import Design
from ..data.layout import Layout
from ..estimation.fit import fit, warn_if_failed
from ..estimation.regression import Regression
from ..parameters import PV, Labelled
from ..problem.flat import FlatProblem
from ..problem.inputs import read_parameters, read_start
from ..problem.likelihood.rowwise import Rowwise
from ..results import Results
from ..sqp.problem import Solution
from .effects import IndexResults
from .own import Large, Small, with_xproduct

_WORTH_COMPILING = 200_000  # cells of the design


class Quantity(NamedTuple):
    """What can be predicted: a list of columns from (indices, p, d), in plain NumPy. Its limits are symmetric
    on a `scale`: "plain", "logit", or that of its one "index"."""

    function: Callable[[list[Any], Any, Any], list[Any]]
    scale: str = "plain"


@dataclass(frozen=True, eq=False)
class IndexModel(Regression, ABC):
    """A model gives its likelihood, `start` and `mean`. Predictions and partial effects follow from those."""

    others: Mapping[str, Layout] = field(default_factory=dict)  # of the design's fields beside x
    categories: tuple[Any, ...] = ()  # of the response

    scale: ClassVar[str] = "plain"  # of its mean, as in `Quantity`
    special_cases: ClassVar[tuple[str, ...]] = ()  # the names of models that are nested in it
    not_zero: ClassVar[tuple[str, ...]] = ()  # blocks that keep their start values when they are fixed

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def start(self, design: Any, ctl: Control) -> PV: ...

    @abstractmethod
    def mean(self, z: list[Any], p: Any, d: Any) -> list[Any]:
        """The expected response, or the probability of each category. `d` has the fields of `rows`."""

    def indices(self, p: Any, d: Any) -> list[Any]:
        """They are linear in the matrices of `d`."""
        return [index(p["b"], d.x)]

    def quantities(self) -> dict[str, Quantity]:
        return {"mean": Quantity(self.mean, self.scale), "latent": Quantity(lambda z, p, d: z)}

    @property
    def layouts(self) -> dict[str, Layout]:
        return {"x": self.known_layout(), **self.others}

    def rows(self, design: Design) -> dict[str, Any]:
        """What a `Quantity` needs of the fit's own rows: each matrix with its constant, and any other
        field."""
        return {key: layout.full(design[key]) for key, layout in self.layouts.items()}

    def new_rows(self, data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
        """The same for other rows. `given` holds what the fit took by row beside its regressors."""
        if given:
            raise TypeError(f"A prediction of this model takes no {listing(given)}.")
        return {key: layout.full(layout.read(data)) for key, layout in self.layouts.items()}

    def labels(self, pv: PV) -> tuple[str, ...]:
        """Of the parameters, in tables."""
        own = self.known_layout().labels
        return (*own, *pv.names[len(own) :])

    def zeros(self, key: str = "x") -> Labelled:
        """A coefficient for each column of that matrix."""
        names = self.layouts[key].names
        return Labelled(np.zeros(len(names)), names)

    def read(self, y: Any, x: Any, ctl: Control, instruments: Any = None) -> tuple[Self, Any]:
        model, design = super().read(y, x, ctl, instruments)
        others = {key: layout for key, layout in design.layouts.items() if key != "x"}
        return replace(model, others=others, categories=design.levels), design

    def rowwise(self, ds: Any, ctl: Control) -> type[Rowwise]:
        return Large if ds.x.size * max(len(self.categories) - 1, 1) >= _WORTH_COMPILING else Small

    def finish(self, results: Results, problem: FlatProblem, solution: Solution, ctl: Control) -> Results:
        found = with_xproduct(results, problem, solution)
        found["_labels"] = self.labels(results.par)
        return IndexResults(
            **found, model=self.name, response=problem.ds.response, categories=self.categories
        )

    def fit(self, y: Any, x: Any, start: Any, ctl: Control) -> IndexResults:
        model, design = self.read(y, x, ctl)
        ctl = model.settings(ctl)
        with np.errstate(all="ignore"):
            pv = model.start(design, ctl)
        zero = np.hstack([pv.index(block) for block in pv if block not in self.not_zero])
        pv = read_start(pv, start, ctl, zero_if_fixed=zero)
        return warn_if_failed(fit(model, read_parameters(pv, ctl), design, ctl), stacklevel=4)


def index(b: Any, x: Array) -> Any:
    """x @ b, whether or not x holds the constant that b begins with."""
    return x @ b if x.shape[1] == len(b) else b[0] + x @ b[1:]
