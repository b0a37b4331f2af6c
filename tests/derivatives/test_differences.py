import threading

import numpy as np
import pytest

from cmlmt import PV, Control, cmlmt
from cmlmt.derivatives.differences import Differences, Formula
from tests.support.textbook import EXPECTED, logit, normal, spector

BOTH, ONE = np.arange(2), np.ones(1)
TOLERANCES = {
    "central": (1e-8, 1e-5),
    "forward": (1e-6, 1e-3),
    "backward": (1e-6, 1e-3),
    "complex": (1e-14, 1e-8),
}


@pytest.mark.parametrize("method", TOLERANCES)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("z", [0.0, 1e-12, 0.7])
@pytest.mark.parametrize("room", [(np.inf, np.inf), (0, np.inf), (np.inf, 0), (0, 0.01)])
def test_steps_suit_the_scale_and_stay_in_the_box(method, unit, z, room):
    x = np.array([z * unit, 2.0])
    lower, upper = x - [room[0] * unit, room[0]], x + np.array([room[1] * unit, room[1]])

    def function(at):
        assert (lower <= at.real).all() and (at.real <= upper).all()
        with np.errstate(over="ignore"):
            return np.exp(at[:1] / unit) * np.log(at[1])

    differences = Differences(function, lambda _: (lower, upper), Formula(method), Formula(method))
    first, second = TOLERANCES[method]
    e, log = np.exp(z), np.log(2)
    np.testing.assert_allclose(
        differences.jacobian(x, function(x), BOTH)[0], [e * log / unit, e / 2], rtol=first
    )
    expected = [[e * log / unit**2, e / 2 / unit], [e / 2 / unit, -e / 4]]
    np.testing.assert_allclose(differences.hessian(x, function(x), BOTH, ONE), expected, rtol=second)


def test_a_side_that_is_undefined_is_avoided():
    def function(at):
        return np.where(at[:1] <= 1, np.exp(at[:1]), np.nan)

    differences = Differences(function, lambda _: (-ONE * np.inf, ONE * np.inf), Formula(), Formula())
    assert differences.jacobian(ONE, function(ONE), BOTH[:1]) == pytest.approx(np.e, rel=1e-9)


@pytest.mark.parametrize(("step", "moves"), [(0.1, [0.2, 0.4]), (np.array([0.5, 0.25]), [0.5, 0.25])])
def test_a_scalar_step_is_relative_and_a_vector_absolute(step, moves):
    x, free = np.array([2.0, 4.0]), np.full(2, np.inf)
    differences = Differences(lambda at: at**2, lambda _: (-free, free), Formula("forward", step), Formula())
    np.testing.assert_allclose(differences.jacobian(x, x**2, BOTH).diagonal(), 2 * x + moves)


@pytest.mark.parametrize("method", TOLERANCES)
def test_fit_by_each_method(method):
    ctl = Control(grad_method=method, hess_method=method)
    out = cmlmt(lambda b, d: d.y * (d.x @ b) - np.log(1 + np.exp(d.x @ b)), np.zeros(4), spector(), ctl)
    np.testing.assert_allclose(out.estimates, EXPECTED["logit"]["estimates"], rtol=2e-5)
    np.testing.assert_allclose(out.std_err, EXPECTED["logit"]["se_hessian"], rtol=2e-3)


def test_the_users_hessian_step_is_used():
    out = cmlmt(lambda p, d: -(p[0] ** 2) - p[0] ** 4, [1.0], ctl=Control(hess_step=[0.5]))
    assert out.hessian[0, 0] == pytest.approx(-2.5)


def test_a_complex_step_through_abs_is_refused():
    with pytest.raises(ValueError, match=r"complex step.*p\[0\]"):
        cmlmt(lambda p, d: -(np.abs(p[0] - 3) ** 2), [1.0], ctl=Control(grad_method="complex"))


def test_threads_give_the_same_fit():
    threads = set()

    def loglik(b, d):
        threads.add(threading.get_ident())
        return logit(b, d)

    plain = cmlmt(logit, np.zeros(4), spector(), Control(derivatives="numerical"))
    threaded = cmlmt(loglik, np.zeros(4), spector(), Control(derivatives="numerical", use_threads=True))
    assert len(threads) > 1
    np.testing.assert_array_equal(threaded.estimates, plain.estimates)
    np.testing.assert_array_equal(threaded.hessian, plain.hessian)


def test_an_ill_conditioned_hessian_is_taken_again_along_its_axes():
    year = np.arange(1950.0, 2020)
    x = np.column_stack([year**0, year, year**2])
    y = np.random.default_rng(1).normal(size=70) + 0.01 * (year - 1980) ** 2
    out = cmlmt(lambda b, d: -((y - x @ b) ** 2) / 2, np.zeros(3), ctl=Control(derivatives="numerical"))
    np.testing.assert_allclose(
        out.std_err, np.linalg.norm(np.linalg.inv(np.linalg.qr(x)[1]), axis=1), rtol=1e-4
    )


def test_a_large_location_does_not_set_the_step():
    y = 1e6 + np.random.default_rng(0).normal(size=200)
    out = cmlmt(normal, PV(mean=1e6, sd=2), y, Control(derivatives="numerical"))
    np.testing.assert_allclose(out.std_err, y.std() / np.sqrt([200, 400]), rtol=1e-4)
