"""Run blocks of paths or loci on threads or an executor.

The blocks do not depend on the number of workers, and their results are collected in order. So a
seed gives the same bits wherever the work is done.
"""

import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from wfcore import _checks as check
from wfcore.engine.blas import one_blas_thread
from wfcore.engine.progress import Progress, Report


class Divisible(Protocol):
    """A job of items, such as paths, that can be cut into blocks."""

    def __len__(self) -> int: ...
    def split(self, size: int) -> Iterator[Self]: ...


class DaskClient(Protocol):
    """The members of `distributed.Client` that are used, so that Dask need not be imported."""

    def get_executor(self, **options: Any) -> Any: ...
    def nthreads(self) -> Any: ...


class Workers(NamedTuple):
    """The arguments that say where a run is done. They do not change its result."""

    threads: int | None = None
    executor: Executor | DaskClient | None = None
    progress: bool | None = False


J = TypeVar("J", bound=Divisible)
R = TypeVar("R")

_POLL = 0.1  # seconds between polls: a wait without a timeout misses Ctrl-C on Windows
_THREADS_PER_PROCESSOR = 4  # the most that are started; more would only take memory
_BLOCKS_PER_TASK = 8  # the most for each thread; several repay the cost of sending a task


def processors() -> int:
    """Return the number of processors that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_blocks(
    work: Callable[[J, Report], R],
    collect: Callable[[R], None],
    job: J,
    size: int,
    workers: Workers,
    unit: str = "paths",
) -> None:
    """Call `work` on each block of `size` items, and `collect` on what it returns, in order.

    `work` also gets a function to report its progress to, in items that the bar calls `unit`.
    With an executor, `work` and the blocks must pickle. BLAS keeps to one thread meanwhile.
    """
    threads = None if workers.threads is None else check.whole("threads", workers.threads)
    bar = Progress(len(job), workers.progress, unit)
    try:
        with one_blas_thread:
            if workers.executor is not None:
                _on_executor(work, collect, job, size, threads or 1, workers.executor, bar)
            elif len(job) <= size or threads == 1:  # a fast path that starts no thread
                for block in job.split(size):
                    collect(work(block, bar.report))
                    one_blas_thread.refresh()
            else:
                threads = min(threads or processors(), math.ceil(len(job) / size))
                _on_threads(work, collect, job.split(size), threads, bar)
    finally:
        bar.close()


def _on_threads(
    work: Callable[[J, Report], R],
    collect: Callable[[R], None],
    blocks: Iterable[J],
    threads: int,
    bar: Progress,
) -> None:
    """Run the blocks on `threads` threads, of which the calling thread is one.

    If the caller only waited, the new threads would be crowded onto one processor. The threads
    end with the call, since any that outlived it would hang after a fork.
    """
    threads = min(threads, _THREADS_PER_PROCESSOR * processors())
    numbered, lock = enumerate(blocks), threading.Lock()
    finished: dict[int, R] = {}
    errors: list[BaseException] = []
    next_index = 0

    def take() -> tuple[int, J] | None:
        with lock:
            return next(numbered, None)

    def worker() -> None:
        nonlocal next_index
        try:
            for k, block in iter(take, None):
                with one_blas_thread:
                    result = work(block, bar.report)
                with lock:
                    finished[k] = result
                    while next_index in finished:
                        collect(finished.pop(next_index))
                        next_index += 1
        except BaseException as error:
            errors.append(error)
            bar.cancelled = True

    others = [threading.Thread(target=worker, name="wfcore") for _ in range(threads - 1)]
    try:
        for thread in others:
            thread.start()
        worker()
        for thread in others:
            while thread.is_alive():
                thread.join(_POLL)
    finally:
        bar.cancelled = True
        for thread in filter(threading.Thread.is_alive, others):
            thread.join()
    if errors:
        raise errors[0]


def _on_executor(
    work: Callable[[J, Report], R],
    collect: Callable[[R], None],
    job: J,
    size: int,
    threads: int,
    executor: Any,
    bar: Progress,
) -> None:
    """Submit the blocks as tasks, a bounded number at a time, and collect them in order."""
    pool, workers = _pool(executor)
    blocks = job.split(size)
    left = len(job)
    pending: deque[tuple[int, Future[list[R]]]] = deque()
    try:
        while left or pending:
            # Asked each time round, since a cluster may grow while the run waits.
            present = workers()
            in_flight = 2 * max(present, 2)  # so that each worker has its next task waiting
            while left and len(pending) < in_flight:
                # Tasks shrink towards the end, so that the workers finish together.
                per_task = min(max(left // (2 * in_flight * size), 1), _BLOCKS_PER_TASK * threads)
                task = list(islice(blocks, per_task if present else 1))
                items = sum(map(len, task))
                left -= items
                pending.append((items, pool.submit(_task, work, task, threads)))
            # `wait` overlooks a task that was cancelled while it was queued.
            if pending[0][1].cancelled() or wait([pending[0][1]], _POLL).done:
                items, future = pending.popleft()
                if future.cancelled():
                    raise CancelledError("a task of this run was cancelled on its executor")
                for result in future.result():
                    collect(result)
                bar.report(items)
    finally:
        for _, future in pending:
            future.cancel()


def _pool(executor: Any) -> tuple[Executor, Callable[[], int]]:
    """Return an object with `submit`, and a function that counts the workers that it has now."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask Client, "
            f"got {check.shown(executor)}"
        )
    client = getattr(executor, "_client", None)
    if client is None or not hasattr(client, "nthreads"):
        return executor, lambda: getattr(executor, "_max_workers", None) or processors()

    @lru_cache(maxsize=1)  # ask the scheduler at most once in each poll
    def threads_at(tick: int) -> int:
        return int(sum(client.nthreads().values()))

    return executor, lambda: threads_at(int(time.monotonic() / _POLL))


def _task(work: Callable[[J, Report], R], blocks: list[J], threads: int) -> list[R]:
    """Run one task's blocks in a worker, and return their results in order."""
    results: list[R] = []
    quiet = Progress(0, False, "")
    with one_blas_thread:
        _on_threads(work, results.append, blocks, min(threads, len(blocks)), quiet)
    return results
