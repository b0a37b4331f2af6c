"""Find and replace the traced values that the arguments of a call hold, in closures and objects too."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

ATOMS = frozenset(
    {int, float, bool, complex, str, bytes, type(None), np.float64, np.int64, np.bool_, range, slice}
)
KEEP = object()  # what a replacement returns for an object that it leaves to be searched


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> frozenset[str]:
    """The names that this code, or code defined within it, may look up."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return frozenset(code.co_names).union(*inner)


def fill_function(new: Any, old: Any, convert: Callable[[Any], Any]) -> None:
    new.__defaults__, new.__kwdefaults__ = convert(old.__defaults__), convert(old.__kwdefaults__)
    new.__qualname__, new.__annotations__ = old.__qualname__, {}
    vars(new).update({name: convert(value) for name, value in vars(old).items()})


def fill_cell(new: CellType, old: CellType, convert: Callable[[Any], Any]) -> None:
    try:
        contents = old.cell_contents
    except ValueError:  # it is empty
        return
    new.cell_contents = convert(contents)


class Rebuilt:
    """Copies containers, functions and the twins of objects, with `replace` applied to all that they hold.

    `originals` maps the id of a twin's class or globals to the user's own, which the copy gets.
    """

    def __init__(self, replace: Callable[[Any], Any], originals: dict[int, Any], classes: set[type]) -> None:
        self.replace, self.originals, self.classes = replace, originals, classes
        self._made: dict[int, Any] = {}

    def __call__(self, x: Any) -> Any:
        if type(x) in ATOMS:
            return x
        if id(x) not in self._made:
            new = self.replace(x)
            self._made[id(x)] = self._copy(x) if new is KEEP else new
        return self._made[id(x)]

    def _copy(self, x: Any) -> Any:
        kind = type(x)
        if isinstance(x, tuple) or kind is list:
            items = x if set(map(type, x)) <= ATOMS else map(self, x)
            return (
                list(items)
                if kind is list
                else tuple.__new__(kind, items)
                if hasattr(x, "_fields") or kind is tuple
                else x
            )
        if kind is dict:
            return {key: self(value) for key, value in x.items()}
        if kind is functools.partial:
            return functools.partial(self(x.func), *self(x.args), **self(x.keywords))
        if kind is MethodType:
            return MethodType(self(x.__func__), self(x.__self__))
        if kind is FunctionType and (
            x.__closure__
            or x.__defaults__
            or x.__kwdefaults__
            or id(x) not in self.originals
            or self._held_globally(x)
        ):
            return self._function(x)
        if (
            id(kind) in self.originals or kind in self.classes or kind.__name__ == "SimpleNamespace"
        ) and hasattr(x, "__dict__"):
            return self._instance(x, self.originals.get(id(kind), kind))
        if kind.__name__ == "PV":
            return x._over(self(x._vector))
        return self.originals.get(id(x), x)

    def _instance(self, x: Any, kind: Any) -> Any:
        self.classes.add(kind)
        new = self._made[id(x)] = (
            kind.__new__(kind) if kind.__name__ == "SimpleNamespace" else object.__new__(kind)
        )
        vars(new).update({name: self(value) for name, value in vars(x).items()})
        return new

    def _held_globally(self, function: Any) -> dict[str, Any]:
        """The globals that the run has assigned to."""
        own = function.__globals__
        users = self.originals.get(id(own))
        if users is None:
            return {name: own[name] for name in own.get("__held__", ())}
        changed = (
            name for name in names_in(function.__code__) if name in own and own[name] is not users.get(name)
        )
        return {name: own[name] for name in changed if id(own[name]) not in self.originals}

    def _function(self, x: Any) -> Any:
        held, space = self._held_globally(x), self.originals.get(id(x.__globals__), x.__globals__)
        if held:
            space = space | {"__held__": tuple(held)}
        cells = tuple(CellType() for _ in x.__closure__ or ())
        new = self._made[id(x)] = FunctionType(x.__code__, space, x.__name__, None, cells)
        for cell, old in zip(cells, x.__closure__ or (), strict=True):
            fill_cell(cell, old, self)
        fill_function(new, x, self)
        space.update({name: self(value) for name, value in held.items()})
        return new
