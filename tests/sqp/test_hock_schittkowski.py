from dataclasses import replace

import numpy as np
import pytest

from tests.support.hock_schittkowski import load


@pytest.fixture(scope="module")
def problems(reference_data):
    return load(reference_data)


def assert_honest(problem, out):
    assert problem.violation(out.estimates) <= 1e-6, problem.name
    # Problem 13 has no multipliers at its solution.
    assert problem.name == "hs013" or problem.stationarity(out.estimates) <= 1e-5, problem.name


@pytest.mark.parametrize("settings", [{}, {"derivatives": "numerical"}, {"qp_solver": "cvxpy"}], ids=str)
def test_the_standard_starts(problems, settings):
    solved = 0
    for problem in problems:
        out = problem.fit(**settings)
        solved += problem.solved(out.estimates, out.converged)
        if out.converged:
            assert_honest(problem, out)
    assert solved >= 74


def test_an_angle_that_has_gone_round_is_not_running_off(problems):
    # The search ends at 11 pi / 2, and every odd multiple of that is as good.
    (problem,) = (problem for problem in problems if problem.name == "hs056")
    out = problem.fit()
    assert problem.solved(out.estimates, out.converged) and not out.findings


def test_other_starts_end_at_checked_points(problems):
    rng, converged = np.random.default_rng(0), 0
    for problem in problems:
        start = problem.start + rng.normal(size=problem.start.size) * (np.abs(problem.start) + 1) / 2
        out = replace(problem, start=start).fit()
        converged += out.converged
        if out.converged:
            assert_honest(problem, out)
    assert converged >= 74
