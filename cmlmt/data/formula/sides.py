"""The sides of a formula: parse them, learn them from the fit's data, and make their columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._checks import Array
from ..columns import Columns, category_of
from .expression import Expression, read_expression, with_powers
from .factors import Factor, learn_factor
from .frame import Frame
from .names import no_column
from .rows import Rows, complete

Values = dict[str, Rows]  # of one side's factors


@dataclass(frozen=True)
class Side:
    """Once it has `factors` and a `spec`, it makes the same columns from other data."""

    terms: Any  # formulaic's, with each factor a name to look up
    expressions: dict[str, Expression]
    intercept: bool
    factors: dict[str, Factor] = field(default_factory=dict)
    spec: Any = None
    role: str = "term"  # as `learn_factor` takes it

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.expressions.values() for name in each.variables))

    def least_width(self) -> int:
        """A floor on its number of columns, before any is made: an identifier can pass for a category."""
        widths = {text: max(len(factor.levels) - 1, 1) for text, factor in self.factors.items()}
        return sum(math.prod(widths.get(factor.expr, 1) for factor in term.factors) for term in self.terms)

    def with_levels(self, fitted: Values, frame: Frame) -> Side:
        return replace(
            self,
            factors={text: factor.with_levels(fitted[text], frame) for text, factor in self.factors.items()},
        )

    def with_names(self, fitted: Values) -> Side:
        first = at_rows(fitted, np.zeros(1, dtype=int))
        return replace(self, spec=self._encoded(self.terms, first, 1)[0].model_spec)

    @property
    def names(self) -> tuple[str, ...]:
        """Without the intercept."""
        return tuple(map(str, self.spec.column_names))[self.intercept :]

    def columns(self, values: Values, count: int) -> Columns:
        """From factors without gaps. A row of a level that the fit had no data on is NaN."""
        names = self.names
        if self.role == "category" and len(values) == 1:
            ((text, factor),) = self.factors.items()
            stated = (factor.coding or {}).get("levels") is not None
            return category_of(values[text].data, text, factor.levels, stated)
        if not (count and names):
            return Columns(np.zeros((count, len(names))), names)
        scaled = any(
            factor.expr not in values for term in self.terms for factor in term.factors if str(term) != "1"
        )
        if names == tuple(values) and not scaled:  # numbers as they stand need no more than one copy
            return Columns(np.array([values[name].data.to_numpy() for name in names], dtype=float).T, names)
        encoded, unused = self._encoded(self.spec, values, count)
        matrix = np.asarray(encoded, dtype=float)[:, self.intercept :]
        if unused.any():
            matrix = np.where(unused[:, None], np.nan, matrix)
        return Columns(matrix, names)

    def terms_of(self, variable: str) -> list[Any]:
        """Those that it enters."""
        own = {text for text, each in self.expressions.items() if variable in each.variables}
        return [term for term in self.terms if any(factor.expr in own for factor in term.factors)]

    def matrix(self, frame: Frame, wanted: Array) -> Array:
        """The columns of other data, with NaN in a row that has a gap or is not `wanted`."""
        factors = evaluate({"x": self}, frame, wanted)["x"]
        kept = wanted & complete(factors.values(), frame.size)
        values = np.full((frame.size, len(self.names)), np.nan)
        values[kept] = self.columns(at_rows(factors, kept), int(kept.sum())).values
        return values

    def families(self) -> list[range]:
        """The columns of each term that is one category, counting any intercept."""
        categories = {text for text, factor in self.factors.items() if factor.coding is not None}
        return [
            range(span.start, span.stop)
            for term, span in self.spec.term_slices.items()
            if len(term.factors) == 1 and term.factors[0].expr in categories
        ]

    def _encoded(self, spec: Any, values: Values, count: int) -> tuple[Any, Array]:
        import pandas as pd
        from formulaic import model_matrix

        context, unused = {}, np.zeros(count, dtype=bool)
        for text, factor in self.factors.items():
            context[text], rows = factor.for_formulaic(values[text])
            unused |= rows
        with _explained(), np.errstate(all="ignore"):
            blank = pd.DataFrame(index=range(count))
            return model_matrix(spec, blank, context=context, na_action="ignore", output="numpy"), unused


def parse(text: str, context: Mapping[str, Any], frame: Frame, response: bool = True) -> list[Side]:
    """The left and the right side, or without a `response` the right alone."""
    from formulaic import Formula
    from formulaic.formula import StructuredFormula
    from formulaic.parser import DefaultFormulaParser

    with _explained():
        known = {"__formulaic_variables_available__": _as_spelt(frame, text)}  # for "y ~ ."
        formula = Formula.from_spec(with_powers(text), parser=DefaultFormulaParser(), context=known)
        if hasattr(formula, "lhs"):
            sides = [formula.lhs, formula.rhs]
        else:
            sides = [formula.root if isinstance(formula, StructuredFormula) else formula]
        if len(sides) != 1 + response or any(isinstance(side, tuple) for side in sides):
            form = "'y ~ x1 + x2'" if response else "'z1 + z2'"
            raise ValueError(f"A formula must read like {form}, with any instruments apart; got {text!r}.")
        return [_side(terms, context, frame) for terms in sides]


def learn(
    sides: dict[str, Side], frame: Frame, context: Mapping[str, Any], kept: Array
) -> tuple[dict[str, Side], dict[str, Values]]:
    """Statistics come from the rows that will be fitted, as far as gaps in the columns and `kept` tell."""
    sample = kept & complete((Rows(frame[name]) for name in variables_of(sides)), kept.size)
    learnt, values = _learn_from(sample if sample.any() else kept, sides, frame, context)
    factors = [
        (factor, values[key][text]) for key, side in learnt.items() for text, factor in side.factors.items()
    ]
    if any(factor.in_order for factor, _ in factors) and (whole := frame.before_dropping()) is not None:
        frame, here = whole
        frame.read(variables_of(sides))
        wanted = here.copy()
        wanted[here] = kept
        learnt, values = learn(sides, frame, context, wanted)
        return learnt, {key: at_rows(own, here) for key, own in values.items()}
    # A gap in a column costs no row if the formula fills it, or reads only its lag.
    wider = _shown(learnt, frame, kept) & complete(
        (value for factor, value in factors if factor.needs_every_row), kept.size
    )
    return _learn_from(sample | wider, sides, frame, context) if (wider & ~sample).any() else (learnt, values)


def evaluate(sides: dict[str, Side], frame: Frame, kept: Array) -> dict[str, Values]:
    """The factors of sides that have been learnt, on other data."""
    shown = _shown(sides, frame, kept)
    return {
        key: {text: factor.values(frame, shown) for text, factor in side.factors.items()}
        for key, side in sides.items()
    }


def at_rows(values: Values, rows: Array) -> Values:
    return {text: value.at(rows) for text, value in values.items()}


def variables_of(sides: dict[str, Side]) -> list[str]:
    return list(dict.fromkeys(name for side in sides.values() for name in side.variables))


def _learn_from(
    sample: Array, sides: dict[str, Side], frame: Frame, context: Mapping[str, Any]
) -> tuple[dict[str, Side], dict[str, Values]]:
    learnt, values = {}, {}
    for key, side in sides.items():
        found = {
            text: learn_factor(each, frame, context, sample, side.role)
            for text, each in side.expressions.items()
        }
        learnt[key] = replace(side, factors={text: pair[0] for text, pair in found.items()})
        values[key] = {text: pair[1] for text, pair in found.items()}
    return learnt, values


def _shown(sides: dict[str, Side], frame: Frame, kept: Array) -> Array:
    """The rows that no gap has already lost."""
    factors = (
        factor for side in sides.values() for factor in side.factors.values() if not factor.needs_every_row
    )
    names = {name for factor in factors for name in factor.expression.variables}
    return kept & complete(map(frame.unlabelled, names), kept.size)


def _side(terms: Any, context: Mapping[str, Any], frame: Frame) -> Side:
    from formulaic.formula import SimpleFormula
    from formulaic.parser import types

    expressions = {
        factor.expr: read_expression(factor.expr, factor.eval_method.value == "lookup", frame, context)
        for term in terms
        for factor in term.factors
        if factor.eval_method.value != "literal"
    }
    for each in expressions.values():
        bare = (
            [each.text] if each.names == {each.text} and not hasattr(context.get(each.text), "shape") else []
        )
        for name in (*each.variables, *bare):
            if name not in frame:
                raise no_column(name, frame.names)
    lookups = [
        types.Term(
            types.Factor(factor.expr, eval_method="lookup") if factor.expr in expressions else factor
            for factor in term.factors
        )
        for term in terms
    ]
    return Side(SimpleFormula(lookups), expressions, any(str(term) == "1" for term in terms))


def _as_spelt(frame: Frame, text: str) -> list[str]:
    """A file's columns go by the spelling that the formula has for them."""
    words = re.findall(r"(?<![\w.])\w+\b(?!\s*\()|(?<=`)[^`]+(?=`)", text)
    spellings = {word.casefold(): word for word in words if word not in frame.names and word in frame}
    return list(
        dict.fromkeys(name if name in words else spellings.get(name.casefold(), name) for name in frame.names)
    )


@contextmanager
def _explained() -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        yield
    except (FormulaicError, SyntaxError) as error:
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        raise ValueError(f"The formula cannot be used: {plain}") from None
