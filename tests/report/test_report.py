import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cmlmt import PV, Control, __version__, cmlmt, cmlmt_prt
from tests.support.textbook import ROOT, TOBIT_START, fair, tobit

REPORTS = ROOT / "tests/fixtures/reports"


@pytest.fixture(scope="module")
def out():
    ctl = Control(
        bounds={"sigma": (1e-3, None), "b[3]": (None, 0.2)},
        ineq_proc=lambda p, d: 2 - p["b"][2] * p["b"][4],
        C=[0, 3, 1, 0, 0, 0, 0],
        D=0.2,
        title="Fair's tobit",
    )
    return replace(cmlmt(tobit, TOBIT_START, fair(), ctl), elapsed_time=0.01, num_iterations=9)


def test_the_text_report(out, capsys):
    assert cmlmt_prt(out) is out
    assert capsys.readouterr().out.replace(__version__, "x.y.z") == (REPORTS / "tobit.txt").read_text()


def test_latex(out):
    assert out.to_latex() + "\n" == (REPORTS / "tobit.tex").read_text()


def test_the_frame(out):
    frame = out.to_frame()
    assert tuple(frame.index) == out.par.names
    np.testing.assert_array_equal(frame[["wald_lower", "wald_upper"]], out.wald_limits)
    assert frame.loc["b[3]", "status"] == "at bound"


def test_html_has_the_numbers_of_the_text(out):
    figures = set(re.findall(r"-?\d+\.\d{3,}", str(out)))
    assert figures == set(re.findall(r"-?\d+\.\d{3,}", out._repr_html_()))


def test_users_text_stays_text():
    nasty = r"<script>\input{x} 50% & $a_b$"
    pv = PV({nasty: 1.0, "[b": pd.Series([1.0], ["<i>"])})
    out = cmlmt(lambda p, d: -p.vector @ p.vector, pv, ctl=Control(bounds=(0.5, 2), title=nasty))
    html, latex = out._repr_html_(), out.to_latex()
    assert "<script>" not in html and "<i>" not in html and "&lt;script&gt;" in html
    assert r"\input" not in latex and "\n[b" not in latex
    assert r"\textbackslash{}input\{x\} 50\% \& \$a\_b\$" in latex


def test_small_and_large_numbers_keep_their_digits():
    out = cmlmt(lambda p, d: -(((p - [2e-9, 3e12]) / [1e-9, 1e12]) ** 2).sum() / 2, [0, 0])
    assert re.search(
        r"2\.00000e-09 +1\.00000e-09 +2\.000 .*\n.*3\.00000e\+12 +1\.00000e\+12 +3\.000", str(out)
    )
