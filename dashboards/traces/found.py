"""What `quality` found in a recording, read from its stored result. Nothing is computed."""

from dataclasses import dataclass, field

import pandas as pd

from ephyslake.analyses.core.cleaning import QUALITY
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import DamageError, counted, listing
from ephyslake.store.model.marks import COLUMNS, span_table
from ephyslake.store.zarrio.dataset import open_dataset
from ephyslake.store.zarrio.group import open_group


@dataclass(frozen=True)
class Found:
    """A sentence for the user, the fault of each bad channel, and the spans."""

    summary: str
    faults: dict[str, str] = field(default_factory=dict)
    spans: pd.DataFrame = field(default_factory=span_table)


def found_by_quality(store: LakeStore, id: str) -> Found:
    """The latest result for these samples, even if marks have changed since.

    Each new mark makes the result stale, and a reviewer must not lose the rest of the list by that.
    """
    entry = store.find(id)
    results = [
        result
        for result in store.results(QUALITY)
        if result.needs.get(id, {}).get("signal") == entry.fingerprint("signal")
    ]
    current = [
        result
        for result in results
        if all(entry.fingerprint(name) == value for name, value in result.needs[id].items())
    ]
    latest = (current or results)[-1] if results else None
    if latest is None or latest.store is None:
        return Found("`quality` has no result for this recording.")
    try:
        quality = open_dataset(open_group(store.storage, latest.store, latest.owner))
        spans = span_table(zip(*(quality[f"span_{column}"].values for column in COLUMNS), strict=True))
        rows = zip(*(quality[name].values for name in ("channel", "bad", "reason")), strict=True)
    except DamageError:
        return Found("The result of `quality` is damaged; run it again.")
    faults = {str(name): str(reason) for name, bad, reason in rows if bad and reason != "marked"}
    names = f" ({listing(faults, 4)})" if faults else ""
    summary = (
        f"`quality` found {counted(len(faults), 'bad channel')}{names} and {counted(len(spans), 'span')}"
    )
    return Found(summary + ("." if current else ", before the latest changes."), faults, spans)
