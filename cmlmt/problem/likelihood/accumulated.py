"""A likelihood summed over chunks. Each is differentiated where it lies, and only the sums come back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..._checks import Array
from ...control import Control
from ...derivatives.function import Settings
from ...records import Finding
from ...sqp.problem import Accuracy
from ..inputs import Parameters
from ..user_function import UserFunction
from .base import Likelihood, ScoreTask
from .pieces import OverPieces, Piece, Pieces
from .rowwise import Rowwise
from .weighting import Weighting, whole_if_near

T = TypeVar("T")


@dataclass(frozen=True)
class _Maker:
    """Makes the likelihood of one piece, with what earlier passes have shown."""

    loglik: Any
    estimator: Any
    parameters: Parameters
    ctl: Control
    settings: Settings
    reweighted: bool
    by_row: bool | None = None  # whether it returns a value for each row
    trusted: bool = False  # whether its trace has been checked on every chunk

    def __call__(self, piece: Piece, x: Array) -> Rowwise:
        estimator = self.estimator
        user = UserFunction(self.loglik, estimator.what, self.parameters, piece.ds, likelihood=True)
        user.drop_totals = self.reweighted
        user.size = None if self.by_row is None else piece.rows if self.by_row else 1
        part = estimator.rowwise(piece.ds, self.ctl)(user, piece.weights, self.settings, None, piece.groups)
        part.begin(x, self.trusted)
        if self.by_row is None and part.weights.size not in (1, piece.rows):
            raise ValueError(
                f"{estimator.what} returned {part.weights.size} values for a chunk of {piece.rows} rows. "
                "With chunks, it must use each row alone."
            )
        return part


@dataclass(frozen=True)
class _Sums:
    total: float
    magnitude: float
    gradient: Any = 0.0
    hessian: Any = 0.0


@dataclass(frozen=True)
class _Facts:
    """What a piece says of the function itself."""

    accuracy: Accuracy
    source: str
    reason: str | None = None
    was_complex: bool = False
    scalar: bool = False
    supplies: bool = False
    num_obs: float | None = None
    vouched: bool = False


class Accumulated(OverPieces):
    def __init__(
        self,
        pieces: Pieces,
        model: tuple[Any, Any, Parameters, Control],
        settings: Settings,
        scores_for: str | None,
        reweighted: bool,
    ) -> None:
        """`model` is the function, its `Estimator`, the parameters and the settings."""
        loglik, estimator, parameters, ctl = model
        # Vectors reach a chunk in slices, and a constraint's box would bring its data along.
        plain = replace(ctl, weights=None, weight_type="frequency", cluster=None, callback=None, client=None)
        settings = replace(
            settings, box=lambda x: (parameters.lower, parameters.upper), fits=0, reviewed=False
        )
        self._make = _Maker(loglik, estimator, parameters, plain, settings, reweighted)
        self.pieces, self._free, self._scores_for = pieces, parameters.free, scores_for
        self.count, self.rows = len(parameters.pv.names), pieces.rows
        self._facts, self._passes = _Facts(Accuracy(), "automatic"), 0
        self._known: list[tuple[bytes, bytes, int, _Sums]] = []

    @property
    def calls(self) -> int:
        return self._passes

    @property
    def by_observation(self) -> bool:
        return not self._facts.scalar

    @property
    def has_scores(self) -> bool:
        return not self._facts.scalar

    @property
    def was_complex(self) -> bool:
        return self._facts.was_complex

    @property
    def reason(self) -> str | None:
        return self._facts.reason

    def accuracy(self, columns: Array) -> Accuracy:
        return self._facts.accuracy

    def source(self, columns: Array) -> str:
        return self._facts.source

    def total(self, x: Array, likely: bool = False) -> tuple[float, float]:
        found = self._sums(x, self._free, self._order if likely and self._make.trusted else 0)
        return found.total, found.magnitude

    def gradient(self, x: Array, columns: Array) -> Array:
        return self._sums(x, columns, self._order if self._make.trusted else 1).gradient.copy()

    def hessian(self, x: Array, columns: Array) -> Array:
        return self._sums(x, columns, 2).hessian

    def outer_product(self, x: Array, columns: Array) -> Array | None:
        def outer(part: Rowwise, piece: Piece) -> Array | None:
            return (Likelihood.outer_product if piece.rows == 1 else type(part).outer_product)(
                part, x, columns
            )

        return sum(self._visit(x, outer)) if self.has_scores else None  # type: ignore[arg-type,return-value]

    def map_parts(self, x: Array, task: Callable[[Any], T]) -> Iterator[T]:
        return self._visit(x, lambda part, _: task(part))

    def map_scores(self, x: Array, columns: Array, task: ScoreTask) -> Iterator[Any]:
        return self.map_parts(x, lambda part: next(part.map_scores(x, columns, task)))

    def root(self, x: Array, columns: Array) -> tuple[Array, float] | None:
        root: Any = np.zeros((0, columns.size))
        error = 0.0
        for found in self.map_parts(x, lambda part: part.root(x, columns)):
            root, error = np.linalg.qr(np.vstack([root, found[0]]), mode="r"), max(error, found[1])
        return root, error

    def resample(self, weighting: Weighting, rng: np.random.Generator) -> bool:
        self._known = []
        return self.pieces.resample(weighting, rng)

    def fingerprint(self, x: Array) -> tuple[float, float, Any, Any]:
        total = self.total(x)[0]
        return total, float(np.linalg.norm(self.hessian(x, self._free))), *self.pieces.identity

    def undefined(self, x: Array) -> str:
        def where(part: Rowwise, piece: Piece) -> str:
            return "" if np.isfinite(part.total(x)[0]) else f"in a chunk, {part.undefined(x, piece.start)}"

        return next(filter(None, self._visit(x, where)), super().undefined(x))

    def check(self, x: Array, columns: Array, converged: bool) -> list[Finding]:
        def compare(part: Rowwise) -> list[Finding]:
            return part.check(x, columns, converged)

        return next(filter(None, self.map_parts(x, compare)), []) if self._facts.supplies else []

    def confirm(self, x: Array, columns: Array, slope: bool = True) -> bool:
        # Each chunk is recorded anew at each point, so its values are never those of an old recording.
        if self._facts.vouched or not (slope and self._make.trusted and self._make.settings.automatic):
            return True
        self._make, self._known = replace(self._make, trusted=False), []
        self._sums(x, columns, self._order)
        if self.reason:
            self._known = []
        return not self.reason

    @property
    def _order(self) -> int:
        return 2 if self._facts.accuracy.cheap_hessian else 1

    def _visit(self, x: Array, task: Callable[[Rowwise, Piece], T]) -> Iterator[T]:
        make = self._make
        self._passes += 1

        def on_piece(piece: Piece) -> list[T]:
            if not piece.rows:
                return []
            part = make(piece, x)
            found = task(part, piece)
            vars(part).clear()  # it refers to itself, and would keep its chunk until the next collection
            return [found]

        found = self.pieces.map(on_piece)
        return (result for results in found for result in results)

    def _sums(self, x: Array, columns: Array, order: int) -> _Sums:
        for at, among, had, sums in self._known:
            if at == x.tobytes() and had >= order and (not order or among == columns.tobytes()):
                return sums
        free, total, facts = self._free, _Sums(0.0, 0.0), list[_Facts]()

        def on_part(part: Rowwise, piece: Piece) -> tuple[_Sums, _Facts]:
            sums = _Sums(*part.total(x, bool(order)))
            if order:
                defined, nothing = np.isfinite(sums.total), np.full((columns.size,) * 2, np.nan)
                gradient = part.gradient(x, columns) if defined else nothing[0]
                sums = replace(
                    sums,
                    gradient=gradient,
                    hessian=part.hessian(x, columns) if defined and order > 1 else nothing,
                )
            scalar = part.weights.size < piece.rows
            return sums, _Facts(
                part.accuracy(free),
                part.source(free),
                part.reason,
                part.was_complex,
                scalar,
                part.supplies,
                part.num_obs,
                part.vouched,
            )

        for sums, told in self._visit(x, on_part):
            total = _Sums(*(a + b for a, b in zip(vars(total).values(), vars(sums).values(), strict=True)))
            facts.append(told)
        self._learn(facts, np.isfinite(total.total), order)
        self._known = [*self._known[-2:], (x.tobytes(), columns.tobytes(), order, total)]
        return total

    def _learn(self, facts: list[_Facts], defined: bool, order: int) -> None:
        worst = max(facts, key=lambda each: (each.accuracy.gradient, each.accuracy.hessian))
        scalar, reason = any(each.scalar for each in facts), self._facts.reason or worst.reason
        complex_seen = self._facts.was_complex or any(each.was_complex for each in facts)
        if not defined:
            self._facts = replace(self._facts, was_complex=complex_seen)
            return
        if scalar and self._scores_for:
            raise ValueError(
                f"{self._scores_for} needs one value for each observation, but loglik returned a scalar."
            )
        self._facts = replace(worst, reason=reason, was_complex=complex_seen, scalar=scalar)
        self.num_obs = (
            sum(each.num_obs or 0 for each in facts) or None if scalar else whole_if_near(self.observations)
        )
        make = replace(self._make, by_row=not scalar, trusted=self._make.trusted or order > 0)
        self._make = replace(make, settings=replace(make.settings, automatic=False)) if reason else make
