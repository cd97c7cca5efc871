"""A run: one command's work, and the record of it that stays in the lake."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

from ephyslake.flows.execution.executors import Cluster, LazyExecutor
from ephyslake.flows.execution.jobs import Attempt, ClusterError, Executor, Job, Progress
from ephyslake.flows.execution.records import COLUMNS, Record, Row, long_lists, read_records, write_record
from ephyslake.store.catalog.documents import now
from ephyslake.store.catalog.entries import Entry
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeError, listing, warn

if TYPE_CHECKING:
    import pandas as pd

STATUSES = ("computed", "reused", "skipped", "failed")
_RECENT_RUNS = 200


class BatchError(EphyslakeError):
    """Some items failed, and the rest were done. `failures` maps each failed item to its cause."""

    def __init__(self, failures: dict[str, str]) -> None:
        super().__init__(failures)
        self.failures = failures

    def __str__(self) -> str:
        causes = listing((f"\n  {item}: {cause}" for item, cause in self.failures.items()), 20)
        return f"{len(self.failures)} failed, and the rest were done:{causes}"


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What became of one step on one item: a row of a run's report.

    `status` is one of `STATUSES`; in a dry run, work to do is `new` or `stale`. `metadata` is shown, but
    is not stored, since the record of a run outlives the removal of a recording.
    """

    step: str
    recording: str
    status: str
    code: str = ""
    message: str = ""
    duration_s: float = 0.0
    key: str = ""
    warnings: Sequence[str] = ()
    trace: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, step: str, item: str, attempt: Attempt, key: str = "") -> Self:
        if attempt.code:
            status = "skipped"
        elif attempt.error:
            status = "failed"
        else:
            status = "computed"
        return cls(
            step=step,
            recording=item,
            status=status,
            code=attempt.code,
            message=attempt.error.removeprefix(f"{item}: "),
            duration_s=attempt.duration_s,
            key=key,
            warnings=[message.removeprefix(f"{item}: ") for message in attempt.warnings],
            trace=attempt.trace,
        )


@dataclass
class Run:
    """One command's work on a lake: its executor, and the outcome of each item.

    Use it in a `with`, at whose end the record is written, also after an interruption. A dry run changes
    nothing, and keeps in `planned` the recordings that it would have ingested.
    """

    store: LakeStore
    command: str
    executor: Executor
    progress: Progress | None = None
    dry: bool = False
    outcomes: list[Outcome] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    planned: dict[str, Entry] = field(default_factory=dict)
    started: str = field(default_factory=now)

    @classmethod
    def start(
        cls,
        store: LakeStore,
        command: str,
        cluster: Cluster | None = None,
        progress: Progress | None = None,
        dry: bool = False,
    ) -> Self:
        notes: list[str] = []
        executor = LazyExecutor(cluster or Cluster(), store.storage, progress, notes)
        return cls(store, command, executor, progress, dry, notes=notes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.executor.close()
        if isinstance(error, ClusterError):
            self.outcomes.append(Outcome(step="run", recording="(all)", status="failed", message=str(error)))
        if self.outcomes and not (self.dry or self.store.read_only):
            rows = [[getattr(outcome, name) for name in COLUMNS] for outcome in self.outcomes]
            with suppress(OSError):  # a full or read-only disk has been reported by the items that needed it
                write_record(self.store.storage, self.command, self.started, rows)

    def execute(self, label: str, jobs: Sequence[Job]) -> Iterator[Attempt]:
        """Run the jobs, and yield their attempts in order. Progress is shown under `label`."""
        if jobs:
            self.store.require_writable()
        if jobs and self.progress:
            self.progress(label, 0, len(jobs))
        for done, attempt in enumerate(self.executor.run(jobs), 1):
            if self.progress:
                self.progress(label, done, len(jobs))
            yield attempt

    def counts(self) -> str:
        counted = Counter(outcome.status for outcome in self.outcomes)
        statuses = ("new", "stale", *STATUSES[1:]) if self.dry else STATUSES
        return ", ".join(f"{counted[status]} {status}" for status in statuses)

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status == "failed"]

    def warnings(self) -> list[str]:
        """Each warning once, with the first step that gave it and the items that it is about."""
        first_step: dict[str, str] = {}
        items: dict[str, list[str]] = {}
        for outcome in self.outcomes:
            for message in outcome.warnings:
                first_step.setdefault(message, "" if outcome.step == "ingest" else f"{outcome.step} ")
                items.setdefault(message, []).append(outcome.recording)
        lines = [
            f"{first_step[message]}{listing(dict.fromkeys(ids), 3)}: {message}"
            for message, ids in items.items()
        ]
        return lines + self.notes

    def conclude(self) -> None:
        """Issue the run's warnings, and raise a BatchError if anything failed. For callers in Python."""
        for message in self.warnings():
            warn(message)
        if self.failures:
            raise BatchError({failure.recording: failure.message for failure in self.failures})


def runs_frame(store: LakeStore, last: int | None = None) -> pd.DataFrame:
    """A row for each item that the records list, oldest run first; or those of the `last` few runs."""
    records = list(read_records(store.storage, last))
    latest = {record.command: record for record in records}
    runs = []
    for record in records:
        routine = long_lists(store.storage, record) if latest[record.command] is record else []
        runs.append((record, [*routine, *record.rows]))
    return rows_frame(runs)


def open_failures(store: LakeStore) -> pd.DataFrame:
    """The rows of recent runs where a step's latest attempt on an item failed.

    A study's run covers all of the study, so it also ends the failures of items that have left it.
    """
    failed: dict[tuple[str, str], tuple[Record, Row]] = {}
    for record in read_records(store.storage, _RECENT_RUNS):
        # The long lists hold no failures, so they are read only if there is a failure that they could end.
        rows = [*long_lists(store.storage, record), *record.rows] if failed else record.rows
        is_study = record.command.startswith("run ")
        for (step, recording), (earlier, _) in list(failed.items()):
            if earlier.command == record.command and (is_study or recording == "(all)"):
                del failed[step, recording]
        for row in rows:
            step, recording, status = row[:3]
            if status == "failed":
                failed[step, recording] = replace(record, rows=()), row
            else:
                failed.pop((step, recording), None)
    return rows_frame((record, [row]) for record, row in failed.values())


def rows_frame(runs: Iterable[tuple[Record, Sequence[Row]]]) -> pd.DataFrame:
    import pandas as pd

    table = pd.DataFrame(
        [
            [run.run, run.started, run.command, *row[:-1], "\n".join(row[-1])]
            for run, rows in runs
            for row in rows
        ],
        columns=["run", "started", "command", *COLUMNS],
    )
    table["started"] = pd.to_datetime(table["started"], utc=True)
    return table.sort_values("started", kind="stable", ignore_index=True)
