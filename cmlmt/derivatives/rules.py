"""First and second derivatives of elementwise functions, by the name of their ufunc.

A rule gets the arguments and the function's value y. Each is written to keep its digits, and to
stay finite, in the tails. It is stated here alone: run on arrays it gives numbers, and run on the values of
`native.values` it gives machine code. So it branches only through `_unless`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

Rule = Callable[..., tuple[Any, ...]]

_FAR_TAIL = 6.0  # beyond this, 28 terms of Laplace's continued fraction give every digit
BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)  # B2, B4, ...
_LN2, _LN10 = math.log(2), math.log(10)
_ROOT_PI, _LN_ROOT_2PI = math.sqrt(math.pi), math.log(2 * math.pi) / 2


def _side(x: Any) -> Any:
    """The slope of abs. On the kink it is that of one side: a slope of 0, which no neighbour has, would
    make a search that lands exactly there end otherwise than one that misses by a bit."""
    return np.copysign(1.0, x)


def _special() -> Any:
    import scipy.special

    return scipy.special


def _both(slope: Any, ratio: Any) -> tuple[Any, Any]:
    """For a second derivative that is `ratio` times the first."""
    return slope, slope * ratio


def _squared(slope: Any, factor: Any) -> tuple[Any, Any]:
    """For a second derivative that is `factor` times the square of the first."""
    return slope, factor * slope * slope


def _cubed(slope: Any, factor: Any) -> tuple[Any, Any]:
    return slope, factor * slope * slope * slope


def _normal_density(x: Any) -> Any:
    return np.exp(-0.5 * x * x - _LN_ROOT_2PI)


def _mills_gap(t: Any) -> Any:
    """density(t) / tail(t) - t for t > 6, by Laplace's continued fraction."""
    gap = 0.0
    for k in range(28, 0, -1):
        gap = k / (t + gap)
    return gap


def _unless(usual: tuple[Any, ...], rare: Any, rule: Rule, x: Any) -> tuple[Any, ...]:
    """`usual`, but `rule(x)` where `rare` holds. It costs nothing where that is nowhere."""
    if hasattr(rare, "choose_lazily"):
        return rare.choose_lazily(lambda: rule(x), usual)
    if not np.count_nonzero(rare):
        return usual
    mended = tuple(np.array(part) for part in usual)
    for part, values in zip(mended, rule(np.asarray(x)[rare]), strict=True):
        part[rare] = values
    return mended


def _log_ndtr(x: Any, y: Any) -> tuple[Any, Any]:
    def in_the_tail(x: Any) -> tuple[Any, Any]:
        gap = _mills_gap(-x)
        return gap - x, gap

    # In the left tail both the exponent and the gap are differences of large numbers.
    ratio = np.exp(-0.5 * x * x - _LN_ROOT_2PI - y)
    ratio, gap = _unless((ratio, ratio + x), x < -_FAR_TAIL, in_the_tail, x)
    return ratio, -ratio * gap


def _erfcx(x: Any, y: Any) -> tuple[Any, Any]:
    t = math.sqrt(2) * np.maximum(x, 4.3)
    gap = _mills_gap(t)
    slope = np.where(x > 4.3, -math.sqrt(2) * y * gap, 2 * x * y - 2 / _ROOT_PI)
    return slope, 2 * y + 2 * x * slope


def _expit(x: Any, y: Any) -> tuple[Any, Any]:
    rest = _special().expit(-x)
    return _both(y * rest, rest - y)


def _log_expit(x: Any, y: Any) -> tuple[Any, Any]:
    return _both(-np.expm1(y), -np.exp(y))


def _tanh(x: Any, y: Any) -> tuple[Any, Any]:
    return _both(np.cosh(x) ** -2.0, -2 * y)


def _trigamma(x: Any) -> Any:
    """SciPy's goes through the zeta function, and is ten times slower."""

    def of_positive(x: Any) -> Any:
        # Ten steps of the recurrence lead to where the asymptotic series, in Bernoulli's numbers, is exact.
        r = 1 / (x + 10.0)
        square, series = r * r, 0.0
        for bernoulli in reversed(BERNOULLI):
            series = (series + bernoulli) * square
        total = r * (1 + r / 2 + series)
        for k in range(9, -1, -1):
            total = total + 1 / np.square(x + float(k))
        return total

    def reflected(x: Any) -> tuple[Any]:
        return (np.square(math.pi / np.sin(math.pi * (x - np.rint(x)))) - of_positive(1 - x),)

    return _unless((of_positive(x),), x < 0, reflected, x)[0]


def _tetragamma(x: Any) -> Any:
    """The derivative of `_trigamma`, in the same way."""

    def of_positive(x: Any) -> Any:
        r = 1 / (x + 10.0)
        square, series = r * r, 0.0
        for k, bernoulli in reversed(list(enumerate(BERNOULLI, 1))):
            series = (series + (2 * k + 1) * bernoulli) * square
        total = square * (1 + r + series)
        for k in range(9, -1, -1):
            total = total + 2 / (x + float(k)) ** 3.0
        return -total

    def reflected(x: Any) -> tuple[Any]:
        angle = math.pi * (x - np.rint(x))
        return (of_positive(1 - x) - 2 * np.cos(angle) * (math.pi / np.sin(angle)) ** 3.0,)

    return _unless((of_positive(x),), x < 0, reflected, x)[0]


