"""Kernels for the rows of a program, joined with NumPy for what the rows share and what follows their
sums."""

from __future__ import annotations

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..automatic.replay import Replay
from ..back_end import BackEnd, Expansion
from ..lengths import Array
from ..program import ARRAY_IDS, Cells, Guard, Program, Step
from .form import Form
from .kernel import Kernel, Totals
from .nodes import SHORT, NotByRows
from .plan import HESSIAN, OUTER, VALUES
from .sums import LinearInSums, rows_of

_LEAST_STRIDE = 7  # a larger share of the rows would cost about what it saves


def with_kernels(program: Program, most_nodes: int, nested: bool = True) -> BackEnd | None:
    """None if it has no independent rows that take at most so many operations each.

    If `nested`, kernels may also serve for sums within a program that NumPy runs.
    """
    if type(program.output) not in (Step, Cells):
        return None
    with contextlib.suppress(NotByRows, RecursionError):
        return ByRows(program, most_nodes, nested)
    steps, guards = list(program.steps), program.guards
    for k, step in reversed(list(enumerate(steps))) if nested else ():
        if rows_of(step) and program.wanted[program.register(step)] and most_nodes > 0:
            with contextlib.suppress(NotByRows, RecursionError):
                steps[k], guards, used = _summed(program, step, guards, most_nodes)
                most_nodes -= used
    if steps == program.steps:
        return None
    return _WithSums(Replay(replace(program, steps=steps, guards=guards)), Replay(program))


def _guarded(form: Form, guards: list[Guard], before: float = np.inf) -> list[Guard]:
    """Let the kernel check what guards it can, of those on steps `before` an id. Returns the others."""
    left = []
    for guard in guards:
        try:
            if before < np.inf and not (
                isinstance(guard.operand, Step)
                and guard.operand.size >= form.rows
                and guard.operand.first < before
            ):
                raise NotByRows
            form.guard(guard)
        except NotByRows:
            left.append(guard)
    return left


def _summed(
    program: Program, step: Step, guards: list[Guard], most_nodes: int
) -> tuple[Step, list[Guard], int]:
    """A step of the kind "rows" in place of a long sum, the guards that are left, and the nodes that it
    took."""
    form = Form(program, rows_of(step), most_nodes)
    form.take_summand(step)
    guards, kernel = _guarded(form, guards, step.first), Kernel(form)

    def total(shared: Array, derivatives: bool) -> tuple[Any, Array, Array] | None:
        found = kernel.run(shared, HESSIAN if derivatives else VALUES)
        return (
            None if found is None else (found.values.sum().reshape(step.shape), found.gradient, found.hessian)
        )

    return (
        replace(step, kind="rows", operands=(Cells(kernel.ids, None),), detail=total),
        guards,
        len(form.nodes.nodes),
    )


class _WithSums:
    """Kernels know no rule for zero times infinity, so a careful expansion is left to NumPy alone."""

    def __init__(self, quick: Replay, plain: Replay) -> None:
        self._quick, self._plain, self.values = quick, plain, quick.values

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> Expansion | None:
        return (self._plain if careful else self._quick).expand(x, careful)


