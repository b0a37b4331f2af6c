"""The program's kinds of step, as functions of traced or plain arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import kernels, rules
from ..program import Call
from .recorder import Recorder
from .traced import Traced, TracedScalar, concrete, constant, emit, lifted, plain, recorder_of

# The same operations on truth values.
_LOGICAL = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "bitwise_and"), "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_NUMBERS = (float, int, bool)


def elementwise(function: Any, *inputs: Any) -> Any:
    """Apply a ufunc. NotImplemented if it has no rule and its arguments have derivatives."""
    # Python's own numbers take the type of the array that they meet.
    arrays = [x if type(x) in _NUMBERS else lifted(x) for x in inputs]
    recorder = recorder_of(*arrays)
    value = function(*[x.value if isinstance(x, Traced) else x for x in arrays])
    if recorder is None:
        return value
    varying = [x for x in arrays if isinstance(x, Traced) and x.varies]
    if not varying:
        return constant(recorder, value)
    logical = getattr(value, "dtype", None) == np.bool_ and _LOGICAL.get(function.__name__)
    name = logical or rules.name_of(function)
    if name is None:
        if any(x.dtype.kind == "f" for x in varying):
            return NotImplemented
        return constant(recorder, function(*map(concrete, arrays)))
    if name in ("graft", "detach"):
        value = np.array(value)[()]
    if not value.ndim and value.dtype.char in "d?" and all(type(x) is TracedScalar for x in varying):
        return _scalar(recorder, name, arrays, value)
    return emit(
        recorder, "elementwise", [np.float64(x) if type(x) in _NUMBERS else x for x in arrays], name, value
    )


def _scalar(recorder: Recorder, name: str, operands: list[Any], value: Any) -> TracedScalar:
    ids = [0, 0]
    for k, x in enumerate(operands):
        if type(x) is TracedScalar:
            ids[k] = x.id
        else:
            recorder.constants.append(float(plain(x)))
            ids[k] = -len(recorder.constants)
    recorder.scalars.append((rules.CODES[name], ids[0], ids[1]))
    if len(recorder.scalars) > recorder.limit:
        recorder.refuse_length()
    return TracedScalar(recorder, value, len(recorder.scalars))


def step(kind: str, detail: Any, *arrays: Any, value: Any = None) -> Any:
    """One of the steps that `program.Step` lists."""
    arrays = tuple(map(lifted, arrays))
    if value is None:
        value = kernels.KERNELS[kind](detail, *[x.value if isinstance(x, Traced) else x for x in arrays])
    recorder = recorder_of(*arrays)
    return value if recorder is None else emit(recorder, kind, arrays, detail, value)


def where(condition: Any, yes: Any, no: Any) -> Any:
    return step("where", None, condition, yes, no)


def detached(x: Any) -> Any:
    """It follows the variables in value, and counts as a constant in derivatives."""
    return elementwise(rules.detach, x)


def grafted(expansion: Any, value: Any) -> Any:
    """`value`, with the derivatives of an `expansion` that agrees with its function to second order."""
    return elementwise(rules.graft, expansion, value)


def deviation(x: Any) -> Any:
    """Zero, with the derivatives of x: what an expansion is written in."""
    return grafted(x, np.zeros(np.shape(x)))


def on_values(function: Callable[..., Any], *arrays: Any) -> Any:
    """A function of plain arrays that is called again at each point. Its result has no derivatives."""
    return step("call", Call(function), *arrays)


def holds(condition: Any) -> bool:
    """Whether it is true throughout. If so, the program is kept only while it stays true."""
    true = bool(np.all(plain(condition)))
    if true:
        concrete(condition, by_user=False)
    return true


def masked(condition: Any, value: Any, otherwise: Any) -> Any:
    """As `where`, for a condition that is seldom false."""
    if np.broadcast_shapes(np.shape(condition), np.shape(value)) == np.shape(value) and holds(condition):
        return value
    return where(condition, value, otherwise)
