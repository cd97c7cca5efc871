"""Prefect flows. They run the same plan through the same executor, with a Prefect task around each job."""

import ephyslake.flows.scheduling.telemetry  # noqa: F401

# isort: split
import logging
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import Flow, State, Task, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import FlowRun
from prefect.logging.loggers import flow_run_logger
from prefect.task_runners import ThreadPoolTaskRunner

from ephyslake.flows.analysis.analyze import Analyzed, run_analysis
from ephyslake.flows.execution.executors import Cluster, LazyExecutor
from ephyslake.flows.execution.jobs import Attempt, Job, describe
from ephyslake.flows.execution.runs import STATUSES, BatchError, Run
from ephyslake.flows.ingest.batch import IngestRequest, run_ingest
from ephyslake.flows.results.findings import finding
from ephyslake.flows.scheduling import notifying
from ephyslake.flows.study import Schedule, load_study, run_study
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeError

_MOST_TASKS = 256


def _options() -> dict[str, Any]:
    return {"task_runner": ThreadPoolTaskRunner(_MOST_TASKS), "persist_result": False}


def _without_traceback(record: logging.LogRecord) -> bool:
    """A log filter that drops the traceback of our own errors, which would make them look like crashes."""
    if record.exc_info and isinstance(record.exc_info[1], EphyslakeError):
        record.exc_info = None
    return True


