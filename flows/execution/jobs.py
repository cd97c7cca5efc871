"""A job is one step on one item. It runs in a task, and may spread blocks of its work over more tasks."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeVar

from ephyslake.store.errors import EphyslakeError, Skip, collect_warnings, warn

Value = TypeVar("Value")
# Called with a label, how many are done and how many there are.
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Job:
    step: str
    item: str
    work: Callable[[], Any]

    @property
    def label(self) -> str:
        return f"{self.step} {self.item}"


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """How a job ended: with a value, a skip (`code`) or an `error`. A `passing` fault is worth a retry."""

    value: Any = None
    error: str = ""
    code: str = ""
    passing: bool = False
    trace: str = ""
    warnings: list[str] = field(default_factory=list)
    duration_s: float = 0.0


class Executor(Protocol):
    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        """Each job's attempt, in order. Only a bounded number are submitted ahead."""

    def close(self) -> None: ...


class DaskExecutor(Executor, Protocol):
    def slots(self) -> int:
        """How many tasks can run at once."""


class Spreader(Protocol):
    """What the executor gives a running job."""

    def spread(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]: ...

    def cancelled(self) -> bool: ...


_spreader: ContextVar[Spreader | None] = ContextVar("spreader", default=None)


@contextmanager
def spreading(spreader: Spreader | None) -> Iterator[None]:
    token = _spreader.set(spreader)
    try:
        yield
    finally:
        _spreader.reset(token)


def submitted_ahead(submit: Callable[[Job], Value], jobs: Sequence[Job], most: int) -> Iterator[Value]:
    """What `submit` gives for each job, in order, with at most `most` more submitted."""
    waiting: deque[Value] = deque()
    for job in jobs:
        waiting.append(submit(job))
        if len(waiting) > most:
            yield waiting.popleft()
    yield from waiting


def stop_if_cancelled() -> None:
    if (spreader := _spreader.get()) and spreader.cancelled():
        raise CancelledError


def parallel_map(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Inside a job, `function` of each item on the job's executor, in order."""
    blocks, spreader = list(items), _spreader.get()
    if spreader is None or len(blocks) < 2:
        yield from map(function, blocks)
        return
    for value, messages in spreader.spread(partial(_with_warnings, function), blocks):
        for message in messages:
            warn(message)
        yield value


def _with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    with collect_warnings() as messages:
        return function(item), messages


def attempt(work: Callable[[], Any]) -> Attempt:
    """One bad item never stops a batch, so every error becomes a value here."""
    started = time.perf_counter()
    with collect_warnings() as messages:
        ending: dict[str, Any]
        try:
            ending = {"value": work()}
        except Skip as skip:
            ending = {"code": skip.code, "error": skip.message}
        except Exception as error:
            passing = isinstance(error, OSError | MemoryError) and not isinstance(error, FileNotFoundError)
            ending = {"error": describe(error), "passing": passing, "trace": traceback.format_exc()}
    return Attempt(**ending, warnings=messages, duration_s=time.perf_counter() - started)


def describe(error: BaseException) -> str:
    """An error as one line."""
    text = " ".join(str(error).split())
    if isinstance(error, EphyslakeError):
        return text
    if isinstance(error, MemoryError):
        return f"{text or 'it ran out of memory'}; try fewer --workers, or give them more memory"
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or text}{place}; check that it can be reached, and run this again"
    return f"{type(error).__name__}: {text} (--debug shows where)"
