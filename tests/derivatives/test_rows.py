"""The kernel for independent rows, against NumPy's back end and against mpmath."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special, stats
from threadpoolctl import threadpool_limits

from cmlmt import Control, cmlmt
from cmlmt.derivatives.native import machine, sweeps
from cmlmt.derivatives.rows import blocks, plan
from cmlmt.derivatives.rows.back_end import ByRows, with_kernels
from cmlmt.math import lag, linear_recursion
from tests.derivatives.test_rules import BINARY, UNARY, ufunc
from tests.support.oracle import Replay, Tape, assert_alike, automatic, program_of, weights_for

RNG = np.random.default_rng(11)
N = 203
X, X3, Y = RNG.normal(size=(N, 6)), RNG.normal(size=(N, 3, 2)), RNG.normal(size=N)
BY_COLUMNS, GROUP, MASK, ROWS = np.asfortranarray(X), RNG.integers(3, size=N), Y > 0, np.arange(N)
POINT = np.array([0.31, -0.62, 0.83, 0.47, 1.12, -0.25, 0.9])


def by_kernels(program):
    found = with_kernels(program, 2000)
    assert found is not None
    return found


def check(function, x=POINT):
    found = automatic(function, x, back_end=by_kernels, retry=False)
    assert_alike(found, automatic(function, x), 1e-13)


def assigned(p):
    out, index = np.zeros(N), X @ p[:6]
    out[MASK] = stats.norm.logpdf(Y[MASK], index[MASK], p[6])
    out[Y < -1] = stats.norm.logcdf(-X[Y < -1] @ p[:6])
    return out


def smoothed(p):
    level = p[0] + X[:, :2] @ p[1:3]
    for t in range(40):
        level = level + 0.3 * (X[:, t % 4 : t % 4 + 2] @ p[1:3] + Y - level)
    return level**2


def multinomial(p):
    utility = np.column_stack([np.zeros(N), X[:, :3] @ p[:6].reshape(3, 2)])
    return utility[ROWS, GROUP] - special.logsumexp(utility, axis=1)


CASES = {
    "probit": lambda p: stats.norm.logcdf(np.sign(Y) * (p[6] + X @ p[:6])),
    "tobit": lambda p: np.where(
        MASK, stats.norm.logpdf(Y, BY_COLUMNS @ p[:6], p[6]), stats.norm.logcdf(0, BY_COLUMNS @ p[:6], p[6])
    ),
    "counts": lambda p: stats.nbinom.logpmf(GROUP, np.exp(p[6]), special.expit(X[::-1, ::2] @ p[:3])),
    "a long rule on shared values": lambda p: (
        special.betaln(p[0], p[2] ** 2) * np.sin(Y * special.gammaln(p[3]))
    ),
    "two designs": lambda p: stats.t.logpdf(Y, 4 + p[6], X[:, :5] @ p[:5], np.exp(p[5] + X[:, 5] * p[0])),
    "written out": lambda p: np.cos(Y - p[6] - sum(2 * p[k] * X[:, k] for k in range(6))) * (p[1] * Y),
    "no data in the index": lambda p: np.exp(-((Y - p[0] - p[1]) ** 2) / p[2]),
    "transformed slopes": lambda p: np.sin(X @ np.exp(p[:6] / p[6]) + np.sqrt(p[2]) * Y) / np.sum(p**2),
    "fixed slopes": lambda p: np.sin(X @ np.array([p[0], 0.5, p[0], p[2], 0, 1])),
    "assignment by masks": assigned,
    "multinomial": multinomial,
    "conditional": lambda p: special.log_softmax(X3 @ p[:2], axis=1)[ROWS, GROUP],
    "ordered": lambda p: np.sin(np.r_[-1, p[3:5], 2][GROUP + 1] - X[:, :3] @ p[:3]) * np.cos(p[4:][GROUP]),
    "quadrature": lambda p: np.log(np.exp(np.sin((X @ p[:6])[:, None] + p[6] * Y[:5])) @ np.arange(1.0, 6)),
    "several responses": lambda p: stats.multivariate_normal.logpdf(
        X[:, :2], p[:2], [[p[2], p[3]], [p[3], p[4]]]
    ),
    "rows on the last axis": lambda p: np.tanh(p[:6].reshape(2, 3) @ X[:, :3].T).max(axis=0),
    "lags": lambda p: (lambda e: (e[1:] - p[6] * e[:-1]) ** 2)(Y - X @ p[:6]),
    "joined": lambda p: np.concatenate([np.sin(X @ p[:6]), (Y - p[6])[:50] ** 2]),
    "a recursion": lambda p: np.log(
        linear_recursion(
            p[0] + lag((Y - X[:, :2] @ p[5:]) ** 2, [1, 2], p[4]) @ p[2:4], [p[3], 0.1, p[0] / 2], p[6]
        )
    ),
    "a filter": lambda p: (
        np.sin(signal.lfilter([1, p[0]], [p[4], -p[3]], Y - p[5:][GROUP % 2])) + np.cumsum(p[0] * Y) ** 2 / N
    ),
    "smoothing along each row": smoothed,
    "times far from zero": lambda p: np.sin((1.7e12 + 1000 * Y - (p[0] + 1.7e12) - p[1] * Y) * 1e-3),
    "bytes in the other order": lambda p: (
        (Y.astype(Y.dtype.newbyteorder()) - X.astype(X.dtype.newbyteorder()) @ p[:6]) ** 2
    ),
    "a factor that underflows": lambda p: np.sin(p[0] * 1e-200 * 1e-200 + X @ p[1:]),
    "a guard that the padding would break": lambda p: stats.expon.logpdf(
        Y**2, scale=signal.lfilter([1], [1, -p[0]], np.r_[np.full(N - 1, 9.0), -1] * p[2])
    ),
    "a sum": lambda p: -np.sum((Y - X @ p[:6]) ** 2) / p[6] - N * np.log(p[6]),
    "two sums and a product": lambda p: (
        np.log(np.exp(X3 @ p[:2]).sum()) * (np.sin(p[2] * Y) @ np.cos(X @ p[:6]))
    ),
    "a sum within the rows": lambda p: np.sum(np.sin((Y - p[0]) / np.mean((Y - X @ p[:6]) ** 2))),
}


@pytest.mark.parametrize("case", CASES)
def test_against_numpy(case):
    check(CASES[case])


@pytest.mark.parametrize(
    "function",
    [
        lambda p: np.cumsum(p[0] * Y)[::-1] ** 2,
        lambda p: np.sin(np.repeat(p[0] * Y[:101], 2) @ np.eye(202)),
        lambda p: np.bincount(ROWS, p[0] * Y),
        lambda p: special.logsumexp(np.resize(X, (N, 40, 7)) @ p, axis=1),
    ],
)
def test_rows_that_depend_on_each_other_or_on_many_indices_get_no_kernel(function):
    assert with_kernels(program_of(function, POINT), 2000) is None


@pytest.mark.parametrize("total", [np.asarray, np.sum])
def test_guards_are_kept(total):
    def function(p):
        return total(stats.gamma.logpdf(Y - p[0], 2, scale=p[1])) if np.all(p[2] * Y < 10) else Y

    back_end = by_kernels(program_of(function, [-5, 1, 1]))
    np.testing.assert_allclose(back_end.values(np.array([-6, 2, 0.5])), function([-6, 2, 0.5]), rtol=1e-13)
    with np.errstate(all="ignore"):
        for x in ([Y.min() + 1e-3, 1, 1], [-5, -1, 1], [-5, 1, 10.01 / Y.max()]):
            assert (
                back_end.values(np.array(x, dtype=float))
                is back_end.expand(np.array(x, dtype=float), False)
                is None
            )


EDGES = [0.0, -0.0, 5e-324, 1e-310, 1e-200, -1e-200, 1e-17, 1e200, -1e200, 1.7e308, np.inf, -np.inf, np.nan]
WIDE = np.r_[np.geomspace(1e-9, 760, 45), -np.geomspace(1e-9, 760, 45), np.linspace(-39, 39, 99), 1, -1]
ON_VECTORS = ("exp", "expm1", "log", "log1p", "erf", "erfc", "erfcx", "ndtr", "log_ndtr", "gammaln", "psi")


@pytest.mark.parametrize("name", [*ON_VECTORS, "expit", "log_expit", "tanh"])
def test_a_vector_function_against_mpmath(name):
    points = np.r_[WIDE, EDGES]
    kernel = ByRows(program_of(lambda p: ufunc(name)(points * p[0]), [1.0]), 100)
    with np.errstate(all="ignore"):
        found, by_scipy = kernel.values(np.ones(1)), ufunc(name)(points)
    exact = UNARY[name][0]
    exact = {
        "log_ndtr": lambda x: mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x)),
        "log_expit": lambda x: -mp.log1p(mp.exp(-x)),
    }.get(name, exact)
    with mp.workdps(40):
        moderate = (np.isfinite(by_scipy) | ((name == "gammaln") & (points > 0))) & (np.abs(points) < 1000)
        expected = np.array(
            [
                float(exact(mp.mpf(x))) if good else rest
                for x, good, rest in zip(points, moderate, by_scipy, strict=True)
            ]
        )
    near_zeros = 6e-15 if name in ("gammaln", "psi") else 0
    np.testing.assert_allclose(found, expected, rtol=2e-15 + near_zeros, atol=near_zeros + 1e-322)


@pytest.mark.parametrize("names", np.array_split([*UNARY, *BINARY], 8), ids=lambda names: names[0])
def test_every_rule(names):
    def function(p):
        total = 0
        for name in names:
            points = np.resize(
                [x for x in UNARY[name][1] if 1e-3 < abs(x) < 10] if name in UNARY else [0.7, 3.3, 1.7], N
            )
            others = [] if name in UNARY else [p[1] * np.resize([2.9, 0.4], N)]
            total = total + ufunc(name)(points * p[0], *others)
        return total

    check(function, [1.0, 1.05])


_STEPS = [
    np.sin,
    np.tanh,
    special.ndtr,
    special.log_expit,
    np.abs,
    lambda a: 0.5 - a,
    lambda a: a[::-1],
    lambda a: a * Y,
]
_JOINS = [
    np.add,
    np.subtract,
    np.multiply,
    np.logaddexp,
    np.maximum,
    lambda a, b: np.where(MASK, a, b),
    lambda a, b: a / (1 + b * b),
]
_LEAVES = [
    lambda p: X @ p[:6],
    lambda p: p[6] + 0 * Y,
    lambda p: p[3] * Y,
    lambda p: p[GROUP],
    lambda p: X3[:, 1] @ np.sin(p[:2]),
]


def _compose(children):
    return st.builds(lambda f, a: lambda p: f(a(p)), st.sampled_from(_STEPS), children) | st.builds(
        lambda f, a, b: lambda p: f(a(p), b(p)), st.sampled_from(_JOINS), children, children
    )


@settings(max_examples=40)
@given(st.recursive(st.sampled_from(_LEAVES), _compose, max_leaves=6), st.booleans())
def test_random_programs_on_every_back_end(function, summed):
    def whole(p):
        return np.sin(function(p).sum() / N) if summed else function(p)

    check(whole)
    assert_alike(automatic(whole, POINT, back_end=Tape), automatic(whole, POINT, back_end=Replay), 1e-13)


@pytest.fixture
def fresh_code():
    def clear():
        for cache in (plan.plan_for, blocks.instructions, sweeps.functions):
            cache.cache_clear()

    clear()
    yield
    clear()


@pytest.mark.skipif("+sse2" not in machine.processor()[1], reason="the features are those of x86")
@pytest.mark.parametrize("lanes", [4, 8])
def test_a_processor_without_fma_or_wide_vectors(lanes, monkeypatch, fresh_code):
    monkeypatch.setattr(machine, "processor", lambda: ("x86-64", ""))
    monkeypatch.setattr(blocks, "register_lanes", lambda: lanes)
    for case in ("tobit", "counts", "multinomial"):
        check(CASES[case])
    for name in ("exp", "log", "log_ndtr"):
        test_a_vector_function_against_mpmath(name)
    assert_alike(automatic(CASES["counts"], POINT, back_end=Tape), automatic(CASES["counts"], POINT), 1e-13)


def _large_fit():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(40_000, 7))
    sign = np.sign(x @ POINT + rng.normal(size=len(x)))
    return cmlmt(
        lambda b: stats.norm.logcdf(sign * (x @ b)), np.zeros(7), ctl=Control(weights=1 + weights_for(len(x)))
    )


def test_a_pick_from_each_row_of_a_table_shares_its_indices():
    (kernel,) = by_kernels(program_of(multinomial, POINT))._kernels
    assert [index.width for index in kernel._design.indices if index.width] == [3, 3]


def test_threads_change_nothing_and_numpy_serves_without_native_code(monkeypatch, fresh_code):
    fits = []
    for threads in (1, 2, 5):
        monkeypatch.setattr("cmlmt.derivatives.rows.kernel.count_threads", lambda threads=threads: threads)
        fits.append(_large_fit())
        with threadpool_limits(1 if threads > 2 else 2):  # which decides whose threads run it
            fits.append(_large_fit())
    assert plan.plan_for.cache_info().hits > 0
    assert (
        len({(fit.estimates.tobytes(), fit.hessian.tobytes(), fit.xproduct.tobytes()) for fit in fits}) == 1
    )
    plan.plan_for.cache_clear()
    blocks.instructions.cache_clear()
    sweeps.functions.cache_clear()
    monkeypatch.setattr(machine, "_llvm", lambda: None)
    plain = _large_fit()
    assert plain.derivatives == "automatic"
    for name in ("estimates", "std_err", "xproduct"):
        np.testing.assert_allclose(getattr(fits[0], name), getattr(plain, name), rtol=1e-10)


@pytest.mark.parametrize("total", [np.asarray, np.sum])
@pytest.mark.parametrize("separated", [False, True])
def test_many_rows_start_from_a_part_unless_that_misleads(total, separated):
    rng = np.random.default_rng(2)
    x = np.column_stack([np.ones(60_000), rng.normal(size=60_000), rng.random(60_000) < 0.01])
    y = rng.poisson(np.exp(x @ [-1.5, 0.5, 0.3]))
    y[::13] *= x[::13, 2] * separated == 0  # these rows are the part
    out, plainly = (
        cmlmt(
            lambda b: total(stats.poisson.logpmf(y, np.exp(x @ b))), np.zeros(3), ctl=Control(algorithm=name)
        )
        for name in ("auto", "newton")
    )
    assert (out.history[0, 0] > plainly.history[0, 0]) == (not separated) and out.num_evaluations == 3
    np.testing.assert_allclose([out.estimates, out.std_err], [plainly.estimates, plainly.std_err], rtol=1e-9)
