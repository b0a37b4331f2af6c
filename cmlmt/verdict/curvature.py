"""Sort the directions at the end of a search: those in which curvature shows a maximum, and the weak ones."""

from __future__ import annotations

from functools import cached_property
from itertools import islice

import numpy as np

from .._arrow import arrow_order
from .._checks import Array
from ..sqp import cholesky
from ..sqp.problem import Status
from .inquiry import Inquiry

# Changes in the objective, as shares of its magnitude, that curvature gives a move of a variable's own size.
# On an asymptote a search stops where that is about 1e-13.
_FAINT = (
    1e-10  # for one variable: an estimate within 0.003 standard errors of zero is as faint, and is tested
)
_CANCELLED = 1e-3  # what rounding can leave where terms cancel, as in the degrees of freedom of Student's t
_MOVED, _EXTREME = 3, 5  # they do so only in a variable so many powers of ten from its start, or from 1
_WEAK = 1e-6  # for a combination
_BENT = 100.0  # times the slope that is left: on a valley that curves, so much passes for curvature
_FIRM = 1e-3  # so much is curvature, whatever slope a loose tolerance has left
_DEAD = 1e-20  # a search does not creep so far, so it was thrown there or began there
_OF_FIRST = 1e-4  # the share of the first magnitude that stands in for one that has vanished
# Of the diagonal: what may be error in an eigenvalue of an exact Hessian, and of one by differences.
_BLUR = {True: 1e-8, False: 1e-4}
# Shares of the step that would change the objective by its magnitude. Differences take a ten-thousandth.
_TEST_STEPS = (1e-2, 3e-3, 1e-3, 3e-4)
_AGREES, _EACH_SIDE = 1.2, 3.0  # factors within which values must match the parabola: on average, and each


