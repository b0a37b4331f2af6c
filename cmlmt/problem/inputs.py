"""Read the arguments of a fit into flat arrays, refusing mistakes in the user's own terms."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, describe, listing, name_rows, real_array
from .._fields import texts_of
from ..control import Control, check_count
from ..data.alignment import check_alignment
from ..data.columns import column_of, numbers
from ..derivatives.differences import Formula
from ..parameters import PV
from .constraints.written import Written, read_written

_OPEN = 1e256  # GAUSS's spelling of an open bound


@dataclass(frozen=True)
class Parameters:
    """The start values, their bounds, and the positions of those that the search may move."""

    pv: PV
    as_array: bool
    lower: Array
    upper: Array
    free: Array
    written: Written

    def present(self, vector: Any) -> Any:
        """The `p` that a user's function receives. Writing into it harms nothing."""
        return vector.copy() if self.as_array else self.pv._over(vector)

    def bound_name(self, position: int, upper: bool) -> str:
        if (written := self.written.bounds.get((position, bool(upper)))) is not None:
            return written.name
        limit = (self.upper if upper else self.lower)[position]
        return f"{self.pv.names[position]} {'<=' if upper else '>='} {limit:g}"

    def names(self, positions: Array) -> tuple[str, ...]:
        return tuple(self.pv.names[i] for i in positions)


def read_parameters(pv: Any, ctl: Control) -> Parameters:
    as_array = not isinstance(pv, PV | Mapping)
    if as_array:
        start = real_array(pv, "pv (a PV, a dict of blocks or a 1-D array)")
        if start.ndim != 1:
            raise ValueError(f"pv must be a PV, a dict of blocks or a 1-D array; got shape {start.shape}.")
        check_count(start.size, ctl)
        pv = PV(p=pv)
    elif not isinstance(pv, PV):
        pv = PV(pv)
    start = pv.vector
    check_count(start.size, ctl)
    if not start.size:
        raise ValueError("pv holds no parameters.")
    if not np.isfinite(start).all():
        raise ValueError(f"The start values must be finite; got {start[~np.isfinite(start)][0]}.")
    lower, upper = _read_bounds(ctl.bounds, pv)
    written = read_written(texts_of(ctl.constraints), pv, lower, upper)
    fixed = _read_fixed(ctl, pv)
    for i in np.flatnonzero(fixed & ((start < lower) | (start > upper))):
        raise ValueError(
            f"{pv.names[i]} is fixed at {start[i]:g}, outside its bounds [{lower[i]:g}, {upper[i]:g}]."
        )
    if (lower == upper).any():
        pv = pv.with_vector(np.where(lower == upper, lower, start))
    return Parameters(pv, as_array, lower, upper, np.flatnonzero(~fixed & (lower < upper)), written)


def read_start(pv: PV, start: Any, ctl: Control, zero_if_fixed: Array | None = None) -> PV:
    """A ready-made model's start values, with the user's in their place. Those of `zero_if_fixed`
    that `ctl` fixes are 0, unless the user says otherwise."""
    vector = pv.vector
    if zero_if_fixed is not None:
        vector[np.intersect1d(np.flatnonzero(_read_fixed(ctl, pv)), zero_if_fixed)] = 0.0
    if start is not None and not isinstance(start, PV | Mapping):
        start = dict(
            zip(pv.names, _start_values(pv._in_order(start, "start"), vector.size, "start"), strict=True)
        )
    for name in start or ():
        positions = _find(pv.index, name, "start")
        what = f"start[{name!r}]"
        vector[positions] = _start_values(
            pv._in_order(start[name], what, among=positions), positions.size, what
        )
    return pv.with_vector(vector)


def _start_values(value: Any, count: int, what: str) -> Array:
    values = real_array(value, what).ravel()
    if values.size not in (1, count):
        raise ValueError(f"{what} must hold {count} value{'s' * (count > 1)}; got {values.size}.")
    return np.broadcast_to(values, count)


def read_linear(matrix: Any, limits: Any, names: str, pv: PV) -> tuple[Array, Array]:
    """Read A and B, or C and D; `names` holds their two letters."""
    left, right = (f"Control.{letter}" for letter in names)
    count = len(pv.names)
    if matrix is None and limits is None:
        return np.zeros((0, count)), np.zeros(0)
    if matrix is None or limits is None:
        raise ValueError(f"{left} and {right} go together; got only {right if matrix is None else left}.")
    if hasattr(matrix, "columns"):
        check_alignment({left: matrix, right: limits}, shifts=True)
    matrix, limits = (
        np.atleast_2d(real_array(pv._in_order(matrix, left, -1), left)),
        real_array(limits, right),
    )
    if matrix.ndim != 2 or matrix.shape[1] != count:
        raise ValueError(
            f"{left} must have {count} columns, one for each parameter; got shape {matrix.shape}."
        )
    if limits.ndim and limits.shape not in ((len(matrix),), (len(matrix), 1)):
        raise ValueError(
            f"{right} must have {len(matrix)} values, one for each row of {left}; got shape {limits.shape}."
        )
    return matrix, np.broadcast_to(limits.ravel(), len(matrix))


