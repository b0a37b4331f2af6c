"""Kernels for the rows of a program, joined with NumPy for what the rows share and what follows their
sums."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..automatic.replay import Replay
from ..back_end import BackEnd, Expansion
from ..lengths import Array
from ..program import ARRAY_IDS, Cells, Guard, Program, Step
from .form import Form
from .kernel import Kernel, Totals
from .nodes import NotByRows
from .plan import HESSIAN, OUTER, VALUES

_FEWEST_ROWS = 200  # with fewer, a block is mostly padding, and a row could be taken for a short axis


def with_kernels(program: Program, most_nodes: int) -> BackEnd | None:
    """None if it has no independent rows that take at most so many operations each."""
    if program.value.size >= _FEWEST_ROWS and type(program.output) in (Step, Cells):
        with contextlib.suppress(NotByRows, RecursionError):
            return ByRows(program, most_nodes)
    steps, guards, wanted = list(program.steps), program.guards, program.wanted
    for k, step in reversed(list(enumerate(steps))):
        long = (
            step.kind in ("sum", "matmul") and step.size == 1 and max(step.operands[0].shape) >= _FEWEST_ROWS
        )
        if long and wanted[program.register(step)] and most_nodes > 0:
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
    form = Form(program, max(step.operands[0].shape), most_nodes)
    if step.kind == "sum":
        form.take(step.operands[0])
    elif all(len(operand.shape) == 1 for operand in step.operands):
        form.take_product(*step.operands)
    else:
        raise NotByRows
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
    """A `back_end.BackEnd` for a program with a value for each row."""

    def __init__(self, program: Program, most_nodes: int) -> None:
        form = Form(program, program.value.size, most_nodes)
        form.take(program.output)
        guards, variables = _guarded(form, program.guards), ARRAY_IDS + np.arange(program.count)
        ids = [id for terms in form.nodes.indices for term in terms for id in term.ids]
        if not ids:
            raise NotByRows
        direct = not guards and variables[0] <= min(ids) and max(ids) <= variables[-1]
        self.kernel, self.plain = Kernel(form, variables if direct else None), Replay(program)
        self._shared = (
            None if direct else Replay(replace(program, guards=guards, output=Cells(self.kernel.ids, None)))
        )

    def values(self, x: Array) -> Array | None:
        shared = x if self._shared is None else self._shared.values(x)
        found = None if shared is None else self.kernel.run(shared, VALUES)
        return None if found is None else found.values

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> Expansion | None:
        if careful:
            return self.plain.expand(x, careful)
        shared = None if self._shared is None else self._shared.expand(x, False)
        if shared is None and self._shared is not None:
            return None
        found = self.kernel.run(x if shared is None else shared.value, HESSIAN, weights)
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
        found = self._owner.kernel.run(
            self._x if self._shared is None else self._shared.value, purpose, weights
        )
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
