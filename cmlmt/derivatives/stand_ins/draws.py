"""Random draws whose location and scale are parameters. Under a fixed seed they are smooth in those."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..recording.dispatch import Function, unrecorded
from ..recording.recorder import Advice, Recorder
from ..recording.traced import StandIn, lifted, varies

# method: the names of its parameters, the values that give standard draws, and what the parameters make of
# those
_FORMS: dict[str, tuple[tuple[str, ...], tuple[float, ...], Function]] = {
    **dict.fromkeys(
        ("normal", "logistic", "laplace", "gumbel"), (("loc", "scale"), (0.0, 1.0), lambda z, a, b: a + b * z)
    ),
    "lognormal": (("mean", "sigma"), (0.0, 1.0), lambda z, a, b: np.exp(a + b * np.log(z))),
    "uniform": (("low", "high"), (0.0, 1.0), lambda z, a, b: a + (b - a) * z),
    "exponential": (("scale",), (1.0,), lambda z, b: b * z),
}


def is_source(x: Any) -> bool:
    return type(x).__name__ in ("RandomState", "Generator") and type(x).__module__.startswith("numpy.random")


def drawing(recorder: Recorder, method: Any) -> Function:
    def draw(*arguments: Any, **options: Any) -> Any:
        if not (varies(arguments) or varies(options)):
            return unrecorded(recorder, method, arguments, options)
        if method.__name__ not in _FORMS:
            recorder.refuse(
                f"parameters are given to the random draws of {method.__name__}", Advice.OUT_OF_THE_CALL
            )
        names, standard, form = _FORMS[method.__name__]
        given = (
            dict(zip(names, standard, strict=True))
            | dict(zip((*names, "size"), arguments, strict=False))
            | options
        )
        parameters, size = [lifted(given[name]) for name in names], given.get("size")
        return form(
            method(
                *standard, np.broadcast_shapes(*map(np.shape, parameters)) or None if size is None else size
            ),
            *parameters,
        )

    return draw


class Source(StandIn):
    varies = False

    def __init__(self, recorder: Recorder, original: Any) -> None:
        self.recorder, self._original = recorder, original

    def unwrapped(self) -> Any:
        return self._original

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._original, name)
        return drawing(self.recorder, found) if callable(found) else found
