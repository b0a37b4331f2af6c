"""Find the null model inside the alternative: by the parameters' names, or else by the rows' values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..data.source import source_of
from ..problem.estimator import estimator_of
from ..problem.flat import FlatProblem
from ..results import Results
from .fitted import Model

_SAME = 1e-7  # of the log-likelihood's magnitude: above rounding, and what a floor of 1e-10 for 0 changes
_CANCELLING = 1e4  # the most by which that magnitude is taken to exceed the log-likelihood
_MATCHING_STEPS = 40
_SPANNED = 1e-4  # of a score's length: what differences leave of one that the others make up

Rows = Callable[[Array], tuple[Array, Array]]  # a value for each row, and their slopes


@dataclass(frozen=True)
class Nesting:
    """The null's estimates are `x` in the alternative, and a move d of them is `turn` @ d."""

    x: Array
    turn: Array


def locate(null: Results, own: Model, alternative: Results, other: Model) -> Nesting | None:
    """None if it cannot tell. Raises if the data differ."""
    names, known = alternative.par.names, null.par.names
    turn = np.array([[name == each for each in known] for name in names], dtype=float)
    if not other.complete:
        # With no likelihood to ask, equal names are taken on trust, and a coefficient that is left out is 0.
        zero = np.clip(turn @ null.estimates, other.parameters.lower, other.parameters.upper)
        trusted = names == known or (set(known) < set(names) and not alternative.par.keys() == ("p",))  # noqa: SIM201
        return Nesting(zero, turn) if trusted else None
    problem, tried = other.problem()[0], set(known) <= set(names)
    for x in _embeddings(turn, null.estimates, alternative.estimates, other) if tried else ():
        if _gives(problem, x, null.fct):
            return Nesting(x, turn)
    same = same_data(null, own, alternative, other)
    if same is False or (
        names == known and own.loglik == other.loglik and _is_within(problem, null.estimates)
    ):
        raise ValueError(
            "The fits must be of the same data, but the alternative's model and data do not give the null's "
            "log-likelihood. A response that is transformed, or other weights, make other data."
        )
    if names == known and same:
        return Nesting(null.estimates, turn)
    found = _by_rows(null, own, alternative, other, problem) if own.complete else None
    return found if found is not None and _gives(problem, found.x, null.fct) else None


def same_data(null: Results, own: Model, alternative: Results, other: Model) -> bool | None:
    """None if it cannot tell, as where two functions hold their own data or read other parts of it."""
    if not (own.complete and other.complete):
        return None
    first, second = (_response(out, model) for out, model in ((null, own), (alternative, other)))
    if first is not None and second is not None:
        return first.shape == second.shape and np.array_equal(first, second, equal_nan=True)
    return True if own.ds is not None and _equal(own.ds, other.ds) else None


def _response(out: Results, model: Model) -> Array | None:
    estimator: Any = estimator_of(model.loglik)
    return estimator.observed(out, model.ds)


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if source_of(a) is not None or source_of(b) is not None:
        return False
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return list(a) == list(b) and all(_equal(a[key], b[key]) for key in a)
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(_equal, a, b))
    try:
        return bool(np.array_equal(a, b))
    except (TypeError, ValueError):
        return False


def _embeddings(turn: Array, known: Array, estimates: Array, other: Model) -> Iterator[Array]:
    """What the null leaves out is 0, or 1 as a factor or power is. Or one such parameter switches off the
    rest, as a mixture's weight does."""
    parameters, missing = other.parameters, ~turn.any(axis=1)
    left_out = np.intersect1d(np.flatnonzero(missing), parameters.free)
    base = np.where(missing, estimates, turn @ known)
    for group in (left_out, *(left_out[:, None] if left_out.size > 1 else ())):
        for value in (0.0, 1.0) if group.size else (0.0,):
            x = base.copy()
            x[group] = np.clip(value, parameters.lower[group], parameters.upper[group])
            yield x


def _is_within(problem: FlatProblem, x: Array) -> bool:
    return np.array_equal(problem.whole(np.clip(x[problem.free], problem.lower, problem.upper)), x)


def _gives(problem: FlatProblem, x: Array, fct: float) -> bool:
    if not _is_within(problem, x):
        return False
    value, magnitude = problem.objective(x[problem.free])
    found, rate = problem.log_likelihood(value)
    # Where the rows' values are wild, their magnitude would excuse any difference.
    return found == fct or abs(found - fct) <= _SAME * (min(rate * magnitude, _CANCELLING * abs(fct)) + 1)


def _by_rows(
    null: Results, own: Model, alternative: Results, other: Model, problem: FlatProblem
) -> Nesting | None:
    """Gauss and Newton's method makes the alternative's rows equal the null's."""
    first, second = _rows_of(null, own, own.problem()[0]), _rows_of(alternative, other, problem)
    if first is None or second is None:
        return None
    (target, known), x = first(null.estimates), alternative.estimates
    values, slopes = second(x)
    if values.shape != target.shape:
        return None
    length = 1.0
    for _ in range(_MATCHING_STEPS):
        trial = x + length * _solved(slopes, target - values)
        trial = np.clip(trial, other.parameters.lower, other.parameters.upper)
        found = second(trial)
        if (
            np.linalg.norm(found[0] - target) < np.linalg.norm(values - target)
            and np.isfinite(found[1]).all()
        ):
            x, (values, slopes), length = trial, found, min(2 * length, 1.0)
        elif (length := length / 4) < _SPANNED:
            break
    turn = _solved(slopes, known)
    spanned = np.linalg.norm(slopes @ turn - known, axis=0) <= _SPANNED * np.linalg.norm(known, axis=0)
    return Nesting(x, turn) if spanned.all() else None


def _solved(slopes: Array, target: Array) -> Array:
    lengths = np.linalg.norm(slopes, axis=0) + ~slopes.any(axis=0)
    return (np.linalg.lstsq(slopes / lengths, target)[0].T / lengths).T


def _rows_of(out: Results, model: Model, problem: FlatProblem) -> Rows | None:
    """Fitted values for least squares, and else log-likelihoods. Fixed parameters have no slopes."""
    estimator, likelihood = estimator_of(model.loglik), problem.likelihood
    free = np.isin(np.arange(out.estimates.size), problem.free)

    def fitted(x: Array) -> tuple[Array, Array]:
        at = replace(out, par=out.par.with_vector(x))
        return -estimator.residuals(at, model.ds)[1], estimator.slopes(at, model.ds, np.array) * free  # type: ignore[attr-defined]

    def terms(x: Array) -> tuple[Array, Array]:
        values = np.concatenate(list(likelihood.map_parts(x, lambda part: part.values(x))))
        scores = np.vstack(list(likelihood.map_scores(x, problem.free, lambda rows, *_: rows)))
        return values, scores @ np.eye(x.size)[free]

    if source_of(model.ds) is not None or not likelihood.by_observation:
        return None
    return fitted if hasattr(estimator, "residuals") else terms
