"""Report several searches, on problems that stand in for one, as a single search on that one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .problem import Array, Observer, Options, Point, Problem, Progress, Solution
from .start import Solve


class Stages:
    def __init__(
        self, solve: Solve, options: Options, observer: Observer | None, before: Solution | None = None
    ) -> None:
        self._solve, self._options, self._observer, self._first = solve, options, observer, before
        self.iterations = 0 if before is None else before.iterations
        self._history = [] if before is None else list(before.history)

    def run(
        self, problem: Problem, start: Array, own: Callable[[Point], Point], most: int | None = None
    ) -> Solution:
        """`own` turns a point of this problem into one of the true problem. It takes at `most` so many
        iterations."""

        def observe(progress: Progress) -> bool:
            point = own(progress.point)
            self.iterations += 1
            self._history.append((point.f, point.violation))
            shown = replace(progress, iteration=self.iterations, point=point)
            return self._observer is not None and self._observer(shown)

        # The run-time keys change the options themselves, so they are lent, not copied.
        options, allowed = self._options, self._options.max_iters
        options.max_iters = max(min(allowed - self.iterations, most or allowed), 0)
        options.brief = most is not None and most < allowed - self.iterations
        try:
            found = self._solve(problem, start, options, observe)
        finally:
            options.max_iters, options.brief = allowed, False
        if self._first is None:
            self._first = replace(found, first=own(found.first))
            self._history.insert(0, (self._first.first.f, self._first.first.violation))
        return found

    def whole(self, last: Solution, **fields: Any) -> Solution:
        assert self._first is not None
        first, first_size = self._first.first, self._first.first_size
        return replace(
            last,
            first=first,
            first_size=first_size,
            iterations=self.iterations,
            history=self._history,
            **fields,
        )
