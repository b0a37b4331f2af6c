"""What runs a program: the interface of every back end."""

from __future__ import annotations

from typing import Protocol

from .lengths import Array


class Expansion(Protocol):
    """The program's values at one point, and the derivatives of their weighted sum in all variables."""

    @property
    def value(self) -> Array: ...

    @property
    def singular(self) -> bool:
        """Whether an infinite slope met a zero, so that the derivatives should be checked."""

    def gradient(self, weights: Array) -> Array: ...

    def hessian(self, weights: Array) -> Array: ...

    def outer_product(self, weights: Array) -> Array: ...

    def jacobian(self) -> Array: ...


class BackEnd(Protocol):
    """Both methods give None where the program is not the function."""

    def values(self, x: Array) -> Array | None: ...

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> Expansion | None:
        """If `careful`, an exact zero wins over infinity and NaN in a product of derivatives. `weights` are
        those that will probably be asked for, and change no result."""
