import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cmlmt import Control, lr_test, models
from tests.support.r import R, dataset, values
from tests.support.textbook import codes

MROZ = dataset("sampleSelection/Mroz87")
WAGE = "log(wage) ~ educ + exper + I(exper^2)"
WORKS = "lfp ~ nwifeinc + educ + exper + I(exper^2) + age + kids5 + kids618"


@pytest.mark.parametrize("unseen", [0, np.nan, -99])
def test_against_r(unseen, route):
    out, right = (
        models.heckman(WAGE, WORKS, MROZ.assign(wage=MROZ.wage.where(MROZ.lfp == 1, unseen))),
        R["heckman_mroz"],
    )
    order = [*range(4, 12), *range(4), 12, 13]
    assert_allclose(
        [out.estimates[order], out.std_err[order]],
        [values(right["ml_coef"]), values(right["ml_se"])],
        rtol=1e-8,
    )
    assert out.fct == pytest.approx(right["loglik"], rel=1e-12) and (out.num_obs, out.num_dropped) == (753, 0)


def test_without_correlation_it_is_a_probit_and_a_regression():
    null = models.heckman(WAGE, WORKS, MROZ, ctl=Control(fixed="rho"))
    assert_allclose(null.par["selection"], models.probit(WORKS, MROZ).estimates)
    assert lr_test(null, models.heckman(WAGE, WORKS, MROZ)).p_value == pytest.approx(0.858, abs=0.002)


def test_predictions_and_effects_follow_both_equations():
    out = models.heckman(WAGE, WORKS, MROZ)
    x, z = out.predict(latent=True).fitted, stats.norm.ppf(out.predict(of="selection").fitted)
    assert_allclose(
        out.predict(MROZ).fitted,
        x + out.par["rho"] * out.par["sigma"] * stats.norm.pdf(z) / stats.norm.cdf(z),
    )
    for of in ("mean", "latent", "selection"):
        up, down = (
            out.predict(MROZ.assign(exper=MROZ.exper + step), of=of).fitted.mean() for step in (1e-4, -1e-4)
        )
        assert out.partial_effects("variable", of=of).to_frame().estimate["exper"] == pytest.approx(
            (up - down) / 2e-4
        )


def test_gaps_matter_only_where_a_column_is_needed():
    data = MROZ.assign(tenure=MROZ.exper.where(MROZ.lfp == 1))
    out = models.heckman("log(wage) ~ tenure", WORKS, data)
    assert_allclose(out.estimates, models.heckman("log(wage) ~ exper", WORKS, data).estimates)
    assert np.array_equal(np.isnan(out.predict().fitted), data.lfp == 0)
    assert out.partial_effects("column", of="latent").estimates[0] == pytest.approx(out.par["tenure"])
    data.loc[5, "tenure"] = data.loc[700, "age"] = np.nan
    with pytest.raises(ValueError, match="'age' is missing in row 700"):
        models.heckman("log(wage) ~ tenure", WORKS, data)
    ctl = Control(weights="educ")
    out = models.heckman("log(wage) ~ tenure", WORKS, data, missing="drop", ctl=ctl)
    assert out.num_dropped == 2
    assert_allclose(
        out.estimates, models.heckman("log(wage) ~ tenure", WORKS, data.drop([5, 700]), ctl=ctl).estimates
    )


def test_a_perfect_correlation_ends_on_its_bound():
    x, z, error = np.random.default_rng(0).normal(size=(3, 100))
    out = models.heckman(
        "y ~ x", "seen ~ x + z", pd.DataFrame({"x": x, "z": z, "y": x + error, "seen": z + error > 0})
    )
    assert out.par["rho"] == 0.999999 and codes(out) == ["at_bound"]


@pytest.mark.parametrize(
    ("selection", "data", "message"),
    [("kids5 ~ age", MROZ, "'kids5' must be 0 or 1"), (WORKS, MROZ[MROZ.lfp == 1], "Every row is selected")],
)
def test_mistakes(selection, data, message):
    with pytest.raises(ValueError, match=message):
        models.heckman(WAGE, selection, data)
