"""Many small jobs on this machine: Dask's multiprocessing scheduler.

Such jobs spend their time in Python, which threads cannot share, and a `LocalCluster` costs as much again.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from dask.multiprocessing import get

from ephyslake.flows import threads
from ephyslake.flows.jobs import Attempt, Job, attempt

_DIED = Attempt(error="a worker process died, perhaps for lack of memory; try fewer --workers", passing=True)


class ProcessExecutor:
    """A job has its process to itself, and works through its blocks in turn."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = self._new_pool()
        self._schedulers = ThreadPoolExecutor(workers + 2)  # enough graphs at once to leave no process idle

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        waiting: deque[tuple[ProcessPoolExecutor, Future[Attempt]]] = deque()
        for job in jobs:
            waiting.append((self._pool, self._schedulers.submit(_compute, self._pool, job)))
            if len(waiting) > 8 * self._workers:
                yield self._result(*waiting.popleft())
        yield from (self._result(*submitted) for submitted in waiting)

    def slots(self) -> int:
        return self._workers

    def close(self) -> None:
        self._schedulers.shutdown(wait=False, cancel_futures=True)
        for process in list(self._pool._processes.values()) if self._pool._pending_work_items else ():
            process.terminate()  # nothing that it has not published counts
        self._pool.shutdown()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _start_worker)

    def _result(self, pool: ProcessPoolExecutor, future: Future[Attempt]) -> Attempt:
        try:
            return future.result()
        except BrokenProcessPool:
            if pool is self._pool:
                self._pool = self._new_pool()
            return _DIED


def _compute(pool: ProcessPoolExecutor, job: Job) -> Attempt:
    ended: Attempt = get({"job": (partial(attempt, job.work),)}, "job", pool=pool, optimize_graph=False)
    return ended


def _start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threads.limit_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=end_with_parent, daemon=True).start()
