"""A job is one step on one item. It runs in a task, and may spread blocks of its work over more tasks."""

import secrets
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from ephyslake.store.errors import EphyslakeError, Skip, UsageError, collect_warnings, warn

# Called with a label, how many are done and how many there are.
Progress = Callable[[str, int, int], None]


class ClusterError(UsageError):
    """The cluster cannot take any work: its scheduler is absent, or its workers are absent or unfit."""


@dataclass(frozen=True)
class Job:
    """The `work` of one step on one item, which is usually a recording."""

    step: str
    item: str
    work: Callable[[], Any]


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
        """Each job's attempt, in order."""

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


def current_spreader() -> Spreader | None:
    """That of the job which is calling, or None outside a job."""
    return _spreader.get()


def task_name(step: str) -> str:
    """The first part of a Dask key. Dask shows the step, and the token keeps it from reusing a value."""
    return f"{step}-{secrets.token_hex(16)}"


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
