import numpy as np
import pytest

from cmlmt import Control, compare, models, ols
from tests.support.textbook import EXPECTED, frame

DATA = frame("spector")
FITS = {
    "<b>OLS & co": ols("GRADE ~ GPA", DATA),
    "probit": models.probit("GRADE ~ GPA + TUCE + PSI", DATA),
    "bound": models.probit("GRADE ~ GPA + TUCE", DATA, ctl=Control(constraints="TUCE <= 0")),
}


def test_the_frame():
    table = compare(FITS).to_frame()
    assert table.loc[("b[PSI]", "std_err"), "probit"] == pytest.approx(EXPECTED["probit"]["se_hessian"][3])
    assert np.isnan(table.loc[("b[PSI]", "estimate"), "bound"])
    assert table.loc[("Cases", "")].tolist() == [32] * 3


def test_text_latex_and_html():
    table = compare(*FITS.values(), names=list(FITS))
    assert [line.split() for line in str(table).splitlines()[6:8]] == [
        ["TUCE", "0.05173", "0†"],
        ["(0.08389)", "(at", "bound)"],
    ]
    assert r"\textless{}b\textgreater{}OLS \& co" in table.to_latex() and "$-$7.452" in table.to_latex()
    assert "&lt;b&gt;OLS &amp; co" in table._repr_html_()
    assert list(compare(list(FITS.values())).fits) == ["(1)", "(2)", "(3)"]


def test_mistakes():
    with pytest.raises(TypeError, match="Results"):
        compare()
    with pytest.raises(ValueError, match="3 different headings"):
        compare(FITS, names=["a", "a", "b"])
