"""Runs the analyses that visitors start, one at a time. A run outlives the page that started it."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

from ephyslake.dashboards.parts.messages import explain
from ephyslake.flows.analysis.analyze import analyze
from ephyslake.flows.analysis.plan import check_request
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.runs import Run
from ephyslake.flows.results.findings import finding
from ephyslake.flows.results.stored import result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError


@dataclass
class Started:
    """Its thread writes it, and pages read it."""

    name: str
    where: str
    progress: tuple[str, int, int] = ("starting", 0, 0)
    run: Run | None = None
    result_set: str = ""
    finding: str = ""
    error: str = ""
    ended: bool = False


class Runner:
    def __init__(self, store: LakeStore, cluster: Cluster | None = None) -> None:
        self._store, self._cluster = store, cluster
        self.latest: Started | None = None

    @property
    def busy(self) -> bool:
        return self.latest is not None and not self.latest.ended

    def start(self, name: str, parameters: Mapping[str, str], where: str) -> Started:
        self._store.require_writable()
        if self.latest and self.busy:
            raise UsageError(f"{self.latest.name} is still running; start this when it has ended")
        check_request(name, parameters)
        self.latest = started = Started(name, where)
        threading.Thread(target=self._work, args=(started, parameters), name="analysis", daemon=True).start()
        return started

    def _work(self, started: Started, parameters: Mapping[str, str]) -> None:
        def progress(label: str, done: int, total: int) -> None:
            started.progress = (label, done, total)

        try:
            done = analyze(
                self._store,
                started.name,
                parameters,
                where=started.where or None,
                cluster=self._cluster,
                progress=progress,
            )
            started.run = done.run
            made = {result.file_name for result in done.results}
            sets = (
                s for s in result_sets(self._store, started.name) if made & {r.file_name for r in s.results}
            )
            started.result_set = next((found.id for found in sets), "")
            started.finding = finding(done)
        except Exception as error:
            started.error = explain(error)
        finally:
            started.ended = True
