import pickle
import tracemalloc

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from statsmodels.sandbox.regression.gmm import IV2SLS

from cmlmt import (
    Control,
    ConvergenceWarning,
    chibarsq,
    cmlmt_bayes,
    cmlmt_boot,
    cmlmt_inverse_wald_limits,
    cmlmt_profile_limits,
    delta_method,
    lr_test,
    multiplier_test,
    ols,
    wald_test,
)
from cmlmt.least_squares import compensated
from tests.support.textbook import codes, frame

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 3)) + 1
Y = 1 + X @ [0.5, -0.4, 0.1] + RNG.normal(size=80) * (1 + X[:, 0] ** 2 / 4)
FULL = sm.add_constant(X)
TABLE = pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=Y, g=np.arange(80) // 8, w=RNG.integers(4, size=80))
PEER = sm.OLS(Y, FULL).fit()


def exact(x, y):
    with mpmath.workdps(80):
        a = mpmath.matrix(x.tolist())
        return np.array(
            mpmath.lu_solve(a.T * a, a.T * mpmath.matrix(y.tolist())).tolist(), dtype=float
        ).ravel()


@pytest.mark.parametrize("compile_loop", [False, True])
def test_compensated_products(compile_loop):
    rows = RNG.normal(size=(37, 4)) * 10.0 ** RNG.integers(-4, 4, size=(37, 4))
    vector = np.linalg.svd(rows)[0][:, -1]  # the terms cancel
    with mpmath.workdps(60):
        right = np.array(
            (mpmath.matrix([vector.tolist()]) * mpmath.matrix(rows.tolist())).tolist(), dtype=float
        )
    assert_allclose(compensated.combine(rows, (vector, 0 * vector), compile_loop)[0], right[0], rtol=1e-12)


@pytest.mark.parametrize("degree", [3, 6, 9])
def test_the_exact_solution_of_an_ill_conditioned_design(degree):
    x = np.linspace(2, 5, 40)[:, None] ** np.arange(degree + 1)
    y = np.cos(7 * x[:, 1] ** 2)
    out = ols(y, x)
    assert_allclose(out.estimates, exact(x, y), rtol=1e-14)
    assert (out.findings, out.df_model) == ((), degree + 1)


def test_a_large_ill_conditioned_design_is_refined():
    t = np.tile(np.arange(1990.0, 2020), 12_000)
    y = np.tile(RNG.normal(size=30), 12_000)
    out = ols(y, t, degree=3)
    assert_allclose(out.estimates, exact(t[:30, None] ** np.arange(4), y[:30]), rtol=1e-13)


@pytest.mark.parametrize("unit", [1e-100, 1e-8, 1e8, 1e100])
def test_units_change_nothing(unit):
    assert_allclose(ols(Y, X * [unit, 1, 1 / unit]).t_values, PEER.tvalues, rtol=1e-12)


@pytest.mark.parametrize("method", ["auto", "qr", "direct", "gram_schmidt", "two_pass"])
@pytest.mark.parametrize("repeats", [1, 3000])
def test_a_dependent_column_is_named(method, repeats):
    table = pd.concat([TABLE] * repeats).assign(total=lambda t: 0.1 * t.a + 1e3 * t.b)
    out = ols("y ~ a + b + total + c", table, method=method)
    assert out.findings[0].parameters == ("b[a]", "b[b]", "b[total]")
    assert_allclose(out.estimates, np.insert(PEER.params, 3, 0), rtol=1e-9)
    errors = PEER.bse[[0, 3]] * np.sqrt(76 / (80 * repeats - 4))
    assert_allclose(out.std_err, [errors[0], np.nan, np.nan, np.nan, errors[1]], rtol=1e-9)
    assert out.hat.sum() == pytest.approx(4)
    new = table[:2].assign(total=[table.total.iloc[0], 0.0])
    assert np.isnan(out.predict(new).std_err).tolist() == [False, True]


def test_more_columns_than_rows():
    out = ols(Y[:3], X[:3])
    assert (codes(out), out.df_resid) == (["not_identified"], 0)
    assert_allclose(out.fitted, Y[:3])


