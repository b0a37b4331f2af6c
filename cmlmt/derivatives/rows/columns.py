"""Values that stand for a column of a block. Their arithmetic lists instructions, so the rules can run on
them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..native.elementary import is_short_power, short_power
from ..native.partials import Partials
from ..native.values import Symbol

RESERVE = "reserve"  # no instruction: it only finds its result a place
STATE = (
    object()
)  # as a last operand: a place is to be found for what an instruction carries from block to block


class Listing:
    """Each line is (instruction, result or None, operands). An operand is a `Column` or a whole number."""

    def __init__(self) -> None:
        self.lines: list[tuple[str, Column | None, tuple[Any, ...]]] = []
        self._known: dict[Any, Column] = {}

    def made(self, name: str, *operands: Any, uniform: bool = False) -> Column:
        key = (name, *(id(x) if type(x) is Column else (x,) for x in operands))
        if key not in self._known:
            self._known[key] = Column(self, uniform)
            self.lines.append((name, self._known[key], operands))
        return self._known[key]

    def column(self, x: Any) -> Column:
        return (
            x if type(x) is Column else self.made("number", int(np.float64(x).view(np.int64)), uniform=True)
        )

    def apply(self, name: str, *operands: Any) -> Any:
        if name.endswith("power") and is_short_power(operands[1]):
            return short_power(self.column(operands[0]), operands[1])
        columns = [self.column(x) for x in operands]
        if name in ("lag", "recursion"):
            return self.made(name if name == "lag" else f"{name}{len(columns) - 1}", *columns, STATE)
        return self.made(name, *columns, uniform=all(x.uniform for x in columns))

    def by_rule(self, name: str, operands: Sequence[Any], y: Column) -> Partials:
        """The partials of one of the `LONG_RULES`, from a single instruction."""
        results = [Column(self, y.uniform) for _ in range(2 if len(operands) == 1 else 5)]
        self.lines += [(RESERVE, result, ()) for result in results]
        self.lines.append((f"rule_{name}", None, (*map(self.column, operands), y, *results)))
        if len(operands) == 1:
            return Partials(results[0], aa=results[1])
        return Partials(results[0], results[1], 1.0, *results[2:])

    def shortened(self, exact: int) -> list[tuple[str, Column | None, tuple[Any, ...]]]:
        """The lines without those that nothing needs. After the first `exact`, a product joins its only
        sum."""
        uses, kept = Counter[int](), []
        for number, line in reversed(list(enumerate(self.lines))):
            if line[1] is None or uses[id(line[1])]:
                uses.update(id(x) for x in line[2] if type(x) is Column)
                kept.append((number, line))
        products: dict[int, int] = {}
        lines: list[Any] = []
        for number, (name, result, operands) in reversed(kept):
            if name == "multiply" and number >= exact and uses[id(result)] == 1 and not result.uniform:
                products[id(result)] = len(lines)
            elif name == "add" and (sides := [k for k in (0, 1) if id(operands[k]) in products]):
                place = products[id(operands[sides[-1]])]
                name, operands, lines[place] = (
                    "multiply_add",
                    (*lines[place][2], operands[1 - sides[-1]]),
                    None,
                )
            lines.append((name, result, operands))
        return [line for line in lines if line is not None]


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    if reflected:
        return lambda self, other: self.listing.apply(name, other, self)
    return lambda self, *other: self.listing.apply(name, self, *other)


class Column(Symbol):
    """One that is `uniform` is the same in every row. `offset` is its place in the block, once it has one."""

    __slots__ = ("listing", "offset", "uniform")

    def __init__(self, listing: Listing, uniform: bool, offset: int = -1) -> None:
        self.listing, self.uniform, self.offset = listing, uniform, offset

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("less", "less_equal", "greater", "greater_equal"))
    __eq__, __ne__, __neg__ = _operator("equal"), _operator("not_equal"), _operator("negative")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        return self.listing.apply(ufunc.__name__, *inputs)

    def select(self, yes: Any, no: Any) -> Any:
        return self.listing.apply("where", self, yes, no)
