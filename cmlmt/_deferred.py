"""A field of a result that is worked out when it is first read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._checks import Array


class Deferred:
    """A field's value that is worked out when it is first read, copied or pickled."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self.compute = compute

    def __call__(self) -> Array:
        with np.errstate(all="ignore"):
            return self.compute()

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self(),)


class Resolved:
    """Lets the field `xproduct` hold a `Deferred`."""

    def __get__(self, out: Any, kind: Any = None) -> Any:
        if out is None:
            return self
        if isinstance(vars(out)["xproduct"], Deferred):
            vars(out)["xproduct"] = vars(out)["xproduct"]()
        return vars(out)["xproduct"]

    def __set__(self, out: Any, value: Any) -> None:
        vars(out)["xproduct"] = value
