import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmlmt import Control, ConvergenceWarning, cmlmt, models, nls
from tests.support.textbook import EXPECTED, codes, frame


def camel(p, d):
    """The six-hump camel function has six local minima, the least at -1.0316285."""
    x, y = p
    return -((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)


def test_the_distinct_optima_are_listed():
    ctl = Control(bounds=[(-2.2, 2.2), (-1.2, 1.2)], num_starts=60)
    out = cmlmt(camel, [1.6, 0.6], ctl=ctl)
    assert_allclose(
        [each.fct for each in out.optima], np.repeat([1.0316285, 0.2154638, -2.1042503], 2), rtol=1e-6
    )
    assert sum(each.count for each in out.optima) + out.failed_starts == 60
    assert (out.fct, codes(out)) == (out.optima[0].fct, ["multiple_optima"]) and "Distinct optima: 6" in str(
        out
    )
    ctl.workers = 2
    assert [each.par for each in cmlmt(camel, [1.6, 0.6], ctl=ctl).optima] == [
        each.par for each in out.optima
    ]


def test_starts_lie_inside_the_constraints():
    def guarded(p, d):
        assert p[0] + p[1] >= 1 - 1e-9
        return camel(p, d)

    out = cmlmt(guarded, [1.6, 0.6], ctl=Control(constraints=["sum(p) >= 1"], num_starts=20))
    grid = np.linspace(-3, 3, 600_001)
    assert out.fct == pytest.approx(camel([grid, 1 - grid], None).max())


def test_one_optimum_is_no_finding():
    out = models.logit("GRADE ~ GPA + TUCE + PSI", frame("spector"), ctl=Control(num_starts=8))
    assert ([each.count for each in out.optima], out.findings) == ([8], ())
    assert_allclose(out.estimates, EXPECTED["logit"]["estimates"])
    ridge = cmlmt(lambda p, d: -1 - (p.sum() - 1) ** 2, [1, 2], ctl=Control(num_starts=5))
    assert len(ridge.optima) == 1


def test_a_start_that_fails_is_rescued():
    assert cmlmt(
        lambda p, d: np.log(p[0]) - p[0], [-0.5], ctl=Control(num_starts=10)
    ).estimates == pytest.approx(1)
    with pytest.warns(ConvergenceWarning):
        assert cmlmt(lambda p, d: p[0], [1], ctl=Control(num_starts=3)).failed_starts == 3


def test_nls_finds_a_frequency():
    x = np.linspace(0, 6, 60)
    out = nls(
        lambda p, d: np.sin(p[0] * x),
        [0.5],
        ctl=Control(bounds=(0, 6), num_starts=15),
        y=np.sin(4 * x) + 0.01,
    )
    assert out.estimates == pytest.approx(4, abs=0.01) and out.fct == out.optima[0].fct
