import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

from cmlmt import Control, ConvergenceWarning, cmlmt_boot, lr_test, models
from tests.support.r import R, dataset, values
from tests.support.textbook import codes, frame

RISING = ["Low", "Medium", "High"]
TEXT = dataset("MASS/housing")
HOUSING = TEXT.assign(
    Sat=pd.Categorical(TEXT.Sat, RISING, ordered=True),
    Infl=pd.Categorical(TEXT.Infl, RISING),
    Type=pd.Categorical(TEXT.Type, ["Tower", "Apartment", "Atrium", "Terrace"]),
    Cont=pd.Categorical(TEXT.Cont, ["Low", "High"]),
)
MODEL, COUNTED, FAIR = "Sat ~ Infl + Type + Cont", Control(weights="Freq"), frame("fair")


def test_ordered_logit_against_r(route):
    out, right = models.ordered_logit(MODEL, HOUSING, ctl=COUNTED), R["ordered_logit_housing"]
    assert_allclose(
        np.roll([out.estimates, out.std_err], 2, axis=1),
        [values(right["coef"]), values(right["se"])],
        rtol=1e-8,
    )
    assert out.fct == pytest.approx(right["loglik"], rel=1e-12)
    assert (out.categories, out.par.names[-1], codes(out)) == (tuple(RISING), "cut[Medium|High]", [])


def test_multinomial_logit_against_r(route):
    out, right = models.multinomial_logit(MODEL, HOUSING, ctl=COUNTED), R["multinomial_logit_housing"]
    assert_allclose([out.estimates, out.std_err], [values(right["coef"]), values(right["se"])], rtol=1e-8)
    assert out.fct == pytest.approx(right["loglik"], rel=1e-12) and out.par["b"].shape == (7, 2)


def test_ordered_probit_against_statsmodels(route):
    x = FAIR[["age", "male"]]
    out, peer = models.ordered_probit(FAIR.rating, x), OrderedModel(FAIR.rating, x, distr="probit")
    same = np.r_[out.estimates[:3], np.log(np.diff(out.par["cut"]))]
    assert out.fct == pytest.approx(peer.loglike(same), rel=1e-12) and np.abs(peer.score(same)).max() < 1e-3
    found = out.predict(x[:5])
    assert_allclose(found.fitted, peer.predict(same, x[:5].to_numpy()))
    assert (
        found.limits.shape == (5, 5, 2)
        and (np.diff(np.dstack([found.limits[..., 0], found.fitted, found.limits[..., 1]])) > 0).all()
    )


def test_multinomial_effects_against_statsmodels():
    out = models.multinomial_logit("rating ~ age + education", FAIR)
    peer = sm.MNLogit.from_formula("rating ~ age + education", FAIR).fit(disp=0, tol=1e-13)
    effects, right = out.partial_effects(), peer.get_margeff()
    assert_allclose(
        [effects.estimates, effects.std_err], [right.margeff.ravel(), right.margeff_se.ravel()], rtol=1e-6
    )
    assert_allclose(out.predict().fitted, peer.predict())
    assert effects.to_frame().index[6] == ("education", 2) and "education: 2" in str(effects)


def test_two_categories_are_a_binary_model():
    binary = models.probit("male ~ age", FAIR)
    assert_allclose(models.ordered_probit("male ~ age", FAIR).estimates, binary.estimates[::-1] * [1, -1])
    assert_allclose(
        models.multinomial_logit("male ~ age", FAIR).estimates, models.logit("male ~ age", FAIR).estimates
    )


def test_the_order_of_words_must_be_stated():
    right = models.ordered_logit("Sat ~ Cont", HOUSING, ctl=COUNTED).estimates
    for words in (TEXT.Sat, TEXT.Sat.astype("category")):
        data = HOUSING.assign(Sat=words)
        for model in (("Sat ~ Cont", data), (words, data.Cont == "High")):
            ctl = Control(weights=data.Freq)
            with pytest.raises(ValueError, match=r"order of High, Low.*Medium is not known"):
                models.ordered_logit(*model, ctl=ctl)
            assert_allclose(models.ordered_logit(*model, categories=RISING, ctl=ctl).estimates, right)
    assert_allclose(
        models.ordered_logit(f"C(Sat, levels={RISING}) ~ Cont", data, ctl=COUNTED).estimates, right
    )