def _gamma(x: Any, y: Any) -> tuple[Any, Any]:
    psi = _special().psi(x)
    return y * psi, y * (psi * psi + _trigamma(x))


def _bessel(order: int, scaled: bool) -> Rule:
    """I0 and I1, plain or times exp(-|x|). From I' = (I[n-1] + I[n+1]) / 2."""

    def rule(x: Any, y: Any) -> tuple[Any, Any]:
        near = [(_special().ive if scaled else _special().iv)(order + k, x) for k in (-2, -1, 1, 2)]
        slope, bend = (near[1] + near[2]) / 2, (near[0] + 2 * y + near[3]) / 4
        return (slope - np.sign(x) * y, bend - 2 * np.sign(x) * slope + y) if scaled else (slope, bend)

    return rule


# name: (x, y) -> (f', f''), with None for a second derivative of zero
UNARY: dict[str, Rule] = {
    "negative": lambda x, y: (-1.0, None),
    "positive": lambda x, y: (1.0, None),
    "conjugate": lambda x, y: (1.0, None),
    "absolute": lambda x, y: (_side(x), None),
    "fabs": lambda x, y: (_side(x), None),
    "deg2rad": lambda x, y: (math.pi / 180, None),
    "radians": lambda x, y: (math.pi / 180, None),
    "rad2deg": lambda x, y: (180 / math.pi, None),
    "degrees": lambda x, y: (180 / math.pi, None),
    "square": lambda x, y: (2.0 * x, 2.0),
    "sqrt": lambda x, y: _both(0.5 / y, -0.5 / x),
    "cbrt": lambda x, y: _both(1 / (3 * y * y), -2 / (3 * x)),
    "exp": lambda x, y: (y, y),
    "exp2": lambda x, y: _both(_LN2 * y, _LN2),
    "exp10": lambda x, y: _both(_LN10 * y, _LN10),
    "expm1": lambda x, y: (np.exp(x),) * 2,
    "log1p": lambda x, y: _squared(1 / (1 + x), -1.0),
    "sin": lambda x, y: (np.cos(x), -y),
    "cos": lambda x, y: (-np.sin(x), -y),
    "tan": lambda x, y: _both(1 + y * y, 2 * y),
    "arcsin": lambda x, y: _cubed(1 / np.sqrt((1 - x) * (1 + x)), x),
    "arccos": lambda x, y: _cubed(-1 / np.sqrt((1 - x) * (1 + x)), x),
    "arctan": lambda x, y: _squared(1 / (1 + x * x), -2 * x),
    "sinh": lambda x, y: (np.cosh(x), y),
    "cosh": lambda x, y: (np.sinh(x), y),
    "tanh": _tanh,
    "arcsinh": lambda x, y: _cubed(1 / np.hypot(1, x), -x),
    "arccosh": lambda x, y: _cubed(1 / (np.sqrt(x - 1) * np.sqrt(x + 1)), -x),
    "arctanh": lambda x, y: _squared(1 / ((1 - x) * (1 + x)), 2 * x),
    "ndtr": lambda x, y: _both(_normal_density(x), -x),
    "log_ndtr": _log_ndtr,
    "ndtri": lambda x, y: _squared(1 / _normal_density(y), y),
    "erf": lambda x, y: _both(2 / _ROOT_PI * np.exp(-x * x), -2 * x),
    "erfc": lambda x, y: _both(-2 / _ROOT_PI * np.exp(-x * x), -2 * x),
    "erfcx": _erfcx,
    "erfinv": lambda x, y: _squared(_ROOT_PI / 2 * np.exp(y * y), 2 * y),
    "erfcinv": lambda x, y: _squared(-_ROOT_PI / 2 * np.exp(y * y), 2 * y),
    "expit": _expit,
    "log_expit": _log_expit,
    "logit": lambda x, y: _squared(1 / (x * (1 - x)), 2 * x - 1),
    "gammaln": lambda x, y: (_special().psi(x), _trigamma(x)),
    "loggamma": lambda x, y: (_special().psi(x), _trigamma(x)),
    "gamma": _gamma,
    "psi": lambda x, y: (_trigamma(x), _tetragamma(x)),
    "entr": lambda x, y: (-1 - np.log(x), -1 / x),
    "i0": _bessel(0, False),
    "i1": _bessel(1, False),
    "i0e": _bessel(0, True),
    "i1e": _bessel(1, True),
}

# These are differentiated in dx / x. Their plain second derivatives hold 1 / x^2, which overflows
# for a probability of 1e-160 although the chain rule would bring it back into range.
RELATIVE: dict[str, Rule] = {
    "log": lambda x, y: (1.0, -1.0),
    "log2": lambda x, y: (1 / _LN2, -1 / _LN2),
    "log10": lambda x, y: (1 / _LN10, -1 / _LN10),
    "reciprocal": lambda x, y: (-y, 2.0 * y),
}


