"""Code in other people's habits is followed as it stands, and gives the derivatives of differences."""

import dataclasses
import functools
import math
import sys
import types
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import scipy as sp
from scipy import integrate, interpolate, linalg, optimize, signal, sparse, special, stats
from scipy.spatial.distance import cdist

from cmlmt import Control, cmlmt
from tests.derivatives import helpers_elsewhere as helpers
from tests.derivatives.helpers_elsewhere import filled
from tests.support.oracle import assert_matches_differences, program_of

RNG = np.random.default_rng(8)
X, Y, GROUP = RNG.normal(size=(9, 3)), RNG.normal(size=9), np.arange(9) % 3
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y, "g": list("uvwuvwuvw")}, index=np.arange(9)[::-1])
GAPPY = pd.Series([0.3, np.nan, -1.0, 2.0, np.nan, 0.7])
SPARSE = sparse.csr_matrix(np.where(X > 0, X, 0))
BUFFER = np.ones(9)
POINT = np.array([0.31, 0.62, -0.83, 1.47])
Pair = namedtuple("Pair", "low high")


def definite(p):
    return np.array([[2 + p[0], p[1] / 2, 0], [p[1] / 2, 1 + p[2] ** 2, 0.1], [0, 0.1, p[3]]])


def filling(make):
    def function(p):
        out = make()
        for t in range(1, 5):
            out[t] = p[0] * math.sin(out[t - 1]) + p[t - 1] ** 2
        out[0] = p[3]
        return out

    return function


def aliased(p):
    total = alias = np.zeros(9)
    total += np.sin(X @ p[:3])
    view = alias[::2]
    view *= p[3]
    return total


def in_the_buffer(p):
    for t in range(1, 9):
        BUFFER[t] = p[0] + p[1] * BUFFER[t - 1] * Y[t] ** 2
    return BUFFER**2


def with_out(p):
    work = np.empty(9)
    np.dot(X, p[:3], out=work)
    np.exp(work, out=work)
    return np.multiply(work, p[3], work)


def on_matrices(p):
    b, x = np.matrix(p[:3]).T, np.matrix(X)
    e = np.matrix(Y).T - x * b
    return e.T * e + (b.T * (x.T * x).I * b)[0, 0] + np.multiply(e, e)[0]


def with_import(p):
    import math as inner

    from scipy.stats import t

    return inner.exp(p[0]) * t.logpdf(Y, 3 + p[1])


def with_search(p):
    x = 1.0
    while abs(x - math.cos(p[0] * x)) > 1e-15:
        x = math.cos(p[0] * x)
    return x * p


class Child(helpers.Base):
    offset = 0.5

    def __call__(self, p):
        self.unpack(p)
        return super().density(self.mean, self.spread) + self.twice(p[2]) * self.shifted(p[3])

    def unpack(self, p):
        self.mean, self.log_sd = map(float, p[:2])

    @property
    def spread(self):
        return math.exp(self.log_sd)

    @staticmethod
    def twice(x):
        return math.fsum([x, x])

    @classmethod
    def shifted(cls, x):
        return math.hypot(x, cls.offset)


@dataclasses.dataclass(slots=True)
class Unpacked:
    mean: float
    sd: float

    def score(self):
        return stats.norm.logpdf(Y, self.mean, math.exp(self.sd))


@functools.lru_cache
def nodes(count):
    return np.polynomial.hermite.hermgauss(count)


