import re

import gamspy_base
import matplotlib
import numpy as np
import pytest
from gams import transfer
from numpy.testing import assert_allclose

from cmlmt import DS, PV, nls, ols
from tests.support.textbook import ROOT, frame

matplotlib.use("Agg")
FOOD = ols("food ~ income", frame("food"))
BOD = nls(lambda p, d: p["a"] * (1 - np.exp(-p["k"] * d.time)), PV(a=20, k=0.5), DS(frame("bod")), y="demand")


def test_the_report():
    text = re.sub(r"cmlmt \S+|Elapsed time.*", "", str(FOOD))
    assert text.split() == (ROOT / "tests/fixtures/reports/food.txt").read_text().split()
    assert "Convergence: " in str(BOD) and "R-squared" not in str(BOD)
    assert "Multiple R-squared: 0.317077" in FOOD.to_latex() and "F-statistic" in FOOD._repr_html_()


@pytest.mark.parametrize(
    ("out", "own"), [(FOOD, {"fitted", "hat", "r2", "stdres", "studres"}), (BOD, {"grad", "jac"})]
)
def test_gdx(out, own, tmp_path):
    out.to_gdx(tmp_path / "fit.gdx")
    found = transfer.Container(str(tmp_path / "fit.gdx"), system_directory=gamspy_base.directory)
    values = {name: symbol.records["value"].to_numpy() for name, symbol in found.data.items()}
    shared = {"confint", "covar", "df", "estimate", "pval", "resid", "resvar", "rss", "se", "sigma", "tval"}
    assert values.keys() == shared | own
    right = {"estimate": out.estimates, "covar": out.cov_par, "resid": out.residuals, "rss": out.rss}
    right |= {
        "hat": out.hat,
        "studres": out.studentized_residuals,
        "jac": -out.jacobian,
        "pval": out.p_values,
    }
    for name in right.keys() & values.keys():
        assert values[name].tolist() == np.ravel(right[name]).tolist()
    limits = found["confint"].records.set_index(found["confint"].domain_labels)["value"]
    assert limits["99%", "k" if out is BOD else "income", "up"] == out.limits(0.01)[1, 1]
    assert [path.name for path in tmp_path.iterdir()] == ["fit.gdx"]


def test_gdx_refuses_labels_that_gams_would_merge(tmp_path):
    food = frame("food")
    with pytest.raises(ValueError, match="Rename 'income', 'Income'"):
        ols("food ~ income + Income", food.assign(Income=food.income**2)).to_gdx(tmp_path / "fit.gdx")
    with pytest.raises(ValueError, match="one kind of quotation"):
        ols(food.food, {"5'6\"": food.income}).to_gdx(tmp_path / "fit.gdx")


@pytest.mark.parametrize(("out", "axis"), [(FOOD, "income"), (BOD, "time")])
def test_plots(out, axis):
    (panel,) = out.plot_fit().axes
    assert panel.get_xlabel() == axis == out.plot_fit(axis).axes[0].get_xlabel()
    assert_allclose(panel.lines[1].get_ydata(), np.sort(out.fitted))
    assert_allclose(out.plot_residuals().axes[0].lines[0].get_ydata(), out.residuals)
    matplotlib.pyplot.close("all")


def test_a_plot_holds_the_other_regressors_fixed():
    fair = frame("fair")
    by_formula = ols("affairs ~ age + I(age^2) + education + C(rating)", fair)
    ages, line = by_formula.plot_fit("age").axes[0].lines[1].get_data()
    assert_allclose(
        line, by_formula.predict({"age": ages, "education": fair.education.mean(), "rating": 5}).fitted
    )
    x = fair[["age", "education"]]
    for out, axis in (
        (ols(fair.affairs, x), "age"),
        (ols(fair.affairs, x.to_numpy()), fair.age),
        (nls(lambda p, d: p[0] + p[1] * d.age + p[2] * d.education, [0, 0, 0], DS(fair), y="affairs"), "age"),
        (nls(lambda p, d: p[0] + d @ p[1:], [0, 0, 0], x.to_numpy(), y=fair.affairs), fair.age),
    ):
        ages, line = out.plot_fit(axis).axes[0].lines[1].get_data()
        assert_allclose(
            line, out.estimates[0] + out.estimates[1] * ages + out.estimates[2] * x.education.mean()
        )
    assert by_formula.plot_fit("male").axes[0].lines[1].get_linestyle() == "None"
    matplotlib.pyplot.close("all")
