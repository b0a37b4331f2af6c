"""Random programs with loops, branches, views and writes in place, written out as a user would write them."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.support.oracle import Replay, Tape, assert_alike, automatic, by_differences, program_of

DATA = np.array([0.3, -1.1, 0.6, 1.2])
# a and b are vectors of four elements, which may share their memory; m is 2 × 2, and s a scalar.
OPENING = [
    "a = np.zeros(4); a[:3] = p",
    "b = np.cos(DATA * p[0])",
    "m = np.eye(2)",
    "s = float(p[1])",
    "k = 0",
]
STATEMENTS = [
    *("a, b = b, a", "b = a[::-1]", "m = a.reshape(2, 2)", "m = m.T", "a = m.ravel()", "b = b.copy()"),
    *(
        "a = np.asarray(b)",
        "a = np.array([s, b[k], 0.5, a[0] * p[2]])",
        "b = np.r_[a[1:], s]",
        "a = b[[3, 0, 0, 2]]",
    ),
    *(
        "a[k] = math.sin(s + a[k - 1])",
        "a[1:] = np.tanh(a[:-1] * p[2])",
        "b[::2] *= math.cos(s)",
        "a += np.sin(b) / 2",
    ),
    *(
        "a[DATA > 0] = s / 2",
        "b[k] = 0.25",
        "m[k % 2] -= np.sin(a[:2])",
        "m[0, 1] = p[0] * p[2]",
        "np.sin(a, out=b)",
    ),
    *(
        "a[a > 0.4321] = 0.1",
        "b = np.where(a < 0.1234, np.sin(b), a * p[1] / 2)",
        "a = np.maximum(a, -0.3456)",
    ),
    *(
        "s = math.tanh(a @ b)",
        "s = max(s, -0.2345) * p[0]",
        "s = math.sin(sum(b) + np.trace(m))",
        "s -= a[k] / 3",
    ),
    *("m = np.sin(m @ m.T)", "a[2:] = np.linalg.solve(m @ m.T + np.eye(2), b[:2])", "b = np.cumsum(a) / 3"),
    *("b = special.softmax(a)", "a = stats.norm.cdf(b, s)", "s = stats.t.logpdf(a[0], 4 + p[2]) / 2"),
]
HEADS = [
    "for k in range(3):",
    "for k in (3, 1):",
    "if s > 0.0123:",
    "if a[k] < b[0] + 0.0456:",
    "if (b > 0.789).any():",
]


def _block(head, body):
    return [head, *(f"    {line}" for lines in body for line in lines)]


SIMPLE = st.sampled_from(STATEMENTS).map(lambda line: [line])
BLOCKS = st.builds(_block, st.sampled_from(HEADS), st.lists(SIMPLE, min_size=1, max_size=3))
NESTED = st.builds(_block, st.sampled_from(HEADS), st.lists(SIMPLE | BLOCKS, min_size=1, max_size=2))


@settings(max_examples=150)
@given(st.lists(SIMPLE | BLOCKS | NESTED, min_size=3, max_size=9), st.integers(0, 1000))
def test_random_programs(parts, seed):
    space = {"np": np, "math": math, "special": special, "stats": stats, "DATA": DATA}
    exec("\n".join(_block("def f(p):", [OPENING, *parts, ["return np.r_[a, b, m.ravel(), s]"]])), space)
    function, (x, elsewhere) = space["f"], np.random.default_rng(seed).uniform(-1, 1, (2, 3))
    for back_end in (Replay, Tape):
        # Far from where it was recorded, a program is the function or says that it is not.
        values = back_end(program_of(function, x)).values(elsewhere)
        if values is not None:
            np.testing.assert_allclose(values, function(elsewhere.copy()), rtol=1e-11, atol=1e-13)
    found = automatic(function, x)
    assert_alike(automatic(function, x, back_end=Tape), found, 1e-12)
    coarse, fine = (by_differences(function, x, step) for step in (2e-3, 1e-3))
    if np.allclose(coarse[3], fine[3], rtol=0, atol=1e-7):  # no kink or jump lies within the steps
        assert_alike(found, fine, 1e-7)
