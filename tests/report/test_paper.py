import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from cmlmt import PV, Control, cmlmt, cmlmt_boot, cmlmt_profile_limits, compare, load, models, ols
from cmlmt.report.tables import number
from tests.support.textbook import frame

FAIR = frame("fair").assign(y=lambda d: d.affairs > 0, sex=lambda d: np.where(d.male, "man", "woman"))
CTL = Control(cov_par_type="cluster", cluster="education", constraints="age >= 0.1 * rating + 0.1")
HELD = models.probit("y ~ age + rating + C(occupation)", FAIR, ctl=CTL)
PLAIN = ols("affairs ~ 0 + age + sex", FAIR)


@pytest.mark.parametrize("form", ["to_text", "to_latex", "to_html"])
@pytest.mark.parametrize(
    "table", [HELD, compare(HELD, PLAIN), HELD.partial_effects()], ids=["fit", "fits", "effects"]
)
def test_a_table_says_how_to_read_it(table, form):
    text = getattr(table, form)()
    assert all(words in text for words in ("occupation = 2", "education", "0.1 * rating + 0.1"))
    assert "cluster" in text.lower() and "[T." not in text and "**" not in text
    assert "***" in getattr(table, form)(stars=True)


def test_names_stay_as_they_are(tmp_path):
    assert HELD.par.names[3] == HELD.to_frame().index[3] == "b[C(occupation)[T.2]]"
    HELD.save(tmp_path / "fit.json")
    assert load(tmp_path / "fit.json").to_latex() == HELD.to_latex()


@pytest.mark.parametrize(
    ("right", "label"),
    [
        ("sex", "sex = woman"),
        ("0 + sex", "sex = woman"),
        ("age * sex", "age × (sex = woman)"),
        ("C(rating, contr.treatment(base=3))", "rating = 5"),
        ("C(rating, contr.sum)", "C(rating, contr.sum)[S.4]"),
        ("I(age ** 2)", "age²"),
        ("np.log(age)", "log(age)"),
        ("I(age - 30):rating", "(age - 30) × rating"),
        ("poly(age, 2)", "poly(age, 2)[2]"),
        ("`a[1]:b`", "a[1]:b"),
    ],
)
def test_labels(right, label):
    assert f"\n{label} " in ols(f"affairs ~ {right}", FAIR.assign(**{"a[1]:b": FAIR.age})).to_text()


def test_digits_are_steady():
    values = [1234.56, 9.99996, -0.5, 0.00123456, 1.5e-7, 2.5e9, 0, np.nan]
    assert [number(value, 4) for value in values] == [
        "1235",
        "10.00",
        "-0.5000",
        "0.001235",
        "1.500e-07",
        "2.500e+09",
        "0",
        ".",
    ]
    assert re.search(r"\nage +0\.0\d\d +0\.0\d\d ", PLAIN.to_text(digits=2))


def test_stars_follow_the_p_values():
    lines = PLAIN.to_text(stars=[0.5, 1e-9]).splitlines()
    assert [line.count("*") for line in lines[2:5]] == [int(p < 0.5) for p in PLAIN.p_values]
    assert lines[-1] == "* p < 0.5, ** p < 1e-09." and "*" in str(compare(PLAIN, stars=True))
    with pytest.raises(ValueError, match="stars must be"):
        PLAIN.to_latex(stars="yes")


def test_a_comparison_marks_what_binds_and_names_each_covariance():
    text = str(compare({"held": HELD, "plain": PLAIN, "drawn": cmlmt_boot(PLAIN, num_samples=9)}))
    assert [line.split()[0] for line in text.splitlines() if "†" in line] == ["age", "rating", "†"]
    assert re.search(
        r"Covariance +clustered +classical +bootstrap\nClusters +7\nClustered by +education", text
    )
    assert (
        "uncentred in plain" in text
        and "uncentred" in str(PLAIN)
        and "uncentred" not in str(ols("affairs ~ age", FAIR))
    )


def test_limits_that_were_computed_are_shown():
    out = cmlmt_profile_limits(PLAIN)
    assert number(out.profile_limits[0, 1], 4) in out.to_text() and "Profile likelihood" in out.to_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_without_a_package(tmp_path):
    odd = PV({r"\input{x} 50% & $a_b$ ~^": 1e-9, "*": 1.0, "β": pd.Series([1.0], ['[é"`<≥'])})
    out = cmlmt(lambda p: -((p.vector - odd.vector) ** 2).sum(), odd, ctl=Control(title="#1\nσ"))
    body = "\n\n".join(
        each.to_latex(stars=True) for each in (out, HELD, compare(HELD, PLAIN, out), HELD.partial_effects())
    )
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True)
