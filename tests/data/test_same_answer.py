"""One table gives one answer, whatever holds it, in whatever types and order of rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from cmlmt import DS, PV, Control, models, nls, ols
from tests.support.containers import CONTAINERS, WRITERS

RIGHT = "age + I(age**2) + age:plan + x + old + C(plan) + town"
LABELS = ("constant", "age", "I(age ** 2)", "x", "old", "C(plan)[T.6]", "C(plan)[T.8]")
LABELS += ("town[T.none]", "town[T.west]", "age:plan")
WHOLE = ["int8", "uint8", "int16", "int64", "float32", "float64", "Int8", "Float64"]
TYPES = st.fixed_dictionaries(
    {
        "age": st.sampled_from(WHOLE),
        "plan": st.sampled_from(WHOLE),
        "x": st.sampled_from(["float32", "float64", "Float32"]),
        "old": st.sampled_from(["bool", "boolean", "int8", "float64"]),
        "bought": st.sampled_from(["bool", "boolean", "int8", "float64"]),
        "town": st.sampled_from([object, "string", "category"]),
    }
)


def people(seed, count=90):
    """Each number has so few digits that every type and format holds it exactly."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"age": rng.integers(18, 80, count), "plan": np.resize([4, 6, 8], count)})
    table["x"], table["old"] = rng.integers(-64, 64, count) / 32, np.arange(count) % 5 < 2
    table["town"] = np.resize(["west", "west", "east", "east", "none", "none", "east"], count)
    table["y"] = np.round(16 * (6 * np.exp(-table.age / 50) + table.x / 4 + rng.normal(size=count))) / 16
    table["bought"] = np.resize([0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1], count)
    table.loc[[3, 40], "x"], table.loc[7, "town"] = np.nan, None
    return table


def by_hand(table):
    t = table
    columns = [
        t.age**0,
        t.age,
        t.age**2,
        t.x,
        t.old,
        t.plan == 6,
        t.plan == 8,
        t.town == "none",
        t.town == "west",
    ]
    return np.column_stack([*columns, t.age * t.plan]).astype(float)


def check(table, data, new):
    """`new` turns some rows into data to predict from."""
    whole, rows = table.dropna(), table[8:14]
    for fit, response, peer in ((ols, "y", sm.OLS), (models.logit, "bought", sm.Logit)):
        out, right = fit(f"{response} ~ {RIGHT}", data, missing="drop"), peer(whole[response], by_hand(whole))
        right = right.fit() if fit is ols else right.fit(disp=0)
        assert (out.par.names, out.num_dropped) == (tuple(f"b[{label}]" for label in LABELS), 3)
        assert_allclose(out.estimates, right.params, rtol=1e-6, atol=1e-9)
        assert_allclose(out.std_err, right.bse, rtol=1e-6)
        assert_allclose(out.predict(new(rows)).fitted, right.predict(by_hand(rows)), rtol=1e-6)


def decay(age, a, b):
    return a * np.exp(-age / b)


def check_nls(table, data, new):
    out = nls(lambda p, d: p["a"] * np.exp(d.age / -p["b"]), PV(a=5, b=40), data)
    right = curve_fit(decay, table.age, table.y, [5, 40], xtol=1e-14, ftol=1e-14)[0]
    assert_allclose(out.estimates, right, rtol=1e-6)
    assert_allclose(out.predict(new(table[:4])).fitted, decay(table.age[:4], *right), rtol=1e-6)


@pytest.mark.parametrize("container", CONTAINERS)
@settings(max_examples=3)
@given(st.integers(0, 999), TYPES, st.sampled_from(sorted(CONTAINERS.keys() - {"dask"})))
def test_every_container(container, seed, types, other):
    table = people(seed)
    data = CONTAINERS[container](table.astype(types).sample(frac=1, random_state=seed))
    check(table, data, CONTAINERS[other])
    if container not in ("objects", "lists"):  # a user's own function gets objects as they are
        check_nls(table, data if isinstance(data, DS) else DS(data), CONTAINERS["polars"])


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=2)
@given(st.integers(0, 999), TYPES, st.sampled_from([None, 50]))
def test_every_file_format(tmp_path_factory, suffix, seed, types, chunk_rows):
    table, path = people(seed), tmp_path_factory.mktemp("formats") / f"people.{suffix}"
    WRITERS[suffix](table.astype(types).sample(frac=1, random_state=seed), path)
    data = DS.from_file(path, chunk_rows=chunk_rows)
    check(table, data, CONTAINERS["pandas"])
    check_nls(table, data, CONTAINERS["series"])


@pytest.mark.parametrize("container", sorted(CONTAINERS.keys() - {"dask"}))
def test_columns_without_a_formula(container):
    table = people(0)
    whole, x = table.dropna(subset="x"), CONTAINERS[container](table[["age", "x", "old"]])
    out = ols(table.y.to_numpy(), x, missing="drop")
    right = sm.OLS(whole.y, sm.add_constant(whole[["age", "x", "old"]].astype(float))).fit()
    assert out.par.names == ("b[constant]", "b[age]", "b[x]", "b[old]")
    assert_allclose(out.estimates, right.params)
    assert_allclose(
        out.predict(CONTAINERS[container](table[["old", "x", "age"]][:3])).fitted, right.fittedvalues[:3]
    )


@pytest.mark.parametrize("container", sorted(CONTAINERS.keys() - {"objects", "lists"}))
def test_weights_and_clusters_by_name(container):
    table = people(1).assign(w=lambda t: np.where(t.index == 20, np.nan, 1 + t.index % 3))
    ctl = Control(weights="w", cluster="town", cov_par_type="cluster")
    out = ols("y ~ age", CONTAINERS[container](table), missing="drop", ctl=ctl)
    whole = table.dropna(subset=["w", "town"])
    whole = whole.loc[whole.index.repeat(whole.w)]
    right = sm.OLS(whole.y, sm.add_constant(whole.age)).fit(
        "pinv", "cluster", {"groups": pd.factorize(whole.town)[0]}
    )
    assert_allclose(out.std_err, right.bse)


def in_own_order(count=30):
    rng = np.random.default_rng(0)
    school = pd.Categorical(np.resize(["high", "low", "mid"], count), ["unused", "low", "mid", "high"])
    return pd.DataFrame(
        {"y": rng.normal(size=count), "school": school, "zone": pd.Categorical(np.arange(count) % 2)}
    )


def check_levels(data):
    names = "b[constant]", "b[school[T.mid]]", "b[school[T.high]]", "b[zone[T.1]]"
    assert ols("y ~ school + zone", data).par.names == names


@pytest.mark.parametrize(
    "container", ["pandas", "arrow types", "pyarrow", "series", "DS", "DS of pyarrow", "dask"]
)
def test_a_category_keeps_its_order(container):
    check_levels(CONTAINERS[container](in_own_order()))


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
@pytest.mark.parametrize("chunk_rows", [None, 2])
def test_a_category_keeps_its_order_in_a_file(suffix, chunk_rows, tmp_path):
    WRITERS[suffix](in_own_order(), path := tmp_path / f"t.{suffix}")
    check_levels(DS.from_file(path, chunk_rows=chunk_rows))
