"""Stand-ins for Python's built-in functions and for `math`."""

from __future__ import annotations

import builtins
import functools
import math
from types import BuiltinFunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import rules
from ..recording.dispatch import Function, apply
from ..recording.quick import quick_binary, quick_reflected, quick_unary
from ..recording.traced import StandIn, Traced, TracedArray, TracedScalar, lifted, plain, varies
from .library import Library, as_float

if TYPE_CHECKING:
    from .twins import Twins

# The rule for each function of `math` whose name is another.
_RENAMED = {"lgamma": "gammaln", "pow": "power", "atan2": "arctan2"}
_RENAMED |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_BY_PYTHON = (
    "floor",
    "ceil",
    "trunc",
    "prod",
    "remainder",
)  # which call a traced value's own methods, or refuse it
_PLAIN = frozenset({float, int, np.float64, np.int64})
_SCALARS = _PLAIN | {TracedScalar}


def _is_scalar(x: Any) -> bool:
    return type(x) in _PLAIN or (isinstance(x, Traced | np.ndarray | np.number) and x.size == 1)


def _extreme(original: Function, rule: Function, beats: Function) -> Function:
    """max or min, as an operation and not a branch."""

    def slowly(a: Any, b: Any) -> Any:
        return apply(rule, a, b)

    def value(a: Any, b: Any) -> Any:
        return np.float64(b if beats(b, a) else a)

    first = quick_binary(rule.__name__, value, slowly)
    second = quick_reflected(rule.__name__, value, lambda b, a: slowly(a, b))

    def pair(a: Any, b: Any) -> Any:
        if type(a) is TracedScalar:
            return first(a, b)
        if type(b) is TracedScalar:
            return second(b, a)
        return slowly(a, b) if isinstance(a, Traced) or isinstance(b, Traced) else original(a, b)

    def function(*arguments: Any, **options: Any) -> Any:
        if (
            len(arguments) == 2
            and not options
            and type(arguments[0]) in _SCALARS
            and type(arguments[1]) in _SCALARS
        ):
            return pair(*arguments)
        if options or not arguments:
            return original(*arguments, **options)
        items = list(arguments[0]) if len(arguments) == 1 else arguments
        return functools.reduce(pair, items) if items and all(map(_is_scalar, items)) else original(items)

    return function


def _sum(items: Any, /, start: Any = 0) -> Any:
    if type(items) is TracedArray or (isinstance(items, StandIn) and getattr(items, "ndim", 0) == 1):
        total = np.sum(lifted(items), axis=0)
        return total if type(start) is int and not start else start + total
    return sum(items, start)


def _truth(original: Function, reduce: Function) -> Function:
    return lambda items: (
        bool(reduce(items)) if type(items) is TracedArray and items.ndim == 1 else original(items)
    )


def _instance_test(twins: Twins) -> Function:
    def test(x: Any, kinds: Any) -> bool:
        if isinstance(x, StandIn):
            return isinstance(x.unwrapped(), plain(kinds))
        if isinstance(x, kinds):
            return True
        each = kinds if isinstance(kinds, tuple) else (kinds,)
        return any(isinstance(x, twins.originals[id(kind)]) for kind in each if id(kind) in twins.originals)

    return test


def _type(*arguments: Any, **options: Any) -> Any:
    if len(arguments) == 1 and isinstance(arguments[0], StandIn):
        return type(arguments[0].unwrapped())
    return type(*arguments, **options)


def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return (a == b) | (
        np.isfinite(a - b) & (abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol))
    )


def _of_math(original: Any) -> Function | None:
    name = _RENAMED.get(original.__name__, original.__name__)
    if name == "fsum":
        return lambda items: (
            _sum(lifted(items))
            if varies(items := items if isinstance(items, StandIn) else list(items))
            else original(items)
        )
    if name in _BY_PYTHON or (name not in rules.CODES and name != "isclose"):
        return None
    ufunc: Any = _is_close if name == "isclose" else rules.function_named(name)

    def function(*arguments: Any, **options: Any) -> Any:
        found = (
            original(*arguments, **options) if type(arguments[0]) in _PLAIN and len(arguments) == 1 else None
        )
        if found is not None or not varies(arguments):
            return original(*plain(arguments), **options) if found is None else found
        original(*plain(arguments), **options)  # let it complain
        first, *others = (x.item() if hasattr(x, "item") else x for x in arguments)
        if name == "log" and others:
            return np.log(first) / np.log(others[0])
        return (
            functools.reduce(ufunc, others, abs(first))
            if name == "hypot"
            else ufunc(first, *others, **options)
        )

    return quick_unary(ufunc, function) if getattr(ufunc, "nin", 0) == 1 else function


_CALLS: dict[str, Function] = {
    "max": _extreme(max, rules.larger, lambda b, a: b > a),
    "min": _extreme(min, rules.smaller, lambda b, a: b < a),
    "sum": _sum,
    "any": _truth(any, np.any),
    "all": _truth(all, np.all),
    "float": as_float(float),
    "type": _type,
}
BUILTINS = (*_CALLS, "isinstance")


def stand_in(twins: Twins, x: Any) -> Library | None:
    if not (isinstance(x, BuiltinFunctionType) or x is float or x is type):
        return None
    name = x.__name__
    if name in BUILTINS and x is getattr(builtins, name):
        return Library(twins, x, _CALLS.get(name) or _instance_test(twins))
    call = _of_math(x) if x is getattr(math, name, None) else None
    return None if call is None else Library(twins, x, call)
