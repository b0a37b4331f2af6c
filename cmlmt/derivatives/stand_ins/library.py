"""Stand-ins for the functions, classes and objects of NumPy, SciPy and pandas."""

from __future__ import annotations

import functools
import operator
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import rules
from ..recording import opaque
from ..recording.dispatch import FUNCTIONS, Function, call, call_ufunc, is_labelled, unrecorded
from ..recording.quick import quick_unary
from ..recording.recorder import Advice
from ..recording.traced import StandIn, Traced, constant, lifted, moved, plain, varies
from . import draws

if TYPE_CHECKING:
    from .twins import Twins

PACKAGES = ("numpy", "scipy", "pandas")
_FLOATS = (float, np.float64, np.float32, np.longdouble)
_NUMBERS = frozenset({float, int, np.float64, np.int64})
_UFUNC_METHODS = ("reduce", "accumulate", "outer", "at", "reduceat")


class Library(StandIn):
    """Stands for a function or a class. Only a call of it is our own."""

    __slots__ = ("_call", "_original", "_twins", "recorder")
    __call__ = property(operator.attrgetter("_call"))  # spares each call a frame
    varies = False

    def __init__(self, twins: Twins, original: Any, call: Function) -> None:
        self._twins, self.recorder, self._original, self._call = twins, twins.recorder, original, call

    def unwrapped(self) -> Any:
        return self._original

    def __getattr__(self, name: str) -> Any:
        original = self._original
        if name == "dtype" and any(
            original is kind for kind in _FLOATS
        ):  # by which NumPy takes it for the type
            return np.dtype(original)
        if isinstance(original, np.ufunc) and name in _UFUNC_METHODS:
            return lambda *inputs, **options: call_ufunc(self.recorder, original, name, inputs, options)
        found = getattr(original, name)
        return found if name.startswith("_") else self._twins.convert(found)

    def __instancecheck__(self, instance: Any) -> bool:
        return isinstance(instance.unwrapped() if isinstance(instance, StandIn) else instance, self._original)

    def __subclasscheck__(self, kind: Any) -> bool:
        return issubclass(plain(kind), self._original)

    def __mro_entries__(self, bases: Any) -> tuple[Any, ...]:
        return (self._original,)

    def __getitem__(self, key: Any) -> Any:
        return self._original[key]

    def __or__(self, other: Any) -> Any:
        return self._original | plain(other)

    def __ror__(self, other: Any) -> Any:
        return other | self._original

    def __eq__(self, other: Any) -> Any:
        return self._original == plain(other)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(self._original)


class _Joiner:
    """np.r_ and np.c_."""

    def __init__(self, twins: Twins, original: Any) -> None:
        self._recorder, self._original = twins.recorder, original

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        if not varies(key):
            return constant(self._recorder, self._original[plain(key)])
        words = [part for part in key if isinstance(part, str)]
        parts = [np.r_[part] if isinstance(part, slice) else lifted(part) for part in key[len(words) :]]
        return moved(lambda *arrays: self._original[(*words, *arrays)], *parts)


def stand_in(twins: Twins, x: Any) -> Any:
    """None if `x` needs none, or is no library's."""
    recorder = twins.recorder
    if isinstance(x, np.ufunc):
        return Library(twins, x, _ufunc(twins, x))
    if draws.is_source(getattr(x, "__self__", None) if callable(x) else None):
        return Library(twins, x, draws.drawing(recorder, x))
    if x is np.r_ or x is np.c_:
        return _Joiner(twins, x)
    if isinstance(x, np.vectorize):
        return _vectorised(twins, x, twins.convert(x.pyfunc))
    if any(kind.__module__.startswith("scipy.stats") for kind in type(x).__mro__):
        from . import statistics

        if (found := statistics.stand_in(recorder, x)) is not None:
            return found
    module = getattr(x, "__module__", None) if callable(x) else None
    if not isinstance(module, str) or (path := module.split("."))[0] not in PACKAGES or hasattr(x, "py_func"):
        return None
    if (
        hasattr(x, "__wrapped__")
        and str(getattr(x.__wrapped__, "__module__", "")).split(".")[0] not in PACKAGES
    ):
        return None
    if isinstance(x, type):
        made = _constructor(twins, x, path)
        return None if made is None else Library(twins, x, made)
    if (x, "like") in FUNCTIONS:
        return Library(twins, x, functools.partial(FUNCTIONS[x, "like"], recorder))
    if path[0] == "pandas":
        return Library(twins, x, functools.partial(_by_pandas, twins, x))
    stated = None
    if not (isinstance(x, Hashable) and x in FUNCTIONS):
        from . import scientific

        stated = scientific.statement(recorder, x, path)
    return Library(twins, x, lambda *arguments, **options: call(recorder, x, arguments, options, stated))


