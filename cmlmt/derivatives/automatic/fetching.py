"""Put the operands of a step together from earlier results, keeping what structure their jets have."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..lengths import Array
from ..program import ARRAY_IDS, Cells, Program, Step
from .elementwise import jet_or_none, value_of
from .jet import Jet, select
from .picks import Picks
from .rearrange import concatenate, gather

Fetch = Callable[[dict[int, Any]], Any]  # from the registers
_FEW_SOURCES = 4  # up to so many scattered parts, masks cost less than a dense Jacobian


class Fetcher:
    def __init__(self, program: Program) -> None:
        self.program = program

    def of(self, operand: Any, flat: bool) -> tuple[Fetch, list[int]]:
        """How to get an operand or the element with an id, and the registers read. If `flat`, no jet is
        needed."""
        program = self.program
        if type(operand) is int:
            if 0 < operand < ARRAY_IDS:
                return operator.itemgetter(operand), [operand]
            operand = Cells(np.array(operand), None) if operand > 0 else program.constants[-operand - 1]
        if type(operand) is Step:
            return operator.itemgetter(program.register(operand)), [program.register(operand)]
        if type(operand) is not Cells:
            return lambda registers: operand, []
        sources = [source for source in program.sources(operand) if source]
        return self._cells(operand.ids, operand.constants, flat), sources

    def _cells(self, ids: Array, constants: Any, flat: bool) -> Fetch:
        sources = self.program.sources(Cells(ids, None))
        if sources == [0]:
            return lambda registers: constants
        if len(sources) == 1:
            return self._taken(sources[0], ids, flat)
        owners = self.program.owners(ids)
        for axis in range(ids.ndim):
            line = owners[(0,) * axis + (slice(None),) + (0,) * (ids.ndim - axis - 1)]
            cuts = [0, *(np.flatnonzero(np.diff(line)) + 1).tolist(), len(line)]
            if (
                2 < len(cuts) <= 2 * len(sources) + 2
                and (owners == line.reshape(-1, *[1] * (ids.ndim - axis - 1))).all()
            ):
                places = [(slice(None),) * axis + (slice(*ends),) for ends in itertools.pairwise(cuts)]
                parts = [
                    self._cells(ids[at], None if constants is None else constants[at], flat) for at in places
                ]
                return lambda registers, axis=axis: _joined([part(registers) for part in parts], axis)  # type: ignore[misc]
        if len(sources) <= _FEW_SOURCES:
            return self._masked(ids, constants, owners, sources, flat)
        order = np.argsort(owners.ravel(), kind="stable")
        whole = self._cells(ids.ravel()[order], None if constants is None else constants.ravel()[order], flat)
        picks = Picks(np.argsort(order).reshape(ids.shape), order.shape)
        return lambda registers: _take(whole(registers), picks)

    def _taken(self, register: int, ids: Array, flat: bool) -> Fetch:
        if register <= len(self.program.scalars):
            first, shape = register, ()
        else:
            first, shape = self.program.step_in(register).first, self.program.step_in(register).shape  # type: ignore[assignment]
        source = np.asarray(ids - first)
        if source.shape == shape and (source.size == 1 or (np.diff(source.ravel()) == 1).all()):
            return operator.itemgetter(register)
        picks = Picks(source, shape)
        if flat:
            return lambda registers: picks.of(value_of(registers[register]))
        return lambda registers: _take(registers[register], picks)

    def _masked(self, ids: Array, constants: Any, owners: Array, sources: list[int], flat: bool) -> Fetch:
        masks = [owners == source for source in sources if source]
        parts = [self._cells(np.where(mask, ids, ids[mask][0]), None, flat) for mask in masks]

        def fetch(registers: dict[int, Any]) -> Any:
            whole = np.zeros(ids.shape) if constants is None else constants
            for mask, part in zip(masks, parts, strict=True):
                new = part(registers)
                value = np.where(mask, value_of(new), value_of(whole))
                has_jet = type(new) is Jet or type(whole) is Jet
                whole = select(value, mask, jet_or_none(new), jet_or_none(whole)) if has_jet else value
            return whole

        return fetch


def _take(x: Any, picks: Picks) -> Any:
    return gather(x, picks, picks.of(x.value)) if type(x) is Jet else picks.of(x)


def _joined(parts: list[Any], axis: int) -> Any:
    jet = next((part for part in parts if type(part) is Jet), None)
    return np.concatenate(parts, axis) if jet is None else concatenate(jet.trace, parts, axis)