def test_the_direct_method_owns_up():
    assert codes(ols(Y, X + 1e5, method="direct")) == ["ill_conditioned"]
    assert ols(Y, X + 1e9, method="direct").method == "qr"
    assert_allclose(
        ols(Y, X + 1e5, method="direct", refine=True).estimates,
        exact(sm.add_constant(X + 1e5), Y),
        rtol=1e-13,
    )


def test_the_constant_rule():
    assert ols(Y, X).par.names == ("b[constant]", "b[x0]", "b[x1]", "b[x2]")
    assert ols(Y, FULL[:, ::-1]).r2 == pytest.approx(PEER.rsquared)
    assert codes(ols(Y, FULL, add_constant="always")) == ["not_identified"]
    peer = sm.OLS(Y, X).fit()
    for out in (
        ols(Y, X, add_constant="never"),
        ols("y ~ 0 + a + b + c", TABLE),
        ols("y ~ a + b + c", TABLE, add_constant=False),
    ):
        assert_allclose(
            [out.r2, out.adj_r2, out.f_statistic], [peer.rsquared, peer.rsquared_adj, peer.fvalue]
        )
    assert ols("y ~ 1", TABLE).estimates == pytest.approx(Y.mean())


def test_formulas():
    def doubled(v):
        return 2 * v

    table = TABLE.assign(kind=np.where(TABLE.g < 4, "low", "high"))
    out = ols("y ~ center(a) + doubled(b) + kind", data=table)
    assert_allclose(out.fitted, sm.OLS(Y, np.column_stack([FULL[:, :3], TABLE.g < 4])).fit().fittedvalues)
    assert_allclose(out.predict(table[:3]).fitted, out.fitted[:3])
    gap = table[:3].assign(kind=table.kind[:3].where([True, False, True]))
    assert_allclose(out.predict(gap).fitted, out.fitted[:3] * [1, np.nan, 1])
    assert_allclose(ols("y ~ .", TABLE[["a", "b", "c", "y"]]).estimates, PEER.params)
    with pytest.raises(ValueError, match="categories that the fit had not"):
        out.predict(table[:3].assign(kind="middle"))