def test_another_base_is_the_same_model():
    first, other = (
        models.multinomial_logit(MODEL, HOUSING, base=base, ctl=COUNTED) for base in (None, "High")
    )
    assert other.categories == ("High", "Low", "Medium") and "constant: Low vs High" in other.to_text()
    assert_allclose(other.predict().fitted, first.predict().fitted[:, [2, 0, 1]])
    assert lr_test(models.multinomial_logit("Sat ~ Infl + Type", HOUSING, ctl=COUNTED), other).df == 2


def test_constraints_name_a_cut_or_a_category():
    ctl = Control(weights="Freq", constraints=["cut[Medium|High] - cut[Low|Medium] <= 1"])
    assert np.diff(models.ordered_logit(MODEL, HOUSING, ctl=ctl).par["cut"]) == pytest.approx(1)
    out = models.multinomial_logit("rating ~ age", FAIR, ctl=Control(constraints="b[age,2] == b[age,3]"))
    assert out.par["b"][1, 0] == pytest.approx(out.par["b"][1, 1])


def test_no_regressors_give_the_shares():
    shares = FAIR.rating.value_counts(normalize=True).sort_index()
    for model in (models.ordered_logit, models.multinomial_logit):
        null = model("rating ~ 1", FAIR)
        assert_allclose(null.predict().fitted[0], shares)
        assert lr_test(null, model("rating ~ age", FAIR)).p_value < 1e-3


@pytest.mark.parametrize("model", [models.ordered_logit, models.ordered_probit, models.multinomial_logit])
def test_separation_is_no_maximum(model):
    with pytest.warns(ConvergenceWarning):
        out = model("rating ~ age + happy", FAIR.assign(happy=(FAIR.rating == 5) & (FAIR.male == 1)))
    assert "no_finite_maximum" in codes(out)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.ordered_logit(np.ones(601), FAIR.age), "two categories or more"),
        (lambda: models.ordered_logit(FAIR.rating, FAIR[["age"]].assign(one=1)), "leave 'one' out"),
        (lambda: models.ordered_logit("Sat ~ Cont", TEXT, categories=["Low", "High"]), "lacks Medium"),
        (lambda: models.multinomial_logit("Sat ~ Cont", TEXT, base="low"), "no category 'low'"),
        (lambda: models.multinomial_logit(TEXT.Sat.where(TEXT.index != 4), TEXT.Freq), "missing in row 4"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


MROZ = dataset("wooldridge/mroz")  # one woman each has 6, 7 and 8 children


def test_cuts_that_run_off_together_are_no_maximum():
    with pytest.warns(ConvergenceWarning):
        out = models.ordered_logit(
            "kidsge6 ~ educ + age", MROZ, ctl=Control(weights=1.0 * (MROZ.kidsge6 < 7))
        )
    assert "no_finite_maximum" in codes(out)


def test_a_replicate_may_lose_a_category_in_the_middle():
    boot = cmlmt_boot(
        models.ordered_logit("kidsge6 ~ educ + age", MROZ.replace({"kidsge6": {8: 3, 7: 3, 6: 3.5}})),
        num_samples=12,
    )
    gaps = np.diff(boot.draws[:, 2:])
    assert boot.num_failed == 0 and gaps.min() == pytest.approx(0, abs=1e-9)


def test_intervals_as_labels_can_be_constrained():
    data = FAIR.assign(band=pd.cut(FAIR.age, [0, 25, 40, 60]))
    out = models.ordered_probit("band ~ C(pd.cut(rating, [0, 3, 5]))", data)
    held = models.ordered_probit(
        "band ~ C(pd.cut(rating, [0, 3, 5]))",
        data,
        ctl=Control(constraints=f"{out.par.names[0]} + {out.par.names[1]} == 0"),
    )
    assert held.estimates[:2].sum() == pytest.approx(0, abs=1e-12)
