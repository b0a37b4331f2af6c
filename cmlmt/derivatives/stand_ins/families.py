"""The distributions of scipy.stats that have closed forms here, at location 0 and scale 1.

Each function takes the point and then the shapes, and need hold only for valid shapes inside the support.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, expit, gammaln, i0e, log_expit, log_ndtr, logit, ndtr, ndtri, xlog1py, xlogy

from ..recording.operations import holds, where

Form = Callable[..., Any]
_LOG_ROOT_2PI, _LOG_2, _LOG_PI = math.log(2 * math.pi) / 2, math.log(2), math.log(math.pi)
_NEAR_ZERO = 1e-3  # a shape this small leaves a quotient by it ten digits in its second derivative
_SERIES_BELOW, _SERIES_TERMS = (
    0.05,
    15,
)  # the first term left out is below rounding, also when differentiated twice
_MANY_DEGREES = 60.0  # from here Stirling's series is exact, and the difference of two gammaln is not


def _all_positive(*shapes: Any) -> list[Any]:
    return [shape > 0 for shape in shapes]


class Family(NamedTuple):
    """`inside` lists the conditions for a point within the support. On a `closed` family's edge,
    `log_density` holds too. `tails` has those of cdf, sf, logcdf, logsf, ppf and isf that are elementary."""

    log_density: Form
    inside: Callable[..., list[Any]] = lambda z, *shapes: []
    valid: Callable[..., list[Any]] = _all_positive
    tails: dict[str, Form] = {}  # noqa: RUF012 (never changed)
    edge: Callable[..., list[Any]] | None = None  # as `inside`, where `log_density` holds on the edge too


def _positive(z: Any, *shapes: Any) -> list[Any]:
    return [z > 0]


def _not_negative(z: Any, *shapes: Any) -> list[Any]:
    return [z >= 0]


def _in_unit(z: Any, *shapes: Any) -> list[Any]:
    return [z > 0, z < 1]


def _any_shape(*shapes: Any) -> list[Any]:
    return [np.isfinite(shape) for shape in shapes]


def _normal(z: Any) -> Any:
    return -0.5 * np.square(z) - _LOG_ROOT_2PI


def _log_one_minus_exp(x: Any) -> Any:
    """log(1 - exp(-x)) for x > 0."""
    return where(x < _LOG_2, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, _LOG_2 / 2))))


def _by_hazard(hazard: Form, inverse: Form | None = None, mirrored: bool = False) -> dict[str, Form]:
    """For sf = exp(-hazard), or if `mirrored` for cdf = exp(-hazard)."""
    upper, lower, from_upper, from_lower = (
        ("cdf", "sf", "ppf", "isf") if mirrored else ("sf", "cdf", "isf", "ppf")
    )
    forms: dict[str, Form] = {
        upper: lambda *x: np.exp(-hazard(*x)),
        lower: lambda *x: -np.expm1(-hazard(*x)),
        f"log{upper}": lambda *x: -hazard(*x),
        f"log{lower}": lambda *x: _log_one_minus_exp(hazard(*x)),
    }
    if inverse is not None:
        forms[from_upper] = lambda q, *shapes: inverse(-np.log(q), *shapes)
        forms[from_lower] = lambda q, *shapes: inverse(-np.log1p(-q), *shapes)
    return forms


def _by_link(link: tuple[Form, Form, Form], index: Form, inverse: Form) -> dict[str, Form]:
    """For cdf = F(index), where `link` is a symmetric F, its logarithm and its inverse."""
    cdf, logcdf, ppf = link
    return {
        "cdf": lambda *x: cdf(index(*x)),
        "sf": lambda *x: cdf(-index(*x)),
        "logcdf": lambda *x: logcdf(index(*x)),
        "logsf": lambda *x: logcdf(-index(*x)),
        "ppf": lambda q, *shapes: inverse(ppf(q), *shapes),
        "isf": lambda q, *shapes: inverse(-ppf(q), *shapes),
    }


def _same(z: Any) -> Any:
    return z


def _over_shape(function: Form, coefficients: list[float], z: Any, c: Any) -> Any:
    """function(c z) / c, which is smooth through c = 0. The `coefficients` are those of function(u) / u."""
    if holds(abs(c) > _NEAR_ZERO):
        return function(c * z) / c
    near = abs(c * z) < _SERIES_BELOW
    series = z * np.polyval(coefficients[::-1], where(near, c * z, 0.0))
    return where(near, series, function(c * z) / where(near, 1.0, c))


def _log1p_over(z: Any, c: Any) -> Any:
    return _over_shape(np.log1p, [(-1) ** k / (k + 1) for k in range(_SERIES_TERMS)], z, c)


def _expm1_over(z: Any, c: Any) -> Any:
    return _over_shape(np.expm1, [1 / math.factorial(k + 1) for k in range(_SERIES_TERMS)], z, c)


def _student(z: Any, df: Any) -> Any:
    half = df / 2
    r = 1 / np.maximum(half, 1.0)
    series = r * np.polyval([-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8], r * r)
    constant = where(df > _MANY_DEGREES, series, gammaln(half + 0.5) - gammaln(half) - np.log(half) / 2)
    return constant - _LOG_ROOT_2PI - (half + 0.5) * np.log1p(np.square(z) / df)


def _extreme_value(z: Any, c: Any) -> Any:
    reduced = _log1p_over(z, -c)
    return -np.exp(-reduced) - (1 - c) * reduced


def _log_normal_mass(a: Any, b: Any) -> Any:
    """log(ndtr(b) - ndtr(a)), from the nearer tail. An infinite end adds nothing."""
    flipped = a > 0
    low, high = where(flipped, -b, a), where(flipped, -a, b)
    is_open = np.isinf(low)
    ratio = where(is_open, 0.0, np.exp(log_ndtr(where(is_open, 0.0, low)) - log_ndtr(high)))
    return log_ndtr(high) + np.log1p(-ratio)


def _laplace(z: Any) -> Any:
    return where(z > 0, 1 - 0.5 * np.exp(-abs(z)), 0.5 * np.exp(-abs(z)))


def _log_laplace(z: Any) -> Any:
    return where(z > 0, np.log1p(-0.5 * np.exp(-abs(z))), z - _LOG_2)


def _cauchy(z: Any) -> Any:
    return np.arctan2(1.0, -z) / math.pi


def _log_choose(n: Any, k: Any) -> Any:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _probability(p: Any) -> list[Any]:
    return [p >= 0, p <= 1]


_NORMAL, _LOGISTIC = (ndtr, log_ndtr, ndtri), (expit, log_expit, logit)
_LAPLACE = (_laplace, _log_laplace, lambda q: where(q > 0.5, -np.log(2 * (1 - q)), np.log(2 * q)))

CONTINUOUS = {
    "norm": Family(_normal, tails=_by_link(_NORMAL, _same, _same)),
    "logistic": Family(lambda z: log_expit(z) + log_expit(-z), tails=_by_link(_LOGISTIC, _same, _same)),
    "laplace": Family(lambda z: -abs(z) - _LOG_2, tails=_by_link(_LAPLACE, _same, _same)),
    "cauchy": Family(
        lambda z: -_LOG_PI - np.log1p(np.square(z)), tails={"cdf": _cauchy, "sf": lambda z: _cauchy(-z)}
    ),
    "t": Family(_student, valid=lambda df: [df > 0, df < np.inf]),
    "skewnorm": Family(lambda z, a: _LOG_2 + _normal(z) + log_ndtr(a * z), valid=_any_shape),
    "gennorm": Family(lambda z, beta: np.log(beta / 2) - gammaln(1 / beta) - abs(z) ** beta),
    "vonmises": Family(
        lambda z, kappa: -2 * kappa * np.sin(z / 2) ** 2 - np.log(2 * math.pi * i0e(kappa)),
        valid=lambda kappa: [kappa >= 0],
    ),
    "gumbel_r": Family(
        lambda z: -z - np.exp(-z), tails=_by_hazard(lambda z: np.exp(-z), lambda h: -np.log(h), mirrored=True)
    ),
    "gumbel_l": Family(lambda z: z - np.exp(z), tails=_by_hazard(np.exp, np.log)),
    "genextreme": Family(
        _extreme_value,
        lambda z, c: [c * z < 1, np.isfinite(z)],
        _any_shape,
        _by_hazard(
            lambda z, c: np.exp(-_log1p_over(z, -c)), lambda h, c: -_expm1_over(np.log(h), c), mirrored=True
        ),
    ),
    "genpareto": Family(
        lambda z, c: -(1 + c) * _log1p_over(z, c),
        lambda z, c: [z > 0, c * z > -1],
        _any_shape,
        _by_hazard(_log1p_over, _expm1_over),
    ),
    "uniform": Family(lambda z: 0 * z, _in_unit, tails={"cdf": _same, "sf": lambda z: 1 - z, "ppf": _same}),
    "beta": Family(lambda z, a, b: xlogy(a - 1, z) + xlog1py(b - 1, -z) - betaln(a, b), _in_unit),
    "truncnorm": Family(
        lambda z, a, b: _normal(z) - _log_normal_mass(a, b),
        lambda z, a, b: [z > a, z < b],
        lambda a, b: [a < b],
        {
            "logcdf": lambda z, a, b: _log_normal_mass(a, z) - _log_normal_mass(a, b),
            "logsf": lambda z, a, b: _log_normal_mass(z, b) - _log_normal_mass(a, b),
        },
        edge=lambda z, a, b: [z >= a, z <= b],
    ),
    "halfnorm": Family(lambda z: _LOG_2 + _normal(z), _positive, edge=_not_negative),
    "halfcauchy": Family(lambda z: _LOG_2 - _LOG_PI - np.log1p(np.square(z)), _positive, edge=_not_negative),
    "expon": Family(np.negative, _positive, tails=_by_hazard(_same, _same), edge=_not_negative),
    "rayleigh": Family(
        lambda z: np.log(z) - np.square(z) / 2,
        _positive,
        tails=_by_hazard(lambda z: np.square(z) / 2, lambda h: np.sqrt(2 * h)),
    ),
    "weibull_min": Family(
        lambda z, c: np.log(c) + (c - 1) * np.log(z) - z**c,
        _positive,
        tails=_by_hazard(np.power, lambda h, c: h ** (1 / c)),
    ),
    "gompertz": Family(
        lambda z, c: np.log(c) + z - c * np.expm1(z),
        _positive,
        tails=_by_hazard(lambda z, c: c * np.expm1(z), lambda h, c: np.log1p(h / c)),
        edge=_not_negative,
    ),
    "lomax": Family(
        lambda z, c: np.log(c) - (c + 1) * np.log1p(z),
        _positive,
        tails=_by_hazard(lambda z, c: c * np.log1p(z), lambda h, c: np.expm1(h / c)),
        edge=_not_negative,
    ),
    "pareto": Family(
        lambda z, b: np.log(b) - (b + 1) * np.log(z),
        lambda z, b: [z > 1],
        tails=_by_hazard(lambda z, b: b * np.log(z), lambda h, b: np.exp(h / b)),
        edge=lambda z, b: [z >= 1],
    ),
    "lognorm": Family(
        lambda z, s: _normal(np.log(z) / s) - np.log(z) - np.log(s),
        _positive,
        tails=_by_link(_NORMAL, lambda z, s: np.log(z) / s, lambda x, s: np.exp(s * x)),
    ),
    "fisk": Family(
        lambda z, c: np.log(c) - np.log(z) + log_expit(c * np.log(z)) + log_expit(-c * np.log(z)),
        _positive,
        tails=_by_link(_LOGISTIC, lambda z, c: c * np.log(z), lambda x, c: np.exp(x / c)),
    ),
    "gamma": Family(lambda z, a: (a - 1) * np.log(z) - z - gammaln(a), _positive),
    "chi2": Family(
        lambda z, df: (df / 2 - 1) * np.log(z) - z / 2 - gammaln(df / 2) - df / 2 * _LOG_2, _positive
    ),
    "invgamma": Family(lambda z, a: -(a + 1) * np.log(z) - 1 / z - gammaln(a), _positive),
    "invgauss": Family(
        lambda z, mu: -_LOG_ROOT_2PI - 1.5 * np.log(z) - np.square(z / mu - 1) / (2 * z), _positive
    ),
    "f": Family(
        lambda z, m, n: (
            m / 2 * np.log(m / n)
            + (m / 2 - 1) * np.log(z)
            - (m + n) / 2 * np.log1p(m * z / n)
            - betaln(m / 2, n / 2)
        ),
        _positive,
    ),
}

# `inside` is asked of whole numbers only.
DISCRETE = {
    "bernoulli": Family(
        lambda k, p: np.log(where(k == 1, p, 1 - p)), lambda k, p: [k >= 0, k <= 1], _probability
    ),
    "binom": Family(
        lambda k, n, p: _log_choose(n, k) + xlogy(k, p) + xlog1py(n - k, -p),
        lambda k, n, p: [k >= 0, k <= n],
        lambda n, p: [n >= 0, np.floor(n) == n, *_probability(p)],
    ),
    "betabinom": Family(
        lambda k, n, a, b: _log_choose(n, k) + betaln(k + a, n - k + b) - betaln(a, b),
        lambda k, n, a, b: [k >= 0, k <= n],
        lambda n, a, b: [n >= 0, np.floor(n) == n, a > 0, b > 0],
    ),
    "poisson": Family(lambda k, mu: xlogy(k, mu) - gammaln(k + 1) - mu, _not_negative, lambda mu: [mu >= 0]),
    "nbinom": Family(
        lambda k, n, p: gammaln(n + k) - gammaln(k + 1) - gammaln(n) + n * np.log(p) + xlog1py(k, -p),
        _not_negative,
        lambda n, p: [n > 0, p > 0, p <= 1],
    ),
    "geom": Family(
        lambda k, p: xlog1py(k - 1, -p) + np.log(p),
        lambda k, p: [k >= 1],
        lambda p: [p > 0, p <= 1],
        _by_hazard(lambda k, p: -k * np.log1p(-p)),
    ),
}
