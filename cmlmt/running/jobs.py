"""Run numbered jobs in this process, in several or on a cluster, with the same results each way."""

from __future__ import annotations

import itertools
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from .cluster import Copies, keep_on_cluster

Factory = Callable[[], Callable[[int], Any]]
_BATCH_SECONDS = 0.25  # long enough to pay for sending a batch, short enough to lose little if killed
_QUEUED_PER_THREAD = 3  # batches: no worker waits for us, and a deadline is not overrun by much


class Where(Protocol):
    """The processes or the cluster to use, as a `Control` says them."""

    workers: int
    client: Any


def run_jobs(
    factory: Factory,
    jobs: Sequence[int],
    ctl: Where,
    remote_data: bool,
    deadline: float = np.inf,
    made: Callable[[Any], None] = lambda task: None,
) -> Iterator[Any]:
    """Yield `factory()(job)` in order, until the `deadline` on the clock of time.time.

    Each process calls `factory` for itself, and a job's result must not depend on earlier jobs.
    With `remote_data` they run here, since each evaluation uses the cluster already.
    `made` is shown this process's own `factory()`.
    """
    from threadpoolctl import threadpool_limits

    shared = (ctl.workers != 1 or ctl.client is not None) and not remote_data
    # One BLAS thread everywhere: workers do not oversubscribe, and sums are added in the same order.
    with threadpool_limits(1):
        with np.errstate(all="ignore"):
            made(task := factory())
        began = time.perf_counter()
        for done, job in enumerate(jobs):
            if time.time() >= deadline:
                return
            if shared and done == (3 if len(jobs) > 50 else 0):
                size = int(_BATCH_SECONDS * done / (time.perf_counter() - began)) if done else 1
                size = max(1, min(size, len(jobs) // 8))
                batches = [jobs[k : k + size] for k in range(done, len(jobs), size)]
                run = _in_processes if ctl.client is None else _on_cluster
                whole = True
                for found, batch in zip(run(factory, batches, ctl, deadline), batches, strict=False):
                    # After a batch that the deadline cut short, later ones would leave a gap.
                    yield from found if whole else ()
                    whole = whole and len(found) == len(batch)
                return
            with np.errstate(all="ignore"):
                found = task(job)
            yield found


def can_be_sent(factory: Factory) -> bool:
    """Whether another process could have it. Arrays are not copied to find out."""
    import cloudpickle

    try:
        cloudpickle.dumps(factory, protocol=5, buffer_callback=lambda buffer: None)
    except Exception:
        return False
    return True


def _in_processes(
    factory: Factory, batches: list[Sequence[int]], ctl: Where, deadline: float
) -> Iterator[list[Any]]:
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        # Large arrays are mapped into each worker. Copy-on-write lets a likelihood use one as scratch.
        parallel = Parallel(int(ctl.workers), return_as="generator", batch_size=1, mmap_mode="c")
    return parallel(delayed(_batch)(factory, jobs, deadline) for jobs in batches if time.time() < deadline)


def _on_cluster(
    factory: Factory, batches: list[Sequence[int]], ctl: Where, deadline: float
) -> Iterator[list[Any]]:
    """Dask runs the batches of a lost worker again. The cluster may grow from no workers, or shrink."""
    client, running = ctl.client, deque[Any]()
    model = keep_on_cluster(client, factory)
    # The workers' clocks need not agree with ours, so the deadline is kept between batches.
    futures = (
        client.submit(_on_worker, model, tuple(jobs), pure=False)
        for jobs in batches
        if time.time() < deadline
    )
    try:
        while True:
            room = _QUEUED_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(running)
            running.extend(itertools.islice(futures, max(room, 0)))
            if not running:
                return
            yield running[0].result()
            running.popleft()
    finally:
        client.cancel(list(running))


def _on_worker(model: Copies, jobs: Sequence[int]) -> list[Any]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return _batch(model.own(), jobs, np.inf)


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
