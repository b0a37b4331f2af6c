"""The operators, methods and attributes of traced values."""

from __future__ import annotations

import operator
import sys
from opcode import opname
from typing import Any

import numpy as np

from .. import rules
from ..kernels import matmul
from . import dispatch
from .dispatch import Function, apply, as_array, call, call_ufunc, is_labelled, store
from .functions import astype
from .quick import NUMBERS, quick_binary, quick_reflected, quick_step, quick_unary
from .recorder import Advice
from .traced import (
    StandIn,
    Traced,
    TracedArray,
    TracedMatrix,
    TracedScalar,
    concrete,
    concrete_key,
    constant,
    leave,
    lifted,
    moved,
    plain,
)

ARITHMETIC = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power},
    **{"mod": np.remainder, "floordiv": np.floor_divide},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}
COMPARISONS = {"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal}
COMPARISONS |= {"gt": np.greater, "ge": np.greater_equal}
SIGNS = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_REFLECTED: dict[Any, Function] = {}


def _on_arrays(ufunc: Any, slow: Function, reflected: bool) -> Function:
    name = ufunc.__name__

    def method(self: Any, other: Any) -> Any:
        found = quick_step(
            self.recorder, "elementwise", name, ufunc, *((other, self) if reflected else (self, other))
        )
        return slow(self, other) if found is None else found

    return method


def _ufunc_on_scalar(self: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    """NumPy's own scalars hand their operators over in this way."""
    if (
        len(inputs) == 2
        and type(inputs[0]) in NUMBERS
        and ufunc in _REFLECTED
        and method == "__call__"
        and not options
    ):
        return _REFLECTED[ufunc](self, inputs[0])
    return dispatch.array_ufunc(self, ufunc, method, *inputs, **options)


def _general(ufunc: Any, reflected: bool = False) -> Function:
    def method(self: Any, other: Any) -> Any:
        if type(other) is not TracedArray and type(other) not in NUMBERS:
            if (
                other is None
                or isinstance(other, str)
                or (isinstance(other, StandIn) and not isinstance(other, Traced))
            ):
                return NotImplemented
            if _is_sparse(other):
                pair = (other, self) if reflected else (self, other)
                return _sparse().times(*pair) if ufunc is np.multiply else NotImplemented
            if ufunc is np.multiply and self.ndim and isinstance(other, TracedMatrix | np.matrix):
                return np.dot(other, self) if reflected else np.dot(self, other)
        return apply(ufunc, other, self) if reflected else apply(ufunc, self, other)

    return method


def _sparse() -> Any:
    from . import sparse

    return sparse


def _is_sparse(x: Any) -> bool:
    return hasattr(type(x), "tocsr")


def _in_place(symbol: str) -> Function:
    function = getattr(operator, f"__{symbol}__")

    def method(self: TracedArray, other: Any) -> TracedArray:
        if not self.varies and not isinstance(other, StandIn | list | tuple):
            getattr(operator, f"i{symbol}")(self.value, other)
        else:
            store(self, lifted(function(self, lifted(other))))
        return self

    return method


def _matmul(a: Any, b: Any, recorder: Any) -> Any:
    if (found := quick_step(recorder, "matmul", None, matmul, a, b)) is not None:
        return found
    if _is_sparse(a) or _is_sparse(b):
        return _sparse().product(a, b)
    if any(isinstance(x, StandIn) and not (isinstance(x, Traced) or is_labelled(x)) for x in (a, b)):
        return NotImplemented
    return call(recorder, np.matmul, (a, b), {})


def _define_operators() -> None:
    for symbol, ufunc in (ARITHMETIC | COMPARISONS).items():
        for prefix in ("", "r") if symbol in ARITHMETIC else ("",):
            method = _general(ufunc, bool(prefix))
            setattr(Traced, f"__{prefix}{symbol}__", method)
            if ufunc.__name__ in rules.CODES:
                quick = (quick_reflected if prefix else quick_binary)(
                    ufunc.__name__, getattr(operator, symbol), method
                )
                setattr(TracedScalar, f"__{prefix}{symbol}__", quick)
                setattr(TracedArray, f"__{prefix}{symbol}__", _on_arrays(ufunc, method, bool(prefix)))
                _REFLECTED[ufunc] = quick_reflected(
                    ufunc.__name__, getattr(operator, symbol), _general(ufunc, True)
                )
    for symbol in (*ARITHMETIC, "matmul"):
        setattr(TracedArray, f"__i{symbol}__", _in_place(symbol))
    for symbol, sign in SIGNS.items():
        method = _unary(sign)
        setattr(Traced, f"__{symbol}__", method if symbol == "invert" else quick_unary(sign, method))


def _unary(ufunc: Any) -> Function:
    return lambda self: apply(ufunc, self)


def _float(self: Traced) -> float:
    caller = sys._getframe(1)
    if opname[caller.f_code.co_code[caller.f_lasti]] == "BINARY_OP":  # "%f" % x
        return float(self.value)
    return float(leave(self, "a parameter is turned into a plain float", Advice.OUT_OF_THE_CALL))


def _whole(ufunc: Any) -> Function:
    return lambda self: int(concrete(apply(ufunc, self) if self.dtype.kind == "f" else self))


def _by_function(name: str) -> Function:
    function = getattr(np, name)
    if isinstance(function, np.ufunc):
        return lambda self, *arguments: call_ufunc(
            self.recorder, function, "__call__", (self, *arguments), {}
        )
    return lambda self, *arguments, **options: call(self.recorder, function, (self, *arguments), options)


def _moving(name: str) -> Function:
    return lambda self, *arguments, **options: moved(
        lambda array: getattr(array, name)(*map(plain, arguments), **options), self
    )


def _dot(self: Any, other: Any) -> Any:
    return call(self.recorder, np.dot, (self, other), {})


def _item(self: Any, *key: Any) -> Any:
    found = self.value.item(*key)
    if not self.varies:
        return found
    return self[key] if len(key) > 1 else as_array(self).ravel()[key[0] if key else 0]


def _tolist(self: Any) -> Any:
    if not self.varies:
        return self.value.tolist()
    return [row.tolist() for row in as_array(self)] if self.ndim else self


def _sort(self: Any, axis: int = -1, **options: Any) -> None:
    self[...] = np.sort(self, axis, **options)


def _copy(self: Any, order: Any = "C") -> Any:
    return call(self.recorder, np.copy, (self,), {"order": order, "subok": True}) if self.ndim else self


class _Flat:
    def __init__(self, array: Any) -> None:
        self._array = array

    def __getitem__(self, key: Any) -> Any:
        return as_array(self._array).flatten()[key]

    def __iter__(self) -> Any:
        return iter(as_array(self._array).ravel())

    def __setitem__(self, key: Any, new: Any) -> None:
        chosen = np.arange(self._array.size)[concrete_key(key)]
        np.put(self._array, chosen, new)


def _other_attribute(self: Any, name: str) -> Any:
    """What describes an array, and any method of one that holds no variables."""
    if name.startswith("_") or (self.varies and name not in ("flags", "itemsize", "nbytes", "strides")):
        raise AttributeError(f"{name} is not followed on an array that depends on the parameters")
    return constant(self.recorder, getattr(self.value, name))


def _define_methods() -> None:
    by_function = (
        *("sum", "mean", "var", "std", "prod", "max", "min", "cumsum", "cumprod", "trace", "take", "repeat"),
        *("round", "argmax", "argmin", "argsort", "any", "all", "nonzero", "searchsorted", "clip", "conj"),
        # NumPy calls a ufunc on an array of objects as a method of each.
        *(name for name in (*rules.UNARY, *rules.RELATIVE) if isinstance(getattr(np, name, None), np.ufunc)),
    )
    moving = ("reshape", "transpose", "flatten", "ravel", "squeeze", "swapaxes", "diagonal")
    members: dict[str, Any] = {name: _by_function(name) for name in by_function}
    members |= {name: _moving(name) for name in moving}
    members |= {
        "dot": _dot,
        "astype": astype,
        "item": _item,
        "tolist": _tolist,
        "sort": _sort,
        "copy": _copy,
        "fill": lambda self, value: self.__setitem__(..., value),
        "T": property(lambda self: moved(operator.attrgetter("T"), self)),
        "flat": property(_Flat, lambda self, values: _Flat(self).__setitem__(slice(None), values)),
        "mT": property(np.matrix_transpose),
        "real": property(lambda self: self),
        "imag": property(lambda self: np.zeros(self.shape)[()]),
        "__copy__": lambda self: _copy(self, "K"),
        "__deepcopy__": lambda self, memo: _copy(self, "K"),
        "__matmul__": lambda self, other: _matmul(self, other, self.recorder),
        "__rmatmul__": lambda self, other: _matmul(other, self, self.recorder),
        "__divmod__": lambda self, other: (self // other, self % other),
        "__rdivmod__": lambda self, other: (other // self, other % self),
        "__float__": _float,
        "__int__": _whole(np.trunc),
        "__trunc__": _whole(np.trunc),
        "__floor__": _whole(np.floor),
        "__ceil__": _whole(np.ceil),
        "__round__": lambda self, digits=None: (
            _whole(np.rint)(self) if digits is None else np.round(self, digits)
        ),
        "__array_ufunc__": dispatch.array_ufunc,
        "__array_function__": dispatch.array_function,
    }
    for name, member in members.items():
        setattr(Traced, name, member)
    for kind, name, member in (
        (
            TracedScalar,
            "__index__",
            lambda x: operator.index(concrete(x) if x.dtype.kind != "f" else x.value),
        ),
        # As a key it finds nothing from earlier calls, whose results would have no derivatives.
        (
            TracedScalar,
            "__hash__",
            lambda x: hash(concrete(x)) if x.dtype.kind != "f" or not x.varies else ~x.id,
        ),
        (TracedScalar, "__array_ufunc__", _ufunc_on_scalar),
        (TracedArray, "__getattr__", _other_attribute),
        (TracedArray, "__contains__", lambda self, item: bool(np.any(self == item))),
    ):
        setattr(kind, name, member)


def _define_matrices() -> None:
    def product(a: Any, b: Any) -> Any:
        a, b = lifted(a), lifted(b)
        return (
            np.dot(moved(np.asmatrix, a), moved(np.asmatrix, b))
            if a.ndim and b.ndim
            else apply(np.multiply, a, b)
        )

    members = {
        "__mul__": product,
        "__rmul__": lambda self, other: product(other, self),
        "__pow__": lambda self, power: np.linalg.matrix_power(self, power),
        "A": property(as_array),
        "A1": property(lambda self: as_array(self).ravel()),
        "I": property(np.linalg.inv),
    }
    for name, member in members.items():
        setattr(TracedMatrix, name, member)


_define_operators()
_define_methods()
_define_matrices()
