"""The examples, and the code in the README, the docs and the docstrings."""

import contextlib
import doctest
import functools
import io
import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import cmlmt
from tests.support.r import R
from tests.support.textbook import EXPECTED, ROOT


@functools.cache
def run(name):
    """The example's variables, and what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        names = runpy.run_path(str(ROOT / f"examples/{name}.py"))
    return SimpleNamespace(**names, printed=printed.getvalue())


@pytest.mark.parametrize("name", sorted(path.stem for path in ROOT.glob("examples/*.py")))
def test_every_example_runs(name):
    assert run(name).printed


def test_the_tobit_example():
    found = run("tobit")
    assert "-705.576223" in found.printed
    assert found.constrained.par["religiousness"] * found.constrained.par["rating"] == pytest.approx(
        2, rel=1e-12
    )
    assert found.ready.estimates == pytest.approx(found.constrained.estimates, rel=1e-9)
    assert found.ready.lagr.nlinineq == pytest.approx(found.constrained.lagr.nlinineq, rel=1e-7)


@pytest.mark.parametrize(("name", "key"), [("probit", "probit"), ("garch", "garch11")])
def test_by_hand_and_ready_made_agree(name, key):
    for out in (run(name).by_hand, run(name).ready):
        assert out.estimates == pytest.approx(EXPECTED[key]["estimates"], rel=1e-9)


def test_the_inference_examples():
    assert "bootstrap_at_boundary" in run("bootstrap").printed
    assert run("bootstrap").out.draws.shape == (999, 7)
    limits = np.ravel(EXPECTED["bod"]["profile_95_lr"])
    assert run("profiles").out.profile_limits.ravel() == pytest.approx(limits, rel=1e-7)
    assert max(run("arch_test").score.p_value, run("arch_test").ratio.p_value) < 1e-3


def test_the_order_restriction_example():
    right, found = R["order_zelazo"]["typeA_F"], run("order_restriction")
    assert list(found.equal) == pytest.approx([right["statistic"], right["p_Fbar_exact_weights"]], rel=1e-7)
    assert found.ordered.p_value == 1


def test_the_least_squares_examples():
    assert "0.232253" in run("food").printed and "16.5548" in run("klein").printed
    assert run("ces").constant_returns.par["eta"] == pytest.approx(1, abs=1e-14)
    digits = run("longley").digits
    assert (
        digits["direct"] + 2
        < min(digits["one_step"], digits["gram_schmidt"], digits["two_pass"])
        < 15
        < digits["auto"]
    )
    assert run("dea_bootstrap").out.par["for_profit"] > 3 * run("dea_bootstrap").draws[:, 2].std()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_the_code_and_links_in_a_page(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text, names = page.read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    assert [
        link for link in re.findall(r"\]\(([\w/.-]+\.md)", text) if not (page.parent / link).exists()
    ] == []


@pytest.mark.parametrize("module", [cmlmt, cmlmt.math, cmlmt.models])
def test_public_names_are_documented_and_their_examples_run(module):
    runner = doctest.DocTestRunner()
    for name in set(module.__all__) - {"__version__"}:
        public = getattr(module, name)
        assert public.__doc__, name
        runner.run(
            doctest.DocTestParser().get_doctest(public.__doc__, {**vars(module), "np": np}, name, None, 0)
        )
    assert runner.failures == 0


def test_a_small_fit_loads_no_heavy_package():
    program = """
import sys
from cmlmt import Control, cmlmt, models, ols
ctl = Control(bounds=(0, 5), ineq_proc=lambda p, d: 1 - p @ p)
assert str(cmlmt(lambda p, d: -((p - [2, -1]) ** 2), [3, 3], ctl=ctl))
y, x = [0, 1, 0, 1, 1, 0, 1, 1], [1, 2, 3, 4, 5, 3, 9, 2]
assert all(str(fit(y, x)) for fit in (ols, models.probit, models.tobit)) and str(models.garch(x * 50))
print(*{"cvxpy", "pandas", "numba", "scipy.stats", "scipy.optimize", "matplotlib"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split() == []


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference.md").read_text()))
    public = {*cmlmt.__all__, *cmlmt.math.__all__, *cmlmt.models.__all__}
    assert public - listed == {"__version__", "math", "models"}
