"""The table from which every verdict is read. The first row that holds decides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from ..records import Finding
from ..return_codes import ReturnCode
from ..sqp.problem import Status
from . import diagnosis
from .evidence import INTERRUPTED, NEVER_STARTED, Evidence

_UNDEFINED = (Status.START_FAILED, Status.CONSTRAINT_ERROR, Status.FUNCTION_FAILED)
_NO_CODE_OF_THEIR_OWN = (Status.CONVERGED, Status.INFEASIBLE, Status.NOT_A_MINIMUM, Status.UNBOUNDED)


@dataclass(frozen=True)
class Outcome:
    retcode: ReturnCode
    cause: str = ""
    findings: list[Finding] = field(default_factory=list)

    @property
    def description(self) -> str:
        return f"{self.retcode.description}: {self.cause}" if self.cause else self.retcode.description


@dataclass(frozen=True)
class Row:
    """`words` and `codes` are what the manual prints. With `defers`, a search that failed keeps its code."""

    words: str
    holds: Callable[[Evidence], object]
    codes: tuple[int, ...]
    cause: Callable[[Evidence], str] | str = ""
    finding: str = ""
    findings: Callable[[Evidence], list[Finding]] = lambda evidence: []
    defers: bool = False

    def outcome(self, evidence: Evidence) -> Outcome:
        own = len(self.codes) > 1 or (self.defers and evidence.status not in _NO_CODE_OF_THEIR_OWN)
        code = ReturnCode[evidence.status.name] if own else ReturnCode(self.codes[0])
        cause = self.cause if isinstance(self.cause, str) else self.cause(evidence)
        return Outcome(code, cause, self.findings(evidence))


TABLE = (
    Row(
        "The search failed, and a function returned complex values",
        lambda e: e.complex_function and e.status in _UNDEFINED,
        (16,),
        lambda e: f"{e.complex_function} returned complex values",
    ),
    Row(
        "A value or a slope is undefined at the start",
        lambda e: e.status in NEVER_STARTED,
        (7, 8, 9),
        diagnosis.start_failure,
    ),
    Row(
        "The callback, a key, `max_time` or a lost file stopped the search or the look after it",
        lambda e: e.status in INTERRUPTED,
        (1, 11, 34),
        lambda e: e.solution.verdict if e.status is Status.DATA_FAILED else "",
    ),
    Row(
        "No feasible point was found",
        lambda e: e.solution.conflict is not None,
        (9,),
        "no feasible point was found",
        "infeasible",
        diagnosis.infeasible,
        defers=True,
    ),
    Row(
        "A supplied derivative disagrees with differences",
        lambda e: e.wrong,
        (8,),
        "a supplied derivative is wrong",
        "derivative_mismatch",
        lambda e: list(e.wrong),
        defers=True,
    ),
    Row(
        "The last point misses a constraint",
        lambda e: e.missed is not None,
        (9,),
        diagnosis.missed,
        defers=True,
    ),
    Row(
        "It is worse behind and no worse ahead, or its peak has narrowed to rounding error",
        lambda e: e.runaway is not None,
        (20,),
        "there is no finite maximum",
        "no_finite_maximum",
        diagnosis.no_finite_maximum,
    ),
    Row(
        "A plateau that the search never left",
        lambda e: e.plateau is not None and not e.solution.iterations,
        (7,),
        diagnosis.plateau_cause,
        "plateau",
        diagnosis.plateau,
    ),
    Row(
        "A plateau: a parameter has no effect here but has one elsewhere, or none has any",
        lambda e: e.plateau is not None,
        (20,),
        diagnosis.plateau_cause,
        "plateau",
        diagnosis.plateau,
    ),
    Row(
        "The search has gone so far out that rounding hides whether there is a maximum",
        lambda e: e.unresolved is not None and e.status is not Status.MAX_ITERATIONS,
        (20,),
        "rounding hides whether this is a maximum",
        "unresolved",
        diagnosis.unresolved,
    ),
    Row(
        "A saddle or a minimum",
        lambda e: e.status is Status.NOT_A_MINIMUM,
        (20,),
        "the stationary point is not a maximum",
        "not_a_maximum",
        diagnosis.not_a_maximum,
    ),
    Row(
        "A higher point is known, and no search is left to go on from it",
        lambda e: e.status is Status.CONVERGED and e.lead is not None,
        (6,),
        "there are higher points nearby, though the slope is zero; start elsewhere",
    ),
    Row(
        "On a kink, and zero lies among the slopes around it",
        lambda e: e.on_kink,
        (0,),
        finding="kink",
        findings=diagnosis.kink,
    ),
    Row(
        "Stationary, and each direction is held by a constraint, curves down, or is level both ways",
        lambda e: e.status is Status.CONVERGED,
        (0,),
    ),
    Row(
        "No step improves a point that is not stationary",
        lambda e: e.status is Status.LINE_SEARCH_FAILED,
        (6,),
        diagnosis.steepest,
    ),
    Row("The search ended for another reason", lambda e: True, (2, 3, 4, 5, 10, 13, 14, 15)),
)


def decide(evidence: Evidence) -> Outcome:
    return next(row for row in TABLE if row.holds(evidence)).outcome(evidence)


def as_markdown() -> str:
    lines = ["| The evidence | `retcode` | Finding |", "|---|---|---|"]
    for row in TABLE:
        codes = ", ".join(map(str, row.codes)) + (", or the search's own" if row.defers else "")
        lines.append(f"| {row.words} | {codes} | {f'`{row.finding}` ' if row.finding else ''}|")
    return "\n".join(lines)
