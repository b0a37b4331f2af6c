"""Watch the iterations: the log, the callback and the run-time keys."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from ..control import Control
from ..records import Iteration
from ..sqp.problem import Observer, Options, Progress
from .keys import Keys
from .problem import FlatProblem
from .terminal import keyboard

_HEADER = f"{'iter':>5} {'log-likelihood':>20} {'violation':>10} {'step':>9} {'seconds':>8}  method"


@contextmanager
def monitor(problem: FlatProblem, options: Options, ctl: Control, began: float) -> Iterator[Observer | None]:
    """The observer that `ctl` asks for, if any. The terminal is restored on every way out."""
    if not ctl.print_iters and ctl.callback is None:
        yield None
        return
    with keyboard() if ctl.print_iters and not ctl.disable_key else nullcontext() as terminal:
        keys = Keys(terminal, options, problem, int(ctl.print_iters))
        if ctl.print_iters:
            print(_HEADER + ("   (H lists the keys)" if terminal else ""), flush=True)

        def observe(progress: Progress) -> bool:
            point = progress.point
            state = Iteration(
                iteration=progress.iteration,
                par=problem.parameters.pv.with_vector(problem.whole(point.x)),
                fct=-point.f,
                violation=float(point.violation.max(initial=0.0)),
                step_length=progress.step_length,
                algorithm=progress.algorithm,
                line_search=progress.line_search,
                elapsed_time=time.perf_counter() - began,
            )
            if keys.print_iters and state.iteration % keys.print_iters == 0:
                print(_line(state), flush=True)
            answer = None if ctl.callback is None else ctl.callback(state)
            return (isinstance(answer, bool | np.bool_) and bool(answer)) or keys.poll()

        yield observe


def _line(state: Iteration) -> str:
    return (
        f"{state.iteration:5d} {state.fct:20.12g} {state.violation:10.2g} {state.step_length:9.3g} "
        f"{state.elapsed_time:8.2f}  {state.algorithm}, {state.line_search}"
    )
