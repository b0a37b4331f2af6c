"""Values whose arithmetic writes LLVM's text, so that one Python function states both numbers and machine
code."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .machine import PREFIX, Unavailable

REAL, WHOLE, TRUTH, ADDRESS, SLOT = "double", "i64", "i1", "i8*", "i32"
_BYTES = {REAL: 8, WHOLE: 8, ADDRESS: 8, SLOT: 4}
_KINDS = {"i": WHOLE, "p": ADDRESS}

# What a ufunc of this name does to values. `elementary` fills it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}


def type_of(kind: str, lanes: int) -> str:
    return kind if lanes == 1 else f"<{lanes} x {kind}>"


class Symbol:
    """A number that is not known until native code runs. The rules of derivatives work on any subclass."""

    __slots__ = ()
    __hash__ = None  # type: ignore[assignment]
    select: Callable[..., Any]  # (yes, no), where this is the condition

    def __bool__(self) -> bool:
        raise TypeError("A value of native code is not known until that runs.")

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return where(*arguments) if function is np.where else NotImplemented


class Code:
    """The text of a module. An operation that has been written in an enclosing block is not written again."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._declared: dict[str, None] = {}
        self._known: dict[str, Value] = {}
        self._count, self._block = 0, ""

    @property
    def text(self) -> str:
        return "\n".join([*self._declared, *self.lines])

    @contextmanager
    def function(self, name: str, arguments: str) -> Iterator[list[Value]]:
        """`arguments` are as for `machine.callable_at`. The body ends with `finish`."""
        given = [Value(self, _KINDS[kind], 1, self._name()) for kind in arguments]
        self.lines.append(f"define i64 @{PREFIX}{name}({', '.join(map(str, given))}) nounwind {{")
        self._known = {}
        self._begin(self._name())
        yield given
        self.lines.append("}")

    def finish(self, result: Any = 0) -> None:
        self.lines.append(f"ret {self.value(result, WHOLE)}")

    def _name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def _begin(self, block: str) -> None:
        self._block = block
        self.lines.append(f"{block[1:]}:")

    def emit(self, kind: str, lanes: int, text: str, pure: bool = True) -> Value:
        if pure and text in self._known:
            return self._known[text]
        value = self._known[text] = Value(self, kind, lanes, self._name())
        self.lines.append(f"{value.name} = {text}")
        return value

    def value(self, x: Any, kind: str = REAL, lanes: int = 1) -> Value:
        """A number or a value, converted to this kind and spread over these lanes."""
        if type(x) is not Value:
            word = (
                f"0x{struct.pack('>d', x).hex()}"
                if kind == REAL
                else str(int(bool(x) if kind == TRUTH else x))
            )
            return Value(
                self, kind, lanes, word if lanes == 1 else f"<{', '.join([f'{kind} {word}'] * lanes)}>"
            )
        if x.kind != kind:
            cast = (
                "sitofp"
                if x.kind == WHOLE
                else "uitofp"
                if kind == REAL
                else "zext"
                if x.kind == TRUTH
                else "sext"
            )
            x = x != 0 if kind == TRUTH else x.cast(cast, kind)
        if x.lanes == lanes:
            return x
        first = self.emit(kind, lanes, f"insertelement {type_of(kind, lanes)} undef, {x}, i32 0")
        return first.shuffled(first, [0] * lanes)

    def intrinsic(self, name: str, *operands: Any) -> Value:
        given = alike(*operands, kind=REAL)
        kind, lanes = given[0].type, given[0].lanes
        name = f"@llvm.{name}.{f'v{lanes}' * (lanes > 1)}f64"
        self._declared[f"declare {kind} {name}({', '.join([kind] * len(given))})"] = None
        return self.emit(REAL, lanes, f"call {kind} {name}({', '.join(map(str, given))})")

    def prefetch(self, address: Value) -> None:
        self._declared["declare void @llvm.prefetch.p0i8(i8*, i32, i32, i32)"] = None
        self.lines.append(f"call void @llvm.prefetch.p0i8({address}, i32 0, i32 2, i32 1)")

    def external(self, symbol: str, *arguments: Value) -> Value:
        """Call a function that returns a double, and has no other effect."""
        self._declared[f"declare double @{symbol}({', '.join(x.type for x in arguments)})"] = None
        return self.emit(REAL, 1, f"call double @{symbol}({', '.join(map(str, arguments))})")

    def take_turn(self, counter: Value) -> Value:
        """The whole number at an address, which is raised by 1 so that no other thread gets the same."""
        return self.emit(WHOLE, 1, f"atomicrmw add {counter._to(WHOLE)}, i64 1 monotonic", False)

    def call(self, address: Value, *arguments: Value) -> Value:
        """Call one of our own functions by its address."""
        signature = f"i64 ({', '.join(x.type for x in arguments)})*"
        function = self.emit(signature, 1, f"inttoptr {address} to {signature}")
        return self.emit(WHOLE, 1, f"call i64 {function.name}({', '.join(map(str, arguments))})", False)

    def repeat(self, going: Callable[..., Value], body: Callable[..., Any], *first: Value) -> list[Value]:
        """While `going` holds of some values, replace them by what `body` makes of them. Returns the last."""
        head, inside, after, before = self._name(), self._name(), self._name(), self._block
        current = [Value(self, x.kind, x.lanes, self._name()) for x in first]
        self.lines.append(f"br label {head}")
        self._begin(head)
        place, known = len(self.lines), dict(self._known)
        self.lines += [""] * len(first)
        self.lines.append(f"br {going(*current)}, label {inside}, label {after}")
        self._begin(inside)
        for k, (now, old, new) in enumerate(zip(current, first, body(*current), strict=True)):
            arrivals = f"[{old.name}, {before}], [{new.name}, {self._block}]"
            self.lines[place + k] = f"{now.name} = phi {now.type} {arrivals}"
        self.lines.append(f"br label {head}")
        self._known = known
        self._begin(after)
        return current

    def loop(
        self, start: Any, stop: Any, step: int, body: Callable[..., Any], *carried: Value
    ) -> list[Value]:
        """Call `body(counter, *carried)` over a range. It returns the next carried values, and this the
        last."""

        def going(counter: Value, *_: Value) -> Value:
            return counter < stop if step > 0 else counter > stop

        def advance(counter: Value, *values: Value) -> list[Value]:
            following = body(counter, *values) or ()
            return [counter + step, *following]

        return self.repeat(going, advance, self.value(start, WHOLE), *carried)[1:]

    def when(self, condition: Value, body: Callable[[], Any], *otherwise: Value) -> list[Value]:
        """What `body()` returns if the scalar `condition` holds, and else `otherwise`."""
        inside, after, before, known = self._name(), self._name(), self._block, dict(self._known)
        self.lines.append(f"br {condition}, label {inside}, label {after}")
        self._begin(inside)
        found = body() or ()
        last, self._known = self._block, known
        self.lines.append(f"br label {after}")
        self._begin(after)
        return [
            self.emit(
                old.kind, old.lanes, f"phi {old.type} [{new.name}, {last}], [{old.name}, {before}]", False
            )
            for new, old in zip(found, otherwise, strict=True)
        ]


