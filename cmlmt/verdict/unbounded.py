"""Name the parameters of a likelihood without an upper limit: it narrows to a spike, or passes all values."""

from __future__ import annotations

import numpy as np

from .._checks import Array
from ..derivatives.check import uneven
from ..sqp.problem import Status
from .inquiry import Inquiry

# Relative widths of a peak: one that is worth a look, and one that no data can give.
_NARROW, _ROUNDING = 1e-6, 1e-11
_TALL = 5.0  # in log-likelihood: a fall that shows a step to have left the peak
_BLUNTED = 1e-4  # what is left of that fall once the scale is back at its start
_AFFORDABLE = 100.0  # magnitudes; a location that is put back instead costs far more
_SHRUNK, _LARGE = 1e-3, 1e3  # a scale beside its start; and a value too large to be a scale's logarithm
_SWEPT = 1e-3  # of the gain: a parameter that is worth less was only swept along
_HUGE, _MINUTE = 1e6, 1e-12  # beside its start


def spike(inquiry: Inquiry) -> Array | None:
    """The scale parameter of a peak that has narrowed to rounding error, however it is parametrised."""
    problem, solution, point = inquiry.problem, inquiry.solution, inquiry.point
    x, start = point.x, solution.first.x
    if solution.status is Status.CONVERGED and problem.accuracy.resolves:
        bends = np.abs(problem.hessian_diagonal(x)) @ x**2
        if _ROUNDING**2 * bends < point.magnitude:
            return None

    def sharpness(at: Array, width: float) -> float:
        """The lesser rise of two sides, since a wall on one is no peak."""
        way = at * width * uneven(at.size)
        rise = np.fmin(inquiry.value(at + way), inquiry.value(at - way)) - inquiry.value(at)
        return float(np.nan_to_num(rise, nan=0.0))

    tall = min(point.magnitude, _TALL)
    if not (point.f < solution.first.f and (sharp := sharpness(x, _NARROW)) > tall):
        return None
    for k in np.flatnonzero(start != x).tolist():
        own = np.arange(x.size) == k
        reset = np.where(own, start, x)
        affordable = inquiry.value(reset) - point.f < _AFFORDABLE * point.magnitude
        if not (affordable and abs(sharpness(reset, _NARROW)) < _BLUNTED * sharp):
            continue
        best, to_zero = inquiry.refit(x, k)[0] or point, abs(x[k]) < _SHRUNK * abs(start[k])
        farther = x[k] / 4 if to_zero else x[k] + (x[k] - start[k]) * (0.05 if abs(x[k]) < _LARGE else 3)
        if not problem.lower[k] < farther < problem.upper[k]:
            return None
        if inquiry.value(np.where(own, farther, best.x)) < best.f or sharpness(best.x, _ROUNDING) > tall:
            return own * (-x if to_zero else x - start)
    return None


def beyond_reason(inquiry: Inquiry) -> Array:
    """The direction of a search that passed all reasonable values."""
    solution, point = inquiry.solution, inquiry.point
    x, start = point.x, solution.first.x
    grown = np.abs(x) > _HUGE * np.maximum(np.abs(start), solution.first_size)
    shrunk = np.abs(x) < _MINUTE * np.abs(start)
    direction = np.where(grown, x, -x * shrunk) if (grown | shrunk).any() else x - start
    costs = np.array([inquiry.value(np.where(own, start, x)) for own in np.eye(x.size, dtype=bool)]) - point.f
    needed = direction * ~(costs < _SWEPT * (solution.first.f - point.f))
    return needed if needed.any() else direction
