"""Code 0 needs evidence of a maximum, and the look for it does no harm."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

from cmlmt import PV, Control, ConvergenceWarning, ModelResults, cmlmt, cmlmt_profile_limits, models, nls
from cmlmt.verdict.inquiry import Guarded
from cmlmt.verdict.table import as_markdown
from tests.support import textbook
from tests.support.textbook import codes

Y = np.random.default_rng(0).normal(10, 2, 200)
UNDERDISPERSED = np.random.default_rng(0).binomial(10, 0.3, 200) * 1.0


@pytest.fixture
def ctl(derivatives):
    return Control(derivatives=derivatives)


def failing(fit, *arguments, **settings):
    with pytest.warns(ConvergenceWarning):
        return fit(*arguments, **settings)


def negative_binomial(y, mean, size):
    ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
    return ways + size * np.log(size / (size + mean)) + y * np.log(mean / (size + mean))


def test_the_manual_prints_the_table():
    assert as_markdown() in (Path(__file__).parents[2] / "docs" / "failures.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("first", "last"), [(0, 50), (200, 1000), (400, 3400), (2000, 2800)])
def test_a_decay_from_a_start_of_ones(first, last, ctl, nudge):
    x = np.linspace(first, last, 30)
    y = nudge.data(
        3 + 8 * np.exp(-3 * (x - first) / np.ptp(x)) + np.random.default_rng(0).normal(0, 0.05, 30)
    )
    peer = optimize.minimize_scalar(
        lambda k: np.linalg.lstsq(np.c_[np.exp(-k * (x - first) / np.ptp(x)), np.ones(30)], y)[1][0],
        (1, 3, 9),
    )
    out = nls(lambda p: p[0] * np.exp(-p[1] * x) + p[2], [1, 1, 1], ctl=ctl, y=y)
    assert out.rss == pytest.approx(peer.fun, rel=1e-8) and out.findings == ()


@pytest.mark.filterwarnings("ignore::cmlmt.ConvergenceWarning")
@pytest.mark.parametrize("centre", [3, 20, 5000])
def test_a_peak_far_from_its_start_is_found_or_not_claimed(centre, ctl):
    x = centre + np.linspace(-0.5, 0.5, 80)
    y = np.exp(-50 * (x - centre) ** 2) + np.random.default_rng(0).normal(0, 0.01, 80)
    out = nls(lambda p: p[0] * np.exp(-0.5 * ((x - p[1]) / p[2]) ** 2), [1, 1, 1], ctl=ctl, y=y)
    assert (
        out.rss < 0.01 if out.converged else codes(out)[0] in ("plateau", "no_finite_maximum", "unresolved")
    )


def test_a_plateau_names_its_parameters_and_its_advice_works():
    def loglik(p):
        return np.log(np.exp(-((Y + 5000 - p["centre"]) ** 2) / 8) + 1e-300)

    out = failing(cmlmt, loglik, PV(centre=0))
    assert (out.retcode, [(f.code, f.parameters) for f in out.findings]) == (7, [("plateau", ("centre",))])
    assert cmlmt(loglik, PV(centre=5000)).estimates == pytest.approx(5000 + Y.mean())


def test_a_likelihood_made_of_steps(ctl):
    t = np.arange(200.0)
    out = failing(
        cmlmt, lambda p: -((Y + 4 * (t > 120) - p[0] - p[1] * (t > p[2])) ** 2), [0, 1, 40.5], ctl=ctl
    )
    assert [(f.code, f.parameters) for f in out.findings] == [("plateau", ("p[2]",))]


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_weibull_whose_limit_is_the_gumbel(seed, ctl):
    x = 25 - np.random.default_rng(seed).lognormal(1, 0.7, 40)

    def fit():
        start = PV(c=5, loc=x.min() - 5, s=x.mean() - x.min() + 5)
        return cmlmt(lambda p, x: stats.weibull_min.logpdf(x, p["c"], p["loc"], p["s"]), start, x, ctl)

    out = failing(fit)
    assert out.retcode == 20 and "c" in out.findings[0].parameters and "dd a bound" in out.findings[0].message
    ctl.bounds = {"c": (None, 50)}
    assert codes(fit()) == ["at_bound"]


def test_no_overdispersion_on_the_log_scale(ctl, nudge):
    out = failing(
        cmlmt, lambda p, y: negative_binomial(y, *np.exp(p)), nudge.start([0, 0]), UNDERDISPERSED, ctl
    )
    assert [(f.code, f.parameters) for f in out.findings] == [("no_finite_maximum", ("p[1]",))]


@pytest.mark.parametrize("least", [1e-6, 1e-8])
def test_no_overdispersion_with_a_bound_where_rounding_rules(least, nudge):
    y, ctl = UNDERDISPERSED, Control(bounds=(least, None))
    out = cmlmt(lambda p, y: negative_binomial(y, p[0], 1 / p[1]), nudge.start([1, 1]), y, ctl)
    assert codes(out) == ["at_bound"] and out.num_iterations < 100
    assert_allclose([out.estimates[0], out.std_err[0]], [y.mean(), np.sqrt(y.mean() / 200)], rtol=1e-3)


@pytest.mark.parametrize("mean", [1e7, 1e9, 1e11])
def test_a_search_ends_at_the_limit_of_rounding(mean, ctl):
    y = np.random.default_rng(0).poisson(mean, 200) * 1.0
    out = cmlmt(lambda p: y * p[0] - np.exp(p[0]) - special.gammaln(y + 1), [np.log(mean) - 1], ctl=ctl)
    assert abs(out.estimates[0] - np.log(y.mean())) < 0.03 * y.sum() ** -0.5 and out.num_iterations < 30


@pytest.mark.parametrize("start", [0, 0.5, 3])
def test_a_constant_that_cancels(start, ctl, nudge):
    rng = np.random.default_rng(5)
    x = nudge.data(rng.normal(size=(300, 3)))
    choice = np.argmax(x + rng.gumbel(size=(300, 3)), axis=1)

    def loglik(p):
        odds = np.exp(p[0] + p[1] * x)
        return np.log(odds[np.arange(300), choice] / odds.sum(axis=1))

    out, without = cmlmt(loglik, [start, 0.5], ctl=ctl), cmlmt(lambda p: loglik([0, p[0]]), [0.5])
    assert [(f.code, f.parameters) for f in out.findings] == [("not_identified", ("p[0]",))]
    assert_allclose([out.estimates[1], out.std_err[1]], [*without.estimates, *without.std_err], rtol=1e-5)


@pytest.mark.parametrize("total", [np.asarray, np.sum])
@pytest.mark.parametrize("variance", [lambda a, b: a**2 + b**2, lambda a, b: np.exp(a) + b])
@pytest.mark.parametrize("unit", [0.05, 15])
def test_a_ridge_with_an_end_does_not_run_off(total, variance, unit, ctl):
    y = unit * (Y - 10)
    out = cmlmt(lambda p: total(stats.norm.logpdf(y, p[0], np.sqrt(variance(*p[1:])))), [0, 1, 0.5], ctl=ctl)
    assert codes(out) == ["not_identified"] and variance(*out.estimates[1:]) == pytest.approx(
        y.var(), rel=1e-6
    )


@pytest.mark.parametrize("wall", [-1e10, -np.inf, np.nan])
def test_a_guard_that_binds_is_no_asymptote(wall):
    def loglik(p):
        return wall if p[0] > 9.5 or p[1] <= 0 else stats.norm.logpdf(Y, *p).sum()

    out = failing(cmlmt, loglik, [9, 2.0])
    assert out.retcode in (3, 6) and "no_finite_maximum" not in codes(out)


def test_nothing_is_said_of_a_maximum_at_an_infeasible_point():
    ctl = Control(eq_proc=lambda x: np.exp(-x[0]) + x[1] ** 2 + 1)
    out = failing(cmlmt, lambda x: x[0], [1.0, 1.0], ctl=ctl)
    assert out.retcode and not {"no_finite_maximum", "not_a_maximum", "wrong_sign"} & set(codes(out))


def test_an_error_beyond_the_search_does_not_lose_the_fit(ctl):
    def loglik(p):
        if abs(p[0]) > 30 or p[2] < 0.2:
            raise RuntimeError("out of range")
        return -len(Y) * math.log(p[2]) - ((Y - p[0] - p[1]) ** 2).sum() / (2 * p[2] ** 2)

    out = cmlmt(loglik, [5, 4.0, 2.0], ctl=ctl)
    assert codes(out) == ["not_identified"] and out.estimates[2] == pytest.approx(Y.std())


@pytest.mark.parametrize("code", [1, 11])
def test_the_look_obeys_the_callback_and_the_clock(code, monkeypatch):
    """Each call takes a second on this clock. The search is over in a few, and the walks need dozens."""
    calls = []

    def loglik(p, d, ind):
        calls.append(p)
        return ModelResults(-((p[0] - 1) ** 2), [2 - 2 * p[0], 0, 0], np.diag([-2.0, 0, 0]))

    full = cmlmt(loglik, [1, 1, 1]).num_evaluations
    calls.clear()
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))
    ctl = Control(callback=lambda state: state.algorithm == "verdict") if code == 1 else Control(max_time=0.5)
    out = failing(cmlmt, loglik, [1, 1, 1], ctl=ctl)
    assert out.retcode == code and len(calls) < full / 2


def test_a_healthy_fit_is_judged_without_a_probe(monkeypatch):
    probes = []
    monkeypatch.setattr(Guarded, "attempt", lambda *arguments: probes.append(arguments))
    out = cmlmt(textbook.tobit, textbook.TOBIT_START, textbook.fair(), Control(bounds={"sigma": (0, None)}))
    assert out.converged and not probes


def test_a_nan_standard_error_has_a_finding_and_its_advice_works():
    out = cmlmt(lambda p: stats.norm.logpdf(Y, *p), [9, 2], ctl=Control(ineq_proc=lambda p: 81 - p[0] ** 2))
    assert [(f.code, f.parameters) for f in out.findings] == [("pinned", ("p[0]",))]
    assert np.isnan(out.std_err[0]) and np.isfinite(cmlmt_profile_limits(out).profile_limits).all()
    assert codes(nls(lambda p: p[0] + p[1] * np.arange(2), [0, 0], y=[1.0, 3.0])) == ["no_standard_errors"]


def test_garch_without_an_arch_effect():
    out = models.garch(np.random.default_rng(2).normal(size=500))
    assert out.par["arch"] == 0 and codes(out) == ["at_bound", "not_identified"]
    assert out.findings[1].parameters == ("omega", "garch[0]") and np.isnan(out.std_err[1:]).all()


@pytest.mark.parametrize("seed", [4, 8, 9])
def test_garch_after_an_extreme_return(seed):
    """Against the best of a general optimiser's searches from a grid."""
    rng, y, h = np.random.default_rng(seed), np.zeros(1000), 1.0
    for t in range(1000):
        y[t] = np.sqrt(h) * rng.normal()
        h = 0.05 + 0.08 * y[t] ** 2 + 0.87 * h
    y[500] = -30

    def cost(p):
        squares, arch, garch = (y - p[0]) ** 2, p[2] * p[3], p[2] * (1 - p[3])
        news = p[1] + arch * np.r_[squares.mean(), squares[:-1]]
        h = signal.lfilter([1], [1, -garch], news, zi=[garch * squares.mean()])[0]
        return np.sum(np.log(2 * np.pi * h) + squares / h) / 2

    box = [(None, None), (1e-6, None), (0, 0.999999), (0, 1)]
    starts = ([0, 0.5, total, share] for total in (0.5, 0.95) for share in (0.02, 0.5, 1))
    assert models.garch(y).fct > -min(optimize.minimize(cost, x, bounds=box).fun for x in starts) - 1e-4


