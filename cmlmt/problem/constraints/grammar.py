"""Parse a constraint written as text. The text is never executed.

constraint = "psd(" block ")" | sum relation sum {relation sum}
relation = "==" | "=" | "<=" | ">=" | "<" | ">"
sum        = product {("+" | "-") product}
product    = signed {("*" | "/" | "@") signed}
signed     = ("+" | "-") signed | atom [("**" | "^") signed]
atom       = number | name ["[" label "]"] | "`" name "`" | function "(" sum ")" | "(" sum ")"
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..._checks import Array, UnknownName, hint
from ...parameters import PV

LONGEST, DEEPEST = 10_000, 32
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(np, name) for name in ("sum", "mean", "prod", "exp", "log", "sqrt", "abs")
}
EIGENVALUES = "eigenvalues"  # what psd calls; the text cannot name it
REDUCTIONS = ("sum", "mean", "prod")
_RELATIONS = {"==": "==", "<=": "<=", ">=": ">=", "=": "==", "<": "<=", ">": ">=", "≤": "<=", "≥": ">="}
_SPACE, _NAME = re.compile(r"\s*"), re.compile(r"[^\W\d][\w.]*")
_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_PSD = re.compile(r"\s*psd\s*\(\s*`?(.*?)`?\s*\)\s*")
_SLICE = re.compile(r"\s*(-?[0-9]+)?\s*:\s*(-?[0-9]+)?\s*")


@dataclass(frozen=True)
class Leaf:
    """The parameters at `positions`; where one is negative, the number in `constants`."""

    positions: Array
    constants: Array

    @property
    def size(self) -> int:
        return self.positions.size


@dataclass(frozen=True)
class Call:
    function: str
    argument: Node
    size: int


@dataclass(frozen=True)
class Chain:
    """Operators applied from left to right. A long sum is one node, so it does not count as nesting."""

    first: Node
    rest: tuple[tuple[str, Node], ...]
    size: int


Node = Leaf | Call | Chain


def parse(text: str, pv: PV) -> list[tuple[Node, str]]:
    """For each relation in `text`: the left side less the right, and "==", "<=" or ">="."""
    if len(text) > LONGEST:
        raise ValueError(f"A constraint may have {LONGEST:,} characters; {text[:30]!r}... has {len(text):,}.")
    parser = _Parser(text, pv)
    if semidefinite := _PSD.fullmatch(text):
        return [(parser.eigenvalues(semidefinite[1]), ">=")]
    sides, relations = [parser.sum()], []
    while relation := parser.take(*_RELATIONS):
        relations.append(_RELATIONS[relation])
        sides.append(parser.sum())
    if parser.at < len(text) or not relations:
        parser.fail(
            "expected an operator, or ==, <= or >=" if parser.at < len(text) else "expected ==, <= or >="
        )
    gaps = [parser.chain(left, [("-", right)]) for left, right in itertools.pairwise(sides)]
    return list(zip(gaps, relations, strict=True))


def _number(value: float) -> Leaf:
    return Leaf(np.array([-1]), np.array([value]))


class _Parser:
    def __init__(self, text: str, pv: PV) -> None:
        self.text, self.pv, self.at, self.depth = text, pv, 0, 0
        self._match(_SPACE)

    def sum(self) -> Node:
        return self._repeat(lambda: self._repeat(self._signed, "*", "/", "@"), "+", "-")

    def eigenvalues(self, name: str) -> Call:
        if name not in self.pv.keys():  # noqa: SIM118 (no dict)
            raise UnknownName(
                f"{self._quoted}: psd takes the name of one block. {hint(name, self.pv.keys())}"
            )
        shape, (positions, constants) = np.shape(self.pv[name]), self.pv._elements(name)
        cells = np.where(positions < 0, constants, 0.0) + 1j * positions
        if len(shape) != 2 or not np.array_equal(cells.reshape(shape), cells.reshape(shape).T):
            raise ValueError(f"{self._quoted} needs a symmetric block: pack {name} with symmetric=True.")
        return Call(EIGENVALUES, Leaf(positions, constants), shape[0])

    def take(self, *tokens: str) -> str:
        token = next((token for token in tokens if self.text.startswith(token, self.at)), "")
        self.at += len(token)
        self._match(_SPACE)
        return token

    def chain(self, first: Node, rest: list[tuple[str, Node]]) -> Node:
        size = first.size
        for operator, operand in rest:
            if size != operand.size and (operator == "@" or 1 not in (size, operand.size)):
                self.fail(f"it combines {size} values with {operand.size}")
            size = 1 if operator == "@" else max(size, operand.size)
        return Chain(first, tuple(rest), size) if rest else first

    def fail(self, reason: str) -> NoReturn:
        place = f"at {self.text[self.at :][:20]!r}" if self.at < len(self.text) else "at its end"
        advice = " Put a name such as x:z in backticks." * self.text.startswith(":", self.at)
        raise ValueError(f"{self._quoted} cannot be read {place}: {reason}.{advice}")

    @property
    def _quoted(self) -> str:
        return f"The constraint {self.text[:80]!r}{'...' * (len(self.text) > 80)}"

    def _repeat(self, part: Callable[[], Node], *operators: str) -> Node:
        first, rest = part(), []
        while operator := self.take(*operators):
            rest.append((operator, part()))
        return self.chain(first, rest)

    def _signed(self) -> Node:
        if self.depth > DEEPEST:
            self.fail(f"it is nested more than {DEEPEST} deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            found = self.chain(_number(0.0), [(sign, self._signed())])
        else:
            found = self._atom()
            found = self.chain(found, [("**", self._signed())]) if self.take("**", "^") else found
        self.depth -= 1
        return found

    def _atom(self) -> Node:
        if number := self._match(_NUMBER):
            self.take()
            return _number(float(number))
        if self.take("("):
            return self._closed(self.sum())
        if self.text.startswith("`", self.at):
            return self._reference(self._enclosed("`", "`"), None)
        name = self._match(_NAME) or self.fail("expected a number, a name or a bracket")
        if self.take("("):
            function = name.removeprefix("np.")
            if function not in FUNCTIONS:
                raise UnknownName(
                    f"{self._quoted} calls {name!r}, which is not known. {hint(name, FUNCTIONS)}"
                )
            argument = self._closed(self.sum())
            return Call(function, argument, 1 if function in REDUCTIONS else argument.size)
        return self._reference(name, self._label(name) if self.text.startswith("[", self.at) else None)

    def _label(self, name: str) -> str:
        """Its own brackets need not pair up, as in an interval (0, 1]."""
        for closing in itertools.islice(re.finditer("]", self.text[self.at :]), DEEPEST):
            if f"{name}[{(label := self.text[self.at + 1 : self.at + closing.start()])}]" in self.pv._lookup:
                self.at += closing.end()
                self.take()
                return label
        return self._enclosed("[", "]")

    def _closed(self, inner: Node) -> Node:
        return inner if self.take(")") else self.fail("expected )")

    def _enclosed(self, opening: str, closing: str) -> str:
        depth = 1
        for end in range(self.at + 1, len(self.text)):
            depth += -1 if self.text[end] == closing else self.text[end] == opening
            if not depth:
                inner, self.at = self.text[self.at + 1 : end], end + 1
                self.take()
                return inner
        return self.fail(f"expected {closing}")

    def _reference(self, name: str, label: str | None) -> Leaf:
        pv, span = self.pv, _SLICE.fullmatch(label or "")
        if name in pv.keys() and (label is None or span or label.strip() == "-1"):  # noqa: SIM118 (no dict)
            positions, constants = pv._elements(name)
            part = (
                slice(*(end and int(end) for end in span.groups()))
                if span
                else slice(-1 if label else 0, None)
            )
            if not positions[part].size:
                self.fail(f"{name} has no such elements")
            return Leaf(positions[part], constants[part])
        try:
            position = pv.index(
                name if label is None else f"{name}[{label.strip().strip(chr(34) + chr(39))}]"
            )
        except UnknownName as error:
            raise UnknownName(f"{self._quoted}: {error}") from None
        return Leaf(np.array([position]), np.zeros(1))

    def _match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.text, self.at)
        self.at = found.end() if found else self.at
        return found[0] if found else ""
