"""Find the long sums in a program, and whether its one result is linear in them, as a likelihood's usually
is."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import rules
from ..program import ARRAY_IDS, Cells, Program, Step
from .nodes import SHORT, NotByRows


def rows_of(step: Step) -> int:
    """The rows that a step adds up to one number, or 0 if it is no long sum."""
    shapes = [operand.shape for operand in step.operands]
    is_sum = step.kind == "sum" or (step.kind == "matmul" and len(shapes[0]) == len(shapes[1]) == 1)
    return max(shapes[0]) if is_sum and step.size == 1 and max(shapes[0]) > SHORT else 0


class LinearInSums:
    """`parts` has, by id, each value on the way from the sums to the `output`: ("sum", step), or an operation
    and its operands, which are ids or numbers. In a product or a quotient the first operand holds the
    sums."""

    def __init__(self, program: Program) -> None:
        self._program, self._free = program, set[Any]()
        self.parts: dict[Any, tuple[Any, ...]] = {}
        self.output = _single(program.output)
        if not self._holds_sums(self.output):
            raise NotByRows
        self.rows = sorted({rows_of(part[1]) for part in self.parts.values() if part[0] == "sum"})

    def _holds_sums(self, id: Any) -> bool:
        if isinstance(id, float) or id <= 0 or id in self._free or id in self.parts:
            return not isinstance(id, float) and id in self.parts
        name, *operands = self._operation(id)
        held = [True] if name == "sum" else [self._holds_sums(operand) for operand in operands]
        if not any(held):
            self._free.add(id)
            return False
        if name == "multiply" and held[1]:
            operands.reverse()
            held.reverse()
        if name not in ("sum", "add", "subtract", "negative") and (
            name not in ("multiply", "divide") or held[1]
        ):
            raise NotByRows
        self.parts[id] = (name, *operands)
        return True

    def _operation(self, id: int) -> tuple[Any, ...]:
        """Any other step is taken as free of sums. If it is not, it is still worked out, only more slowly."""
        program = self._program
        if id < ARRAY_IDS:
            code, *operands = program.scalars[id - 1].tolist()
            return rules.NAMES[code], *filter(None, operands)
        step = program.step_in(int(program.owners(np.array(id))))
        if rows_of(step):
            return "sum", step
        return (
            (step.detail, *map(_single, step.operands))
            if step.kind == "elementwise" and step.size == 1
            else ("",)
        )


def _single(operand: Any) -> Any:
    if type(operand) is Step:
        return operand.first
    return operand.ids.item() if type(operand) is Cells else float(np.ravel(operand)[0])
