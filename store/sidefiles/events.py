"""Event tables as the `events` attachment: `onset`, `duration`, `label` and any other columns."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.files.tables import find_column, is_missing, is_number, numbers, read_table, typed
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles import times
from ephyslake.store.sidefiles.containers import (
    container,
    edf_annotations,
    fif_annotations,
    through_mne,
    wfdb_annotations,
)
from ephyslake.store.sidefiles.domino import domino_table
from ephyslake.store.sidefiles.options import SideFiles
from ephyslake.store.sidefiles.scorings import read_scoring

_ONSETS = (*times.ONSETS[:-1], "latency", "sample")
_LABELS = (
    *("label", "trial_type", "description", "event", "event_type", "type", "annotation", "marker"),
    *("condition", "name", "value", "code", "event_code", "event_id", "trigger"),
)
_FIXED = ["onset", "duration", "label"]
_COARSEST_ROUNDING_S = 0.05
_NEAR_S = 0.25  # a stimulus program's log may lead its triggers by about this much at most


def read_events(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame:
    """The file's events in order of time. `recording` holds only its own events so far."""
    events = _listed(path, recording, side)
    events = events.assign(onset=events["onset"] + (side.shift_s or 0))
    if events.empty:
        warn(f"{path}: holds no events")
    length_s = recording.source.duration_s
    if outside := int(((events.onset < 0) | (events.onset > length_s)).sum()):
        warn(
            f"{path}: {outside} of its {len(events)} events lie outside {recording.id} ({length_s:g} s); "
            "check that they are in seconds, or name the column onset_ms or sample; --shift-s moves them"
        )
    elif too_long := int((events.duration > length_s + times.EPOCH_S).sum()):
        warn(
            f"{path}: {too_long} of its {len(events)} events last longer than {recording.id} "
            f"({length_s:g} s); if they are not in seconds, name the unit as in duration_ms"
        )
    events = events.sort_values("onset", kind="stable", ignore_index=True)
    return _onto_own_events(events, path, recording).sort_values("onset", kind="stable", ignore_index=True)


