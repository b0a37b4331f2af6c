"""A function that cannot be followed gets differences and a finding, never a wrong derivative."""

import cmath
import json
import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import fft, signal, sparse, stats

from cmlmt import DS, PV, Control, cmlmt, cmlmt_boot, cmlmt_profile_limits, nls
from cmlmt.derivatives.recording import recorder
from tests.support.oracle import Replay, program_of
from tests.support.textbook import codes, normal, probit

Y = np.random.default_rng(0).normal(2, 3, size=50)
START = PV(mean=0.0, sd=1.0)


BOUNDED = Control(bounds={"sd": (0.01, None)})


def through_text(p, y):
    return normal({"mean": json.loads(json.dumps(p["mean"], default=float)), "sd": p["sd"]}, y)


def with_swallowed_error(p, y):
    try:
        penalty = (struct.unpack("d", struct.pack("d", p["mean"]))[0] - y.mean()) ** 2
    except Exception:
        penalty = 0.0
    return normal(p, y) - penalty


def with_reused_buffer(p, y):
    buffer = np.arange(6000.0)
    buffer[:] = 1
    mean = p["mean"] * buffer
    buffer *= 2
    return normal({"mean": mean[: len(y)], "sd": p["sd"]}, y)


def rolled(p, y):
    return pd.Series(normal(p, y)).rolling(1).sum()


def rolled_in_numpy(p, y):
    return np.convolve(pd.Series(normal(p, y)).to_numpy(), [1.0])


def with_complex_numbers(p, y):
    return normal({"mean": (p["mean"] + 1j).real, "sd": p["sd"]}, y)


def with_a_transform(p, y):
    return fft.idct(fft.dct(normal(p, y)))


def in_a_sparse_matrix(p, y):
    return sparse.csr_matrix(np.diag(normal(p, y))) @ np.ones(50)


def in_a_dense_matrix(p, y):
    return np.diag(normal(p, y)) @ np.ones(50)


def in_a_foreign_array(make):
    def loglik(p, y):
        values = make()
        values[:] = normal(p, y)
        return values

    return loglik


def with_an_attribute(own):
    def loglik(p, y):
        frozen = stats.multivariate_normal(p["mean"], p["sd"] ** 2)
        return frozen.logpdf(y) + 0 * (p["sd"] if own else frozen.cov_object.log_pdet)

    return loglik


def with_roots(of):
    return lambda p, y: normal(p, y) + 0 * np.sum(of(np.roots([1, 0, p["sd"]])) * 1).real


def in_a_long_loop(p, y):
    total = 0.0
    for _ in range(200):
        total = total * 0.5 + p["mean"]
    return normal({"mean": total / 2, "sd": p["sd"]}, y)


def by_a_filter(p, y):
    return normal({"mean": signal.lfilter([1], [1, -0.5], np.full(200, p["mean"]))[-1] / 2, "sd": p["sd"]}, y)


# The function, the advice that it gets, and the function once that is taken.
ADVICE = [
    (through_text, "keep the parameters out of that call, or write it in NumPy and SciPy", normal),
    (with_swallowed_error, "keep the parameters out of that call", normal),
    (rolled, "take .to_numpy() first, and use NumPy", rolled_in_numpy),
    (with_complex_numbers, "stay with real doubles", normal),
    (with_a_transform, "write that step in NumPy and SciPy's covered functions", normal),
    (in_a_sparse_matrix, "use a dense array", in_a_dense_matrix),
    (
        in_a_foreign_array(lambda: np.zeros(50, dtype=np.longdouble)),
        "make that array with np.zeros(n)",
        in_a_foreign_array(lambda: np.zeros(50)),
    ),
    (with_an_attribute(False), "keep your own value of it", with_an_attribute(True)),
    (with_roots(lambda roots: roots), "take np.abs of them", with_roots(np.abs)),
    (
        in_a_long_loop,
        "use whole-array operations, and scipy.signal.lfilter for a linear recursion",
        by_a_filter,
    ),
]


@pytest.mark.parametrize(("loglik", "advice", "mended"), ADVICE, ids=[row[1][:20] for row in ADVICE])
def test_it_falls_back_and_its_advice_works(loglik, advice, mended, monkeypatch):
    monkeypatch.setattr("cmlmt.derivatives.recordings._BUDGET", 300)
    out = cmlmt(loglik, START, Y, BOUNDED)
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.std()], rtol=1e-7)
    assert (out.derivatives, codes(out)) == ("numerical", ["numerical_derivatives"])
    assert f"For exact derivatives, {advice}" in out.findings[0].message
    if loglik is not in_a_long_loop:
        with pytest.raises(TypeError, match="could not be differentiated automatically"):
            cmlmt(loglik, START, Y, replace(BOUNDED, derivatives="automatic"))
    out = cmlmt(mended, START, Y, BOUNDED)
    assert out.derivatives in ("automatic", "mixed") and not out.findings
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.std()], rtol=1e-10)


