"""Finding stored results. Nothing here computes, and nothing needs the code that made them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ephyslake.flows.analysis.failures import failures_of
from ephyslake.flows.analysis.lookup import available, chain, find_if_known, is_available
from ephyslake.flows.analysis.plan import imported_result
from ephyslake.flows.results.flags import analyze_command
from ephyslake.flows.results.picking import as_stored, choose, fitting
from ephyslake.flows.results.wording import parameter_words
from ephyslake.store.catalog.documents import digest
from ephyslake.store.catalog.entries import Entry, ResultEntry, changed_dependencies
from ephyslake.store.catalog.lake import RESULT_ENTRIES, LakeStore, result_path, select, select_some
from ephyslake.store.errors import UsageError, listing, unknown_name, warn
from ephyslake.store.model.source import IMPORTED

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.core.declaration import Analysis


@dataclass(frozen=True)
class ResultSet:
    """The current results of an analysis under one set of parameters; for a group step, on one selection."""

    store: LakeStore
    name: str
    results: Sequence[ResultEntry]
    current: Mapping[str, Entry]

    @property
    def _representative(self) -> ResultEntry:
        """The result that speaks for the set: a computed one, unless all are imported."""
        return next((result for result in self.results if result.versions), self.results[0])

    @property
    def parameters(self) -> Mapping[str, Any]:
        return {name: value for result in self.results for name, value in result.request.items()}

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that are off their defaults."""
        result = self._representative
        return {name: result.request.get(name) for name in result.changed}

    @property
    def steps(self) -> list[Analysis]:
        """The steps that computed it, the last one first, as far as their code is here."""
        used = self._representative.versions
        return [step for step in _steps(self.name, [self._representative]) if step.name in used]

    def value_of(self, parameter: str) -> Any:
        """A parameter's value. One that a step gained after the result was computed is at its default."""
        if parameter in (own := self.parameters):
            return own[parameter]
        for step in self.steps:
            field = step.parameters.model_fields.get(parameter)
            if field and not field.is_required():
                return step.parameters.read_one(parameter, field.get_default(call_default_factory=True))
        return None

    @property
    def where(self) -> str:
        """The selection of a group step; empty if it had none."""
        return self._representative.where or ""

    @property
    def command(self) -> str:
        """The command that brings the set up to date."""
        return analyze_command(self.name, self.changed | ({"where": self.where} if self.where else {}))

    @property
    def group(self) -> bool:
        return self._representative.group

    @property
    def imported(self) -> bool:
        return not self._representative.versions

    @property
    def recordings(self) -> list[str]:
        return [id for result in self.results for id in result.recordings]

    @property
    def on_derived(self) -> bool:
        """Whether all its recordings are outputs of steps."""
        return all(id in self.current and self.current[id].derived for id in self.recordings)

    @property
    def id(self) -> str:
        """A short, stable name for the set, for use in a link."""
        result = self._representative
        # Imported results have no parameters, so those of a group step are told apart by their recordings.
        recordings = result.recordings if self.imported and self.group else False
        return digest([self.name, result.parameter_set, recordings])[:10]

    @property
    def label(self) -> str:
        """What sets it apart: the parameters that are off their defaults, and a group's selection."""
        result = self._representative
        if self.imported:
            return f"imported from {listing(self.recordings, 3)}"
        changed = "; ".join(parameter_words(name, value) for name, value in self.changed.items())
        changed = changed or "the defaults"
        if self.on_derived:
            changed += f", on {listing(self.recordings, 3)}"
        return f"{changed}, where {result.where}" if result.where else changed

    def only(self, ids: Sequence[str]) -> ResultSet:
        """The set with only these recordings' results. A group's result stays."""
        wanted = set(ids)
        return replace(self, results=[r for r in self.results if r.group or r.recordings[0] in wanted])

    def open(
        self, recording: str | None = None, recordings: Sequence[str] | None = None, *, dask: bool = True
    ) -> xr.Dataset:
        """Open the results of all its `recordings` or some; or of one `recording`, without that dimension."""
        from ephyslake.flows.results.opening import open_entries

        ids = [recording] if recording else recordings
        results = self.results if ids is None else self.only(ids).results
        if not results:
            raise UsageError(
                f"{listing(ids or [])} has no {self.name} result; compute it with `ephyslake analyze`"
            )
        return open_entries(self.store, results, self.current, single=recording is not None, dask=dask)


