"""Automatic derivatives that are checked before they are trusted, with differences behind them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .check import Taylor, mismatches, uneven
from .lengths import EPS, Array
from .program import Program
from .replayed import SAME, AtPoint, Replayed, close

_SAME_IN_SINGLE = 1e-4  # the same where the plain function works in single precision
_MOST_EXCUSED = 2  # slopes that were wrong at one point alone; more are no accident
# Of that size again: the most that cancellation may excuse, on the way and at the estimates.
_MAGNIFIED = (1e-2, 1e-6)
_BESIDE = 1e-3  # relative: a step off a kink that differences do not reach back across

_DISAGREES = (
    ": what was recorded disagrees with the function itself. For exact derivatives, keep it free of "
    "jumps and of values kept from earlier calls."
)
_CHANGES = (
    ": two calls at one point give different values. For a valid fit, make any random draws once, "
    "outside it, and keep no values from earlier calls."
)


class Automatic(Replayed):
    """Each recording is compared with the plain function when it is first used, and again by `confirm`."""

    _sizes: Array | None = None  # of the variables, as the first point shows them
    _noise = 0.0  # of the function's values, however small they get
    _excused = 0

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

    def confirm(self, x: Array, weights: Array | None, columns: Array, slope: bool = True) -> bool:
        if not (self.exact and self._trusted):
            return True
        used = self.value(x)
        if (not slope and close(self._called(x), used)) or not np.isfinite(used).all():
            return True
        if self._unchecked(x, "jacobian" if weights is None else "gradient", weights, columns) is not None:
            self._check(x, weights, columns, slope, slope)
        elif self.exact and not close(self._called(x), used):
            self._give_up(_DISAGREES)
        return self.exact

    def _derive(self, x: Array, name: str, weights: Array | None, columns: Array) -> Array | None:
        found = self._unchecked(x, name, weights, columns)
        at = self._at
        self.fell_back = found is None
        if found is None or at.checked:
            return found
        at.checked = True
        program = at.program
        doubtful = (
            self._is_singular
            or program.branched
            or program.rounds
            or self._trusted
            or not self._recordings.settings.reviewed
        )
        if self._check(x, weights, columns, slope=doubtful):
            return found
        self._at, self.fell_back = AtPoint(x.tobytes(), checked=True), True
        return None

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
        if not self._values_hold(x, base, weights, np.abs(gradient) @ np.abs(x[columns]), final):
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

    def _values_hold(self, x: Array, base: Array, weights: Array, slopes: Any, final: bool) -> bool:
        # At the estimates this call comes last, and leaves the user's buffers filled.
        plain = self.function(x) if self._trusted or self._narrowed else self.value(x)
        size = np.abs(weights * base).sum() + slopes
        # A log-probability near 0 keeps no more digits than the probability.
        self._noise = self._noise or EPS * min(size, 100 * float(np.abs(weights).sum()))
        allowed = (_SAME_IN_SINGLE if self._narrowed else SAME) * size + self._noise
        gap = np.abs(weights * (base - plain)).sum()
        if gap <= allowed or (gap <= _MAGNIFIED[final] * size and self._differs_by_rounding(x, base, plain)):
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
            and close(again, replayed)
            and close(fresh.program.value, plain)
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
                close(values, plain) or self._differs_by_rounding(beside, values, plain)
            ):
                return True
        gradient, hessian = (
            self._unchecked(beside, name, weights, columns) for name in ("gradient", "hessian")
        )
        if gradient is None or hessian is None:
            return self.exact
        taylor = Taylor(self._called, beside, self._called(beside), weights, columns, gradient, hessian, box)
        return taylor.agrees(curvature=False) or self._gradient_holds(beside, weights, columns)

    def _gradient_holds(self, x: Array, weights: Array, columns: Array) -> bool:
        gradient = self._unchecked(x, "gradient", weights, columns)
        if gradient is None:
            return self.exact  # nothing to contradict
        box = self.differences.box(x)
        return not mismatches(self._called, x, columns, gradient[None], box, weights)[0].any()