def _ufunc(twins: Twins, ufunc: Any) -> Function:
    recorder = twins.recorder

    def function(*inputs: Any, **options: Any) -> Any:
        if len(inputs) == 1 and type(inputs[0]) in _NUMBERS and not options:
            return ufunc(inputs[0])
        found = call_ufunc(recorder, ufunc, "__call__", inputs, options)
        return twins.watched(found) if twins.watching else found

    return quick_unary(ufunc, function) if ufunc.nin == 1 and rules.name_of(ufunc) else function


def as_float(kind: Any) -> Function:
    def convert(*arguments: Any) -> Any:
        x = arguments[0] if len(arguments) == 1 else None
        if not (isinstance(x, Traced) and x.varies):
            return kind(*plain(arguments))
        kind(x.value)  # let it complain
        x = x.item() if x.ndim and kind is float else x  # type: ignore[attr-defined]
        return x.astype(kind, copy=False) if isinstance(x, Traced) else x  # type: ignore[attr-defined]

    return convert


def _constructor(twins: Twins, kind: Any, path: list[str]) -> Function | None:
    recorder = twins.recorder
    if kind in _FLOATS:
        return as_float(kind)
    if kind is np.matrix:
        return functools.partial(FUNCTIONS[kind, "like"], recorder)
    if kind is np.vectorize:
        return lambda function, **options: _vectorised(
            twins, np.vectorize(function, **plain(options)), function
        )
    if kind is np.poly1d:
        return lambda c, **options: (
            functools.partial(np.polyval, lifted(c))
            if varies(c) and not options
            else twins.convert(kind(plain(c), **options))
        )
    if path[:2] == ["scipy", "stats"] and kind.__name__ == "Normal":
        from . import statistics

        return functools.partial(statistics.NewNormal, recorder)
    if kind.__name__ == "RandomState":
        return lambda *arguments, **options: unrecorded(recorder, kind, arguments, options)
    if path[0] == "pandas" and kind.__name__ in ("Series", "DataFrame"):
        return functools.partial(_by_pandas, twins, kind)
    if path[:2] == ["scipy", "sparse"] and hasattr(kind, "tocsr"):
        return lambda *arguments, **options: unrecorded(
            recorder, kind, _constants(twins, kind, arguments), options
        )
    if path[:2] == ["scipy", "interpolate"]:
        from . import solvers

        return lambda *arguments, **options: solvers.curve(recorder, kind, arguments, options)
    return None


def _constants(twins: Twins, kind: Any, arguments: Any) -> Any:
    if varies(arguments):
        twins.recorder.refuse(f"parameters are put in a {kind.__name__}", Advice.DENSE)
    return arguments


def _tables() -> Any:
    """Like the other stand-ins for whole libraries, this is loaded when a function first needs it."""
    from ..recording import table_methods, tables  # noqa: F401  (the first gives tables their methods)

    return tables


def _by_pandas(twins: Twins, function: Any, *arguments: Any, **options: Any) -> Any:
    recorder = twins.recorder
    if not (varies(arguments) or varies(options)):
        return unrecorded(recorder, function, arguments, options)
    if function.__name__ in ("isna", "isnull", "notna", "notnull"):
        return np.isnan(*arguments) if function.__name__.startswith("is") else ~np.isnan(*arguments)
    if function.__name__ not in ("Series", "DataFrame", "concat", "merge"):
        recorder.refuse(f"pandas' {function.__name__} is not covered", Advice.NO_PANDAS)
    options.pop("dtype", None)
    tables = _tables()
    return tables.unboxed(recorder, function(*tables.boxed(arguments), **tables.boxed(options)))


def _vectorised(twins: Twins, original: Any, function: Function) -> Library:
    def each(*arguments: Any) -> Any:
        arrays = np.broadcast_arrays(*map(lifted, arguments))
        found = lifted([function(*row) for row in zip(*(array.ravel() for array in arrays), strict=True)])
        return found.reshape(arrays[0].shape)

    def called(*arguments: Any, **options: Any) -> Any:
        if options or original.excluded or original.signature:
            return (
                opaque.whole(twins.recorder, original, arguments, options)
                if varies(arguments)
                else original(*plain(arguments), **options)
            )
        return each(*arguments)

    return Library(twins, original, called)


def watched(twins: Twins, x: Any) -> Any:
    """An array, a table or a sparse matrix as one that parameters may meet."""
    if isinstance(x, np.ndarray):
        return constant(twins.recorder, x)
    if type(x) is tuple:
        return tuple(watched(twins, part) for part in x)
    if isinstance(x, StandIn):
        return x
    if draws.is_source(x):
        return draws.Source(twins.recorder, x)
    if is_labelled(x) and not _tables().holds_boxes(x):
        return _tables().Table(twins.recorder, x.copy(deep=False))
    if not hasattr(type(x), "tocsr"):
        return x
    from ..recording.sparse import Sparse

    return Sparse(twins.recorder, x)
