"""Record a function, and say why when that cannot be done."""

from __future__ import annotations

import sysconfig
import traceback
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from ..lengths import Array
from ..program import Effort, Program
from ..stand_ins.twins import Twins
from . import linalg, methods, products, reductions  # noqa: F401  (they state NumPy)
from .recorder import Advice, NotFollowed, Recorder, TooLong
from .traced import lifted, operand, plain, recorder_of, result_of

_PACKAGE = Path(__file__).parents[2]
_LIBRARIES = {"numpy", "scipy", "pandas", "numba", "statsmodels"}


class Way(Enum):
    """How the function is run, in the order of trying."""

    TWIN = "with stand-ins for libraries"
    WATCHING = "with stand-ins for its data too"
    ITSELF = "as it is, followed through NumPy's protocols alone"


def record(
    function: Callable[[Any], Any],
    x: Array,
    budget: float,
    copying: bool = False,
    first: Way = Way.TWIN,
    effort: Effort | None = None,
) -> tuple[Program, Way]:
    """The program of `function` at x, and the way that gave it. What it returns is flattened and joined.

    `function` gets the twins of what it calls from `stand_ins.twins.twinned`.
    """
    errors: dict[Way, Exception] = {}
    for way in sorted(Way, key=lambda way: way is not first):
        try:
            return _record(function, x, Recorder(x.copy(), budget, copying, effort or Effort()), way), way
        except TooLong:
            raise
        except Exception as error:
            errors[way] = error
    raise errors[Way.WATCHING]


def _record(function: Callable[[Any], Any], x: Array, recorder: Recorder, way: Way) -> Program:
    recorder.twins = None if way is Way.ITSELF else Twins(recorder, way is Way.WATCHING)
    recorder.last_resort = way is not Way.TWIN
    try:
        returned = function(result_of(recorder, recorder.step("variables", (), None, x.shape), x.copy()))
        if isinstance(returned, list | tuple) and len({np.ndim(item) for item in returned} | {0}) > 1:
            returned = np.concatenate([np.ravel(item) for item in map(lifted, returned)])
        result = lifted(returned)
        if isinstance(plain(result), np.matrix) or result.ndim != 1:
            result = result.A1 if isinstance(plain(result), np.matrix) else result.reshape(-1)
        if (other := recorder_of(result)) not in (None, recorder):
            other.refuse("the parameters of two fits meet", Advice.OUT_OF_THE_CALL)
        if recorder.refusal is not None:
            raise recorder.refusal
        return recorder.program(operand(result, recorder), np.array(plain(result), dtype=float))
    except Exception as error:
        # A library may have reworded our refusal, which says more.
        if recorder.refusal is not None and recorder.refusal is not error:
            raise recorder.refusal.with_traceback(error.__traceback__) from None
        raise
    finally:
        recorder.close()


def explain(error: Exception) -> str:
    """The user's line at which recording failed, the reason, and what to write instead."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not _is_library(Path(frame.filename))]
    own = [frame for frame in own if not _is_installed(Path(frame.filename))] or own
    if isinstance(error, NotFollowed):
        reason, advice = str(error), error.advice
    else:
        first_line = str(error).strip().partition("\n")[0]
        reason, advice = f"{type(error).__name__}: {first_line[:120]}", Advice.OUT_OF_THE_CALL
    place = ""
    if own:
        place = f" at line {own[-1].lineno} of {Path(own[-1].filename).name}"
        place += f", `{own[-1].line}`" if own[-1].line else ""
    return f"{place} ({reason}). For exact derivatives, {advice}."


def _is_installed(path: Path) -> bool:
    return "site-packages" in path.parts or "dist-packages" in path.parts or path.suffix == ".pyx"


def _is_library(path: Path) -> bool:
    installed = _is_installed(path)
    standard = not installed and Path(sysconfig.get_path("stdlib")) in path.parents
    return _PACKAGE in path.parents or standard or (installed and bool(_LIBRARIES.intersection(path.parts)))
