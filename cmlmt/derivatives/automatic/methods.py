"""The methods and attributes of traced arrays, which call the functions of the same names."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import rules
from .functions import Function, astype, itself, moving
from .traced import FUNCTIONS, Traced


def _define_methods() -> None:
    def method(function: Function) -> Function:
        return lambda self, *arguments, **options: function(self, *arguments, **options)

    def spread(name: str) -> Function:
        """For methods that take a shape either whole or number by number."""
        return lambda self, *arguments, **options: moving(
            getattr(np.ndarray, name), np.atleast_1d(self), *arguments, **options
        )

    members: dict[str, Any] = {
        name: method(getattr(np, name))
        for name in (
            *("sum", "mean", "var", "std", "prod", "max", "min", "cumsum", "cumprod", "dot", "trace"),
            *("ravel", "squeeze", "swapaxes", "diagonal", "take", "repeat", "copy", "round"),
            *("argmax", "argmin", "argsort", "any", "all", "nonzero"),
            # NumPy calls a ufunc on an array of objects as a method of each.
            *(
                name
                for name in (*rules.UNARY, *rules.RELATIVE)
                if isinstance(getattr(np, name, None), np.ufunc)
            ),
        )
    }
    members |= {
        "reshape": spread("reshape"),
        "transpose": lambda self, *axes: spread("transpose")(self, *axes) if self.ndim else self,
        "flatten": spread("flatten"),
        "astype": astype,
        "clip": lambda self, min=None, max=None: np.clip(self, min, max),
        "item": lambda self, *key: self.ravel()[key[0] if key else 0] if len(key) < 2 else self[key],
        "tolist": lambda self: [row.tolist() for row in self] if self.ndim else self,
        "fill": lambda self, value: self.__setitem__(..., value),
        "T": property(np.transpose),
        "mT": property(np.matrix_transpose),
        "real": property(itself),
        # Arithmetic on a pandas column gives a Series, and its users may unwrap that.
        "values": property(itself),
        "to_numpy": itself,
        "__matmul__": lambda self, other: FUNCTIONS[np.matmul](self, other),
        "__rmatmul__": lambda self, other: FUNCTIONS[np.matmul](other, self),
    }
    for name, member in members.items():
        setattr(Traced, name, member)


_define_methods()
