"""All constraints but the bounds, as rows c = 0 or c >= 0 in the order A, eq_proc, C, ineq_proc."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array, real_array
from ...control import Control
from ...derivatives.differences import Box
from ...derivatives.exact import Automatic
from ...derivatives.function import Differentiable, Settings
from ...derivatives.recording.linalg import eigenvalues_from
from ..inputs import Parameters, count_arguments, read_linear
from ..user_function import UserFunction
from .spectral import Cone, Spectral, agrees, recognise
from .written import Row, function_of, stack


class Linear:
    def __init__(self, matrix: Array, limits: Array, letter: str, parameters: Parameters) -> None:
        self.matrix, self.limits, self.size = matrix, limits, limits.size
        self.letter, self.names = letter, parameters.pv.names

    def value(self, x: Array) -> Array:
        return self.matrix @ x - self.limits

    def jacobian(self, x: Array, columns: Array) -> Array:
        return self.matrix[:, columns]

    def name(self, row: int, relation: str) -> str:
        terms = [
            f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{name}"
            for weight, name in zip(self.matrix[row], self.names, strict=True)
            if weight
        ]
        text = " ".join(terms if len(terms) <= 6 else [*terms[:5], "+ ..."])
        text = "-" + text[2:] if text.startswith("-") else text[2:] or "0"
        return f"{self.letter}[{row}]: {text} {relation} {self.limits[row]:g}"


class Nonlinear:
    """A user's function of (p, d), named `what`, and its Jacobian if they supplied one."""

    def __init__(
        self,
        function: Any,
        jacobian: Any,
        what: str,
        parameters: Parameters,
        ds: Any,
        settings: Settings,
        start: Array,
    ) -> None:
        self.kind, self.parameters, self.ds = (
            what.removeprefix("Control.").removesuffix("_proc"),
            parameters,
            ds,
        )
        self.user, self.supplied = UserFunction(function, what, parameters, ds), jacobian
        if jacobian is not None:
            self._arguments = count_arguments(
                jacobian, f"Control.{self.kind}_jacobian", False, ds is not None
            )
        self.function = Differentiable(self.user, settings)
        if settings.automatic and self.supplied is None:
            self.function = Automatic(self.user, self.user.traced, settings, self.user.what)
        self.size = self.function.value(start).size
        self.spectral: Spectral | None = None

    def look_for_cones(self, start: Array, settings: Settings) -> None:
        """The recording that shows whether it takes eigenvalues is kept for the search."""
        shapes: list[tuple[int, ...]] = []
        if not (isinstance(self.function, Automatic) and np.isfinite(self.value(start)).all()):
            return
        with eigenvalues_from(lambda matrix: shapes.append(matrix.shape)):
            self.function.record_first(start, spare=False)
        if shapes and all(len(shape) == 2 for shape in shapes):
            orders, free = [shape[0] for shape in shapes], self.parameters.free
            with suppress(Exception):  # the function may refuse numbers that are not its eigenvalues
                self.spectral = recognise(self.user.traced, self.user, orders, start, settings, free)

    def confirm(self, x: Array, columns: Array, slope: bool) -> bool:
        if self.spectral is not None and not agrees(self.spectral, self.user, x):
            self.spectral = None
            return False
        return self.function.confirm(x, None, columns, slope)

    def value(self, x: Array) -> Array:
        return self.function.value(x)

    def jacobian(self, x: Array, columns: Array) -> Array:
        if self.supplied is None:
            return (self.spectral or self.function).jacobian(x, columns)
        return self.supplied_jacobian(x)[:, columns]

    def supplied_jacobian(self, x: Array) -> Array:
        what, shape = f"Control.{self.kind}_jacobian", (self.size, x.size)
        returned = self.supplied(*(self.parameters.present(x), self.ds)[: self._arguments])
        jacobian = np.asarray(returned) if np.iscomplexobj(x) else real_array(returned, what, finite=False)
        if jacobian.shape != shape and not (1 in shape and jacobian.size == self.size * x.size):
            raise ValueError(
                f"{what} must return shape {shape}, a row for each constraint; got {jacobian.shape}."
            )
        return jacobian.reshape(shape)

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        if self.supplied is None:
            return (self.spectral or self.function).hessian(x, weights, columns)
        self.function.differences.terms = float(np.abs(self.supplied_jacobian(x)).sum(axis=0) @ np.abs(x))
        slopes = self.function.differences.gradient_slopes(
            lambda at: weights @ self.supplied_jacobian(at)[:, columns], x, self.value(x), columns
        )
        return (slopes + slopes.T) / 2

    def name(self, row: int, relation: str) -> str:
        return f"{self.kind}_proc[{row}] {relation} 0"


