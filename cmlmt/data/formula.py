"""Formulas such as "y ~ x + C(group)", by way of formulaic."""

from __future__ import annotations

import functools
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Number
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._checks import Array, UnknownName, describe, hint, listing, name_rows
from .columns import Columns, bad_cells
from .dataset import DS


def callers_names(text: Any) -> dict[str, Any]:
    """The functions, modules and numbers that a formula names, from where the user called us."""
    frame: Any = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "cmlmt":
        frame = frame.f_back
    known = {**frame.f_globals, **frame.f_locals}
    words = set(re.findall(r"\w+", text)) & known.keys() if isinstance(text, str) else set()
    kinds = (FunctionType, np.ufunc, ModuleType, Number)
    return {word: known[word] for word in words if isinstance(known[word], kinds) and known[word] is not np}


@dataclass(frozen=True)
class Side:
    """One side of a formula. Once `learnt` from data, it makes the same columns from other data."""

    spec: Any
    context: Mapping[str, Any]
    intercept: bool = False

    def variables(self, table: Any) -> list[str]:
        """The columns of `table` that it reads."""
        texts = [factor.expr for factor in self._factors]
        return [
            name
            for name in column_names(table, " ".join(texts))
            if any(_mentions(text, name) for text in texts)
        ]

    def least_width(self, frame: Any) -> int:
        """A floor on its number of columns, before they are made: an identifier can pass for a category."""

        def levels(expression: str) -> int:
            name = wrapped[1] if (wrapped := re.fullmatch(r"C\((\w+)(,.*)?\)", expression)) else expression
            categorical = name in frame and (wrapped or frame[name].dtype.kind not in "biuf")
            return max(frame[name].nunique() - 1, 1) if categorical else 1

        return sum(math.prod(levels(factor.expr) for factor in term.factors) for term in self.spec)

    def category_variables(self, frame: Any) -> list[list[str]]:
        """For each categorical factor, the columns that it reads."""
        factors = (factor for factor in self._factors if self.is_category(factor))
        return [[name for name in frame.columns if _mentions(factor.expr, name)] for factor in factors]

    @property
    def _factors(self) -> list[Any]:
        return [factor for term in getattr(self.spec, "formula", self.spec) for factor in term.factors]

    def learnt(self, frame: Any) -> Side:
        return replace(self, spec=self._matrix(frame).model_spec)

    def columns(self, frame: Any) -> Columns:
        """Without the intercept."""
        names, first = tuple(map(str, self.spec.column_names)), int(self.intercept)
        factors = [factor for factor in self._factors if factor.expr != "1"]
        plain = names[first:] == tuple(
            factor.expr for factor in factors if factor.eval_method.value == "lookup"
        )
        if not len(frame):
            return Columns(np.zeros((0, len(names) - first)), names[first:])
        if (
            factors
            and plain
            and len(factors) == len(names) - first
            and all(name in frame and frame[name].dtype.kind in "biuf" for name in names[first:])
        ):
            # Columns as they stand need no more than one copy.
            return Columns(
                np.array([frame[name].to_numpy() for name in names[first:]], dtype=float).T, names[first:]
            )
        return Columns(np.asarray(self._matrix(frame), dtype=float)[:, first:], names[first:])

    def shared_variables(self) -> list[str]:
        """Those that enter more than one term."""
        terms = [[factor.expr for factor in term.factors] for term in self.spec.formula]
        return [
            name
            for name in sorted(self.spec.required_variables)
            if sum(any(_mentions(text, name) for text in term) for term in terms) > 1
        ]

    def families(self) -> list[range]:
        """The columns of each term that is one factor, counting any intercept."""
        spans = self.spec.term_slices.items()
        return [
            range(span.start, span.stop)
            for term, span in spans
            if len(term.factors) == 1 and self.is_category(term.factors[0])
        ]

    def is_category(self, factor: Any) -> bool:
        return (
            factor.expr in self.spec.encoder_state
            and self.spec.encoder_state[factor.expr][0].value == "categorical"
        )

    def _matrix(self, frame: Any) -> Any:
        from formulaic import model_matrix

        with _explained(lambda: column_names(frame)), np.errstate(all="ignore"):
            return model_matrix(self.spec, frame, context=self.context, na_action="ignore", output="numpy")


def parse(text: str, context: Mapping[str, Any], table: Any, response: bool = True) -> list[Side]:
    """The left and the right side, or without a `response` the right alone."""
    from formulaic import Formula
    from formulaic.formula import StructuredFormula
    from formulaic.parser import DefaultFormulaParser

    names = column_names(table, text)
    with _explained(lambda: names):
        known = {"__formulaic_variables_available__": names}  # for "y ~ ."
        formula = Formula.from_spec(text, parser=DefaultFormulaParser(), context=known)
    sides = (
        [formula.lhs, formula.rhs]
        if hasattr(formula, "lhs")
        else [formula.root if isinstance(formula, StructuredFormula) else formula]
    )
    if len(sides) != 1 + response or any(isinstance(side, tuple) for side in sides):
        form = "'y ~ x1 + x2'" if response else "'z1 + z2'"
        raise ValueError(f"A formula must read like {form}, with any instruments apart; got {text!r}.")
    found = [Side(side, context, any(str(term) == "1" for term in side)) for side in sides]
    for factor in (factor for side in sides for term in side for factor in term.factors):
        if factor.eval_method.value == "lookup" and factor.expr not in names:
            raise UnknownName(f"The data has no column {factor.expr!r}. {hint(factor.expr, names)}")
    return found


