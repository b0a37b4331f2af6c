"""What a formula means, in the fit and in predictions. The expected designs are built by hand."""

import threading
from math import log  # noqa: F401 (it must not hide the log of columns)

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import DS, Control, cmlmt_boot, models, ols
from cmlmt.data import memory

RNG = np.random.default_rng(7)
D = pd.DataFrame(
    {"age": RNG.integers(18, 80, 120), "x": RNG.normal(size=120), "plan": RNG.choice([4, 6, 8], 120)}
)
D["town"], D["day"] = (
    RNG.choice(["east", "north", "west"], 120),
    pd.date_range("2020", periods=120, freq="9D"),
)
D["y"] = 0.1 * D.age + D.x + D.plan + RNG.normal(size=120)
D["bought"] = (D.x + RNG.normal(size=120) > 0).astype(int)
D["dose"] = D.plan.map({4: 0.1, 6: 0.2, 8: 0.3}).astype("float32")
GAPS = D.assign(y=D.y.mask(D.index % 4 == 0), x=D.x.mask(D.index % 25 == 10))
C = np.eye(2)  # as a matrix of constraints is named
LIMIT, RATES = 50, np.arange(9) ** 2


def standard(v):
    return (v - v.mean()) / v.std()


def before(v):
    return v.shift()


def last_digit(v):
    return v.astype(str).str[-1].astype(int)


def halved(v):
    return np.piecewise(v.to_numpy(), [v.to_numpy() > 50], [lambda old: old / 2, lambda young: young])


def filled(v):
    return v.fillna(1)


def rebased(v):
    return v / v.iloc[0]


def trimmed(v):
    return v.clip(*v.quantile([0.1, 0.9]))


