"""A lake and a recording in HTML, for notebooks, the app and the report."""

import shlex

from ephyslake.dashboards.parts.text import duration_text, escape, value_text
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import counted
from ephyslake.store.model.recording import Recording


def recording_facts(recording: Recording) -> str:
    """One line, as text."""
    source, facts = recording.source, ["an imported result, without samples"]
    if source.channels:
        rates = ", ".join(f"{rate:g}" for rate in sorted({stream.sfreq for stream in source.streams}))
        facts = [
            f"{counted(len(source.channels), 'channel')} at {rates} Hz",
            duration_text(source.duration_s),
        ]
        if len(source.segment_onsets) > 1:
            facts.append(counted(len(source.segment_onsets), "segment"))
    return " · ".join([*facts, *(f"{key} {value_text(value)}" for key, value in recording.metadata.items())])


def empty_lake_html(store: LakeStore) -> str:
    command = f"ephyslake ingest {shlex.quote(store.location)} PATH/TO/FILES"
    return (
        "<h2>This lake is empty</h2><p>Fill it from a terminal, with files or folders of recordings:</p>"
        f"<pre>{escape(command)}</pre>"
        "<p>To look around first, <code>ephyslake demo</code> simulates a small lab.</p>"
    )
