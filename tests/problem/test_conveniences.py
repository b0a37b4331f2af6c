"""What people bring from other optimisers: errors at trial points, functions without data, SciPy's bounds,
signs."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

from cmlmt import Control, cmlmt, cmlmt_profile_limits, load, nls

Y = np.random.default_rng(0).normal(2, 0.03, size=50)


@pytest.mark.parametrize(
    "log", [math.log, lambda s: 2 * math.log(math.sqrt(s)), lambda s: -math.log(1 / max(float(s), 0.0))]
)
def test_an_error_of_arithmetic_at_a_trial_point_counts_as_nan(log, derivatives):
    def loglik(p, y):
        return -((y - p[0]) ** 2) / (2 * p[1]) - log(p[1]) / 2

    out = cmlmt(loglik, [2, 5], Y, Control(derivatives=derivatives, trust_radius=None))
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.var()], rtol=1e-6)
    with pytest.raises((ValueError, ZeroDivisionError)):
        cmlmt(loglik, [2, -1], Y)


def test_another_value_error_is_the_users_own():
    def loglik(p):
        return int("many") if p[0] > 1 else -((p[0] - 2) ** 2)

    with pytest.raises(ValueError, match="many"):
        cmlmt(loglik, [0.0])


def test_functions_without_data():
    ctl = Control(ineq_proc=lambda p: 1 - p[0], ineq_jacobian=lambda p: [-1.0, 0.0])
    out = cmlmt(lambda p: stats.norm.logpdf(Y, p[0], np.exp(p[1])), [0, 0], ctl=ctl)
    np.testing.assert_allclose(out.estimates, [1, np.log(np.mean((Y - 1) ** 2)) / 2], atol=1e-10)
    assert cmlmt_profile_limits(out).profile_limits[0, 1] == pytest.approx(1)
    assert nls(lambda p: p[0], [0], y=Y).estimates[0] == pytest.approx(Y.mean())
    with pytest.raises(TypeError, match=r"loglik must take \(p, d\)"):
        cmlmt(lambda p: -(p**2), [0.0], Y)


@pytest.mark.parametrize("bounds", [optimize.Bounds(-np.inf, 1), optimize.Bounds([0, -np.inf], [1, 1])])
def test_scipys_bounds(bounds, tmp_path):
    out = cmlmt(lambda p: -((p - [3, 0.5]) ** 2), [0, 0], ctl=Control(bounds=bounds))
    np.testing.assert_allclose(out.estimates, [1, 0.5])
    out.save(tmp_path / "fit.cmlmt")
    assert load(tmp_path / "fit.cmlmt").active_constraints == out.active_constraints


@pytest.mark.parametrize("bounds", [None, [(None, None), (0.001, None)], [(-5, 5), (0.001, 5)]])
def test_a_hint_at_the_sign(bounds, derivatives):
    def hints(sign):
        with warnings.catch_warnings(action="ignore"):
            ctl = Control(bounds=bounds, derivatives=derivatives)
            out = cmlmt(lambda p, y: sign * stats.norm.logpdf(y, *p), [1, 1], Y, ctl)
        return [finding.message for finding in out.findings if "Check the sign" in finding.message], out

    (hint,), (none, right) = hints(-1)[0], hints(1)
    assert right.converged and not none and f"at {right.fct:.6g}" in hint


def test_no_hint_at_a_corner_that_is_meant():
    out = cmlmt(lambda p, y: stats.norm.logpdf(y, *p), [0.5, 3], Y, Control(bounds=[(0, 1), (2, 5)]))
    assert "sign" not in out.findings[0].message
