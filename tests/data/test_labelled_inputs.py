"""Labels are matched or refused, masks mean missing, and single precision fits."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import DS, PV, Control, ConvergenceWarning, cmlmt, models, nls, ols, wald_test

RNG = np.random.default_rng(3)
D = pd.DataFrame({"x": RNG.normal(size=60), "z": RNG.normal(size=60), "w": RNG.integers(1, 4, 60)})
D["y"] = 1 + 2 * D.x - D.z + RNG.normal(size=60)
SORTED = D.sort_values("y")


def line(p, d):
    return p[0] + p[1] * d["x"]


def squares(p, d):
    return -((d["y"] - line(p, d)) ** 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ols("y ~ x", {"y": SORTED.y, "x": D.x}),
        lambda: ols("y ~ x", DS(y=D.y[1:], x=D.x[:-1])),
        lambda: ols(D.y.to_numpy(), {"x": D.x, "z": SORTED.z}),
        lambda: ols("y ~ I(SORTED.x)", D),
        lambda: ols("y ~ x", DS(D), ctl=Control(weights=SORTED.w)),
        lambda: ols("y ~ x", {"y": D.y, "x": D.x, "w": SORTED.w}, ctl=Control(weights="w")),
        lambda: ols("y ~ x", D, instruments=SORTED.z),
        lambda: models.tobit("y ~ x", dict(D.items()), left=SORTED.z - 9),
        lambda: DS(y=SORTED.y, x=D.x),
        lambda: nls(line, [0, 0], {"y": SORTED.y, "x": D.x}),
        lambda: nls(line, [0, 0], DS(D), y=SORTED.y),
        lambda: nls(lambda p, d: p[0] * d[0], [0], (SORTED.x,), y=D.y),
        lambda: nls(lambda p, d: line(p, d.sort_values("x")), [0, 0], D),
        lambda: cmlmt(squares, [0, 0], DS(D), Control(cluster=SORTED.w, cov_par_type="cluster")),
    ],
)
def test_rows_in_another_order_are_refused(call):
    with pytest.raises(ValueError, match="index differs"):
        call()


def test_a_shifted_series_is_a_lag_for_ones_own_function():
    assert_allclose(
        nls(line, [0, 0], DS(y=D.y[1:], x=D.y[:-1])).estimates, np.polyfit(D.y[:-1], D.y[1:], 1)[::-1]
    )


def test_labels_that_name_parameters():
    def fit(start=None, **settings):
        return ols("y ~ x + z", D, start=start, ctl=Control(**settings))

    backwards = ["z", "x", "constant"]
    bounds = pd.DataFrame([[0, 9], [-9, 9], [-9, 9]], index=backwards)
    assert fit(bounds=bounds).par["z"] == fit(bounds={"b": bounds}).par["z"] == 0
    assert fit(A=pd.DataFrame([[1, 0, 0]], columns=backwards), B=[3]).par["z"] == pytest.approx(3)
    assert fit(pd.Series([5, 0, 0], backwards), active=pd.Series([0, 1, 1], backwards)).par["z"] == 5
    found = wald_test(fit(), pd.DataFrame([[1, 0, 0]], columns=backwards))
    assert found.statistic == pytest.approx(fit().t_values[2] ** 2)
    with pytest.raises(ValueError, match="must name each parameter once"):
        fit(active=pd.Series([0, 1, 1], ["z", "x", "age"]))


def test_masked_weights_and_clusters():
    hidden = D.index < 10
    weights = np.ma.masked_array(np.where(hidden, 999, D.w), hidden)
    for name, settings in (("weights", {}), ("cluster", {"cov_par_type": "cluster"})):
        for call in (lambda ctl: ols(D.y, D.x, ctl=ctl), lambda ctl: cmlmt(squares, [0, 0], D, ctl)):
            with pytest.raises(ValueError, match=rf"Control.{name} .* rows 0, 1"):
                call(Control(**{name: weights}, **settings))
        out = ols(D.y, D.x, missing="drop", ctl=Control(**{name: weights}, **settings))
        assert_allclose(
            out.std_err, ols(D.y[10:], D.x[10:], ctl=Control(**{name: D.w[10:]}, **settings)).std_err
        )


def test_what_lies_under_a_mask_is_not_fitted():
    with pytest.warns(ConvergenceWarning):
        out = cmlmt(squares, [0, 0], DS(y=np.ma.masked_greater(D.y.to_numpy(), 3), x=D.x.to_numpy()))
    assert out.retcode == 7


SINGLE = D.astype("float32")


def in_place(p, d):
    e = d["y"] - d["x"] * p[1]
    e -= p[0]
    return stats.norm.logpdf(e, 0, p[2])


STYLES = {
    "in place": in_place,
    "floats, then scipy": lambda p, d: stats.norm.logpdf(d["y"] - line(p.tolist(), d), 0, p[2]),
    "operators": lambda p, d: -np.log(p[2]) - (d["y"] - p[0] - d["x"] * p[1]) ** 2 / (2 * p[2] ** 2),
    "scipy": lambda p, d: stats.norm.logpdf(d["y"], p[0] + p[1] * d["x"], p[2]),
    "total": lambda p, d: (-np.log(p[2]) - ((d["y"] - line(p, d)) / p[2]) ** 2 / 2).sum(),
    "floats": lambda p, d: -math.log(p[2]) - (d["y"] - line(p.tolist(), d)) ** 2 / (2 * float(p[2]) ** 2),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize(
    "hold",
    [lambda t: t, lambda t: dict(t.items()), DS, pl.from_pandas],
    ids=["pandas", "dict", "DS", "polars"],
)
def test_single_precision_data_fits(style, hold, derivatives):
    data, seen = hold(SINGLE), []

    def loglik(p, d):
        seen.append(d is data)
        return STYLES[style](p, d)

    out = cmlmt(
        loglik,
        [0, 1, 1],
        data,
        Control(derivatives=derivatives.replace("automatic", "auto"), bounds={"p[2]": (0.1, None)}),
    )
    assert_allclose(
        out.estimates[:2], np.polyfit(SINGLE.x.astype(float), SINGLE.y.astype(float), 1)[::-1], rtol=1e-6
    )
    assert np.isfinite(out.std_err).all()
    assert all(seen) or style not in ("operators", "scipy", "total") or hold is pl.from_pandas


def test_single_precision_least_squares():
    table = pd.DataFrame({"x": np.arange(100.0)})
    table["y"] = 5 * np.exp(-table.x / 30) + np.random.default_rng(0).normal(0, 0.1, 100)
    single, double = (
        nls(lambda p, d: p["a"] * np.exp(-d.x / p["b"]), PV(a=3, b=5), table.astype("float32").astype(kind))
        for kind in ("float32", float)
    )
    assert_allclose([single.estimates, single.std_err], [double.estimates, double.std_err], rtol=1e-9)


@pytest.mark.parametrize("name", ["num_cat", "num_starts"])
def test_absurd_counts(name):
    with pytest.raises(ValueError, match=f"Control.{name} must be a whole number from"):
        Control(**{name: 10**9})


def test_a_single_precision_column_that_is_not_used_changes_nothing():
    table, seen = D.assign(unused=np.float32(1)), []

    def model(p, d):
        seen.append(d is table)
        return d.x.mul(p[1]).add(p[0])

    assert_allclose(nls(model, [0, 0], table).estimates, np.polyfit(D.x, D.y, 1)[::-1], rtol=1e-6)
    assert all(seen)
