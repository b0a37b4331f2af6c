"""A function that cannot be followed gets differences and a finding, never a wrong derivative."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from cmlmt import DS, PV, Control, cmlmt
from tests.support.textbook import codes, normal, probit

Y = np.random.default_rng(0).normal(2, 3, size=50)
START = PV(mean=0.0, sd=1.0)


def with_stats(p, y):
    return stats.norm.logpdf(y, p["mean"], p["sd"])


def with_math(p, y):
    return -0.5 * ((y - p["mean"]) / p["sd"]) ** 2 - math.log(p["sd"])


def with_zeros(p, y):
    values = np.zeros(len(y))
    values[:] = normal(p, y)
    return values


def with_logsumexp(p, y):
    return special.logsumexp(normal(p, y)[:, None], axis=1)


def with_swallowed_error(p, y):
    try:
        penalty = (float(p["mean"]) - y.mean()) ** 2
    except Exception:
        penalty = 0.0
    return normal(p, y) - penalty


def with_hidden_alias(p, y):
    total = alias = np.zeros(len(y))
    total += normal(p, y)
    return alias


def with_reused_buffer(p, y):
    buffer = np.ones(6000)
    mean = p["mean"] * buffer
    buffer *= 2
    return normal({"mean": mean[: len(y)], "sd": p["sd"]}, y)


def with_unknown_function(p, y):
    return normal(p, y) + 0 * special.owens_t(p["mean"], 1.0)


def with_late_branch(p, y):
    return with_math(p, y) - 0.5 * np.log(2 * np.pi) if p["sd"] > 2 else normal(p, y)


def with_long_loop(p, y):
    total = 0.0
    for _ in range(11_000):
        total = total * 0.5 + p["mean"]
    return normal({"mean": total / 2, "sd": p["sd"]}, y)


@pytest.mark.parametrize(
    ("loglik", "clues"),
    [
        (with_stats, ["stats.norm.logpdf(y", "cmlmt.math.norm_logpdf"]),
        (with_math, ["math.log(p", "math module"]),
        (with_zeros, ["values[:] = normal(p, y)", "like="]),
        (with_logsumexp, ["special.logsumexp(", "cmlmt.math.logsumexp"]),
        (with_swallowed_error, ["float(p["]),
        (with_hidden_alias, ["disagree with differences"]),
        (with_reused_buffer, ["disagree with differences"]),
        (with_unknown_function, ["owens_t is not covered"]),
        (with_late_branch, ["math.log(p"]),
        (with_long_loop, ["element by element", "linear_recursion"]),
    ],
)
def test_falls_back_and_says_why(loglik, clues):
    ctl = Control(bounds={"sd": (0.01, None)})
    out = cmlmt(loglik, START, Y, ctl)
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.std()], rtol=1e-8)
    assert out.derivatives == "numerical"
    assert codes(out) == ["numerical_derivatives"]
    assert all(clue in out.findings[0].message for clue in clues), out.findings[0].message
    if loglik is not with_long_loop:
        ctl.derivatives = "automatic"
        with pytest.raises(TypeError, match="could not be differentiated automatically"):
            cmlmt(loglik, START, Y, ctl)


def test_the_finding_names_file_and_line():
    line = with_stats.__code__.co_firstlineno + 1
    assert f"line {line} of test_fallback.py" in cmlmt(with_stats, START, Y).findings[0].message


def test_asking_for_differences_gives_no_finding():
    for ctl in (Control(derivatives="numerical"), Control(grad_method="central")):
        out = cmlmt(with_stats, START, Y, ctl)
        assert (out.derivatives, out.findings) == ("numerical", ())


def test_a_constraint_falls_back_alone():
    out = cmlmt(normal, START, Y, Control(ineq_proc=lambda p, d: 1 - math.exp(p["mean"])))
    assert out.derivatives == "automatic"
    assert "Control.ineq_proc" in out.findings[0].message
    np.testing.assert_allclose(out.estimates, [0, np.sqrt(np.mean(Y**2))], atol=1e-9)


def test_a_kink_at_the_start_is_no_reason_to_give_up():
    out = cmlmt(lambda p, y: -((y - p[0]) ** 2) / 2 - np.maximum(p[0], 0), [0.0], Y)
    assert out.derivatives == "automatic"
    assert out.estimates[0] == pytest.approx(Y.mean() - 1, rel=1e-12)


def test_a_root_at_zero_does_not_hide_a_slope():
    out = cmlmt(lambda p, d: np.sqrt(p[0]) ** 2 - p[0] ** 2, [0.0], ctl=Control(bounds=(0, None)))
    assert out.estimates[0] == pytest.approx(0.5, rel=1e-10)


def test_a_norm_at_zero_does_not_hide_curvature():
    out = cmlmt(lambda p, d: -(np.linalg.norm(p) ** 2), [0.0, 0.0])
    np.testing.assert_allclose(out.hessian, -2 * np.eye(2), atol=1e-6)


@pytest.mark.parametrize("n", [50, 20_000])
def test_missing_data_in_a_discarded_branch(n):
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(n, 2)), rng.normal(size=n)
    seen = np.arange(n) % 5 > 0
    x[~seen] = np.nan
    out = cmlmt(
        lambda b, d: np.where(seen, -((y - x @ b) ** 2) / 2, 0),
        np.ones(2),
        ctl=Control(derivatives="automatic"),
    )
    np.testing.assert_allclose(out.estimates, np.linalg.lstsq(x[seen], y[seen])[0], rtol=1e-10)
    np.testing.assert_allclose(out.hessian, -x[seen].T @ x[seen], rtol=1e-12)


def test_pandas_columns_are_followed():
    frame = pd.DataFrame({"y": Y, "x": np.arange(50)})
    out = cmlmt(lambda p, d: -((d["y"] - p[0] - d.x * p[1]) ** 2), [0, 0], frame)
    assert out.derivatives == "automatic"
    np.testing.assert_allclose(out.estimates[::-1], np.polyfit(frame.x, Y, 1), rtol=1e-10)


def test_parameters_that_the_function_keeps_are_plain_values_afterwards():
    seen = []
    out = cmlmt(lambda p, y: seen.append(p.copy()) or -((y - p[0]) ** 2), [0.0], Y)
    assert out.derivatives == "automatic"
    assert np.array(seen).max() == pytest.approx(Y.mean())
    assert max(float(np.exp(p[0]) + 1) for p in seen) == pytest.approx(np.exp(Y.mean()) + 1)


def test_the_data_is_not_copied():
    rng = np.random.default_rng(2)
    d = DS(y=rng.integers(2, size=30_000), x=rng.normal(size=(30_000, 40)))
    tracemalloc.start()
    out = cmlmt(probit, np.zeros(40), d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert out.converged
    assert peak < 0.75 * d.x.nbytes


@pytest.mark.parametrize(
    ("loglik", "advice"),
    [
        (lambda p, y: -((y - np.ones((50, 1)).dot(p)) ** 2), "X @ b"),
        (lambda p, y: -((y - np.linalg.det(np.array([[1, 0], [0, p[0]]]))) ** 2), "like="),
    ],
)
def test_advice_for_what_numpy_converts_itself(loglik, advice):
    out = cmlmt(loglik, [1.0], Y)
    assert out.estimates == pytest.approx(Y.mean())
    assert advice in out.findings[0].message
