import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cmlmt import models
from tests.support.r import R, dataset, values
from tests.support.textbook import frame

SWISS = dataset("AER/SwissLabor").assign(y=lambda d: 1 * (d.participation == "yes"))
FAIR = frame("fair").assign(y=lambda d: d.affairs > 0)


def test_through_a_square_and_an_interaction_as_in_r():
    out = models.probit(
        "y ~ income + age + I(age^2) + education + youngkids + oldkids + foreign + foreign:education", SWISS
    )
    right, found = R["partial_effects_swisslabor"], out.partial_effects(by="variable").to_frame()
    assert_allclose(
        found.loc[list(right["effects"]), ["estimate", "std_err"]].T,
        [values(right["effects"]), values(right["se"])],
        rtol=1e-8,
    )
    with pytest.warns(UserWarning, match="whole effect of age, education, foreign.*by='variable'"):
        assert out.partial_effects().shared == ("age", "education", "foreign")


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("log(v)", lambda v: 1 / v),
        ("sqrt(v)", lambda v: 0.5 / np.sqrt(v)),
        ("I(1 / v)", lambda v: -(v**-2.0)),
        ("scale(v)", lambda v: 0 * v + 1 / v.std()),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_through_a_transform_in_any_units(term, slope, unit):
    data = FAIR.assign(v=unit * FAIR.yearsmarried)
    out = models.poisson(f"affairs ~ {term}", data)
    right = out.estimates[1] * (out.predict().fitted * slope(data.v)).mean()
    assert out.partial_effects("variable").estimates == pytest.approx([right], rel=1e-8)


def test_a_spline_without_knots_is_a_cubic():
    formulas = "bs(age, df=3)", "poly(age, 3)", "age + I(age^2) + I(age^3)"
    found = [models.logit(f"y ~ {right}", FAIR).partial_effects("variable").wald_limits for right in formulas]
    assert_allclose(found[:2], [found[2]] * 2, rtol=1e-7)


def test_a_step_is_no_slope():
    out = models.poisson("affairs ~ age + I(age > 32) + I(age >= 42)", FAIR)
    with pytest.warns(UserWarning, match="leaves out the steps in age"):
        found = out.partial_effects("variable")
    assert found.estimates == pytest.approx([out.par["age"] * FAIR.affairs.mean()], rel=1e-7)


def test_a_lag_is_not_moved():
    out = models.logit("y ~ lag(age) + rating", FAIR, missing="drop")
    with pytest.warns(UserWarning, match="No row can move age"):
        assert out.partial_effects("variable").names == ("rating",)


@pytest.mark.parametrize("right", ["foreign + age", "0 + foreign + age", "0 + age + C(foreign)"])
@pytest.mark.parametrize("by", [None, "variable"])
def test_a_category_with_or_without_a_constant(right, by):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = models.probit(f"y ~ {right}", SWISS).partial_effects(by)
    assert max(found.estimates) == pytest.approx(0.2853756, abs=1e-7)


def test_contrasts_change_no_effect_of_a_variable():
    right = models.logit("y ~ C(rating) + age", FAIR).partial_effects()
    found = models.logit("y ~ C(rating, contr.sum) + age", FAIR).partial_effects("variable")
    assert_allclose(found.wald_limits, right.wald_limits, rtol=1e-7)
    assert found.names[0] == "rating[T.2]" and "rating = 2" in str(right)
    based = models.logit("y ~ C(rating, contr.treatment(5)) + age", FAIR).partial_effects("variable")
    assert based.estimates[0] == pytest.approx(-right.estimates[3]) and "from 5 to 1" in str(based)


def test_dropped_rows_and_the_callers_own_vectors():
    data, years = FAIR.assign(age=FAIR.age.where(FAIR.index % 7 > 0)), FAIR.yearsmarried.to_numpy()
    found = models.logit("y ~ age * years", data, missing="drop").partial_effects("variable")
    right = models.logit("y ~ age * years", data.assign(years=years).dropna()).partial_effects("variable")
    assert_allclose(found.wald_limits, right.wald_limits)


def test_data_that_has_changed_is_refused():
    data = pd.DataFrame(FAIR.to_dict("list"))
    out = models.logit("y ~ log(age)", data)
    data["age"] += 1
    with pytest.raises(ValueError, match="has changed since the fit"):
        out.partial_effects("variable")


@pytest.mark.parametrize("term", ["sqrt(affairs)", "I(affairs > 0)", "pd.cut(affairs, 3)"])
def test_a_variable_without_a_slope_has_no_row(term):
    out = models.poisson(f"rating ~ {term} + age", FAIR)
    with pytest.warns(UserWarning, match="no finite slope in affairs"):
        assert out.partial_effects("variable").names == ("age",)


@pytest.mark.parametrize("model", [models.poisson, models.logit])
def test_powers_of_the_calendar_year_leave_predictions_their_errors(model):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.integers(2000, 2020, 500), "y": rng.integers(2, size=500)})
    raw, centred = (model(f"y ~ {right}", data) for right in ("x + I(x^2) + I(x^3)", "poly(x, 3)"))
    assert_allclose(raw.predict().std_err, centred.predict().std_err, rtol=1e-4)
    assert_allclose(
        raw.partial_effects("variable").std_err, centred.partial_effects("variable").std_err, rtol=1e-3
    )