class ByRows:
    """A `back_end.BackEnd` for a program with a value for each row, or one that is linear in sums over
    rows."""

    def __init__(self, program: Program, most_nodes: int, nested: bool = True) -> None:
        self.total = program.value.size == 1
        if self.total:
            linear = LinearInSums(program)
            forms = [Form(program, rows, most_nodes) for rows in linear.rows]
            for form in forms:
                form.take_share(linear, form is forms[0])
        elif program.value.size > SHORT:
            forms = [Form(program, program.value.size, most_nodes)]
            forms[0].take(program.output)
        else:
            raise NotByRows
        guards, variables = program.guards, ARRAY_IDS + np.arange(program.count)
        for form in forms:
            guards = _guarded(form, guards)
        ids = sorted(
            {id for form in forms for terms in form.nodes.indices for term in terms for id in term.ids}
        )
        direct = bool(ids) and not guards and variables[0] <= ids[0] and ids[-1] <= variables[-1]
        if not (ids and (direct or nested)):
            raise NotByRows
        shared = variables if direct else np.array(ids)
        self._kernels, self.plain = [Kernel(form, shared) for form in forms], Replay(program)
        self._shared = None if direct else Replay(replace(program, guards=guards, output=Cells(shared, None)))

    def sample(self, wanted: int) -> tuple[ByRows, int] | None:
        """The same for about so many of the rows, and the stride between those. None if there are not far
        more."""
        stride = (
            max(kernel.rows for kernel in self._kernels) // wanted | 1
        )  # an even one often meets a period
        if (
            stride < _LEAST_STRIDE
            or min(kernel.independent_rows for kernel in self._kernels) < SHORT * stride
        ):
            return None
        new = copy.copy(self)
        new._kernels = [kernel.thinned(stride) for kernel in self._kernels]
        return new, stride

    def run(self, shared: Array, purpose: int, weights: Array | None = None) -> Totals | None:
        if not self.total:
            return self._kernels[0].run(shared, purpose, weights)
        value, gradient, hessian = (np.zeros(1),) * 3
        for kernel in self._kernels:
            if (found := kernel.run(shared, min(purpose, HESSIAN))) is None:
                return None
            value, gradient, hessian = (
                value + found.values.sum(),
                gradient + found.gradient,
                hessian + found.hessian,
            )
        weight = 1.0 if weights is None else weights[0]
        return Totals(
            value, weight * gradient, weight * (np.outer(gradient, gradient) if purpose == OUTER else hessian)
        )

    def values(self, x: Array) -> Array | None:
        shared = x if self._shared is None else self._shared.values(x)
        found = None if shared is None else self.run(shared, VALUES)
        return None if found is None else found.values

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> Expansion | None:
        if careful:
            return self.plain.expand(x, careful)
        shared = None if self._shared is None else self._shared.expand(x, False)
        if shared is None and self._shared is not None:
            return None
        found = self.run(x if shared is None else shared.value, HESSIAN, weights)
        return None if found is None else _OfRows(self, x.copy(), shared, weights, found)


class _OfRows:
    """A `back_end.Expansion`. Other weights than those that were expected take another pass."""

    singular = False

    def __init__(
        self, owner: ByRows, x: Array, shared: Expansion | None, weights: Array | None, found: Totals
    ) -> None:
        self._owner, self._x, self._shared, self.value = owner, x, shared, found.values
        self._weights, self._totals = weights, found

    def _pass(self, purpose: int, weights: Array) -> Totals:
        found = self._owner.run(self._x if self._shared is None else self._shared.value, purpose, weights)
        assert found is not None
        return found

    def _under(self, weights: Array) -> Totals:
        if weights is not self._weights:
            self._weights, self._totals = weights, self._pass(HESSIAN, weights)
        return self._totals

    def _in_variables(self, matrix: Array) -> Array:
        if self._shared is None:
            return matrix
        slopes = self._shared.jacobian()
        half = slopes.T @ matrix @ slopes / 2
        return half + half.T

    def gradient(self, weights: Array) -> Array:
        found = self._under(weights).gradient
        return found if self._shared is None else self._shared.gradient(found)

    def hessian(self, weights: Array) -> Array:
        found = self._under(weights)
        hessian = self._in_variables(found.hessian)
        return hessian if self._shared is None else hessian + self._shared.hessian(found.gradient)

    def outer_product(self, weights: Array) -> Array:
        return self._in_variables(self._pass(OUTER, weights).hessian)

    def jacobian(self) -> Array:
        found = self._owner.plain.expand(self._x, False)
        return np.full((self.value.size, self._x.size), np.nan) if found is None else found.jacobian()
