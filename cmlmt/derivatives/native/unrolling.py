"""A program as a tape: one flat list of operations on single elements, in the form that `sweeps`
describes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..lengths import Array
from ..program import ARRAY_IDS, FOR_DERIVATIVES, FOR_VALUES, Cells, Program, Step
from .sweeps import NUMBERS, VARIANTS, WITH_A, WITH_B
from .templates import template


class Stop(NamedTuple):
    """A call that Python makes before the operation at `place`, from which on its results lie."""

    place: int
    step: Step
    operands: list[Array]
    wanted: int


class Unrolled:
    """`operations` begins with place 0 and the variables, and ends with a spare one.

    The program holds while the values at `guarded` are `expected`, and those at `pivots` are not zero.
    """

    def __init__(self, program: Program) -> None:
        self._program = program
        self._constants, self._count = [program.constants, np.array([0.0, 1.0])], program.constants.size + 2
        self._numbers = -1 - np.arange(self._count - 2, self._count)  # the places of 0 and 1
        self._lay_out(program)
        self.stops = [self._stop(step) for step in program.steps if step.kind == "call"]
        self.output = self._places([program.output])[0]
        by_shape = defaultdict(list)
        for guard in program.guards:
            by_shape[np.shape(guard.expected)].append(guard)
        guarded, expected = [np.zeros(0, dtype=int)], [np.zeros(0)]
        for guards in by_shape.values():
            guarded.append(self._places([guard.operand for guard in guards]).ravel())
            expected.append(np.array([guard.expected for guard in guards], dtype=float).ravel())
        self.guarded, self.expected = np.concatenate(guarded), np.concatenate(expected)
        self.constants = np.concatenate(self._constants)[::-1]
        self._specialise()
        del self._program, self._constants, self._of_ids

    def _lay_out(self, program: Program) -> None:
        steps, scalars = program.steps, program.scalars
        alike: dict[Any, list[int]] = defaultdict(list)
        for k, step in enumerate(steps):
            alike[_form(step)].append(k)
        lengths, templates = np.zeros(len(steps), dtype=np.int64), {}
        for form, members in alike.items():
            step = steps[members[0]]
            found = templates[form] = template(step.kind, step.detail if form[2] else step.shape, *form[2:])
            lengths[members] = len(found.operations)
        before, after = np.append(0, np.cumsum(lengths)), np.array([step.after for step in steps])
        starts = 1 + after + before[:-1]
        ids = np.arange(1, len(scalars) + 1)
        # The place of each id: the scalars', and then the elements' of the steps.
        self._of_ids = np.zeros(
            1 + len(scalars) + steps[-1].first + steps[-1].size - ARRAY_IDS, dtype=np.int32
        )
        self._of_ids[ids] = ids + before[after.searchsorted(ids)]
        for form, members in alike.items():
            results = templates[form].results
            elements = self._dense(program.firsts[members])[:, None] + np.arange(results.size)
            self._of_ids[elements] = starts[members][:, None] + (results - _first_operation(form))
        self.operations = np.zeros((2 + len(scalars) + before[-1], 4), dtype=np.int32)
        own = np.zeros((len(scalars), 4), dtype=np.int32)
        own[:, 0], own[:, 1:3] = (
            scalars[:, 0],
            np.where(scalars[:, 1:] < 0, scalars[:, 1:], self._of(scalars[:, 1:])),
        )
        self.operations[self._of_ids[ids]] = own
        self.operations[[0, -1], 0] = NUMBERS["given"]
        pivots = [
            self._write(templates[form], [steps[k] for k in members], starts[members], len(form[2]))
            for form, members in alike.items()
        ]
        self.pivots = np.concatenate(pivots)

    def _write(self, found: Any, steps: list[Step], starts: Array, operands: int) -> Array:
        """Put the template of these steps at each of the `starts`. Returns the places of their pivots."""
        own = starts[:, None] + np.arange(len(found.operations))
        parts = [self._places([step.operands[k] for step in steps]) for k in range(operands)]
        places = np.concatenate(
            [np.tile(self._numbers, (len(steps), 1)), *parts, own], axis=1, dtype=np.int32
        )
        rows = places.take(found.operations, axis=1, mode="clip")
        rows[..., 0] = found.operations[:, 0]
        self.operations[slice(starts[0], starts[0] + own.size) if len(steps) == 1 else own] = (
            rows[0] if len(steps) == 1 else rows
        )
        return places[:, found.pivots].ravel()

    def _dense(self, ids: Array) -> Array:
        return ids - (ARRAY_IDS - 1 - len(self._program.scalars))

    def _of(self, ids: Array) -> Array:
        return self._of_ids.take(np.where(ids >= ARRAY_IDS, self._dense(ids), ids), mode="clip")

    def _places(self, operands: Sequence[Any]) -> Array:
        """A row of places for each of these operands, which have one shape."""
        kinds = {type(operand) if type(operand) in (Step, Cells) else None for operand in operands}
        if len(kinds) > 1:
            return np.concatenate([self._places([operand]) for operand in operands])
        if Step in kinds:
            firsts = self._dense(np.array([operand.first for operand in operands]))
            return self._of_ids[firsts[:, None] + np.arange(operands[0].size)]
        if None in kinds:
            return self._kept(np.array(operands, dtype=float).reshape(len(operands), -1))
        ids = np.array([operand.ids for operand in operands]).reshape(len(operands), -1)
        places = self._of(ids)
        if mixed := [operand.constants for operand in operands if operand.constants is not None]:
            holes = ids == 0
            places[holes] = self._kept(np.array(mixed).reshape(len(mixed), -1)[holes[holes.any(axis=1)]])
        return places

    def _kept(self, constants: Array) -> Array:
        self._constants.append(constants.ravel())
        self._count += constants.size
        return np.arange(constants.size - self._count - 1, -self._count - 1, -1).reshape(constants.shape)

    def _stop(self, step: Step) -> Stop:
        operands = [self._places([operand]).reshape(np.shape(operand)) for operand in step.operands]
        place = int(self._of(np.array(step.first))) if step.size else 0
        wanted = self._program.wanted[self._program.register(step)] & (FOR_VALUES | FOR_DERIVATIVES)
        return Stop(place, step, operands, wanted if step.size else 0)

    def _specialise(self) -> None:
        """Turn each number into its code, and a power of 2 into a square."""
        numbers, a, b, _ = self.operations.T
        powers = np.flatnonzero((numbers == NUMBERS["power"]) & (b < 0))
        numbers[powers[self.constants[b[powers]] == 2]] = NUMBERS["square"]
        self.operations[:, 0] = VARIANTS * numbers + WITH_A * (a > 0) + WITH_B * (b > 0)


def _form(step: Step) -> tuple[Any, ...]:
    """Equal for steps that share a template: the kind, the detail, the operands' shapes, and which are
    constant."""
    if step.kind in ("variables", "call"):
        return step.kind, step.shape, (), ()
    detail = id(step) if step.kind == "groups" else step.detail
    shapes = tuple([operand.shape for operand in step.operands])
    return (
        step.kind,
        detail,
        shapes,
        tuple([type(x) is not Step and type(x) is not Cells for x in step.operands]),
    )


def _first_operation(form: tuple[Any, ...]) -> int:
    return 2 + sum(int(np.prod(shape)) for shape in form[2])
