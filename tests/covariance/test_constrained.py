"""Covariances and multipliers, against restricted least squares and other closed forms."""

import numpy as np
import pytest

from cmlmt import PV, Control, cmlmt
from tests.support.textbook import codes, normal, simulated_regression

D = simulated_regression()
INFORMATION = D.x.T @ D.x
FREE, V = np.linalg.solve(INFORMATION, D.x.T @ D.y), np.linalg.inv(INFORMATION)
ROW, LIMIT = np.array([[0.0, 1, 1]]), np.array([0.6])
MULTIPLIER_COV = np.linalg.inv(ROW @ V @ ROW.T)
MULTIPLIER = MULTIPLIER_COV @ (LIMIT - ROW @ FREE)
RESTRICTED, OMEGA = FREE + V @ ROW.T @ MULTIPLIER, V - V @ ROW.T @ MULTIPLIER_COV @ ROW @ V
SCORES = D.x * (D.y - D.x @ RESTRICTED)[:, None]
FORMS = {
    "lineq": {"A": ROW, "B": LIMIT},
    "linineq": {"C": ROW, "D": LIMIT},
    "nlineq": {"eq_proc": lambda b, d: b[1] + b[2] - 0.6},
    "nlinineq": {"ineq_proc": lambda b, d: [b[1] + b[2] - 0.6]},
}


def unit_normal(b, d):
    return -((d.y - d.x @ b) ** 2) / 2


def fit(**settings):
    return cmlmt(unit_normal, np.zeros(3), D, Control(**settings))


@pytest.mark.parametrize("form", FORMS)
def test_restricted_least_squares(form, derivatives):
    out = fit(**FORMS[form], derivatives=derivatives)
    np.testing.assert_allclose(out.estimates, RESTRICTED, rtol=1e-8)
    np.testing.assert_allclose(out.cov_par, OMEGA, rtol=1e-4)
    np.testing.assert_allclose(getattr(out.lagr, form), MULTIPLIER, rtol=1e-7)
    inequality = form.endswith("ineq") and form != "lineq" and form != "nlineq"
    np.testing.assert_allclose(
        out.lagr.ineq_cov if inequality else out.lagr.eq_cov, MULTIPLIER_COV, rtol=1e-5
    )
    assert out.df_model == 2 + inequality
    assert [active.multiplier for active in out.active_constraints] == pytest.approx(MULTIPLIER)


def test_robust_covariances_under_a_constraint():
    outer = SCORES.T @ SCORES
    sandwich, inverse = fit(**FORMS["lineq"], cov_par_type="qml"), np.linalg.inv(outer)
    np.testing.assert_allclose(sandwich.xproduct, outer)
    np.testing.assert_allclose(sandwich.cov_par, OMEGA @ outer @ OMEGA)
    response = MULTIPLIER_COV @ ROW @ V
    np.testing.assert_allclose(sandwich.lagr.eq_cov, response @ outer @ response.T)
    expected = inverse - inverse @ ROW.T @ ROW @ inverse / (ROW @ inverse @ ROW.T)
    np.testing.assert_allclose(fit(**FORMS["lineq"], cov_par_type="opg").cov_par, expected)


def test_a_slack_inequality_changes_nothing():
    out = fit(C=ROW, D=-5, ineq_proc=lambda b, d: 100 - b @ b, bounds=(-9, 9))
    np.testing.assert_allclose(out.cov_par, V)
    assert out.active_constraints == ()
    assert not np.hstack(
        [out.lagr.linineq, out.lagr.nlinineq, out.lagr.bounds.ravel(), out.lagr.ineq_cov.ravel()]
    ).any()
    assert out.lagr.lineq.shape == (0,)


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"bounds": {"p[1]": (None, 0)}}, "at bound"),
        ({"bounds": {"p[1]": (0, 0)}}, "fixed"),
        ({"active": [1, 0, 1]}, "fixed"),
        ({"fixed": ["p[1]"]}, "fixed"),
        ({"A": [0, 1, 0], "B": 0}, "pinned"),
        ({"ineq_proc": lambda b, d: 1 - np.exp(b[1])}, "pinned"),
    ],
)
def test_ways_to_hold_a_parameter_agree(settings, status, derivatives):
    out, rest = fit(**settings, derivatives=derivatives), D.x[:, ::2]
    np.testing.assert_allclose(out.estimates[::2], np.linalg.lstsq(rest, D.y)[0], rtol=1e-8)
    np.testing.assert_allclose(out.cov_par[::2, ::2], np.linalg.inv(rest.T @ rest), rtol=1e-4)
    assert out.parameter_status == ("free", status, "free")
    assert np.isnan([out.std_err[1], out.p_values[1], *out.wald_limits[1]]).all()
    if "bounds" not in settings or derivatives == "automatic":
        score = D.x[:, 1] @ (D.y - D.x @ out.estimates)
        assert out.gradient[1] == pytest.approx(score)
        assert out.lagr.bounds[1] == pytest.approx([0, score * ("bounds" in settings)])


def test_every_parameter_fixed():
    out = fit(fixed="p")
    assert (out.converged, out.num_iterations, out.df_model) == (True, 0, 0)
    assert out.fct == pytest.approx(-(D.y @ D.y) / 2)


def test_a_maximum_that_owes_its_curvature_to_the_constraint():
    # A von Mises direction: the log-likelihood is linear, and the angle has variance 1 / 5.
    out = cmlmt(lambda p, d: 3 * p[0] + 4 * p[1], [1, 0], ctl=Control(eq_proc=lambda p, d: p @ p - 1))
    np.testing.assert_allclose(out.cov_par, np.outer([0.8, -0.6], [0.8, -0.6]) / 5)
    assert codes(out) == []


def test_no_covariance_on_request():
    out = cmlmt(normal, PV(mean=0, sd=1), D.y, Control(cov_par_type="none"))
    assert out.cov_par is out.wald_limits is None
    assert np.isnan(out.std_err).all()
