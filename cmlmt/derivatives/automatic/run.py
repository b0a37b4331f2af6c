"""Run a function on traced arrays, and say why when that cannot be done."""

from __future__ import annotations

import sysconfig
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import Array
from . import linalg, methods, products, reductions  # noqa: F401  (they teach traced arrays NumPy)
from .jet import Jet
from .trace import NotFollowed, Trace
from .traced import Traced, lifted, wrap

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "statsmodels"}
# What to write instead, by a part of the path or name of the library function that was called.
_ADVICE = {
    "logsumexp": "use cmlmt.math.logsumexp",
    "log_softmax": "use cmlmt.math.log_softmax",
    "softmax": "use cmlmt.math.softmax",
    "softplus": "use np.logaddexp(0, x)",
    "scipy/stats/_multivariate": "use cmlmt.math.mvn_logpdf, or write the density out",
    "scipy/stats": (
        "use cmlmt.math.norm_logpdf, or write the density out with scipy.special (log_ndtr, gammaln)"
    ),
    "scipy/signal": "use cmlmt.math.linear_recursion and cmlmt.math.lag",
    "scipy/linalg": "use numpy.linalg",
    "scipy/sparse": "use a dense matrix, or look-ups such as alpha[group]",
    "_index_tricks": "use np.hstack or np.column_stack",
    "numba": "call the function without numba, or use cmlmt.math.linear_recursion",
    "pandas": "take .to_numpy() of the data frame first, or pass it through DS",
}


def trace_function(function: Callable[[Any], Any], x: Array, careful: bool, budget: float) -> Jet:
    """The jet of `function` at x, as a vector. Whatever it returns is flattened and joined."""
    trace = Trace(x.size, careful, budget)
    try:
        returned = function(wrap(Jet.variables(trace, x)))
        if isinstance(returned, list | tuple) and returned:
            returned = np.concatenate([lifted(item).ravel() for item in returned])
        result = lifted(returned)
        result = result if result.ndim == 1 else result.ravel()
    except Exception as error:
        # A library may have reworded our refusal, which says more.
        if trace.refusal is not None and trace.refusal is not error:
            raise trace.refusal.with_traceback(error.__traceback__) from None
        raise
    finally:
        trace.open = False
    if trace.refusal is not None:
        raise trace.refusal
    if not isinstance(result, Traced):
        return Jet(trace, np.array(result, dtype=float), {}, {})
    if result.jet.trace is not trace:
        result.jet.trace.refuse("the parameters of two fits meet")
    return result.jet


def explain(error: Exception) -> str:
    """The user's line at which tracing failed, the reason, and what to write instead."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [k for k, frame in enumerate(frames) if not _is_library(Path(frame.filename))]
    below = frames[own[-1] + 1 :] if own else []
    called = [
        f"{Path(frame.filename).as_posix()}:{frame.name}"
        for frame in below
        if _PACKAGE not in Path(frame.filename).parents
    ]
    clues = called[0] if called else type(error).__module__
    advice = next((advice for clue, advice in _ADVICE.items() if clue in clues), "")
    if isinstance(error, NotFollowed):
        reason, advice = str(error), advice or error.advice
    else:
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:120]}"
        if (
            "dtype('O')" in str(error)
            or "not supported for the input types" in str(error)
            or "callable" in str(error)
        ):
            advice = "make an array of parameters with np.stack, or np.array([...], like=one_of_them)"
    if own and ".dot(" in (frames[own[-1]].line or "") and not called:
        advice = "write X @ b in place of X.dot(b)"
    place = ""
    if own:
        frame = frames[own[-1]]
        place = f" at line {frame.lineno} of {Path(frame.filename).name}" + (
            f", `{frame.line}`" if frame.line else ""
        )
    advice = advice or "build it from the functions that the manual lists as covered"
    return f"{place} ({reason}). For exact derivatives, {advice}."


def _is_library(path: Path) -> bool:
    installed = "site-packages" in path.parts or "dist-packages" in path.parts
    standard = not installed and Path(sysconfig.get_path("stdlib")) in path.parents
    return _PACKAGE in path.parents or standard or (installed and bool(_LIBRARIES.intersection(path.parts)))