def power_of_base(x: Any, k: Any) -> tuple[Any, Any]:
    """The derivatives of x ** k in x."""
    if isinstance(k, float) and k in (0, 1, 2):
        return (2.0 * x, 2.0) if k == 2 else (float(k), None)
    # Where a factor k or k - 1 is zero, keep 0 ** -1 from spoiling the product.
    return k * x ** (k - 1.0 + (k == 0)), k * (k - 1.0) * x ** ((k - 2.0) * (k * (k - 1.0) != 0))


def power_of_exponent(base: Any, y: Any) -> tuple[Any, Any]:
    """The derivatives of y = base ** k in k."""
    log = np.log(base + (base == 0))  # y * log(base) tends to 0 with the base
    return _both(y * log, log)


def _power(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
    (by_a, aa), (by_b, bb) = power_of_base(a, b), power_of_exponent(a, y)
    return by_a, by_b, 0.0 if aa is None else aa, a ** (b - 1.0) * (1 + b * np.log(a + (a == 0))), bb


def _logaddexp(log_base: float) -> Rule:
    def rule(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
        gap = (a - b) * log_base
        first, second = 1 / (1 + np.exp(-gap)), 1 / (1 + np.exp(gap))
        bend = first * second * log_base
        return first, second, bend, -bend, bend

    return rule


def _hypot(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
    u, v = a / y, b / y
    return u, v, v * v / y, -u * v / y, u * u / y


def _arctan2(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
    radius = np.hypot(a, b)
    u, v = a / radius / radius, b / radius / radius
    return v, -u, -2 * u * v, u * u - v * v, 2 * u * v


def _betaln(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
    psi = _special().psi
    slope, bend = psi(a + b), _trigamma(a + b)
    return psi(a) - slope, psi(b) - slope, _trigamma(a) - bend, -bend, _trigamma(b) - bend


def _beta(a: Any, b: Any, y: Any) -> tuple[Any, ...]:
    u, v, uu, uv, vv = _betaln(a, b, y)
    return y * u, y * v, y * (uu + u * u), y * (uv + u * v), y * (vv + v * v)


# name: (a, b, y) -> (f_a, f_b, f_aa, f_ab, f_bb)
BINARY: dict[str, Rule] = {
    "power": _power,
    "float_power": _power,
    "logaddexp": _logaddexp(1.0),
    "logaddexp2": _logaddexp(_LN2),
    "hypot": _hypot,
    "arctan2": _arctan2,
    "betaln": _betaln,
    "beta": _beta,
    "copysign": lambda a, b, y: (_side(a) * np.copysign(1.0, b), 0.0, None, None, None),
    "remainder": lambda a, b, y: (1.0, -np.floor_divide(a, b), None, None, None),
    "fmod": lambda a, b, y: (1.0, np.rint((y - a) / b), None, None, None),
}

# Piecewise constant: their results are plain arrays.
CONSTANT = frozenset(
    {
        *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
        *("logical_and", "logical_or", "logical_xor", "logical_not"),
        *("isnan", "isinf", "isfinite", "signbit", "sign", "gammasgn", "heaviside"),
        *("floor", "ceil", "trunc", "rint", "floor_divide", "detach"),
    }
)

# These choose one operand. The last two are Python's max and min, which keep the first unless the second
# wins.
EXTREMES = ("maximum", "minimum", "fmax", "fmin", "larger", "smaller")
ARITHMETIC = ("add", "subtract", "multiply", "divide")
TIMES_LOG = {"xlogy": "log", "xlog1py": "log1p"}  # which are 0 wherever their first operand is

NAMES = (*ARITHMETIC, *UNARY, *RELATIVE, *BINARY, *EXTREMES, *TIMES_LOG, "graft", *sorted(CONSTANT))
CODES = {name: code for code, name in enumerate(NAMES)}


def larger(a: Any, b: Any) -> Any:
    return np.where(b > a, b, a)[()]


def smaller(a: Any, b: Any) -> Any:
    return np.where(b < a, b, a)[()]


def graft(a: Any, b: Any) -> Any:
    """The value of b with the derivatives of a, which must broadcast to it."""
    return b


def detach(a: Any) -> Any:
    """The value, without derivatives."""
    return a


_OWN = {function.__name__: function for function in (larger, smaller, graft, detach)}


@functools.cache
def function_named(name: str) -> Callable[..., Any]:
    found: Any = _OWN.get(name) or getattr(np, name, None)
    return found if name in _OWN or isinstance(found, np.ufunc) else getattr(_special(), name)


def count_operands(name: str) -> int:
    if name in UNARY or name in RELATIVE or name in ("detach", "gammasgn"):
        return 1
    return int(getattr(np, name).nin) if name in CONSTANT else 2


@functools.lru_cache(maxsize=1024)
def name_of(function: Any) -> str | None:
    """The rule for a ufunc, if there is one. Another library's function of the same name has none."""
    name = function.__name__
    known = name in CODES and (
        function is function_named(name) or function is getattr(_special(), name, None)
    )
    return name if known else None
