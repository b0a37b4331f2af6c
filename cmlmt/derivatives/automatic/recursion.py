"""The linear recursion y[t] = x[t] + phi[0] * y[t-1] + ... + phi[p-1] * y[t-p], started from zeros."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import lapack

from ..._compile import compiled
from ..lengths import Array
from .elementwise import value_of
from .jet import Index, Jet
from .terms import dense, used_columns
from .traced import operand, trace_of, wrap

if TYPE_CHECKING:
    from .sweep import Sweep

_WORTH_COMPILING = 50_000  # elements; below this a fit would end before numba has loaded


def recursion(x: Any, phi: Any) -> Any:
    """Along the first axis of x. Either argument may be traced."""
    x, phi = operand(x), operand(phi)
    coefficients = np.array(value_of(phi))
    y = _filter(value_of(x), coefficients)
    if type(x) is not Jet and type(phi) is not Jet:
        return y
    trace = trace_of(x, phi)
    by_x, by_phi = (part.index() if type(part) is Jet else None for part in (x, phi))
    columns = used_columns(trace, [term for index in (by_x, by_phi) if index for term in index.terms])
    source = dense(trace, by_x.terms if by_x else [], y.shape, columns)
    slopes = dense(trace, by_phi.terms if by_phi else [], coefficients.shape, columns)
    lags = range(1, coefficients.size + 1)
    for k in lags if by_phi else ():
        source[k:] += y[:-k, ..., None] * slopes[k - 1]
    jacobian = _filter(source, coefficients)
    node_x, node_phi = (None if index is None else index.node for index in (by_x, by_phi))

    def pull(weight: Array, sweep: Sweep) -> None:
        # The transposed recursion runs backwards in time.
        adjoint = _filter(weight[::-1], coefficients)[::-1]
        sweep.send(node_x, adjoint)
        if by_phi:
            sweep.send(node_phi, np.array([np.vdot(adjoint[k:], y[:-k]) for k in lags]))
            moved = np.array([np.tensordot(adjoint[k:], jacobian[:-k], y.ndim) for k in lags])
            sweep.add_cross(slopes.T @ moved, columns, columns)

    return wrap(Jet.of(y, Index.from_dense(trace, jacobian, columns, pull if by_phi or node_x else None)))


def _filter(x: Array, phi: Array) -> Array:
    if not x.size:
        return x.copy()
    table = x.reshape(len(x), -1)
    if x.size >= _WORTH_COMPILING:
        return compiled(_in_place)(np.array(table, order="C"), phi).reshape(x.shape)
    # The recursion is a banded triangular system, which LAPACK solves without a compiler.
    band = np.tile(np.append(1.0, -phi), (len(x), 1)).T
    return lapack.dtbtrs(band, table, uplo="L", diag="U")[0].reshape(x.shape)


def _in_place(y: Array, phi: Array) -> Array:
    for t in range(y.shape[0]):
        for k in range(min(t, phi.size)):
            for column in range(y.shape[1]):
                y[t, column] += phi[k] * y[t - 1 - k, column]
    return y