def _listed(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame:
    kind = container(path)
    if kind == "edf":
        return edf_annotations(path, recording, side.times)
    if kind == "fif" and "annot" in path.name.lower():
        return fif_annotations(path, recording, side.times)
    if kind == "fif":
        with through_mne(path, "events") as mne:
            rows = mne.read_events(path)
        return _from_samples(path, rows[:, 0], rows[:, 2], recording)
    if kind == "wfdb":
        return wfdb_annotations(path, recording)
    if (scoring := read_scoring(path, recording, side)) is not None:
        others = scoring[scoring["stage"] == ""]
        return others[[*_FIXED, *others.columns.drop([*_FIXED, "stage"])]]
    table = domino_table(path)
    if table is None:
        table = read_table(path, header=None, expect=(*_ONSETS, "onset_s", "onset_ms", "duration"))
    read_events = _named if table.attrs["has_header"] else _unnamed
    return read_events(table, recording, side.times)


def _onto_own_events(events: pd.DataFrame, path: Path, recording: Recording) -> pd.DataFrame:
    """Give a rounded copy of one of the recording's own events its exact time, so that it counts once."""
    own, onsets = recording.events, events["onset"].to_numpy(copy=True)
    if own.empty or events.empty:
        return events
    sample_s = 1 / times.main_clock(recording, path).sfreq
    rounding_s = next((s for s in (0.1, 0.01, 0.001) if _in_steps(onsets, s)), 0)
    slack_s = min(max(rounding_s, sample_s), _COARSEST_ROUNDING_S) + 1e-9
    own_rows = own.groupby("label").indices
    for label, rows in events.groupby("label").indices.items():
        if label not in own_rows:
            continue
        known, listed = np.sort(own["onset"].to_numpy()[own_rows[label]]), onsets[rows]
        partners = _nearest(known, listed)
        is_mutual = _nearest(listed, known)[partners] == np.arange(len(rows))
        leads = known[partners] - listed
        is_copy = is_mutual & (np.abs(leads) <= slack_s)
        onsets[rows[is_copy]] = known[partners[is_copy]]
        is_near = is_mutual & ~is_copy & (np.abs(leads) <= _NEAR_S)
        if 4 * is_near.sum() >= len(rows):
            lead_s = np.median(leads[is_near])
            warn(
                f"{path}: {is_near.sum()} of its {len(rows)} events {label!r} lie about {abs(lead_s):.3f} s "
                f"apart from those of {recording.id}, and both are kept; if they are the same and would "
                f"count twice, give them another label, or --shift-s {lead_s:.3f}"
            )
    return events.assign(onset=onsets)


def _in_steps(times: NDArray[np.float64], step_s: float) -> bool:
    """Whether times are whole steps apart."""
    steps = np.diff(times, prepend=times[0]) / step_s
    return bool(np.allclose(steps, np.rint(steps), rtol=0, atol=1e-4))


def _nearest(ordered: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each time, the position of the nearest among the ordered ones."""
    return np.searchsorted((ordered[:-1] + ordered[1:]) / 2, times)


def _named(table: pd.DataFrame, recording: Recording, kind: str | None) -> pd.DataFrame:
    path, onset = table.attrs["path"], times.time_column(table, _ONSETS)
    if onset is None:
        raise InputError(f"{path}: has no column `onset`; name one so (it has {listing(table.columns)})")
    if find_column([onset], "latency") and times.stated_unit(onset) is None:
        raise InputError(f"{path}: `latency` may be seconds or samples; name it onset_s, onset_ms or sample")
    untimed = table[onset].map(is_missing).to_numpy(bool)
    if untimed.any():
        warn(f"{path}: left out {counted(untimed.sum(), 'event')} without a time")
        table = table[~untimed]
    onsets = times.instants(table[onset], recording, kind)
    durations = times.lengths(table, onsets, recording, kind)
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


def _unnamed(table: pd.DataFrame, recording: Recording, kind: str | None) -> pd.DataFrame:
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
    if width == 2 and numeric[1] and (numbers(table["2"]) % 1 > 0).any():
        names = ["onset", "duration"]  # an event's code would be a whole number
    if "duration" in names and len(table) > 1 and numeric[0] and _are_ends(table, recording):
        names[1] = "end"
    return _named(table.set_axis(names, axis=1), recording, kind)


def _are_ends(table: pd.DataFrame, recording: Recording) -> bool:
    """Whether the second column of a table without a header holds ends, as Audacity writes, or durations."""
    onsets, second = numbers(table["1"]), numbers(table["2"])
    if not (second >= onsets).all():
        return False
    stops = onsets + second
    if (stops[:-1] > onsets[1:] + 1e-6).any() or stops.max() > recording.source.duration_s + times.EPOCH_S:
        return True  # as durations they would overlap, or outlast the recording
    has_instants = (second == onsets).any()
    are_durations = np.ptp(second) == 0 or (has_instants and np.allclose(stops[:-1], onsets[1:]))
    if are_durations or not has_instants:
        taken, other = ("durations", "end") if are_durations else ("ends", "duration")
        warn(
            f"{table.attrs['path']}: took its second column as {taken}; "
            f"if that is wrong, add the header onset,{other},label"
        )
    return not are_durations


def _from_samples(
    path: Path, samples: NDArray[Any], codes: NDArray[Any], recording: Recording
) -> pd.DataFrame:
    """A table of events from MNE's sample numbers and codes.

    MNE's events count samples from the start of acquisition, which may precede the file's first.
    """
    clock, kept = times.main_clock(recording, path), codes != 0
    first = round(recording.attrs.get("first_time_s", 0.0) * clock.sfreq)
    onsets = (samples[kept] - first) / clock.sfreq
    labels = [f"{code:.10g}" for code in codes[kept]]
    return pd.DataFrame(
        {"onset": onsets, "duration": 0.0, "label": labels, "sample": samples[kept].astype(float)}
    )
