"""Shares jobs out among processes, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from scenarios.errors import ScenarioError

Job = TypeVar("Job")
Result = TypeVar("Result")
_MOST_PROCESSES = 61  # that a pool may have on Windows
_SECONDS_TO_CONNECT = 10


def share_out(
    work: Callable[[Job], Result], jobs: Mapping[int, Job], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, Result | BaseException]]:
    """Each job's number and its result or its error, as they finish. By default there is a worker for each core."""
    if workers is not None and workers < 1:
        raise ScenarioError("There must be at least one worker.")
    guarded = partial(_guarded, work)
    if scheduler:
        return _on_dask(guarded, jobs, scheduler)
    return _on_processes(guarded, jobs, workers or os.cpu_count() or 1)


def _guarded(work: Callable[[Job], Result], job: Job) -> Result | BaseException:
    try:
        with threadpool_limits(1):  # the rounding of a sum depends on how many threads share it
            return work(job)
    except Exception as error:
        return error


def _on_processes(
    work: Callable[[Job], Result | BaseException], jobs: Mapping[int, Job], workers: int
) -> Iterator[tuple[int, Result | BaseException]]:
    if workers == 1:
        yield from ((n, work(job)) for n, job in jobs.items())
        return
    waiting, alone = dict(jobs), 0
    while waiting:
        # A dead worker breaks its pool. The jobs that were under way are then tried alone, to find any culprit.
        batch = dict(itertools.islice(waiting.items(), 1)) if alone else dict(waiting)
        size = min(workers, len(batch), _MOST_PROCESSES)
        pool = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _follow_parent)
        try:
            futures = {pool.submit(work, job): n for n, job in batch.items()}
            for future in as_completed(futures):
                error = future.exception()
                if not isinstance(error, BrokenExecutor) or alone:
                    del waiting[futures[future]]
                    yield futures[future], error or future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        alone = alone - 1 if alone else workers


def _follow_parent() -> None:
    """End this worker when the process that started it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _on_dask(
    work: Callable[[Job], Result | BaseException], jobs: Mapping[int, Job], scheduler: str
) -> Iterator[tuple[int, Result | BaseException]]:
    try:
        import distributed
    except ImportError:
        raise ScenarioError("--scheduler needs Dask: pip install 'eisbench[dask]', on the workers too.") from None
    with distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False) as client:
        futures = {client.submit(work, job, pure=False): n for n, job in jobs.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield futures[future], result
