"""The one kind of complex array that is followed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .methods import ARITHMETIC, COMPARISONS
from .operations import holds
from .recorder import Advice


class ComplexParts:
    """Eigenvalues or roots, which a test of stationarity takes the moduli of."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def modulus(self) -> Any:
        return np.hypot(self.real, self.imag)

    __abs__ = modulus

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        return (
            abs(self) if ufunc is np.absolute else ufunc(*(self._real() if x is self else x for x in inputs))
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return (
            self.real
            if function is np.real
            else self.imag
            if function is np.imag
            else function(self._real(), *arguments[1:], **options)
        )

    def _real(self) -> Any:
        if not holds(self.imag == 0):
            self.real.recorder.refuse(
                "complex roots are covered only in their moduli and parts", Advice.MODULI
            )
        return self.real

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real(), name)

    def __getitem__(self, key: Any) -> ComplexParts:
        return ComplexParts(self.real[key], self.imag[key])

    def __len__(self) -> int:
        return len(self.real)


def _as_real(name: str) -> Any:
    return lambda self, other: getattr(self._real(), name)(other)


for _symbol in (*ARITHMETIC, *(f"r{symbol}" for symbol in ARITHMETIC), *COMPARISONS):
    setattr(ComplexParts, f"__{_symbol}__", _as_real(f"__{_symbol}__"))