def alike(*operands: Any, kind: str | None = None) -> list[Value]:
    """The operands in one type: whole numbers if the values among them are, and else doubles."""
    values = [x for x in operands if type(x) is Value]
    kind = kind or (WHOLE if all(x.kind in (WHOLE, SLOT) for x in values) else REAL)
    lanes = max(x.lanes for x in values)
    return [values[0].code.value(x, kind, lanes) for x in operands]


def where(condition: Any, yes: Any, no: Any) -> Any:
    return condition.select(yes, no) if isinstance(condition, Symbol) else yes if condition else no


def _select(condition: Value, yes: Any, no: Any) -> Value:
    code, values = condition.code, [x for x in (yes, no) if type(x) is Value]
    kind = WHOLE if values and all(x.kind == WHOLE for x in values) else REAL
    lanes = max(x.lanes for x in (condition, *values))
    test, yes, no = (
        code.value(condition, TRUTH, condition.lanes),
        code.value(yes, kind, lanes),
        code.value(no, kind, lanes),
    )
    return code.emit(kind, lanes, f"select {test}, {yes}, {no}")


def _arithmetic(real: str, whole: str, reflected: bool = False) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        if self.kind == ADDRESS:
            return self.code.emit(ADDRESS, 1, f"getelementptr i8, {self}, {self.code.value(other, WHOLE)}")
        a, b = alike(other, self) if reflected else alike(self, other)
        return self.code.emit(a.kind, a.lanes, f"{real if a.kind == REAL else whole} {a}, {b.name}")

    return method


def _comparison(real: str, whole: str) -> Callable[[Value, Any], Any]:
    def method(self: Value, other: Any) -> Value:
        a, b = alike(self, other)
        test = f"fcmp {real}" if a.kind == REAL else f"icmp {whole}"
        return self.code.emit(TRUTH, a.lanes, f"{test} {a}, {b.name}")

    return method


def _bitwise(name: str) -> Callable[[Value, Any], Value]:
    def method(self: Value, other: Any) -> Value:
        a, b = alike(self, other, kind=WHOLE if self.kind == WHOLE else TRUTH)
        return self.code.emit(a.kind, a.lanes, f"{name} {a}, {b.name}")

    return method


