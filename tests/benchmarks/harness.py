"""Timing and printing that the benchmarks share."""

import os
import platform
import time
from importlib.metadata import version

import numpy as np


def race(contestants, seconds=3.0, most=200):
    """The median time and the answer of each function. They take turns, so a slow spell hits all.

    Each runs once to warm up, then for about `seconds`, at least three times.
    """
    answers = {name: function() for name, function in contestants.items()}
    times = {name: [] for name in contestants}
    for turn in range(most):
        for name, function in contestants.items():
            if turn < 3 or sum(times[name]) < seconds:
                began = time.perf_counter()
                function()
                times[name].append(time.perf_counter() - began)
    return {name: (float(np.median(times[name])), answers[name]) for name in contestants}


def compare(title, contestants, **options):
    """Race cmlmt, the first contestant, against its peers. Each returns (estimates, standard errors)."""
    found = race(contestants, **options)
    own_time, (estimates, errors) = next(iter(found.values()))
    print(f"\n{title}\n{'':42}{'seconds':>10}{'ratio':>8}{'gap in s.e.':>13}")
    for name, (seconds, (theirs, their_errors)) in found.items():
        gap = np.abs((theirs - estimates) / errors).max()
        print(f"{name:42}{seconds:10.4f}{seconds / own_time:8.1f}{gap:13.1e}")
        assert gap < 0.05, f"{name} reached other estimates"
        assert np.allclose(their_errors, errors, rtol=0.02), f"{name} reached other standard errors"


def describe_machine(*packages):
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
