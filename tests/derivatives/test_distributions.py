"""The distributions of scipy.stats: SciPy's own values, and the derivatives of differences."""

import numpy as np
import pytest
from scipy import stats

from cmlmt.derivatives.stand_ins.families import CONTINUOUS, DISCRETE
from tests.support.oracle import Replay, Tape, assert_alike, automatic, by_differences, program_of

SHAPES = {
    **dict.fromkeys(("norm", "logistic", "laplace", "cauchy", "gumbel_r", "gumbel_l", "uniform"), ()),
    **dict.fromkeys(("halfnorm", "halfcauchy", "expon", "rayleigh"), ()),
    **dict.fromkeys(("t", "skewnorm", "gennorm", "vonmises", "weibull_min", "gompertz", "lomax"), (2.6,)),
    **dict.fromkeys(("pareto", "fisk", "gamma", "chi2", "invgamma"), (3.4,)),
    **dict.fromkeys(("lognorm", "invgauss", "genextreme", "genpareto"), (0.4,)),
    **{"beta": (2.2, 3.1), "truncnorm": (-0.7, 1.9), "f": (5.5, 9.2)},
}
COUNTS = {
    "bernoulli": lambda p: stats.bernoulli(p[0]),
    "binom": lambda p: stats.binom(6, p[0]),
    "betabinom": lambda p: stats.betabinom(6, p[0], p[1]),
    "poisson": lambda p: stats.poisson(p[1], loc=1),
    "nbinom": lambda p: stats.nbinom(n=p[1], p=p[0]),
    "geom": lambda p: stats.geom(p[0]),
    "logser": lambda p: stats.logser(p[0]),
}
LEVELS = np.array([0.23, 0.45, 0.82])
OUTSIDE = np.array([-np.inf, -40.0, -1.0, 0.0, 0.5, 1.0, 2.0, 40.0, np.inf, np.nan])
AT_POINTS = ("logpdf", "pdf", "cdf", "logcdf", "sf", "logsf")


def check(function, x, tolerance=1e-7):
    assert_alike(automatic(function, x, True), by_differences(function, x), tolerance)


def test_no_family_goes_untested():
    assert SHAPES.keys() == CONTINUOUS.keys() and COUNTS.keys() > DISCRETE.keys()


@pytest.mark.parametrize("name", [*SHAPES, "nakagami"])
def test_a_continuous_family(name):
    family, shapes = getattr(stats, name), SHAPES.get(name, (1.7,))
    points = family.ppf(LEVELS, *shapes, 0.2, 1.3)
    slow = ("vonmises", "skewnorm")  # SciPy integrates for their tails
    methods = AT_POINTS[:2] if name in slow else AT_POINTS

    def called(p):
        found = [getattr(family, method)(points, *p[2:], loc=p[0], scale=p[1]) for method in methods]
        return found + [family.ppf(LEVELS, *p[2:], p[0], p[1])] * (name not in slow)

    def frozen(p):
        fixed = family(*shapes, p[0], p[1])
        return [getattr(fixed, method)(points) for method in methods] + [fixed.isf(LEVELS * p[1] / 1.3)] * (
            name not in slow
        )

    check(called, [0.2, 1.3, *shapes])
    check(frozen, [0.2, 1.3])
    exact = not program_of(
        lambda p: family.logpdf(points, *p[2:], p[0], p[1]), [0.2, 1.3, *shapes]
    ).differenced
    assert exact == (name in SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_scipys_values_outside_the_support_and_for_bad_parameters(name):
    family, shapes = getattr(stats, name), np.array(SHAPES[name])
    methods = AT_POINTS[:2] if name in ("vonmises", "skewnorm") else AT_POINTS

    def function(p):
        return [getattr(family, method)(OUTSIDE, *p[2:], p[0], p[1]) for method in methods]

    for x in ([0, 1, *shapes], [0, -1, *shapes], [0, 1, *-shapes]):
        with np.errstate(all="ignore"):
            expected, found = np.ravel(function(np.array(x, dtype=float))), program_of(function, x).value
        # Far out SciPy may take the logarithm of a probability that has underflowed.
        deep = (expected == -np.inf) & (found < -700) & np.tile(np.abs(OUTSIDE) == 40, len(methods))
        np.testing.assert_allclose(found[~deep], expected[~deep], rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize("name", COUNTS)
def test_a_discrete_family(name):
    make, counts = COUNTS[name], np.array([1] if name == "bernoulli" else [1, 2, 5])
    methods = ("logpmf", "pmf", "cdf", "sf", "logcdf")
    check(lambda p: [getattr(make(p), method)(counts) for method in methods], [0.35, 2.4])
    for x in ([0.35, 2.4], [1.2, -1.0], [0.0, 0.0], [1.0, 1.0]):
        with np.errstate(all="ignore"):
            expected = make(np.array(x)).logpmf([-1, 0, 1, 1.5, 6, 7])
        np.testing.assert_allclose(
            program_of(lambda p: make(p).logpmf([-1, 0, 1, 1.5, 6, 7]), x).value, expected, atol=1e-12
        )


def test_a_recording_does_not_outlive_the_support():
    program = program_of(lambda p: stats.genextreme.logpdf([1.0, 3.0], p[0]), [0.1])
    for back_end in (Replay, Tape):
        with np.errstate(all="ignore"):
            assert back_end(program).values(np.array([0.5])) is None


@pytest.mark.parametrize("shape", [0.0, 1e-9, -2e-3])
def test_extreme_values_are_smooth_through_a_shape_of_zero(shape):
    y = np.array([0.3, 1.1, 2.5])
    check(lambda p: [stats.genextreme.logpdf(y, *p), stats.genpareto.logsf(y, *p)], [shape, 0.1, 1.2])


ROWS = np.random.default_rng(3).normal(size=(4, 2))


@pytest.mark.parametrize(
    "function",
    [
        lambda p: stats.multivariate_normal.logpdf(ROWS, p[:2], [[p[2], p[0]], [p[0], 2]]),
        lambda p: stats.multivariate_normal(mean=p[:2], cov=p[2]).pdf(ROWS[0]),
        lambda p: stats.multivariate_normal.logpdf(ROWS[:, 0] * p[0], cov=p[2]),
        lambda p: stats.multivariate_normal([0, 1], [1.5, 2]).logpdf(ROWS * p[:2]),
        lambda p: stats.multivariate_t.logpdf(ROWS, p[:2], np.diag(p[1:]), df=3 * p[2]),
        lambda p: stats.multivariate_normal.cdf(ROWS * p[1], [p[0], 0], [[p[2], p[0]], [p[0], 1]]),
        lambda p: stats.multivariate_normal(cov=[[1, p[0]], [p[0], 1]]).logcdf([p[1], -p[2]]),
        lambda p: stats.dirichlet.logpdf([0.2, 0.5, 0.3], p),
        lambda p: stats.multinomial.logpmf([[1, 0, 3], [2, 1, 1]], 4, p / p.sum()),
        lambda p: stats.wishart.logpdf(ROWS.T @ ROWS, 3 + p[0], np.diag(p[1:])),
        lambda p: [
            stats.gamma(p[2], scale=p[0]).mean(),
            stats.lognorm.var(p[1], scale=p[2]),
            stats.norm.nnlf(p[:2], ROWS[0]),
        ],
    ],
)
def test_multivariate_families_and_moments(function):
    check(function, [0.3, 0.8, 1.4])
