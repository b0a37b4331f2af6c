"""Gather what is known of the end of a search. It decides nothing: `table` does."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from ..control import Control
from ..problem.flat import FlatProblem
from ..records import Finding
from ..sqp.degenerate import lasting_sizes, row_terms
from ..sqp.problem import Observer, Options, Point, Solution, Status, Stop
from .curvature import Curvature
from .inquiry import Inquiry
from .rotation import finish_rotated
from .supplied import check_derivatives
from .surroundings import Surroundings, Survey
from .unbounded import beyond_reason, spike

# The user asked for these stops, or the data is gone, so no more time is spent on them.
INTERRUPTED = (Status.FORCED_EXIT, Status.MAX_TIME, Status.DATA_FAILED)
NEVER_STARTED = (Status.START_FAILED, Status.CONSTRAINT_ERROR, Status.GRADIENT_ERROR)
_CRAWLED = 1000  # iterations; a search that a lower limit stopped is simply unfinished
_MISSED = 1e-6  # of a constraint's scale: ten thousand times the tolerance of a converged search
_BEYOND = 1.01
_SHORT_STEP, _SHORT_STEPS = 0.25, 200  # in sizes; so many can grow a parameter by 1e19


@dataclass
class Evidence:
    """Masks and directions are over the free parameters."""

    problem: FlatProblem
    solution: Solution
    complex_function: str | None = None  # one that returned complex values
    wrong: tuple[Finding, ...] = ()  # supplied derivatives that differences contradict
    missed: int | None = None  # a constraint that the point does not meet
    runaway: Array | None = None  # zero for the parameters that stay, and -x for those that go to zero
    alone: Array | None = None  # those of them that run off by themselves
    spike: bool = False  # whether that is the scale of a peak
    plateau: Array | None = None  # those that have no slope here, but matter elsewhere
    idle: Array | None = None  # those that matter nowhere
    rough: Array | None = None  # those in which the values show a maximum, but contradict the Hessian
    unresolved: Array | None = None  # those that have grown until rounding hides whether that ends
    kink: bool = False  # whether the values show one at the point, or at each end of a flat top
    at_edge: bool = False  # whether the objective is undefined just beyond a search that failed
    lead: Point | None = None  # a better point, from which a search should go on
    held: Array | None = None  # those that it puts where they belong, though no slope keeps them there
    root: Array | None = None  # R with R'R = the information, if R is known more accurately

    @property
    def status(self) -> Status:
        return self.solution.status

    @property
    def on_kink(self) -> bool:
        """Whether the search has converged on one."""
        return self.status is Status.CONVERGED and (self.solution.kinked or self.kink)


def gather(
    problem: FlatProblem,
    solution: Solution,
    options: Options,
    ctl: Control | None = None,
    observer: Observer | None = None,
) -> Evidence:
    """Without `ctl`, as for one of many searches, it makes no search of its own but into a spike."""
    evidence, point = Evidence(problem, solution), solution.point
    users = [problem.estimator.what] * problem.likelihood.was_complex
    users += [group.user.what for group in problem.rows.nonlinear if group.user.was_complex]
    evidence.complex_function = users[0] if users else None
    ended = solution.status not in (*NEVER_STARTED, *INTERRUPTED) and solution.conflict is None
    if not (ended and point.defined and point.x.size):
        return evidence
    inquiry = Inquiry(problem, solution, options, observer)
    try:
        _examine(evidence, inquiry, ctl)
    except Stop as stop:
        if stop.status is Status.DATA_FAILED:
            raise
        return Evidence(problem, replace(solution, status=stop.status))
    finally:
        inquiry.close()
    return evidence


def _examine(evidence: Evidence, inquiry: Inquiry, ctl: Control | None) -> None:
    problem, solution, status = inquiry.problem, inquiry.solution, evidence.status
    converged, x = status is Status.CONVERGED, solution.point.x
    if not solution.kinked:  # far out, rounding leaves no slope to compare
        at = solution.first.x if status is Status.UNBOUNDED else x
        evidence.wrong = tuple(check_derivatives(problem, at, solution.size if converged else None))
    evidence.missed = _missed(inquiry)
    if evidence.wrong or evidence.missed is not None or not problem.estimator.reviewed:
        return
    if status is Status.UNBOUNDED:
        evidence.runaway = beyond_reason(inquiry)
        return
    if status is Status.MAX_ITERATIONS and solution.iterations < _CRAWLED:
        return
    curvature = Curvature(inquiry)
    evidence.at_edge = not (converged or problem.equality.size or np.isfinite(inquiry.value(_BEYOND * x)))
    evidence.runaway = spike(inquiry)
    evidence.spike = evidence.runaway is not None
    if not evidence.spike:
        _survey(evidence, inquiry, curvature, ctl)


def _missed(inquiry: Inquiry) -> int | None:
    """Judged in sizes that the search has not inflated."""
    solution, point = inquiry.solution, inquiry.point
    if not point.violation.any() or (point.violation <= _MISSED * (inquiry.slopes @ np.abs(point.x))).all():
        return None
    sizes = lasting_sizes(np.abs(point.x), solution.first_size)
    shares = point.violation / row_terms(
        inquiry, point, np.fmax(sizes, np.fmin(solution.size, solution.first_size))
    )
    return int(np.nanargmax(shares)) if (shares > _MISSED).any() else None


def _survey(evidence: Evidence, inquiry: Inquiry, curvature: Curvature, ctl: Control | None) -> None:
    """The cheapest walks come first, and each kind only if the others have left a doubt."""
    survey = Survey(inquiry, curvature)
    survey.axes()
    found = survey.found
    evidence.alone = found.runaway != 0
    smooth = not (inquiry.solution.kinked or found.kinked)
    survey.ray(curvature.hessian if smooth else curvature.from_scores())
    doubt = survey.enormous.any() or survey.weak.size > 0 or (smooth and not curvature.trusted)
    if ctl is not None and doubt and not (found.plateau.any() or found.held.any()):
        if smooth and not found.runaway.any() and _is_resolved(evidence, inquiry, curvature, found, ctl):
            return
        if not found.leads:
            survey.valleys()
    if not found.held.any() and inquiry.is_lost and curvature.inside.all():
        survey.lost()
    if ctl is not None and found.thrown and not found.leads:
        survey.shores()
        if inquiry.solution.iterations:  # again from the start, in steps that cannot leap
            start = inquiry.solution.first.x
            found.leads += inquiry.lower_from(start, trust_radius=_SHORT_STEP, max_iters=_SHORT_STEPS)
    _note(evidence, found)


def _is_resolved(
    evidence: Evidence, inquiry: Inquiry, curvature: Curvature, found: Surroundings, ctl: Control
) -> bool:
    """Whether the fit was only ill-conditioned, and is finished now. Else note what that attempt showed."""
    rotated = finish_rotated(inquiry, curvature.hessian, ctl)
    if rotated is None or rotated.root is None:
        found.leads += [] if rotated is None or rotated.lead is None else [rotated.lead]
        return False
    found.leads = [lead for lead in found.leads if lead.f < rotated.solution.point.f - inquiry.notable]
    complete = len(rotated.root) == len(curvature.hessian)
    if not found.leads:  # differences blur the flat directions that are left
        evidence.solution, found.rough[:] = rotated.solution, False
        evidence.root = rotated.root if complete or inquiry.accuracy.exact else None
    return complete and not found.leads


def _note(evidence: Evidence, found: Surroundings) -> None:
    if found.leads:
        evidence.lead = found.leads[0] if found.held.any() else min(found.leads, key=lambda point: point.f)
    if found.runaway.any():
        evidence.runaway, evidence.root = found.runaway, None
    evidence.kink = found.kinked
    masks = found.plateau, found.idle, found.rough, found.unresolved, found.held
    evidence.plateau, evidence.idle, evidence.rough, evidence.unresolved, evidence.held = (
        mask if mask.any() else None for mask in masks
    )
