"""Every elementwise rule, and random compositions of them, against differences at 120 digits."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from cmlmt.derivatives import rules
from cmlmt.derivatives.automatic import elementwise
from tests.support.oracle import Replay, Tape, automatic, precise, weights_for

REAL, POSITIVE, UNIT = (-2.3, -0.4, 0.7, 3.1), (0.03, 0.7, 3.1, 40.0), (-0.999, -0.4, 0.2, 0.9)
PROBABILITY = (1e-9, 0.2, 0.6, 0.999)


def expit(x):
    return 1 / (1 + mp.exp(-x))


UNARY = {
    "negative": (lambda x: -x, REAL),
    "positive": (lambda x: x, REAL),
    "conjugate": (lambda x: x, REAL),
    "absolute": (abs, REAL),
    "fabs": (abs, REAL),
    "deg2rad": (mp.radians, REAL),
    "radians": (mp.radians, REAL),
    "rad2deg": (mp.degrees, REAL),
    "degrees": (mp.degrees, REAL),
    "square": (lambda x: x * x, REAL),
    "sqrt": (mp.sqrt, POSITIVE),
    "cbrt": (lambda x: mp.sign(x) * mp.cbrt(abs(x)), REAL),
    "exp": (mp.exp, (*REAL, -300, 300)),
    "exp2": (lambda x: 2**x, REAL),
    "exp10": (lambda x: 10**x, REAL),
    "expm1": (mp.expm1, (*REAL, -50)),
    "log": (mp.log, (*POSITIVE, 1e-100)),
    "log2": (lambda x: mp.log(x, 2), POSITIVE),
    "log10": (mp.log10, POSITIVE),
    "log1p": (mp.log1p, UNIT),
    "reciprocal": (lambda x: 1 / x, REAL),
    "sin": (mp.sin, REAL),
    "cos": (mp.cos, REAL),
    "tan": (mp.tan, REAL),
    "arcsin": (mp.asin, UNIT),
    "arccos": (mp.acos, UNIT),
    "arctan": (mp.atan, REAL),
    "sinh": (mp.sinh, REAL),
    "cosh": (mp.cosh, REAL),
    "tanh": (mp.tanh, (*REAL, 25)),
    "arcsinh": (mp.asinh, REAL),
    "arccosh": (mp.acosh, (1.001, 5.0)),
    "arctanh": (mp.atanh, UNIT),
    "ndtr": (mp.ncdf, (*REAL, -30, 9)),
    "log_ndtr": (lambda x: mp.log(mp.ncdf(x)), (*REAL, -5.9, -6.1, -40, -1e4, -1e8, 9)),
    "ndtri": (lambda x: mp.sqrt(2) * mp.erfinv(2 * x - 1), PROBABILITY),
    "erf": (mp.erf, REAL),
    "erfc": (mp.erfc, (*REAL, 20)),
    "erfcx": (lambda x: mp.exp(x * x) * mp.erfc(x), (*REAL, 4.4, 9)),
    "erfinv": (mp.erfinv, UNIT),
    "erfcinv": (lambda x: mp.erfinv(1 - x), PROBABILITY),
    "expit": (expit, (*REAL, -300, 60)),
    "log_expit": (lambda x: mp.log(expit(x)), (*REAL, -60, 60)),
    "logit": (lambda x: mp.log(x / (1 - x)), PROBABILITY),
    "gammaln": (lambda x: mp.loggamma(x).real, (*POSITIVE, 1e9, -0.4)),
    "loggamma": (mp.loggamma, POSITIVE),
    "gamma": (mp.gamma, POSITIVE),
    "psi": (mp.digamma, (*POSITIVE, -0.4, -7.8)),
    "entr": (lambda x: -x * mp.log(x), POSITIVE),
    "i0": (lambda x: mp.besseli(0, x), REAL),
    "i1": (lambda x: mp.besseli(1, x), REAL),
    "i0e": (lambda x: mp.besseli(0, x) * mp.exp(-abs(x)), REAL),
    "i1e": (lambda x: mp.besseli(1, x) * mp.exp(-abs(x)), REAL),
}
BINARY = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "float_power": lambda a, b: a**b,
    "maximum": max,
    "minimum": min,
    "fmax": max,
    "fmin": min,
    "logaddexp": lambda a, b: mp.log(mp.exp(a) + mp.exp(b)),
    "logaddexp2": lambda a, b: mp.log(2**a + 2**b, 2),
    "hypot": mp.hypot,
    "arctan2": mp.atan2,
    "betaln": lambda a, b: mp.log(mp.beta(a, b)),
    "beta": mp.beta,
    "xlogy": lambda a, b: a * mp.log(b),
    "xlog1py": lambda a, b: a * mp.log1p(b),
    "copysign": lambda a, b: abs(a) * mp.sign(b),
    "remainder": lambda a, b: a - b * mp.floor(a / b),
    "fmod": lambda a, b: a - b * mp.floor(a / b),
}


def ufunc(name):
    return getattr(special if name == "i0" or not hasattr(np, name) else np, name)


def check(function, reference, x, careful=False, rtol=1e-11, atol=1e-55):
    expected = precise(reference, x)
    for back_end in (Replay, Tape):
        _, _, gradient, hessian, _ = automatic(function, x, careful, back_end)
        for found, wanted in zip((gradient, hessian), expected, strict=True):
            np.testing.assert_allclose(found / weights_for(1), wanted, rtol=rtol, atol=atol)


def test_no_rule_goes_untested():
    assert UNARY.keys() == rules.UNARY.keys() | rules.RELATIVE.keys()
    assert BINARY.keys() == elementwise.BINARY.keys() - {"larger", "smaller", "graft"}


@pytest.mark.parametrize("name", UNARY)
def test_unary(name):
    reference, points = UNARY[name]
    for x in points:
        check(lambda p: ufunc(name)(p[0]), lambda p: reference(p[0]), [x])
        check(ufunc(name), lambda p: reference(p[0]), [x], careful=True)


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize(("a", "b"), [(0.7, 2.9), (3.3, 0.4), (30.5, 2.0), (1.7, 1.0)])
def test_binary(name, a, b):
    function, reference = ufunc(name), BINARY[name]
    check(lambda p: function(p[0], p[1]), lambda p: reference(*p), [a, b])
    check(lambda p: function(p[0], b), lambda p: reference(p[0], mp.mpf(b)), [a])
    check(lambda p: function(a, p[0]), lambda p: reference(mp.mpf(a), p[0]), [b])
    check(
        lambda p: function(p[0], p[0] * b + 0.25), lambda p: reference(p[0], p[0] * b + 0.25), [a], atol=1e-14
    )


TAILS = {
    "log of a tiny probability": (
        lambda p: np.log(special.ndtr(p[0] * p[1])),
        lambda p: mp.log(mp.ncdf(p[0] * p[1])),
        [-10, 3],
    ),
    "ratio of tiny numbers": (
        lambda p: np.exp(-(p[0] ** 2) / 2) / special.ndtr(p[0] * p[1]),
        lambda p: mp.exp(-(p[0] ** 2) / 2) / mp.ncdf(p[0] * p[1]),
        [-30, 0.99],
    ),
    "an infinite threshold": (
        lambda p: np.log(special.ndtr((np.inf - p[0]) / p[1]) - special.ndtr((1 - p[0]) / p[1])),
        lambda p: mp.log(1 - mp.ncdf((1 - p[0]) / p[1])),
        [0.3, 2],
    ),
    "log_ndtr at infinity": (lambda p: special.log_ndtr(np.inf * p[0]) + p[0] ** 3, lambda p: p[0] ** 3, [2]),
    "logaddexp with minus infinity": (
        lambda p: np.logaddexp(p[0] - np.inf, p[1] ** 3),
        lambda p: p[1] ** 3,
        [1, 2],
    ),
    "overflow on the way": (lambda p: 1 / (1 + np.exp(800 * p[0])) + p[0] ** 2, lambda p: p[0] ** 2, [1]),
    "a double exponential": (lambda p: np.exp(-np.exp(800 * p[0])) + p[0] ** 2, lambda p: p[0] ** 2, [1]),
    "zero data under a power": (lambda p: (0 * p[0]) ** p[1] + p[0] * p[1], lambda p: p[0] * p[1], [2, 0.5]),
    "zero data under a root": (lambda p: np.sqrt(0 * p[0]) + p[0] ** 2, lambda p: p[0] ** 2, [2]),
    "xlogy of zeros": (lambda p: special.xlogy(0, p[0] - 2) + p[0] ** 2, lambda p: p[0] ** 2, [2]),
    "a discarded NaN": (lambda p: np.where(p[0] > 0, np.log(p[0]), p[0] ** 3), lambda p: p[0] ** 3, [-2]),
    "a discarded sum": (
        lambda p: np.where(p[0] > 0, np.sqrt(p).sum() ** 3, p[1] ** 3),
        lambda p: p[1] ** 3,
        [-2, 1],
    ),
}


@pytest.mark.parametrize("case", TAILS)
def test_tails_and_infinities(case):
    check(*TAILS[case], careful=True, rtol=1e-8)


# Each of these is defined, and of moderate size, on the whole real line.
_STEPS = [
    (np.sin, mp.sin),
    (np.tanh, mp.tanh),
    (np.arcsinh, mp.asinh),
    (special.ndtr, mp.ncdf),
    (special.expit, expit),
    (special.log_ndtr, UNARY["log_ndtr"][0]),
    (lambda a: np.exp(-a * a), lambda a: mp.exp(-a * a)),
    (lambda a: np.log(1 + a**2), lambda a: mp.log(1 + a**2)),
    (lambda a: special.gammaln(np.sqrt(1 + a * a)), lambda a: mp.loggamma(mp.sqrt(1 + a * a))),
    (lambda a: 0.5 - a, lambda a: 0.5 - a),
]
_JOINS = [
    *((getattr(np, name), BINARY[name]) for name in ("add", "subtract", "multiply", "logaddexp")),
    (lambda a, b: a / (1 + b * b),) * 2,
    (lambda a, b: (1.5 + np.sin(a)) ** np.tanh(b), lambda a, b: (1.5 + mp.sin(a)) ** mp.tanh(b)),
]
_DATA = np.array([[0.3, -1.1, 0.6], [1.2, 0.4, -0.2], [-0.7, 0.9, 1.3]])
_MIXES = [
    lambda a: _DATA @ a,
    lambda a: a @ _DATA,
    np.cumsum,
    lambda a: a[::-1],
    lambda a: a[[2, 0, 0]],
    lambda a: a * a.sum() / 3,
    lambda a: np.concatenate([a[1:], a[:1] * a[2]]),
    lambda a: np.where([True, False, True], a, a[0] * a),
    lambda a: np.outer(a, a) @ a / 3,
    lambda a: (_DATA * a).sum(axis=0),
]
_LEAVES = [lambda p: p[:3], lambda p: _DATA @ p[1:], lambda p: p[3] * _DATA[0], lambda p: p[0] + _DATA[1]]


def _compose(children):
    def step(pair, inner):
        return lambda p: pair[0](inner[0](p)), lambda p: np.vectorize(pair[1], otypes=[object])(inner[1](p))

    def join(pair, a, b):
        return lambda p: pair[0](a[0](p), b[0](p)), lambda p: np.vectorize(pair[1], otypes=[object])(
            a[1](p), b[1](p)
        )

    def mix(function, inner):
        return lambda p: function(inner[0](p)), lambda p: function(inner[1](p))

    return st.one_of(
        st.builds(step, st.sampled_from(_STEPS), children),
        st.builds(join, st.sampled_from(_JOINS), children, children),
        st.builds(mix, st.sampled_from(_MIXES), children),
    )


@settings(max_examples=120)
@given(
    st.recursive(st.sampled_from([(leaf, leaf) for leaf in _LEAVES]), _compose, max_leaves=8),
    st.integers(0, 1000),
    st.sampled_from([0, 20_000]),
)
def test_random_compositions(functions, seed, small):
    x = np.random.default_rng(seed).uniform(-1.5, 1.5, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cmlmt.derivatives.automatic.terms.SMALL", small)
        _, _, gradient, hessian, _ = automatic(functions[0], x)
    expected = precise(lambda p: weights_for(3) @ functions[1](np.array(p, dtype=object)), x, digits=85)
    for found, wanted in zip((gradient, hessian), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-10 * (1 + np.abs(wanted).max()))