def result_sets(
    store: LakeStore, name: str | None = None, current: Mapping[str, Entry] | None = None
) -> list[ResultSet]:
    """The sets of current results, by analysis, in the order in which they were first made."""
    current = store.current() if current is None else current
    return [
        found
        for one in ([name] if name else _stored_names(store, current))
        for found in _sets(store, one, store.results(one), current)
    ]


def _stored_names(store: LakeStore, current: Mapping[str, Entry]) -> list[str]:
    """The analyses of which the lake has results, computed or imported."""
    attached = {
        name for entry in current.values() if not entry.derived for name in (*entry.from_file, *entry.added)
    }
    return sorted(
        {*store.analyses(), *(name.removeprefix(IMPORTED) for name in attached if name.startswith(IMPORTED))}
    )


def _sets(
    store: LakeStore, name: str, stored: Sequence[ResultEntry], current: Mapping[str, Entry]
) -> list[ResultSet]:
    """Sort an analysis's current results into sets. An imported result wins over a computed one."""
    declared = find_if_known(name)
    versions = _versions(name, stored)
    by_set: dict[str, dict[str, ResultEntry]] = {}  # then by recording, or "" for a group
    for result in stored:
        if not changed_dependencies(result.needs, current):
            best = by_set.setdefault(result.parameter_set, {})
            item = "" if result.group else result.recordings[0]
            if item not in best or _rank(result, versions) >= _rank(best[item], versions):
                best[item] = result
    imported = {}
    for id, entry in current.items():
        if not entry.derived and (saved := imported_result(entry, name, declared)):
            imported[id] = saved
    if declared and declared.group:
        by_set |= {id: {"": result} for id, result in imported.items()}
    elif by_set:
        by_set = {key: best | imported for key, best in by_set.items()}
    else:
        by_set = {"": imported}
    sets = ([best[item] for item in sorted(best) if best[item].store] for best in by_set.values())
    return [ResultSet(store, name, results, current) for results in sets if results]


def _steps(name: str, results: Sequence[ResultEntry]) -> list[Analysis]:
    """The analysis's chain and the steps that these results chose, as far as their code is here."""
    steps = chain(name) if find_if_known(name) else []
    chosen = {step for result in results for step in result.versions} - {name, *(step.name for step in steps)}
    return steps + [step for step in map(find_if_known, sorted(chosen)) if step]


def _versions(name: str, results: Sequence[ResultEntry]) -> dict[str, str]:
    return {step.name: step.version for step in _steps(name, results)}


def _is_by_present_code(result: ResultEntry, versions: Mapping[str, str]) -> bool:
    return all(versions.get(step, version) == version for step, version in result.versions.items())


def _rank(result: ResultEntry, versions: Mapping[str, str]) -> tuple[bool, int]:
    """Orders the current results for one item: those by today's code win, and then the largest group."""
    return _is_by_present_code(result, versions), len(result.recordings)


def open_results(
    store: LakeStore,
    name: str,
    where: str | None = None,
    recording: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    dask: bool = True,
    with_derived: bool = False,
) -> xr.Dataset:
    """Open the set of results that `find_set` picks."""
    chosen = find_set(store, name, where, recording, parameters, with_derived=with_derived)
    return chosen.open(recording if not chosen.group else None, dask=dask)


def find_set(
    store: LakeStore,
    name: str,
    where: str | None = None,
    recording: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    with_derived: bool = False,
) -> ResultSet:
    """Find the one current set that the selection and the parameters mean, and warn of what it lacks.

    `with_derived` adds the results on recordings that were derived from the selected ones.
    """
    current = store.current()
    known = _stored_names(store, current)
    if name not in known and not is_available(name):
        raise UsageError(unknown_name("analysis", name, [*known, *available()]))
    ids = [entry.id for entry in select_some(current, where, [recording] if recording else None)]
    stored = store.results(name)
    sets = _sets(store, name, stored, current)
    derived = derived_from(ids, current) if with_derived and not recording else []
    if sets and sets[0].group:
        sets = _group_sets(sets, ids, where, recording)
    elif where or recording or any(one.only(ids).results for one in sets):
        sets = [one.only([*ids, *derived]) for one in sets if one.only(ids).results]
    stale = _stale_sets(store, name, stored, current, ids)
    examples = [one._representative for one in [*sets, *stale]]
    wanted = as_stored(name, parameters or {}, _steps(name, examples), [*sets, *stale])
    if not fitting(sets, wanted, where):
        if meant := fitting(stale, wanted, where):
            changed = sorted({id for one in meant for id in one.recordings} & set(ids))
            raise UsageError(
                f"there is no current {name} result: what it read of {listing(changed, 4)} has changed; "
                f"run {' or '.join(one.command for one in meant)}"
            )
        if not sets:
            raise UsageError(
                f"there is no current {name} result: none was computed for this selection; "
                f"run {analyze_command(name, wanted | ({'where': where} if where else {}))}"
            )
    chosen = choose(name, sets, wanted, where)
    own = [result for result in stored if result.parameter_set == chosen._representative.parameter_set]
    skipped = [r.recordings[0] for r in own if r.skipped and not changed_dependencies(r.needs, current)]
    expected = set(ids) if where else {r.recordings[0] for r in own if r.store} & set(ids)
    failed = _warn_of_failures(chosen, ids)
    warn_if_incomplete(chosen, sorted(expected.difference(skipped, failed)))
    return chosen


