"""The value and the partial derivatives of one operation, by the rules, on the values of native code."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import rules
from .values import Symbol, where


class Partials(NamedTuple):
    """None is zero. The second derivatives are those given times `scale` squared, which alone may
    overflow."""

    by_a: Any = None
    by_b: Any = None
    scale: Any = 1.0
    aa: Any = None
    ab: Any = None
    bb: Any = None


def takes_first(a: Any, b: Any, y: Any, with_a: bool) -> Any:
    """For maximum and its kin. A tie goes to an operand that has derivatives, so max(b, 0) can leave b =
    0."""
    return y == a if with_a else y != b


def partials(name: str, a: Any, b: Any, y: Any, with_a: bool, with_b: bool) -> Partials:
    """Of y = name(a, b), in the operands that have derivatives."""
    found = _in_all(name, a, b, y, with_a, with_b) if with_a or with_b else Partials()
    if not with_a:
        found = found._replace(by_a=None, aa=None, ab=None)
    return found if with_b else found._replace(by_b=None, ab=None, bb=None)


def _in_all(name: str, a: Any, b: Any, y: Any, with_a: bool, with_b: bool) -> Partials:
    if name in rules.CONSTANT:
        return Partials()
    if name in _LINEAR:
        return _LINEAR[name]
    if name in rules.UNARY:
        slope, bend = rules.UNARY[name](a, y)
        return Partials(slope, aa=bend)
    if name in rules.RELATIVE:
        (slope, bend), scale = rules.RELATIVE[name](a, y), 1.0 / a
        return Partials(times(slope, scale), scale=scale, aa=bend)
    if name == "multiply":
        return Partials(b, a, ab=1.0)
    if name == "divide":
        scale = 1.0 / b
        return Partials(scale, -y * scale, scale if with_b else 1.0, None, -1.0, 2.0 * y)
    if name in rules.EXTREMES:
        first = takes_first(a, b, y, with_a)
        return Partials(where(first, 1.0, 0.0), where(first, 0.0, 1.0))
    if name in rules.TIMES_LOG:
        log = rules.TIMES_LOG[name]
        inner = b if log == "log" else 1.0 + b
        scale = 1.0 / inner if with_a else where(a == 0, 0.0, 1.0 / inner)
        logarithm = None if not with_a else getattr(np, log)(b)
        return Partials(logarithm, a * scale, scale if with_b else 1.0, None, inner, -a)
    if name.endswith("power") and not with_b:
        slope, bend = rules.power_of_base(a, b)
        return Partials(slope, aa=bend)
    if name.endswith("power") and not with_a:
        slope, bend = rules.power_of_exponent(a, y)
        return Partials(by_b=slope, bb=bend)
    by_a, by_b, aa, ab, bb = rules.BINARY[name](a, b, y)
    return Partials(by_a, by_b, 1.0, aa, ab, bb)


_LINEAR = {"add": Partials(1.0, 1.0), "subtract": Partials(1.0, -1.0), "graft": Partials(1.0)}


def times(a: Any, b: Any) -> Any:
    """A product in which a factor of 1 or -1 costs nothing."""
    for one, other in ((a, b), (b, a)):
        if not isinstance(one, Symbol) and abs(one) == 1:
            return other if one == 1 else -other
    return a * b
