"""Which curvature model each iteration uses: the algorithm, its switches and its restarts."""

from __future__ import annotations

from . import curvature
from .curvature import SECANTS, Model
from .problem import Array, Multipliers, Options, Point, Problem, Status, Stop
from .scaling import Scale


class Schedule:
    """Set `exact` to have the true Hessian next, whatever the algorithm; a secant restarts from it."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.exact = False
        self.scale: Scale | None = None
        self._choose(options.algorithm)
        self._factor: Array | None = None
        self._last: Point | None = None
        self._age = self._skipped = 0
        self._broken = False

    def model(self, point: Point, multipliers: Multipliers) -> Model:
        if self.options.algorithm != self._asked:
            self._choose(self.options.algorithm)
        problem, model = self.problem, None
        if self.exact or self.algorithm == "newton":
            model = curvature.newton(problem, point, multipliers, self.scale)
            if model is None and (self.exact or not self._automatic):
                raise Stop(Status.SECANT_UPDATE_FAILED if self._broken else Status.HESSIAN_FAILED)
            self._age = self._skipped = 0
        elif self.algorithm == "bhhh":
            model = curvature.bhhh(problem, point, multipliers, self.scale, self._last)
        elif self._factor is not None:
            model = curvature.from_factor(problem, point, multipliers, self._factor, self.scale)
        model = model or curvature.first_guess(problem, point, multipliers, self.scale)
        self.scale, self._factor = model.scale, model.factor
        return model

    def advance(self, old: Point, new: Point, multipliers: Multipliers, length: float) -> None:
        """Learn from the step just taken."""
        self._last, self._broken = old, False
        self._age += 1
        self._run += 1
        self._switch(abs(old.f - new.f), length)
        if self.algorithm not in SECANTS or self.exact or self._factor is None:
            return
        change = new.gradient - old.gradient - multipliers.rows @ (new.jacobian - old.jacobian)
        updated = curvature.secant_update(self.algorithm, self._factor, new.x - old.x, change)
        self._skipped = self._skipped + 1 if updated is self._factor else 0
        self._factor, self._broken = updated, updated is None
        # A Hessian by differences costs about n / 2 gradients, so a rare restart is cheap insurance.
        n = new.x.size
        self.exact = (
            self._broken or self._skipped > 2 or self._age >= (10 + n if self._automatic else 50 + 5 * n)
        )

    def restart(self) -> None:
        """Forget the curvature, after a jump."""
        self._factor = self._last = None
        self.exact = False

    def _choose(self, algorithm: str) -> None:
        self._asked, self._automatic, self._run = algorithm, algorithm == "auto", 0
        automatic = "newton" if self.problem.accuracy.cheap_hessian else "modified_bfgs"
        self.algorithm = automatic if self._automatic else algorithm

    def _switch(self, change: float, length: float) -> None:
        rule = next((rule for rule in self.options.switch if rule.algorithm != self.algorithm), None)
        if rule is not None and (
            change < (rule.function_change or 0)
            or length < (rule.step_length or 0)
            or (rule.iterations is not None and self._run >= rule.iterations)
        ):
            self.algorithm, self._automatic, self._run = rule.algorithm, False, 0
