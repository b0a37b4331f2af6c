import dataclasses

import numpy as np
import pytest

from cmlmt import Control, Switch, cmlmt, ols
from cmlmt.control import switch_rules


def test_an_unknown_field_gets_a_hint():
    with pytest.raises(TypeError, match="Did you mean 'max_iters'"):
        Control(MaxIters=5)
    with pytest.raises(AttributeError, match="Did you mean 'bounds'"):
        Control().bonds = (0, 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"algorithm": "newtno"}, "Did you mean 'newton'"),
        ({"algorithm": 3}, "one of 'auto', 'bfgs'"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"dir_tol": None}, "positive number; got None"),
        ({"max_iters": 2.5}, "whole number"),
        ({"trust_radius": "big"}, '"auto" or None'),
        ({"ineq_proc": [1]}, "must be a function"),
        ({"grad_check": "no"}, "True or False"),
        ({"switch": 3}, "Switch or a pair"),
        ({"switch": ("newton", -1)}, "function_change"),
    ],
)
def test_a_bad_value_is_refused_at_once(settings, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Control(**settings)


def test_it_is_a_dataclass():
    changed = dataclasses.replace(Control(title="a"), trust_radius=None)
    assert repr(changed) == "Control(trust_radius=None, title='a')"


def test_spellings_of_a_switch():
    rule = Switch("newton", 1e-3, 5, None)
    assert switch_rules(("newton", 1e-3, 5, None)) == switch_rules(dataclasses.asdict(rule)) == (rule,)
    assert switch_rules([rule, "bfgs"]) == (rule, Switch("bfgs"))


def test_the_limit_on_parameters():
    with pytest.raises(ValueError, match=r"1,000,000 parameters, above Control\.max_parameters = 6,000"):
        cmlmt(lambda p, d: pytest.fail("It was called."), np.zeros(1_000_000))
    with pytest.raises(ValueError, match="100,000 parameters"):
        ols("y ~ C(id)", {"y": np.ones(100_000), "id": np.arange(100_000)})
    with pytest.raises(ValueError, match="3 parameters"):
        cmlmt(lambda p, d: -p @ p, [1, 1, 1], ctl=Control(max_parameters=2))
    assert cmlmt(lambda p, d: -p @ p, [1, 1, 1], ctl=Control(max_parameters=3)).converged
