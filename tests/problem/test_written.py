"""Constraints written as text."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cmlmt import PV, Control, ConvergenceWarning, cmlmt

START = PV(b0=0.5, b=[0.5, 0.5], w=pd.Series(0.3, ["age", "C(g)[T.2]", "log(x)"]))
TARGET = np.array([3.0, 2, 1.5, 1, -1, 2])


def fit(*texts, **settings):
    return cmlmt(lambda p, d: -((p.vector - TARGET) ** 2), START, ctl=Control(constraints=texts, **settings))


@pytest.mark.parametrize(
    ("text", "kind", "settings"),
    [
        ("b[0] >= b0", "linineq", {"C": [-1, 1, 0, 0, 0, 0], "D": 0}),
        (
            "0 <= b[0] + b[1] <= 0.999",
            "linineq",
            {"C": [[0, 1, 1, 0, 0, 0], [0, -1, -1, 0, 0, 0]], "D": [0, -0.999]},
        ),
        ("sum(w) == 1", "lineq", {"A": [0, 0, 0, 1, 1, 1], "B": 1}),
        ("2 * (age - 1) / 4 = mean(b) * exp(0)", "lineq", {"A": [0, -0.5, -0.5, 0.5, 0, 0], "B": 0.5}),
        ("w[1:] >= w[:-1]", "linineq", {"C": [[0, 0, 0, -1, 1, 0], [0, 0, 0, 0, -1, 1]], "D": 0}),
        ("b[0]*b[1] <= 1", "nlinineq", {"ineq_proc": lambda p, d: 1 - p["b"].prod()}),
        ("b @ b == b0^2", "nlineq", {"eq_proc": lambda p, d: p["b"] @ p["b"] - p["b0"] ** 2}),
        ("-b**2 >= -2**-1", "nlinineq", {"ineq_proc": lambda p, d: 0.5 - p["b"] ** 2}),
        (
            "log(b0) + sqrt(w[-1]) < 1",
            "nlinineq",
            {"ineq_proc": lambda p, d: 1 - np.log(p[0]) - p[2][2] ** 0.5},
        ),
        ("w >= 0", "bounds", {"bounds": {"w": (0, None)}}),
        ("1 >= 2*`log(x)`", "bounds", {"bounds": {"w[log(x)]": (None, 0.5)}}),
        ("0 <= w[C(g)[T.2]] <= 1", "bounds", {"bounds": {"w[1]": (0, 1)}}),
    ],
)
def test_text_means_what_the_fields_do(text, kind, settings, derivatives):
    out, right = fit(text, derivatives=derivatives), fit(**settings)
    assert_allclose(out.estimates, right.estimates, atol=1e-8)
    assert_allclose(getattr(out.lagr, kind), getattr(right.lagr, kind), atol=1e-7)
    assert getattr(out.lagr, kind).any() and out.derivatives == derivatives
    assert all(active.name.startswith(text) and active.name in str(out) for active in out.active_constraints)


def test_text_joins_the_other_constraints():
    out = fit("b0 <= 1", "b[0] + b[1] <= 1", "age <= 5", C=[0, 0, 0, 0, 1, 0], D=0, bounds={"b0": (0, 2)})
    assert_allclose(out.estimates, [1, 0.75, 0.25, 1, 0, 2], atol=1e-12)
    assert_allclose(out.lagr.linineq, [2, 2.5])
    assert out.slack_constraints == ("age <= 5",) and "age <= 5" in str(out)


def test_masked_and_symmetric_blocks_and_plain_arrays():
    pv = PV().pack("r", np.eye(3), mask=1 - np.eye(3), symmetric=True)
    out = cmlmt(
        lambda p, d: -((p.vector - [1, -1, 1]) ** 2), pv, ctl=Control(constraints=["r >= 0", "sum(r) <= 5"])
    )
    assert_allclose(out.estimates, [0.5, 0, 0.5], atol=1e-12)
    out = cmlmt(lambda p, d: p.sum(), [0.1, 0.2], ctl=Control(constraints="p[0]**2 + p[1]**2 <= 2"))
    assert_allclose(out.estimates, 1)


def test_a_conflict_is_named_by_its_text():
    with pytest.warns(ConvergenceWarning, match=r"b0 \+ age >= 3"):
        assert fit("b0 + age >= 3", "b0 <= 1", "age <= 1").retcode == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agee >= 0", "Did you mean 'age'"),
        ("b[2] >= 0", r"named 'b\[2\]'"),
        ("summ(w) == 1", "Did you mean 'sum'"),
        ("b0", "expected ==, <= or >="),
        ("b0 != 1", "at '!= 1'"),
        ("b0 >= (1", r"expected \)"),
        ("b >= w", "combines 2 values with 3"),
        ("1 <= 2", "does not depend"),
        ("b0 <= 1 / 0", "not finite"),
        ("2 <= b0 <= 1", "leaves b0 no room"),
        ("__import__('os').getcwd() >= 0", "not known"),
        ("b0.real >= 0", "No parameter"),
        ("(" * 40 + "b0" + ")" * 40 + " >= 0", "nested more than 32"),
        ("-" * 5000 + "b0 >= 0", "nested more than 32"),
        ("b0 + " * 2000 + "b0 >= 0", "10,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes(text, message):
    with pytest.raises(ValueError, match=message):
        fit(text)


def test_a_long_sum_is_not_nesting():
    assert fit("b0 + " * 1499 + "b0 <= 1500").par["b0"] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::cmlmt.ConvergenceWarning")
@given(
    st.lists(
        st.sampled_from(
            [
                *[
                    "b",
                    "w",
                    "b0",
                    "age",
                    "2",
                    "0",
                    "1e9",
                    "(",
                    ")",
                    "[",
                    "]",
                    "`",
                    ":",
                    "+",
                    "-",
                    "*",
                    "/",
                    "**",
                    "@",
                    "<=",
                    "==",
                    "sum(",
                    "log(",
                    "é",
                ],
                " ",
            ]
        ),
        max_size=9,
    )
)
def test_any_text_fits_or_is_refused_by_name(tokens):
    text = "".join(tokens) + " >= b0"
    try:
        assert fit(text, max_iters=5).estimates.size == 6
    except ValueError as error:
        assert "constraint" in str(error)
