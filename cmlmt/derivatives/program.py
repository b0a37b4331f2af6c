"""What a function did with its variables: the program that every back end runs.

Every element that was computed has an *id*. Scalar operations, of which a Python loop makes many, are rows of
a table, and their results have the ids 1, 2, .... An operation on arrays is a `Step`, whose elements have a
run of ids above `ARRAY_IDS`. Indexing, reshaping, joining and assigning are no steps: they only move ids
about.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import rules
from .lengths import Array

Shape = tuple[int, ...]
ARRAY_IDS = 1 << 40

# What is wanted of a result: its value in a pass for values, its value in a pass for derivatives, and those.
FOR_VALUES, FOR_DERIVATIVES, DERIVATIVES = 1, 2, 4
_EVERYTHING = FOR_VALUES | FOR_DERIVATIVES | DERIVATIVES


class Cells(NamedTuple):
    """An array of earlier elements. Where an id is 0, `constants` holds the value."""

    ids: Array
    constants: Array | None

    @property
    def shape(self) -> Shape:
        return self.ids.shape

    @property
    def size(self) -> int:
        return self.ids.size


@dataclass(slots=True, eq=False)
class Step:
    """An operand is an earlier `Step`, `Cells`, or a constant in double precision.

    =========== ================== ================================================================
    kind        operands           detail
    =========== ================== ================================================================
    variables
    elementwise one or two         the name of the rule
    where       condition, yes, no
    sum         array              the axes
    extreme     array              "maximum" or "minimum", along the last axis
    groups      array              for each element, the flat position to which it is added
    matmul      two arrays
    recursion   series, weights
    solve       matrices, matrices
    cholesky    matrices
    det         matrices
    slogdet     matrices           (the sign and the logarithm lie along a new last axis)
    call        any                a `Call`, whose result has no derivatives
    rows        vector             a kernel, which a back end puts in place of a long sum
    =========== ================== ================================================================
    """

    kind: str
    operands: tuple[Any, ...]
    detail: Any
    shape: Shape
    size: int
    first: int  # the id of its first element
    after: int  # the number of scalar operations before it

    @property
    def ids(self) -> Array:
        return np.arange(self.first, self.first + self.size).reshape(self.shape)


class Call(NamedTuple):
    """A function of plain arrays. If it finds derivatives by differences, `differenced` names of what."""

    function: Any
    differenced: str = ""
    error: float = 0.0  # relative, of the values that are differenced


@dataclass
class Effort:
    """How carefully calls are differenced. It may be changed between the points of a search."""

    rough: bool = False


class Guard(NamedTuple):
    """The program is the function only while `operand` has the value on which the function acted."""

    operand: Step | Cells
    expected: Array


@dataclass(eq=False)
class Program:
    """`scalars` has a row (rule, id, id) for each operation. There the id -k is `constants[k - 1]`."""

    steps: list[Step]
    scalars: Array
    constants: Array
    guards: list[Guard]
    output: Any  # an operand
    value: Array  # the output, flat, as it was recorded
    narrowed: bool  # whether work arrays in single precision were taken as doubles
    stale: bool  # whether a constant that it refers to was seen to change
    singular: bool  # whether it was made where eigenvalues are tied, and so has derivatives that need a check
    branched: bool  # whether the function's own code acted on a value, which may be special to this point

    @property
    def count(self) -> int:
        return self.steps[0].size

    @property
    def pools(self) -> bool:
        """Whether it sums over an axis as long as its output, and no longer has that axis."""
        rows = self.value.size

        def is_over_rows(step: Step) -> bool:
            shapes = [getattr(operand, "shape", ()) for operand in step.operands]
            return rows not in step.shape and step.size < rows and any(rows in shape for shape in shapes)

        reductions = (step for step in self.steps if step.kind in ("sum", "matmul"))
        return rows not in (1, self.count) and any(map(is_over_rows, reductions))

    @cached_property
    def firsts(self) -> Array:
        return np.array([step.first for step in self.steps])

    @cached_property
    def _registers(self) -> dict[int, int]:
        return {step.first: k for k, step in enumerate(self.steps, len(self.scalars) + 1)}

    def register(self, step: Step) -> int:
        """Results are numbered: 0 for constants, the scalar operations by their ids, and then the steps."""
        return self._registers[step.first]

    def step_in(self, register: int) -> Step:
        return self.steps[register - len(self.scalars) - 1]

    def owners(self, ids: Array) -> Array:
        """The register of each element."""
        in_steps = self.firsts.searchsorted(ids, "right") + len(self.scalars)
        return np.where(ids >= ARRAY_IDS, in_steps, np.maximum(ids, 0))

    def in_order(self) -> Iterator[int | Step]:
        """The ids of the scalar operations, and the steps, as they were made."""
        done = 0
        for step in self.steps:
            yield from range(done + 1, step.after + 1)
            yield step
            done = step.after
        yield from range(done + 1, len(self.scalars) + 1)

    @cached_property
    def wanted(self) -> list[int]:
        """For each register, what the output and the guards need of it."""
        wanted = [0] * (len(self.scalars) + len(self.steps) + 1)
        sources = self.owners(self.scalars[:, 1:]).tolist()
        names = [rules.NAMES[code] for code in self.scalars[:, 0].tolist()]

        def ask(operand: Any, what: int) -> None:
            for register in self.sources(operand):
                wanted[register] |= what

        ask(self.output, _EVERYTHING)
        for guard in self.guards:
            ask(guard.operand, FOR_VALUES | FOR_DERIVATIVES)
        for item in reversed(list(self.in_order())):
            if isinstance(item, int):
                for position, register in enumerate(sources[item - 1]):
                    wanted[register] |= _passed_on(wanted[item], names[item - 1], position)
            elif what := wanted[self.register(item)]:
                name = item.detail if item.kind == "elementwise" else item.kind
                for position, operand in enumerate(item.operands):
                    ask(operand, _passed_on(what, name, position))
        return wanted

    @cached_property
    def rounds(self) -> bool:
        """Whether it rounds anything. Such steps have no slope, though over many of them the function has."""
        names = {rules.NAMES[code] for code in set(self.scalars[:, 0].tolist())}
        names.update(step.detail for step in self.steps if step.kind == "elementwise")
        return not names.isdisjoint(("floor", "ceil", "trunc", "rint", "floor_divide"))

    @cached_property
    def differenced(self) -> list[Call]:
        """The calls whose differences the derivatives hold."""
        calls = [step for step in self.steps if step.kind == "call" and step.detail.differenced]
        return [step.detail for step in calls if self.wanted[self.register(step)]]

    def sources(self, operand: Any) -> list[int]:
        """The registers that an operand is made from."""
        if type(operand) is Step:
            return [self.register(operand)]
        if type(operand) is not Cells:
            return []
        ids = operand.ids
        ends = self.owners(np.array([ids.min(), ids.max()])).tolist()
        return (
            ends[:1] if ends[0] == ends[1] else np.flatnonzero(np.bincount(self.owners(ids).ravel())).tolist()
        )


def _passed_on(what: int, name: str, position: int) -> int:
    """What an operation, of which `what` is wanted, needs of one operand."""
    if name == "graft" and position == 0:
        return FOR_DERIVATIVES | DERIVATIVES if what & DERIVATIVES else 0
    flat = name in rules.CONSTANT or name in ("call", "graft") or (name == "where" and position == 0)
    return what & ~DERIVATIVES if flat else what
