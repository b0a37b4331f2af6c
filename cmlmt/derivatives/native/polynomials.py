"""The commonest functions of likelihoods as polynomials on vectors, since the C library's take one number
each."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..rules import BERNOULLI
from .values import REAL, WHOLE, Value, multiply_add, where

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then stands in the lowest bits
_BIAS, _MANTISSA = 1023, 52
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # short, so that its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN_ROOT_2PI = math.log(2 * math.pi) / 2
_EXP_RANGE = (-746.0, 710.0)  # beyond these it is 0 and infinity
_EXPM1_RANGE = (-50.0, 50.0)  # beyond these it is -1 and exp
_GAUSS_REACH = 50.0  # exp(-x^2 / 2) is 0 from here on
_SHIFT = 10  # from here the series of Stirling, in those numbers of Bernoulli, are exact

# (1 + 2 x) erfcx(x) for x >= 0, in powers of (x - 4) / (x + 4). It interpolates at 24 of Chebyshev's points,
# and is out by 5e-17 at most.
_ERFCX = (
    *(1.2329951186255526, -0.1396211168405625, 0.015379652102610162, 0.0680970542546862),
    *(-0.10103906603585294, 0.09373283499865172, -0.06633036582050367, 0.0371675155318432),
    *(-0.01619773397992426, 0.005031970032548695, -0.0007577737141838885, -0.00019925700412184815),
    *(0.0001506231178516207, -2.439811794207995e-05, -1.1225140354449658e-05, 5.707239573693257e-06),
    *(2.980596055322769e-07, -8.218020654813044e-07, 7.111912428010423e-08, 1.0683442926744586e-07),
    *(-1.6357383982124768e-08, -1.2544825403855518e-08, 1.5712153638319064e-09, 9.655408225482863e-10),
)
_ERFCX_FAR = 1e150  # from here erfcx is 1 / (x sqrt(pi)), and the form above would overflow on the way


def _polynomial(x: Value, coefficients: Sequence[float]) -> Any:
    """The lowest power first. Even and odd terms are summed apart, which halves the wait for each step."""
    square, halves = x * x, []
    for part in (coefficients[::2], coefficients[1::2]):
        total: Any = part[-1]
        for coefficient in part[-2::-1]:
            total = multiply_add(total, square, coefficient)
        halves.append(total)
    return multiply_add(halves[1], x, halves[0])


def _clipped(x: Value, low: float, high: float) -> Value:
    """NaN stays."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


def _two_to(k: Value) -> Value:
    return ((k + (_ROUNDER + _BIAS)).cast("bitcast", WHOLE) << _MANTISSA).cast("bitcast", REAL)