def test_no_advice_goes_untested():
    assert set(recorder.Advice) <= {advice for _, advice, _ in ADVICE}


def test_the_finding_names_file_and_line():
    line, message = rolled.__code__.co_firstlineno + 1, cmlmt(rolled, START, Y).findings[0].message
    assert f"line {line} of test_fallback.py, `return pd.Series(" in message


def test_asking_for_differences_gives_no_finding():
    for ctl in (Control(derivatives="numerical"), Control(grad_method="central")):
        out = cmlmt(through_text, START, Y, ctl)
        assert (out.derivatives, out.findings) == ("numerical", ())


def test_a_constraint_falls_back_alone():
    out = cmlmt(normal, START, Y, Control(ineq_proc=lambda p, d: 1 - cmath.exp(p["mean"]).real))
    assert out.derivatives == "automatic"
    assert "Control.ineq_proc" in out.findings[0].message
    np.testing.assert_allclose(out.estimates, [0, np.sqrt(np.mean(Y**2))], atol=1e-9)


def test_a_reused_buffer_is_copied():
    out = cmlmt(with_reused_buffer, START, Y, BOUNDED)
    assert out.derivatives == "automatic"
    np.testing.assert_allclose(out.estimates, [Y.mean(), Y.std()], rtol=1e-12)


def late_penalty(p, y):
    """Text carries the value past the recording, and it matters only far from the start."""
    return normal(p, y) - max(float(f"{p['mean']:.17g}") - 1, 0) ** 2


@pytest.mark.parametrize("chunks", [False, True])
def test_a_recording_that_is_right_only_at_the_start(chunks, tmp_path):
    pd.DataFrame({"y": Y}).to_csv(tmp_path / "y.csv", index=False)
    data = DS.from_file(tmp_path / "y.csv", chunk_rows=20 if chunks else None)
    out, right = (
        cmlmt(lambda p, d: late_penalty(p, d.y), START, data, replace(BOUNDED, derivatives=how))
        for how in ("auto", "numerical")
    )
    assert (out.converged, out.derivatives, codes(out)) == (True, "numerical", ["numerical_derivatives"])
    assert "disagrees with the function itself" in out.findings[0].message
    assert 1 < out.estimates[0] < 1.2
    np.testing.assert_allclose([*out.estimates, out.fct], [*right.estimates, right.fct], rtol=1e-7)


def test_the_same_for_a_constraint_and_for_least_squares():
    ctl = replace(BOUNDED, ineq_proc=lambda p: 1 - max(float(f"{p['mean']:.17g}"), 0.5) ** 2)
    assert cmlmt(normal, START, Y, ctl).estimates[0] == pytest.approx(1)
    out = nls(lambda p: p[0] + max(float(f"{p[0]:.17g}") - 1, 0) + 0 * Y, [0.0], y=Y)
    assert out.estimates[0] == pytest.approx((Y.mean() + 1) / 2) and out.derivatives == "numerical"


def test_profiles_and_replicates_check_the_recording():
    def loglik(p, y):
        return -((y - p[0]) ** 2) / 18 - max(float(f"{p[0]:.17g}") - Y.mean() - 0.1, 0) ** 2

    out, right = (cmlmt(loglik, [0.0], Y, Control(derivatives=how)) for how in ("auto", "numerical"))
    assert out.derivatives == "automatic"
    np.testing.assert_allclose(*(cmlmt_profile_limits(fit).profile_limits for fit in (out, right)), rtol=1e-6)
    np.testing.assert_allclose(*(cmlmt_boot(fit, num_samples=12).draws for fit in (out, right)), atol=1e-3)


@pytest.mark.filterwarnings("ignore::cmlmt.ConvergenceWarning")
def test_random_draws_and_kept_values_are_not_frozen():
    rng, calls = np.random.default_rng(0), [0]

    def drifting(p, y):
        calls[0] += 1
        return -((y - p[0] - 1 / calls[0]) ** 2)

    for loglik in (lambda p, y: -((y - p[0] - rng.normal(size=50) / 100) ** 2), drifting):
        out = cmlmt(loglik, [0.0], Y, Control(max_iters=3))
        assert out.derivatives == "numerical"
        assert any("make any random draws once, outside it" in finding.message for finding in out.findings)
    draws = rng.normal(size=50) / 100
    for loglik in (
        lambda p, y: -((y - p[0] - draws) ** 2),
        lambda p, y: -((y - stats.norm.rvs(p[0], size=50, random_state=1)) ** 2),
    ):
        assert cmlmt(loglik, [0.0], Y).derivatives == "automatic"