def test_missing_values():
    table = TABLE.copy()
    table.loc[[3, 7], "a"], table.loc[9, "w"] = np.nan, np.nan
    for model in (("y ~ a + b", table), (table.y, table[["a", "b"]])):
        with pytest.raises(ValueError, match=r"'a' is missing in rows 3, 7 \(from 0\)"):
            ols(*model)
        out = ols(*model, missing="drop", ctl=Control(weights=table.w))
        assert out.num_dropped == 3 and "3 dropped" in str(out)
        assert_allclose(out.estimates, ols("y ~ a + b", table.dropna(), ctl=Control(weights="w")).estimates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ols(Y[1:], X), "x has 80 rows, but the response has 79"),
        (lambda: ols(Y, np.where(X > 3.5, np.inf, X)), "is infinite in row"),
        (lambda: ols("y ~ aa", TABLE), "no column 'aa'. Did you mean 'a'"),
        (lambda: ols("y ~ np.log(a)", TABLE), r"'np.log\(a\)' is missing"),
        (lambda: ols("y ~ a", TABLE.astype(object).replace({X[5, 0]: "n/a"})), "'n/a' in row 5"),
        (lambda: ols("y ~ a +", TABLE), "formula cannot be used"),
        (lambda: ols("y ~ a | b", TABLE), "must read like"),
        (lambda: ols(TABLE.y[::-1], TABLE[["a"]]), "matched by position"),
        (lambda: ols(Y, X, method="QR"), "Did you mean 'qr'"),
        (lambda: ols(Y, X, degree=2), "exactly one regressor"),
        (lambda: ols(Y, X, instruments=X[:, :2]), "3 instruments for 4 regressors"),
        (lambda: ols([], []), "no rows"),
        (lambda: ols(Y, X, ctl=Control(weights=[1, 2])), "2 values, but the data has 80"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_bad_weights():
    with pytest.warns(ConvergenceWarning, match="error with weights"):
        assert "Estimate" in str(ols(Y, X, ctl=Control(weights=-TABLE.w)))


@pytest.mark.parametrize("kind", ["ml", "qml", "opg", "cluster"])
def test_weights_are_frequencies(kind):
    weighted = ols("y ~ a + b", TABLE, ctl=Control(weights="w", cov_par_type=kind, cluster="g"))
    repeated = ols(
        "y ~ a + b", TABLE.loc[TABLE.index.repeat(TABLE.w)], ctl=Control(cov_par_type=kind, cluster="g")
    )
    for name in ("estimates", "cov_par", "fct", "r2", "f_statistic", "durbin_watson", "xproduct", "hessian"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-10, err_msg=name)
    assert_allclose(np.repeat(weighted.studentized_residuals, TABLE.w), repeated.studentized_residuals)


@pytest.mark.parametrize(
    ("settings", "kind", "options"),
    [
        ({"cov_par_type": "qml"}, "HC0", {}),
        ({"cov_par_type": "cluster", "cluster": TABLE.g}, "cluster", {"groups": TABLE.g}),
        ({"cov_par_type": "hac", "hac_lags": 3}, "HAC", {"maxlags": 3}),
    ],
)
def test_robust_covariances(settings, kind, options):
    out, peer = ols(Y, X, ctl=Control(**settings)), sm.OLS(Y, FULL).fit(cov_type=kind, cov_kwds=options)
    assert_allclose(out.cov_par, peer.cov_params(), rtol=1e-10)
    assert out.f_statistic == pytest.approx(peer.fvalue)
    assert wald_test(out, ["x0"]).statistic == pytest.approx(peer.tvalues[1] ** 2)


def test_prediction_intervals():
    found, peer = (
        ols(Y, X).predict(X[:5] + 1, alpha=0.1),
        PEER.get_prediction(FULL[:5] + np.array([0, 1, 1, 1])),
    )
    assert_allclose(found.limits, peer.conf_int(alpha=0.1))
    assert_allclose(found.prediction_limits, peer.conf_int(obs=True, alpha=0.1))
    assert_allclose(ols(Y, X[:, 0], degree=2).predict([2.0]).fitted, np.polyval(np.polyfit(X[:, 0], Y, 2), 2))


def test_equality_constraints_and_their_tests():
    free, out = ols(Y, X), ols(Y, X, ctl=Control(A=[0, 1, 1, 0], B=1))
    peer = sm.OLS(Y - X[:, 1], np.column_stack([np.ones(80), X[:, 0] - X[:, 1], X[:, 2]])).fit()
    assert_allclose(out.estimates[[0, 1, 3]], peer.params)
    assert_allclose(out.std_err[[0, 1, 3]], peer.bse)
    assert_allclose(out.hat, peer.get_influence().hat_matrix_diag)
    assert_allclose(out.gradient + out.lagr.lineq * [0, 1, 1, 0], 0, atol=1e-9)
    assert lr_test(out, free).statistic == pytest.approx(2 * (PEER.llf - peer.llf))
    assert multiplier_test(out).statistic == pytest.approx((peer.ssr - PEER.ssr) / peer.scale)
    assert np.isnan(out.f_statistic)


@pytest.mark.parametrize("shift", [0, 1e7])
def test_bounds(shift):
    out = ols(Y, X + shift, ctl=Control(bounds={"b": (0, None), "constant": (None, None)}))
    assert_allclose(
        out.estimates[1:], lsq_linear(FULL, Y, ([-np.inf, 0, 0, 0], np.inf), "bvls").x[1:], rtol=1e-7
    )
    assert codes(out) == ["at_bound"]


def test_a_nonlinear_constraint():
    out = ols(Y, X, ctl=Control(ineq_proc=lambda p, d: 0.04 - p["b"][1:] @ p["b"][1:]))
    ridge = 2 * out.lagr.nlinineq[0] * out.rss / 80 * np.diag([0, 1, 1, 1])
    assert_allclose(out.estimates, np.linalg.solve(FULL.T @ FULL + ridge, FULL.T @ Y))
    assert np.linalg.norm(out.estimates[1:]) == pytest.approx(0.2)


def test_fixed_coefficients():
    out = ols("y ~ a + b + c", TABLE, ctl=Control(fixed=["a", "c"]), start={"c": 2})
    assert_allclose(out.estimates[[0, 2]], sm.OLS(Y - 2 * X[:, 2], FULL[:, [0, 2]]).fit().params)
    null = ols(Y, X, ctl=Control(fixed="x0"))
    restricted = sm.OLS(Y, FULL[:, [0, 2, 3]]).fit()
    score = chibarsq(null, None, Control(bounds={"x0": (0, None)}), "x0")
    assert score.statistic == pytest.approx((restricted.ssr - PEER.ssr) / restricted.scale)


def test_inference():
    out = ols(Y, X)
    assert_allclose(cmlmt_profile_limits(out, profile_cutoff="t").profile_limits, PEER.conf_int(), rtol=1e-7)
    assert_allclose(cmlmt_inverse_wald_limits(out).inverse_wald_limits, PEER.conf_int(), rtol=1e-7)
    assert delta_method(out, lambda p, d: 2 * p["x0"]).std_err == pytest.approx(2 * PEER.bse[1])
    assert_allclose(cmlmt_bayes(out, num_samples=2000).std_err, PEER.bse, rtol=0.15)
    boot = cmlmt_boot(out, num_samples=20, boot_method="bca")
    weights = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(4,))).poisson(1, 80)
    assert_allclose(boot.draws[4], sm.WLS(Y, FULL, weights).fit().params)
    assert_allclose(boot.residuals, PEER.resid)


