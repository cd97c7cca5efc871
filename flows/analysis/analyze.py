"""Carrying out a request: reuse what is stored, and compute the rest, earlier steps first."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.chains import cleaning_of
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.flows.analysis.derived import show_in_catalog
from ephyslake.flows.analysis.lookup import is_built_in
from ephyslake.flows.analysis.plan import Node, Planner, check_request
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.jobs import Job, Progress, attempt
from ephyslake.flows.execution.runs import Outcome, Run
from ephyslake.store.catalog.documents import now
from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore, result_path, select_some
from ephyslake.store.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

_FACET_WORDS = {"signal": "samples", "marks": "bad marks"}


@dataclass(frozen=True)
class Analyzed:
    """The results that a request has now, and the run that made or found them."""

    name: str
    run: Run
    results: Sequence[ResultEntry]
    current: Mapping[str, Entry]

    def open(self, *, single: bool = False, dask: bool = True) -> xr.Dataset:
        from ephyslake.flows.results.opening import open_entries

        return open_entries(self.run.store, self.results, self.current, single=single, dask=dask)


def analyze(
    store: LakeStore,
    name: str,
    parameters: Mapping[str, Any] | None = None,
    *,
    where: str | None = None,
    recordings: Sequence[str] | None = None,
    cluster: Cluster | None = None,
    progress: Progress | None = None,
) -> Analyzed:
    """One analysis as a run of its own. Failed items are in `.run.outcomes`; nothing is raised for them."""
    with Run.start(store, f"analyze {name}", cluster, progress) as run:
        return run_analysis(run, name, parameters or {}, where=where, recordings=recordings)


def run_analysis(
    run: Run,
    name: str,
    request: Mapping[str, Any],
    *,
    where: str | None = None,
    recordings: Sequence[str] | None = None,
) -> Analyzed:
    check_request(name, request)
    current = run.store.current(run.planned)
    entries = select_some(current, where, recordings)
    planner, work = Planner(name, request, current), _Work(run, name)
    if planner.analysis.group:
        planner.require_columns(entries)
    plan = planner.member_inputs if planner.analysis.group else planner.recording_node
    planned: list[tuple[Entry, Any]] = []
    problems: dict[str, Outcome] = {}
    for entry in entries:
        try:
            planned.append((entry, plan(entry)))
        except InputError as error:
            problems[entry.id] = Outcome(step=name, recording=entry.id, status="failed", message=str(error))
    for id in sorted(planner.companions & {entry.id for entry in entries}) if recordings is None else ():
        message = "it is read beside another recording"
        problems[id] = Outcome(step=name, recording=id, status="skipped", code="is_input", message=message)
    run.outcomes += problems.values()
    planned = [(entry, node) for entry, node in planned if entry.id not in problems]
    run.notes += planner.idle_parameters(planned)
    if not planner.analysis.group:
        targets = [node for _, node in planned]
    else:
        work.settle(node for _, inputs in planned for node in inputs.values() if isinstance(node, Node))
        members = [(entry, inputs) for entry, inputs in planned if work.has_all(inputs.values())]
        if not members:
            message = "none of its recordings got through the earlier steps"
            run.outcomes.append(Outcome(step=name, recording="(group)", status="failed", message=message))
        elif left_out := sorted({entry.id for entry in entries} - {entry.id for entry, _ in members}):
            run.notes.append(f"{name} goes on without {listing(left_out)}")
        chosen = where if recordings is None else f"id in {sorted(entry.id for entry in entries)}"
        targets = [planner.group_node(members, chosen and chosen.strip())] if members else []
    work.settle(targets)
    return Analyzed(name, run, [work.done[node.name] for node in targets if work.has_all([node])], current)


class _Work:
    def __init__(self, run: Run, asked: str) -> None:
        self._run, self._asked = run, asked
        self._by_key: dict[str, dict[str, list[ResultEntry]]] = {}
        self._by_item: dict[tuple[str, str], ResultEntry] = {}
        self._seen: set[tuple[str, str]] = set()
        self.done: dict[tuple[str, str], ResultEntry] = {}

    def has_all(self, sources: Iterable[Node | Entry]) -> bool:
        return all(isinstance(source, Entry) or source.name in self.done for source in sources)

    def settle(self, targets: Iterable[Node]) -> None:
        """A step after one that failed or was skipped gets no row: the earlier row says why."""
        nodes = {
            node.name: node for target in filter(self._feasible, targets) for node in target.with_earlier()
        }
        waiting = sorted((n for name, n in nodes.items() if name not in self._seen), key=_stage)
        self._seen |= nodes.keys()
        for (_, step), stage in groupby(waiting, _stage):
            missing: dict[str, list[Node]] = {}
            for node in stage:
                if self.has_all(node.earlier()) and not self._reuse(node):
                    missing.setdefault(node.result.key, []).append(node)
            if self._run.dry:
                for node in (node for twins in missing.values() for node in twins):
                    self._announce(node)
            else:
                self._compute(step, list(missing.values()))

    def _feasible(self, node: Node) -> bool:
        """Run the cheap checks of the step and of its chain's cleaning, before its inputs are computed."""
        parameters, step = node.parameters, node.analysis.name
        if parameters is None or self._run.dry:
            return True
        # A group's members were checked when their own steps were.
        chain = [] if node.result.group else list(node.with_earlier())
        cleanings = [(n.entries[0], cleaning_of(n.analysis, n.parameters)) for n in chain if n.parameters]
        cleanings = [(entry, cleaning) for entry, cleaning in cleanings if cleaning]
        has_check = type(parameters).check_recording is not Parameters.check_recording
        if not (has_check or cleanings) or node.result.key in self._stored(step):
            return True

        def check() -> None:
            from ephyslake.analyses.core.recording import Recording

            store = self._run.store
            for entry, cleaning in cleanings:
                registry.load("signal.cleaning.recipe:check")(store.open_entry(entry), cleaning)
            parameters.check_recording(Recording.of(store.open_entry(node.entries[0])))

        ended = attempt(check)
        if ended.error:
            self._run.outcomes.append(Outcome.of(step, node.item, ended))
        return not ended.error

    def _stored(self, step: str) -> dict[str, list[ResultEntry]]:
        if step not in self._by_key:
            self._by_key[step] = {}
            for result in self._run.store.results(step):
                self._by_key[step].setdefault(result.key, []).append(result)
                self._by_item[step, f"(group){result.where}" if result.group else result.recordings[0]] = (
                    result
                )
        return self._by_key[step]

    def _reuse(self, node: Node) -> bool:
        if node.imported:
            self._finish(node, node.result, "reused")
            return True
        stored = self._stored(node.analysis.name).get(node.result.key)
        if not stored:
            return False
        same = next((result for result in stored if result.file_name == node.name[1]), None)
        if same or self._run.dry:
            self._finish(node, same or stored[0], "reused")
            return True
        return self._link(node, stored[0])

    def _link(self, node: Node, original: ResultEntry) -> bool:
        """The same numbers under another request or recording get an entry of their own."""
        store, shared = self._run.store, ("store", "derived", "skipped", "warnings", "duration_s", "software")
        link = replace(node.result, time=now(), **{name: getattr(original, name) for name in shared})
        ids = dict(zip(original.recordings, link.recordings, strict=True))
        link = replace(link, left_out={ids.get(id, id): part for id, part in original.left_out.items()})
        if not store.read_only:
            link = store.publish(link)
            try:  # `gc` removes entries, looks again, then removes stores: one of us sees the other
                store.storage.read(result_path(original))
            except FileNotFoundError:
                store.storage.delete(result_path(link))
                return False
        self._finish(node, link, "reused")
        return True

    def _announce(self, node: Node) -> None:
        result = node.result
        previous = self._by_item.get(
            (result.analysis, f"(group){result.where}" if result.group else node.item)
        )
        status, reason = ("stale", why_stale(previous, result)) if previous else ("new", "no result yet")
        self._run.outcomes.append(
            Outcome(step=result.analysis, recording=node.item, status=status, message=reason)
        )
        self.done[node.name] = result

    def _compute(self, step: str, twins: list[list[Node]]) -> None:
        """Nodes with one key, as on recordings with equal samples, are computed once."""
        jobs = [Job(step, nodes[0].item, self._computation(nodes[0])) for nodes in twins]
        for nodes, ended in zip(twins, self._run.execute(step, jobs), strict=True):
            if ended.error:
                self._run.outcomes += [Outcome.of(step, node.item, ended) for node in nodes]
                continue
            self._finish(nodes[0], ended.value, "computed", ended.duration_s)
            for twin in nodes[1:]:
                self._link(twin, ended.value)

    def _computation(self, node: Node) -> Any:
        from ephyslake.flows.analysis.compute import Computation

        assert node.parameters is not None
        members = [
            (entry, {name: s if isinstance(s, Entry) else self.done[s.name] for name, s in inputs.items()})
            for entry, inputs in zip(node.entries, node.inputs, strict=True)
        ]
        analysis = node.analysis.name if is_built_in(node.analysis.name) else node.analysis
        return Computation(self._run.store, analysis, node.parameters, members, node.result)

    def _finish(self, node: Node, result: ResultEntry, status: str, duration_s: float = 0.0) -> None:
        run = self._run
        code, message = result.skipped or ("", "")
        if result.derived and not (run.dry or run.store.read_only):
            shown = attempt(partial(show_in_catalog, run.store, result, asked=result.analysis == self._asked))
            if shown.error:
                run.outcomes.append(Outcome.of(result.analysis, node.item, shown))
                return
        if not code:
            self.done[node.name] = result
        run.outcomes.append(
            Outcome(
                step=result.analysis,
                recording=node.item,
                status="skipped" if code else status,
                code=code or ("output_exists" if status == "reused" else ""),
                message=message.removeprefix(f"{node.item}: "),
                duration_s=duration_s,
                key=result.key,
                warnings=result.warnings,
            )
        )


def _stage(node: Node) -> tuple[int, str]:
    return node.depth, node.analysis.name


def why_stale(old: ResultEntry, new: ResultEntry) -> str:
    reasons = [
        f"the code of {step} changed"
        for step, version in new.versions.items()
        if old.versions.get(step, version) != version
    ]
    reasons += [
        f"{name} changed from {old.parameters[name]} to {value}"
        for name, value in new.parameters.items()
        if old.parameters.get(name, value) != value
    ]
    if joined := sorted(set(new.recordings) - set(old.recordings)):
        reasons.append(f"{listing(joined, 4)} joined")
    if left := sorted(set(old.recordings) - set(new.recordings)):
        reasons.append(f"{listing(left, 4)} left")
    changed: dict[str, list[str]] = {}
    for id, facets in new.needs.items():
        for facet, value in facets.items():
            if old.needs.get(id, {}).get(facet, value) != value:
                changed.setdefault(_FACET_WORDS.get(facet, facet.partition(":")[2]), []).append(id)
    reasons += [f"the {what} of {listing(ids, 4)} changed" for what, ids in changed.items()]
    return "; ".join(reasons) or "an earlier step changed"