def decorated(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        with np.errstate(all="ignore"):
            return function(*arguments)

    return wrapper


def from_a_notebook():
    """Code that has no file, and whose globals are no module's."""
    space = {"Y": Y}
    exec(
        "from math import *\nimport numpy\nf = lambda p: numpy.array([log(2 + sin(y * p[0])) for y in Y])",
        space,
    )
    return space["f"]


def new_columns(p):
    table = FRAME.copy()
    table["u"] = p[0] * table.a + p[1] * table["b"]
    table["e"] = np.exp(table["u"])
    table.loc[table.y > 0, "e"] *= p[3]
    return np.log(table.e / table.groupby("g")["e"].transform("sum"))


def on_the_diagonal(p):
    matrix = np.exp(-np.outer(p, p))
    matrix.flat[::5] += p[0] ** 2
    return matrix


def with_a_cache(p, cache={}):  # noqa: B006
    if tuple(p) not in cache:
        cache[tuple(p)] = np.exp(p)
    return cache[tuple(p)]


def decay(state, t, rate, source):
    return [source - rate * state[0] ** 2, state[0] - state[1]]


EXACT = {
    "zeros": filling(lambda: np.zeros(5)),
    "ones": filling(lambda: np.ones((5,), dtype=float)),
    "full": filling(lambda: np.full(5, 0.3)),
    "array": filling(lambda: np.array([0.1, 0, 0, 0, 0])),
    "zeros_like": filling(lambda: np.zeros_like(Y[:5])),
    "a copy of data": filling(lambda: Y[:5].copy()),
    "a list": filling(lambda: [0.2] * 5),
    "a name for the same array": aliased,
    "a buffer among the data": in_the_buffer,
    "out": with_out,
    "r_ and c_": lambda p: np.c_[X @ p[:3], np.r_[0, p[1:], Y[:4], p[0] ** 2]] ** 2,
    "asarray": lambda p: np.sin(X.dot(np.asarray(p, dtype=float)[:3])) * np.array(p)[3] * np.float64(p[0]),
    "np.matrix": on_matrices,
    "isinstance": lambda p: p**3 * isinstance(p, np.ndarray) * isinstance(p[0], float) * np.isscalar(p[1]),
    "math": lambda p: [
        math.log(p[3], 3),
        math.lgamma(p[1]),
        math.pow(p[3], p[0]),
        math.atan2(p[0], p[2]),
        math.erf(p[2]),
    ],
    "builtins": lambda p: [
        max(p[0], p[1], 0.1) ** 2,
        min(p) ** 3,
        sum(x * x for x in p),
        abs(p[2]) ** 3,
        pow(p[0], 3),
    ],
    "sorted": lambda p: sorted(p)[1] ** 2 * max(Pair(p[0], p[2]), key=abs) + divmod(p[3], 1)[1] ** 2,
    "another module": lambda p: filled(p, 4) * helpers.logistic(p[2]),
    "an import inside": with_import,
    "a loop until convergence": with_search,
    "a callable object": Child(Y),
    "a bound method": Child(Y).__call__,
    "a dataclass": lambda p: Unpacked(*p[:2]).score(),
    "a namespace": lambda p: math.exp(types.SimpleNamespace(**dict(zip("abcd", p, strict=True))).c) * p,
    "a partial": functools.partial(lambda f, p, g: f(p[0]) * g(p[1]) * p, math.exp, g=math.cos),
    "a cache and a decorator": decorated(lambda p: nodes(5)[1] @ np.exp(p[0] * nodes(5)[0]) * math.exp(p[1])),
    "a notebook": from_a_notebook(),
    "vectorize": lambda p: np.vectorize(lambda y, b: math.exp(b * y) if y > 0 else b * b)(Y, p[0]),
    "rows of a table": lambda p: [math.exp(p[0] * row.a + p[1] * row.b) for row in FRAME.itertuples()],
    "a frame times a vector": lambda p: np.sin(FRAME[["a", "b"]] @ p[:2]) * FRAME[["a", "y"]].dot(p[2:]),
    "values of a frame": lambda p: np.sin(FRAME[["a", "b"]].values.dot(p[:2])),
    "alignment": lambda p: (p[0] * FRAME.a) * np.sin(p[1] * FRAME.y.sort_index()),
    "ddof": lambda p: [
        np.sin(p[0] * FRAME.a).var(),
        np.std(np.sin(p[1] * FRAME.a)),
        (FRAME.a * p[2]).std(ddof=0),
    ],
    "skipped NaN": lambda p: [
        np.exp(p[0] * GAPPY).sum(),
        np.mean(np.sin(p[1] * GAPPY)),
        (GAPPY * p[2]).dropna().prod(),
    ],
    "lags": lambda p: ((FRAME.y - p[0] * FRAME.y.shift()).diff().fillna(0) ** 2).cumsum(),
    "new columns": new_columns,
    "groups": lambda p: np.log(np.exp(p[0] * FRAME.a).groupby(FRAME.g).sum()),
    "named parameters": lambda p: np.sin(FRAME[["a", "b"]] @ pd.Series(p[:2], index=["b", "a"])),
    "apply": lambda p: FRAME.apply(lambda row: math.exp(p[0] * row["a"]) * p[1], axis=1),
    "sparse": lambda p: (
        np.sin(SPARSE @ p[:3]) + SPARSE.dot(p[1:]) ** 2 + SPARSE * (SPARSE.T @ np.sin(p[0] * Y))
    ),
    "logsumexp": lambda p: special.logsumexp(X * p[:3], axis=1, b=p[1:] ** 2) * sp.special.logsumexp(p),
    "softmax": lambda p: special.softmax(X * p[:3], axis=1) + special.log_softmax(X * p[1:], 0),
    "cho_solve": lambda p: linalg.cho_solve(linalg.cho_factor(definite(p), lower=True), X.T),
    "triangles": lambda p: linalg.solve_triangular(linalg.cholesky(definite(p)), p[:3], trans="T"),
    "solve": lambda p: (
        linalg.solve(definite(p), p[1:], assume_a="pos") * linalg.det(definite(p)) @ linalg.inv(definite(p))
    ),
    "expm": lambda p: linalg.expm(4 * np.array([[-p[0], p[0]], [p[3], -p[3] - p[1]]])),
    "lyapunov": lambda p: linalg.solve_discrete_lyapunov([[p[0], 0.1], [0.2, p[1]]], np.diag(p[2:] ** 2)),
    "toeplitz": lambda p: np.linalg.slogdet(linalg.block_diag(linalg.toeplitz(p[0] ** np.arange(4)), p[3]))[
        1
    ],
    "eigh": lambda p: (lambda w, v: v * np.sqrt(w) @ v.T)(*np.linalg.eigh(definite(p))),
    "lstsq": lambda p: (
        np.linalg.lstsq(np.sin(X * p[:3]), Y * p[3], rcond=None)[0] + np.linalg.pinv(definite(p))[0]
    ),
    "lfilter": lambda p: signal.lfilter([1, p[0]], [p[3], -p[1], 0.1], Y * p[2]),
    "lfilter from a state": lambda p: np.hstack(signal.lfilter([p[0]], [1, -p[1]], Y, zi=[p[2] * p[3]])),
    "convolve": lambda p: np.convolve(Y * p[0], p[1:], "same") ** 2,
    "distances": lambda p: np.exp(-cdist(X * p[:3], X * p[:3])),
    "interp": lambda p: np.interp(Y * p[0], [-1, 0.05, 2], p[1:]) ** 2,
    "trapezoid": lambda p: (
        integrate.trapezoid(np.exp(p[0] * Y)) * integrate.cumulative_trapezoid(np.sin(p[1] * Y))
    ),
    "quantiles": lambda p: (
        np.percentile(np.sin(X * p[:3]), [10, 60], axis=0) * np.quantile(Y * p[0], p[1] / 2) ** 2
    ),
    "a line through points": lambda p: np.polyfit(X[:, 0] * p[0], np.sin(Y * p[1]), 2) * np.ediff1d(p) ** 2,
    "an interpolant": lambda p: interpolate.interp1d(np.arange(-4, 5), np.sin(Y * p[0]), "cubic")(X[:, 0]),
    "piecewise": lambda p: np.piecewise(Y * p[0], [Y < -1, Y > 0], [np.sin, p[1], lambda x: x * x]),
    "fromiter": lambda p: np.fromiter((math.exp(p[0] * y) for y in Y), float) * p[1],
    "flat": on_the_diagonal,
    "a cache of one's own": with_a_cache,
    "labels as attributes": lambda p: (lambda named: named.m**2 * named.s)(
        pd.Series(p[:2], index=["m", "s"])
    ),
    "named aggregates": lambda p: (
        FRAME.assign(u=np.exp(p[0] * FRAME.a))
        .query("y < 1")
        .sort_values("b")
        .groupby("g")
        .agg(total=("u", "sum"), n=("y", "mean"))
        .prod(axis=1)
    ),
    "seeded draws": lambda p: (
        np.random.default_rng(0).normal(p[0], p[1], 3) ** 2
        * np.random.RandomState(1).lognormal(sigma=p[1:] ** 2)
    ),
    "Normal": lambda p: stats.Normal(mu=p[0], sigma=p[1]).logccdf(Y),
    "order statistics": lambda p: [
        np.median(Y * p[0] + p[1] * X[:, 0]) ** 2,
        p[np.argmax(p)] ** 2,
        np.cov(Y * p[0], X[:, 0])[0, 1] ** 2,
    ],
}
DIFFERENCED = {
    "a Bessel function": lambda p: np.log(special.iv(p[0] * p[1], p[3] + Y**2)),
    "an incomplete gamma": lambda p: (
        special.gammainc(p[3], np.exp(p[0] * Y)) * special.betainc(p[0], p[1], 0.3)
    ),
    "polygamma": lambda p: special.polygamma(1, p[3] + Y**2) * special.zeta(1 + p[3]),
    "quad": lambda p: (
        integrate.quad(lambda x, a: math.exp(-a * x * x) * math.cos(p[1] * x), 0, p[3], args=(p[0],))[0]
        * p[2]
    ),
    "odeint": lambda p: (
        integrate.odeint(decay, [p[3], 0], [0, 1, 2.5], args=(p[0], p[1]), rtol=1e-13, atol=1e-14) * p[2]
    ),
    "solve_ivp": lambda p: (
        integrate.solve_ivp(
            lambda t, s: decay(s, t, p[0], 0.5),
            (0, 1),
            [1, 0],
            "DOP853",
            t_eval=[0.5, 1],
            rtol=1e-13,
            atol=1e-14,
        ).y
        * p[1]
    ),
    "brentq": lambda p: optimize.brentq(lambda x: x**3 + p[0] * x - p[3], 0, 5, xtol=1e-15) * p[1],
    "roots": lambda p: np.abs(np.roots([1, p[0], p[1]])).max() * max(abs(np.linalg.eigvals(definite(p)))),
    "a spline": lambda p: interpolate.CubicSpline([-3, -1, 1, 3], p)(Y[:3] * p[0]) ** 2,
}


@pytest.mark.parametrize("case", EXACT)
def test_followed_exactly(case):
    assert_matches_differences(EXACT[case], POINT)
    assert not program_of(EXACT[case], POINT).differenced


@pytest.mark.parametrize("case", DIFFERENCED)
def test_one_call_is_differenced(case):
    assert_matches_differences(DIFFERENCED[case], POINT, tolerance=2e-7, step=5e-3)
    assert program_of(DIFFERENCED[case], POINT).differenced


def test_work_arrays_in_single_precision_are_taken_as_doubles():
    def loglik(p, y):
        mean = np.zeros(len(y), dtype=np.float32)
        mean[:] = p[0]
        return stats.norm.logpdf(y, mean, np.float32(p[1]))

    out = cmlmt(loglik, [0, 1], Y, Control(bounds=[(None, None), (0.01, None)]))
    assert (out.derivatives, out.findings) == ("automatic", ())
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.std()], rtol=1e-11)


def test_nothing_is_patched():
    def looked_up():
        modules = sys.modules
        return (
            modules["numpy"].zeros,
            modules["math"].log,
            modules["builtins"].max,
            modules[helpers.__name__].blank,
        )

    def loglik(p, y):
        assert not any("cmlmt" in repr(found) for found in looked_up())
        return -((y - filled(p, 1)) ** 2)

    assert cmlmt(loglik, [0.5], Y + 3).derivatives == "automatic"


def test_a_fit_inside_a_likelihood():
    def loglik(p, y):
        centre = cmlmt(lambda q, d: stats.norm.logpdf(d, q[0]), [0.0], y).estimates[0]
        return stats.norm.logpdf(y, centre, math.exp(p[0]))

    out = cmlmt(loglik, [0.0], Y)
    assert out.derivatives == "automatic"
    assert out.estimates[0] == pytest.approx(np.log(Y.std()), rel=1e-10)