class Constraints:
    """The rows as functions of the whole parameter vector. `rows[key]` is the slice of one kind."""

    def __init__(
        self, ctl: Control, parameters: Parameters, ds: Any, settings: Settings, start: Array
    ) -> None:
        self.parameters = parameters
        self.groups: list[Linear | Nonlinear] = []
        self.rows: dict[str, slice] = {}
        self._names: list[tuple[Callable[[int, str], str], int]] = []
        for kind, letters in (("eq", "AB"), ("ineq", "CD")):
            linear, curved = (parameters.written.select(kind == "eq", flat) for flat in (True, False))
            matrix, limits = read_linear(
                getattr(ctl, letters[0]), getattr(ctl, letters[1]), letters, parameters.pv
            )
            own = Linear(matrix, limits, letters[0], parameters)
            self._add(f"lin{kind}", own, Linear(*stack(linear, start.size), "", parameters), linear)
            function, jacobian = getattr(ctl, f"{kind}_proc"), getattr(ctl, f"{kind}_jacobian")
            if function is None and jacobian is not None:
                raise ValueError(f"Control.{kind}_jacobian is given without Control.{kind}_proc.")
            common = parameters, ds, settings, start
            given = (
                None if function is None else Nonlinear(function, jacobian, f"Control.{kind}_proc", *common)
            )
            # A cone is found from a recording, and text can always be recorded.
            exact = replace(
                settings, automatic=settings.automatic or any(row.is_eigenvalue for row in curved)
            )
            written = function_of(curved), None, "Control.constraints", parameters, ds, exact, start
            text = Nonlinear(*written) if curved else None
            for group in (given, text) if kind == "ineq" else ():
                if group is not None:
                    group.look_for_cones(start, exact)
            self._add(f"nlin{kind}", given, text, curved)
        kinds = [key for key, rows in self.rows.items() for _ in range(rows.start, rows.stop)]
        self.equality = np.array([key in ("lineq", "nlineq") for key in kinds], dtype=bool)
        self.linear = np.array([key.startswith("lin") for key in kinds], dtype=bool)
        self.nonlinear = [group for group in self.groups if isinstance(group, Nonlinear)]

    def _add(self, key: str, given: Any, text: Any, written: list[Row]) -> None:
        """The rows of one kind: those of Control's own fields, then those written as text."""
        first = len(self._names)
        self.groups += [group for group in (given, text) if group is not None and group.size]
        self._names += [(given.name, row) for row in range(given.size if given else 0)]
        self._names += [(lambda row, _: written[row].name, row) for row in range(len(written))]
        self.rows[key] = slice(first, len(self._names))

    def cones(self) -> list[Cone]:
        firsts = itertools.accumulate((group.size for group in self.groups), initial=0)
        return [
            replace(cone, rows=first + cone.rows)
            for group, first in zip(self.groups, firsts, strict=False)
            if isinstance(group, Nonlinear) and group.spectral is not None
            for cone in group.spectral.cones
        ]

    def value(self, x: Array) -> Array:
        return np.concatenate([group.value(x) for group in self.groups]) if self.groups else np.zeros(0)

    def jacobian(self, x: Array, columns: Array) -> Array:
        if not self.groups:
            return np.zeros((0, columns.size))
        return np.concatenate([group.jacobian(x, columns) for group in self.groups])

    def hessian(self, x: Array, weights: Array, columns: Array) -> Array:
        total, first = np.zeros((columns.size, columns.size)), 0
        for group in self.groups:
            own, first = weights[first : first + group.size], first + group.size
            if isinstance(group, Nonlinear) and own.any():
                total += group.hessian(x, own, columns)
        return total

    def name(self, row: int) -> str:
        namer, position = self._names[row]
        return namer(position, "=" if self.equality[row] else ">=")

    def inner_box(self, x: Array) -> Box:
        """The bounds, narrowed so that differences step away from the inequalities.

        A parameter that is hemmed in on both sides keeps its bounds: it has to move somehow.
        """
        lower, upper, free = self.parameters.lower.copy(), self.parameters.upper.copy(), self.parameters.free
        slopes = self.jacobian(x, free)[~self.equality]
        # A quarter of the room each, since two parameters may move at once, and rows may curve.
        room = np.maximum(self.value(x)[~self.equality], 0)[:, None] / np.abs(slopes) / 4
        below = np.minimum(np.where(slopes > 0, room, np.inf).min(axis=0, initial=np.inf), (x - lower)[free])
        above = np.minimum(np.where(slopes < 0, room, np.inf).min(axis=0, initial=np.inf), (upper - x)[free])
        movable = below + above > 1e-6 * np.abs(x[free]) + 1e-12
        lower[free[movable]] = np.maximum(lower[free], x[free] - below)[movable]
        upper[free[movable]] = np.minimum(upper[free], x[free] + above)[movable]
        return lower, upper
