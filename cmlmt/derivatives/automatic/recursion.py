"""The linear recursion y[t] = x[t] + phi[0] * y[t-1] + ... + phi[p-1] * y[t-p], started from zeros."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .. import kernels
from ..lengths import Array
from .elementwise import value_of
from .jet import Index, Jet
from .terms import dense, used_columns

if TYPE_CHECKING:
    from .sweep import Sweep


def recursion(y: Array, x: Any, phi: Any) -> Jet:
    """The jet of y, which runs along the first axis. Either of the others may be a jet."""
    coefficients, trace = value_of(phi), (x if type(x) is Jet else phi).trace
    by_x, by_phi = (part.index() if type(part) is Jet else None for part in (x, phi))
    columns = used_columns(trace, [term for index in (by_x, by_phi) if index for term in index.terms])
    source = dense(trace, by_x.terms if by_x else [], y.shape, columns)
    slopes = dense(trace, by_phi.terms if by_phi else [], coefficients.shape, columns)
    lags = range(1, coefficients.size + 1)
    for k in lags if by_phi else ():
        source[k:] += y[:-k, ..., None] * slopes[k - 1]
    jacobian = kernels.recursion(source, coefficients)
    node_x, node_phi = (None if index is None else index.node for index in (by_x, by_phi))

    def pull(weight: Array, sweep: Sweep) -> None:
        # The transposed recursion runs backwards in time.
        adjoint = kernels.recursion(weight[::-1], coefficients)[::-1]
        sweep.send(node_x, adjoint)
        if by_phi:
            sweep.send(node_phi, np.array([np.vdot(adjoint[k:], y[:-k]) for k in lags]))
            moved = np.array([np.tensordot(adjoint[k:], jacobian[:-k], y.ndim) for k in lags])
            sweep.add_cross(slopes.T @ moved, columns, columns)

    return Jet.of(y, Index.from_dense(trace, jacobian, columns, pull if by_phi or node_x else None))
