"""Carrying out a request: reuse what is stored, and compute the rest, earlier steps first."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, TypeVar

from ephyslake.analyses.core import registry
from ephyslake.analyses.core.chains import cleaning_of
from ephyslake.analyses.core.parameters import Parameters
from ephyslake.flows.analysis.derived import show_in_catalog
from ephyslake.flows.analysis.failures import record_failures
from ephyslake.flows.analysis.lookup import is_built_in
from ephyslake.flows.analysis.plan import Node, NodeInputs, Planner, check_request
from ephyslake.flows.execution.executors import Cluster
from ephyslake.flows.execution.jobs import Job, Progress, attempt
from ephyslake.flows.execution.runs import Outcome, Run
from ephyslake.store.catalog.documents import now
from ephyslake.store.catalog.entries import Entry, ResultEntry
from ephyslake.store.catalog.lake import LakeStore, result_path, select_some
from ephyslake.store.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.flows.analysis.compute import Computation

_DEPENDENCY_WORDS = {"signal": "samples", "marks": "bad marks"}
_Planned = TypeVar("_Planned", Node, NodeInputs)


@dataclass(frozen=True)
class Analyzed:
    """What a request gave: its results, and the run that computed or reused them."""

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
    """Run one analysis in a run of its own. Failed items raise nothing, and are in `.run.outcomes`."""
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
    """Plan a request on the selected recordings, and bring its results up to date as part of `run`."""
    check_request(name, request)
    current = run.store.current(run.planned)
    entries = select_some(current, where, recordings)
    planner, work = Planner(name, request, current), _Work(run, name)
    by_id, n_earlier = recordings is not None, len(run.outcomes)
    inputs: list[Node] = []  # of a group step, also for the members that fail
    if planner.analysis.group:
        planner.require_columns(entries)
        members = _plan_each(run, planner, planner.member_inputs, entries, by_id)
        inputs = [node for _, own in members for node in own.values() if isinstance(node, Node)]
        if by_id:
            where = f"id in {sorted(entry.id for entry in entries)}"
        targets = []
        if members := _compute_members(run, work, members, entries):
            targets.append(planner.group_node(members, None if where is None else where.strip()))
    else:
        targets = [node for _, node in _plan_each(run, planner, planner.recording_node, entries, by_id)]
    work.bring_up_to_date(targets)
    if not (run.dry or run.store.read_only):
        ids = {entry.id for entry in entries}
        record_failures(run.store, name, ids, [*inputs, *targets], run.outcomes[n_earlier:])
    return Analyzed(name, run, [work.done[node.name] for node in targets if work.has_all([node])], current)


def _plan_each(
    run: Run, planner: Planner, plan: Callable[[Entry], _Planned], entries: Sequence[Entry], by_id: bool
) -> list[tuple[Entry, _Planned]]:
    """Each recording with its plan. One that cannot be planned gets an outcome in the run instead.

    A recording that is only read beside another is skipped, unless the recordings were chosen `by_id`.
    """
    name = planner.analysis.name
    planned = []
    problems: dict[str, Outcome] = {}
    for entry in entries:
        try:
            planned.append((entry, plan(entry)))
        except InputError as error:
            problems[entry.id] = Outcome(step=name, recording=entry.id, status="failed", message=str(error))
    if not by_id:
        message = "it is read beside another recording"
        for id in sorted(planner.companions & {entry.id for entry in entries}):
            problems[id] = Outcome(
                step=name, recording=id, status="skipped", code="is_input", message=message
            )
    run.outcomes += problems.values()
    planned = [(entry, steps) for entry, steps in planned if entry.id not in problems]
    run.notes += planner.unused_parameters(planned)
    return planned


def _compute_members(
    run: Run, work: _Work, planned: Sequence[tuple[Entry, NodeInputs]], selected: Sequence[Entry]
) -> list[tuple[Entry, NodeInputs]]:
    """Run the steps that come before a group step, and return the members that got through them."""
    work.bring_up_to_date(node for _, inputs in planned for node in inputs.values() if isinstance(node, Node))
    members = [(entry, inputs) for entry, inputs in planned if work.has_all(inputs.values())]
    if not members:
        message = "none of its recordings got through the earlier steps"
        run.outcomes.append(Outcome(step=work.asked, recording="(group)", status="failed", message=message))
    elif left_out := sorted({entry.id for entry in selected} - {entry.id for entry, _ in members}):
        run.notes.append(f"{work.asked} goes on without {listing(left_out)}")
    return members


class _Work:
    """Reuses or computes the steps of one request, for the analysis `asked`.

    `done` holds the result of each node that has one, by the node's name.
    """

    def __init__(self, run: Run, asked: str) -> None:
        self._run, self.asked = run, asked
        self._by_key: dict[str, dict[str, list[ResultEntry]]] = {}  # the stored results, by step and key
        self._newest: dict[tuple[str, str], ResultEntry] = {}  # the same, by `_step_and_item`
        self._seen: set[tuple[str, str]] = set()
        self.done: dict[tuple[str, str], ResultEntry] = {}

    def has_all(self, sources: Iterable[Node | Entry]) -> bool:
        return all(isinstance(source, Entry) or source.name in self.done for source in sources)

    def bring_up_to_date(self, targets: Iterable[Node]) -> None:
        """Reuse or compute the targets and the steps that they read, earlier steps first.

        A step after one that failed or was skipped gets no outcome: that of the earlier step says why.
        """
        checked = filter(self._passes_checks, targets)
        nodes = {node.name: node for target in checked for node in target.with_earlier()}
        waiting = sorted((n for name, n in nodes.items() if name not in self._seen), key=_stage)
        self._seen |= nodes.keys()
        for (_, step), stage in groupby(waiting, _stage):
            missing: dict[str, list[Node]] = {}  # by key
            for node in stage:
                if self.has_all(node.earlier()) and not self._reuse(node):
                    missing.setdefault(node.result.key, []).append(node)
            if self._run.dry:
                for same_key in missing.values():
                    for node in same_key:
                        self._announce(node)
            else:
                self._compute(step, list(missing.values()))

    def _passes_checks(self, node: Node) -> bool:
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
        """A step's stored results by key. They are listed only once."""
        if step not in self._by_key:
            self._by_key[step] = {}
            for result in self._run.store.results(step):
                self._by_key[step].setdefault(result.key, []).append(result)
                self._newest[_step_and_item(result)] = result
        return self._by_key[step]

    def _reuse(self, node: Node) -> bool:
        """Finish a node with a stored or imported result, and return whether there was one."""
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
        """Give a node an entry of its own for a store that another request or recording has computed.

        Returns False if that store has just been collected.
        """
        store, shared = self._run.store, ("store", "derived", "skipped", "warnings", "duration_s", "software")
        link = replace(node.result, time=now(), **{name: getattr(original, name) for name in shared})
        ids = dict(zip(original.recordings, link.recordings, strict=True))
        link = replace(link, left_out={ids.get(id, id): part for id, part in original.left_out.items()})
        if not store.read_only:
            link = store.publish(link)
            # `gc` removes entries, lists them again, and then removes stores. So either it sees
            # the new entry and keeps the store, or we see here that the original is gone.
            try:
                store.storage.read(result_path(original))
            except FileNotFoundError:
                store.storage.delete(result_path(link))
                return False
        self._finish(node, link, "reused")
        return True

    def _announce(self, node: Node) -> None:
        """In a dry run, say why a node would be computed, and go on as if it had been."""
        result = node.result
        previous = self._newest.get(_step_and_item(result))
        status, reason = ("stale", why_stale(previous, result)) if previous else ("new", "no result yet")
        self._run.outcomes.append(
            Outcome(step=result.analysis, recording=node.item, status=status, message=reason)
        )
        self.done[node.name] = result

    def _compute(self, step: str, by_key: list[list[Node]]) -> None:
        """Run a job for each list of nodes. Those of a list have one key, as equal recordings do."""
        jobs = [Job(step, nodes[0].item, self._computation(nodes[0])) for nodes in by_key]
        for nodes, ended in zip(by_key, self._run.execute(step, jobs), strict=True):
            if ended.error:
                self._run.outcomes += [Outcome.of(step, node.item, ended) for node in nodes]
                continue
            self._finish(nodes[0], ended.value, "computed", ended.duration_s)
            for other in nodes[1:]:
                self._link(other, ended.value)

    def _computation(self, node: Node) -> Computation:
        from ephyslake.flows.analysis.compute import Computation

        assert node.parameters is not None
        members = [
            (entry, {name: s if isinstance(s, Entry) else self.done[s.name] for name, s in inputs.items()})
            for entry, inputs in zip(node.entries, node.inputs, strict=True)
        ]
        analysis = node.analysis.name if is_built_in(node.analysis.name) else node.analysis
        return Computation(self._run.store, analysis, node.parameters, members, node.result)

    def _finish(self, node: Node, result: ResultEntry, status: str, duration_s: float = 0.0) -> None:
        """Record a node's outcome, and list its result in the catalog if that is a derived recording."""
        run = self._run
        code, message = result.skipped or ("", "")
        if result.derived and not (run.dry or run.store.read_only):
            shown = attempt(partial(show_in_catalog, run.store, result, asked=result.analysis == self.asked))
            if shown.error:
                run.outcomes.append(Outcome.of(result.analysis, node.item, shown))
                return
        if code:
            status = "skipped"
        else:
            self.done[node.name] = result
        if status == "reused":
            code = "output_exists"
        run.outcomes.append(
            Outcome(
                step=result.analysis,
                recording=node.item,
                status=status,
                code=code,
                message=message.removeprefix(f"{node.item}: "),
                duration_s=duration_s,
                key=result.key,
                warnings=result.warnings,
            )
        )


def _stage(node: Node) -> tuple[int, str]:
    return node.depth, node.analysis.name


def _step_and_item(result: ResultEntry) -> tuple[str, str]:
    """What a result has in common with the older ones that it replaces."""
    return result.analysis, f"(group){result.where}" if result.group else result.recordings[0]


def why_stale(old: ResultEntry, new: ResultEntry) -> str:
    """Why a stored result cannot be reused for the planned one, in words."""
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
    for id, fingerprints in new.needs.items():
        for name, value in fingerprints.items():
            if old.needs.get(id, {}).get(name, value) != value:
                changed.setdefault(_DEPENDENCY_WORDS.get(name, name.partition(":")[2]), []).append(id)
    reasons += [f"the {what} of {listing(ids, 4)} changed" for what, ids in changed.items()]
    return "; ".join(reasons) or "an earlier step changed"
