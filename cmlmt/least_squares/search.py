"""Share a nonlinear least-squares fit between the trust-region method and the common engine.

The engine takes what the other cannot judge: constraints that bind, singular points and saddles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checks import Array
from ..problem.flat import FlatProblem
from ..sqp.problem import Observer, Options, Point, Progress, Solution, Status, evaluate, unstarted
from ..sqp.solver import solve
from ..sqp.start import without_dust
from .squares import SumOfSquares
from .trust_region import CONVERGED, Tolerances, TrustRegion, Verdict

_LIMITS = {
    Verdict.EVALUATIONS: Status.MAX_ITERATIONS,
    Verdict.ITERATIONS: Status.MAX_ITERATIONS,
    Verdict.TIME: Status.MAX_TIME,
    Verdict.STOPPED: Status.FORCED_EXIT,
}
_OF_STATUS = {status: verdict.value for verdict, status in _LIMITS.items()} | {
    Status.CONVERGED: "Karush-Kuhn-Tucker convergence",
    Status.LINE_SEARCH_FAILED: Verdict.FALSE.value,
}
_ENGINE_OPTIONS = ("algorithm", "switch", "line_search", "trust_radius")
_MOST_ROUNDS = 4
_FADES = (0.6, None, 1.0)  # NL2SOL's scaling, a relative one, and MINPACK's


class Search:
    def __init__(
        self, problem: FlatProblem, options: Options, tolerances: Tolerances, observer: Observer | None
    ) -> None:
        self.problem, self.options, self.tolerances, self.observer = problem, options, tolerances, observer
        self.history: list[tuple[float, Array]] = []
        self.iterations = 0

    def run(self, start: Array) -> Solution:
        problem, options = self.problem, self.options
        start = without_dust(problem, options, start)
        x = np.clip(start, problem.lower, problem.upper)
        chosen = any(getattr(options, name) != getattr(Options, name) for name in _ENGINE_OPTIONS)
        if chosen or not isinstance(problem.likelihood, SumOfSquares) or not x.size or problem.equality.any():
            return self._engine(start)
        if not ((problem.constraints(x) >= 0).all() and (point := evaluate(problem, x)).defined):
            return self._engine(start)
        first = replace(unstarted(problem, x), first=point)
        self.history.append((point.f, point.violation))
        best = self._descend(first, _FADES[0])
        # A parameter with little effect can be thrown onto an asymptote; another scaling may keep it.
        for fade in _FADES[1:]:
            held = best.multipliers.binding
            if held or best.status in _LIMITS.values() or best.verdict in (each.value for each in CONVERGED):
                break
            again = self._descend(first, fade)
            if again.point.f < (1 - 1e-9) * best.point.f:
                best = again
            elif again.status in (Status.FORCED_EXIT, Status.MAX_TIME):
                best = replace(best, status=again.status, verdict=again.verdict)
        if self.history[-1][0] != best.point.f:
            self.history.append((best.point.f, best.point.violation))
        return replace(best, iterations=self.iterations)

    def _descend(self, first: Solution, fade: float | None) -> Solution:
        region = TrustRegion(
            self.problem, self.options, self.tolerances, self._report, lambda: self.iterations
        )
        point = first.first
        for _ in range(_MOST_ROUNDS):
            point, verdict = region.run(point, fade)
            if verdict in CONVERGED or verdict in _LIMITS:
                return self._ended(first, point, verdict)
            found = replace(self._engine(point.x), first=first.first, first_size=first.size)
            held = found.multipliers.binding
            if held or found.status in _LIMITS.values() or not found.point.f < (1 - 1e-9) * point.f:
                singular = verdict is Verdict.SINGULAR and found.status is Status.CONVERGED and not held
                return replace(found, verdict=verdict.value) if singular else found
            point = found.point
        return found

    def _report(self, progress: Progress) -> bool:
        self.iterations += 1
        self.history.append((progress.point.f, progress.point.violation))
        return self.observer is not None and self.observer(replace(progress, iteration=self.iterations))

    def _engine(self, x: Array) -> Solution:
        tolerances, likelihood, ended = self.tolerances, self.problem.likelihood, list[Verdict]()
        loosest = max(tolerances.x or 0.0, (tolerances.relative or 0.0) ** 0.5) or self.options.dir_tol

        def observe(progress: Progress) -> bool:
            point = progress.point
            if self._report(progress):
                return True
            if point.f <= (tolerances.absolute or -1.0) and not point.violation.any():
                ended.append(Verdict.ABSOLUTE)
            elif likelihood.evaluations >= (tolerances.evaluations or np.inf):
                ended.append(Verdict.EVALUATIONS)
            return bool(ended)

        # The run-time keys change `options` itself, so it is lent, not copied.
        options, began = self.options, bool(self.history)
        saved = options.max_iters, options.dir_tol
        options.max_iters, options.dir_tol = options.max_iters - self.iterations, loosest
        try:
            found = solve(self.problem, x, options, observe)
        finally:
            options.max_iters, options.dir_tol = saved
        self.history[:0] = [] if began else found.history[:1]
        status = _LIMITS.get(ended[0], Status.CONVERGED) if ended else found.status
        verdict = ended[0].value if ended else _OF_STATUS.get(status, found.verdict)
        return replace(
            found, status=status, verdict=verdict, iterations=self.iterations, history=self.history
        )

    def _ended(self, first: Solution, point: Point, verdict: Verdict) -> Solution:
        norms = np.sqrt(self.problem.hessian_diagonal(point.x))
        size = np.fmax(np.abs(point.x), np.fmin(np.sqrt(point.f) / norms, first.size))
        return replace(
            first,
            status=_LIMITS.get(verdict, Status.CONVERGED),
            point=point,
            iterations=self.iterations,
            size=np.where(size > 0, size, first.size),
            history=self.history,
            verdict=verdict.value,
        )