def check(out, y, *columns):
    x = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    whole = np.isfinite(x).all(axis=1) & np.isfinite(y)
    assert out.num_obs == whole.sum()
    assert_allclose(out.estimates, np.linalg.lstsq(x[whole], y[whole])[0], rtol=1e-8)


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("age * plan", [D.age, D.plan, D.age * D.plan]),
        ("I(age**2)", [D.age**2]),
        ("I(x + age^2)", [D.x + D.age**2]),
        ("I((x + age)^2)", [(D.x + D.age) ** 2]),
        ("np.square(age)", [D.age**2]),
        ("I(day.dt.year**3)", [D.day.dt.year.astype(float) ** 3]),
        ("I((x > 0) + (age > LIMIT))", [1 * (D.x > 0) + (D.age > 50)]),
        ("np.exp(x > 0)", [np.where(D.x > 0, np.e, 1)]),
        ("I(bought & (plan // 8))", [D.bought * (D.plan == 8)]),
        ("I(~bought)", [1 - D.bought]),
        ("RATES[plan]", [D.plan**2]),
        ("I(plan.astype(str) == '6')", [D.plan == 6]),
        ("last_digit(age)", [D.age % 10]),
        ("I(age.map('{:d}'.format) == '40')", [D.age == 40]),
        ("halved(age)", [np.where(D.age > 50, D.age / 2, D.age)]),
        ("I(dose <= 0.2) + I(dose == 0.1)", [D.plan < 8, D.plan == 4]),
        ("I(pd.Categorical(town).codes)", [D.town.map({"east": 0, "north": 1, "west": 2})]),
        ("log(age) + sqrt(age)", [np.log(D.age), np.sqrt(D.age)]),
        ("stats.norm.cdf(x)", [stats.norm.cdf(D.x)]),
        ("C(town, levels=['west', 'south', 'east', 'north'])", [D.town == "east", D.town == "north"]),
        ("C(plan, Treatment(6))", [D.plan == 4, D.plan == 8]),
        ("day.dt.month", [D.day.dt.month]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arithmetic_on_small_types(right, columns):
    check(ols(f"y ~ {right}", D.astype({"age": "int8", "plan": "int8", "bought": "int8"})), D.y, *columns)


def test_the_callers_names():
    order, extra = ["west", "east", "north"], D.age.to_numpy() % 7
    (out,) = [ols(text, D) for text in ["y ~ C(town, levels=order) + extra"]]
    check(out, D.y, D.town == "east", D.town == "north", extra)
    order.reverse()
    assert_allclose(out.predict(D.assign(extra=extra)).fitted, out.fitted)
    with pytest.raises(KeyError, match="no column 'extra'"):
        out.predict(D)


@pytest.mark.parametrize(
    ("right", "column"),
    [
        ("lag(x)", GAPS.x.shift()),
        ("lag(x, -2)", GAPS.x.shift(-2)),
        ("lag(y)", GAPS.y.shift()),
        ("before(x)", GAPS.x.shift()),
        ("diff(x)", GAPS.x.diff()),
        ("I(lag(x) > 0)", (GAPS.x.shift() > 0).where(GAPS.x.shift().notna())),
        ("I(x.rolling(3).mean())", GAPS.x.rolling(3).mean()),
        ("I(x.groupby(town).shift())", GAPS.groupby("town").x.shift()),
        ("I(x.groupby(town).rolling(2).sum())", GAPS.x + GAPS.groupby("town").x.shift()),
        ("I(x > 0)", (GAPS.x > 0).where(GAPS.x.notna())),
        ("x.fillna(0)", GAPS.x.fillna(0)),
        ("filled(x)", GAPS.x.fillna(1)),
        ("I(age.rolling(3, center=True).mean())", D.age.rolling(3, center=True).mean()),
        ("np.convolve(age, [1, 2, 1], 'same')", np.convolve(D.age, [1, 2, 1], "same")),
        ("I(np.arange(len(y)) % 3 == 0)", D.index % 3 == 0),
        ("I(age / age[13])", D.age / D.age[13]),
        ("I(age / age[12] + age.iloc[0])", D.age / D.age[12] + D.age[0]),
        (
            "I(x.groupby(town).transform(lambda v: v.fillna(v.max())))",
            GAPS.x.fillna(GAPS.groupby("town").x.transform("max")),
        ),
        ("I(age.groupby(town).rolling(2).sum().droplevel(0))", D.age + D.groupby("town").age.shift()),
        ("x.ffill()", GAPS.x.ffill()),
        ("np.where(np.isnan(x), 1, x)", GAPS.x.fillna(1)),
        ("I(x - x.mean())", GAPS.x - GAPS.dropna().x.mean()),
        ("center(x)", GAPS.x - GAPS.dropna().x.mean()),
        ("standard(x)", standard(GAPS.dropna().x).reindex(D.index)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gaps(right, column):
    check(ols(f"y ~ {right}", GAPS, missing="drop"), GAPS.y, column)


def test_a_gap_in_a_lagged_column_costs_only_the_later_row():
    check(ols("y ~ age + lag(x)", GAPS, missing="drop"), GAPS.y, GAPS.age, GAPS.x.shift())


def test_a_lag_sees_the_rows_that_a_file_dropped(tmp_path):
    GAPS.to_csv(path := tmp_path / "gaps.csv")
    out = ols("y ~ lag(age)", DS.from_file(path, ["y", "age"], missing="drop"), missing="drop")
    check(out, GAPS.y, GAPS.age.shift())


@pytest.mark.parametrize(
    "right",
    [
        *("I(age - age.mean())", "I(x / np.std(x))", "I(x > x.median())", "I(x - x[x > 0].min())"),
        *("I((day - day.min()).dt.days)", "scale(x)", "poly(x, 3)", "bs(x, df=5)", "I(center(x)**2)"),
        *(
            "standard(x)",
            "rebased(age)",
            "I(x.groupby(town).transform(lambda v: v - v.mean()))",
            "C(pd.factorize(town)[0])",
            "I(x - x.groupby(town).transform('first'))",
            "stats.zscore(age)",
            "pd.qcut(x, 4)",
            "pd.cut(age, 3)",
            "I(x / len(x))",
        ),
        *(
            "I(x - x.groupby(town).transform('mean'))",
            "I(town.astype('category').cat.codes)",
            "C(x > 0):town",
        ),
    ],
)
def test_predictions_use_the_statistics_of_the_fit(right):
    for out in (ols(f"y ~ {right}", D), models.probit(f"bought ~ {right}".replace("x", "age"), D))[
        : 1 + ("x" not in right)
    ]:
        assert_allclose(out.predict(D[5:7]).fitted, out.predict().fitted[5:7])


@pytest.mark.parametrize("right", ["trimmed(x)", "x.rank()", "I(D.age * x)"])
def test_what_cannot_be_repeated_on_new_rows_is_refused(right):
    with pytest.raises(ValueError, match="new rows have no value"):
        ols(f"y ~ {right}", D).predict(D[:3])


@pytest.mark.parametrize("fitted_as", ["category", str])
@pytest.mark.parametrize(
    "new", [[8, 4], [8.0, 4.0], ["8", "4"], pd.Categorical([8, 4], [8, 4]), pl.Series([8, 4])]
)
def test_levels_are_matched_by_label(fitted_as, new):
    out = ols("y ~ plan", D.astype({"plan": fitted_as}))
    assert_allclose(out.predict({"plan": new}).fitted, D.groupby("plan").y.mean()[[8, 4]])


def test_a_number_stays_one():
    out = ols("y ~ plan", D)
    assert_allclose(out.predict(D[:5].astype({"plan": "category"})).fitted, out.fitted[:5])
    with pytest.raises(ValueError, match=r"'plan' must be numeric, but row 0 .* 'gold'"):
        out.predict({"plan": ["gold"]})


def test_a_series_is_one_labelled_row():
    for out in (ols(D.y, D[["x", "age"]]), ols("y ~ x + age + town", D)):
        assert_allclose(out.predict(D[["town", "age", "x"]].iloc[3]).fitted, out.fitted[3:4])
    with pytest.raises(KeyError, match="no column 'x'"):
        ols(D.y, D[["x", "age"]]).predict(D[["plan", "age"]].iloc[3])


@pytest.mark.parametrize("fit", [ols, models.logit])
@pytest.mark.parametrize("cov_par_type", ["ml", "none"])
def test_what_the_fit_cannot_estimate_is_nan(fit, cov_par_type):
    seen = D[(D.town != "west") | (D.plan != 8)]
    out = fit("bought ~ town * C(plan)", seen, ctl=Control(cov_par_type=cov_par_type))
    fitted = out.predict({"town": "west", "plan": [4, 8]}).fitted
    assert_allclose(fitted, [seen.bought[(D.town == "west") & (D.plan == 4)].mean(), np.nan], rtol=1e-6)


def test_a_level_without_rows():
    table = D.astype({"town": "category"})
    out = ols("y ~ town", table[table.town != "east"])
    assert out.par.names == ("b[constant]", "b[town[T.west]]") and not out.findings
    assert_allclose(out.predict({"town": ["east", "west"]}).fitted, [np.nan, D.y[D.town == "west"].mean()])


def test_other_spellings_of_a_name_resolve():
    table = D.astype({"plan": float, "bought": bool})
    ctl = Control(
        constraints="b[C(plan)[T.6.0]] == b[C(bought)[T.1.0]]", bounds={"C(plan)[T.8.0]": (9, None)}
    )
    out = ols("y ~ C(plan) + C(bought)", table, ctl=ctl)
    assert out.par.names[1:] == ("b[C(plan)[T.6]]", "b[C(plan)[T.8]]", "b[C(bought)[T.True]]")
    assert out.par["b[C(plan)[T.6.0]]"] == pytest.approx(out.estimates[3]) and out.estimates[2] == 9


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (D.age.astype(str), "different numbers as text"),
        (D.age.map("${:,.2f}".format), "holds numbers, but"),
        (D.x.astype(str).where(D.index % 3 == 0, "ND"), r"na_values=\['ND'\]"),
        (D.day.dt.strftime("%d/%m/%Y"), "holds dates"),
        (D.day.dt.date, "holds dates"),
        (D.day.dt.to_period("D"), "holds dates"),
    ],
    ids=range(6),
)
def test_numbers_and_dates_in_text_make_no_dummies_unasked(column, message):
    with pytest.raises(ValueError, match=message):
        ols("y ~ v", D.assign(v=column))
    assert (
        len(ols("y ~ C(v)", D.assign(v=column)[:60].loc[[*range(60)] * 2]).estimates) == column[:60].nunique()
    )


def test_long_identifiers_stay_apart():
    firm = pd.array(2**60 + D.plan, "Int64")
    firm[0] = None
    assert len(ols("y ~ C(firm)", D.assign(firm=firm), missing="drop").estimates) == 3


def test_a_caret_between_dummies_is_refused():
    with pytest.raises(ValueError, match="write !="):
        ols("y ~ I((x > 0) ^ (age > 40))", D)


def test_a_design_too_large_for_memory_is_refused_before_it_is_made(monkeypatch):
    assert memory.memory_limit() > 1e8
    monkeypatch.setattr(memory, "memory_limit", lambda: 24e9)
    table = {"y": np.zeros(400_000), "firm": np.arange(400_000) % 4000}
    with pytest.raises(ValueError, match=r"400,000 rows and 4,000 columns needs about 38.4 GB .* chunk_rows"):
        ols("y ~ C(firm)", table)


def test_workers_get_what_the_formula_learnt():
    town = df = threading.Lock()  # noqa: F841 (they cannot travel, and the formula does not mean them)
    out = ols("y ~ standard(x) + I(age - age.mean()) + town + bs(age, df=3):x", D)
    draws = [cmlmt_boot(out, num_samples=4, state=1, workers=workers).draws for workers in (1, 2)]
    assert_allclose(*draws)


def test_functions_see_the_tables_own_index():
    panel = GAPS.set_index(["town", "day"]).sample(frac=1, random_state=0)
    whole = panel.dropna()
    out = ols("y ~ I(x.groupby(level=0).transform('mean'))", panel, missing="drop")
    check(out, whole.y, whole.x.groupby("town").transform("mean"))
    check(ols("y ~ I(x.index.month)", D.set_index("day")), D.y, D.day.dt.month)
    mixed = D.sample(frac=1, random_state=0)

    def earlier(v):
        return v.groupby(mixed.town).shift()

    check(ols("y ~ earlier(x)", mixed, missing="drop"), mixed.y, earlier(mixed.x))


def test_a_running_total_is_predicted_only_from_its_start():
    out = ols("y ~ x.cumsum()", D[:100])
    assert_allclose(out.predict(D).fitted, np.polyval(out.estimates[::-1], D.x.cumsum()))
    with pytest.raises(ValueError, match="must start with those of the fit"):
        out.predict(D[100:])


def test_hours_are_those_of_the_fits_time_zone():
    table = D.assign(day=pd.date_range("2020", periods=120, freq="h", tz="Asia/Tokyo"))
    out = ols("y ~ day.dt.hour", pl.from_pandas(table))
    check(out, D.y, D.index % 24)
    assert_allclose(out.predict({"day": table.day.dt.tz_convert("UTC")}).fitted, out.fitted)


def test_a_single_value_may_be_text():
    assert_allclose(ols("y ~ C(plan)", D).predict({"plan": "4"}).fitted, D.y[D.plan == 4].mean())
