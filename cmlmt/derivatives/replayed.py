"""A function that is replayed from its recordings, with differences behind them. `exact` adds the checks."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .back_end import BackEnd, Expansion
from .cancelling import cancels, is_faint, suspects
from .choice import is_dear
from .differences import Function
from .function import Differentiable, Settings
from .lengths import EPS, Array
from .program import Effort, Program
from .recording.run import explain
from .recordings import Recordings

SAME = 1e-9  # of the size of a sum's terms: another order of operations changes less than this
_CHEAP_HESSIAN = 400  # variables; with more, none is formed unasked
# Differences of sixth order in one call lose about two and four of its digits.
_LOSS = (100.0, 10_000.0)
_ROUGH = (1e-7, 1e-5)  # what those of second order are good to, as a rule


class NotDifferentiable(TypeError):
    """Exact derivatives were demanded, and cannot be had."""


@dataclass
class AtPoint:
    """The expansion at one point, or None where differences must serve, with what it has yielded."""

    key: bytes
    expansion: Expansion | None = None
    program: Any = None
    checked: bool = False
    magnitude: float = 0.0  # of the terms of the sum whose gradient is among the results
    results: dict[str, tuple[Array | None, Array]] = field(default_factory=dict)


class Replayed(Differentiable):
    """`traced` is `function` for traced arguments, and `what` names it. If it cannot be followed,
    `reason` says why and differences take over; with `strict` that raises instead. If it is `summed`,
    the derivatives of a weighted sum are wanted, and seldom those of each value."""

    def __init__(
        self,
        function: Function,
        traced: Callable[[Any], Any],
        settings: Settings,
        what: str,
        summed: bool = False,
    ) -> None:
        super().__init__(function, settings)
        self.what, self.strict, self.exact = what, settings.strict, True
        # Differences serve where an expansion is singular, which is often a kink. Taken across it they would
        # give a slope that no neighbour has.
        self.differences.centred = False
        self._recordings = Recordings(traced, settings, summed, Effort(settings.reviewed and summed))
        self._careful = self._trusted = self._vouched = self._narrowed = self._spared = False
        self._call_error = 0.0
        self._first: tuple[bytes, Recordings | Exception] | None = None
        self._cancelled = frozenset[int]()
        self._at = AtPoint(b"")

    @property
    def errors(self) -> tuple[float, float]:
        if not self.exact:
            return super().errors
        if self.rough:
            return _ROUGH
        return max(10 * EPS, _LOSS[0] * self._call_error), max(100 * EPS, _LOSS[1] * self._call_error)

    @property
    def mixed(self) -> bool:
        return self.exact and self._call_error > 0

    @property
    def rough(self) -> bool:
        return self.mixed and self._recordings.effort.rough

    @property
    def pools_values(self) -> bool:
        return any(recording.program.pools for recording in self._recordings.kept)

    def sharpen(self) -> None:
        if self.rough:
            self._at = AtPoint(b"")
        self._recordings.effort.rough = False

    def trust(self) -> None:
        """Skip the first checks, which the same function has passed on the same data."""
        self._trusted = self._vouched = True

    def record_first(self, x: Array, spare: bool = True) -> bool:
        """Let a recording serve as the first call, if that is worth sparing. A later `confirm` then compares
        the two."""
        try:
            recordings = self._recordings.with_one_at(x)
        except Exception as error:
            self._first = x.tobytes(), error
            return False
        self._first = x.tobytes(), recordings
        program = recordings.kept[0].program
        self._spared = spare and is_dear(program) and bool(np.isfinite(program.value).all())
        return self._spared

    def value(self, x: Array, likely: bool = False) -> Array:
        if not self.knows(x):
            replays = self.exact and (self._trusted or (likely and self._first is not None and self._spared))
            found = self._replayed(x, likely) if replays else None
            # Where the program has no number, the function may have its own way out.
            self.remember(x, found if found is not None and np.isfinite(found).all() else self._called(x))
        return super().value(x)

    def _replayed(self, x: Array, likely: bool) -> Array | None:
        self.replays += 1
        if not likely:
            return self._recordings.values(x)
        expansion = self._expand(x, anew=self._vouched or not self._trusted).expansion
        return None if expansion is None else expansion.value

    def _called(self, x: Array) -> Array:
        """The function's own values, in double precision even if its work arrays are not."""
        values = self.function(x)
        if self._narrowed and self.exact and np.isfinite(values).all():
            try:
                return self._recordings.recorded_value(x)
            except Exception as error:
                self._give_up(explain(error), error)
        return values

    def sample(self, rows: int) -> tuple[BackEnd, int] | None:
        first = self._first and self._first[1]
        back_end = first.kept[0].back_end if isinstance(first, Recordings) else None
        return back_end.sample(rows) if hasattr(back_end, "sample") else None  # type: ignore[union-attr]

    def at_once(self, x: Array, weights: Array) -> tuple[float, float, Array, Array] | None:
        usual = self.exact and self._trusted and not (self._careful or self._cancelled)
        found = self._recordings.expand(x, False, weights) if usual else None
        if found is None or found[1].singular:
            return None
        expansion = found[0]
        terms, gradient, hessian = (
            weights * expansion.value,
            expansion.gradient(weights),
            expansion.hessian(weights),
        )
        total, magnitude = float(terms.sum()), float(np.abs(terms).sum())
        if not math.isfinite(magnitude + hessian.sum()):
            return None
        self.remember(x, expansion.value)
        return total, magnitude, gradient, hessian

    def _unchecked(self, x: Array, name: str, weights: Array | None, columns: Array) -> Array | None:
        """The derivative in `columns`, or None if it is not finite even in a careful expansion."""
        while self.exact:
            at = self._expand(x, anew=True)
            if at.expansion is None:
                break
            if name not in at.results or at.results[name][0] is not weights:
                if weights is None:
                    at.results[name] = None, at.expansion.jacobian()
                elif name == "outer_product":
                    at.results[name] = weights, at.expansion.outer_product(weights)
                else:
                    self._sums(x, at, weights, name == "hessian")
            found = at.results[name][1]
            if columns.size < x.size:
                square = weights is not None and found.ndim > 1
                found = found[np.ix_(columns, columns)] if square else found[..., columns]
            if np.isfinite(found).all():
                return found
            if self._careful or not np.isfinite(at.expansion.value).all():
                break
            self._careful, self._at = True, AtPoint(b"")
        return None

    def _sums(self, x: Array, at: AtPoint, weights: Array, curvature: bool) -> None:
        """Note the gradient, and the Hessian if `curvature`, with zeros for the variables that cancel."""
        assert at.expansion is not None
        if at.results.get("gradient", (None,))[0] is not weights:
            at.results["gradient"] = weights, at.expansion.gradient(weights)
            at.magnitude = float(np.abs(weights * at.expansion.value).sum())
        gradient, magnitude = at.results["gradient"][1], at.magnitude
        faint = self._recordings.summed and is_faint(gradient, magnitude)
        if not (curvature or (faint and x.size <= _CHEAP_HESSIAN)):
            return
        hessian = at.expansion.hessian(weights)
        at.results["hessian"] = weights, hessian

        def total(point: Array) -> float:
            values = self._recordings.values(point)
            return np.nan if values is None else float(weights @ values)

        for k in suspects(x, gradient, hessian, magnitude) if faint else ():
            claim = gradient[k], hessian[k, k], magnitude, self.differences.box(x)
            if k in self._cancelled or cancels(total, x, k, *claim):
                self._cancelled |= {k}
                gradient[k] = hessian[k] = hessian[:, k] = 0.0

    @property
    def _is_singular(self) -> bool:
        at = self._at
        return at.expansion is not None and (at.expansion.singular or at.program.singular)

    def _expand(self, x: Array, anew: bool) -> AtPoint:
        """If no program holds at x, record one if `anew`."""
        key = x.tobytes()
        if self._at.key == key:
            return self._at
        self._at = AtPoint(b"")  # frees the last expansion before the next is built
        found, checked = self._recordings.expand(x, self._careful, self.weights), self._trusted
        if found is None and not anew:
            return self._at
        if found is None:
            found, checked = self._record(x), self._vouched
        self._at = AtPoint(key) if found is None else AtPoint(key, *found)
        self._at.checked = checked and not self._is_singular
        return self._at

    def _record(self, x: Array) -> tuple[Expansion, Program] | None:
        (key, recordings), self._first = self._first or (b"", self._recordings), None
        if (
            key != x.tobytes()
            and key
            and isinstance(recordings, Recordings)
            and not recordings.kept[0].program.stale
        ):
            found = recordings.expand(x, self._careful, self.weights)
            if found is not None and not found[1].narrowed:
                return self._adopt(recordings, found[0])
        try:
            recordings = recordings if key == x.tobytes() else self._recordings.with_one_at(x)
            if isinstance(recordings, Exception):
                raise recordings
        except Exception as error:
            # If the fault is the function's own, this call raises it, or gives NaN.
            self.remember(x, self.function(x))
            if np.isfinite(self.value(x)).all() and not isinstance(error, np.linalg.LinAlgError):
                self._give_up(explain(error), error)
            return None
        program, back_end = recordings.kept[0].program, recordings.kept[0].back_end
        if self.size is not None and program.value.size != self.size:
            self.function(x)  # let it complain, if it changed its length too
            self._give_up(": it returns another number of values when recorded.")
            return None
        expansion = back_end.expand(x, self._careful, self.weights)
        repeats = expansion is not None and not program.stale and close(expansion.value, program.value)
        if not (repeats or recordings.copying):
            # The function may have reused a buffer that the program refers to.
            self._recordings = replace(self._recordings, copying=True)
            return self._record(x)
        if expansion is None:
            return None
        if program.narrowed and not self._narrowed:
            self._narrowed = True
            self._values.clear()
            self.remember(x, program.value)
        return self._adopt(recordings, expansion)

    def _adopt(self, recordings: Recordings, expansion: Expansion) -> tuple[Expansion, Program]:
        self._recordings, program = recordings, recordings.kept[0].program
        self._call_error = max([self._call_error, *(call.error for call in program.differenced)])
        return expansion, program

    def _give_up(self, reason: str, error: Exception | None = None) -> None:
        if not self.exact:
            return
        self.differences.centred = True
        self._recordings, self._at = replace(self._recordings, kept=()), AtPoint(b"")
        if self._trusted or self._narrowed:
            self._values.clear()
        self.exact, self.reason = False, f"{self.what} could not be differentiated automatically{reason}"
        if self.strict:
            raise NotDifferentiable(self.reason) from error


def close(found: Array, expected: Array) -> bool:
    """Wherever the second is finite."""
    gap, size = np.abs(found - expected).sum(), np.abs(expected).sum()
    if size < np.inf:
        return bool(gap <= SAME * size)
    finite = np.isfinite(expected)
    gap, size = np.abs(found - expected).sum(where=finite), np.abs(expected).sum(where=finite)
    return bool(gap <= SAME * size)
