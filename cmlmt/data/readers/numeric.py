"""What the cells of a numeric column show: its decimal mark, and any words among its numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._checks import EXACT, Array, listing
from . import cells
from .body import Texts

_MOST_GAP_WORDS = 3  # a file spells its gaps in few ways; more words than this are labels
_WORDS_KEPT = 1000  # in each block: enough to tell that
_HAS_A_NUMBER = re.compile(r"\d|^(none|nil|zero)$", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#\w.*[!?]")


class Numeric:
    def __init__(self, lends: bool) -> None:
        self.lends = lends  # whether its decimal mark says anything of other columns
        self.first: dict[int, tuple[int, str]] = {}  # the line and the cell that first showed each thing
        self.thousands = cells.NOTHING  # the doubtful kind whose mark, in the end, sets off thousands
        self.words: Counter[str] = Counter()
        self.counts = np.zeros(cells.WORD + 1, dtype=int)
        self.numbers = 0
        self.fractions = False
        self.rounds = False  # whether it has an integer that a double cannot hold

    def parse(self, column: Texts, lines: Sequence[int], gaps: frozenset[str]) -> tuple[Array, Array]:
        values, shown = column.numbers(gaps)
        marked = np.flatnonzero(shown)
        counts = np.bincount(shown[marked], minlength=self.counts.size)
        for kind in np.flatnonzero(counts).tolist():
            row = int(marked[np.argmax(shown[marked] == kind)])
            self.first.setdefault(kind, (lines[row], column[row].strip()))
        words = marked[shown[marked] == cells.WORD]
        self.words.update(column[int(row)].strip() for row in words[:_WORDS_KEPT])
        self.counts += counts
        self.numbers += values.size - int(np.isnan(values).sum())
        self.fractions = self.fractions or bool(self.marks and (values > np.floor(values)).any())
        large = np.flatnonzero(values >= EXACT)[:_WORDS_KEPT].tolist()
        self.rounds |= any(
            (cell := column[row].strip()).isdigit() and int(cell) != float(cell) for row in large
        )
        return values, shown

    @property
    def marks(self) -> set[str]:
        return {mark for kind, mark in ((cells.POINT, "."), (cells.COMMA, ",")) if kind in self.first}

    @property
    def is_boolean(self) -> bool:
        return 0 < self.numbers == self.counts[cells.TRUTH]

    @property
    def holds_labels(self) -> bool:
        """Whether its words are data, as A80 among firms or <5 among doses, and not marks of gaps.
        Whole numbers can be codes, among which a word that recurs is one more."""
        words = {word: count for word, count in self.words.items() if not _SPREADSHEET_ERROR.fullmatch(word)}
        if not words:
            return self.rounds and not self.marks
        recurs = max(words.values()) > 1 and not self.fractions
        return (
            not self.numbers
            or recurs
            or len(words) > _MOST_GAP_WORDS
            or any(map(_HAS_A_NUMBER.search, words))
        )

    def why_not_numbers(self, name: str, file: str) -> str:
        words = listing(map(repr, self.words), 20) if len(self.words) <= 20 else "..."
        return (
            f"Column {name!r} of {file} holds numbers, but {self.example(cells.WORD)} is not a number. Pass "
            f"text=[{name!r}] if it holds labels, or na_values=[{words}] with missing='drop' if such cells "
            "are missing."
        )

    def settle(self, decimal: str | None, lent: set[str], usual: str | None) -> str | None:
        """Its mark is the one it shows, else the one that other columns have `lent`, else the `usual` one of
        such files. Returns what is wrong, if that leaves a doubt."""
        marks = self.marks | ({decimal} if decimal else set())
        if len(marks) > 1:
            stated = f", against decimal={decimal!r}" if decimal else ""
            return f"mixes decimal marks: {self.example(cells.POINT, cells.COMMA)}{stated}."
        doubtful = self.first.keys() & {cells.POINT_OR_THOUSANDS, cells.COMMA_OR_THOUSANDS}
        own, marks = bool(marks), marks or lent
        if not marks and usual != "," and doubtful == {cells.POINT_OR_THOUSANDS}:
            marks = {"."}
        kind = cells.COMMA_OR_THOUSANDS if marks == {"."} else cells.POINT_OR_THOUSANDS
        # Other columns alone do not make numbers a thousand times what the file's kind suggests.
        if len(marks) == 1 and (own or kind not in doubtful or usual is None or usual in marks):
            self.thousands = kind if kind in doubtful else cells.NOTHING
            return None
        if not doubtful:
            return None
        return (
            f"holds {self.example(min(doubtful))}, and nothing shows whether that mark is decimal or sets "
            "off thousands. Pass decimal='.' or decimal=','."
        )

    def example(self, *kinds: int) -> str:
        return " and ".join(
            f"{self.first[kind][1]!r} at line {self.first[kind][0]}" for kind in kinds if kind in self.first
        )
