"""The commonest operations, recorded with nothing else called. A Python loop is made of these."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from ..program import Cells, Step
from .memory import Memory
from .recorder import Recorder
from .traced import DOUBLE, TracedArray, TracedScalar, operand

Function = Callable[..., Any]
NUMBERS = frozenset({float, int, bool, np.float64, np.int64, np.bool_})


def quick_binary(name: str, function: Function, slow: Function) -> Function:
    """An operation on two scalars, of which the first is traced. `slow` takes all else."""
    code, new, double = rules.CODES[name], object.__new__, np.float64

    def method(self: Any, other: Any) -> Any:
        recorder, value, result = self.recorder, self.value, new(TracedScalar)
        scalars = recorder.scalars
        result.id = id = len(scalars) + 1
        if id > recorder.limit or type(value) is not double:
            return slow(self, other)
        if type(other) is TracedScalar and other.recorder is recorder:
            result.value = function(value, other.value)
            scalars.append((code, self.id, other.id))
        elif type(other) in NUMBERS:
            result.value = function(value, other)
            recorder.constants.append(other)
            scalars.append((code, self.id, -len(recorder.constants)))
        else:
            return slow(self, other)
        result.recorder = recorder
        return result

    return method


def quick_reflected(name: str, function: Function, slow: Function) -> Function:
    """The same for a plain number and then a traced one, given in the other order."""
    code, new, double = rules.CODES[name], object.__new__, np.float64

    def method(self: Any, other: Any) -> Any:
        recorder, value, result = self.recorder, self.value, new(TracedScalar)
        result.id = id = len(recorder.scalars) + 1
        if id > recorder.limit or type(value) is not double or type(other) not in NUMBERS:
            return slow(self, other)
        result.value, result.recorder = function(other, value), recorder
        recorder.constants.append(other)
        recorder.scalars.append((code, -len(recorder.constants), self.id))
        return result

    return method


def quick_unary(ufunc: Any, slow: Function) -> Function:
    """`slow` takes all but one traced double."""
    code, double = rules.CODES[ufunc.__name__], np.float64

    def function(*arguments: Any, **options: Any) -> Any:
        if len(arguments) == 1 and not options:
            x = arguments[0]
            if type(x) is TracedScalar and type(x.value) is double:
                recorder = x.recorder
                if (id := len(recorder.scalars) + 1) <= recorder.limit:
                    recorder.scalars.append((code, x.id, 0))
                    return TracedScalar(recorder, ufunc(x.value), id)
        return slow(*arguments, **options)

    return function


def quick_step(recorder: Recorder, kind: str, detail: Any, function: Function, *inputs: Any) -> Any:
    """A step on arrays of doubles and on numbers, of which one is a traced array. None for anything else."""
    values, operands, varying = [], [], False
    for x in inputs:
        form = type(x)
        found: Any
        if form is TracedArray and x.recorder is recorder and x.value.dtype is DOUBLE:
            memory, value = x.memory, x.value
            found = memory.step if memory.step is not None and value is memory.root else operand(x, recorder)
            varying = varying or type(found) is Step or type(found) is Cells
        elif form is np.ndarray and x.dtype is DOUBLE:
            value, found = x, recorder.kept(x)
        elif form is TracedScalar and x.recorder is recorder:
            value, found = x.value, Cells(np.array(x.id), None)
        elif form in NUMBERS:
            value, found = x, np.float64(x)
        else:
            return None
        values.append(value)
        operands.append(found)
    if not (varying and recorder.open):
        return None
    value = function(*values)
    step = recorder.step(kind, tuple(operands), detail, value.shape)
    if not value.ndim:
        return TracedScalar(recorder, value, step.first)
    return TracedArray(recorder, value, Memory(value, step, True))
