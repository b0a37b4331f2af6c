import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from cmlmt import DS, Control, load, ols
from tests.support.r import R, dataset, values
from tests.support.textbook import codes

MROZ = dataset("sampleSelection/Mroz87").query("lfp == 1")
WAGE, PARENTS = "log(wage) ~ educ + exper + I(exper^2)", "exper + I(exper^2) + motheduc + fatheduc"


def table(out):
    tests = *out.first_stage.values(), out.wu_hausman, out.sargan
    return [[test.df[0], test.statistic, test.p_value] for test in tests]


@pytest.mark.parametrize(("kind", "key"), [("ml", "diagnostics"), ("qml", "diagnostics_HC0")])
def test_against_r(kind, key, tmp_path):
    out = ols(WAGE, MROZ, instruments=PARENTS, ctl=Control(cov_par_type=kind))
    right = [
        [test["df1"], test["statistic"], test["p-value"]] for test in values(R["iv_diagnostics_mroz"][key])
    ]
    assert_allclose(table(out), right, rtol=1e-9)
    assert (list(out.first_stage), out.wu_hausman.df, codes(out)) == (["educ"], (1, 423), [])
    out.save(path := tmp_path / "fit.json")
    assert table(load(path)) == table(out)
    assert all(
        word in text
        for word in ("First-stage F of educ", "Wu-Hausman", "Sargan")
        for text in (str(out), out.to_latex())
    )


def test_clusters_in_chunks(tmp_path):
    MROZ.to_csv(tmp_path / "mroz.csv", index=False)
    ctl = Control(cov_par_type="cluster", cluster="age")
    out = ols(WAGE, DS.from_file(tmp_path / "mroz.csv", chunk_rows=100), instruments=PARENTS, ctl=ctl)
    peer = smf.ols("educ ~ exper + I(exper**2) + motheduc + fatheduc", MROZ).fit(
        cov_type="cluster", cov_kwds={"groups": MROZ.age}
    )
    assert out.first_stage["educ"].statistic == pytest.approx(
        peer.f_test("motheduc = 0, fatheduc = 0").fvalue
    )
    assert_allclose(table(out), table(ols(WAGE, MROZ, instruments=PARENTS, ctl=ctl)), rtol=1e-9)


def test_weights_repeat_rows_and_a_repeated_instrument_adds_nothing():
    out = ols(WAGE, MROZ, instruments=f"{PARENTS} + I(1e6 * motheduc)", ctl=Control(weights=MROZ.kids618 + 1))
    assert_allclose(
        table(out),
        table(ols(WAGE, MROZ.loc[MROZ.index.repeat(MROZ.kids618 + 1)], instruments=PARENTS)),
        rtol=1e-8,
    )


def test_weak_instruments_are_a_finding():
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(500, 2)), rng.normal(size=500)
    assert codes(ols(u, u + rng.normal(0, 0.3, 500), instruments=z)) == ["weak_instruments"]
    # Each regressor is well explained, but by the same instrument.
    x = pd.DataFrame(z[:, :1] + rng.normal(size=(500, 2)), columns=["a", "b"])
    out = ols(u, x, instruments=z)
    assert min(test.statistic for test in out.first_stage.values()) > 100 and out.sargan is None
    assert "tell a, b apart" in out.findings[0].message


def test_nothing_to_test_without_an_endogenous_regressor():
    out = ols("wage ~ educ", MROZ, instruments="educ + age")
    assert (out.first_stage, out.wu_hausman, codes(out)) == ({}, None, [])
