"""Which sets of results a report shows, and how prominently."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ephyslake.dashboards.findings import asked_for_first
from ephyslake.flows.analysis.lookup import available, find_if_known
from ephyslake.flows.results.stored import ResultSet, derived_from, result_sets
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import UsageError, unknown_name

# A run that changes one of these asks another question. One that changes any other replaces the earlier run.
_QUESTION = ("of", "design", "factor", "predictor", "target", "conditions", "events", "by")


@dataclass(frozen=True)
class Plan:
    """`main` opens the report, `steps` are what those read, and `earlier` were replaced by later runs."""

    main: list[ResultSet]
    steps: list[ResultSet]
    earlier: list[ResultSet]


def sets_on(store: LakeStore, ids: Collection[str]) -> list[ResultSet]:
    """The current sets, cut down to these recordings. A group's result needs all its members among them."""
    # Results on derived recordings stand apart, so that no mean counts a recording twice.
    derived, stored = derived_from(list(ids), store.current()), result_sets(store)
    sets = [found.only(list(ids)) for found in stored]
    sets += [found.only(derived) for found in stored if not found.group]
    return [found for found in sets if found.results and set(found.recordings) <= {*ids, *derived}]


def only_named(store: LakeStore, sets: Sequence[ResultSet], names: Collection[str]) -> list[ResultSet]:
    """The sets of these analyses; with no name, all."""
    for name in names:
        if name not in {found.name for found in sets}:
            known = [*store.analyses(), *available()]
            if name not in known:
                raise UsageError(f"--analysis: {unknown_name('analysis', name, known)}")
            raise UsageError(f"there is no current {name} result here; run `ephyslake analyze LAKE {name}`")
    return [found for found in sets if not names or found.name in names]


def arranged(sets: Sequence[ResultSet], keep_all: bool) -> Plan:
    """With `keep_all`, every set was asked for by name, and so is a main one."""
    if keep_all:
        return Plan(list(sets), [], [])
    plan = Plan([], [], [])
    for found in asked_for_first(sets):
        if any(_replaces(other, found) for other in sets):
            plan.earlier.append(found)
        elif found.name in ("quality", "eye-components") or _only_a_step(found, sets):
            plan.steps.append(found)
        else:
            plan.main.append(found)
    if not plan.main:  # so far, only the quality was checked
        return Plan(plan.steps, [], plan.earlier)
    return plan


def last_made(found: ResultSet) -> str:
    return max(result.time for result in found.results)


def _replaces(later: ResultSet, found: ResultSet) -> bool:
    return (
        later.name == found.name
        and not (later.imported or found.imported)
        and last_made(later) > last_made(found)
        and set(later.recordings) >= set(found.recordings)
        and all(later.parameters.get(name) == found.parameters.get(name) for name in _QUESTION)
    )


def _only_a_step(found: ResultSet, sets: Sequence[ResultSet]) -> bool:
    """Whether a later step of a published workflow has read it, for all its recordings."""
    read = set()
    for other in sets:
        declared = find_if_known(other.name)
        in_workflow = declared is not None and ".workflows." in declared.function.__module__
        if in_workflow and other.name != found.name and found.name in other.results[0].versions:
            read.update(other.recordings)
    return set(found.recordings) <= read
