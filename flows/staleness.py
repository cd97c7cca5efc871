"""Why a step has to run again, in words."""

from ephyslake.store.entries import ResultEntry
from ephyslake.store.errors import listing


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
                changed.setdefault(facet.partition(":")[2] or "samples", []).append(id)
    reasons += [f"the {what} of {listing(ids, 4)} changed" for what, ids in changed.items()]
    return "; ".join(reasons) or "an earlier step changed"