def test_two_stage_least_squares():
    z = np.column_stack([X[:, 1:], X[:, :1] + RNG.normal(size=(80, 2))])
    out, peer = ols(Y, X, instruments=z), IV2SLS(Y, FULL, sm.add_constant(z)).fit()
    assert_allclose(out.cov_par, peer.cov_params())
    assert_allclose(out.predict().std_err, out.predict(X).std_err)
    second = peer.exog_hat
    bread = np.linalg.inv(second.T @ second)
    robust = ols(Y, X, instruments=z, ctl=Control(cov_par_type="qml"))
    assert_allclose(robust.cov_par, bread @ (second.T * peer.resid**2) @ second @ bread)
    root = np.sqrt(np.random.default_rng(np.random.SeedSequence(0, spawn_key=(1,))).poisson(1, (80, 1)))
    again = IV2SLS(root[:, 0] * Y, root * FULL, root * sm.add_constant(z)).fit()
    assert_allclose(cmlmt_boot(out, num_samples=2).draws[1], again.params)
    with pytest.raises(ValueError, match="no likelihood"):
        lr_test(out, out)


@pytest.mark.parametrize("order", "CF")
def test_the_design_is_not_copied(order):
    x = np.asarray(RNG.normal(size=(200_000, 20)), order=order)
    y = x[:, 0] + RNG.normal(size=len(x))
    ols(y, x)
    tracemalloc.start()
    out = ols(y, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 5 and out.method == "direct"
    assert_allclose(out.estimates, np.linalg.lstsq(sm.add_constant(x), y)[0], atol=1e-13)


def test_a_pickled_result_keeps_its_numbers():
    out = ols("food ~ income", frame("food"))
    again = pickle.loads(pickle.dumps(out))
    assert_allclose(again.xproduct, out.xproduct)
    with pytest.raises(ValueError, match="model and data"):
        again.predict()


def test_degenerate_designs():
    line = ols([3, 5, 7, 9.0], [1, 2, 3, 4.0])
    assert (line.rss, line.std_err.tolist(), line.findings) == (0, [0, 0], ()) and "R-squared: 1" in str(line)
    assert codes(ols(Y, 0 * Y, add_constant="never")) == ["not_identified"]


def test_slips_that_users_make():
    table = TABLE.assign(code=TABLE.w.map("{:02d}".format), day=pd.Timestamp("2020-01-01"))
    out = ols("y ~ a + code", table)
    assert out.df_model == 5 and out.predict(
        {"a": table.a[0], "code": table.code[0]}
    ).fitted == pytest.approx(out.fitted[0])
    assert_allclose(*(ols("y ~ a", table, instruments=z).estimates for z in (["b", "c"], "b + c")))
    assert codes(ols(Y, X, ctl=Control(weights=np.full(80, 1 / 80)))) == ["too_few_cases"]
    with pytest.raises(ValueError, match="'day' holds dates"):
        ols("y ~ day", table)
    with pytest.raises(ValueError, match="one response"):
        lr_test(ols("b ~ a", table), ols("c ~ a + g", table))
