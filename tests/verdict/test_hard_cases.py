"""Inputs on which an optimiser is apt to mislead, with exact and with numerical derivatives, and
with starts and data moved in their last bits."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, log_ndtr, ndtr

from cmlmt import DS, PV, Control, ConvergenceWarning, cmlmt
from cmlmt.math import mvn_logpdf
from tests.support import textbook
from tests.support.textbook import EXPECTED, codes, logit, normal, probit, regression

SPECTOR = textbook.spector()
SAMPLE = np.random.default_rng(0).normal(size=200)


@pytest.fixture
def fit(derivatives, nudge):
    return lambda loglik, start, ds=None, **settings: cmlmt(
        loglik, nudge.start(start), nudge.data(ds), Control(derivatives=derivatives, **settings)
    )


def naive_logit(b, d):
    p = 1 / (1 + np.exp(-d.x @ b))
    return d.y * np.log(p) + (1 - d.y) * np.log(1 - p)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("what", ["data", "regressor", "objective"])
def test_units(fit, what, unit):
    d, bounds = textbook.fair(), {"sigma": (0, None)}
    plain = fit(textbook.tobit, textbook.TOBIT_START, d, bounds=bounds)
    y, x, weight = d.y * (unit if what == "data" else 1), d.x.copy(), unit if what == "objective" else 1
    x[:, 0] *= unit if what == "regressor" else 1
    start = textbook.TOBIT_START.with_vector(textbook.TOBIT_START.vector * (unit if what == "data" else 1))
    out = fit(lambda p, d: weight * textbook.tobit(p, d), start, DS(y=y, x=x), bounds=bounds)
    np.testing.assert_allclose(out.t_values / np.sqrt(weight), plain.t_values, rtol=1e-4)
    assert out.num_iterations <= plain.num_iterations + 2


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_start_in_the_wrong_units(fit, unit):
    d = textbook.fair()
    out = fit(textbook.tobit, textbook.TOBIT_START, DS(y=d.y * unit, x=d.x), bounds={"sigma": (0, None)})
    np.testing.assert_allclose(out.estimates / unit, EXPECTED["tobit"]["estimates"], rtol=1e-6)


def test_a_tiny_objective(fit):
    out = fit(lambda b, d: np.prod(ndtr((2 * d.y - 1) * (d.x @ b))), np.zeros(4), SPECTOR)
    np.testing.assert_allclose(out.estimates, EXPECTED["probit"]["estimates"], rtol=1e-6)


def test_an_enormous_gradient(fit):
    assert fit(lambda x, d: x[0] - np.exp(x[0]), [300.0]).estimates == pytest.approx(0, abs=1e-8)


def test_rounding_error_from_terms_that_cancel(fit):
    counts = np.random.default_rng(0).poisson(1e6, 300)
    out = fit(lambda p, y: y * p[0] - np.exp(p[0]) - gammaln(y + 1), [0.0], counts)
    assert out.estimates == pytest.approx(np.log(counts.mean()), rel=1e-9)
    assert out.std_err == pytest.approx(counts.sum() ** -0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("objective", "start", "settings", "least"),
    [
        (lambda x: np.sin(x[0]), [20.42], {}, -1),
        (lambda x: np.sin(x[0]), [6.5 * np.pi], {}, -1),
        (lambda x: x[0] ** 4 + x[1] ** 4 - x[0] * x[1], [0, 0], {}, -1 / 8),
        (lambda x: x[0] ** 3, [1], {"bounds": (-2, None)}, -8),
        (lambda x: -(x[0] ** 2), [0], {"bounds": (0, 2)}, -4),
        (lambda x: x[0], [1, 0], {"eq_proc": lambda x, d: x @ x - 1}, -1),
        (lambda x: x @ (x * [1, 2]), [0, 0], {"eq_proc": lambda x, d: x @ x - 1}, 1),
    ],
)
def test_the_wrong_kind_of_stationary_point(fit, objective, start, settings, least):
    assert fit(lambda x, d: -objective(x), start, **settings).fct == pytest.approx(-least)


def test_a_repeated_equality(fit):
    out = fit(lambda x, d: -x @ x, [2, 0, 1], A=[[1, 1, 0], [1, 1, 0]], B=[1, 1])
    np.testing.assert_allclose(out.estimates, [0.5, 0.5, 0], atol=1e-9)
    assert (codes(out), out.df_model) == (["redundant_constraints"], 2)
    assert "A[1]" in out.findings[0].message


def test_no_feasible_point(fit):
    rows, limits = [[-1, -1, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]], [3, 2, 1]
    with pytest.warns(ConvergenceWarning):
        out = fit(lambda x, d: -x @ x, np.zeros(4), C=rows, D=limits, bounds=(-2, 2))
    assert (out.retcode, codes(out)) == (9, ["infeasible"])
    message = out.findings[0].message
    assert all(name in message for name in ("C[0]", "C[1]", "p[0] >= -2", "p[2] <= 2"))
    assert "C[2]" not in message


def test_nothing_is_evaluated_outside_the_bounds(fit):
    def loglik(x, d):
        assert 0.1 <= x[0] <= 1
        return -(306.6 * x[0] + 20.7 * (1 - x[0]) - 59.5) / 59.5

    assert fit(loglik, [0.5], bounds=(0.1, 1)).estimates == fit(loglik, [7], bounds=(0.1, 1)).estimates == 0.1


@pytest.mark.parametrize(
    "settings", [{"bounds": (None, 0)}, {"C": [-1], "D": 0}, {"ineq_proc": lambda x, d: -x}]
)
def test_an_infeasible_start(fit, settings):
    assert fit(lambda x, d: -((x[0] - 1) ** 2), [10], **settings).estimates == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("settings", [{"bounds": {"sd": (0, None)}}, {"C": [0, 1], "D": 0.1}])
def test_a_start_that_is_undefined_because_it_is_infeasible(fit, settings):
    assert fit(normal, PV(mean=0, sd=-1), SAMPLE, **settings).par["sd"] == pytest.approx(SAMPLE.std())


@pytest.mark.parametrize("mean", [0, 1e-12])
def test_an_estimate_of_zero(fit, mean):
    out = fit(normal, PV(mean=1, sd=2), SAMPLE - SAMPLE.mean() + mean)
    np.testing.assert_allclose(out.std_err, SAMPLE.std() / np.sqrt([200, 400]), rtol=1e-5)


def test_parameters_held_equal(fit):
    out = fit(normal, PV(mean=1, sd=2), SAMPLE, A=[1, -1], B=0)
    np.testing.assert_allclose(out.estimates, 0.953699, rtol=1e-6)
    assert out.std_err[0] == pytest.approx(out.std_err[1])


def test_a_parameter_on_its_bound(fit):
    out = fit(lambda p, d: -((p["a"] + 1) ** 2) / 2, PV(a=1), bounds=(0, None))
    assert [(f.code, f.parameters) for f in out.findings] == [("at_bound", ("a",))]
    assert out.lagr.bounds[0] == pytest.approx([1, 0])
    assert np.isnan([out.std_err, out.p_values]).all()


@pytest.mark.parametrize(
    ("extra", "lost"), [([0, 1e6, 0, 0], [1, 4]), ([0, 1, 1, 0], [1, 2, 4]), ([0, 0, 0, 0], [4])]
)
def test_collinearity(fit, extra, lost):
    out = fit(probit, np.zeros(5), DS(y=SPECTOR.y, x=np.column_stack([SPECTOR.x, SPECTOR.x @ extra])))
    assert [(f.code, f.parameters) for f in out.findings] == [
        ("not_identified", tuple(f"p[{k}]" for k in lost))
    ]
    expected = np.append(EXPECTED["probit"]["se_hessian"], 0)
    expected[lost] = np.nan
    np.testing.assert_allclose(out.std_err, expected, rtol=1e-4)


@pytest.mark.parametrize("loglik", [logit, probit, naive_logit])
@pytest.mark.parametrize("x", [[1, 2, 3, 4, 5, 6], [1, 2, 3, 3, 5, 6]])
def test_separation(fit, loglik, x):
    with pytest.warns(ConvergenceWarning, match=r"p\[0\] goes to -inf, p\[1\] goes to \+inf"):
        out = fit(loglik, [0, 0], DS(y=[0, 0, 0, 1, 1, 1], x=np.column_stack([np.ones(6), x])))
    assert codes(out) == ["no_finite_maximum"]


@pytest.mark.parametrize("loglik", [logit, probit, naive_logit])
def test_a_dummy_that_predicts_perfectly(fit, loglik):
    x = np.column_stack([SPECTOR.x, SPECTOR.y * (np.arange(32) > 20)])
    with pytest.warns(ConvergenceWarning):
        out = fit(loglik, np.zeros(5), DS(y=SPECTOR.y, x=x))
    assert [(f.code, f.parameters) for f in out.findings] == [("no_finite_maximum", ("p[4]",))]


@pytest.mark.parametrize("b", [[1, 1], [0, 0]])
def test_an_unbounded_likelihood(fit, b):
    x = np.column_stack([np.ones(5), np.arange(1, 6)])
    with pytest.warns(ConvergenceWarning, match="sd goes to 0"):
        assert codes(fit(regression, PV(b=b, sd=1), DS(y=x[:, 1] + 1, x=x))) == ["no_finite_maximum"]


def test_nan_on_the_way(fit):
    units = np.array([1, 100, 1000, 1])
    out = fit(
        naive_logit, np.zeros(4), DS(y=SPECTOR.y, x=SPECTOR.x * units), algorithm="bfgs", trust_radius=None
    )
    np.testing.assert_allclose(out.estimates * units, EXPECTED["logit"]["estimates"], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_inflection_on_a_curved_ridge(fit, seed):
    # The skew-normal likelihood is stationary and singular at shape 0, whatever the data.
    y = np.random.default_rng(seed).gamma(8, size=300)

    def loglik(p, d):
        z = (y - p[0]) / p[1]
        return log_ndtr(z * p[2]) - z * z / 2 - np.log(p[1])

    shape, location, scale = stats.skewnorm.fit(y)
    out = fit(loglik, [y.mean(), y.std(), 0])
    np.testing.assert_allclose(out.estimates, [location, scale, shape], rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_factors_that_can_rotate_are_not_identified(seed, nudge):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 6)) + 0.6 * rng.normal(size=(100, 6))
    y = nudge.data(y)
    start, ctl = PV(a=rng.normal(size=(6, 2)), u=np.ones(6)), Control(bounds={"u": (0, None)})
    out = cmlmt(lambda p, d: mvn_logpdf(y, None, p["a"] @ p["a"].T + np.diag(p["u"])), start, ctl=ctl)
    assert ("not_identified" in codes(out), out.df_model) == (True, 17)


def test_a_start_on_a_plateau(fit):
    with pytest.warns(ConvergenceWarning, match="constant all around"):
        assert fit(lambda p, y: np.log(np.exp(-((y - p[0]) ** 2)) + 1e-300), [0], 1000 + SAMPLE).retcode == 7


def test_a_start_in_very_small_units_is_not_taken_for_zero(fit):
    out = fit(normal, PV(mean=1e-14, sd=2e-14), 1e-14 * SAMPLE)
    np.testing.assert_allclose(out.estimates, 1e-14 * np.array([SAMPLE.mean(), SAMPLE.std()]), rtol=1e-6)
    assert out.num_iterations < 20
