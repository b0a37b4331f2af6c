"""Follow the elements of an array back through a program, for all of its rows at once.

A *place* says where in an array those elements lie: for each axis one position, a range of them, or an array.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import rules
from ..lengths import Array
from ..program import ARRAY_IDS, Cells, Guard, Program, Shape, Step
from .blocks import MOST_LAGS
from .nodes import SHORT, Item, Linear, Nodes, NotByRows, Term
from .sums import LinearInSums, rows_of

Place = tuple[Any, ...]
_FEW_VARIABLES = (
    6  # with no more, each may be an index of its own, and data times a function of them needs none
)
_FEW_DUMMIES = 16  # a look-up among more is left to NumPy, which needs no column for each
_FEW_ELEMENTS = 24  # in the operands of a shared sum or product, up to which the kernel works it out too
_FEW_SCALARS = 100  # a program with no more has them worked out in the kernel, which then needs nothing else


def places_in(shape: Shape, rows: int) -> Iterator[Place]:
    """Those that together hold every element, where some axis has a position for each row."""
    if rows not in shape or math.prod(shape) > SHORT * rows:
        raise NotByRows
    axis = shape.index(rows)
    return (
        (*rest[:axis], range(rows), *rest[axis:]) for rest in np.ndindex(shape[:axis] + shape[axis + 1 :])
    )


def _at(array: Any, place: Place) -> Any:
    """A view, unless the place holds an array. The axis of the rows comes first, and any left over follow."""
    moving = [k for k, part in enumerate(place) if type(part) is not int]
    if len(moving) == 1 and type(run := place[moving[0]]) is range:
        return array[
            (
                *place[: moving[0]],
                slice(run.start, None if run.stop < 0 else run.stop, run.step),
                *place[moving[0] + 1 :],
            )
        ]
    return array[
        tuple(np.arange(part.start, part.stop, part.step) if type(part) is range else part for part in place)
    ]


def _is_fixed(place: Place) -> bool:
    return all(type(part) is int for part in place)


def _key(place: Place) -> Place:
    return tuple([part.tobytes() if type(part) is np.ndarray else part for part in place])


def _broadcast(place: Place, shape: Shape) -> Place:
    """The same place in an operand of this shape."""
    return tuple(
        0 if n == 1 else part for part, n in zip(place[len(place) - len(shape) :], shape, strict=True)
    )


def _simplest(positions: Array) -> Any:
    start, step = int(positions[0]), int(positions[1] - positions[0])
    if positions[-1] != start + step * (positions.size - 1) or (np.diff(positions) != step).any():
        return positions
    return range(start, start + step * positions.size, step) if step else start


def _unravelled(flat: Array, shape: Shape) -> Place:
    run = _simplest(flat)
    if type(run) is int or len(shape) == 1:
        return tuple(map(int, np.unravel_index(run, shape))) if type(run) is int else (run,)
    if type(run) is range:
        ends = np.transpose(np.unravel_index([run[0], run[1], run[-1]], shape)).tolist()
        steps = [second - first for first, second in zip(*ends[:2], strict=True)]
        if all(
            first + step * (len(run) - 1) == last
            for first, step, last in zip(ends[0], steps, ends[2], strict=True)
        ):
            return tuple(
                range(k, k + step * len(run), step) if step else k
                for k, step in zip(ends[0], steps, strict=True)
            )
    place = []
    for length in shape[:0:-1]:  # a fifth of the time of np.unravel_index
        flat, inner = flat // length, flat
        place.append(inner - flat * length)
    return tuple(map(_simplest, [flat, *place[::-1]]))


class Form:
    """What a program does to each of so many `rows`: `output`, and the `checks` that must be true in all."""

    def __init__(self, program: Program, rows: int, most: int) -> None:
        """`most` limits the nodes."""
        if sum(step.size for step in program.steps) > most * rows / 2:  # as many nodes again are leaves
            raise NotByRows
        self.program, self.rows, self.nodes = (
            program,
            rows,
            Nodes(most, any(step.kind == "recursion" for step in program.steps)),
        )
        self.output = 0
        self.checks: list[int] = []
        self._found: dict[Any, Item] = {}
        self._held: list[Cells] = []  # whose identities are among those keys

    def take(self, operand: Any) -> None:
        """The output is the sum of a row's elements."""
        self.output = self.nodes.node(self._row_sum(operand))

    def take_summand(self, step: Step) -> None:
        """The output adds up to this long sum."""
        self.output = self.nodes.node(self._summand(step))

    def _row_sum(self, operand: Any) -> Item:
        return self._folded(
            "add", [self._of(operand, place) for place in places_in(operand.shape, self.rows)]
        )

    def _summand(self, step: Step) -> Item:
        if step.kind == "sum":
            return self._row_sum(step.operands[0])
        return self.nodes.apply(
            "multiply", *(self._of(operand, (range(self.rows),)) for operand in step.operands)
        )

    def take_share(self, linear: LinearInSums, with_rest: bool) -> None:
        """The output adds up to the terms that come from sums over so many rows, and perhaps to all else."""
        nodes = self.nodes

        def share(id: int) -> Item | None:
            if id not in linear.parts:
                return (
                    nodes.apply("multiply", self._of_part(id), nodes.number(1 / self.rows))
                    if with_rest
                    else None
                )
            name, *operands = linear.parts[id]
            if name == "sum":
                return self._summand(operands[0]) if rows_of(operands[0]) == self.rows else None
            if name in ("multiply", "divide"):
                found = share(operands[0])
                return None if found is None else nodes.apply(name, found, self._of_part(operands[1]))
            first, second = share(operands[0]) if name != "negative" else None, share(operands[-1])
            if first is None or second is None:
                return (
                    first if second is None else second if name == "add" else nodes.apply("negative", second)
                )
            return nodes.apply(name, first, second)

        self.output = nodes.node(share(linear.output))  # type: ignore[arg-type]

    def _of_part(self, part: Any) -> Item:
        return self.nodes.data(part) if isinstance(part, float) else self._of_id(part)

    def guard(self, guard: Guard) -> None:
        shape, expected = guard.operand.shape, np.asarray(guard.expected, dtype=float)
        if np.isnan(expected).any():
            raise NotByRows
        same = expected.size and (expected == expected.flat[0]).all()
        self.checks += [
            self.nodes.node(
                self.nodes.apply(
                    "equal",
                    self._of(guard.operand, place),
                    self.nodes.data(expected.flat[0] if same else _at(expected, place)),
                )
            )
            for place in (np.ndindex(shape) if expected.size <= SHORT else places_in(shape, self.rows))
        ]

    def _of(self, operand: Any, place: Place) -> Item:
        if type(operand) is Step:
            return self._of_step(operand, place)
        if type(operand) is not Cells:
            return self.nodes.data(_at(operand, place))
        ids = _at(operand.ids, place)
        if np.ndim(ids):
            if (key := (id(operand.ids), *_key(place))) not in self._found:
                self._found[key] = self._of_ids(np.ascontiguousarray(ids), operand.constants, place)
                self._held.append(operand)
            return self._found[key]
        return self._of_id(int(ids)) if ids else self.nodes.data(_at(operand.constants, place))

    def _of_id(self, id: int) -> Item:
        program = self.program
        if id < 0:
            return self.nodes.data(program.constants[-id - 1])
        if id >= ARRAY_IDS:
            step = program.step_in(int(program.owners(np.array(id))))
            return self._of_step(step, tuple(map(int, np.unravel_index(id - step.first, step.shape))))
        if len(program.scalars) > _FEW_SCALARS:
            return _shared(id)
        if id not in self._found:
            code, *operands = program.scalars[id - 1].tolist()
            self._found[id] = self._known_as(
                id, self.nodes.apply(rules.NAMES[code], *(self._of_id(k) for k in operands if k))
            )
        return self._found[id]

    def _known_as(self, id: int, item: Item) -> Item:
        if not isinstance(item, Linear) and self.program.count > _FEW_VARIABLES:
            self.nodes.ids[item] = id
        return item

    def _of_ids(self, ids: Array, constants: Any, place: Place) -> Item:
        """An id for each row."""
        program, (low, high) = self.program, (int(ids.min()), int(ids.max()))
        if low == high:
            return self._of_id(low) if low else self.nodes.data(_at(constants, place))
        first, last = program.owners(np.array([low, high])).tolist()
        if first == last and (step := program.step_in(first)).size > _FEW_DUMMIES:
            return self._of_step(step, _unravelled(ids - step.first, step.shape))
        if np.unique(ids[:SHORT]).size <= _FEW_DUMMIES and (distinct := np.unique(ids)).size <= _FEW_DUMMIES:
            return self._looked_up(
                ids, distinct[distinct > 0], None if low else np.where(ids, 0.0, _at(constants, place))
            )
        owners = program.owners(ids)
        present = np.flatnonzero(np.bincount(owners))
        if not 1 < present.size <= SHORT:
            raise NotByRows
        # Each source is worked out for every row.
        parts = [
            self._of_ids(self._filled(ids, owners == owner, owner), constants, place)
            for owner in present.tolist()
        ]
        return self._chosen(owners, present.tolist(), parts)

    def _filled(self, ids: Array, wanted: Array, owner: int) -> Array:
        """Where an id is not `wanted`, one that is stands in. In a table it lies in the row's own line, if
        the others do, so that the data need not be gathered."""
        first = int(wanted.argmax())
        if ids[first] >= ARRAY_IDS and (step := self.program.step_in(owner)).shape[:1] == (self.rows,):
            width = step.size // self.rows
            starts = np.arange(step.first, step.first + step.size, width)
            along = np.where(wanted, ids - starts, ids[first] - starts[first])
            if along.min() >= 0 and along.max() < width:
                return starts + along
        return np.where(wanted, ids, ids[first])

    def _looked_up(self, ids: Array, distinct: Array, offset: Array | None) -> Item:
        if self.nodes.in_order:
            rest: list[Item] = [] if offset is None else [self.nodes.data(offset)]
            return self._chosen(
                ids, [0] * len(rest) + distinct.tolist(), rest + [self._of_id(id) for id in distinct.tolist()]
            )
        dummies = (ids == distinct[:, None]).astype(float).T
        return Linear(
            (Term(dummies, tuple(distinct.tolist()), 1.0),),
            None if offset is None else self.nodes.data(offset),
        )

    def _chosen(self, keys: Array, values: list[int], parts: list[Item]) -> Item:
        nodes, found = self.nodes, parts[0]
        column = nodes.data(keys.astype(float))
        for value, part in zip(values[1:], parts[1:], strict=True):
            found = nodes.apply(
                "where", nodes.apply("equal", column, nodes.number(float(value))), part, found
            )
        return found

    def _of_step(self, step: Step, place: Place) -> Item:
        key = (step, *_key(place))
        if key not in self._found:
            self._found[key] = self._worked_out(step, place)
        return self._found[key]

    def _worked_out(self, step: Step, place: Place) -> Item:
        kind, operands = step.kind, step.operands
        if _is_fixed(place):
            id = step.first + int(np.ravel_multi_index(place, step.shape)) if place else step.first
            small = kind in ("sum", "matmul") and operands[0].size + operands[-1].size <= _FEW_ELEMENTS
            if kind not in ("elementwise", "where") and not (small and self.program.count <= _FEW_ELEMENTS):
                return _shared(id)
            return self._known_as(id, self._by_kind(step, place))
        for axis, part in enumerate(place):
            short = step.shape[axis] <= (SHORT if axis else _FEW_DUMMIES)
            if type(part) is np.ndarray and short:  # as when each row picks a column
                values = np.flatnonzero(np.bincount(part)).tolist()
                parts = [self._of_step(step, (*place[:axis], value, *place[axis + 1 :])) for value in values]
                return self._chosen(part, values, parts)
        return self._by_kind(step, place)

    def _by_kind(self, step: Step, place: Place) -> Item:
        kind, operands = step.kind, step.operands
        if kind in ("elementwise", "where"):
            return self._elementwise(step, place)
        if kind == "recursion":
            return self._recursion(step, place)
        if kind == "matmul":
            return self._product(step, place)
        if kind not in ("sum", "extreme") or operands[0].size > SHORT * step.size:
            raise NotByRows
        shape = operands[0].shape
        axes, parts = sorted(step.detail) if kind == "sum" else [len(shape) - 1], []
        for inner in np.ndindex(*(shape[axis] for axis in axes)):
            whole = list(place)
            for axis, position in zip(axes, inner, strict=True):
                whole.insert(axis, position)
            parts.append(self._of(operands[0], tuple(whole)))
        return self._folded("add" if kind == "sum" else step.detail, parts)

    def _recursion(self, step: Step, place: Place) -> Item:
        series, weights = step.operands
        if (
            _key(place[:1]) != (range(self.rows),)
            or any(type(part) is not int for part in place[1:])
            or weights.size > MOST_LAGS
        ):
            raise NotByRows
        return self.nodes.apply(
            "recursion", self._of(series, place), *(self._of(weights, (k,)) for k in range(weights.size))
        )

    def _elementwise(self, step: Step, place: Place) -> Item:
        items = [self._of(operand, _broadcast(place, operand.shape)) for operand in step.operands]
        return self.nodes.apply(step.detail or "where", *items)

    def _folded(self, name: str, parts: list[Item]) -> Item:
        return (
            functools.reduce(functools.partial(self.nodes.apply, name), parts)
            if parts
            else self.nodes.number(0.0)
        )

    def _product(self, step: Step, place: Place) -> Item:
        a, b = step.operands
        # The places in each operand, but for the axis that is summed over.
        own = (len(a.shape) > 1) + (len(b.shape) > 1)
        batch, rest = place[: len(place) - own], place[len(place) - own :]
        left = _broadcast(batch, a.shape[:-2]) + rest[: len(a.shape) > 1]
        right = _broadcast(batch, b.shape[:-2]) + rest[len(a.shape) > 1 :]
        turned = _turned(b) if len(b.shape) > 1 else b
        for data, at, shared, fixed in ((a, left, turned, right), (turned, right, a, left)):
            if type(data) is np.ndarray and not (self.nodes.in_order or _is_fixed(at)) and _is_fixed(fixed):
                return self._index(_at(data, at), shared, fixed)
        if a.shape[-1] > SHORT:
            raise NotByRows
        pairs = ((self._of(a, (*left, k)), self._of(turned, (*right, k))) for k in range(a.shape[-1]))
        return self._folded("add", [self.nodes.apply("multiply", *pair) for pair in pairs])

    def _index(self, data: Array, shared: Step | Cells, place: Place) -> Item:
        cells = _as_cells(shared)
        ids, offset = cells.ids[place], None
        if not ids.all():
            constants = np.where(ids, 0.0, cells.constants[place])  # type: ignore[index]
            offset = self.nodes.data(
                data @ constants if constants.any() or not np.isfinite(data.sum()) else 0.0
            )
            if not ids.any():
                return offset
        runs = np.flatnonzero(np.diff(ids > 0, prepend=False, append=False)).reshape(-1, 2).tolist()
        return Linear(tuple(Term(data[:, a:b], tuple(ids[a:b].tolist()), 1.0) for a, b in runs), offset)


def _shared(id: int) -> Linear:
    return Linear((Term(None, (id,), 1.0),))


def _as_cells(operand: Step | Cells) -> Cells:
    return operand if isinstance(operand, Cells) else Cells(operand.ids, None)


def _turned(operand: Any) -> Any:
    """With its last two axes exchanged."""
    if type(operand) is np.ndarray:
        return operand.mT
    ids, constants = _as_cells(operand)
    return Cells(ids.mT, None if constants is None else constants.mT)
