"""The quadratic program in its one canonical form, solved directly, and the check of an answer."""

from __future__ import annotations

from dataclasses import dataclass

import daqp
import numpy as np

from .problem import Array

_EQUALITY = 5  # DAQP's flag
_HUGE = 1e30  # and its infinity
_REFINING = 4 * 10**8  # each guess costs the cube of the variables; past so much, cvxpy is the quicker way


@dataclass(frozen=True)
class QP:
    """Minimise |v|^2 / 2 + gradient @ v subject to lower <= rows @ v <= upper.

    Rows have unit length, and the gradient and the violations at v = 0 are at most 1. A row may be
    missed by its `slack`, the rounding error in its limits. `blur` is the relative error of the rows.
    """

    gradient: Array
    rows: Array
    lower: Array
    upper: Array
    slack: Array
    blur: float


@dataclass(frozen=True)
class Answer:
    """v + gradient = rows.T @ multipliers, which are positive at a lower limit, negative at an upper."""

    v: Array
    multipliers: Array


def is_optimal(qp: QP, answer: Answer) -> bool:
    """Check the optimality conditions, whatever the solver claimed."""
    values, multipliers = qp.rows @ answer.v, answer.multipliers
    tolerance = 1e-11 * (1 + np.abs(answer.v).max()) + qp.slack
    gap = np.where(multipliers > 0, values - qp.lower, np.where(multipliers < 0, qp.upper - values, 0.0))
    miss = np.maximum(np.maximum(qp.lower - values, values - qp.upper), gap)
    residual = np.abs(answer.v + qp.gradient - multipliers @ qp.rows).max()
    return bool((miss <= tolerance).all() and residual <= 1e-10 + 1e-13 * np.abs(multipliers).max())


def solve_directly(qp: QP) -> Answer | None:
    """Call DAQP. None if there is no answer that passes the check."""
    equal = qp.lower == qp.upper
    sense = np.where(equal, _EQUALITY, 0).astype(np.intc)
    v, _, flag, info = daqp.solve(
        np.eye(qp.gradient.size),
        qp.gradient,
        np.ascontiguousarray(qp.rows),
        np.minimum(qp.upper, _HUGE),
        np.maximum(qp.lower, -_HUGE),
        sense,
        primal_tol=1e-14,
    )
    if flag > 0:
        answer = Answer(v, -info["lam"])
        sound = is_optimal(qp, answer)
        # Huge multipliers mean that rounding error alone tells some active rows apart.
        if sound and np.abs(answer.multipliers).max() * qp.blur < 1e-5:
            return answer
        return refine(qp, np.sign(answer.multipliers)) or (answer if sound else None)
    # DAQP gives up on rows that are dependent but for rounding, which refinement takes in its stride.
    return refine(qp, np.zeros(equal.size))


def refine(qp: QP, sides: Array) -> Answer | None:
    """Solve exactly on a guess of the active rows (+1 lower, -1 upper), mending the guess row by row."""
    equal = qp.lower == qp.upper
    sides = np.where(equal, 1.0, sides)
    for _ in range(min(10 + 2 * qp.gradient.size, 1 + _REFINING // qp.gradient.size**3)):
        active = np.flatnonzero(sides)
        rows, limits = qp.rows[active], np.where(sides > 0, qp.lower, qp.upper)[active]
        answer = Answer(-qp.gradient, np.zeros(sides.size))
        for cut in (300 * qp.blur, 1e-15) if active.size else ():
            # First take nearly dependent rows as dependent; resolve them only if they then disagree.
            inverse = np.linalg.pinv(rows, cut)
            shift = inverse @ (limits + rows @ qp.gradient)
            shift += inverse @ (limits - rows @ (shift - qp.gradient))
            answer = Answer(shift - qp.gradient, answer.multipliers)
            answer.multipliers[active] = shift @ inverse
            if (np.abs(rows @ answer.v - limits) <= 1e-12 + qp.slack[active]).all():
                break
        wrong = np.where(equal, 0.0, -sides * answer.multipliers)
        if wrong.max() > 0:
            sides[wrong.argmax()] = 0
            continue
        if is_optimal(qp, answer):
            return answer
        values = qp.rows @ answer.v
        miss = np.where(sides == 0, np.maximum(qp.lower - values, values - qp.upper), 0.0)
        if not miss.max() > 0:
            break
        worst = miss.argmax()
        sides[worst] = 1 if values[worst] < qp.lower[worst] else -1
    return None
