"""Tests of hypotheses, the delta method and the robust covariances."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.optimize import nnls

from cmlmt import ChiBarSquare, Control, chibarsq, cmlmt, delta_method, lr_test, multiplier_test, wald_test
from tests.support import textbook

D = textbook.simulated_regression(3, coefficients=(1, 0.1, -0.1, 0.15, 0.5))
TESTED = ["p[1]", "p[2]", "p[3]"]
POSITIVE = dict.fromkeys(TESTED, (0, None))


def unit_normal(b, d):
    return -((d.y - d.x @ b) ** 2) / 2


def fit(**settings):
    return cmlmt(unit_normal, np.zeros(5), D, Control(**settings))


def cone_statistic(z, cov):
    root = np.linalg.inv(np.linalg.cholesky(cov))
    return np.sum((root @ z) ** 2) - nnls(root, root @ z)[1] ** 2


def equicorrelated(q, rho):
    return rho + (1 - rho) * np.eye(q)


@pytest.mark.parametrize(
    ("cov", "restrictions", "weights"),
    [
        ([[4]], None, [1 / 2, 1 / 2]),
        (equicorrelated(2, 0.5), None, [1 / 6, 1 / 2, 1 / 3]),
        (np.eye(4), None, np.array([1, 4, 6, 4, 1]) / 16),
        (np.eye(2), [[1, 0], [2, 0]], [0, 1 / 2, 1 / 2]),
        # Ordered means: the Stirling numbers of the first kind over k!.
        (np.eye(4), np.diff(np.eye(4), axis=0), np.array([0, 6, 11, 6, 1]) / 24),
    ],
)
def test_exact_weights(cov, restrictions, weights):
    found = ChiBarSquare(cov, restrictions)
    np.testing.assert_allclose(found.weights, weights, atol=1e-14)
    assert not found.weights_error.any()


def test_simulated_weights_are_seeded_and_within_their_error():
    ordered = np.eye(9), np.diff(np.eye(9), axis=0)
    found, stirling = ChiBarSquare(*ordered), np.poly(-np.arange(9))[::-1]
    assert (np.abs(found.weights - stirling / stirling.sum()) <= 4 * found.weights_error + 1e-4).all()
    assert (
        found.weights.tolist()
        == ChiBarSquare(*ordered).weights.tolist()
        != ChiBarSquare(*ordered, state=1).weights.tolist()
    )


def test_more_restrictions_than_dimensions():
    # A cone on a square: its solid angle is 2 pi / 3, a sixth of the sphere.
    found = ChiBarSquare(np.eye(3), [[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    assert found.weights[3] == pytest.approx(1 / 6, abs=4 * found.weights_error[3])
    assert found.weights[::2].sum() == pytest.approx(0.5, abs=0.015)


def test_the_distribution_is_that_of_its_statistic():
    cov = np.array([[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 1]])
    found, draws = ChiBarSquare(cov), np.random.default_rng(0).multivariate_normal(np.zeros(3), cov, 4000)
    statistics = np.array([found.statistic(z) for z in draws])
    assert statistics[:20] == pytest.approx([cone_statistic(z, cov) for z in draws[:20]])
    for x in (0, 1, 4):
        assert np.mean(statistics <= x) == pytest.approx(found.cdf(x), abs=0.02)
    assert found.sf(found.isf(0.05)) == pytest.approx(0.05)
    assert found.upper_bound(7) == pytest.approx(stats.chi2.sf(7, [2, 3]).mean())


@pytest.mark.parametrize(
    "null", [{"fixed": TESTED}, {"active": [1, 0, 0, 0, 1]}, {"A": np.eye(5)[1:4], "B": 0}]
)
@pytest.mark.parametrize(
    "alternative",
    [
        {"bounds": {"p": (-10, 10), **POSITIVE}},
        {"C": np.eye(5)[1:4], "D": 0},
        {"ineq_proc": lambda b, d: [*np.expm1(b[1:4]), 9 - b[0]]},
    ],
)
def test_the_one_sided_score_test(null, alternative, derivatives):
    # In a linear model the one-step estimate is least squares, with White's covariance at the null.
    out = fit(**null, derivatives=derivatives)
    scores, inverse = D.x * (D.y - D.x @ out.estimates)[:, None], np.linalg.inv(D.x.T @ D.x)
    cov = (inverse @ scores.T @ scores @ inverse)[1:4, 1:4]
    expected = cone_statistic(np.linalg.lstsq(D.x, D.y)[0][1:4], cov)
    statistic, p_value = test = chibarsq(out, D, Control(**alternative), [1, 2, 3])
    assert statistic == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(test.weights, ChiBarSquare(cov).weights, rtol=1e-5)
    assert p_value == pytest.approx(test.weights[1:] @ stats.chi2.sf(expected, [1, 2, 3]), rel=1e-4)
    assert p_value < test.upper_bound


def test_equal_coefficients_against_ordered_ones():
    row = [0, 1, -1, 0, 0]
    test = chibarsq(fit(A=row, B=0), D, Control(C=row, D=0), ["p[1]", "p[2]"])
    expected = multiplier_test(fit(A=row, B=0, cov_par_type="qml"))
    assert tuple(test) == pytest.approx((expected.statistic, expected.p_value / 2))
    assert tuple(chibarsq(fit(A=row, B=0), D, Control(C=np.negative(row), D=0), [1, 2])) == (0, 1)


def test_what_the_score_test_refuses():
    alternative = Control(bounds=POSITIVE)
    with pytest.raises(ValueError, match=r"p\[0\] <= 0.5 binds.*nuisance"):
        chibarsq(fit(fixed=TESTED, bounds={"p[0]": (None, 0.5)}), D, alternative, TESTED)
    with pytest.raises(ValueError, match=r"leaves p\[3\] free"):
        chibarsq(fit(fixed=TESTED[:2]), D, alternative, TESTED)
    with pytest.raises(ValueError, match="not one-sided"):
        chibarsq(fit(fixed=TESTED), D, Control(bounds=(-9, 9)), TESTED)
    with pytest.raises(ValueError, match=r"breaks p\[1\] >= 1"):
        chibarsq(fit(fixed=TESTED), D, Control(bounds={"p[1]": (1, None)}), TESTED)


def test_the_three_classical_tests_agree_in_a_linear_model():
    expected = sm.OLS(D.y, D.x[:, [0, 4]]).fit().ssr - sm.OLS(D.y, D.x).fit().ssr
    null, free = fit(A=np.eye(5)[[1, 2, 3, 3]], B=0), fit()
    smaller = cmlmt(lambda b, d: unit_normal(np.insert(b, 1, [0, 0, 0]), d), [0, 0], D)
    tests = [lr_test(null, free), lr_test(smaller, free), multiplier_test(null), wald_test(free, TESTED)]
    tests += [wald_test(free, np.eye(5)[1:4]), wald_test(free, lambda b, d: b[1:4] + 2, value=2)]
    for test in tests:
        assert (*test, test.df) == pytest.approx((expected, stats.chi2.sf(expected, 3), 3))


def test_their_one_sided_forms_agree_too():
    cov = np.linalg.inv(D.x.T @ D.x)[1:4, 1:4]
    expected, bounded = cone_statistic(np.linalg.lstsq(D.x, D.y)[0][1:4], cov), fit(bounds=POSITIVE)
    assert "at bound" in bounded.parameter_status
    tests = [
        lr_test(fit(fixed=TESTED), bounded),
        *(wald_test(out, TESTED, one_sided=True) for out in (fit(), bounded)),
    ]
    for test in tests:
        assert tuple(test) == pytest.approx((expected, ChiBarSquare(cov).sf(expected)))
    assert "one-sided, 3 restrictions" in str(tests[0])
    assert lr_test(fit(fixed=TESTED), bounded, one_sided=False).p_value == pytest.approx(
        stats.chi2.sf(expected, 3)
    )


def test_what_the_other_tests_refuse():
    with pytest.raises(ValueError, match="must be nested"):
        lr_test(fit(), fit(fixed=TESTED))
    with pytest.raises(ValueError, match="no variance"):
        wald_test(fit(fixed=TESTED), "p[1]")
    with pytest.raises(ValueError, match="no equality"):
        multiplier_test(fit())


def test_the_delta_method_gives_greenes_partial_effects(derivatives):
    def effects(b, d):
        return np.exp(-((d.x @ b) ** 2) / 2).mean() / np.sqrt(2 * np.pi) * b[1:3]

    d = textbook.spector()
    found = delta_method(cmlmt(textbook.probit, np.zeros(4), d, Control(derivatives=derivatives)), effects)
    expected = sm.Probit(d.y, d.x).fit(disp=0).get_margeff()
    np.testing.assert_allclose(
        [found.estimates, found.std_err], [expected.margeff[:2], expected.margeff_se[:2]], rtol=1e-5
    )
    assert np.isnan(delta_method(fit(A=[0, 1, 1, 0, 0], B=1), lambda b, d: b[1] + b[2]).std_err)


@pytest.mark.parametrize(
    ("settings", "theirs"),
    [
        (
            {"cov_par_type": "cluster", "cluster": np.arange(32) % 7},
            ("cluster", {"groups": np.arange(32) % 7}),
        ),
        ({"cov_par_type": "hac", "hac_lags": 2}, ("HAC", {"maxlags": 2})),
        ({"cov_par_type": "hac"}, ("HAC", {"maxlags": 3})),
    ],
)
def test_robust_errors_match_statsmodels(settings, theirs, derivatives):
    d = textbook.spector()
    out = cmlmt(textbook.logit, np.zeros(4), d, Control(**settings, derivatives=derivatives))
    expected = sm.Logit(d.y, d.x).fit(disp=0, cov_type=theirs[0], cov_kwds=theirs[1])
    # For clusters, statsmodels has a factor (N - 1) / (N - K) that R and Stata keep for least squares.
    errors = expected.bse * np.sqrt(28 / 31 if theirs[0] == "cluster" else 1)
    np.testing.assert_allclose(out.std_err, errors, rtol=1e-9 if derivatives == "automatic" else 2e-5)
    assert wald_test(out, "p[1]").statistic == pytest.approx((expected.params / errors)[1] ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cov_par_type": "cluster"}, "needs Control.cluster"),
        ({"cluster": [1, 2]}, "2 labels for 200"),
        ({"cluster": [1, None]}, "no label in rows 1"),
        ({"hac_lags": 2}, "without cov_par_type='hac'"),
        ({"cov_par_type": "hac", "weights": np.ones(200)}, "no weights"),
    ],
)
def test_robust_settings_that_do_not_fit(settings, words):
    with pytest.raises(ValueError, match=words):
        fit(**settings)


def test_a_small_floor_stands_for_zero_and_a_large_one_is_not_nested():
    null = fit(fixed="p[3]")
    exact, floored = (lr_test(null, fit(bounds={"p[3]": (floor, None)})) for floor in (0, 1e-6))
    assert floored.p_value == pytest.approx(exact.p_value) == lr_test(null, fit()).p_value / 2
    with pytest.raises(ValueError, match="breaks"):
        lr_test(null, fit(bounds={"p[3]": (0.05, None)}))


def test_a_nuisance_parameter_that_the_null_leaves_unidentified_is_refused():
    def loglik(p, d):
        return -((d.y - p[2] - p[0] * np.tanh(p[1] * d.x[:, 4])) ** 2) / 2

    null, alternative = cmlmt(loglik, [0, 1, 1], D, Control(fixed="p[0]")), Control(bounds=(0, 3))
    with pytest.raises(ValueError, match=r"p\[1\] is not identified"):
        lr_test(null, cmlmt(loglik, [1, 1, 1], D, alternative))
    with pytest.raises(ValueError, match=r"p\[1\] is not identified"):
        chibarsq(null, D, alternative, [0])
