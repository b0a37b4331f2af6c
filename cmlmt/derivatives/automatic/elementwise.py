"""Apply the rules to jets. An operand is a `Jet`, or a constant in double precision."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from .jet import Jet, bent, combined, scaled, select, thinned
from .trace import Trace

_MOST_SUMMANDS = 32


def value_of(operand: Any) -> Any:
    return operand.value if type(operand) is Jet else operand


def jet_or_none(operand: Any) -> Jet | None:
    return operand if type(operand) is Jet else None


def unary(name: str, y: Any, a: Jet) -> Jet:
    if name not in rules.RELATIVE:
        return _of_one(y, a, *rules.UNARY[name](a.value, y))
    (a,) = thinned(a)
    return _of_one(y, scaled(a.value, a, 1.0 / a.value), *rules.RELATIVE[name](a.value, y))


def _of_one(y: Any, a: Jet, slope: Any, bend: Any, other: Any = 0.0) -> Jet:
    if bend is None:
        return scaled(y, a, slope)
    (a,) = thinned(a)
    if a.trace.careful:
        slope, bend = _mended(a.trace, y, a.value, other, slope, bend)
    return bent(scaled(y, a, slope), bend, a.first)


def _mended(trace: Trace, y: Any, a: Any, b: Any, *partials: Any) -> list[Any]:
    """A careful trace's treatment of partials that are not finite although the value y is."""
    at_infinity, mended = np.isinf(a) | np.isinf(b), []
    for partial in partials:
        broken = ~np.isfinite(partial) & np.isfinite(y)
        # An infinite slope at a finite point, as of sqrt at 0, may meet a zero that does not cancel it.
        trace.note_singular((broken & ~at_infinity).any())
        # A function that has a finite limit has levelled off.
        mended.append(np.where(broken & at_infinity, 0.0, partial) if broken.any() else partial)
    return mended


def _sum(sign: float) -> Callable[[Any, Any, Any], Jet]:
    def rule(y: Any, a: Any, b: Any) -> Jet:
        if type(b) is not Jet:
            return scaled(y, a, 1.0)
        if type(a) is not Jet:
            return scaled(y, b, sign)
        total = combined(y, a, 1.0, b, sign)
        # b0 + x @ b is best treated as the one index that it is.
        return total.merged() if (y.ndim and not total.second) or len(total.first) > _MOST_SUMMANDS else total

    return rule


def _multiply(y: Any, a: Any, b: Any) -> Jet:
    if type(b) is not Jet:
        return scaled(y, a, b)
    if type(a) is not Jet:
        return scaled(y, b, a)
    if a is b:
        return unary("square", y, a)
    a, b = thinned(a, b)
    return bent(combined(y, a, b.value, b, a.value), 1.0, a.first, b.first)


def _divide(y: Any, a: Any, b: Any) -> Jet:
    if type(b) is not Jet:
        return scaled(y, a, np.divide(1.0, b))
    if type(a) is not Jet:
        return unary("reciprocal", y, b)
    a, b = thinned(a, b)
    # From y b = a: dy = (da - y db) / b, and the cross term is -dy db / b. No 1 / b^2 can overflow.
    minus = -1.0 / b.value
    quotient = combined(y, a, -minus, b, y * minus)
    return bent(quotient, minus, b.first, quotient.first)


def _general(name: str) -> Callable[[Any, Any, Any], Jet]:
    def rule(y: Any, a: Any, b: Any) -> Jet:
        if type(b) is not Jet and name.endswith("power"):
            return _of_one(y, a, *rules.power_of_base(a.value, b), b)
        if type(a) is not Jet and name.endswith("power"):
            return _of_one(y, b, *rules.power_of_exponent(a, y), a)
        u, v = (operand.value if type(operand) is Jet else np.asarray(operand)[()] for operand in (a, b))
        by_a, by_b, aa, ab, bb = partials = rules.BINARY[name](u, v, y)
        if type(b) is not Jet:
            return _of_one(y, a, by_a, aa, v)
        if type(a) is not Jet:
            return _of_one(y, b, by_b, bb, u)
        if aa is None:
            return combined(y, a, by_a, b, by_b)
        a, b = thinned(a, b)
        if a.trace.careful:
            by_a, by_b, aa, ab, bb = _mended(a.trace, y, u, v, *partials)
        return bent(bent(bent(combined(y, a, by_a, b, by_b), aa, a.first), bb, b.first), ab, a.first, b.first)

    return rule


def _extreme(y: Any, a: Any, b: Any) -> Jet:
    """maximum and minimum. A tie goes to a traced operand, so that max(b, 0) can leave b = 0."""
    a, b = (a, b) if type(a) is Jet else (b, a)
    return select(y, y == a.value, a, jet_or_none(b))


def _times_log(name: str, log: Callable[[Any], Any]) -> Callable[[Any, Any, Any], Jet]:
    """xlogy and xlog1py, which are 0 wherever their first argument is."""

    def rule(y: Any, a: Any, b: Any) -> Jet:
        logarithm = unary(name, log(b.value), b) if type(b) is Jet else log(b)
        if type(a) is Jet:
            return _multiply(y, a, logarithm)
        return select(y, np.not_equal(a, 0), _multiply(y, a, logarithm), None)

    return rule


# name: (y, a, b) -> the jet of y
BINARY: dict[str, Callable[[Any, Any, Any], Jet]] = {
    "add": _sum(1.0),
    "subtract": _sum(-1.0),
    "multiply": _multiply,
    "divide": _divide,
    **dict.fromkeys(rules.EXTREMES, _extreme),
    **{name: _times_log(log, rules.function_named(log)) for name, log in rules.TIMES_LOG.items()},
    "graft": lambda y, a, b: grafted(y, a),
    **{name: _general(name) for name in rules.BINARY},
}


def grafted(value: Any, a: Any) -> Any:
    """The same derivatives beside another value."""
    return Jet(a.trace, value, a.first, a.second) if type(a) is Jet else value


def apply(y: Any, name: str, a: Any, b: Any = None) -> Any:
    """The jet of y, the value of the function with this rule."""
    if name in rules.CONSTANT:
        return y
    return unary(name, y, a) if b is None else BINARY[name](y, a, b)
