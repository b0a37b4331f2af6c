"""Flat, running off, or only ill-conditioned: in any units, and through each estimator."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, gammaln

from cmlmt import DS, Control, ConvergenceWarning, cmlmt, models, nls
from tests.support import nist
from tests.support.textbook import codes, logit

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(120), RNG.normal(size=(120, 2)), np.arange(120) % 9 == 0])
NOISE, T = RNG.normal(size=120), np.arange(1.0, 9)
CHOICES = np.where(X[:, 3] == 1, 0.0, X[:, 1] + RNG.logistic(size=120) > 0)
COUNTS = RNG.poisson(np.exp(1 + X[:, 1] / 2)) * (1 - X[:, 3])


def poisson(b, d):
    return d.y * (d.x @ b) - np.exp(d.x @ b) - gammaln(d.y + 1)


def normal_errors(residuals, sd):
    return -((residuals / sd) ** 2) / 2 - np.log(sd)


def named(out, code):
    (finding,) = (finding for finding in out.findings if finding.code == code)
    assert finding.message.count(". ") <= 1 and f"- {code}:" in str(out)
    return sorted(map(out.par.names.index, finding.parameters))


def running_off(fit):
    with pytest.warns(ConvergenceWarning):
        out = fit()
    assert out.retcode == 20
    return out, named(out, "no_finite_maximum")


@pytest.fixture
def ctl(derivatives):
    return Control(derivatives=derivatives)


@pytest.fixture(params=[1e-8, 1, 1e8])
def unit(request):
    return request.param


@pytest.mark.parametrize("kind", ["logit", "probit", "cloglog", "loglog", "tobit", "poisson", "far start"])
def test_a_dummy_that_runs_off_leaves_the_other_errors(kind, unit, ctl):
    def fit(x, rows=slice(None)):
        if kind == "poisson":
            return cmlmt(poisson, 0 * x[0], DS(y=COUNTS[rows], x=x[rows]), ctl)
        if kind == "far start":
            return cmlmt(logit, [0, 0, 0, -60 / unit][: x.shape[1]], DS(y=CHOICES[rows], x=x[rows]), ctl)
        return getattr(models, kind)((COUNTS if kind == "tobit" else CHOICES)[rows], x[rows], ctl=ctl)

    out, names = running_off(lambda: fit(X * [1, 1, 1, unit]))
    assert names == [3] and codes(out) == ["no_finite_maximum"]
    assert_allclose(out.std_err[:3], fit(X[:, :3], X[:, 3] == 0).std_err[:3], rtol=1e-4)


def test_a_flat_direction_beside_one_that_runs_off(unit, ctl):
    out, names = running_off(lambda: models.logit(CHOICES, np.column_stack([X, unit * X[:, 2]]), ctl=ctl))
    assert (names, named(out, "not_identified")) == ([3], [2, 4])


def test_a_bound_stops_what_would_run_off(derivatives):
    out = models.logit(CHOICES, X, ctl=Control(constraints="x3 >= -50", derivatives=derivatives))
    assert (codes(out), out.par["x3"]) == (["at_bound"], -50)


@pytest.mark.parametrize(
    ("sd", "start"), [(lambda v: v, lambda u: u), (np.sqrt, np.square), (np.exp, np.log)]
)
def test_an_exact_fit_however_the_scale_is_written(sd, start, unit, ctl):
    x = X[:10, :3]
    loglik = lambda p, d: normal_errors(x @ [unit, 2 * unit, 3 * unit] - x @ p[:3], sd(p[3]))  # noqa: E731
    assert running_off(lambda: cmlmt(loglik, [0, 0, 0, start(unit)], ctl=ctl))[1] == [3]


def test_a_tiny_but_real_scale_is_no_exact_fit(ctl):
    y = X[:, :3] @ [1, 2, 3] + 1e-6 * NOISE
    out = cmlmt(lambda p, d: normal_errors(y - X[:, :3] @ p[:3], p[3]), [0, 0, 0, 1], ctl=ctl)
    assert out.findings == () and out.estimates[3] == pytest.approx(
        np.sqrt(sm.OLS(y, X[:, :3]).fit().ssr / 120), rel=1e-4
    )


def test_a_tobit_that_fits_exactly(ctl):
    assert running_off(lambda: models.tobit(np.maximum(1 + 2 * X[:, 1], 0), X[:, :2], ctl=ctl))[1] == [2]


@pytest.mark.parametrize("rising", [lambda v: v, np.log, np.sqrt, np.arctan, np.tanh, lambda v: -1 / v**2])
def test_only_what_runs_off_is_named(rising, unit, ctl):
    assert running_off(lambda: cmlmt(lambda p, d: rising(p[0] / unit) - (p[1] - 2) ** 2, [unit, 0], ctl=ctl))[
        1
    ] == [0]


def test_degrees_of_freedom_on_thin_tails():
    y = np.sign(NOISE) * np.abs(NOISE) ** 0.7

    def student(p, d):
        constant = gammaln((p[2] + 1) / 2) - gammaln(p[2] / 2) - np.log(p[2]) / 2 - np.log(p[1])
        return constant - (p[2] + 1) / 2 * np.log1p(((y - p[0]) / p[1]) ** 2 / p[2])

    assert running_off(lambda: cmlmt(student, [0, 1, 5]))[1] == [2]


def test_valleys_that_curve_off_to_infinity(ctl):
    convex = 2 * T + 0.05 * T**2
    assert running_off(
        lambda: nls(lambda p, d: p[0] * (1 - np.exp(-p[1] * T)), [10, 0.3], ctl=ctl, y=convex)
    )[1] == [0, 1]
    step = [-0.01, 0.02, -0.01, -0.02, 1.03, 1, 0.98, 1]
    out, names = running_off(
        lambda: nls(lambda p, d: p[0] * expit(p[1] * (T - p[2])), [1, 1, 4], ctl=ctl, y=step)
    )
    assert 1 in names and "sum of squares keeps falling" in out.findings[0].message


@pytest.mark.parametrize("ridge", [np.multiply, np.divide, np.hypot, lambda a, b: np.exp(a) + b])
def test_a_curved_ridge_is_flat_and_does_not_run_off(ridge, ctl):
    y = 0.5 * X[:, 1] + NOISE
    curve = lambda p, d: p[0] + ridge(p[1], p[2]) * X[:, 1]  # noqa: E731
    by_squares = nls(curve, [0, 1, 2], ctl=ctl, y=y)
    for out in (by_squares, cmlmt(lambda p, d: normal_errors(y - curve(p, d), p[3]), [0, 1, 2, 1], ctl=ctl)):
        assert (codes(out), named(out, "not_identified")) == (["not_identified"], [1, 2])
    assert by_squares.std_err[0] == pytest.approx(sm.OLS(y, X[:, :2]).fit().bse[0], rel=1e-6)


def test_a_small_share_in_a_dependence_is_named():
    out = models.logit(X[:, 1] + NOISE > 0, np.column_stack([X[:, :3], X[:, 1] + 1e-5 * X[:, 2]]))
    assert named(out, "not_identified") == [1, 2, 3]


@pytest.mark.parametrize("degree", [2, 3])
def test_powers_of_the_calendar_year_are_identified(degree, ctl):
    rng = np.random.default_rng(degree)
    years = rng.integers(1990, 2021, 300) * 1.0
    counts, powers = (
        rng.poisson(np.exp(np.polyval([0.6, -1, 0.7, 1], (years - 2005) / 15))),
        np.arange(degree + 1),
    )
    x, centred = years[:, None] ** powers, (years[:, None] - 2005) ** powers
    for out, peer in (
        (cmlmt(poisson, 0.0 * powers, DS(y=counts, x=x), ctl), sm.Poisson(counts, centred)),
        (models.logit(counts > 2, x, ctl=ctl), sm.Logit(counts > 2, centred)),
    ):
        right = peer.fit(disp=0, tol=1e-12)
        assert out.findings == () and out.fct == pytest.approx(right.llf, abs=1e-5)
        assert out.t_values[-1] == pytest.approx(right.tvalues[-1], rel=2e-3)


def test_a_saddle_at_the_origin_in_mixed_units():
    units = np.array([1e-6, 1e6])

    def loglik(p, d):
        z = p / units
        return 2 * z[0] * z[1] - (z @ z) ** 2

    assert cmlmt(loglik, [0, 0]).fct == pytest.approx(0.25)


def test_healthy_nist_fits_have_no_findings_as_likelihoods(reference_data):
    for name, problem in nist.problems(reference_data, "nonlinear").items():
        right, model = problem.certified, problem.model
        if name == "Lanczos1":  # its residuals are rounding errors, so it is an exact fit
            continue
        start = [*1.001 * right["estimates"], 10 * right["residual_sd"]]
        out = cmlmt(lambda p, d, model=model: normal_errors(d.y - model(p, d), p[-1]), start, problem.data)
        assert out.findings == () and nist.digits(out.estimates[:-1], right["estimates"]) > 6, name
