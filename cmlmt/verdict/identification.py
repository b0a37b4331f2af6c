"""Which parameters the information determines, under the active constraints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..covariance.information import Derivatives, Information
from ..covariance.inverse import Inverse, invert, pinned_by
from ..problem.constraints.active_set import ActiveSet
from ..records import Finding
from . import diagnosis
from .evidence import Evidence

_LEVEL = 1e-3  # of the magnitude: with less curvature left, a runaway leaves the others' as it is


@dataclass(frozen=True)
class Identified:
    inverse: Inverse
    lost: Array  # the free parameters that have no estimate
    rough: Array  # and those that have one, but no standard error
    findings: list[Finding]


def identify(
    evidence: Evidence, active: ActiveSet, derivatives: Derivatives, information: Information, converged: bool
) -> Identified | None:
    """None if the information gives no covariance."""
    problem, point = evidence.problem, evidence.solution.point
    none, on_bound = np.zeros(point.x.size, dtype=bool), active.on_lower | active.on_upper
    away = none if evidence.runaway is None else evidence.runaway != 0
    dormant = problem.estimator.dormant(problem.whole(point.x))[problem.free] & converged
    idle = (none if evidence.idle is None else evidence.idle) & ~on_bound & ~away
    # What curvature these have left is noise, which must not spoil the errors of the others.
    alone = away & (away.sum() == 1 or (none if evidence.alone is None else evidence.alone))
    held = np.flatnonzero(idle | alone)[:, None] == np.arange(point.x.size)
    inverse = _inverse(evidence, np.vstack([active.normals, held]), derivatives, information, converged)
    if inverse is None:
        return None
    if idle.any():
        null = np.column_stack([inverse.null, (held[idle @ held.T] * inverse.units).T])
        inverse = replace(inverse, unidentified=inverse.unidentified | idle, flat=null.shape[1], null=null)
    flat, findings = inverse.unidentified & ~away & ~dormant, []
    if flat.any() and (converged or (flat.sum() > 1 and _is_level(evidence, derivatives, away))):
        findings.append(diagnosis.not_identified(problem.parameters.names(problem.free[flat])))
    if dormant.any():
        findings.append(diagnosis.dormant(problem, dormant))
    lost = inverse.unidentified | away | dormant
    pinned = inverse.pinned & ~lost & ~on_bound
    if converged and pinned.any() and len(active.normals) > problem.equality.sum():
        # Nothing is said of those that equalities alone determine: the user has fixed them.
        equalities = active.normals[: active.rows.size][problem.equality[active.rows]]
        pinned &= ~pinned_by(equalities, inverse)
        findings += [diagnosis.pinned(problem.parameters.names(problem.free[pinned]))] if pinned.any() else []
    rough = (
        (none if evidence.rough is None else evidence.rough) & converged & ~(lost | on_bound | inverse.pinned)
    )
    if rough.any() and information.is_hessian:
        findings.append(diagnosis.rough(problem.parameters.names(problem.free[rough])))
    return Identified(inverse, lost, rough & information.is_hessian, findings)


def _is_level(evidence: Evidence, derivatives: Derivatives, away: Array) -> bool:
    """Whether the search runs off on level ground. Beside a spike, all else looks flat."""
    point = evidence.solution.point
    bends = np.abs(derivatives.hessian.diagonal()[evidence.problem.free]) * point.x**2
    if evidence.spike or not away.any():
        return False
    return bool(away.sum() > 1 or bends[away][0] < _LEVEL * point.magnitude)


def _inverse(
    evidence: Evidence, normals: Array, derivatives: Derivatives, information: Information, converged: bool
) -> Inverse | None:
    problem, solution = evidence.problem, evidence.solution
    residual = derivatives.gradient[problem.free] if information.is_hessian and converged else None
    inverse = information.invert(problem.free, normals, solution.size, residual)
    if inverse is None:
        return None
    curved = solution.multipliers.rows[~problem.linear].any()
    if curved and information.is_hessian and (inverse.flat or not inverse.definite):
        # The maximum owes its curvature to the constraints, so the Lagrangian's Hessian must serve.
        matrix = inverse.information - problem.constraint_hessian(solution.point.x, solution.multipliers.rows)
        if np.isfinite(matrix).all():
            inverse = invert(matrix, normals, solution.size, max(information.error, problem.accuracy.hessian))
    return inverse if inverse.definite else None
