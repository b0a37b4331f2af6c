"""The chain rule on one row: first and second derivatives in the indices."""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

from .. import rules
from ..native.partials import partials, takes_first, times
from ..native.values import where


class Slopes(NamedTuple):
    """By index, and by pairs of indices with the larger first. What is missing is zero."""

    first: dict[int, Any]
    second: dict[tuple[int, int], Any]


NONE = Slopes({}, {})
# These take dozens of operations, some of them for rare arguments alone.
LONG_RULES = ("log_ndtr", "erfcx", "gammaln", "loggamma", "gamma", "psi", "betaln", "beta")


def slopes_of(name: str, operands: list[Any], y: Any, slopes: list[Slopes]) -> Slopes:
    """The chain rule, for y = name(operands)."""
    if name == "where":
        return _chosen(operands[0], *slopes[1:])
    (a, b, *_), (of_a, of_b, *_) = [*operands, None], [*slopes, NONE]
    if name in rules.EXTREMES:
        return _chosen(takes_first(a, b, y, bool(of_a.first)), of_a, of_b)
    found = Slopes({}, {})
    part = (
        y.listing.by_rule(name, operands, y)
        if name in LONG_RULES
        else partials(name, a, b, y, bool(of_a.first), bool(of_b.first))
    )
    for slope, inner in ((part.by_a, of_a), (part.by_b, of_b)):
        for total, terms in zip(found, inner, strict=True) if slope is not None else ():
            for key, term in terms.items():  # type: ignore[attr-defined]
                _add(total, key, times(slope, term))
    if part.aa is part.ab is part.bb is None:
        return found
    along_a, along_b = (
        {k: times(part.scale, slope) for k, slope in inner.first.items()} for inner in (of_a, of_b)
    )
    for bend, left, right in (
        (part.aa, along_a, along_a),
        (part.bb, along_b, along_b),
        (part.ab, along_a, along_b),
    ):
        for i, first in left.items() if bend is not None else ():
            for j, second in right.items():
                if left is not right or i >= j:
                    term = times(times(bend, first), second)
                    _add(
                        found.second,
                        (max(i, j), min(i, j)),
                        term * 2.0 if i == j and left is not right else term,
                    )
    return found


def through_recursion(y: Any, weights: list[Any], slopes: list[Slopes]) -> Slopes:
    """For y = x + weights[0] * (y a row before) + .... `slopes` are those of x, and then of each weight.

    Each derivative follows the same recursion, on an input of its own.
    """
    apply, (of_x, *of_weights) = y.listing.apply, slopes

    def earlier(column: Any, lag: int) -> Any:
        return functools.reduce(lambda found, _: apply("lag", found), range(lag), column)

    first, second = dict(of_x.first), dict(of_x.second)
    for lag, of_weight in enumerate(of_weights, 1):
        for total, terms in zip((first, second), of_weight, strict=True):
            for key, term in terms.items():  # type: ignore[attr-defined]
                _add(total, key, times(term, earlier(y, lag)))
    first = {i: apply("recursion", term, *weights) for i, term in first.items()}
    for lag, of_weight in enumerate(of_weights, 1):
        for (i, slope), (j, moved) in itertools.product(of_weight.first.items(), first.items()):
            _add(second, (max(i, j), min(i, j)), times(times(slope, 1.0 + (i == j)), earlier(moved, lag)))
    return Slopes(first, {pair: apply("recursion", term, *weights) for pair, term in second.items()})


def _add(total: Any, key: Any, term: Any) -> None:
    total[key] = total[key] + term if key in total else term


def _chosen(condition: Any, yes: Slopes, no: Slopes) -> Slopes:
    """The discarded branch leaves no trace, even if it is NaN."""

    def pick(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
        return {key: where(condition, a.get(key, 0.0), b.get(key, 0.0)) for key in a | b}

    return Slopes(pick(yes.first, no.first), pick(yes.second, no.second))
