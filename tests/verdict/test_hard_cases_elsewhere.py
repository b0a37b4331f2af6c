"""The hard cases that constraints and inputs pose, through least squares and the ready-made models."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmlmt import PV, Control, ConvergenceWarning, cmlmt_profile_limits, models, nls, ols
from tests.support.textbook import codes, frame

SPECTOR = frame("spector")
Y, X = SPECTOR.GRADE.to_numpy(), SPECTOR[["GPA", "TUCE", "PSI"]].to_numpy()


def writing_model(p, d):
    b = p["b"]
    fitted = b[0] + d @ b[1:]
    b[0] = 99
    return fitted


@pytest.fixture(params=["ols", "nls", "logit", "probit", "cloglog", "loglog", "tobit"])
def fit(request, derivatives, nudge):
    def run(y=Y, x=X, **settings):
        x, ctl = nudge.data(x), Control(derivatives=derivatives, **settings)
        before = copy.deepcopy((y, x, vars(ctl)))
        if request.param == "nls":
            out = nls(writing_model, PV(b=[0] * (1 + x.shape[1])), x, ctl, y=y)
        else:
            out = (ols if request.param == "ols" else getattr(models, request.param))(y, x, ctl=ctl)
        np.testing.assert_equal((y, x, vars(ctl)), before)
        return out

    return run


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units(fit, unit):
    plain, out = fit(), fit(x=X * [unit, 1, 1])
    assert_allclose(out.t_values, plain.t_values, rtol=1e-4)
    assert out.findings == () and out.num_iterations <= plain.num_iterations + 5


def test_a_repeated_equality(fit):
    once, twice = fit(constraints="b[1] == b[3]"), fit(constraints=["b[1] == b[3]", "2 * b[3] == 2 * b[1]"])
    assert (codes(twice), twice.df_model) == (["redundant_constraints"], once.df_model)
    assert "2 * b[3] == 2 * b[1]" in twice.findings[0].message
    assert_allclose(twice.std_err, once.std_err, rtol=1e-5)
    assert twice.std_err[1] == pytest.approx(twice.std_err[3])


def test_no_feasible_point(fit):
    with pytest.warns(ConvergenceWarning):
        out = fit(constraints=["b[1] + b[2] <= -3", "b[2] + b[3] >= 2", "-2 <= b <= 2"])
    assert (out.retcode, codes(out)) == (9, ["infeasible"]) and "b[2] + b[3] >= 2" in out.findings[0].message


def test_a_parameter_on_its_bound_from_an_infeasible_start(fit):
    out = fit(constraints="b[2] <= -0.01")
    assert codes(out) == ["at_bound"] and out.lagr.bounds[2, 1] > 0 and np.isnan(out.p_values[2])
    lower, upper = cmlmt_profile_limits(out, select=[2]).profile_limits[2]
    assert lower < upper == -0.01


def test_collinearity(fit):
    out = fit(x=np.column_stack([X, X[:, 0] + X[:, 1]]))
    assert [list(map(out.par.names.index, f.parameters)) for f in out.findings] == [[1, 2, 4]]
    assert_allclose(out.std_err[[0, 3]], fit().std_err[[0, 3]], rtol=1e-4)


def test_a_response_as_a_column(fit):
    assert_allclose(fit(y=Y[:, None]).estimates, fit().estimates)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "loglog"])
@pytest.mark.parametrize("x", [[1, 2, 3, 4, 5, 6], [1, 2, 3, 3, 5, 6]])
def test_separation(name, x, derivatives, nudge):
    with pytest.warns(ConvergenceWarning, match=r"b\[constant\] goes to -inf, b\[x\] goes to \+inf"):
        out = getattr(models, name)([0, 0, 0, 1, 1, 1], nudge.start(x), ctl=Control(derivatives=derivatives))
    assert codes(out) == ["no_finite_maximum"]


def test_profiles_of_a_regression():
    bod = frame("bod")
    out = nls(lambda p, d: p[0] * (1 - np.exp(-p[1] * bod.time.to_numpy())), [20, 0.5], y=bod.demand)
    wide = cmlmt_profile_limits(out, alpha=0.001)
    assert wide.profile_limits[1, 1] == np.inf and "infinite_limit" in codes(wide)
    t = np.linspace(0, 6, 60)
    local = nls(lambda p, d: np.sin(p[0] * t), [3], y=np.sin(4 * t) + 0.01)
    assert cmlmt_profile_limits(local, alpha=1e-6).better_fit.fct > local.fct
