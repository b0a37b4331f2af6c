"""Run a program on arrays, for its values alone or with jets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import rules
from ..kernels import KERNELS
from ..lengths import Array
from ..program import DERIVATIVES, FOR_DERIVATIVES, FOR_VALUES, Program, Step
from . import elementwise, linalg, linear, recursion
from .elementwise import jet_or_none, value_of
from .fetching import Fetch, Fetcher
from .jet import Jet, select
from .rearrange import moved
from .sweep import Swept
from .trace import Trace

Instruction = tuple[int, str, Any, list[Fetch], bool, list[int]]


def _where(value: Any, detail: None, condition: Any, yes: Any, no: Any) -> Any:
    if type(yes) is not Jet and type(no) is not Jet:
        return value
    return select(value, np.asarray(value_of(condition), dtype=bool), jet_or_none(yes), jet_or_none(no))


def _extreme(value: Any, name: str, a: Jet) -> Jet:
    which = (np.argmax if name == "maximum" else np.argmin)(a.value, axis=-1, keepdims=True)
    return moved(a, lambda array: np.take_along_axis(array, which, -1)[..., 0])


# kind: (value, detail, *operands) -> the jet, where some operand is one
_JETS: dict[str, Callable[..., Any]] = {
    "elementwise": elementwise.apply,
    "where": _where,
    "sum": lambda value, axes, a: linear.total(a, axes, value),
    "extreme": _extreme,
    "groups": lambda value, groups, a: linear.group_sums(a, groups.positions, value),
    "matmul": lambda value, _, a, b: linear.product(a, b, value),
    "recursion": lambda value, _, x, weights: recursion.recursion(value, x, weights),
    "solve": lambda value, _, a, b: linalg.solve(value, a, b),
    "cholesky": lambda value, _, a: linalg.cholesky(value, a),
    "det": lambda value, _, a: linalg.det(value, a),
    "slogdet": lambda value, _, a: linalg.slogdet(value, a),
    "call": lambda value, *_: value,
}


class Replay:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._fetcher = Fetcher(program)
        self._plans: dict[int, tuple[list[Instruction], Fetch]] = {}

    def values(self, x: Array) -> Array | None:
        """None where the program is not the function."""
        return self._run(x.copy(), FOR_VALUES)

    def expand(self, x: Array, careful: bool, weights: Array | None = None) -> Swept | None:
        trace = Trace(x.size, careful)
        found = self._run(Jet.variables(trace, x), FOR_DERIVATIVES)
        return None if found is None else Swept(found if type(found) is Jet else Jet(trace, found, {}, {}))

    def _run(self, variables: Any, purpose: int) -> Any:
        if purpose not in self._plans:
            self._plans[purpose] = self._plan(purpose)
        instructions, output = self._plans[purpose]
        registers: dict[int, Any] = {self.program.register(self.program.steps[0]): variables}
        for target, kind, detail, fetches, with_jets, ended in instructions:
            operands = [fetch(registers) for fetch in fetches]
            values = [x.value if type(x) is Jet else x for x in operands]
            for register in ended:
                del registers[register]
            if kind == "guard":
                if not np.array_equal(values[0], detail, equal_nan=True):
                    return None
                continue
            if kind == "rows":
                curved = with_jets and type(operands[0]) is Jet
                if (totals := detail(values[0], curved)) is None:
                    return None
                registers[target] = linear.quadratic(operands[0], *totals) if curved else totals[0]
                continue
            try:
                value = KERNELS[kind](detail, *values)
                if kind == "call" and value.shape != self.program.step_in(target).shape:
                    return None
                if value.dtype != float:
                    value = value.astype(float)
                if with_jets and any(type(x) is Jet for x in operands):
                    value = _JETS[kind](value, detail, *operands)
            except (
                ArithmeticError,
                ValueError,
                RuntimeError,
            ):  # what the function does about it is its own affair
                if kind in ("solve", "cholesky", "det", "slogdet", "call"):
                    return None
                raise
            registers[target] = value
        found = output(registers)
        return found if type(found) is Jet else np.array(found)

    def _plan(self, purpose: int) -> tuple[list[Instruction], Fetch]:
        """The instructions that this purpose needs, each guard as early as it can be tested."""
        program, fetcher, wanted = self.program, self._fetcher, self.program.wanted
        rows, listed = program.scalars.tolist(), list[tuple[int, str, Any, list[Any], bool]]()
        for item in program.in_order():
            target = program.register(item) if isinstance(item, Step) else item
            if not wanted[target] & purpose:
                continue
            with_jets = purpose == FOR_DERIVATIVES and bool(wanted[target] & DERIVATIVES)
            if isinstance(item, Step):
                kind, detail, operands = item.kind, item.detail, item.operands
            else:
                code, *ids = rows[item - 1]
                kind, detail, operands = "elementwise", rules.NAMES[code], tuple(id for id in ids if id)
            if kind == "elementwise" and detail == "graft" and not with_jets:
                detail, operands = "detach", operands[1:]
            flat = [
                not with_jets or kind == "call" or (kind == "where" and not k) for k in range(len(operands))
            ]
            if kind != "variables":
                listed.append((target, kind, detail, list(map(fetcher.of, operands, flat)), with_jets))
        made = {entry[0]: k for k, entry in enumerate(listed)}
        order: list[tuple[float, Any]] = list(enumerate(listed))
        for operand, expected in program.guards:
            fetch, sources = fetcher.of(operand, True)
            order.append(
                (
                    max(made.get(source, -1) for source in sources) + 0.5,
                    (0, "guard", expected, [(fetch, sources)], False),
                )
            )
        output, kept = fetcher.of(program.output, purpose == FOR_VALUES)
        instructions, alive = list[Instruction](), set(kept)
        for _, (target, kind, detail, operands, with_jets) in sorted(order, key=lambda entry: -entry[0]):
            ended = {source for _, sources in operands for source in sources} - alive
            alive |= ended
            instructions.append(
                (target, kind, detail, [fetch for fetch, _ in operands], with_jets, list(ended))
            )
        return instructions[::-1], output
