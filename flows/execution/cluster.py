"""Running jobs on a Dask cluster. A job is a task, and submits its blocks from its worker."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, get_worker, worker_client

from ephyslake.flows.execution import threads
from ephyslake.flows.execution.checks import checked_call, describe_unfit, refusal
from ephyslake.flows.execution.jobs import (
    Attempt,
    ClusterError,
    Item,
    Job,
    Progress,
    Value,
    attempt,
    describe,
    using_block_runner,
)
from ephyslake.flows.execution.submitting import Call, ClusterLostError, Submitter
from ephyslake.store.errors import EphyslakeError
from ephyslake.store.storage import Storage

_SHARE_FROM = 2**20  # a pickled function of more bytes is sent to each worker once, and not with each task
_KILLED = "its workers died again and again; give them more memory, or under SLURM more time"
_DATA_LOST = "a worker left with its data; run this again"


class WorkerError(EphyslakeError, OSError):
    """A block was lost with its worker. It is an OSError, so that it counts as a transient fault."""


class ClusterExecutor:
    """Runs jobs on a `distributed.Client`.

    Once the scheduler is gone, or there has been no worker for `wait_s`, every job that is left fails.
    Workers that join and are unfit get no work, and are named in `notes`. `owned` holds the client and
    the cluster if they were started for this run, and is closed with the executor.
    """

    def __init__(
        self,
        client: Client,
        storage: Storage,
        wait_s: float,
        notes: list[str],
        progress: Progress | None,
        owned: ExitStack,
    ) -> None:
        self._submitter = Submitter(client, checked_call(storage), wait_s, unfit={})
        self._notes, self._owned = notes, owned
        self._topic = ""
        if progress:
            self._topic = f"ephyslake-{secrets.token_hex(4)}"
            client.subscribe_topic(self._topic, lambda event: progress(*event[1]))
            owned.callback(_unsubscribe, client, self._topic)

    def check_workers(self, wait_s: float) -> None:
        """Wait for a first worker, and refuse to start beside any that could not do the work."""
        client = self._submitter.client
        try:
            client.wait_for_workers(1, timeout=wait_s)
        except TimeoutError:
            raise ClusterError(
                f"no worker joined the scheduler within {wait_s:g} s; start one with `dask worker`"
            ) from None
        unfit: dict[str, str] = {}
        for answer in client.run(self._submitter.checked, on_error="return").values():
            unfit |= refusal(answer)
        if unfit:
            raise ClusterError(describe_unfit(unfit))

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        submitter, done = self._submitter, 0
        try:
            for call in submitter.finished(self._call(number, job) for number, job in enumerate(jobs)):
                ended = self._attempt(submitter.value, call)
                # Dask blames every task that a dying worker held, so the cause may have been another job.
                if ended.error in (_KILLED, _DATA_LOST):
                    ended = self._attempt(submitter.value_alone, call)
                done += 1
                yield ended
        except ClusterLostError as error:
            for _ in jobs[done:]:
                yield Attempt(error=str(error))

    def slots(self) -> int:
        with suppress(ClusterLostError):  # `run` reports it
            return sum(self._submitter.fit_workers().values())
        return 0

    def close(self) -> None:
        if unfit := self._submitter.unfit:
            self._notes.append(f"workers that joined late got no work: {describe_unfit(unfit)}")
        with suppress(OSError, ValueError):  # the scheduler may be gone
            self._owned.close()

    def _call(self, number: int, job: Job) -> Call:
        submitter = self._submitter
        blocks = _Blocks(
            job.step, job.item, self._topic, submitter.checked, submitter.wait_s, dict(submitter.unfit)
        )
        # Pickled here, since only cloudpickle sends a lab's own code along with it.
        return Call(job.step, job.item, number, [cloudpickle.dumps(part) for part in (_run_job, job, blocks)])

    def _attempt(self, value_of: Callable[[Call], tuple[Attempt, dict[str, str]]], call: Call) -> Attempt:
        try:
            ended, unfit = value_of(call)
        except KilledWorker:
            return Attempt(error=_KILLED, transient=True)
        except ClusterLostError:
            raise
        except Exception as error:
            self._submitter.fit_workers()  # raises if the scheduler is gone
            return Attempt(error=f"the cluster failed: {describe(error)}", transient=True)
        self._submitter.unfit.update(unfit)
        return ended


def _unsubscribe(client: Client, topic: str) -> None:
    if client.status == "running":
        client.unsubscribe_topic(topic)


@cache
def _limit_threads() -> None:
    threads.limit_process()
    threads.limit_loaded()


@dataclass(frozen=True)
class _Blocks:
    """Submits a job's blocks from the job's worker. Progress is published under `topic`."""

    step: str
    item: str
    topic: str
    checked: Callable[..., Any]
    wait_s: float
    unfit: dict[str, str]

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
        worker = get_worker()
        # The job gives up its thread while it waits. Blocks go first, so that jobs end before others begin.
        with worker_client() as client:
            submitter = Submitter(client, self.checked, self.wait_s, self.unfit)
            pickled = cloudpickle.dumps(partial(_run_block, function))
            if len(pickled) > _SHARE_FROM:
                pickled = client.scatter(pickled, hash=False)
            calls = (
                Call(f"{self.step}-block", self.item, number, [pickled, cloudpickle.dumps(item)], priority=1)
                for number, item in enumerate(items)
            )
            for done, call in enumerate(submitter.finished(calls), 1):
                try:
                    value = submitter.value(call)
                except CancelledError:  # Dask cannot make scattered data again
                    raise WorkerError(_DATA_LOST) from None
                if self.topic:
                    worker.log_event(self.topic, [f"{self.step} {self.item}", done, len(items)])
                yield value

    def cancelled(self) -> bool:
        return False


def _run_job(job: Job, blocks: _Blocks) -> tuple[Attempt, dict[str, str]]:
    """Run a job on a worker. Returns its attempt, and the workers that refused its blocks."""

    def work() -> object:
        try:
            return job.work()
        except KilledWorker:  # of a block, or of a task of the analysis's own
            raise WorkerError(_KILLED) from None

    _limit_threads()
    with using_block_runner(blocks):
        ended = attempt(work)
    if ended.error and not ended.code:  # the fault may be this machine's, such as a missing mount
        ended = replace(ended, warnings=[*ended.warnings, f"it failed on worker {get_worker().address}"])
    return ended, blocks.unfit


def _run_block(function: Callable[[Item], Value], item: Item) -> Value:
    _limit_threads()
    return function(item)
