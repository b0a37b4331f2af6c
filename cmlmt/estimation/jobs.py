"""Run numbered jobs in this process or in several, with the same results either way."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

Factory = Callable[[], Callable[[int], Any]]
_BATCH_SECONDS = 0.25  # long enough to pay for sending a batch, short enough to lose little if killed


def run_jobs(factory: Factory, jobs: Sequence[int], workers: int, deadline: float = np.inf) -> Iterator[Any]:
    """Yield `factory()(job)` in order, until the `deadline` on the clock of time.time.

    Each process calls `factory` for itself, and a job's result must not depend on earlier jobs.
    """
    from threadpoolctl import threadpool_limits

    # One BLAS thread everywhere: workers do not oversubscribe, and sums are added in the same order.
    with threadpool_limits(1):
        with np.errstate(all="ignore"):
            task = factory()
        began = time.perf_counter()
        for done, job in enumerate(jobs):
            if time.time() >= deadline:
                return
            if workers != 1 and done == (3 if len(jobs) > 50 else 0):
                size = int(_BATCH_SECONDS * done / (time.perf_counter() - began)) if done else 1
                yield from _in_processes(
                    factory, jobs[done:], workers, max(1, min(size, len(jobs) // 8)), deadline
                )
                return
            with np.errstate(all="ignore"):
                found = task(job)
            yield found


def _in_processes(
    factory: Factory, jobs: Sequence[int], workers: int, size: int, deadline: float
) -> Iterator[Any]:
    from joblib import Parallel, delayed, parallel_config

    starts = range(0, len(jobs), size)
    batches = (
        delayed(_batch)(factory, jobs[k : k + size], deadline) for k in starts if time.time() < deadline
    )
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(int(workers), return_as="generator", batch_size=1)
    whole = True
    for found in parallel(batches):
        # After a batch that the deadline cut short, later ones would leave a gap.
        yield from found if whole else ()
        whole = whole and len(found) == size


def _batch(factory: Factory, jobs: Sequence[int], deadline: float) -> list[Any]:
    with np.errstate(all="ignore"):
        task = factory()
        return [task(job) for job in jobs if time.time() < deadline]


@contextmanager
def progress_bar(total: int, done: int, wanted: bool) -> Iterator[Callable[[], Any]]:
    """Gives a function that counts one job. The bar shows only on a terminal or in a notebook."""
    if not (wanted and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))):
        yield lambda: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a notebook without widgets gets a text bar
        from tqdm.auto import tqdm
    with tqdm(total=total, initial=done, unit="fit", leave=False) as bar:
        yield bar.update
