"""What steps decided for themselves as they ran. A methods paragraph may claim only what really happened."""

from collections.abc import Sequence
from typing import Any

from ephyslake.flows.results.stored import ResultSet
from ephyslake.store.catalog.entries import ResultEntry
from ephyslake.store.errors import counted
from ephyslake.store.zarrio.group import open_group


def facts_of(found: ResultSet) -> dict[str, Any]:
    """The facts that `sentences.FACTS` names, as far as they concern this set."""
    return _preprocessing_facts(found) | _own_facts(found)


def _own_facts(found: ResultSet) -> dict[str, Any]:
    if found.name == "group-test":
        attrs = found.open().attrs
        return {"design": attrs["design"], "correction": attrs["correction"]}
    if found.name == "predict":
        return {"measure": found.open().attrs["measure"]}
    if found.name == "compare-spectra":
        units = set(found.open()["shuffled"].values.tolist())
        return {"shuffled": sorted(units - {"none"}), "untested": "none" in units}
    if found.name == "align-clocks":
        return {"aligned": _which((found.open()["accepted"].values == 1).tolist())}
    return {}


def _preprocessing_facts(found: ResultSet) -> dict[str, Any]:
    """In which recordings `preprocess` aligned the taps, removed blinks and cropped idle time."""
    notes = []
    for result in _results_read(found, "preprocess"):
        if result.store:
            attrs = open_group(found.store.storage, result.store, result.owner).attrs
            notes.append(attrs["processing"].split("; "))
    if not notes:
        return {}
    return {
        "aligned": _which(["taps aligned" in own for own in notes]),
        "unblinked": _which(["blinks removed" in own for own in notes]),
        "cropped": _which(["idle time cropped" in own for own in notes]),
    }


def _results_read(found: ResultSet, step: str) -> list[ResultEntry]:
    """The results of `step` that the set rests on, directly or through other steps."""
    steps = {name for result in found.results for name in result.versions}
    if step not in steps:
        return []
    earlier = {result.key: result for name in steps - {found.name} for result in found.store.results(name)}
    reached, waiting = {}, list(found.results)
    while waiting:
        result = waiting.pop()
        reached[result.key] = result
        waiting += [earlier.pop(key) for key in result.inputs.values() if key in earlier]
    return [result for result in reached.values() if result.analysis == step]


def _which(happened: Sequence[bool]) -> str | None:
    """`every recording`, `3 of 5 recordings`, or None if it happened in none."""
    if not any(happened):
        return None
    if all(happened):
        return "every recording"
    return f"{sum(happened)} of {counted(len(happened), 'recording')}"
