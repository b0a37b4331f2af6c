"""The array type that the user's function runs on."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator
from opcode import opname
from typing import Any

import numpy as np

from ..lengths import Array
from . import elementwise, rules
from .elementwise import jet_or_none, value_of
from .jet import Jet, select
from .rearrange import gather, numbering
from .trace import Trace

# NumPy's functions and ufunc methods, filled in by `functions`, which is written in terms of this type.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}
_MOST_OBJECTS = 500


class Traced:
    """What scalars and arrays share. It acts like a float array, and raises where it would lose a
    derivative. Once its trace has ended it is just its value."""

    __slots__ = ("_base", "_jet", "_seen", "_source")
    __array_priority__ = __pandas_priority__ = 10_000
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(float)

    def __init__(self, jet: Jet) -> None:
        self._jet = self._seen = jet
        self._base: Any = None  # for a view: its owner, whose jet was `_seen` when last read
        self._source: Any = None  # and its flat positions there

    @property
    def jet(self) -> Jet:
        base = self._base
        if base is not None and base._jet is not self._seen:
            self._seen = base._jet
            self._jet = gather(base._jet, self._source, base._jet.value.ravel()[self._source])
        return self._jet

    @property
    def shape(self) -> tuple[int, ...]:
        return self._jet.value.shape

    @property
    def ndim(self) -> int:
        return self._jet.value.ndim

    @property
    def size(self) -> int:
        return self._jet.value.size

    def rearranged(self, move: Callable[[Any], Any]) -> Any:
        """Apply a function that only picks and places elements. As in NumPy, the result may be a view."""
        jet = self.jet
        shape = jet.value.shape
        value, source = move(jet.value), np.asarray(move(numbering(shape)))
        same = source.shape == shape and source.size < 2
        result = wrap(jet if same else gather(jet, source, value if source.ndim else np.float64(value)))
        if source.ndim and shape and np.may_share_memory(value, jet.value):
            result._base = self if self._base is None else self._base
            result._source = source if self._base is None else self._source.ravel()[source]
            result._seen = result._base._jet
        return result

    def leave(self, how: str, advice: str) -> Any:
        """The plain value, which may be had only after the trace has ended."""
        if self._jet.trace.open and self.jet.first:
            self._jet.trace.refuse(how, advice)
        return self.jet.value

    def __getitem__(self, key: Any) -> Any:
        return self.rearranged(operator.itemgetter(key))

    def __bool__(self) -> bool:
        return bool(self.jet.value)

    def __float__(self) -> float:
        advice = (
            "leave out float() and the math module, and make an array to be filled with np.zeros(n, "
            "like=p[0])"
        )
        return float(self.leave("a parameter is turned into a plain float", advice))

    def __int__(self) -> int:
        return int(self.jet.value)

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.jet.value, digits)

    def __repr__(self) -> str:
        return str(self.jet.value)

    def __format__(self, specification: str) -> str:
        return format(self.jet.value, specification)

    def __copy__(self, *memo: Any) -> Traced:
        return wrap(self.jet)

    __deepcopy__ = __copy__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        trace, name, out = self._jet.trace, ufunc.__name__, options.pop("out", None)
        if (
            not trace.open
            and out is None
            and not any(isinstance(x, Traced) and x._jet.trace.open for x in inputs)
        ):
            return getattr(ufunc, method)(*map(plain, inputs), **options)
        if method == "__call__" and not options and ufunc not in FUNCTIONS:
            result = apply(name, ufunc, *inputs)
        elif method == "outer" and not options:
            first, second = map(lifted, inputs)
            result = ufunc(np.reshape(first, np.shape(first) + (1,) * np.ndim(second)), second)
        elif (key := ufunc if method == "__call__" else (ufunc, method)) in FUNCTIONS:
            result = FUNCTIONS[key](*inputs, **options)
        else:
            trace.refuse(f"{name}.{method} is not covered with these arguments".replace(".__call__", ""))
        if out is None:
            return result
        if isinstance(out[0], TracedArray):
            out[0][...] = result
            return out[0]
        # `total += x` on a plain array rebinds the name to whatever we return. Any other name for that
        # array misses the change, so the result is to be checked.
        caller = sys._getframe(1)
        if opname[caller.f_code.co_code[caller.f_lasti]] != "BINARY_OP" or out[0].base is not None:
            trace.refuse("a parameter is written into a plain array", "make it with np.zeros(n, like=p[0])")
        trace.doubtful = True
        return result

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        trace = self._jet.trace
        if not trace.open:
            return function(*plain(arguments), **{key: plain(value) for key, value in options.items()})
        if function in (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.array, np.asarray):
            return _made_like(trace, function, arguments, options)
        if function not in FUNCTIONS:
            trace.refuse(f"{function.__module__}.{function.__name__} is not covered")
        return FUNCTIONS[function](*arguments, **options)


class TracedScalar(Traced):
    """It has no `__array__`, so np.array([a, b]) gives an array of objects, which `lifted` takes back."""

    __slots__ = ()
    __iter__ = None


class TracedArray(Traced):
    __slots__ = ()

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        advice = (
            "leave out np.array and np.asarray, and make an array to be filled with np.zeros(n, like=p[0])"
        )
        return np.array(self.leave("parameters are turned into a plain array", advice), dtype=dtype)

    def __setitem__(self, key: Any, new: Any) -> None:
        key = plain(key)
        if self._base is not None:
            self._base[np.unravel_index(self._source[key], self._base.shape)] = new
            return
        old, new = self._jet, operand(new)
        value = old.value.copy(order="K")
        value[key] = value_of(new)
        source = np.full(self.shape, -1)
        source[key] = numbering(np.shape(value_of(new)))
        if type(new) is Jet and new.value.ndim:
            new = gather(new, np.maximum(source, 0), value)
        self._jet = select(value, source >= 0, jet_or_none(new), old)


def wrap(jet: Jet) -> Any:
    return (TracedArray if jet.value.ndim else TracedScalar)(jet)


def constant(trace: Trace, value: Any) -> Any:
    """A traced array that does not depend on the variables yet, but may be assigned to."""
    return wrap(Jet(trace, np.array(value, dtype=float)[()], {}, {}))


def with_value(array: Any, value: Any) -> Any:
    """The same derivatives beside another value."""
    jet = array.jet
    return wrap(Jet(jet.trace, np.asarray(value)[()], jet.first, jet.second))


def plain(x: Any) -> Any:
    """The values in `x`, without their derivatives."""
    if isinstance(x, list | tuple):
        return type(x)(map(plain, x))
    return x.jet.value if isinstance(x, Traced) else x


def lifted(x: Any) -> Any:
    """`x` as one array, which is traced if any element is."""
    if isinstance(x, Traced):
        return x if x._jet.trace.open else x.jet.value
    if hasattr(x, "to_numpy"):
        x = x.to_numpy()
    if isinstance(x, np.ndarray) and x.dtype == object:
        traced = next((item for item in x.flat if isinstance(item, Traced)), None)
        if traced is not None and x.size > _MOST_OBJECTS and traced._jet.trace.budget < np.inf:
            traced._jet.trace.refuse_loop()
        return x.astype(float) if traced is None else lifted(x.tolist())
    if isinstance(x, list | tuple):
        items = [lifted(item) for item in x]
        return np.stack(items) if any(isinstance(item, Traced) for item in items) else np.array(items)
    return x if isinstance(x, np.ndarray | np.generic) else np.asarray(x)


def operand(x: Any) -> Any:
    """The jet of a traced array, or a constant in double precision."""
    kind = type(x)
    if (kind is TracedArray or kind is TracedScalar) and x._base is None and x._jet.trace.open:
        return x._jet
    if kind is float or kind is np.float64 or (kind is np.ndarray and x.dtype.char == "d"):
        return x
    if kind is int:
        return float(x)
    x = lifted(x)
    if isinstance(x, Traced):
        return x.jet
    if x.dtype.kind not in "biuf" or isinstance(x, np.ma.MaskedArray | np.matrix):
        raise TypeError(f"an operand is a {type(x).__name__} of {x.dtype}")
    return np.asarray(x, dtype=float)[()]


def trace_of(*operands: Any) -> Trace:
    first, *others = (x.trace for x in operands if type(x) is Jet)
    if any(other is not first for other in others):
        first.refuse("the parameters of two fits meet")
    return first


def apply(name: str, function: Callable[..., Any], a: Any, *others: Any) -> Any:
    """An elementwise function of one or two arguments, by the name of its ufunc."""
    a = operand(a)
    if not others:
        if type(a) is not Jet or name in rules.CONSTANT:
            return function(value_of(a))
        if name not in rules.UNARY and name not in rules.RELATIVE:
            a.trace.refuse(f"the function {name} is not covered")
        return wrap(elementwise.unary(name, function(a.value), a))
    rule, b = elementwise.BINARY.get(name), operand(others[0])
    if rule is None or (type(a) is not Jet and type(b) is not Jet):
        operands = [a, b, *map(operand, others[1:])]
        if name not in rules.CONSTANT and any(type(x) is Jet for x in operands):
            trace_of(*operands).refuse(f"the function {name} is not covered")
        return function(*map(value_of, operands))
    if type(a) is type(b) and a.trace is not b.trace:
        trace_of(a, b)
    return wrap(rule(function(a.value if type(a) is Jet else a, b.value if type(b) is Jet else b), a, b))


def _made_like(trace: Trace, function: Any, arguments: Any, options: Any) -> Any:
    """np.zeros(n, like=traced) and its kin."""
    options.pop("like", None)
    if function in (np.array, np.asarray):
        made = lifted(arguments[0])
        return wrap(made.jet) if isinstance(made, Traced) else constant(trace, made)
    if function is np.full:
        return constant(trace, np.zeros(arguments[0])) + (options | dict(enumerate(arguments))).get(
            1, options.get("fill_value")
        )
    return constant(trace, (np.zeros if function is np.empty else function)(*arguments, **options))


def _define_operators() -> None:
    def define(symbol: str, name: str) -> None:
        function = getattr(operator, symbol)

        def in_place(self: TracedArray, other: Any) -> TracedArray:
            result = lifted(apply(name, function, self, other))
            if self._base is None and isinstance(result, Traced) and result.shape == self.shape:
                self._jet = result.jet
            else:
                self[...] = result
            return self

        setattr(Traced, f"__{symbol}__", lambda self, *other: apply(name, function, self, *other))
        if symbol in arithmetic:
            setattr(Traced, f"__r{symbol}__", lambda self, other: apply(name, function, other, self))
            setattr(TracedArray, f"__i{symbol}__", in_place)

    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
    arithmetic |= {"mod": "remainder", "floordiv": "floor_divide"}
    others = {"neg": "negative", "pos": "positive", "abs": "absolute", "eq": "equal", "ne": "not_equal"}
    others |= {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    for symbol, name in (arithmetic | others).items():
        define(symbol, name)


_define_operators()
