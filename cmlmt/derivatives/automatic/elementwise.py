"""Apply the rules to jets. An operand is a `Jet`, or a constant in double precision."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import rules
from .jet import Jet, chain, select, thinned

_MOST_SUMMANDS = 32


def value_of(operand: Any) -> Any:
    return operand.value if type(operand) is Jet else operand


def jet_or_none(operand: Any) -> Jet | None:
    return operand if type(operand) is Jet else None


def kept(constant: Any) -> Any:
    """A constant that derivatives will refer to. A small one may be a buffer that its owner reuses;
    a large one is too dear to copy, and the check against differences guards it."""
    return constant.copy() if type(constant) is np.ndarray and constant.size <= 5000 else constant


def unary(name: str, y: Any, a: Jet) -> Jet:
    if name in rules.RELATIVE:
        slope, bend = rules.RELATIVE[name](a.value, y)
        return _curved(y, [a.value], [(_relative(*thinned(a)), slope)], [(0, 0, bend)])
    return _of_one(y, a, *rules.UNARY[name](a.value, y))


def _of_one(y: Any, a: Jet, slope: Any, bend: Any, *others: Any) -> Jet:
    if bend is None:
        return chain(y, [(a, slope)])
    return _curved(y, [a.value, *others], [(thinned(a)[0], slope)], [(0, 0, bend)])


def _relative(a: Jet) -> Jet:
    return chain(a.value, [(a, 1.0 / a.value)])


def _curved(y: Any, arguments: Sequence[Any], slopes: list[tuple[Jet, Any]], bends: list[tuple[int, int, Any]]) -> Jet:
    """The chain rule, with a careful trace's treatment of partials that are not finite."""
    trace = slopes[0][0].trace
    if trace.careful:
        at_infinity = np.False_
        for argument in arguments:
            at_infinity = at_infinity | np.isinf(argument)

        def mended(partial: Any) -> Any:
            broken = ~np.isfinite(partial) & np.isfinite(y)
            # An infinite slope at a finite point, as of sqrt at 0, may meet a zero that does not cancel it.
            trace.note_singular((broken & ~at_infinity).any())
            # A function that has a finite limit has levelled off.
            return np.where(broken & at_infinity, 0.0, partial) if broken.any() else partial

        slopes, bends = [(jet, mended(slope)) for jet, slope in slopes], [(i, j, mended(bend)) for i, j, bend in bends]
    return chain(y, slopes, bends)


def _sum(sign: float) -> Callable[[Any, Any, Any], Jet]:
    def rule(y: Any, a: Any, b: Any) -> Jet:
        if type(b) is not Jet:
            return chain(y, [(a, 1.0)])
        if type(a) is not Jet:
            return chain(y, [(b, sign)])
        total = chain(y, [(a, 1.0), (b, sign)])
        # b0 + x @ b is best treated as the one index that it is.
        return total.merged() if (y.ndim and not total.second) or len(total.first) > _MOST_SUMMANDS else total

    return rule


def _multiply(y: Any, a: Any, b: Any) -> Jet:
    if type(b) is not Jet:
        return chain(y, [(a, kept(b))])
    if type(a) is not Jet:
        return chain(y, [(b, kept(a))])
    if a is b:
        return unary("square", y, a)
    a, b = thinned(a, b)
    return chain(y, [(a, b.value), (b, a.value)], [(0, 1, 1.0)])


def _divide(y: Any, a: Any, b: Any) -> Jet:
    if type(b) is not Jet:
        return chain(y, [(a, np.divide(1.0, b))])
    if type(a) is not Jet:
        return unary("reciprocal", y, b)
    a, b = thinned(a, b)
    inverse = 1.0 / b.value
    # Dividing both differentials by b first keeps 1 / b^2 out of the formulas.
    top, bottom = chain(y, [(a, inverse)]), chain(y, [(b, inverse)])
    return _curved(y, [a.value, b.value], [(top, 1.0), (bottom, -y)], [(0, 1, -1.0), (1, 1, 2.0 * y)])


def _general(name: str) -> Callable[[Any, Any, Any], Jet]:
    def rule(y: Any, a: Any, b: Any) -> Jet:
        if name.endswith("power") and type(b) is not Jet:
            return _of_one(y, a, *rules.power_of_base(a.value, b), b)
        values = [operand.value if type(operand) is Jet else np.asarray(operand)[()] for operand in (a, b)]
        by_a, by_b, aa, ab, bb = rules.BINARY[name](*values, y)
        if type(b) is not Jet:
            return _of_one(y, a, by_a, aa, b)
        if type(a) is not Jet:
            return _of_one(y, b, by_b, bb, a)
        a, b = thinned(a, b)
        bends = [(i, j, bend) for i, j, bend in ((0, 0, aa), (0, 1, ab), (1, 1, bb)) if bend is not None]
        return _curved(y, values, [(a, by_a), (b, by_b)], bends)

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
    **dict.fromkeys(("maximum", "minimum", "fmax", "fmin"), _extreme),
    "xlogy": _times_log("log", np.log),
    "xlog1py": _times_log("log1p", np.log1p),
    **{name: _general(name) for name in rules.BINARY},
}
