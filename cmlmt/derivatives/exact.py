"""Automatic derivatives that are checked before they are trusted, with differences behind them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .back_end import Expansion
from .cancelling import cancels, is_faint, suspects
from .check import Taylor, mismatches, uneven
from .choice import is_dear
from .differences import Function
from .function import Differentiable, Settings
from .lengths import EPS, Array
from .program import Effort, Program
from .recording.run import explain
from .recordings import Recordings

_SAME = 1e-9  # of the size of a sum's terms: another order of operations changes less than this
_SAME_IN_SINGLE = 1e-4  # the same where the plain function works in single precision
_MOST_EXCUSED = 2  # slopes that were wrong at one point alone; more are no accident
_CHEAP_HESSIAN = 400  # variables; with more, none is formed unasked
_BESIDE = 1e-3  # relative: a step off a kink that differences do not reach back across
# Differences of sixth order in one call lose about two and four of its digits.
_LOSS = (100.0, 10_000.0)
_ROUGH = (1e-7, 1e-5)  # what those of second order are good to, as a rule

_DISAGREES = (
    ": what was recorded disagrees with the function itself. For exact derivatives, keep it free of "
    "jumps and of values kept from earlier calls."
)
_CHANGES = (
    ": two calls at one point give different values. For a valid fit, make any random draws once, "
    "outside it, and keep no values from earlier calls."
)


class NotDifferentiable(TypeError):
    """Exact derivatives were demanded, and cannot be had."""


@dataclass
class _AtPoint:
    """The expansion at one point, or None where differences must serve, with what it has yielded."""

    key: bytes
    expansion: Expansion | None = None
    program: Any = None
    checked: bool = False
    magnitude: float = 0.0  # of the terms of the sum whose gradient is among the results
    results: dict[str, tuple[Array | None, Array]] = field(default_factory=dict)


class Automatic(Differentiable):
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
        self._careful = self._trusted = self._vouched = self._narrowed = False
        self._call_error = self._noise = 0.0
        self._sizes: Array | None = None  # of the variables, as the first point shows them
        self._first: tuple[bytes, Recordings | Exception] | None = None
        self._cancelled = frozenset[int]()
        self._excused, self._reviewed = 0, settings.reviewed
        self._at = _AtPoint(b"")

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

    def sharpen(self) -> None:
        if self.rough:
            self._at = _AtPoint(b"")
        self._recordings.effort.rough = False

    def trust(self) -> None:
        """Skip the first checks, which the same function has passed on the same data."""
        self._trusted = self._vouched = True

    def record_first(self, x: Array) -> bool:
        """Let a recording serve as the first call, if that is worth sparing. A later `confirm` then compares
        the two."""
        try:
            recordings = self._recordings.with_one_at(x)
        except Exception as error:
            self._first = x.tobytes(), error
            return False
        self._first = x.tobytes(), recordings
        program = recordings.kept[0].program
        return is_dear(program) and bool(np.isfinite(program.value).all())

    def value(self, x: Array, likely: bool = False) -> Array:
        if not self.knows(x):
            found = self._replayed(x, likely) if self._trusted and self.exact else None
            # Where the program has no number, the function may have its own way out.
            self.remember(x, found if found is not None and np.isfinite(found).all() else self._called(x))
        return super().value(x)

    def _replayed(self, x: Array, likely: bool) -> Array | None:
        self.replays += 1
        if not likely:
            return self._recordings.values(x)
        expansion = self._expand(x, anew=self._vouched).expansion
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

    def gradient(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, "gradient", weights, columns)
        return super().gradient(x, weights, columns) if found is None else found

    def jacobian(self, x: Array, columns: Array) -> Array:
        found = self._derive(x, "jacobian", None, columns)
        return super().jacobian(x, columns) if found is None else found

    def outer_product(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, "outer_product", weights, columns)
        return super().outer_product(x, weights, columns) if found is None else found

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, "hessian", weights, columns)
        return super().hessian(x, weights, columns) if found is None else found

    def diagonal(self, x: Array, weights: Array, columns: Array) -> Array:
        found = self._derive(x, "hessian", weights, columns)
        return super().diagonal(x, weights, columns) if found is None else found.diagonal()

    def careful_hessian(self, x: Array, weights: Array, columns: Array) -> tuple[Array, float]:
        found = self._derive(x, "hessian", weights, columns)
        return super().careful_hessian(x, weights, columns) if found is None else (found, self.errors[1])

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

    def confirm(self, x: Array, weights: Array | None, columns: Array, slope: bool = True) -> bool:
        if not (self.exact and self._trusted):
            return True
        used = self.value(x)
        if (not slope and _close(self._called(x), used)) or not np.isfinite(used).all():
            return True
        if self._unchecked(x, "jacobian" if weights is None else "gradient", weights, columns) is not None:
            self._check(x, weights, columns, slope, slope)
        elif self.exact and not _close(self._called(x), used):
            self._give_up(_DISAGREES)
        return self.exact

    def _derive(self, x: Array, name: str, weights: Array | None, columns: Array) -> Array | None:
        found = self._unchecked(x, name, weights, columns)
        at = self._at
        if found is None or at.checked:
            return found
        at.checked = True
        program = at.program
        doubtful = (
            self._is_singular or program.branched or program.rounds or self._trusted or not self._reviewed
        )
        if self._check(x, weights, columns, slope=doubtful):
            return found
        self._at = _AtPoint(x.tobytes(), checked=True)
        return None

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
            self._careful, self._at = True, _AtPoint(b"")
        return None

    def _sums(self, x: Array, at: _AtPoint, weights: Array, curvature: bool) -> None:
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

    def _expand(self, x: Array, anew: bool) -> _AtPoint:
        """If no program holds at x, record one if `anew`."""
        key = x.tobytes()
        if self._at.key == key:
            return self._at
        self._at = _AtPoint(b"")  # frees the last expansion before the next is built
        found, checked = self._recordings.expand(x, self._careful, self.weights), self._trusted
        if found is None and not anew:
            return self._at
        if found is None:
            found, checked = self._record(x), self._vouched
        self._at = _AtPoint(key) if found is None else _AtPoint(key, *found)
        self._at.checked = checked and not self._is_singular
        return self._at

    def _record(self, x: Array) -> tuple[Expansion, Program] | None:
        (key, recordings), self._first = self._first or (b"", self._recordings), None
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
        repeats = expansion is not None and not program.stale and _close(expansion.value, program.value)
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
        self._recordings = recordings
        self._call_error = max([self._call_error, *(call.error for call in program.differenced)])
        return expansion, program

    def _check(
        self, x: Array, weights: Array | None, columns: Array, slope: bool, final: bool = False
    ) -> bool:
        """Compare with the plain function, and say whether the expansion holds at x."""
        expansion, program, box = self._at.expansion, self._at.program, self.differences.box(x)
        assert expansion is not None
        base, singular = expansion.value, self._is_singular
        self._sizes = np.minimum(np.abs(x) + (x == 0), 1.0) if self._sizes is None else self._sizes
        sizes = np.maximum(np.abs(x), self._sizes)[columns]
        if weights is None:
            terms = np.abs(base) + np.abs(expansion.jacobian()[:, columns]) @ sizes
            weights = uneven(base.size) / np.where(terms > 0, terms, 1.0)
        gradient = self._unchecked(x, "gradient", weights, columns)
        hessian = self._unchecked(x, "hessian", weights, columns) if slope else None
        if gradient is None:
            return False
        taylor = (
            None
            if hessian is None
            else Taylor(self._called, x, base, weights, columns, gradient, hessian, box, sizes)
        )
        quickly = taylor is not None and taylor.agrees(final, self._call_error)
        if not self._values_hold(x, base, weights, np.abs(gradient) @ np.abs(x[columns])):
            return False
        if final and not quickly and taylor is not None and taylor.is_contradicted():
            self._give_up(_DISAGREES)
        elif (
            quickly
            or not slope
            or (taylor and final and taylor.agrees(False))
            or self._gradient_holds(x, weights, columns)
        ):
            self._trusted = True
            return not singular or (taylor is not None and taylor.agrees(True))
        elif self._excused >= _MOST_EXCUSED or not self._holds_beside(x, weights, columns, program):
            self._give_up(_DISAGREES)
        else:
            self._excused += not (final or singular)
        return False

    def _values_hold(self, x: Array, base: Array, weights: Array, slopes: Any) -> bool:
        # At the estimates this call comes last, and leaves the user's buffers filled.
        plain = self.function(x) if self._trusted or self._narrowed else self.value(x)
        size = np.abs(weights * base).sum() + slopes
        # A log-probability near 0 keeps no more digits than the probability.
        self._noise = self._noise or EPS * min(size, 100 * float(np.abs(weights).sum()))
        allowed = (_SAME_IN_SINGLE if self._narrowed else _SAME) * size + self._noise
        if np.abs(weights * (base - plain)).sum() <= allowed or self._differs_by_rounding(x, base, plain):
            return True
        self._give_up(_DISAGREES if np.array_equal(plain, self.function(x), equal_nan=True) else _CHANGES)
        return False

    def _differs_by_rounding(self, x: Array, replayed: Array, plain: Array) -> bool:
        """Terms that cancel magnify the last bit, in which native functions differ from NumPy's. A new
        recording then has the function's own values, and replays as the old one does."""
        try:
            fresh = replace(self._recordings, copying=True).with_one_at(x).kept[0]
        except Exception:
            return False
        again = fresh.back_end.values(x)
        return (
            again is not None
            and bool(np.isfinite(plain).all())
            and _close(again, replayed)
            and _close(fresh.program.value, plain)
        )

    def _holds_beside(self, x: Array, weights: Array, columns: Array, program: Program) -> bool:
        """On a kink, slope and differences rightly disagree, and beside it they must not. Where rounding
        spoils the differences, it is enough that the values agree."""
        beside, box = x.copy(), self.differences.box(x)
        beside[columns] += (
            _BESIDE * uneven(columns.size) * ((np.abs(x) + (x == 0)) * np.where(x < box[1], 1, -1))[columns]
        )
        beside = np.clip(beside, *box)
        if (
            not (program.rounds or program.differenced)
            and (values := self._recordings.values(beside)) is not None
        ):
            plain = self._called(beside)
            if np.isfinite(plain).all() and (
                _close(values, plain) or self._differs_by_rounding(beside, values, plain)
            ):
                return True
        return self._gradient_holds(beside, weights, columns)

    def _gradient_holds(self, x: Array, weights: Array, columns: Array) -> bool:
        gradient = self._unchecked(x, "gradient", weights, columns)
        if gradient is None:
            return self.exact  # nothing to contradict
        box = self.differences.box(x)
        return not mismatches(self._called, x, columns, gradient[None], box, weights)[0].any()

    def _give_up(self, reason: str, error: Exception | None = None) -> None:
        if not self.exact:
            return
        self.differences.centred = True
        self._recordings, self._at = replace(self._recordings, kept=()), _AtPoint(b"")
        if self._trusted or self._narrowed:
            self._values.clear()
        self.exact, self.reason = False, f"{self.what} could not be differentiated automatically{reason}"
        if self.strict:
            raise NotDifferentiable(self.reason) from error


def _close(found: Array, expected: Array) -> bool:
    """Wherever the second is finite."""
    gap, size = np.abs(found - expected).sum(), np.abs(expected).sum()
    if size < np.inf:
        return bool(gap <= _SAME * size)
    finite = np.isfinite(expected)
    gap, size = np.abs(found - expected).sum(where=finite), np.abs(expected).sum(where=finite)
    return bool(gap <= _SAME * size)