class Curvature:
    """Only `is_borne_out` costs calls of the function."""

    def __init__(self, inquiry: Inquiry) -> None:
        problem, solution = inquiry.problem, inquiry.solution
        self._inquiry, self._point, x = inquiry, solution.point, solution.point.x
        self.hessian, self.gradient = problem.hessian(x), problem.gradient(x)
        self.trusted = solution.status is Status.CONVERGED and problem.accuracy.resolves
        self.unit = self._point.magnitude + _OF_FIRST * solution.first.magnitude
        start = np.abs(solution.first.x)
        self.start = np.where(start > 0, start, np.minimum(solution.size, solution.first_size))
        self.span = np.maximum(np.abs(x), self.start)
        self._bends = np.abs(self.hessian.diagonal())
        pressing = problem.equality | (solution.multipliers.rows != 0)
        self._normals = problem.jacobian(x)[pressing] if pressing.any() else np.zeros((0, x.size))
        if solution.faces is not None:
            self._normals = np.vstack([self._point.jacobian[pressing], solution.faces])
        on_bound = (x <= problem.lower) | (x >= problem.upper)
        self.pressed = on_bound & (np.abs(solution.multipliers.bounds) * self.span > _FAINT * self.unit)
        self.inside = ~on_bound
        self._residual = np.abs(
            self.gradient - solution.multipliers.rows[pressing] @ self._normals[: pressing.sum()]
        )
        self._residual *= (
            solution.status is Status.CONVERGED and not solution.kinked and solution.faces is None
        )

    def doubtful_axes(self) -> Array:
        """The variables that can move alone, and in which the Hessian is no evidence by itself."""
        reference = max(self._point.magnitude, self._inquiry.solution.first.magnitude)
        size = np.abs(self._point.x)
        extreme = (np.abs(np.log10(size / self.start)) > _MOVED) | (np.abs(np.log10(size)) > _EXTREME)
        least = np.where(extreme, _CANCELLED * self._point.magnitude, 0.0) + _FAINT * reference
        faint = ~(self._bends * size**2 > least) | (not self.trusted)
        return np.flatnonzero(faint & ~self.pressed & ~self._normals.any(axis=0))

    @cached_property
    def dead(self) -> Array:
        """Whether slope and curvature have underflowed, or never were."""
        return np.abs(self.gradient) * self.span + self._bends * self.span**2 <= _DEAD * self._point.magnitude

    def is_straight(self, k: int) -> bool:
        return bool(self._bends[k] * self.span[k] ** 2 <= _FAINT * self.unit)

    def is_borne_out(self, k: int) -> bool:
        """Whether the objective rises on each side of variable k, as the Hessian says."""
        bend = self.hessian[k, k]
        if not 0 < bend < np.inf:
            return False
        # Across a kink, differences give a parabola that fits at one distance.
        needed = 1 if self.trusted else 2
        agreeing = (share for share in _TEST_STEPS if self._agrees(k, share * np.sqrt(self.unit / bend)))
        return len(list(islice(agreeing, needed))) == needed

    def _agrees(self, k: int, step: float) -> bool:
        inquiry, point, shares = self._inquiry, self._point, []
        for move in (step, -step):
            x = point.x.copy()
            x[k] += move
            if inquiry.lower[k] <= x[k] <= inquiry.upper[k]:
                shares.append(
                    (inquiry.value(x) - point.f) / (self.hessian[k, k] * (x[k] - point.x[k]) ** 2 / 2)
                )
                if not 1 / _EACH_SIDE < shares[-1] < _EACH_SIDE:
                    return False
        return bool(shares) and 1 / _AGREES < np.mean(shares) < _AGREES

    def from_scores(self) -> Array | None:
        """What stands in for the Hessian on a kink, if there are scores."""
        outer = self._inquiry.outer_product(self._point.x)
        return None if outer is None else outer / (self.unit or 1.0)

    def weak_space(self, hessian: Array, among: Array, unsure: Array) -> tuple[Array, Array]:
        """A size for each variable, and in those sizes an orthonormal basis of the weak combinations of the
        variables `among`. The curvature of those that are `unsure` says nothing of their size."""
        problem, x, chosen = self._inquiry.problem, self._point.x, np.flatnonzero(among)
        bends = np.abs(hessian.diagonal())
        natural = np.where(
            (unsure & (hessian is self.hessian)) | (bends == 0), self.span, np.sqrt(self.unit / bends)
        )
        sizes, none = np.fmax(np.abs(x), natural), np.zeros((x.size, 0))
        own, multipliers = sizes[chosen], self._inquiry.solution.multipliers.rows
        block = hessian if among.all() else hessian[np.ix_(chosen, chosen)]
        if not (chosen.size and np.isfinite(block).all() and np.isfinite(self._normals).all()):
            return sizes, none
        least = (
            np.clip(_BENT * self._residual[chosen] @ own, _WEAK * self.unit, _FIRM * self.unit) / own**2
            + _BLUR[problem.accuracy.exact] * bends[chosen]
        )
        lowered = block.copy()
        lowered[np.diag_indices_from(lowered)] -= least
        if (order := arrow_order(lowered)) is not None:
            lowered = lowered[order].take(order, axis=1)
        if not (least > 0).all() or cholesky.factorise(lowered) is not None:
            return sizes, none
        free = _null_space(self._normals[:, chosen] / np.sqrt(least)) / np.sqrt(least)[:, None]
        weak = self._weak_among(block, free)
        if weak.size and multipliers[~problem.linear].any():
            block = block - problem.constraint_hessian(x, multipliers)[np.ix_(chosen, chosen)]
            weak = self._weak_among(block, free) if np.isfinite(block).all() else weak
        basis = np.zeros((x.size, weak.shape[1]))
        basis[chosen] = np.linalg.qr(weak / own[:, None])[0]
        return sizes, basis

    def _weak_among(self, hessian: Array, directions: Array) -> Array:
        """Negative curvature where a search has converged is error, since no value bore it out."""
        values, vectors = np.linalg.eigh(directions.T @ hessian @ directions)
        converged = self._inquiry.solution.status is Status.CONVERGED
        return directions @ vectors[:, (values if converged else np.abs(values)) < 1]


def _null_space(normals: Array) -> Array:
    lengths = np.linalg.norm(normals, axis=1)
    basis, singular, _ = np.linalg.svd((normals[lengths > 0] / lengths[lengths > 0, None]).T)
    return basis[:, (singular > _BLUR[True]).sum() :]