for _name in ("prefect.engine", "prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_without_traceback)


class JobError(EphyslakeError):
    """Raised inside a Prefect task to mark it as failed."""


class PrefectExecutor:
    """Wraps another executor, and puts a Prefect task around each job, for its log and its retries.

    A task takes only the names of its step and recording, and returns a key. Prefect caches nothing, since
    the lake is the only cache.
    """

    def __init__(self, inner: LazyExecutor, policy: Schedule) -> None:
        self._inner, self._policy = inner, policy

    def run(self, jobs: Sequence[Job]) -> Iterator[Attempt]:
        if not jobs:
            return
        executor = self._inner.start(len(jobs))
        waiting: deque[Callable[[], Attempt]] = deque()
        for job in jobs:
            waiting.append(self._submit(job, executor.run))
            if len(waiting) > min(executor.slots() + 1, _MOST_TASKS):  # a cluster may have grown
                wait = waiting.popleft()
                yield wait()
        for wait in waiting:
            yield wait()

    def close(self) -> None:
        self._inner.close()

    def _submit(
        self, job: Job, execute: Callable[[Sequence[Job]], Iterator[Attempt]]
    ) -> Callable[[], Attempt]:
        """Submit a job as a Prefect task. Returns a function that waits for its last attempt."""
        attempts = [Attempt(error="its Prefect task did not run; see the flow run's log", transient=True)]

        def work(step: str, recording: str) -> str | None:
            (ended,) = execute([job])
            attempts.append(ended)
            logger = get_run_logger()
            for message in (*ended.warnings, *getattr(ended.value, "warnings", ())):
                logger.warning("%s", message)
            if ended.error and not ended.code:
                raise JobError(f"{recording}: {ended.error}")
            skipped = ended.error or ": ".join(getattr(ended.value, "skipped", None) or ())
            ending = f"skipped, {skipped}" if skipped else "computed"
            logger.info("%s", f"{step} of {recording}: {ending} in {ended.duration_s:.1f} s")
            return getattr(ended.value, "key", None)

        future = Task(
            work,
            name=job.step,
            task_run_name="{step} {recording}",
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=self._policy.retries,
            retry_delay_seconds=self._policy.retry_delay_s,
            retry_condition_fn=lambda *_, **__: attempts[-1].transient,
        ).submit(job.step, job.item)

        def wait() -> Attempt:
            future.wait()
            return attempts[-1]

        return wait


def _orchestrate(run: Run, policy: Schedule, work: Callable[[Run], Sequence[Analyzed]]) -> dict[str, int]:
    """Do a run's `work` inside a flow, log its findings, and return its counts.

    If any item failed, it raises at the end, so that Prefect shows the flow as failed.
    """
    assert isinstance(run.executor, LazyExecutor)
    run.executor = PrefectExecutor(run.executor, policy)
    with run:
        findings = [f"{analyzed.name}: {finding(analyzed)}" for analyzed in work(run)]
    logger = get_run_logger()
    for message in run.notes:
        logger.warning("%s", message)
    for line in [*findings, run.counts()]:
        logger.info("%s", line)
    create_markdown_artifact(_summary(run, findings), key="ephyslake-summary", description=run.counts())
    if run.failures:
        raise BatchError({failure.recording: failure.message for failure in run.failures})
    return {status: sum(outcome.status == status for outcome in run.outcomes) for status in STATUSES}


def _summary(run: Run, findings: Sequence[str]) -> str:
    """A run's findings, counts and problems as Markdown."""

    def text(value: str) -> str:
        """One line with all punctuation escaped, so that a user's text is never markup."""
        return re.sub(r"[!-/:-@\[-`{-~]", lambda sign: f"&#{ord(sign[0])};", " ".join(value.split()))

    counts = Counter((outcome.step, outcome.status) for outcome in run.outcomes)
    lines = [
        *(f"{text(line)}\n" for line in findings),
        f"| step | {' | '.join(STATUSES)} |",
        "|---" * 5 + "|",
    ]
    for step in dict.fromkeys(outcome.step for outcome in run.outcomes):
        lines.append(f"| {step} | {' | '.join(str(counts[step, status]) for status in STATUSES)} |")
    problems = [outcome for outcome in run.outcomes if outcome.status in ("failed", "skipped")]
    lines += ["", *(f"- {o.status}: {o.step} {text(o.recording)}: {text(o.message)}" for o in problems[:100])]
    return "\n".join(lines)


def run_as_flow(run: Run, policy: Schedule, work: Callable[[Run], Sequence[Analyzed]]) -> list[Analyzed]:
    """Do a command's work as a Prefect flow. Failed items raise nothing, since the command reports them."""
    analyzed: list[Analyzed] = []

    def record(run: Run) -> Sequence[Analyzed]:
        analyzed.extend(work(run))
        return analyzed

    @flow(name=f"ephyslake-{run.command.partition(' ')[0]}", flow_run_name="{command}", **_options())
    def command_flow(command: str) -> dict[str, int]:
        return _orchestrate(run, policy, record)

    with suppress(BatchError):
        command_flow(run.command)
    return analyzed


def _addresses(study: Path) -> Sequence[str]:
    """Whom to tell of a run that stopped, perhaps because its study file can no longer be read."""
    try:
        return load_study(study).schedule.notify
    except Exception:
        return notifying.addresses_at_start()


def _tell_of_crash(flow: Flow[..., Any], flow_run: FlowRun, state: State) -> None:
    """The schedule calls this when a run's process has died, as it does when memory runs out."""
    study = Path(flow_run.parameters["study"])
    cause = f"it crashed. {state.message or ''}".strip()
    notifying.tell(study, _addresses(study), flow_run_logger(flow_run, flow), stopped_by=cause)


@flow(name="ephyslake-study", on_crashed=[_tell_of_crash], **_options())
def study_flow(
    study: Path, *, workers: int | None = None, scheduler: str | None = None, settle_s: float | None = 0.0
) -> dict[str, int]:
    """Bring a study file's lake up to date, as a Prefect flow.

    The addresses in `notify`, under `[schedule]`, are told what newly failed and what recovered.

    Parameters
    ----------
    study : path
        The study file.
    workers, scheduler : optional
        As in `Lake.run`.
    settle_s : float or None
        Files that changed in the last so many seconds wait for the next run. None takes it from `[schedule]`.

    Returns
    -------
    dict
        The counts of `computed`, `reused`, `skipped` and `failed` items.

    Examples
    --------
    >>> from ephyslake.flows import study_flow
    >>> study_flow("study.toml")["failed"]
    0
    """
    study, logger = Path(study), get_run_logger()
    try:
        loaded = load_study(study)
        settle = loaded.schedule.settle_s if settle_s is None else settle_s
        store = LakeStore.open(loaded.lake, create=True)
        run = Run.start(store, f"run {loaded.path.name}", loaded.cluster.overruled(workers, scheduler))
        counts = _orchestrate(run, loaded.schedule, lambda run: run_study(run, loaded, settle_s=settle))
    except BatchError:
        notifying.tell(study, loaded.schedule.notify, logger, run.outcomes)
        raise
    except Exception as error:
        notifying.tell(study, _addresses(study), logger, stopped_by=describe(error))
        raise
    notifying.tell(study, loaded.schedule.notify, logger, run.outcomes)
    return counts


@flow(name="ephyslake-ingest", **_options())
def ingest_flow(
    lake: str | Path,
    paths: list[Path],
    flags: dict[str, Any] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Do what `Lake.ingest` does, as a Prefect flow.

    Parameters
    ----------
    lake : str or path
        The lake's folder, or its `s3://` address.
    paths : list of path
        Files or folders.
    flags : dict or None
        The keywords of `Lake.ingest`.
    workers, scheduler : optional
        As in `Lake.run`.

    Returns
    -------
    dict
        The counts of `computed`, `reused`, `skipped` and `failed` items.

    Examples
    --------
    >>> from ephyslake.flows import ingest_flow
    >>> ingest_flow("lake", ["raw"], {"set": {"site": "A"}})["failed"]
    0
    """
    request = IngestRequest.from_keywords([Path(path) for path in paths], flags or {})

    def work(run: Run) -> Sequence[Analyzed]:
        run_ingest(run, request)
        return []

    cluster = Cluster(workers=workers, scheduler=scheduler)
    return _orchestrate(Run.start(LakeStore.open(lake, create=True), "ingest", cluster), Schedule(), work)


@flow(name="ephyslake-analyze", **_options())
def analysis_flow(
    lake: str | Path,
    analysis: str,
    parameters: dict[str, Any] | None = None,
    *,
    where: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, int]:
    """Do what `Lake.run` does, as a Prefect flow. Read the results with `Lake.results`.

    Parameters
    ----------
    lake : str or path
        The lake's folder, or its `s3://` address.
    analysis : str
        The name of the analysis.
    parameters : dict or None
        Those of the analysis and of its earlier steps.
    where, workers, scheduler : optional
        As in `Lake.run`.

    Returns
    -------
    dict
        The counts of `computed`, `reused`, `skipped` and `failed` items.

    Examples
    --------
    >>> from ephyslake.flows import analysis_flow
    >>> analysis_flow("lake", "band-power", {"window_s": 4})["failed"]
    0
    """
    asked: Mapping[str, Any] = parameters or {}
    run = Run.start(
        LakeStore.open(lake), f"analyze {analysis}", Cluster(workers=workers, scheduler=scheduler)
    )
    return _orchestrate(run, Schedule(), lambda run: [run_analysis(run, analysis, asked, where=where)])
