"""Event tables as the `events` attachment: `onset`, `duration`, `label` and any other columns."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.tables import find_column, is_missing, is_number, numbers, read_table, typed
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles import times
from ephyslake.store.sidefiles.containers import container, edf_annotations, fif_annotations, through_mne
from ephyslake.store.sidefiles.domino import domino_table

_ONSETS = (*times.ONSETS[:-1], "latency", "sample")
_LABELS = (
    *("label", "trial_type", "description", "event", "event_type", "type", "annotation", "marker"),
    *("condition", "name", "value", "code", "event_code", "event_id", "trigger"),
)


def read_events(path: Path, recording: Recording) -> pd.DataFrame:
    kind = container(path)
    if kind == "edf":
        events = edf_annotations(path, recording)
    elif kind == "fif" and "annot" in path.name.lower():
        events = fif_annotations(path, recording)
    elif kind == "fif":
        with through_mne(path, "events") as mne:
            rows = mne.read_events(path)
        events = _from_samples(path, rows[:, 0], rows[:, 2], recording)
    else:
        table = domino_table(path)
        if table is None:
            table = read_table(path, header=None, expect=(*_ONSETS, "onset_s", "onset_ms", "duration"))
        events = _named(table, recording) if table.attrs["has_header"] else _unnamed(table, recording)
    if events.empty:
        warn(f"{path}: holds no events")
    length_s = recording.source.duration_s
    if outside := int(((events.onset < 0) | (events.onset > length_s)).sum()):
        warn(
            f"{path}: {outside} of its {len(events)} events lie outside {recording.id} ({length_s:g} s); "
            "check that they are in seconds, or name the column onset_ms or sample"
        )
    return events.sort_values("onset", kind="stable", ignore_index=True)


def _named(table: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    path, onset = table.attrs["path"], times.time_column(table, _ONSETS)
    if onset is None:
        raise InputError(f"{path}: has no column `onset`; name one so (it has {listing(table.columns)})")
    if find_column([onset], "latency") and times.stated_unit(onset) is None:
        raise InputError(f"{path}: `latency` may be seconds or samples; name it onset_s, onset_ms or sample")
    untimed = table[onset].map(is_missing).to_numpy(bool)
    if untimed.any():
        warn(f"{path}: left out {untimed.sum()} events that have no time")
        table = table[~untimed]
    onsets = times.instants(table[onset], recording)
    durations = times.lengths(table, onsets, recording)
    used = {onset, times.time_column(table, times.DURATIONS), find_column(table, "label")}
    others = [str(column) for column in table if column not in used]
    naming = [column for name in _LABELS if (column := find_column(table, name))]
    naming = (
        naming or [name for name in others if not table[name].str.fullmatch(r"[-+]?\d*[.,]\d+").any()][:1]
    )
    labels = [
        next((cell for cell in cells if cell.casefold() not in ("", "n/a")), "event")
        for cells in table[naming].to_numpy()
    ]
    columns: dict[str, Any] = {name: typed(table[name]) for name in others}
    fixed = {
        "onset": onsets,
        "duration": 0.0 if durations is None else np.nan_to_num(durations),
        "label": labels,
    }
    return pd.DataFrame(fixed | {name: values for name, values in columns.items() if name not in fixed})


def _unnamed(table: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    path, width = table.attrs["path"], table.shape[1]
    numeric = [all(map(is_number, table[column])) for column in table]
    if width in (3, 4) and all(numeric):
        values = np.array([numbers(table[column]) for column in table])
        whole = all(cell.lstrip("-").isdigit() for cell in table["1"])
        if whole and (
            Path(path).suffix.lower() == ".eve" or "-eve." in path.lower() or "_eve." in path.lower()
        ):
            return _from_samples(Path(path), values[0], values[-1], recording)
        if whole and width == 3:
            raise InputError(
                f"{path}: its columns may be onset,duration,label or MNE's sample,previous,label; "
                "add the right one as a header"
            )
    names = {1: ["onset"], 2: ["onset", "label"], 3: ["onset", "duration", "label"]}.get(width)
    if names is None or (width == 3 and not numeric[1]):
        raise InputError(
            f"{path}: cannot tell what its columns are; add a header such as onset,duration,label"
        )
    if width == 3 and len(table) > 1 and numeric[0] and (numbers(table["2"]) >= numbers(table["1"])).all():
        names = ["onset", "end", "label"]  # as Audacity writes
    return _named(table.set_axis(names, axis=1), recording)


def _from_samples(
    path: Path, samples: NDArray[Any], codes: NDArray[Any], recording: Recording
) -> pd.DataFrame:
    """MNE's events count samples from the start of acquisition, which may precede the file's first."""
    clock, kept = times.main_clock(recording, path), codes != 0
    first = round(recording.attrs.get("first_time_s", 0.0) * clock.sfreq)
    onsets = (samples[kept] - first) / clock.sfreq
    labels = [f"{code:.10g}" for code in codes[kept]]
    return pd.DataFrame(
        {"onset": onsets, "duration": 0.0, "label": labels, "sample": samples[kept].astype(float)}
    )
