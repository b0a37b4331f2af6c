"""Every algorithm, line search and QP route, and the settings that steer them."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmlmt import Control, ConvergenceWarning, Switch, cmlmt
from cmlmt._fields import CHOICES
from tests.support.textbook import EXPECTED, TOBIT_BOUNDS, TOBIT_START, fair, probit, spector, tobit

CLOUD = np.random.default_rng(3).normal([3, 4], size=(50, 2))
CLOUD += [3, 4] - CLOUD.mean(axis=0)


def location(p, d):
    return -((CLOUD - p) ** 2).sum(axis=1) / 2


def rosenbrock(x, d):
    return -(100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)


def hs71(x, d):
    return -(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])


HS71 = Control(bounds=(1, 5), eq_proc=lambda x, d: x @ x - 40, ineq_proc=lambda x, d: x.prod() - 25)
PROBLEMS = {
    "probit": (probit, np.zeros(4), spector(), Control(), EXPECTED["probit"]["estimates"]),
    "tobit": (tobit, TOBIT_START, fair(), Control(bounds=TOBIT_BOUNDS), EXPECTED["tobit"]["estimates"]),
    "disc": (location, [-2, 1], None, Control(ineq_proc=lambda p, d: 1 - p @ p), [0.6, 0.8]),
    "rosenbrock": (rosenbrock, [-1.2, 1], None, Control(), [1, 1]),
    "hs71": (hs71, [1, 5, 5, 1], None, HS71, [1, 4.7429994, 3.8211503, 1.3794082]),  # Hock and Schittkowski
}


def fit(name, **changes):
    loglik, start, ds, ctl, _ = PROBLEMS[name]
    return cmlmt(loglik, start, ds, replace(ctl, **changes))


def history(name, **changes):
    seen = []
    assert fit(name, callback=seen.append, **changes).converged
    return seen


@pytest.mark.parametrize("line_search", CHOICES["line_search"])
@pytest.mark.parametrize("algorithm", CHOICES["algorithm"])
@pytest.mark.parametrize("qp_solver", CHOICES["qp_solver"])
def test_every_combination(algorithm, line_search, qp_solver):
    for name in list(PROBLEMS)[: 3 if algorithm == "bhhh" else None]:
        out = fit(name, algorithm=algorithm, line_search=line_search, qp_solver=qp_solver)
        np.testing.assert_allclose(out.estimates, PROBLEMS[name][-1], rtol=2e-7, err_msg=name)


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_qp_routes_take_the_same_steps(name, derivatives):
    direct, modelled = (
        history(name, qp_solver=route, derivatives=derivatives) for route in ("auto", "cvxpy")
    )
    for a, b in zip(direct[:3], modelled[:3], strict=True):
        np.testing.assert_allclose(a.par.vector, b.par.vector, rtol=1e-5)
    np.testing.assert_allclose(direct[-1].par.vector, modelled[-1].par.vector, rtol=1e-7)


def test_cvxpy_takes_over_when_the_direct_route_fails(monkeypatch, nudge):
    monkeypatch.setattr("cmlmt.sqp.subproblem.solve_directly", lambda qp: None)
    loglik, start, ds, ctl, right = PROBLEMS["hs71"]
    np.testing.assert_allclose(cmlmt(loglik, nudge.start(start), ds, ctl).estimates, right, rtol=2e-7)


def test_each_algorithm_takes_its_own_path():
    paths = {
        algorithm: history("probit", algorithm=algorithm)[3].fct
        for algorithm in ("bfgs", "dfp", "newton", "bhhh")
    }
    assert len(set(paths.values())) == 4


def test_auto_is_newton_only_with_an_exact_hessian():
    assert history("probit")[0].algorithm == "newton"
    assert history("probit", derivatives="numerical")[0].algorithm == "modified_bfgs"


def test_switching_once_and_back_and_forth():
    once = history("tobit", algorithm="bhhh", switch=Switch("newton", iterations=2))
    assert [state.algorithm for state in once[:4]] == ["bhhh", "bhhh", "newton", "newton"]
    rules = [Switch("bfgs", iterations=1), Switch("newton", iterations=2)]
    both = history("tobit", algorithm="bfgs", switch=rules)
    assert [state.algorithm for state in both[:5]] == ["bfgs", "bfgs", "newton", "bfgs", "bfgs"]


def test_switching_on_a_small_change_or_step():
    states = history("probit", algorithm="bhhh", switch=Switch("newton", 0.1, None, None))
    first = next(k for k, (a, b) in enumerate(itertools.pairwise(states)) if b.fct - a.fct < 0.1) + 2
    assert [state.algorithm for state in states[first - 1 : first + 1]] == ["bhhh", "newton"]
    assert history("probit", algorithm="bhhh", switch=Switch("dfp", None, None, 100))[1].algorithm == "dfp"


def test_a_fixed_trust_radius_limits_each_step():
    seen = []
    out = cmlmt(
        lambda p, d: -((p[0] - 200) ** 2), [100.0], ctl=Control(trust_radius=0.01, callback=seen.append)
    )
    path = np.array([100.0, *(state.par.vector[0] for state in seen)])
    assert (np.diff(path) <= 0.01 * path[:-1] * (1 + 1e-12)).all()
    assert out.estimates == pytest.approx(200)
    assert (
        cmlmt(lambda p, d: -((p[0] - 200) ** 2), [100.0], ctl=Control(trust_radius=None)).num_iterations == 1
    )


def test_a_tiny_radius_is_not_convergence():
    with pytest.warns(ConvergenceWarning):
        assert fit("probit", trust_radius=1e-12, max_iters=20).retcode == 2


def test_a_loose_tolerance_saves_iterations_but_still_checks_the_gradient():
    loose, tight = fit("tobit", dir_tol=10.0), fit("tobit")
    assert loose.num_iterations < tight.num_iterations
    assert np.abs(loose.gradient * loose.std_err).max() < 1e-3


def test_the_penalties_steer_the_augmented_search():
    settings = [{}, {"aug": 1e4}, {"aug": 1e-6}, {"aug": 1e-6, "penalty": 1e6}]
    paths = [
        tuple(s.fct for s in history("disc", algorithm="bfgs", line_search="augmented", **k))
        for k in settings
    ]
    assert paths[0] != paths[1]
    assert paths[2] != paths[3]


def test_the_second_order_correction_keeps_whole_steps():
    # Powell's example of the Maratos effect: each plain step raises both objective and violation.
    seen = []
    ctl = Control(eq_proc=lambda x, d: x @ x - 1, callback=seen.append)
    out = cmlmt(lambda x, d: x[0] - 10 * (x @ x - 1), [np.cos(0.1), np.sin(0.1)], ctl=ctl)
    np.testing.assert_allclose(out.estimates, [1, 0], atol=1e-10)
    assert {state.step_length for state in seen} == {1}


def test_an_inconsistent_linearisation_goes_elastic(derivatives):
    ctl = Control(eq_proc=lambda x, d: [x[0] + x[1] ** 2 - 2, x[0] - x[1] ** 2], derivatives=derivatives)
    out = cmlmt(lambda x, d: -((x[1] - 3) ** 2), [0, 0], ctl=ctl)
    np.testing.assert_allclose(out.estimates, [1, 1], rtol=1e-9)


@pytest.mark.parametrize("start", [[0.1, 0.1], [5, -5]])
def test_the_feasibility_test_keeps_the_likelihood_inside(start, derivatives):
    def loglik(p, d):
        assert p @ p <= 1
        return location(p, d)

    ctl = Control(ineq_proc=lambda p, d: 1 - p @ p, feasible_test=True, derivatives=derivatives)
    np.testing.assert_allclose(cmlmt(loglik, start, ctl=ctl).estimates, [0.6, 0.8], rtol=1e-7)


def test_the_random_search_gets_past_a_jump():
    def ridge(x, d):
        return (
            -((x[0] - 3) ** 2) - (x[1] - 1) ** 2 - np.where(x[0] > x[1], 1e3, 0.0)
        )  # every step up its slope falls off

    def run(**changes):
        seen = []
        with pytest.warns(ConvergenceWarning):
            cmlmt(ridge, [0.1, 0.1], ctl=Control(callback=seen.append, max_iters=1, **changes))
        return [(state.line_search, state.fct) for state in seen]

    assert run(max_tries=1000)[0][0] == "random"
    assert run(max_tries=1000) == run(max_tries=1000) != run(max_tries=1000, state=1)
    assert run(rand_radius=0) == run(max_tries=0) == []


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(["automatic", "numerical"]))
def test_convex_problems_agree_with_cvxpy(seed, derivatives):
    rng = np.random.default_rng(seed)
    design, target, rows, inside = (
        rng.normal(size=(8, 5)),
        3 * rng.normal(size=8),
        rng.normal(size=(4, 5)),
        rng.uniform(-0.4, 0.4, 5),
    )
    limits = rows @ inside - [0, 0.1, 0.1, 0.1]
    x = cp.Variable(5)
    conditions = [rows[0] @ x == limits[0], rows[1:] @ x >= limits[1:], cp.sum_squares(x) <= 1, x >= -0.5]
    best = cp.Problem(cp.Minimize(cp.sum_squares(design @ x - target)), conditions).solve(solver=cp.CLARABEL)
    ctl = Control(
        A=rows[0], B=limits[0], C=rows[1:], D=limits[1:], bounds=(-0.5, None), derivatives=derivatives
    )
    ctl.ineq_proc = lambda p, d: 1 - p @ p
    out = cmlmt(lambda p, d: -((design @ p - target) ** 2), 3 * rng.normal(size=5), ctl=ctl)
    assert -out.fct == pytest.approx(best, rel=1e-6)
    lagr = out.lagr
    balance = (
        out.gradient
        + np.hstack([lagr.lineq, lagr.linineq]) @ rows
        - 2 * lagr.nlinineq * out.estimates
        + lagr.bounds[:, 0]
    )
    np.testing.assert_allclose(balance, 0, atol=1e-6)
    assert min(*lagr.linineq, *lagr.nlinineq, *lagr.bounds.ravel()) >= 0


def test_a_search_that_has_been_feasible_never_reports_infeasibility():
    # The constraint looks slack and flat at the start, and is flat again where the first step lands.
    ctl = Control(ineq_proc=lambda x, d: np.tanh(20 * (x[0] - 2)))
    assert cmlmt(lambda x, d: -(x[0] ** 2), [5.0], ctl=ctl).estimates == pytest.approx(2)
