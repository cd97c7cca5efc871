"""What a command that computes shows: progress on standard error, then the outcome."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import listing

if TYPE_CHECKING:  # `ls` prints through this module, and runs nothing
    from ephyslake.flows.execution.jobs import Progress
    from ephyslake.flows.execution.runs import Outcome, Run

_QUIET_S = 2.0  # between lines of progress in a log
_MOST_LINES = 20


def printable(text: str) -> str:
    """Text with its control characters escaped, since names from files must not steer the terminal."""
    return "".join(sign if sign.isprintable() or sign == "\n" else repr(sign)[1:-1] for sign in text)


def say(text: str, *, error: bool = False) -> None:
    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Bars on a terminal; elsewhere, a line every few seconds."""
    lock = threading.Lock()
    if not sys.stderr.isatty():
        shown = [time.monotonic()]

        def log(label: str, done: int, total: int) -> None:
            with lock:
                if done == 0 or time.monotonic() - shown[0] > _QUIET_S:
                    shown[0] = time.monotonic()
                    say(f"{label}: {done}/{total}", error=True)

        yield log
        return
    from rich import progress as rich
    from rich.console import Console

    label_column = rich.TextColumn("{task.description}", markup=False)
    columns = (label_column, rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeRemainingColumn())
    tasks: dict[str, Any] = {}
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:

        def draw(label: str, done: int, total: int) -> None:
            with lock:
                if label not in tasks:
                    tasks[label] = bars.add_task(printable(label), total=total)
                bars.update(tasks[label], completed=done, total=total)
                if done == total:
                    bars.remove_task(tasks.pop(label))

        yield draw


def conclude(run: Run, lines: Sequence[str], debug: bool) -> int:
    """Print the problems, the findings and the counts, and give the exit status."""
    for message in run.warnings():
        say(f"warning: {message}", error=True)
    for skip, items in _alike(outcome for outcome in run.outcomes if outcome.status == "skipped"):
        say(f"skipped: {skip.step} {listing(items, 3)}: {skip.message} [{skip.code}]", error=True)
    for failure, items in _alike(run.failures):
        if debug and failure.trace:
            say(failure.trace, error=True)
        # Each file gets its own line, since its path is what has to be looked at.
        for who in items if failure.step == "ingest" else [f"{failure.step} {listing(items, _MOST_LINES)}"]:
            say(f"error: {who}: {failure.message}", error=True)
    for line in [*_changes(run), *lines, run.counts()]:
        say(line)
    return 1 if run.failures else 0


def _alike(outcomes: Iterable[Outcome]) -> list[tuple[Outcome, list[str]]]:
    """The first outcome of each cause, with all the items that share it."""
    causes: dict[tuple[str, str, str], tuple[Outcome, list[str]]] = {}
    for outcome in outcomes:
        _, items = causes.setdefault((outcome.step, outcome.code, outcome.message), (outcome, []))
        items.append(outcome.recording)
    return list(causes.values())


def _changes(run: Run) -> list[str]:
    """A dry run lists all that it would do; a real one, what came in."""
    if run.dry:
        return [f"{o.status:5} {o.step} {_line(o)}" for o in run.outcomes if o.status in ("new", "stale")]
    shown = [
        o for o in run.outcomes if o.step == "ingest" and o.message and o.status in ("computed", "reused")
    ]
    more = [f"... and {len(shown) - _MOST_LINES} more"] if len(shown) > _MOST_LINES else []
    return [*map(_line, shown[:_MOST_LINES]), *more]


def _line(outcome: Outcome) -> str:
    metadata = listing((f"{column}={text}" for column, text in outcome.metadata.items()), 6)
    return f"{outcome.recording}: {outcome.message}" + (f"; {metadata}" if outcome.metadata else "")
