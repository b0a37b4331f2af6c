"""The quadratic program and its elastic form, stated in cvxpy. Imported only when needed."""

from __future__ import annotations

import threading

import cvxpy as cp
import numpy as np

from .problem import Array
from .qp import QP, Answer, refine

_FAR = 1e5  # an interior-point method loses accuracy to limits farther than this
_MOST_SLACK = 10.0  # violations are at most 1, so more would only spoil the scale of the limits
# cvxpy keeps its expression counter and its parametrisation scope in module variables.
_LOCK = threading.Lock()


class CvxpyQP:
    """Parametrised programs, compiled once for each shape."""

    def __init__(self) -> None:
        self._programs: dict[tuple[int, int, bool], cp.Problem] = {}

    def solve(self, qp: QP) -> Answer | None:
        """The exact answer on the active rows that the solver finds; None if there is none."""
        found = self._run(qp, None, None)
        if found is None:
            return None
        values = qp.rows @ found.v
        gap = np.where(found.multipliers > 0, values - qp.lower, qp.upper - values)
        sides = np.where(np.abs(found.multipliers) > gap, np.sign(found.multipliers), 0.0)
        return refine(qp, sides) or Answer(found.v, found.multipliers * np.abs(sides))

    def solve_elastic(self, qp: QP, soft: Array, prices: Array) -> Answer | None:
        """Let the `soft` rows be missed, at `prices` per unit."""
        return self._run(qp, soft, prices)

    def _run(self, qp: QP, soft: Array | None, prices: Array | None) -> Answer | None:
        # Each side of each row is one inequality; an open side is 0 >= -1.
        slack = np.minimum(qp.slack, _MOST_SLACK)
        limits = np.concatenate([qp.lower - slack, -qp.upper - slack])
        closed = limits > -_FAR
        values = {
            "gradient": qp.gradient,
            "rows": np.vstack([qp.rows, -qp.rows]) * closed[:, None],
            "limits": np.where(closed, limits, -1.0),
        }
        if soft is not None and prices is not None:
            values |= {
                "soft": np.tile(soft, 2).astype(float),
                "prices": np.tile(np.where(soft, prices, 1.0), 2),
            }
        with _LOCK:
            key = (limits.size, qp.gradient.size, soft is not None)
            if key not in self._programs:
                self._programs[key] = _program(*key)
            program = self._programs[key]
            for name, value in values.items():
                program.param_dict[name].value = value
            # Taking the steps of Problem.solve one by one spares the user its warnings.
            options = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
            data, chain, inverse = program.get_problem_data(cp.CLARABEL, solver_opts=options)
            solution = chain.invert(chain.solve_via_data(program, data, solver_opts=options), inverse)
        if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        v = np.ravel(solution.primal_vars[program.var_dict["v"].id])
        lower, upper = np.split(np.ravel(solution.dual_vars[program.constraints[0].id]) * closed, 2)
        return Answer(v, lower - upper) if np.isfinite(v).all() else None


def _program(count: int, n: int, elastic: bool) -> cp.Problem:
    v = cp.Variable(n, name="v")
    cost = cp.sum_squares(v) / 2 + cp.Parameter(n, name="gradient") @ v
    values = cp.Parameter((count, n), name="rows") @ v
    if elastic:
        miss = cp.Variable(count, nonneg=True)
        cost += cp.Parameter(count, name="prices") @ miss
        values += cp.multiply(cp.Parameter(count, name="soft"), miss)
    return cp.Problem(cp.Minimize(cost), [values >= cp.Parameter(count, name="limits")])