def read_positions(names: Any, pv: PV, what: str) -> Array:
    """Positions in the vector, from names of parameters or blocks and from positions."""
    positions: list[int] = []
    for item in [names] if isinstance(names, str) or not np.iterable(names) else names:
        if isinstance(item, bool) or not isinstance(item, int | np.integer):
            positions.extend(_find(pv.index, item, what))
        elif 0 <= item < len(pv.names):
            positions.append(int(item))
        else:
            raise IndexError(f"{what} holds {item}, but the {len(pv.names)} parameters are numbered from 0.")
    if not positions:
        raise ValueError(f"{what} names no parameter.")
    return np.array(list(dict.fromkeys(positions)))


def read_weights(ctl: Control, ds: Any) -> Array | None:
    if ctl.weights is None:
        return None
    weights = column_of(ds, ctl.weights, "Control.weights")
    if hasattr(weights, "filled") and (hidden := np.argwhere(np.ma.getmaskarray(weights))).size:
        raise ValueError(
            f"Control.weights is masked in {name_rows(hidden[:, 0])}. Give such rows weight 0, or for a "
            "regression pass missing='drop'."
        )
    found = np.array(numbers(weights, "Control.weights", ""))
    if found.ndim != 1 and found.shape[1:] != (1,):
        raise ValueError(
            f"Control.weights must be a vector, one for each observation; got shape {found.shape}."
        )
    return found.ravel()


def read_formula(method: str | None, step: Any, what: str, count: int) -> Formula:
    if step is None:
        return Formula(method or "central")
    steps = real_array(step, what)
    if steps.shape not in ((), (count,)) or (steps <= 0).any():
        raise ValueError(f"{what} must be one positive number or {count} of them; got {describe(step)}.")
    return Formula(method or "central", steps if steps.ndim else float(steps))


def count_arguments(function: Any, what: str, likelihood: bool, has_data: bool) -> int:
    """How many of (p, d, ind) to call `function` with. Only a `likelihood` may take `ind`."""
    expected = "(p, d) or (p, d, ind)" if likelihood else "(p, d)"
    if not callable(function):
        raise TypeError(f"{what} must be a function of {expected}; got {describe(function)}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return 2
    with_data, third = _accepts(signature, 2), list(signature.parameters)[2:3]
    if likelihood and _accepts(signature, 3) and (not with_data or third == ["ind"]):
        return 3
    if with_data:
        return 2
    # A constraint often has no use for the data, but a likelihood that cannot take it is a mistake.
    if _accepts(signature, 1) and not (likelihood and has_data):
        return 1
    raise TypeError(f"{what} must take {expected}; it takes ({listing(signature.parameters)}).")


def _accepts(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def _read_fixed(ctl: Control, pv: PV) -> Array:
    fixed = np.zeros(len(pv.names), dtype=bool)
    if ctl.active is not None:
        active = real_array(pv._in_order(ctl.active, "Control.active"), "Control.active")
        if active.shape not in (fixed.shape, (fixed.size, 1)):
            raise ValueError(
                f"Control.active must have {fixed.size} flags, one a parameter; got shape {active.shape}."
            )
        fixed = active.ravel() == 0
    if isinstance(ctl.fixed, Mapping):
        raise TypeError(
            "Control.fixed takes names, not a dict: a fixed parameter keeps its start value in pv."
        )
    if ctl.fixed is not None:
        for name in [ctl.fixed] if isinstance(ctl.fixed, str) or not np.iterable(ctl.fixed) else ctl.fixed:
            fixed[_find(pv.index, name, "Control.fixed")] = True
    return fixed


def _find(index: Callable[[str], int | Array], name: Any, what: str) -> Array:
    if not isinstance(name, str):
        raise TypeError(f"{what} takes the names of parameters or blocks; got {describe(name)}.")
    try:
        return np.atleast_1d(index(name))
    except KeyError as error:
        raise UnknownName(f"{what}: {error.args[0]}") from None


def _read_bounds(bounds: Any, pv: PV) -> tuple[Array, Array]:
    table = np.tile([-np.inf, np.inf], (len(pv.names), 1))
    if isinstance(bounds, Mapping):
        # A parameter's own entry overrides its block's.
        for name in sorted(bounds, key=lambda name: name not in pv):
            positions = _find(pv.index, name, "Control.bounds")
            what = f"Control.bounds[{name!r}]"
            table[positions] = _read_pairs(
                pv._in_order(bounds[name], what, among=positions), positions.size, what
            )
    elif bounds is not None:
        table[:] = _read_pairs(pv._in_order(bounds, "Control.bounds"), len(table), "Control.bounds")
    lower, upper = table.T.copy()
    for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"Control.bounds leaves {pv.names[i]} no room: lower {lower[i]:g}, upper {upper[i]:g}."
        )
    return lower, upper


def _read_pairs(value: Any, count: int, what: str) -> Array:
    mistake = f"{what} must be one (lower, upper) pair or {count} of them, with None for an open side"
    try:
        pairs = np.array(value, dtype=object)
        if pairs.shape not in ((2,), (1, 2), (count, 2)):
            raise ValueError
        pairs = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{mistake}; got {describe(value)}.") from None
    if np.isnan(pairs).any():
        raise ValueError(f"{mistake}; got NaN.")
    return np.where(np.abs(pairs) >= _OPEN, np.copysign(np.inf, pairs), pairs)
