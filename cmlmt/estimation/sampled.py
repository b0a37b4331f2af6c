"""Begin a fit of many rows at the maximum for a part of them. That spares most passes over all."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._checks import Array
from ..derivatives.back_end import BackEnd, Expansion
from ..problem.flat import FlatProblem
from ..problem.likelihood.rowwise import Rowwise
from ..sqp import cholesky
from ..sqp.problem import Derived, Options, Status, Stop
from ..sqp.solver import solve
from ..sqp.start import first_point

_FEWEST_ROWS, _ROWS_FOR_A_PARAMETER = 5000, 200
_ITERATIONS = 15  # a search that needs more may be running off, as when a rare dummy separates the part
_TOLERANCE = 0.1  # as `Control.dir_tol`, whose square the search ends at: below the part's own noise
_WEAKEST = 1e-8  # pivot; with less, the part says too little about some direction


class _Part(Derived):
    """The same `sqp.problem.Problem` on some of the rows. It is undefined wherever their recording is."""

    def __init__(self, base: FlatProblem, back_end: BackEnd, weights: Array) -> None:
        super().__init__(base)
        self._base, self._back_end, self._weights = base, back_end, weights
        self._last: tuple[bytes, Expansion | None] = b"", None

    def _at(self, x: Array) -> Expansion | None:
        if self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._back_end.expand(self._base.whole(x), False, self._weights)
        return self._last[1]

    def objective(self, x: Array, likely: bool = False) -> tuple[float, float]:
        if (found := self._at(x)) is None:
            return np.nan, np.nan
        terms = self._weights * found.value
        return -float(terms.sum()), float(np.abs(terms).sum())

    def gradient(self, x: Array) -> Array:
        found = self._at(x)
        return x * np.nan if found is None else -found.gradient(self._weights)[self._base.free]

    def hessian(self, x: Array) -> Array:
        found, free = self._at(x), self._base.free
        return (
            np.full((x.size, x.size), np.nan)
            if found is None
            else -found.hessian(self._weights)[free][:, free]
        )


def nearer_start(problem: FlatProblem, start: Array, options: Options) -> Array:
    """Any trouble leaves `start` as it is, and so does a user who has said how to search."""
    usual = Options()
    chosen = (options.algorithm, options.switch, options.trust_radius) != (
        usual.algorithm,
        usual.switch,
        usual.trust_radius,
    )
    if chosen or options.max_iters < usual.max_iters or not start.size or not problem.linear.all():
        return start
    likelihood = problem.likelihood
    if not (isinstance(likelihood, Rowwise) and likelihood.summed):
        return start
    with suppress(Stop):
        first = first_point(solve, problem, options, start)
        sample = likelihood.sample(max(_FEWEST_ROWS, _ROWS_FOR_A_PARAMETER * start.size))
        if sample is not None and problem.accuracy.cheap_hessian:
            part = _Part(problem, *sample)
            found = solve(
                part, first.x, replace(options, max_iters=_ITERATIONS, dir_tol=_TOLERANCE, rand_radius=0.0)
            )
            x = found.point.x
            if (
                found.status is Status.CONVERGED
                and _is_clear(part, x)
                and problem.objective(x, True)[0] < first.f
            ):
                return x
    return start


def _is_clear(part: _Part, x: Array) -> bool:
    """Whether the maximum is well curved. On an asymptote the next step would take most of the curvature
    away."""
    gradient, hessian = part.gradient(x), part.hessian(x)
    if cholesky.factorise(hessian, _WEAKEST) is None:
        return False
    further = np.clip(x - gradient / hessian.diagonal(), part.lower, part.upper)
    return bool((part.hessian_diagonal(further) > hessian.diagonal() / 2).all())
