"""Every function that has a rule, on the values of native code: by instructions, polynomials or calls."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from . import machine, polynomials
from .values import FUNCTIONS, REAL, SLOT, Symbol, Value, alike, apply, where

_IN_C = {
    **{
        name: name
        for name in ("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "cbrt", "hypot", "fmod")
    },
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
}
_IN_SCIPY = (
    *("exp10", "ndtr", "log_ndtr", "ndtri", "erf", "erfc", "erfcx", "erfinv", "erfcinv", "logit", "entr"),
    *(
        "gamma",
        "gammaln",
        "loggamma",
        "gammasgn",
        "psi",
        "beta",
        "betaln",
        "i0",
        "i1",
        "i0e",
        "i1e",
        "iv",
        "ive",
    ),
)
_ON_VECTORS = ("exp", "expm1", "log", "log1p", "erf", "erfc", "erfcx", "ndtr", "log_ndtr")
_LOG_OF_POSITIVE = ("gammaln", "psi")  # whose polynomials leave other arguments to SciPy


def _called(symbol: str, operands: Any, *more: Value) -> Value:
    """A C function, on each lane in turn."""
    given = alike(*operands, kind=REAL)
    code, lanes = given[0].code, given[0].lanes
    if lanes == 1:
        return code.external(symbol, *given, *more)

    def one(k: Value, found: Value) -> list[Value]:
        return [found.with_lane(k, code.external(symbol, *(x.lane(k) for x in given), *more))]

    return code.loop(0, lanes, 1, one, given[0])[0]


def _by_library(name: str, *operands: Any) -> Value:
    if name not in _IN_SCIPY:
        return _called(machine.of_c_library(_IN_C.get(name, name)), operands)
    return _called(machine.of_scipy(name, len(operands)), operands, _code(operands).value(0, SLOT))


def _code(operands: Any) -> Any:
    return next(x.code for x in operands if type(x) is Value)


def _transcendental(name: str, *operands: Any) -> Value:
    x = operands[0]
    if name in (*_ON_VECTORS, *_LOG_OF_POSITIVE) and x.lanes > 1:
        others = [functools.partial(_by_library, name)] * (name in _LOG_OF_POSITIVE)
        return getattr(polynomials, name)(x.code.value(x, REAL, x.lanes), *others)
    return _by_library(name, *operands)


def _instruction(name: str, *operands: Any) -> Value:
    return _code(operands).intrinsic(name, *operands)


def is_short_power(exponent: Any) -> bool:
    return not isinstance(exponent, Symbol) and exponent in (-2, -1, 0, 0.5, 1, 2, 3, 4)


def short_power(base: Any, exponent: float) -> Any:
    """NumPy too takes the root for an exponent of 0.5."""
    if exponent == 0.5:
        return np.sqrt(base)
    product = functools.reduce(operator.mul, [base] * int(abs(exponent))) if exponent else 1.0
    return product if exponent >= 0 else 1.0 / product


def _power(base: Any, exponent: Any) -> Any:
    return short_power(base, exponent) if is_short_power(exponent) else _by_library("pow", base, exponent)


def _expit(x: Value) -> Value:
    small = np.exp(-abs(x))
    return where(x < 0, small, 1.0) * (1.0 / (1.0 + small))


def _tanh(x: Any) -> Value:
    if x.lanes == 1:
        return _by_library("tanh", x)
    change = np.expm1(-2.0 * abs(x))
    return np.copysign(change / (change + 2.0), x)


def _logaddexp(log_base: float, a: Any, b: Any) -> Value:
    gap = where(a == b, 0.0, -abs(a - b))  # two like infinities have no difference
    return where(a > b, a, b) + np.log1p(np.exp(gap * log_base)) / log_base


def _remainder(a: Any, b: Any) -> Value:
    rest = np.fmod(a, b)
    return where((rest != 0) & ((rest < 0) ^ (b < 0)), rest + b, rest)


def _times_log(log: str, a: Any, b: Any) -> Any:
    logarithm = apply(log, b) if type(b) is Value else getattr(np, log)(b)
    return where((a == 0) & (b == b), 0.0, a * logarithm)


def _truth(x: Any) -> Any:
    return x != 0


_STATED: dict[str, Callable[..., Any]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"less": operator.lt, "less_equal": operator.le, "equal": operator.eq, "not_equal": operator.ne},
    **{"greater": operator.gt, "greater_equal": operator.ge, "negative": operator.neg},
    **dict.fromkeys(("positive", "conjugate", "detach"), lambda x: x),
    **dict.fromkeys(("absolute", "fabs"), abs),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    **dict.fromkeys(("power", "float_power"), _power),
    **{
        name: functools.partial(_instruction, name)
        for name in ("sqrt", "floor", "ceil", "trunc", "rint", "copysign")
    },
    **{name: functools.partial(_times_log, log) for name, log in rules.TIMES_LOG.items()},
    "graft": lambda a, b: b,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1.0 / x,
    "tanh": _tanh,
    "expit": _expit,
    "log_expit": lambda x: where(x > 0, 0.0, x) - np.log1p(np.exp(-abs(x))),
    "logaddexp": functools.partial(_logaddexp, 1.0),
    "logaddexp2": functools.partial(_logaddexp, math.log(2)),
    "remainder": _remainder,
    "floor_divide": lambda a, b: np.rint((a - _remainder(a, b)) / b),
    "maximum": lambda a, b: where((a >= b) | (a != a), a, b),
    "minimum": lambda a, b: where((a <= b) | (a != a), a, b),
    "fmax": lambda a, b: where((a >= b) | (b != b), a, b),
    "fmin": lambda a, b: where((a <= b) | (b != b), a, b),
    "larger": lambda a, b: where(b > a, b, a),
    "smaller": lambda a, b: where(b < a, b, a),
    "logical_and": lambda a, b: _truth(a) & _truth(b),
    "logical_or": lambda a, b: _truth(a) | _truth(b),
    "logical_xor": lambda a, b: _truth(a) != _truth(b),
    "logical_not": lambda x: x == 0,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "signbit": lambda x: np.copysign(1.0, x) < 0,
    "sign": lambda x: where(x > 0, 1.0, where(x < 0, -1.0, abs(x))),
    "heaviside": lambda x, middle: where(x > 0, 1.0, where(x < 0, 0.0, where(x == 0, middle, x))),
}

FUNCTIONS.update({name: functools.partial(_transcendental, name) for name in (*_IN_C, *_IN_SCIPY)} | _STATED)
