"""Running jobs on a Dask cluster. A job is a task, and submits its blocks from its worker."""

import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import islice
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, get_worker, worker_client

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.jobs import Attempt, Job, Progress, attempt, describe, spreading
from ephyslake.store.catalog.documents import slug
from ephyslake.store.errors import EphyslakeError, UsageError, listing
from ephyslake.store.storage import Storage

_SHARE_FROM = 2**20  # a function that holds more bytes goes to each worker once, past the scheduler
_AHEAD = 3  # tasks submitted for each thread of the cluster
_KILLED = "its workers died again and again; give them more memory"


class WorkerError(EphyslakeError, OSError):
    """A block was lost with its worker. As an OSError, it counts as a passing fault."""


class ClusterExecutor:
    """`owned` is closed with it: the client and cluster that were started for this run."""

    def __init__(
        self, client: Client, progress: Progress | None = None, owned: ExitStack | None = None
    ) -> None:
        self._client, self._owned = client, owned or ExitStack()
        self._topic = ""
        if progress:
            self._topic = f"ephyslake-{secrets.token_hex(4)}"
            client.subscribe_topic(self._topic, lambda event: progress(*event[1]))
            self._owned.callback(client.unsubscribe_topic, self._topic)

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        def submit(job: Job) -> Any:
            # Pickled here, since only cloudpickle sends a lab's own code along with it.
            key = f"{slug(job.step)}-{secrets.token_hex(16)}"
            return self._client.submit(_run_job, cloudpickle.dumps(job), self._topic, key=key)

        for future in _bounded(self._client, submit, jobs):
            try:
                yield future.result()
            except KilledWorker:
                yield Attempt(error=_KILLED, passing=True)
            except Exception as error:
                yield Attempt(error=f"the cluster failed: {describe(error)}", passing=True)

    def slots(self) -> int:
        return int(sum(self._client.nthreads().values()))

    def close(self) -> None:
        with suppress(OSError, ValueError):  # the scheduler may be gone
            self._owned.close()


def _bounded(client: Client, submit: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Futures in order, only a few a thread ahead. The cluster may grow meanwhile, so it is asked again."""
    remaining = iter(items)
    waiting: deque[Any] = deque()
    limit, handed = 0, 0
    try:
        while True:
            if handed % 64 == 0:
                limit = _AHEAD * max(2, sum(client.nthreads().values()))
            waiting.extend(map(submit, islice(remaining, max(limit - len(waiting), 0))))
            if not waiting:
                return
            handed += 1
            yield waiting.popleft()
    finally:
        if waiting and client.status == "running":
            with suppress(OSError):
                client.cancel(list(waiting))


@cache
def _limit_threads() -> None:
    threads.limit_process()
    threads.limit_loaded()


def _run_job(pickled: bytes, topic: str) -> Attempt:
    job: Job = cloudpickle.loads(pickled)
    _limit_threads()
    with spreading(_Blocks(job.label, job.step, topic)):
        return attempt(job.work)


def _run_block(function: bytes, item: bytes) -> bytes:
    _limit_threads()
    return bytes(cloudpickle.dumps(cloudpickle.loads(function)(cloudpickle.loads(item))))


@dataclass(frozen=True)
class _Blocks:
    label: str
    step: str
    topic: str

    def spread(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        worker = get_worker()
        # The job gives up its thread while it waits. Blocks go first, so that jobs end before others begin.
        with worker_client() as client:
            pickled = cloudpickle.dumps(function)
            if len(pickled) > _SHARE_FROM:
                pickled = client.scatter(pickled, hash=False)

            def submit(item: Any) -> Any:
                key = f"{slug(self.step)}_block-{secrets.token_hex(16)}"
                return client.submit(_run_block, pickled, cloudpickle.dumps(item), key=key, priority=1)

            for done, future in enumerate(_bounded(client, submit, items), 1):
                try:
                    value = cloudpickle.loads(future.result())
                except KilledWorker:
                    raise WorkerError(_KILLED) from None
                except CancelledError:  # Dask cannot make scattered data again
                    raise WorkerError("a worker left with its data; run this again") from None
                if self.topic:
                    worker.log_event(self.topic, [self.label, done, len(items)])
                yield value

    def cancelled(self) -> bool:
        return False


def check_workers(client: Client, storage: Storage, wait_s: float) -> None:
    """Report, before any work, the workers that could not do it."""
    try:
        client.wait_for_workers(1, timeout=wait_s)
    except TimeoutError:
        raise UsageError(
            f"no worker joined the scheduler within {wait_s:g} s; start one with `dask worker`"
        ) from None

    # Defined here so that it is sent whole: the worker may lack this module.
    def inspect(pickled: bytes, wanted: str) -> str:
        import importlib.metadata
        import importlib.util
        import pickle

        if importlib.util.find_spec("ephyslake") is None:
            return f"lack ephyslake; install version {wanted} there"
        if (found := importlib.metadata.version("ephyslake")) != wanted:
            return f"have ephyslake {found}; install version {wanted} there"
        storage = pickle.loads(pickled)
        try:
            storage.read("ephyslake.json")
        except OSError:
            return (
                f"cannot see the lake at {storage.location}; mount it at the same path, or give them access"
            )
        return ""

    by_problem: dict[str, list[str]] = {}
    for address, problem in client.run(inspect, cloudpickle.dumps(storage), version("ephyslake")).items():
        if problem:
            by_problem.setdefault(problem, []).append(address)
    if by_problem:
        raise UsageError(
            "; ".join(f"workers {listing(who, 4)} {problem}" for problem, who in by_problem.items())
        )
