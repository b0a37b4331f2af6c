"""What a likelihood may take and return."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from cmlmt import DS, PV, Control, ConvergenceWarning, ModelResults, cmlmt
from tests.support.textbook import EXPECTED, codes, logit, normal, spector

D, START, LOGIT = spector(), np.zeros(4), EXPECTED["logit"]
WEIGHTS = np.arange(32) % 3


def supplying(gradient=lambda rows: rows, hessian=lambda rows: None, asked=None):
    def loglik(b, d, ind):
        if asked is not None:
            asked.append(tuple(ind))
        found, p = ModelResults(logit(b, d)), expit(d.x @ b)
        if ind[1]:
            found.gradient = gradient(d.x * (d.y - p)[:, None])
        if ind[2]:
            found.hessian = hessian(-(p * (1 - p))[:, None, None] * d.x[:, :, None] * d.x[:, None, :])
        return found

    return loglik


def total(rows):
    return rows.sum(axis=0)


def with_gaps(rows):
    return rows * [1, np.nan, 1, np.nan]


@pytest.mark.parametrize("derivatives", ["auto", "automatic", "numerical"])
@pytest.mark.parametrize(
    ("loglik", "source"),
    [
        (supplying(), "analytic"),
        (supplying(total, total), "analytic"),
        (supplying(lambda rows: total(rows)[None], lambda rows: rows), "analytic"),
        (supplying(hessian=lambda rows: with_gaps(total(rows))), "analytic"),
        (supplying(with_gaps), "mixed"),
        (supplying(lambda rows: with_gaps(total(rows)), with_gaps), "mixed"),
        (supplying(lambda rows: None, total), None),
    ],
)
def test_supplied_derivatives_whole_or_partial(loglik, source, derivatives):
    out = cmlmt(loglik, START, D, Control(derivatives=derivatives, grad_check=True, cov_par_type="qml"))
    np.testing.assert_allclose(out.estimates, LOGIT["estimates"], rtol=1e-7)
    np.testing.assert_allclose(out.std_err, LOGIT["se_sandwich"], rtol=2e-5)
    assert out.derivatives == (source or ("numerical" if derivatives == "numerical" else "automatic"))
    assert out.findings == ()


def test_ind_says_what_is_wanted():
    asked = []
    cmlmt(supplying(hessian=total, asked=asked), START, D, Control(algorithm="bfgs"))
    assert set(asked) == {(True, False, False), (True, True, False), (True, True, True)}
    assert asked.count((True, True, True)) < asked.count((True, True, False))


def test_supplied_jacobians_are_used_and_checked():
    def fit(factor, **settings):
        ctl = Control(ineq_proc=lambda b, d: 4 - b[1] * b[3], eq_proc=lambda b, d: [b[2]], **settings)
        ctl.ineq_jacobian, ctl.eq_jacobian = (
            lambda b, d: [0, -b[3], 0, -factor * b[1]],
            lambda b, d: np.eye(4)[2:3],
        )
        return cmlmt(logit, START + 0.1, D, ctl)

    reference = cmlmt(logit, START, D, Control(ineq_proc=lambda b, d: 4 - b[1] * b[3], fixed="p[2]"))
    np.testing.assert_allclose(fit(1, grad_check=True).estimates, reference.estimates, atol=1e-8)
    with pytest.warns(ConvergenceWarning, match="ineq_jacobian disagrees"):
        assert fit(1.2).findings[0].parameters == ("p[3]",)


@pytest.mark.parametrize("grad_check", [True, False])
@pytest.mark.parametrize(
    "spoil", [lambda rows: rows * [1, 1, 1, -1], lambda rows: np.add(rows, [0, 0, 0, 1e-3])]
)
def test_a_wrong_gradient_is_named(spoil, grad_check):
    with pytest.warns(ConvergenceWarning):
        out = cmlmt(supplying(spoil), START, D, Control(grad_check=grad_check))
    assert [(f.code, f.parameters) for f in out.findings] == [("derivative_mismatch", ("p[3]",))]


def test_a_wrong_hessian_is_named():
    loglik = supplying(hessian=lambda rows: -total(rows))
    with pytest.warns(ConvergenceWarning, match="Hessian disagrees"):
        assert cmlmt(loglik, START, D, Control(grad_check=True)).retcode == 8
    unasked = cmlmt(loglik, START, D)
    assert (codes(unasked), unasked.cov_par) == (["derivative_mismatch"], None)


@pytest.mark.parametrize("kind", ["ml", "qml", "opg"])
@pytest.mark.parametrize("loglik", [logit, supplying(hessian=lambda rows: rows)])
def test_weights_are_frequencies(loglik, kind, derivatives):
    repeated = DS(y=D.y.repeat(WEIGHTS), x=D.x.repeat(WEIGHTS, axis=0))
    expected = cmlmt(logit, START, repeated, Control(cov_par_type=kind))
    # Rows of zero weight count for nothing, whatever they hold.
    d = DS(y=np.where(WEIGHTS, D.y, np.nan), x=D.x, w=WEIGHTS)
    out = cmlmt(loglik, START, d, Control(weights="w", cov_par_type=kind, derivatives=derivatives))
    assert (out.num_obs, out.fct) == (WEIGHTS.sum(), pytest.approx(expected.fct))
    np.testing.assert_allclose(out.wald_limits, expected.wald_limits, rtol=1e-4)


def test_a_scalar_needs_num_obs_only_for_what_uses_it(derivatives):
    out = cmlmt(lambda b, d: logit(b, d).sum(), START, D, Control(derivatives=derivatives))
    np.testing.assert_allclose(
        out.wald_limits.T, norm.interval(0.95, LOGIT["estimates"], LOGIT["se_hessian"]), rtol=1e-4
    )
    assert out.num_obs is out.xproduct is None
    assert np.isnan(out.bic)
    assert cmlmt(lambda b, d: ModelResults(logit(b, d).sum(), num_obs=32), START, D).num_obs == 32
    assert cmlmt(lambda b, d: logit(b, d).sum(), START, D, Control(num_obs=32)).bic > 0


def test_a_column_of_values_and_a_dict_of_starts():
    out = cmlmt(lambda p, d: logit(p["b"], d)[:, None], {"b": [0, 0, 0, 0]}, D)
    np.testing.assert_allclose(out.par["b"], LOGIT["estimates"])


def test_the_callers_objects_are_unchanged(derivatives):
    def loglik(p, d):
        b = p if isinstance(p, np.ndarray) or not hasattr(p, "names") else p["b"]
        values = logit(b, d)
        b[:] = 0
        return values

    start, bounds = np.zeros(4, dtype=int), np.array([[-20.0, 20]] * 4)
    pv, ctl = PV(b=start), Control(bounds=bounds, derivatives=derivatives)
    for given in (start, pv):
        np.testing.assert_allclose(cmlmt(loglik, given, D, ctl).estimates, LOGIT["estimates"], rtol=1e-7)
    assert not start.any() and not pv.vector.any()
    assert ctl.bounds is bounds and (np.abs(bounds) == 20).all()


def test_a_fit_inside_a_likelihood():
    def profile(p, y):
        inner = cmlmt(
            lambda q, y: normal({"mean": p[0], "sd": q[0]}, y), [1.0], y, Control(bounds=(0.01, None))
        )
        return inner.fct

    y = D.x[:, 1]
    assert cmlmt(profile, [2.0], y).estimates == pytest.approx(y.mean(), rel=1e-7)


@pytest.mark.parametrize("qp_solver", ["auto", "cvxpy"])
def test_fits_in_several_threads(qp_solver):
    def fit(limit):
        return cmlmt(
            logit, START, D, Control(ineq_proc=lambda b, d: limit - b[1] * b[3], qp_solver=qp_solver)
        ).estimates

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(1, 9)))
    np.testing.assert_array_equal(together, [fit(limit) for limit in range(1, 9)])


@pytest.mark.parametrize("call", [1, 2, 3])
def test_the_users_exception_arrives_with_its_traceback(call, derivatives):
    calls = []

    def failing(b, d):
        calls.append(1)
        if len(calls) >= call:
            raise LookupError("mine")
        return logit(b, d)

    with pytest.raises(LookupError, match="mine") as caught:
        cmlmt(failing, START, D, Control(derivatives=derivatives))
    assert caught.traceback[-1].name == "failing"


@pytest.mark.parametrize(
    ("loglik", "start", "settings", "words"),
    [
        (None, START, {}, "loglik must be a function"),
        (lambda b: 0, START, {}, r"must take \(p, d\) or \(p, d, ind\); it takes \(b\)"),
        (lambda b, d: None, START, {}, "must return one value per observation"),
        (lambda b, d: d.y[:, None] - d.x @ b, START, {}, r"32×32.*\(32, 1\)"),
        (lambda b, d: logit(b, d)[d.x @ b <= 0], START, {}, "values, but 32 at the start"),
        (logit, np.zeros((2, 2)), {}, "1-D array"),
        (logit, [0, np.nan, 0, 0], {}, "finite"),
        (logit, START, {"bounds": [(0, 1)] * 3}, "pair or 4 of them"),
        (logit, START, {"bounds": {"p[9]": (0, 1)}}, "Control.bounds: No parameter"),
        (logit, START, {"bounds": (1, 0)}, r"leaves p\[0\] no room"),
        (logit, START, {"bounds": (1, 2), "fixed": "p[1]"}, r"p\[1\] is fixed at 0, outside"),
        (logit, START, {"ineq_proc": lambda b, d: b[0] >= 2}, "write a - b"),
        (logit, START, {"fixed": {"p[0]": 2}}, "not a dict"),
        (logit, START, {"active": [1, 0]}, "4 flags"),
        (logit, START, {"fixed": [1]}, "names of parameters"),
        (logit, START, {"A": [1, 0, 0, 0]}, "go together"),
        (logit, START, {"C": [1, 0], "D": 0}, "Control.C must have 4 columns"),
        (logit, START, {"A": np.eye(4), "B": [1, 2]}, "Control.B must have 4 values"),
        (logit, START, {"eq_jacobian": logit}, "without Control.eq_proc"),
        (logit, START, {"eq_proc": lambda b, d: b[:2], "eq_jacobian": lambda b, d: b}, r"shape \(2, 4\)"),
        (logit, START, {"weights": np.ones(5)}, "5 values, but loglik returned 32"),
        (logit, START, {"weights": "w"}, "names 'w'"),
        (logit, START, {"grad_step": [1, 2]}, "grad_step must be one positive number or 4"),
        (logit, START, {"grad_method": "forward", "derivatives": "automatic"}, "rules out"),
        (lambda b, d: logit(b, d).sum(), START, {"cov_par_type": "qml"}, "returned a scalar"),
        (lambda b, d: logit(b, d).sum(), START, {"algorithm": "bhhh"}, "'bhhh' needs one value"),
        (supplying(lambda rows: rows[:, :3]), START, {}, r"gradient must have shape \(32, 4\) or \(4,\)"),
        (supplying(hessian=total), START, {"weights": WEIGHTS}, "hessian must be given by observation"),
    ],
)
def test_mistakes_in_the_call_raise(loglik, start, settings, words):
    with pytest.raises((TypeError, ValueError, KeyError), match=words):
        cmlmt(loglik, start, D, Control(**settings))


def test_weights_in_another_order_than_the_frame_are_refused():
    frame = pd.DataFrame({"y": [3.0, 1.0], "w": [1, 2]})
    with pytest.raises(ValueError, match="index differs"):
        cmlmt(lambda p, d: -((d.y - p[0]) ** 2), [0], frame.sort_values("y"), Control(weights=frame.w))


def test_a_control_in_the_place_of_the_data_is_caught():
    with pytest.raises(TypeError, match="ctl=ctl"):
        cmlmt(logit, START, Control())


def test_a_parameters_bound_overrides_its_blocks():
    out = cmlmt(lambda p, d: p["b"].sum(), PV(b=[0, 0]), ctl=Control(bounds={"b[1]": (0, 2), "b": (None, 1)}))
    assert out.estimates.tolist() == [1, 2]