class Value(Symbol):
    """A register or a constant. Adding a whole number to an address moves it by so many bytes."""

    __slots__ = ("code", "kind", "lanes", "name")

    def __init__(self, code: Code, kind: str, lanes: int, name: str) -> None:
        self.code, self.kind, self.lanes, self.name = code, kind, lanes, name

    @property
    def type(self) -> str:
        return type_of(self.kind, self.lanes)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    select = _select

    __add__, __radd__ = _arithmetic("fadd", "add"), _arithmetic("fadd", "add", True)
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", True)
    __mul__, __rmul__ = _arithmetic("fmul", "mul"), _arithmetic("fmul", "mul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "sdiv"), _arithmetic("fdiv", "sdiv", True)
    __lt__, __le__ = _comparison("olt", "slt"), _comparison("ole", "sle")
    __gt__, __ge__ = _comparison("ogt", "sgt"), _comparison("oge", "sge")
    __eq__, __ne__ = _comparison("oeq", "eq"), _comparison("une", "ne")
    __and__, __or__, __xor__ = _bitwise("and"), _bitwise("or"), _bitwise("xor")
    __rand__, __ror__, __lshift__, __rshift__ = __and__, __or__, _bitwise("shl"), _bitwise("lshr")

    def __invert__(self) -> Value:
        return self ^ True

    def __neg__(self) -> Value:
        return self.code.emit(REAL, self.lanes, f"fneg {self}") if self.kind == REAL else 0 - self

    def __abs__(self) -> Value:
        return self.code.intrinsic("fabs", self)

    def __pow__(self, other: Any) -> Any:
        return FUNCTIONS["power"](self, other)

    def __rpow__(self, other: Any) -> Any:
        return FUNCTIONS["power"](other, self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any) -> Any:
        return apply(ufunc.__name__, *inputs)

    def cast(self, how: str, kind: str) -> Value:
        return self.code.emit(kind, self.lanes, f"{how} {self} to {type_of(kind, self.lanes)}")

    def load(self, kind: str = REAL, lanes: int = 1) -> Value:
        form = type_of(kind, lanes)
        found = self.code.emit(kind, lanes, f"load {form}, {self._to(form)}, align {_BYTES[kind]}", False)
        return self.code.value(found, WHOLE) if kind == SLOT else found

    def store(self, x: Any, lanes: int = 1) -> None:
        value = (
            x if type(x) is Value and x.kind == REAL and x.lanes >= lanes else self.code.value(x, REAL, lanes)
        )
        self.code.lines.append(f"store {value}, {self._to(value.type)}, align 8")

    def _to(self, form: str) -> Value:
        return self.code.emit(f"{form}*", 1, f"bitcast {self} to {form}*")

    def lane(self, k: Any) -> Value:
        return self.code.emit(self.kind, 1, f"extractelement {self}, {self.code.value(k, WHOLE)}")

    def with_lane(self, k: Any, x: Value) -> Value:
        return self.code.emit(
            self.kind, self.lanes, f"insertelement {self}, {x}, {self.code.value(k, WHOLE)}"
        )

    def shuffled(self, other: Value, lanes: Sequence[int]) -> Value:
        """These lanes of the two vectors, numbered on from the first into the second."""
        mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {k}' for k in lanes)}>"
        return self.code.emit(self.kind, len(lanes), f"shufflevector {self}, {other}, {mask}")

    def any(self) -> Value:
        if self.lanes == 1:
            return self
        bits = self.code.emit(f"i{self.lanes}", 1, f"bitcast {self} to i{self.lanes}")
        return self.code.emit(TRUTH, 1, f"icmp ne {bits}, 0")

    def choose_lazily(self, rare: Callable[[], Sequence[Any]], usual: Sequence[Any]) -> tuple[Value, ...]:
        """`rare()` in the lanes where this holds, and else `usual`. It is run only if there is such a
        lane."""
        others = [self.code.value(x, REAL, self.lanes) for x in usual]

        def mended() -> list[Value]:
            return [where(self, new, old) for new, old in zip(rare(), others, strict=True)]

        return tuple(self.code.when(self.any(), mended, *others))


def apply(name: str, *operands: Any) -> Any:
    """The function with this rule, of values or of numbers beside them."""
    if name not in FUNCTIONS:
        raise Unavailable(f"{name} has no native form")
    return FUNCTIONS[name](*(x if type(x) is Value else float(x) for x in operands))


def multiply_add(a: Any, b: Any, c: Any) -> Value:
    """a * b + c, in one rounding where the processor has that. Nothing may rely on it."""
    return next(x for x in (a, b, c) if type(x) is Value).code.intrinsic("fmuladd", a, b, c)
