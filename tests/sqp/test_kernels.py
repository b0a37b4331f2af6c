"""The solver's parts, each alone."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from cmlmt.sqp import line_search
from cmlmt.sqp.cholesky import factorise, rank_one
from cmlmt.sqp.curvature import secant_update
from cmlmt.sqp.qp import QP, Answer, is_optimal, solve_directly
from cmlmt.sqp.qp_cvxpy import CvxpyQP

SEEDS = st.integers(0, 10_000)
CVXPY = CvxpyQP()


def definite(rng, n=5):
    root = rng.normal(size=(n + 2, n))
    return root.T @ root


@given(SEEDS)
def test_update_and_downdate_match_a_fresh_factor(seed):
    rng = np.random.default_rng(seed)
    matrix, v = definite(rng), rng.normal(size=5)
    larger = np.linalg.cholesky(matrix + np.outer(v, v)).T
    np.testing.assert_allclose(rank_one(factorise(matrix), v, 1), larger, atol=1e-11)
    np.testing.assert_allclose(rank_one(larger, v, -1), np.linalg.cholesky(matrix).T, atol=1e-9)
    assert rank_one(larger, 1e3 * v, -1) is None


@given(SEEDS)
def test_secant_updates_are_the_textbook_ones(seed):
    rng = np.random.default_rng(seed)
    b, s = definite(rng), rng.normal(size=5)
    y = (b + definite(rng)) @ s
    projector = np.eye(5) - np.outer(y, s) / (y @ s)
    expected = {"bfgs": b - np.outer(b @ s, b @ s) / (s @ b @ s), "dfp": projector @ b @ projector.T}
    for method, matrix in expected.items():
        factor = secant_update(method, factorise(b), s, y)
        np.testing.assert_allclose(factor.T @ factor, matrix + np.outer(y, y) / (y @ s), atol=1e-8)


def test_negative_curvature_is_skipped_or_damped():
    factor, step = np.eye(2), np.array([1.0, 0.0])
    assert secant_update("bfgs", factor, step, -step) is factor
    assert secant_update("modified_bfgs", factor, step, -step)[0, 0] ** 2 == pytest.approx(0.2)


@given(SEEDS)
def test_both_qp_routes_match_non_negative_least_squares(seed):
    # With lower limits of zero the dual is min |rows' y - gradient| over y >= 0.
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(5, 4))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    rows[4] = rows[0]
    qp = QP(rng.uniform(-1, 1, 4), rows, np.zeros(5), np.full(5, np.inf), np.zeros(5), 1e-15)
    expected = nnls(rows.T, qp.gradient)[0] @ rows - qp.gradient
    for answer in (solve_directly(qp), CVXPY.solve(qp)):
        np.testing.assert_allclose(answer.v, expected, atol=1e-12)
        assert not is_optimal(qp, Answer(answer.v + 1e-6, answer.multipliers))


def test_conflicting_rows_are_solved_only_elastically():
    qp = QP(np.zeros(1), np.ones((2, 1)), np.array([1, -np.inf]), np.array([np.inf, -1]), np.zeros(2), 1e-15)
    assert solve_directly(qp) is None
    assert CVXPY.solve(qp) is None
    assert CVXPY.solve_elastic(qp, np.ones(2, dtype=bool), np.array([2.5, 2.0])).v == pytest.approx(
        0.5, abs=1e-7
    )


class Parabola:
    first, shortest, longest = 1.0, 1e-12, 100.0

    def __init__(self, minimum, defined=math.inf):
        self.minimum, self.defined, self.slope = minimum, defined, -2 * minimum

    def __call__(self, length):
        return length * (length - 2 * self.minimum) if length < self.defined else math.inf

    def derivative(self, length):
        return 2 * (length - self.minimum)


@pytest.mark.parametrize(
    ("method", "minimum", "expected"),
    [
        ("stepbt", 0.3, 0.3),
        ("stepbt", 0.02, 0.02),
        ("stepbt", 8, 8),
        ("brent", 0.3, 0.3),
        ("brent", 7, 7),
        ("half", 0.1, 0.125),
        ("bhhhstep", 0.3, 0.381966),
        ("bhhhstep", 2.5, 2.618034),
        ("wolfe", 20, 3),
        ("one", 0.1, 1),
    ],
)
def test_step_lengths_on_a_parabola(method, minimum, expected):
    assert line_search.search(Parabola(minimum), method) == (pytest.approx(expected), method)


@pytest.mark.parametrize("method", line_search.SEARCHES)
def test_an_undefined_step_is_shortened(method):
    length, used = line_search.search(Parabola(1, defined=0.01), method)
    assert 0 < length < 0.01
    assert used == ("brent" if method == "one" else method)


def test_the_chain_ends_in_halving():
    class Notch(Parabola):
        def __call__(self, length):
            return -1 if length == 0.125 else math.sqrt(length)

    assert line_search.search(Notch(1), "wolfe")[0] == 0.125
    assert line_search.search(Notch(1), "bhhhstep") == (0.125, "half")