def _reduced(x: Value) -> tuple[Value, Value]:
    """k and e, with exp(x) = 2^k (1 + e)."""
    k = multiply_add(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    return k, multiply_add(r * r, _polynomial(r, [1 / math.factorial(n) for n in range(2, 14)]), r)


def exp(x: Value) -> Value:
    k, e = _reduced(_clipped(x, *_EXP_RANGE))
    half = multiply_add(k, 0.5, _ROUNDER) - _ROUNDER  # two factors reach the subnormal numbers and infinity
    return (1.0 + e) * _two_to(half) * _two_to(k - half)


def expm1(x: Value) -> Value:
    k, e = _reduced(_clipped(x, *_EXPM1_RANGE))
    usual = multiply_add(_two_to(k), e, _two_to(k) - 1.0)
    return (x > _EXPM1_RANGE[1]).choose_lazily(lambda: [exp(x)], [usual])[0]


def _normal_log(x: Value) -> Value:
    """For a positive, finite x that is not subnormal. It is 2^k (1 + f), with 1 + f within sqrt(2) of 1."""
    bits = x.cast("bitcast", WHOLE)
    biased = (bits + ((_BIAS << _MANTISSA) - _ROOT_HALF_BITS)) >> _MANTISSA
    f = (bits - ((biased - _BIAS) << _MANTISSA)).cast("bitcast", REAL) - 1.0
    k = (biased | ((_BIAS + _MANTISSA) << _MANTISSA)).cast("bitcast", REAL) - (2.0**_MANTISSA + _BIAS)
    # log(1 + f) = 2 atanh(s), and 2 s = f - s f.
    s = f / (2.0 + f)
    rest = s * s * _polynomial(s * s, [2 / n for n in range(3, 23, 2)])
    return multiply_add(k, _LN2_HIGH, multiply_add(k, _LN2_LOW, multiply_add(s, rest - f, f)))


def log(x: Value) -> Value:
    def on_the_edge() -> list[Value]:
        tiny = _normal_log(x * 2.0**64) - 64 * math.log(2)
        return [where(x < 0, math.nan, where(x == 0, -math.inf, where(x < 1, tiny, x)))]

    usual = (x >= np.finfo(float).tiny) & (x < math.inf)
    return (~usual).choose_lazily(on_the_edge, [_normal_log(x)])[0]


def log1p(x: Value) -> Value:
    whole = 1.0 + x
    lost = (x - (whole - 1.0)) / whole  # to rounding, in that sum
    return log(whole) + where(abs(lost) < 1, lost, 0.0)


def _erfcx_of_positive(x: Value) -> Value:
    near, far = x + 4.0, multiply_add(x, 2.0, 1.0)
    both = 1.0 / (near * far)
    usual = _polynomial((x - 4.0) * far * both, _ERFCX) * (near * both)
    return (x > _ERFCX_FAR).choose_lazily(lambda: [1 / math.sqrt(math.pi) / x], [usual])[0]


def _gauss(x: Value, factor: float) -> Value:
    """exp(factor x^2), for a factor that is a power of 2. The square is split, so its rounding is not
    magnified."""
    x = abs(x)
    x = where(x > _GAUSS_REACH, _GAUSS_REACH, x)
    high = (x.cast("bitcast", WHOLE) & -(1 << 27)).cast("bitcast", REAL)
    square = x * x
    lost = multiply_add(x - high, x + high, high * high - square)
    return exp(factor * square) * multiply_add(lost, factor, 1.0)


def erfcx(x: Value) -> Value:
    positive = _erfcx_of_positive(abs(x))
    return (x < 0).choose_lazily(lambda: [2.0 * _gauss(x, 1.0) - positive], [positive])[0]


def erfc(x: Value) -> Value:
    tail = _erfcx_of_positive(abs(x)) * _gauss(x, -1.0)
    return where(x < 0, 2.0 - tail, tail)


def erf(x: Value) -> Value:
    terms = [2 / math.sqrt(math.pi) * (-1) ** n / math.factorial(n) / (2 * n + 1) for n in range(16)]
    return where(
        abs(x) < 0.75, x * _polynomial(x * x, terms), x.code.intrinsic("copysign", 1.0 - erfc(abs(x)), x)
    )


def _normal_tail(x: Value) -> tuple[Value, Value]:
    """The probability beyond |x|, without and with its factor exp(-x^2 / 2)."""
    scaled = 0.5 * _erfcx_of_positive(abs(x) * math.sqrt(0.5))
    return scaled, scaled * _gauss(x, -0.5)


def ndtr(x: Value) -> Value:
    tail = _normal_tail(x)[1]
    return where(x < 0, tail, 1.0 - tail)


def log_ndtr(x: Value) -> Value:
    scaled, tail = _normal_tail(x)
    rest = 1.0 - tail
    return log(where(x < 0, scaled, rest)) + where(x < 0, -0.5 * x * x, (1.0 - rest - tail) * (1.0 + tail))


def _shifted(x: Value) -> tuple[Value, Value, Value]:
    """x moved up to where Stirling's series holds; the product of the numbers passed, and its derivative."""
    small = x < _SHIFT
    # In pairs: (x + k) (x + 9 - k) = x (x + 9) + k (9 - k).
    low = where(small, x, 1.0)
    pair = low * (low + (_SHIFT - 1.0))
    product, slope = pair, x.code.value(1.0, REAL, x.lanes)
    for k in range(1, _SHIFT // 2):
        factor = pair + float(k * (_SHIFT - 1 - k))
        product, slope = product * factor, multiply_add(slope, factor, product)
    slope = slope * multiply_add(low, 2.0, _SHIFT - 1.0)
    return where(small, x + float(_SHIFT), x), where(small, product, 1.0), where(small, slope, 0.0)


def _of_positive(usual: Value, x: Value, elsewhere: Callable[[Value], Value]) -> Value:
    return (~((x > 0) & (x < math.inf))).choose_lazily(lambda: [elsewhere(x)], [usual])[0]


def gammaln(x: Value, elsewhere: Callable[[Value], Value]) -> Value:
    """Near its zeros, at 1 and 2, the error is that of a number near 15."""
    z, product, _ = _shifted(x)
    r = 1.0 / z
    series = r * _polynomial(r * r, [b / (2 * n * (2 * n - 1)) for n, b in enumerate(BERNOULLI, 1)])
    usual = ((z - 0.5) * (log(z) - 1.0) - log(product)) + (series + (_LN_ROOT_2PI - 0.5))
    return _of_positive(usual, x, elsewhere)


def psi(x: Value, elsewhere: Callable[[Value], Value]) -> Value:
    z, product, slope = _shifted(x)
    r = 1.0 / z
    series = r * r * _polynomial(r * r, [b / (2 * n) for n, b in enumerate(BERNOULLI, 1)])
    return _of_positive(log(z) - multiply_add(r, 0.5, series) - slope / product, x, elsewhere)
