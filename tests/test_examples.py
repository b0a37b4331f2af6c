"""The examples, and the code in the README, the docs and the docstrings."""

import doctest
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import cmlmt
from tests.models import EXPECTED, ROOT


def test_the_tobit_example(capsys):
    names = runpy.run_path(str(ROOT / "examples/tobit.py"))
    assert "-705.576223" in capsys.readouterr().out
    estimates = names["constrained"].par
    assert estimates["b[religiousness]"] * estimates["b[rating]"] == pytest.approx(2, rel=1e-12)
    assert names["constrained"].lagr.nlinineq[0] > 0


def test_the_inference_examples(capsys):
    boot, bod, arch = (
        runpy.run_path(str(ROOT / f"examples/{name}.py")) for name in ("bootstrap", "profiles", "arch_test")
    )
    assert "bootstrap_at_boundary" in capsys.readouterr().out
    assert boot["out"].draws.shape == (999, 7)
    assert bod["out"].profile_limits.ravel() == pytest.approx(
        np.ravel(EXPECTED["bod"]["profile_95_lr"]), rel=1e-7
    )
    assert max(arch["score"].p_value, arch["ratio"].p_value) < 1e-3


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


@pytest.mark.parametrize("module", [cmlmt, cmlmt.math])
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
from cmlmt import Control, cmlmt
ctl = Control(bounds=(0, 5), ineq_proc=lambda p, d: 1 - p @ p)
assert str(cmlmt(lambda p, d: -((p - [2, -1]) ** 2), [3, 3], ctl=ctl))
print(*{"cvxpy", "pandas", "numba", "scipy.stats", "scipy.optimize", "matplotlib"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split() == []