def _stale_sets(
    store: LakeStore, name: str, stored: Sequence[ResultEntry], current: Mapping[str, Entry], ids: list[str]
) -> list[ResultSet]:
    """The results on these recordings whose inputs have changed since, sorted into sets."""
    selected = set(ids)
    by_set: dict[str, list[ResultEntry]] = {}
    for result in stored:
        is_selected = not selected.isdisjoint(result.recordings)
        if result.store and is_selected and changed_dependencies(result.needs, current):
            by_set.setdefault(result.parameter_set, []).append(result)
    return [ResultSet(store, name, results, current) for results in by_set.values()]


def remove_set(found: ResultSet) -> None:
    """Remove a set's results, also its outdated ones. The files stay until `gc`."""
    store, made = found.store, [result for result in found.results if result.versions]
    store.require_writable()
    if not made:
        raise UsageError(
            f"this {found.name} result was imported with {listing(found.recordings, 3)}; "
            "remove the recording instead"
        )
    ids, parameter_set = set(found.recordings), made[0].parameter_set
    to_delete = [
        result
        for result in store.results(found.name)
        if result.parameter_set == parameter_set and (found.group or result.recordings[0] in ids)
    ]
    store.storage.each(store.storage.delete, map(result_path, to_delete))
    store.storage.sync_folders({f"{RESULT_ENTRIES}/{found.name}"})


def derived_from(ids: Sequence[str], current: Mapping[str, Entry]) -> list[str]:
    """The other recordings that steps have made from these."""
    chosen = set(ids)
    return [
        id
        for id, entry in current.items()
        if entry.derived and entry.derived["parent"] in chosen and id not in chosen
    ]


def _group_sets(
    sets: list[ResultSet], ids: list[str], where: str | None, recording: str | None
) -> list[ResultSet]:
    """The sets of a group step that fit the selection best."""
    if recording:
        exact = [one for one in sets if one.recordings == ids]
        return exact or [one for one in sets if recording in one.recordings]
    if where:
        return [one for one in sets if one.results[0].where == where.strip() or one.recordings == ids]
    return [one for one in sets if not one.imported] or sets


def warn_if_incomplete(chosen: ResultSet, expected: Sequence[str]) -> None:
    """Warn of results by older code, and of the `expected` recordings that the set lacks."""
    versions, name = _versions(chosen.name, chosen.results), chosen.name
    if older := [id for r in chosen.results if not _is_by_present_code(r, versions) for id in r.recordings]:
        warn(f"the {name} results of {listing(older, 4)} are by another version of its code; run it again")
    if chosen.group:
        result = chosen.results[0]
        newer = [e.id for e in select(chosen.current, result.where) if e.time > result.time and e.samples]
        if not chosen.imported and (missing := sorted(set(newer) - set(result.recordings))):
            warn(
                f"this {name} result was made before {listing(missing, 4)} came; run it again to include them"
            )
    elif missing := sorted(set(expected) - set(chosen.recordings)):
        warn(f"left out {listing(missing, 4)}, with no current {name} result; run {chosen.command}")


def _warn_of_failures(chosen: ResultSet, ids: Sequence[str]) -> list[str]:
    """Warn of those of these recordings that the set lacks because they failed, and return them."""
    causes = failures_of(chosen.store, chosen._representative)
    failed = sorted((causes.keys() & set(ids)) - set(chosen.recordings))
    if failed:
        warn(
            f"this {chosen.name} result lacks {listing(failed)}, which failed "
            f"({failed[0]}: {causes[failed[0]]}); {chosen.command} tries again"
        )
    return failed
