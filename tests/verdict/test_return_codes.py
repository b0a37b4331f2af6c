"""Each return code comes with one warning and the best point so far."""

import numpy as np
import pytest

from cmlmt import Control, ConvergenceWarning, ModelResults, ReturnCode, cmlmt


def hill(p, d):
    return -np.cosh(p[0] - 3) - (p[1] - p[0]) ** 2


def slope(p):
    return np.array([-np.sinh(p[0] - 3) + 2 * (p[1] - p[0]), -2 * (p[1] - p[0])])


def at_start(p):
    return not np.any(p)


def failing_jacobian(p, d):
    return [1, 0] if at_start(p) else [np.nan, 0]


def cliff(p, d):
    """Its gradient leaps to 1e300, which overflows a secant update."""
    return ModelResults(hill(p, d), slope(p) if at_start(p) else [0, 1e300], np.full((2, 2), np.inf))


CASES = {
    1: (hill, {"callback": lambda state: state.iteration == 2}),
    2: (hill, {"max_iters": 1}),
    3: (lambda p, d: ModelResults(hill(p, d) if at_start(p) else np.nan, slope(p), -np.eye(2)), {}),
    4: (lambda p, d: ModelResults(hill(p, d), slope(p) if at_start(p) else [np.inf, 0]), {}),
    5: (lambda p, d: ModelResults(hill(p, d), slope(p), np.full((2, 2), np.inf)), {"algorithm": "newton"}),
    6: (lambda p, d: ModelResults(hill(p, d), -slope(p)), {"rand_radius": 0}),
    7: (lambda p, d: np.log(p[0] - 1), {}),
    8: (lambda p, d: ModelResults(hill(p, d), [np.inf, 0]), {}),
    9: (hill, {"ineq_proc": lambda p, d: -1 - p @ p}),
    10: (cliff, {"algorithm": "bfgs"}),
    11: (hill, {"max_time": 0}),
    12: (lambda p, d: hill(p, d) * np.ones(2), {"weights": [1, -1]}),
    13: (hill, {"A": [1, 1], "B": 1}),
    14: (hill, {"eq_proc": lambda p, d: p[0] - 1, "eq_jacobian": failing_jacobian}),
    15: (hill, {"ineq_proc": lambda p, d: p[0] + 1, "ineq_jacobian": failing_jacobian}),
    16: (lambda p, d: np.emath.log(p[0] - 1), {}),
    20: (lambda p, d: p[0] - p[1] ** 2, {}),
}


def test_every_code_has_a_case():
    assert {0, *CASES, 34} == set(ReturnCode)  # the last is among the tests of chunks


@pytest.mark.parametrize("code", CASES)
def test_code(code, monkeypatch, capsys):
    if code == 13:
        monkeypatch.setattr("cmlmt.sqp.subproblem.solve_directly", lambda qp: None)
        monkeypatch.setattr("cmlmt.sqp.qp_cvxpy.CvxpyQP._run", lambda *arguments: None)
    loglik, settings = CASES[code]
    with pytest.warns(ConvergenceWarning, match=f"return code {code},") as caught:
        out = cmlmt(loglik, [0, 0], ctl=Control(**settings))
    assert [warning.filename for warning in caught] == [__file__]
    assert (out.retcode, out.converged) == (code, False)
    assert out.return_description.startswith(ReturnCode(code).description)
    assert f"{code}, {ReturnCode(code).description[:30]}" in str(out)
    assert len(out.to_frame()) == 2
    assert capsys.readouterr() == ("", "")
    if code in (1, 2, 4):
        assert out.fct == pytest.approx(hill(out.estimates, None))
        assert out.fct > hill([0, 0], None)


def test_a_bad_start_names_its_rows():
    with pytest.warns(ConvergenceWarning, match="2 of 4 rows, first 1, 3"):
        cmlmt(lambda p, y: np.log(y - p[0]), [0], np.array([1, -1, 1, np.nan]))


def test_a_constraint_that_is_undefined_at_the_start_is_named():
    with pytest.warns(ConvergenceWarning, match=r"ineq_proc\[1\] >= 0 cannot be evaluated"):
        assert cmlmt(hill, [0, 0], ctl=Control(ineq_proc=lambda p, d: [1, np.log(p[0] - 1)])).retcode == 9


def test_a_minimum_that_cannot_be_left():
    def bowl(p, d):
        return ModelResults(1.0 if at_start(p) else np.nan, p, np.eye(2))

    with pytest.warns(ConvergenceWarning, match="return code 20"):
        assert [finding.code for finding in cmlmt(bowl, [0, 0]).findings] == ["not_a_maximum"]
