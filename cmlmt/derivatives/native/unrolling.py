"""A program as a tape: one flat list of operations on single elements, in the form that `sweeps`
describes."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..lengths import Array
from ..program import ARRAY_IDS, FOR_DERIVATIVES, FOR_VALUES, Cells, Program, Step
from .sweeps import CURVED, NUMBERS, WITH_A, WITH_B, codes
from .templates import Template, template

_RUNS = {"where": NUMBERS["select"], "sum": NUMBERS["add"]}
_LONGEST_RUN = 5000  # elements; for more, a template of its own is quicker
_LONGEST_CHAIN = 256  # terms; a longer sum goes by halves, which keeps its digits
_SMALL = 100  # elements, up to which a template is kept for later programs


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
        runs, lengths = list[int](), [0] * len(steps)
        for k, step in enumerate(steps):
            lengths[k] = _run_length(step)
            (runs if lengths[k] else alike[_form(step)]).append(k)
        templates = {form: _template(form, steps[members[0]]) for form, members in alike.items()}
        sizes = np.array(lengths)
        for form, members in alike.items():
            sizes[members] = len(templates[form].operations)
        ends, after = sizes.cumsum(), np.array([step.after for step in steps])
        starts, ids = 1 + after + ends - sizes, np.arange(1, len(scalars) + 1)
        # The place of each id: the scalars', and then the elements' of the steps.
        firsts = self._dense(program.firsts)
        self._of_ids = np.zeros(firsts[-1] + steps[-1].size + 1, dtype=np.int32)
        self._of_ids[ids] = ids + ends[after.searchsorted(ids) - 1]
        for form, members in alike.items():
            results = templates[form].results
            elements = firsts[members][:, None] + np.arange(results.size)
            self._of_ids[elements] = starts[members][:, None] + (results - _first_operation(form))
        self.operations = np.zeros((2 + len(scalars) + ends[-1], 4), dtype=np.int32)
        if runs:
            self._write_runs([steps[k] for k in runs], firsts[runs], starts[runs], sizes[runs])
        if len(scalars):
            own, operands = np.zeros((len(scalars), 4), dtype=np.int32), scalars[:, 1:]
            own[:, 0], own[:, 1:3] = scalars[:, 0], np.where(operands < 0, operands, self._of(operands))
            _as_items(self.operations)[self._of_ids[ids]] = _as_items(own)
        self.operations[0, 0] = self.operations[-1, 0] = NUMBERS["given"]
        pivots = [
            self._write(templates[form], [steps[k] for k in members], starts[members], len(form[2]))
            for form, members in alike.items()
        ]
        self.pivots = np.concatenate(pivots)

    def _write_runs(self, steps: list[Step], firsts: Array, starts: Array, lengths: Array) -> None:
        """All of these at once, whatever their shapes. A sum adds each element to the place before its
        own."""
        is_sum, ends = np.array([step.kind == "sum" for step in steps]), lengths.cumsum()
        along = np.arange(ends[-1]) - (ends - lengths).repeat(lengths)
        places = starts.repeat(lengths) + along
        self._of_ids[firsts.repeat(lengths) + along * (~is_sum).repeat(lengths)] = (
            places  # the last of a sum stays
        )
        # Each operand is a start and a stride in a table of places: the ids', then the cells', then the
        # constants'.
        cells, constants, table, used = [np.zeros(0, dtype=np.int64)], [np.zeros(1)], [], [0, 1]
        shift = ARRAY_IDS - 1 - len(self._program.scalars)
        for step in steps:
            operands = step.operands
            row = [NUMBERS[step.detail] if step.kind == "elementwise" else _RUNS[step.kind]]
            for x in (*operands[1:], operands[0]) if step.kind == "where" else operands:
                if type(x) is Step:
                    row += (0, x.first - shift, x.size > 1)
                    continue
                part = int(type(x) is not Cells)
                flat = (x if part else x.ids).ravel()
                (constants if part else cells).append(flat)
                row += (1 + part, used[part], flat.size > 1)
                used[part] += flat.size
            table.append(row + [2, 0, 0] * (3 - len(operands)))
        known = np.concatenate(
            [self._of_ids, self._of(np.concatenate(cells)), self._kept(np.concatenate(constants))],
            dtype=np.int32,
        )
        listed, rows = np.array(table), np.empty((places.size, 4), dtype=np.int32)
        begins = (
            np.array([0, self._of_ids.size, self._of_ids.size + used[0]])[listed[:, 1::3]] + listed[:, 2::3]
        )
        rows[:, 0] = listed[:, 0].repeat(lengths)
        for k in range(3):
            rows[:, 1 + k] = known.take(
                begins[:, k].repeat(lengths) + along * listed[:, 3 + 3 * k].repeat(lengths)
            )
        adding = np.flatnonzero(is_sum.repeat(lengths) & (along > 0))
        rows[adding, 2] = places[adding] - 1
        _as_items(self.operations)[places] = _as_items(rows)

    def _write(self, found: Any, steps: list[Step], starts: Array, operands: int) -> Array:
        """Put the template of these steps at each of the `starts`. Returns the places of their pivots."""
        own = starts[:, None] + np.arange(len(found.operations))
        parts = [self._places([step.operands[k] for step in steps]) for k in range(operands)]
        places = np.concatenate(
            [np.tile(self._numbers, (len(steps), 1)), *parts, own], axis=1, dtype=np.int32
        )
        alone = self.operations[None, starts[0] : starts[0] + own.size] if len(steps) == 1 else None
        rows = places.take(found.operations, axis=1, out=alone, mode="clip")
        rows[..., 0] = found.operations[:, 0]
        if alone is None:
            _as_items(self.operations)[own] = _as_items(rows)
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
        self.operations[:, 0] = codes().take(
            CURVED * numbers + (a > 0).view(np.int8) * WITH_A + (b > 0).view(np.int8) * WITH_B
        )


def _as_items(operations: Array) -> Array:
    """Each operation as one element, which NumPy moves far faster than a row."""
    return operations.view(np.complex128)[..., 0]


def _run_length(step: Step) -> int:
    """Its operations, if it is one for each element of operands that have one shape, or are single. Else
    0."""
    if step.kind == "sum":
        length, shape = step.operands[0].size * (step.size == 1), step.operands[0].shape
    elif step.kind in ("elementwise", "where"):
        length, shape = step.size, step.shape
    else:
        return 0
    for x in step.operands:
        if (x.shape != shape and x.size != 1) or (type(x) is Cells and x.constants is not None):
            return 0
    return length if length <= (_LONGEST_CHAIN if step.kind == "sum" else _LONGEST_RUN) else 0


def _template(form: tuple[Any, ...], step: Step) -> Template:
    kind, detail, shapes, constant = form
    if kind == "groups" or max([step.size, *map(math.prod, shapes)]) > _SMALL:
        return template(kind, step.detail if kind == "groups" else detail, shapes, constant)
    return _small_template(*form)


_small_template = functools.lru_cache(maxsize=512)(template)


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
    return 2 + sum(map(math.prod, form[2]))