@pytest.mark.parametrize("start", [-2.0, 0.5, 1.0, 9.0])
@pytest.mark.parametrize("rate", [lambda m: 3 * m * m + 1, lambda m: 30.0], ids=["newton", "contraction"])
def test_a_solver_that_starts_from_its_last_answer(rate, start):
    last = {"m": 0.5}

    def loglik(p, y):
        while abs(gap := last["m"] ** 3 + last["m"] - p[0]) > 1e-13:
            last["m"] -= gap / rate(last["m"])
        return -((y - last["m"]) ** 2) / 2

    out, m = cmlmt(loglik, [start], Y / 2), Y.mean() / 2
    np.testing.assert_allclose(
        [*out.estimates, *out.std_err], [m**3 + m, (3 * m * m + 1) / 50**0.5], rtol=1e-4
    )


@pytest.mark.parametrize("stays", [39, 390])
def test_a_call_with_a_jump_that_the_function_undoes(stays):
    """LAPACK turns an eigenvector over where the diagonal's entries are equal, as they are at this
    maximum."""

    def loglik(p, by_vectors):
        a, b = 1 / (1 + np.exp(p))
        moves = np.array([[1 - a, a], [b, 1 - b]])
        values, vectors = np.linalg.eig(moves.T)
        steady = vectors[:, np.argmax(values)] if by_vectors else np.array([b, a])
        return np.sum([[stays, 3], [2, stays]] * np.log(moves)) + np.log(steady[0] / steady.sum())

    out, right = (cmlmt(loglik, [1.0, 2.0], by_vectors) for by_vectors in (True, False))
    np.testing.assert_allclose([*out.estimates, *out.std_err], [*right.estimates, *right.std_err], rtol=1e-5)


@pytest.mark.parametrize("rows", [50, 5000])
def test_terms_that_cancel_at_the_start_are_no_mismatch(rows):
    low = np.resize(np.floor(Y / 3), rows)

    def loglik(p, low):
        return np.log(stats.norm.cdf(low + 1, *p) - stats.norm.cdf(low, *p))

    out = cmlmt(loglik, [low.max() - 7.5, 1], low)
    assert out.derivatives == "automatic"
    np.testing.assert_allclose(out.estimates, cmlmt(loglik, [0, 1], low).estimates, rtol=1e-8)


def test_a_start_at_which_the_likelihood_is_zero(derivatives):
    shares = np.random.default_rng(2).beta(2, 3, 80)
    out = cmlmt(lambda p: stats.beta.logpdf(shares, *p), [1, 1], ctl=Control(derivatives=derivatives))
    np.testing.assert_allclose(out.estimates, stats.beta.fit(shares, floc=0, fscale=1)[:2], rtol=1e-6)


@pytest.mark.parametrize("rows", [7, 50, 3000])
def test_a_parameter_that_cancels_is_not_identified_but_one_in_odd_units_is(rows, nudge):
    x = np.random.default_rng(rows).normal(size=(rows, 3))

    def loglik(p):
        odds = np.exp(p[0] + p[1] * x + 1e-14 * p[2] * x**2)
        return np.log(odds[:, 0] / odds.sum(axis=1))

    out, right = (
        cmlmt(loglik, nudge.start([0.5, 0.1, 0]), ctl=Control(fixed=fixed)) for fixed in (None, "p[0]")
    )
    assert out.parameter_status == ("not identified", "free", "free")
    np.testing.assert_allclose(
        [*out.estimates, *out.std_err[1:]], [*right.estimates, *right.std_err[1:]], rtol=1e-8
    )


def test_a_rounded_value_is_not_taken_for_a_flat_one():
    out = cmlmt(lambda p, y: np.round(-np.sum((y - p[0]) ** 2), 11), [0.0], Y)
    assert out.derivatives == "numerical" and out.estimates[0] == pytest.approx(Y.mean(), rel=1e-6)


def test_a_way_out_of_an_error_holds_only_where_the_error_does():
    def function(p):
        try:
            return np.linalg.cholesky([[p[0]]])
        except np.linalg.LinAlgError:
            return 2 * p

    assert Replay(program_of(function, [-1.0])).values(np.array([4.0])) is None


def test_the_last_call_is_a_plain_one_at_the_estimates(derivatives):
    fitted, seen = np.zeros(50), []

    def loglik(p, y):
        seen.append(type(p))
        fitted[:] = p[0]
        return -((y - fitted) ** 2)

    out = cmlmt(loglik, [0.0], Y, Control(derivatives=derivatives))
    assert (fitted == out.estimates[0]).all() and seen[-1] is np.ndarray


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
    assert np.array(seen)[-1] == out.estimates
    assert [float(np.exp(p[0]) + 1) for p in seen] == pytest.approx(np.exp(np.ravel(seen)) + 1)


def test_the_data_is_not_copied():
    rng = np.random.default_rng(2)
    d = DS(y=rng.integers(2, size=30_000), x=rng.normal(size=(30_000, 40)))
    tracemalloc.start()
    out = cmlmt(probit, np.zeros(40), d)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert out.converged
    assert peak < 0.75 * d.x.nbytes
