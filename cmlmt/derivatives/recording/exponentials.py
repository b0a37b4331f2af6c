"""Sums of exponentials that neither overflow nor underflow, for traced or plain arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from .reductions import peak
from .traced import lifted

_LARGEST_EXPONENT = 700.0  # exp overflows at 709.8


def logsumexp(
    a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False
) -> Any:
    if return_sign:
        return NotImplemented
    values, weights = np.atleast_1d(lifted(a)), None if b is None else lifted(b)
    top = peak(np.real(values) if weights is None else np.where(weights != 0, np.real(values), -np.inf), axis)
    with np.errstate(divide="ignore"):
        # A term of zero weight may lie far above the peak.
        terms = (
            np.exp(values - top)
            if weights is None
            else weights * np.exp(np.minimum(values - top, _LARGEST_EXPONENT))
        )
        total = np.log(np.sum(terms, axis=axis, keepdims=keepdims))
    return total + top.reshape(total.shape)[()]


def softmax(x: Any, axis: Any = None) -> Any:
    values = lifted(x)
    terms = np.exp(values - peak(np.real(values), axis))
    return terms / np.sum(terms, axis=axis, keepdims=True)


def log_softmax(x: Any, axis: Any = None) -> Any:
    values = lifted(x)
    shifted = values - peak(np.real(values), axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis=axis, keepdims=True))
