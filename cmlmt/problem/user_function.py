"""Call a user's function, and check the shape of what it returns."""

from __future__ import annotations

import re
import threading
from typing import Any

import numpy as np

from .._checks import Array, describe, unmasked
from ..derivatives.recording.traced import plain
from ..derivatives.stand_ins.twins import twinned
from ..records import ModelResults
from .inputs import Parameters, count_arguments
from .precision import Double, holds_singles, smooth_type, widened

# These say "no value here", as NaN does: a trial covariance matrix that is not positive definite, math.exp of
# a long step, math.log of a negative number. At the start they reach the user like any other exception.
_UNDEFINED = (np.linalg.LinAlgError, ArithmeticError)
_DOMAIN_ERROR = re.compile(
    # Math, by version.
    r"math domain error|expected a (positive|nonnegative|noninteger|number|finite|argument)"
    r"|must not contain infs or NaNs|must be (symmetric )?positive (semi)?definite"  # SciPy
)


def _is_undefined(error: Exception) -> bool:
    return isinstance(error, _UNDEFINED) or (
        type(error) is ValueError and bool(_DOMAIN_ERROR.search(str(error)))
    )


class UserFunction:
    """A function of (p, d), as one from the parameter vector to a vector of fixed length."""

    def __init__(
        self, function: Any, what: str, parameters: Parameters, ds: Any, likelihood: bool = False
    ) -> None:
        self._arguments = count_arguments(function, what, likelihood, ds is not None)
        self.indicator = self._arguments == 3
        self.function, self.what, self.parameters, self.ds = function, what, parameters, ds
        self.likelihood = likelihood
        self._given, self._untried = ds, holds_singles(ds)
        self._type: type = np.ndarray  # of the parameter vector
        self.size: int | None = None
        self.calls, self._last = 0, b""
        self.was_complex = False
        self._recorded: Any = None
        self._evaluated = False
        self.drop_totals = False  # derivatives of the plain sum are of no use under other weights
        self._lock = threading.Lock()

    def __call__(self, vector: Array) -> Array:
        return self.evaluate(vector).function

    def visit(self, vector: Array) -> None:
        """Call it at `vector`, unless the last call was that."""
        if self._last != vector.tobytes():
            self.evaluate(vector)

    def raw(self, vector: Any, order: int = 0) -> Any:
        """Whatever the function returns, asked for derivatives up to `order`."""
        with self._lock:
            self.calls += 1
            self._last = vector.tobytes() if type(vector) is np.ndarray else b""
        if type(vector) is not np.ndarray or vector.dtype != float:
            return self._call(vector, order)
        if self._untried:
            self._choose_precision(vector)
        if self._type is Double:
            try:
                return self._call(vector.view(Double), order)
            except (TypeError, AttributeError):  # a branch that takes plain numbers alone
                self._type, self._given = np.ndarray, widened(self.ds)
        return self._call(vector, order)

    def _call(self, vector: Any, order: int) -> Any:
        function, data = twinned(vector, self.function, self._given)
        arguments = self.parameters.present(vector), data, (True, order > 0, order > 1)
        return function(*arguments[: self._arguments])

    def _choose_precision(self, vector: Array) -> None:
        def values(at: Array) -> Array:
            returned = self._call(at, 0)
            return self._numbers(getattr(returned, "function", returned)).ravel()

        self._untried, limits = False, self.parameters
        found = smooth_type(values, vector, limits.free, limits.lower, limits.upper)
        self._type, self._given = (np.ndarray, widened(self.ds)) if found is None else (found, self.ds)

    def traced(self, vector: Any) -> Any:
        """The values alone, unchecked, for a traced vector."""
        returned = self.raw(vector)
        self._recorded = None if self._evaluated else returned
        return returned.function if isinstance(returned, ModelResults) else returned

    @property
    def may_be_recorded_first(self) -> bool:
        return not (self.indicator or self._untried)

    def as_recorded(self, vector: Array) -> ModelResults | None:
        """What `evaluate` would have given in place of the first recording. None if that is not plain to
        see."""
        returned, self._recorded = self._recorded, None
        return (
            None
            if returned is None or isinstance(returned, ModelResults)
            else self._read(plain(returned), vector)
        )

    def evaluate(self, vector: Array, order: int = 0) -> ModelResults:
        """The results with `function` as a vector, which is NaN where there is no real value."""
        try:
            returned = self.raw(vector, order)
        except (ArithmeticError, ValueError) as error:
            if self.size is None or not _is_undefined(error):
                raise
            return ModelResults(np.full(self.size, np.nan))
        return self._read(returned, vector)

    def _read(self, returned: Any, vector: Array) -> ModelResults:
        self._evaluated, self._recorded = True, None
        found = returned if self.likelihood and isinstance(returned, ModelResults) else ModelResults(returned)
        values = self._vector(self._numbers(found.function))
        if values.dtype.kind == "c" and vector.dtype.kind != "c":
            self.was_complex, values = True, np.full(values.size, np.nan)
        gradient, hessian = found.gradient, found.hessian
        if self.drop_totals:
            gradient = gradient if np.size(gradient) == values.size * vector.size else None
            hessian = hessian if np.size(hessian) == values.size * vector.size**2 else None
        return ModelResults(values, gradient, hessian, found.num_obs)

    def _numbers(self, value: Any) -> Array:
        items = value if isinstance(value, list | tuple) else [value]
        if self.size is None and any(
            isinstance(item, bool) or getattr(item, "dtype", None) == np.dtype(bool) for item in items
        ):
            raise TypeError(
                f"{self.what} returned True or False. Return a number: for a >= b or a == b, write a - b."
            )
        try:
            if not self.likelihood and isinstance(value, list | tuple) and value:
                value = np.concatenate([np.ravel(item) for item in value])
            # A copy, in case the function reuses its buffer.
            array = np.array(unmasked(value))
            if value is None or array.dtype.kind not in "biufcO":
                raise TypeError
            return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        except (TypeError, ValueError):
            expected = "one value per observation, a scalar or ModelResults" if self.likelihood else "numbers"
            raise TypeError(f"{self.what} must return {expected}; got {describe(value)}.") from None

    def _vector(self, array: Array) -> Array:
        if self.likelihood and array.size != max(array.shape, default=1):
            cause = "Sum over the axes that do not run over observations."
            if array.ndim == 2 and len(array) == array.shape[1]:
                n = len(array)
                cause = (
                    f"The likely cause is a column of shape ({n}, 1) that broadcast against a vector of "
                    f"shape ({n},): ravel it."
                )
            shape = "×".join(map(str, array.shape))
            raise ValueError(
                f"{self.what} returned a {shape} array (shape {array.shape}), not one value per "
                f"observation. {cause}"
            )
        if self.size is None:
            if self.likelihood and not array.size:
                raise ValueError(f"{self.what} returned no values; is the data empty?")
            self.size = array.size
        elif array.size != self.size:
            raise ValueError(f"{self.what} returned {array.size} values, but {self.size} at the start.")
        return array.ravel()