@pytest.mark.parametrize("seed", [7, 8, 11])
def test_values_that_rounding_makes_up_are_no_maximum(seed):
    counts = np.random.default_rng(seed).binomial(10, 0.3, 500)
    assert failing(cmlmt, lambda p: stats.betabinom.logpmf(counts, 10, *np.exp(p)), [0, 0]).retcode == 20


@pytest.mark.filterwarnings("ignore::cmlmt.ConvergenceWarning")
@pytest.mark.parametrize(
    ("curve", "truth", "last"),
    [
        (lambda x, p: p[0] * np.exp(-(((x - p[1]) / p[2]) ** 2) / 2) + p[3], [1e-3, 1500, 300, 1e-3], 3000),
        (lambda x, p: p[0] * np.exp(-(((x - p[1]) / p[2]) ** 2) / 2), [1e6, 15, 3], 30),
        (lambda x, p: p[0] * np.exp(-x / p[1]) + p[2] * np.exp(-x / p[3]), [1e-3, 150, 1e-3, 1500], 3000),
    ],
)
def test_curves_in_other_units_than_a_start_of_ones(curve, truth, last):
    x = np.linspace(0.02, 1, 40) * last
    errors = 0.03 * truth[0] * np.random.default_rng(2).normal(size=40)
    out = nls(lambda p: curve(x, p), np.ones(len(truth)), y=curve(x, truth) + errors)
    assert out.rss < errors @ errors if out.converged else out.findings
