"""Watch the iterations: the log, the callback and the run-time keys."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from ..control import Control
from ..problem.flat import FlatProblem
from ..records import Iteration
from ..running.terminal import keyboard
from ..sqp.problem import Observer, Options, Progress
from ..verdict.inquiry import LOOKING
from .keys import Keys

_HEADER = f"{'iter':>5} {'log-likelihood':>20} {'violation':>10} {'step':>9} {'seconds':>8}  method"


@contextmanager
def monitor(problem: FlatProblem, options: Options, ctl: Control, began: float) -> Iterator[Observer | None]:
    """The observer that `ctl` asks for, if any. The terminal is restored on every way out."""
    if not ctl.print_iters and ctl.callback is None:
        yield None
        return
    with keyboard() if ctl.print_iters and not ctl.disable_key else nullcontext() as terminal:
        keys = Keys(terminal, options, problem, int(ctl.print_iters))
        shown: list[str] = []

        def show_header(header: str) -> None:
            if shown[-1:] != [header]:
                print(header + ("   (H lists the keys)" if terminal and not shown else ""), flush=True)
                shown.append(header)

        if ctl.print_iters and not problem.estimator.own_log:
            show_header(_HEADER)

        def observe(progress: Progress) -> bool:
            point = progress.point
            state = Iteration(
                iteration=progress.iteration,
                par=problem.parameters.pv.with_vector(problem.whole(point.x)),
                fct=problem.log_likelihood(point.f)[0],
                violation=float(point.violation.max(initial=0.0)),
                step_length=progress.step_length,
                algorithm=progress.algorithm,
                line_search=progress.line_search,
                elapsed_time=time.perf_counter() - began,
            )
            if progress.algorithm != LOOKING and keys.print_iters and state.iteration % keys.print_iters == 0:
                header, line = (_HEADER, _line(state)) if progress.columns is None else _own_line(progress)
                show_header(header)
                print(line, flush=True)
            answer = None if ctl.callback is None else ctl.callback(state)
            return (isinstance(answer, bool | np.bool_) and bool(answer)) or keys.poll()

        yield observe


def _own_line(progress: Progress) -> tuple[str, str]:
    columns = progress.columns or {}
    cells = (f"{value:12d}" if isinstance(value, int) else f"{value:12.3e}" for value in columns.values())
    header = f"{'it':>5}{''.join(f'{name:>12}' for name in columns)}  model"
    return header, f"{progress.iteration:5d}{''.join(cells)}  {progress.algorithm}"


def _line(state: Iteration) -> str:
    return (
        f"{state.iteration:5d} {state.fct:20.12g} {state.violation:10.2g} {state.step_length:9.3g} "
        f"{state.elapsed_time:8.2f}  {state.algorithm}, {state.line_search}"
    )
