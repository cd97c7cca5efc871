"""Submitting tasks to a cluster whose workers come and go, and waiting for them."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any
from weakref import WeakSet

import cloudpickle
from distributed import Client

from ephyslake.flows.execution.checks import describe_unfit, refusal
from ephyslake.flows.execution.jobs import task_name
from ephyslake.store.errors import EphyslakeError

_AHEAD = 3  # tasks submitted for each thread of the cluster
_POLL_S = 1.0  # while a task is awaited, the workers are counted this often
_ANSWER_S = 30.0  # the least time that a scheduler or a transfer is given
_NO_SCHEDULER = "the Dask scheduler no longer answers; start it, and run this again"


class ClusterLostError(EphyslakeError):
    """The scheduler or the last worker is gone, so no task can end."""


@dataclass(eq=False)
class Call:
    """One task for the cluster: a pickled function and its pickled arguments.

    `name`, `item` and `number` make its Dask key. `only_on` holds the workers that may run it, if not all
    may.
    """

    name: str
    item: str
    number: int
    pickled: Sequence[Any]
    priority: int = 0
    future: Any = None
    only_on: frozenset[str] = frozenset()


class Submitter:
    """Submits calls to a cluster, and submits again those that no worker will run.

    Each goes through `checked`, from `checks.checked_call`. `unfit` holds the problem of each worker that
    refused, by address.
    """

    def __init__(
        self, client: Client, checked: Callable[..., Any], wait_s: float, unfit: dict[str, str]
    ) -> None:
        self.client, self.checked, self.wait_s, self.unfit = client, checked, wait_s, unfit
        self._lost = ""
        self._sent: WeakSet[Call] = WeakSet()
        self._admission = threading.Lock()

    def finished(self, calls: Iterable[Call]) -> Iterator[Call]:
        """Each call once it has ended, in order. Only a few for each thread are submitted ahead."""
        remaining = iter(calls)
        waiting: deque[Call] = deque()
        limit, n_yielded = 0, 0
        try:
            while True:
                if n_yielded % 64 == 0:  # the cluster may have grown
                    limit = _AHEAD * max(2, sum(self.fit_workers().values()))
                for call in islice(remaining, max(limit - len(waiting), 0)):
                    with self._admission:
                        self._send(call)
                        self._sent.add(call)
                    waiting.append(call)
                if not waiting:
                    return
                self._wait_for_first(waiting)
                n_yielded += 1
                yield waiting.popleft()
        finally:
            if waiting and self.client.status == "running" and self._lost != _NO_SCHEDULER:
                with suppress(OSError):
                    self.client.cancel([call.future for call in waiting])

    def value(self, call: Call) -> Any:
        """What a finished call returned. Raises its error, or Dask's."""
        while True:
            try:
                return cloudpickle.loads(call.future.result(max(self.wait_s, _ANSWER_S)))
            except TimeoutError:
                if call.future.status == "error":  # the call itself raised the TimeoutError
                    raise
            except RuntimeError as error:
                if not refusal(error):
                    raise
            self._wait_for_first([call])  # the value left with its worker, and is being made again

    def value_alone(self, call: Call) -> Any:
        """Run a call again while no other of this submitter is running."""
        with self._admission:
            for other in list(self._sent):
                while not other.future.done() and not self._stranded(other, self._await_workers()):
                    self._ended(other)
            self._send(call)
            self._wait_for_first([call])
            return self.value(call)

    def fit_workers(self) -> dict[str, int]:
        """The number of threads of each worker that has not refused a task."""
        if self._lost:
            raise ClusterLostError(self._lost)
        try:
            workers = self.client.nthreads(callback_timeout=max(self.wait_s, _ANSWER_S))
        except Exception:  # its kind depends on how far the client has got with closing
            raise self._lose(_NO_SCHEDULER) from None
        return {address: threads for address, threads in workers.items() if address not in self.unfit}

    def _lose(self, cause: str) -> ClusterLostError:
        self._lost = cause
        return ClusterLostError(cause)

    def _await_workers(self) -> frozenset[str]:
        """The addresses of the fit workers. If there is none, it waits up to `wait_s` for one."""
        deadline = time.monotonic() + self.wait_s
        while not (workers := self.fit_workers()):
            if time.monotonic() > deadline:
                way_out = describe_unfit(self.unfit) or "start one, or raise wait_s"
                raise self._lose(f"the last worker was lost, and none joined in {self.wait_s:g} s; {way_out}")
            time.sleep(min(_POLL_S, self.wait_s))
        return frozenset(workers)

    def _send(self, call: Call) -> None:
        call.only_on = self._await_workers() if self.unfit else frozenset()
        try:
            call.future = self.client.submit(
                self.checked,
                *call.pickled,
                key=(task_name(call.name), call.item, call.number),
                priority=call.priority,
                workers=list(call.only_on) or None,
            )
        except Exception:
            self.fit_workers()  # raises if the scheduler is gone
            raise

    def _ended(self, call: Call) -> bool:
        """Whether the call ends within a moment."""
        if not call.future.done():
            with suppress(TimeoutError, RuntimeError):  # the latter from a client that has closed
                call.future.exception(_POLL_S)
        return bool(call.future.done())

    def _refused(self, call: Call) -> bool:
        """Whether an unfit worker refused the call. That worker is then noted in `unfit`."""
        refused = refusal(call.future.exception()) if call.future.status == "error" else {}
        self.unfit.update(refused)
        return bool(refused)

    def _stranded(self, call: Call, workers: frozenset[str]) -> bool:
        """Whether all the workers that may run this call have left."""
        return bool(call.only_on) and not call.only_on & workers and not call.future.done()

    def _wait_for_first(self, calls: Sequence[Call]) -> None:
        """Wait until the first call ends. Meanwhile, submit again any that no worker will run."""
        while not self._ended(calls[0]) or self._refused(calls[0]):
            workers = self._await_workers()
            for call in calls:
                if self._refused(call) or self._stranded(call, workers):
                    self._send(call)