def column_names(table: Any, text: str = "") -> list[str]:
    """A file's columns go by the spelling that `text` has for them."""
    if not (isinstance(table, DS | Mapping) or hasattr(table, "columns")):
        raise TypeError(f"A formula needs a data frame, a dict of columns or a DS; got {describe(table)}.")
    names = [
        name
        for name in (table if isinstance(table, DS | Mapping) else table.columns)
        if isinstance(name, str)
    ]
    words = re.findall(r"(?<![\w.])\w+\b(?!\s*\()|(?<=`)[^`]+(?=`)", text) if isinstance(table, DS) else []
    spellings = {word.casefold(): word for word in words if word not in names and word in table}
    return list(
        dict.fromkeys(name if name in words else spellings.get(name.casefold(), name) for name in names)
    )


def read_frame(table: Any, sides: list[Side], drop: bool, first_row: int = 0) -> tuple[Any, Array]:
    """The columns that the sides read, and for each row whether none of them is missing."""
    import pandas as pd

    names = list(dict.fromkeys(name for side in sides for name in side.variables(table)))
    if isinstance(table, pd.DataFrame):
        frame = table[names].reset_index(drop=True)
    else:
        read = table._with_gaps if isinstance(table, DS) and drop else table.__getitem__
        columns = {name: getattr(column := read(name), "array", column) for name in names}
        columns = {name: [column] if np.isscalar(column) else column for name, column in columns.items()}
        if len({np.shape(column) for column in columns.values()}) > 1:
            shapes = listing(f"{name} {np.shape(column)}" for name, column in columns.items())
            raise ValueError(f"A formula needs columns of one length; got {shapes}.")
        frame = pd.DataFrame(columns, copy=False)
    if not names:
        frame = pd.DataFrame(index=range(len(table[column_names(table)[0]])))
    faults = [(name, rows) for name in names if (rows := np.flatnonzero(pd.isna(frame[name].array))).size]
    if faults and not drop:
        raise bad_cells([(name, first_row + rows) for name, rows in faults])
    kept = np.ones(len(frame), dtype=bool)
    for _, rows in faults:
        kept[rows] = False
    for name in names:
        kind = frame[name].dtype
        if kind.kind in "mM" and not _is_transformed(name, sides):
            raise ValueError(
                f"Column {name!r} holds dates or durations. Turn it into numbers, or write C({name})."
            )
        if not isinstance(kind, np.dtype) and kind.kind in "biuf":  # nullable
            frame[name] = frame[name].astype(float)
        elif kind.kind in "OUS" and not isinstance(kind, pd.CategoricalDtype):
            frame[name] = _from_objects(frame[name], sides, first_row)
    return frame, kept


def _is_transformed(name: str, sides: list[Side]) -> bool:
    """Whether the column appears only inside calls, such as C(name), which say what to make of it."""
    return not any(factor.expr == name for side in sides for factor in side._factors)


def _from_objects(column: Any, sides: list[Side], first_row: int) -> Any:
    """One stray word would make a category of every number in a column."""
    import pandas as pd

    column = column.infer_objects()
    if column.dtype.kind in "biuf" or _is_transformed(column.name, sides):
        return column
    numeric = pd.to_numeric(column, errors="coerce").notna()
    if 2 * numeric.sum() <= column.notna().sum():
        return column
    words = np.flatnonzero(column.notna() & ~numeric)
    if not words.size:  # strings of digits are codes, such as "01"
        return (
            column
            if column.dropna().map(lambda cell: isinstance(cell, str) and cell.isdigit()).all()
            else pd.to_numeric(column).astype(float)
        )
    raise ValueError(
        f"Column {column.name!r} holds numbers, but {column.iloc[words[0]]!r} in "
        f"{name_rows(first_row + words)}. Mend that, or write C({column.name}) for a category."
    )


@functools.lru_cache(maxsize=1 << 16)
def _mentions(expression: str, name: str) -> bool:
    """A column named C or I is not meant where those are called, nor one named log in np.log."""
    if expression == name or f"`{name}`" in expression or f"Q({name!r})" in expression:
        return True
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"|`[^`]*`", "", expression)
    return bool(name.isidentifier() and re.search(rf"(?<![\w.]){name}\b(?!\s*(\(|=[^=]))", unquoted))


@contextmanager
def _explained(names: Callable[[], list[str]]) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        levels = re.search(r"\{.*\}", str(error))
        raise ValueError(f"The data has categories that the fit had not: {levels and levels[0]}.") from None
    except (FormulaicError, SyntaxError) as error:
        unknown = re.search(r"name '(\w+)' is not defined|`([^`]+)` is not present", str(error))
        if unknown:
            name = unknown[1] or unknown[2]
            raise UnknownName(f"The data has no column {name!r}. {hint(name, names())}") from None
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        raise ValueError(f"The formula cannot be used: {plain}") from None
