import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from cmlmt import DS, PV, Control, ConvergenceWarning, cmlmt_boot, cmlmt_profile, nls, ols
from tests.support.textbook import EXPECTED, codes, frame

BOD = DS(x=frame("bod").time, y=frame("bod").demand)
START, RIGHT = PV(a=20, k=0.5), EXPECTED["bod"]["estimates"]
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}


def rise(p, d):
    return p[0] * (1 - np.exp(-p[1] * d.x))


@pytest.mark.parametrize("start", [(1, 1), (100, 0.01), (0, 0), (1, 10), (-5, 3)])
def test_far_and_degenerate_starts(start, derivatives):
    assert_allclose(nls(rise, start, BOD, Control(derivatives=derivatives)).estimates, RIGHT, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units(unit):
    plain, out = nls(rise, START, BOD), nls(rise, [20 * unit, 0.5 * unit], DS(x=BOD.x / unit, y=BOD.y * unit))
    assert_allclose(out.t_values, plain.t_values, rtol=1e-11)
    assert abs(out.num_iterations - plain.num_iterations) <= 1


def test_large_residuals_bring_in_the_augmented_model():
    # Brown and Dennis's function, whose least sum of squares Moré, Garbow and Hillstrom (1981) give.
    t, seen = np.arange(1, 21) / 5, []

    def model(p, d):
        return (p[0] + t * p[1] - np.exp(t)) ** 2 + (p[2] + p[3] * np.sin(t) - np.cos(t)) ** 2

    out = nls(
        model, [25, 5, -5, -1], ctl=Control(callback=lambda state: seen.append(state.algorithm)), y=0 * t
    )
    assert out.rss == pytest.approx(85822.2, rel=1e-6)
    assert {"gauss-newton", "augmented"} <= set(seen) and out.num_iterations < 50


def test_an_exact_fit():
    out = nls(rise, START, DS(x=BOD.x, y=rise([3, 0.2], BOD)))
    assert (out.convergence, out.findings) == ("Absolute function convergence", ())
    assert_allclose(out.estimates, [3, 0.2], rtol=1e-13)


def test_singular_convergence(derivatives):
    out = nls(lambda p, d: rise([p[0] * p[2], p[1]], d), [5, 1, 2], BOD, Control(derivatives=derivatives))
    assert out.convergence == "Singular convergence"
    assert [(f.code, f.parameters) for f in out.findings] == [("not_identified", ("p[0]", "p[2]"))]
    assert out.std_err[1] == pytest.approx(nls(rise, START, BOD).std_err[1], rel=1e-6)


@pytest.mark.parametrize(
    "kink",
    [np.abs, lambda z: np.maximum(z, -z), lambda z: np.where(z < 0, -z, 2 * z), lambda z: np.sqrt(z**2)],
    ids=["abs", "maximum", "where", "sqrt"],
)
@pytest.mark.parametrize("start", [3.0, 1.0])
def test_a_minimum_on_a_kink(kink, start, nudge):
    data = nudge.data(DS(x=BOD.x, y=BOD.x - 1))
    out = nls(lambda p, d: kink(p[0] - 1) + d.x, nudge.start([start]), data)
    assert out.estimates == pytest.approx(1, abs=1e-9)
    assert [finding.code for finding in out.findings] == ["kink"] and np.isnan(out.std_err).all()


def test_false_convergence_at_a_jump():
    with pytest.warns(ConvergenceWarning):
        out = nls(lambda p, d: np.where(p[0] > 1, p[0], 5.0) + d.x, [3.0], DS(x=BOD.x, y=BOD.x))
    assert (out.convergence, out.retcode) == ("False convergence", 6)


def test_no_finite_minimum():
    with pytest.warns(ConvergenceWarning):
        out = nls(rise, START, DS(x=BOD.x, y=[5.2, 5.1, 5, 5, 4.9, 4.8]))
    assert [(f.code, f.parameters) for f in out.findings] == [("no_finite_maximum", ("k",))]


@pytest.mark.parametrize("ctl", [None, Control(algorithm="bfgs")])
def test_limits_and_tolerances(ctl):
    full = nls(rise, [1, 1], BOD, ctl)
    with pytest.warns(ConvergenceWarning, match="maximum evaluations"):
        assert nls(rise, [1, 1], BOD, ctl, max_evaluations=6).convergence == "Function evaluation limit"
    with pytest.warns(ConvergenceWarning):
        assert nls(rise, [1, 1], BOD, Control(max_iters=2)).convergence == "Iteration limit"
    assert nls(rise, [1, 1], BOD, ctl, abs_tol=20).convergence == "Absolute function convergence"
    for option, verdict in (
        ({"x_tol": 1e-2}, "X-convergence"),
        ({"rel_tol": 1e-3}, "Relative function convergence"),
    ):
        out = nls(rise, [1, 1], BOD, ctl, **option)
        assert ctl is not None or (out.convergence == verdict and out.num_iterations < full.num_iterations)
        assert_allclose(out.estimates, RIGHT, rtol=0.02)


def test_the_log(capsys):
    out = nls(rise, START, BOD, Control(print_iters=1))
    header, *lines = capsys.readouterr().out.splitlines()
    assert header.split() == ["it", "nf", "f", "reldf", "preldf", "reldx", "model"]
    assert len(lines) == out.num_iterations == len(out.history) - 1
    assert float(lines[-1].split()[2]) == pytest.approx(out.rss / 2, rel=1e-3)


def test_covariance_formulas_jacobian_and_bands():
    out = nls(rise, START, BOD)
    (a, k), x = out.estimates, BOD.x
    decay = np.exp(-k * x)
    jacobian = np.column_stack([1 - decay, a * x * decay])
    gram, cross = jacobian.T @ jacobian, out.residuals @ (x * decay)
    inverse = np.linalg.inv(gram - np.array([[0, cross], [cross, -a * out.residuals @ (x * x * decay)]]))
    assert_allclose(out.jacobian, jacobian)
    assert_allclose(
        nls(rise, START, BOD, cov_formula="sandwich").cov_par, out.sigma**2 * inverse @ gram @ inverse
    )
    middle, robust = (jacobian.T * out.residuals**2) @ jacobian, Control(cov_par_type="qml")
    assert_allclose(nls(rise, START, BOD, robust, cov_formula="hessian").cov_par, inverse @ middle @ inverse)
    assert_allclose(nls(rise, START, BOD, robust).cov_par, np.linalg.inv(gram) @ middle @ np.linalg.inv(gram))
    errors = np.sqrt(np.diag(jacobian @ out.cov_par @ jacobian.T))
    assert_allclose(out.predict().std_err, errors)
    assert_allclose(out.predict({"x": x[:2]}).std_err, errors[:2])


def test_statistics_at_a_given_point():
    out = nls(rise, [19.143, 0.5311], BOD, solve=False)
    assert out.estimates.tolist() == [19.143, 0.5311] and out.converged
    assert_allclose(out.std_err, [2.49591, 0.20308], rtol=1e-4)
    with pytest.warns(ConvergenceWarning, match="gradient check failed"):
        assert codes(nls(rise, START, BOD, solve=False)) == ["not_a_maximum"]
    unchecked = nls(rise, START, BOD, solve=False, gradient_tol=None)
    assert not unchecked.converged and np.isfinite(unchecked.std_err).all()


@pytest.mark.parametrize("upper", [18, 25])
def test_bounds_are_kept(upper, derivatives):
    def guarded(p, d):
        assert p[0] <= upper
        return rise(p, d)

    out = nls(guarded, [1, 1], BOD, Control(bounds=[(0, upper), (0, 2)], derivatives=derivatives))
    peer = least_squares(lambda p: rise(p, BOD) - BOD.y, [10, 1], bounds=(0, [upper, 2]), **TIGHT)
    assert_allclose(out.estimates, peer.x, rtol=1e-7)
    assert codes(out) == ["at_bound"] * (upper == 18)


def test_an_equality_is_a_reparametrisation():
    out = nls(rise, START, BOD, Control(eq_proc=lambda p, d: p["a"] * p["k"] - 8))
    reduced = nls(lambda p, d: rise([8 / p[0], p[0]], d), [0.5], BOD)
    assert_allclose(
        [out.estimates[1], out.std_err[1], out.fct], [*reduced.estimates, *reduced.std_err, reduced.fct]
    )


def test_a_linear_model_agrees_with_ols_under_weights_and_resampling():
    food = frame("food")
    ctl = Control(weights=np.arange(40) % 3, cov_par_type="cluster", cluster=np.arange(40) // 2)
    out, linear = (
        nls(lambda p, d: p[0] + p[1] * d.income, [0, 0], DS(food), ctl, y="food"),
        ols("food ~ income", food, ctl=ctl),
    )
    for name in ("estimates", "cov_par", "fct", "hat", "xproduct", "durbin_watson", "r2"):
        assert_allclose(getattr(out, name), getattr(linear, name), rtol=1e-10)
    assert_allclose(*(cmlmt_boot(fit, num_samples=20).draws for fit in (out, linear)), rtol=1e-8)
    assert_allclose(*(cmlmt_profile(fit, select=[1]).profile.popitem()[1].fct for fit in (out, linear)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nls(rise, START, BOD, y="z"), "y names 'z'"),
        (lambda: nls(rise, START, BOD, y=[1, 2, 3]), "must return 3 values"),
        (lambda: nls(rise, START, BOD, y=[1, 2, np.nan, 4, 5, 6]), "y is nan in row 2"),
        (lambda: nls(lambda p, d: rise(p, d) + d.x[:, None], START, BOD), "6×6"),
        (lambda: nls(rise, START, BOD, x_tol=-1), "x_tol must be a positive"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_model_that_is_undefined_at_the_start():
    with pytest.warns(ConvergenceWarning, match="model is nan in 2 of 6 rows"):
        assert "Estimate" in str(nls(lambda p, d: np.log(d.x - p[0]), [2.5], BOD))


def test_data_frames():
    table = frame("bod").rename(columns={"time": "x"})
    out = nls(rise, START, table, y="demand")
    assert_allclose(out.predict({"x": [1, 2]}).fitted, out.fitted[:2])
    with pytest.raises(ValueError, match="matched by position"):
        nls(rise, START, table, y=table.demand.sort_values())
