"""Twins of the user's functions, classes, objects and containers."""

from __future__ import annotations

import abc
import builtins
import collections
import functools
import sys
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from ..recording.captured import ATOMS, fill_cell, fill_function, names_in
from ..recording.recorder import Recorder
from ..recording.traced import StandIn, Traced, varies
from . import language, library

_OWN = __name__.partition(".")[0]
# Their code runs as it is. Any other package may be the user's own, and gets twins.
_LIBRARIES = sys.stdlib_module_names | {
    *(
        _OWN,
        *library.PACKAGES,
        "numba",
        "llvmlite",
        "polars",
        "pyarrow",
        "xarray",
        "dask",
        "distributed",
        "joblib",
    ),
    *("sklearn", "jax", "jaxlib", "torch", "tensorflow", "sympy", "mpmath", "cvxpy", "matplotlib", "tqdm"),
    *("IPython", "ipykernel", "pytest", "_pytest", "hypothesis"),
}
_DICTS = (dict, collections.OrderedDict, collections.defaultdict)


def package_of(name: Any) -> str:
    return name.partition(".")[0] if isinstance(name, str) else ""


def twinned(vector: Any, *objects: Any) -> tuple[Any, ...]:
    """The `objects` as the run on this vector is to see them."""
    twins = vector.recorder.twins if isinstance(vector, Traced) else None
    return objects if twins is None else tuple(map(twins.convert, objects))


class Twins:
    """The twins of one run. Containers are copied, so the run leaves nothing in the user's own.

    A run that is `watching` gets stand-ins for arrays and tables too. That is slower, and needed only by code
    that writes parameters into them or calls their methods, as ``X.dot(b)`` does.
    """

    def __init__(self, recorder: Recorder, watching: bool) -> None:
        self.recorder, self.watching = recorder, watching
        self.originals: dict[
            int, Any
        ] = {}  # by the id of a twin of code: a function, class, module or globals
        self._made: dict[int, tuple[Any, Any]] = {}
        self._looked_up: dict[int, set[str]] = {}

    def convert(self, x: Any) -> Any:
        if type(x) in ATOMS:
            return x
        if id(x) not in self._made:
            try:
                self._note(x, self._twin(x))
            except Exception:  # an object that resists copying may yet hold nothing that matters
                self._note(x, x)
        return self._made[id(x)][1]

    def release_data(self) -> None:
        """Twins of code refer to one another and to this, so what it holds outlasts the run, until the next
        collection of cycles. Data may be too large for that."""
        self._made = {key: pair for key, pair in self._made.items() if id(pair[1]) in self.originals}

    def watched(self, result: Any) -> Any:
        """What a library returned."""
        return library.watched(self, result)

    def _note(self, original: Any, twin: Any, code: bool = False) -> Any:
        self._made[id(original)] = original, twin
        if code:
            self.originals[id(twin)] = original
        return twin

    def _twin(self, x: Any) -> Any:
        kind = type(x)
        if isinstance(x, StandIn):
            return x
        if kind is list or kind in _DICTS:
            return self._container(x)
        if isinstance(x, tuple):
            return self._tuple(x)
        if isinstance(x, ModuleType):
            name = package_of(x.__name__)
            followed = name not in _LIBRARIES or name in (*library.PACKAGES, "math", "builtins")
            return self._note(x, _Module(self, x), code=True) if followed else x
        if kind is functools.partial:
            return functools.partial(self.convert(x.func), *self.convert(x.args), **self.convert(x.keywords))
        if kind is MethodType or (
            kind is BuiltinMethodType and isinstance(x.__self__, np.ndarray | list | dict)
        ):
            return self._method(x)
        if (found := language.stand_in(self, x) or library.stand_in(self, x)) is not None:
            return found
        if kind is FunctionType:
            return self._function(x)
        if isinstance(x, type):
            return self._class(x)
        if (inner := _python_behind(x)) is not None:
            return self._unwrapping(x, inner)
        return self._instance(x) if not self.watching or (seen := self.watched(x)) is x else seen

    def _container(self, x: Any) -> Any:
        new = self._note(x, x.copy())
        if not set(map(type, x if type(x) is list else x.values())) <= ATOMS:
            for key in range(len(x)) if type(x) is list else list(x):
                new[key] = self.convert(x[key])
        return new

    def _tuple(self, x: Any) -> Any:
        if type(x) is not tuple and not hasattr(x, "_fields"):
            return x
        return tuple.__new__(self.convert(type(x)) if type(x) is not tuple else tuple, map(self.convert, x))

    def _method(self, x: Any) -> Any:
        owner = self.convert(x.__self__)
        if isinstance(owner, StandIn) or type(x) is not MethodType:
            return getattr(owner, x.__name__)
        if package_of(type(owner).__module__) in library.PACKAGES:
            return library.stand_in(self, x) or x
        return MethodType(self.convert(x.__func__), owner)

    def _function(self, x: Any) -> Any:
        package = package_of(x.__globals__.get("__name__"))
        # Our own closures, and those of a library's decorators, may hold a function of the user's.
        if package in _LIBRARIES and not (x.__closure__ and (package == _OWN or hasattr(x, "__wrapped__"))):
            return x
        space = x.__globals__ if package in _LIBRARIES else self._globals(x.__globals__)
        fresh = [cell for cell in x.__closure__ or () if id(cell) not in self._made]
        for cell in fresh:
            self._note(cell, CellType())
        cells = tuple(self._made[id(cell)][1] for cell in x.__closure__ or ())
        new = self._note(x, FunctionType(x.__code__, space, x.__name__, None, cells), code=True)
        for cell in fresh:
            fill_cell(self._made[id(cell)][1], cell, self.convert)
        fill_function(new, x, self.convert)
        if space is not x.__globals__:
            self._look_up(x.__globals__, names_in(x.__code__))
        return new

    def _globals(self, own: dict[str, Any]) -> dict[str, Any]:
        if id(own) not in self._made:
            self._note(own, own | {"__builtins__": self._builtins}, code=True)
            self._looked_up[id(own)] = set()
        return self._made[id(own)][1]

    def _look_up(self, own: dict[str, Any], names: Any) -> dict[str, Any]:
        space = self._globals(own)
        done = self._looked_up[id(own)]
        new = [name for name in names if name in own and name not in done and name != "__builtins__"]
        done.update(new)
        for name in new:
            space[name] = self.convert(own[name])
        return space

    @functools.cached_property
    def _builtins(self) -> dict[str, Any]:
        def imported(*arguments: Any, **options: Any) -> Any:
            return self.convert(__import__(*arguments, **options))

        replaced = {name: self.convert(getattr(builtins, name)) for name in language.BUILTINS}
        return vars(builtins) | replaced | {"__import__": imported}

    def _class(self, kind: type) -> type:
        """A class of the same shape, whose methods are twins. One that registers itself is left alone."""
        hooks = ("__init_subclass__", "__del__")
        if (
            package_of(kind.__module__) in _LIBRARIES
            or type(kind) not in (type, abc.ABCMeta)
            or issubclass(kind, BaseException)
            or any(
                hook in vars(base)
                for base in kind.__mro__[:-1]
                if base.__module__ != "typing"
                for hook in hooks
            )
            or not kind.__flags__ & _HEAP_TYPE
        ):
            return kind
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in _NOT_COPIED and not isinstance(member, MemberDescriptorType)
        }
        bases = tuple(
            self._class(base) if id(base) not in self._made else self._made[id(base)][1]
            for base in kind.__bases__
        )
        if id(kind) in self._made:  # a base refers to it
            return self._made[id(kind)][1]
        plain = {
            name: member
            for name, member in members.items()
            if not isinstance(member, functools.cached_property)
        }
        metaclass: Any = type(kind)
        new = self._note(kind, metaclass(kind.__name__, bases, plain), code=True)
        for name, member in members.items():
            if not name.startswith("__") or callable(member):
                setattr(new, name, self._member(new, name, member))
        return new

    def _member(self, owner: type, name: str, member: Any) -> Any:
        if isinstance(member, FunctionType):
            return _Method(self, owner, name, member)
        if isinstance(member, staticmethod | classmethod):
            return type(member)(self.convert(member.__func__))
        if type(member) is property:
            return property(*map(self.convert, (member.fget, member.fset, member.fdel)))
        if isinstance(member, functools.cached_property):
            cached = functools.cached_property(self.convert(member.func))
            cached.__set_name__(owner, name)
            return cached
        return member if hasattr(member, "__get__") and not callable(member) else self.convert(member)

    def _instance(self, x: Any) -> Any:
        kind = type(x)
        ours = package_of(kind.__module__) == _OWN and (callable(x) or hasattr(x, "_fields"))
        twin = kind if ours or kind is SimpleNamespace else self.convert(kind)
        if not isinstance(twin, type) or (twin is kind and not ours and kind is not SimpleNamespace):
            return x
        if isinstance(x, dict):
            new = self._note(x, dict.__new__(twin))
            dict.update(new, {key: self.convert(value) for key, value in dict.items(x)})
        else:
            new = self._note(x, SimpleNamespace() if kind is SimpleNamespace else object.__new__(twin))
        for name, value in getattr(x, "__dict__", {}).items():
            vars(new)[name] = value if ours and callable(x) and not callable(value) else self.convert(value)
        for base in kind.__mro__ if twin is not kind else ():
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and hasattr(x, name):
                    object.__setattr__(new, name, self.convert(getattr(x, name)))
        return new

    def _unwrapping(self, wrapper: Any, inner: Any) -> Any:
        """A compiled or cached function is itself for plain arguments, and its Python otherwise."""

        def call(*arguments: Any, **options: Any) -> Any:
            if varies(arguments) or varies(options) or any(isinstance(x, Traced) for x in arguments):
                return self.convert(inner)(*arguments, **options)
            return wrapper(*arguments, **options)

        return library.Library(self, wrapper, call)


