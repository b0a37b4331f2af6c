"""What each field of `Control` may hold."""

from __future__ import annotations

import math
import os
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._checks import (
    AT_LEAST_ONE,
    AT_LEAST_TWO,
    COUNT,
    NOT_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Range,
    check_choice,
    check_number,
    describe,
)
from .running.cluster import is_client

ALGORITHMS = ("bfgs", "modified_bfgs", "dfp", "newton", "bhhh")
_DIFFERENCES = ("central", "forward", "backward", "complex")
CHOICES: dict[str, tuple[str, ...]] = {
    "algorithm": ("auto", *ALGORITHMS),
    "line_search": ("stepbt", "brent", "half", "bhhhstep", "wolfe", "one", "augmented"),
    "qp_solver": ("auto", "cvxpy"),
    "derivatives": ("auto", "automatic", "numerical"),
    "grad_method": _DIFFERENCES,
    "hess_method": _DIFFERENCES,
    "cov_par_type": ("ml", "qml", "hc1", "hc2", "hc3", "opg", "cluster", "hac", "none"),
    "weight_type": ("frequency", "precision", "sampling"),
    "profile_cutoff": ("chi2", "t"),
    "boot_method": ("percentile", "bca"),
}
# Each start and each point of a profile is a whole fit, whose result is kept.
_MOST_STARTS, _MOST_POINTS = 100_000, 10_000
_RANGES: dict[str, Range] = {
    "trust_radius": (*POSITIVE[:2], 'a positive number, "auto" or None'),
    "aug": POSITIVE,
    "penalty": (Real, lambda v: 1 < v < math.inf, "a number above 1"),
    "rand_radius": NOT_NEGATIVE,
    "max_tries": COUNT,
    "num_starts": (Integral, lambda v: 1 <= v <= _MOST_STARTS, f"a whole number from 1 to {_MOST_STARTS:,}"),
    "dir_tol": POSITIVE,
    "max_iters": COUNT,
    "max_parameters": AT_LEAST_ONE,
    "max_time": NOT_NEGATIVE,
    "num_obs": POSITIVE,
    "alpha": PROBABILITY,
    "state": COUNT,
    "print_iters": COUNT,
    "hac_lags": COUNT,
    "num_samples": AT_LEAST_TWO,
    "block_length": AT_LEAST_ONE,
    "subsample_size": AT_LEAST_TWO,
    "max_boot_time": NOT_NEGATIVE,
    "bayes_alpha": POSITIVE,
    "width": POSITIVE,
    "num_cat": (Integral, lambda v: 2 <= v <= _MOST_POINTS, f"a whole number from 2 to {_MOST_POINTS:,}"),
    "workers": (Integral, lambda v: v >= 1 or v == -1, "a whole number, 1 or more, or -1 for every core"),
}
_FUNCTIONS = ("eq_proc", "ineq_proc", "eq_jacobian", "ineq_jacobian", "callback", "prior_proc")
_FLAGS = ("feasible_test", "disable_key", "grad_check", "use_threads", "progress", "boundary_correction")


def check_field(name: str, value: Any) -> None:
    what = f"Control.{name}"
    if name == "trust_radius" and (value is None or (isinstance(value, str) and value == "auto")):
        return
    if name in CHOICES:
        check_choice(what, value, CHOICES[name])
    elif name in _RANGES:
        check_number(what, value, _RANGES[name])
    elif name in _FUNCTIONS and not callable(value):
        raise TypeError(f"{what} must be a function; got {describe(value)}.")
    elif name in _FLAGS and not isinstance(value, Integral | np.bool_):
        raise TypeError(f"{what} must be True or False; got {describe(value)}.")
    elif name == "title" and not isinstance(value, str):
        raise TypeError(f"{what} must be a string; got {describe(value)}.")
    elif name.endswith("_file_name") and not isinstance(value, str | os.PathLike):
        raise TypeError(f"{what} must be a path; got {describe(value)}.")
    elif name == "client" and not is_client(value):
        raise TypeError(f"{what} must be a distributed.Client; got {describe(value)}.")
    elif name == "constraints":
        texts_of(value)


def texts_of(constraints: Any) -> list[str]:
    texts = [constraints] if isinstance(constraints, str) else () if constraints is None else constraints
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        raise TypeError(
            f"Control.constraints must be a list of strings; got {describe(constraints)}. A function goes "
            "in eq_proc or ineq_proc."
        )
    return list(texts)
