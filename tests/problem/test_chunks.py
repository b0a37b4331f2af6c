"""Chunked data gives the answers of data in memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import (
    DS,
    PV,
    Control,
    ConvergenceWarning,
    ModelResults,
    cmlmt,
    cmlmt_bayes,
    cmlmt_boot,
    cmlmt_inverse_wald_limits,
    cmlmt_profile_limits,
    models,
    nls,
    ols,
)
from cmlmt.data.readers import cells
from tests.support.textbook import codes, frame, tobit

FAIR = frame("fair").assign(
    w=lambda t: t.id % 3, town=lambda t: "t" + (t.id % 17).astype(str), any=lambda t: 1 * (t.affairs > 0)
)
START, BOUNDS = PV(b0=0.0, b=[0.0, 0.0], sigma=5.0), {"sigma": (0.1, None)}


def loglik(p, d):
    return tobit(p, DS(y=d.affairs, x=np.column_stack([d.age, d.rating])))


@pytest.fixture
def path(tmp_path):
    FAIR.to_csv(tmp_path / "fair.csv", index=False)
    return tmp_path / "fair.csv"


def same(found, right, *more, rtol=1e-10):
    for name in ("estimates", "fct", "cov_par", "xproduct", "num_obs", *more):
        assert_allclose(getattr(found, name), getattr(right, name), rtol=rtol, atol=1e-13, err_msg=name)
    assert (found.derivatives, codes(found)) == (right.derivatives, codes(right))


@pytest.mark.parametrize("rows", [60, 600, 10_000])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cov_par_type": "qml", "weights": "w", "constraints": "b[0] * b[1] >= 0.2"},
        {"cov_par_type": "cluster", "cluster": "town", "weights": FAIR.w.to_numpy()},
        {"cov_par_type": "cluster", "cluster": FAIR.town, "fixed": "b0"},
        {"cov_par_type": "hac", "hac_lags": 70},
        {"cov_par_type": "opg", "algorithm": "bhhh"},
    ],
)
def test_fits(path, rows, settings):
    ctl = Control(bounds=BOUNDS, **settings)
    same(
        cmlmt(loglik, START, DS.from_file(path, ["affairs", "age", "rating"], rows), ctl),
        cmlmt(loglik, START, DS(FAIR), ctl),
    )


def test_a_file_is_chunked_only_on_request_and_parsed_once(path, monkeypatch):
    sizes, whole, chunked = set(), DS.from_file(path), DS.from_file(path, chunk_rows=250)
    monkeypatch.setattr(cells, "read_cells", None)

    def noting(p, d):
        sizes.add(d.age.size)
        return loglik(p, d)

    cmlmt(noting, START, whole)
    assert sizes == {601}
    cmlmt(noting, START, chunked)
    assert sizes == {601, 250, 101}


def test_other_kinds_of_likelihood(path):
    def supplied(p, d, sign=1):
        residuals = d.age - p[0]
        return ModelResults(-(residuals**2) / 2, sign * residuals[:, None] + (sign < 0), -d.age.size)

    data = DS.from_file(path, chunk_rows=200)
    for function in (
        supplied,
        lambda p, d: -((d.age - p[0]) ** 2).sum() / 2,
        lambda p, d: stats.norm.logpdf(d.age, complex(p[0]).real),
    ):
        out = cmlmt(function, [0], data)
        assert_allclose([*out.estimates, *out.std_err], [FAIR.age.mean(), 601**-0.5], rtol=1e-6)
    assert codes(out) == ["numerical_derivatives"]
    with pytest.warns(ConvergenceWarning, match="supplied gradient disagrees"):
        cmlmt(lambda p, d: supplied(p, d, -1), [0], data)
    with pytest.raises(ValueError, match="199 values for a chunk of 200"):
        cmlmt(lambda p, d: -((np.diff(d.age) - p[0]) ** 2), [0], data)
    with pytest.warns(ConvergenceWarning, match="first 451"):
        cmlmt(lambda p, d: np.log(p[0] - d.affairs), [0.5], data)


@pytest.mark.parametrize(
    "settings", [{"boot_method": "bca"}, {"weights": "w"}, {"cluster": "town", "boot_method": "bca"}]
)
def test_resampling(path, settings):
    ctl = Control(bounds=BOUNDS, num_samples=6, **settings)
    for method, limits in ((cmlmt_boot, "boot_limits"), (cmlmt_bayes, "bayes_limits")):
        found, right = (
            method(loglik, START, ds, ctl) for ds in (DS.from_file(path, chunk_rows=250), DS(FAIR))
        )
        assert_allclose(found.draws, right.draws, rtol=1e-8)
        assert_allclose(getattr(found, limits), getattr(right, limits), rtol=1e-8)


def test_limits_and_workers(path):
    found, right = (cmlmt(loglik, START, ds) for ds in (DS.from_file(path, chunk_rows=400), DS(FAIR)))
    assert_allclose(
        *(cmlmt_profile_limits(out, select="b0", workers=2).profile_limits for out in (found, right)),
        rtol=1e-8,
    )
    assert_allclose(
        *(cmlmt_inverse_wald_limits(out).inverse_wald_limits for out in (found, right)), rtol=1e-8
    )


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (300, {}),
        (7, {"method": "qr"}),
        (300, {"method": "qr"}),
        (100, {"method": "two_pass"}),
        (100, {"instruments": "yearsmarried + C(occupation) + male"}),
    ],
)
def test_ols(path, rows, options):
    ctl = Control(weights="w", cov_par_type="cluster", cluster="town")
    found, right = (
        ols("affairs ~ np.log(age) + C(occupation)", ds, ctl=ctl, **options)
        for ds in (DS.from_file(path, chunk_rows=rows), DS.from_file(path))
    )
    same(found, right, "r2", "durbin_watson", "f_statistic", "residuals", "hat", rtol=1e-9)
    assert found.par.names == right.par.names and "Coefficients" in str(found)
    assert_allclose(*(cmlmt_boot(out, num_samples=2).draws for out in (found, right)), rtol=1e-8)


def test_nls_and_the_ready_made_models(path):
    both = DS.from_file(path, chunk_rows=200), DS(FAIR)
    same(
        *(nls(lambda p, d: p[0] * np.exp(p[1] * d.rating), [5, -0.3], ds, y="affairs") for ds in both),
        "rss",
        "hat",
        "residuals",
        rtol=1e-9,
    )
    same(*(models.tobit("affairs ~ age + male", ds, right="education") for ds in both))
    found, right = (models.probit("any ~ age + male", ds, ctl=Control(weights="w")) for ds in both)
    same(found, right)
    assert_allclose(found.partial_effects().cov, right.partial_effects().cov)
    assert_allclose(found.predict().limits, right.predict().limits)


def test_dropped_rows(path):
    table = FAIR.assign(age=FAIR.age.where((FAIR.index >= 100) & (FAIR.index % 50 != 7)))
    table.to_csv(path, index=False)
    ctl = Control(weights=table.w.to_numpy())
    right = ols("affairs ~ age", table, missing="drop", ctl=ctl)
    same(
        ols("affairs ~ age", DS.from_file(path, chunk_rows=50), missing="drop", ctl=ctl), right, "num_dropped"
    )
    same(
        ols("affairs ~ age", DS.from_file(path, chunk_rows=50, missing="drop"), ctl=ctl), right, "num_dropped"
    )


@pytest.mark.parametrize("term", ["center(age)", "I(age - age.mean())", "lag(age)", "bs(age, df=4)"])
def test_a_formula_that_mixes_rows_is_refused(path, term):
    with pytest.raises(ValueError, match="that row alone"):
        ols(f"affairs ~ {term}", DS.from_file(path, chunk_rows=100))


@pytest.mark.parametrize("harm", [lambda path: path.unlink(True), lambda path: path.write_text("gone")])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_data_that_becomes_unreadable(path, suffix, harm):
    FAIR.to_parquet(path.with_suffix(".parquet"))
    path = path.with_suffix(f".{suffix}")
    data = DS.from_file(path, chunk_rows=200)
    with pytest.warns(ConvergenceWarning, match=f"fair.{suffix} cannot be read"):
        out = cmlmt(
            loglik, START, data, Control(callback=lambda state: state.iteration == 2 and harm(path) and None)
        )
    assert (out.retcode, out.num_iterations) == (34, 2) and out.fct == out.history[-1, 0] and str(out)
    for fit in (
        lambda: cmlmt(loglik, START, data, Control(weights="w")),
        lambda: nls(lambda p, d: p[0] * d.age, [1], data, y="w"),
    ):
        with pytest.warns(ConvergenceWarning):
            assert fit().retcode == 34


def test_memory_does_not_grow_with_the_rows(tmp_path):
    rng = np.random.default_rng(0)
    pd.DataFrame({"y": rng.normal(size=1_000_000), "w": 2.0}).to_parquet(tmp_path / "long.parquet")
    data = DS.from_file(tmp_path / "long.parquet", chunk_rows=10_000)
    cmlmt_boot(lambda p, y: -((y - p[0]) ** 2), [1], np.arange(9), num_samples=2)  # for its imports
    tracemalloc.start()
    cmlmt_boot(lambda p, d: -((d.y - p[0]) ** 2), [1], data, Control(weights="w", num_samples=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000_000  # half of one column