_HEAP_TYPE = 1 << 9  # the flag of a class that was made in Python
_NOT_COPIED = ("__dict__", "__weakref__", "_abc_impl", "__abstractmethods__")


def _python_behind(x: Any) -> Any:
    if type(x).__name__ == "_lru_cache_wrapper":
        return x.__wrapped__
    return getattr(x, "py_func", None) if package_of(type(x).__module__) == "numba" else None


class _Method:
    """Becomes the twin of a method when that is first used, since a class may have hundreds."""

    def __init__(self, twins: Twins, owner: type, name: str, function: Any) -> None:
        self._twins, self._owner, self._name, self._function = twins, owner, name, function

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        twin = self._twins.convert(self._function)
        setattr(self._owner, self._name, twin)
        return (
            twin.__get__(instance, owner)
            if hasattr(twin, "__get__") and not isinstance(twin, StandIn)
            else twin
        )


class _Module:
    def __init__(self, twins: Twins, module: ModuleType) -> None:
        vars(self)["_behind"] = twins, module, package_of(module.__name__) not in _LIBRARIES

    def __getattr__(self, name: str) -> Any:
        twins, module, is_users = self._behind
        if is_users and name in (space := twins._look_up(vars(module), [name])):
            return space[name]
        found = vars(self)[name] = twins.convert(getattr(module, name))
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        twins, module, is_users = self._behind
        (twins._look_up(vars(module), [name]) if is_users else vars(self))[name] = value
