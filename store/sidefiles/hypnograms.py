"""Hypnograms as the `stages` attachment: `onset`, `duration` and `stage`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.files.tables import (
    find_column,
    is_missing,
    is_number,
    numbers,
    read_table,
    require_column,
)
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.stages import OFFAD_STAGES, UNSCORED, standard_stage
from ephyslake.store.sidefiles import times
from ephyslake.store.sidefiles.codes import EDF_CODES, EXAMPLE, code_key, legend_codes, parse_codes
from ephyslake.store.sidefiles.containers import container, edf_annotations, fif_annotations, mat_variables
from ephyslake.store.sidefiles.domino import domino_table
from ephyslake.store.sidefiles.options import CLOCK, SideFiles
from ephyslake.store.sidefiles.scorings import overlaps, read_scoring

_STAGE = ("stage", "sleep_stage", "stages", "hypnogram", "hypno", "state", "score", "scoring", "epoch_score")
_LABEL = (*_STAGE, "label", "description", "annotation", "event", "trial_type", "value", "code")
_EPOCH = ("epoch", "epoch_number", "epoch_no", "epoch_index")
_STATED_EPOCH = re.compile(r"(?i)(?:per|every|epochs?\D{0,12}?) ?([1-9]\d{0,3}(?:\.\d+)?) ?s(?:ec\w*)?\b")
_OFFAD_EPOCH_S = 4.0
_SLACK_S = 0.1  # scoring programs round their times


def read_stages(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame:
    """Read a hypnogram. It has a row for each epoch if the file scores epochs, else for each interval."""
    codes, kind = parse_codes(side.stage_codes or ""), container(path)
    if kind in ("edf", "fif"):
        read_annotations = edf_annotations if kind == "edf" else fif_annotations
        notes = read_annotations(path, recording, side.times)
        if notes.attrs.get("is_signal") and not codes:
            warn(f"{path}: took the codes that EDF+ gives ({EDF_CODES}); for others, give --stage-codes")
            codes = parse_codes(EDF_CODES)
        scored = _scored(path, notes.label, codes)
        stages = _intervals(path, recording, notes.onset, notes.duration, scored, side)
    elif kind == "mat":
        stages = _from_mat(path, recording, side, codes)
    elif (scoring := read_scoring(path, recording, side)) is not None:
        stages = _from_scoring(path, recording, side, scoring)
    else:
        stages = _from_table(path, recording, side, codes)
    if stages.empty:
        raise InputError(f"{path}: holds no sleep stages; check that it is the hypnogram")
    return stages


def _from_scoring(path: Path, recording: Recording, side: SideFiles, scoring: pd.DataFrame) -> pd.DataFrame:
    stages, others = scoring[scoring["stage"] != ""], scoring[scoring["stage"] == ""]
    if stages.empty and len(others):
        raise InputError(
            f"{path}: holds no sleep stages, only {listing(sorted(set(others['label'])), 6)}; "
            "if any is a stage, say which with --stage-codes"
        )
    if stages.empty:
        return stages
    # A stage in another language shows as epochs that have no other.
    like_stages = (others["duration"] == times.EPOCH_S) & ~overlaps(others, stages)
    if unknown := sorted(set(others["label"][like_stages])):
        warn(f"{path}: left out {listing(unknown, 6)}; if any is a stage, say which with --stage-codes")
    if len(others) and side.events != path:
        labels = listing(sorted(set(others["label"])), 6)
        warn(f"{path}: left out {labels}; to have them, give it as --events too")
    return _intervals(path, recording, stages["onset"], stages["duration"], list(stages["stage"]), side)


def _from_table(path: Path, recording: Recording, side: SideFiles, codes: dict[str, str]) -> pd.DataFrame:
    table = domino_table(path)
    if table is None:
        table = _label_a_line(path, codes)
    if table is None:
        table = read_table(path, header=None, expect=_LABEL)
    notes = "\n".join(table.attrs["notes"])
    codes = codes or legend_codes([notes, *table.columns])
    if stated := _STATED_EPOCH.search(notes):
        side = replace(side, epoch_s=side.epoch_s or float(stated[1]))
    if notes.startswith("RemLogic"):
        table = _remlogic_epochs(table, codes)
    if table.empty:
        raise InputError(f"{path}: holds no sleep stages; check that it is the hypnogram")
    if list(table.columns)[:1] == ["1"]:
        table = _name_columns(table, codes)
    column = table.columns[0] if len(table.columns) == 1 else require_column(table, *_LABEL)
    if onset := times.time_column(table, times.ONSETS):
        onsets = times.instants(table[onset], recording, side.times)
        durations, labels = times.lengths(table, onsets, recording, side.times), table[column]
        # Without durations, to pass over an unknown label would stretch the stage before it.
        has_notes = durations is not None or labels.str.contains("(?i)lights?[ _]o").any()
        stages = _scored(path, labels, codes) if has_notes else _stages(path, list(labels), codes)
        return _intervals(path, recording, onsets, durations, stages, side)
    stages = _stages(path, list(table[column]), codes)
    if epoch := find_column(table, *_EPOCH):
        counted = numbers(table[epoch], missing=False)
        epochs = _epoch_numbers(path, counted + 1 if counted.min() == 0 else counted)
    elif (durations := times.lengths(table, np.zeros(len(table)), recording)) is not None:
        if not times.time_column(table, times.DURATIONS) or np.isnan(durations).any():
            raise InputError(f"{path}: does not say when each stage starts; add a column `onset`")
        return _intervals(path, recording, np.cumsum(durations) - durations, durations, stages, side)
    else:
        _check_no_blanks(table)
        epochs = np.arange(len(stages))
    return _epochs(path, recording, epochs, stages, side, times.EPOCH_S)


def _remlogic_epochs(table: pd.DataFrame, codes: dict[str, str]) -> pd.DataFrame:
    """The rows of a RemLogic export that score epochs.

    Its rows of arousals and apnoeas also name the stage in which they fall.
    """
    event = find_column(table, "event")
    epochs = table[[_is_stage(cell, codes) for cell in table[event]]] if event else table
    if event and (others := sorted(set(table[event]) - set(epochs[event]))):
        warn(f"{table.attrs['path']}: left out {listing(others, 6)}; to have them, give it as --events too")
    epochs.attrs = table.attrs | {"times": CLOCK}
    return epochs


def _is_stage(cell: str, codes: dict[str, str]) -> bool:
    return code_key(cell) in codes or standard_stage(cell) is not None


def _label_a_line(path: Path, codes: dict[str, str]) -> pd.DataFrame | None:
    """Read a file with one stage on each line, or give None for another file.

    Tried first, since the spaces in `Stage 2` would pass for delimiters. Titles join the notes.
    """
    table = read_table(path, header=False, split=False)
    if table.shape[1] != 1:
        return None
    lines = table["1"].str.strip(",; \t")
    fits = {x: _is_stage(x, codes) or bool(re.fullmatch(r"-?\d+(\.0*)?(e\+\d+)?", x)) for x in set(lines)}
    is_label = lines.map(fits).to_numpy(bool)
    if 2 * is_label.sum() < (lines != "").sum():
        return None
    # A short line may be a code that nobody explained; to drop it would shift every epoch.
    first = int(np.argmax(is_label | lines.str.len().between(1, 3).to_numpy()))
    labels = table.assign(stage=lines)[["stage"]][first:]
    labels.attrs = table.attrs | {"notes": (*table.attrs["notes"], *lines[:first])}
    return labels[labels["stage"] != ""]


def _check_no_blanks(table: pd.DataFrame) -> None:
    """Warn of an empty line in a file with a line for each epoch, since it could be an unscored epoch."""
    steps = np.diff([table.attrs["lines"][row] for row in table.index])
    if len(steps) and steps.max() > max(steps.min(), 1):
        warn(
            f"{times.place(table, int(steps.argmax()) + 1)}: passed over the empty line before it; "
            "if that is an epoch, write ? there"
        )


def _name_columns(table: pd.DataFrame, codes: dict[str, str]) -> pd.DataFrame:
    """Tell from their values what the columns of a table without a header are."""
    attrs = table.attrs
    if len(table) == 1 and table.shape[1] > 3:
        table = pd.DataFrame({"stage": list(table.iloc[0])})
        table.attrs = attrs | {"lines": [attrs["lines"][0]] * len(table)}
        return table
    if table.shape[1] == 1:
        return table.set_axis(["stage"], axis=1)
    first = table.iloc[:, 0]
    stage_first = not any(map(is_number, first)) and all(_is_stage(cell, codes) for cell in first)
    table = table[[*table.columns[1:], table.columns[0]]] if stage_first else table
    counted = (
        numbers(table.iloc[:, 0]) if all(map(is_number, table.iloc[:, 0])) else np.full(len(table), np.nan)
    )
    if table.shape[1] == 2 and not stage_first:
        counts_epochs = counted[0] in (0, 1) and len(counted) > 2 and (np.diff(counted) == 1).all()
        return table.set_axis(["epoch" if counts_epochs else "onset", "stage"], axis=1)
    if table.shape[1] == 3 and len(table) > 1 and all(map(is_number, table.iloc[:, 1])):
        second = numbers(table.iloc[:, 1])
        for name, ends in (("duration", counted + second), ("end", second)):
            if np.allclose(ends[:-1], counted[1:], rtol=0, atol=_SLACK_S):
                return table.set_axis(["onset", name, "stage"], axis=1)
    raise InputError(
        f"{attrs['path']}: cannot tell what its columns are; add a header such as onset,duration,stage"
    )


def _from_mat(path: Path, recording: Recording, side: SideFiles, codes: dict[str, str]) -> pd.DataFrame:
    variables, present = mat_variables(path, [*OFFAD_STAGES, *_STAGE])
    if lists := {name: value for name, value in variables.items() if name in OFFAD_STAGES}:
        numbered = {name: np.unique(_epoch_numbers(path, value, name)) for name, value in lists.items()}
        stages = [OFFAD_STAGES[name] for name, epochs in numbered.items() for _ in epochs]
        return _epochs(path, recording, np.concatenate(list(numbered.values())), stages, side, _OFFAD_EPOCH_S)
    if len(variables) != 1:
        raise InputError(
            f"{path}: has no epoch lists (w, nr, r) or one variable `stages`; it has {listing(present)}"
        )
    (scores,) = variables.values()
    cells = np.squeeze(np.array(list(scores) if isinstance(scores, str) else scores, dtype=object))
    if cells.ndim != 1:
        raise InputError(f"{path}: its stages are not a vector; save one stage an epoch")
    stages = _stages(path, [str(cell) for cell in cells], codes)
    return _epochs(path, recording, np.arange(len(stages)), stages, side, times.EPOCH_S)


def _epoch_numbers(path: Path, values: Any, name: str = "epoch") -> NDArray[np.int64]:
    """Epoch numbers that count from 1, as positions from 0."""
    try:
        counted = np.asarray([] if values is None else values, dtype=float).ravel()
    except (TypeError, ValueError):
        counted = np.array([np.nan])
    if not ((counted >= 1) & (counted < 2**40) & (counted == np.round(counted))).all():
        raise InputError(f"{path}: {name!r} must hold whole epoch numbers, counted from 1; correct it")
    return counted.astype(np.int64) - 1


def _scored(path: Path, labels: pd.Series, codes: dict[str, str]) -> list[str]:
    """Like `_stages`, with "" for the notes (`Lights off`) that timed lists hold among their stages."""
    distinct = set(labels)
    is_note = {
        label: len(label) > 4
        and not is_number(label)
        and code_key(label) not in codes
        and not standard_stage(label)
        for label in distinct
    }
    if all(is_note.values()):
        return _stages(path, list(labels), codes)
    if notes := sorted(label for label in distinct if is_note[label]):
        warn(f"{path}: left out {listing(notes, 6)}; if any is a stage, say which with --stage-codes")
    stages = iter(_stages(path, [label for label in labels if not is_note[label]], codes))
    return ["" if is_note[label] else next(stages) for label in labels]


def _stages(path: Path, labels: Sequence[str], codes: dict[str, str]) -> list[str]:
    distinct = list(dict.fromkeys(labels))
    # Among W and R, 1 to 4 are the NREM stages. Among numbers alone, 4 may be REM and 1 deep sleep.
    lettered = not any(map(is_number, codes)) and any(standard_stage(x) in ("W", "REM") for x in distinct)
    meaning: dict[str, str | None] = {}
    for label in distinct:
        key = code_key(label)
        named = standard_stage(key) if lettered or not is_number(label) else None
        meaning[label] = codes.get(key) or (UNSCORED if is_missing(label) else named)
    if unknown := sorted(label[:30] for label, stage in meaning.items() if stage is None):
        raise InputError(
            f"{path}: does not say what the stages {listing(unknown)} mean; say it with --stage-codes, "
            f"as in {EXAMPLE}"
        )
    return [str(meaning[label]) for label in labels]


def _epochs(
    path: Path,
    recording: Recording,
    epochs: NDArray[Any],
    stages: list[str],
    side: SideFiles,
    usual_s: float,
) -> pd.DataFrame:
    count, length_s = int(epochs.max(initial=-1)) + 1, recording.source.duration_s
    distinct, copies = np.unique(epochs, return_counts=True)
    if (copies > 1).any():
        twice = distinct[copies > 1][0]
        both = listing(stage for stage, epoch in zip(stages, epochs, strict=True) if epoch == twice)
        raise InputError(f"{path}: epoch {twice + 1} is scored more than once ({both}); keep one stage")
    if count and side.epoch_s is None and abs(count * usual_s - length_s) > usual_s:
        warn(
            f"{path}: took its {count} epochs to be {usual_s:g} s each, {count * usual_s:g} s in all, "
            f"but {recording.id} lasts {length_s:g} s; check the file, or give --epoch-s"
        )
    epoch_s = float(side.epoch_s or usual_s)
    table = pd.DataFrame(
        {"onset": epochs * epoch_s + (side.shift_s or 0), "duration": epoch_s, "stage": stages}
    )
    return table.sort_values("onset", ignore_index=True)


def _intervals(
    path: Path,
    recording: Recording,
    onsets: ArrayLike,
    durations: ArrayLike | None,
    stages: list[str],
    side: SideFiles,
) -> pd.DataFrame:
    """A table of stages from their onsets and durations. A row without a duration lasts until the next."""
    table = pd.DataFrame(
        {"onset": onsets, "duration": np.nan if durations is None else durations, "stage": stages}
    )
    table = table[table.stage != ""].sort_values("onset", kind="stable", ignore_index=True)
    table["onset"] += side.shift_s or 0
    starts, stated_s = table.onset.to_numpy(float), table.duration.to_numpy(float)
    steps = np.diff(starts)
    clashes = (stated_s[:-1] > steps + _SLACK_S) | ((steps == 0) & ~(stated_s > 0).any())
    if clashes.any():
        raise InputError(f"{path}: two stages overlap at {starts[clashes.argmax() + 1]:g} s; keep one")
    _warn_of_outside(path, recording, table)
    if not (stated_s > 0).any():
        repeats = table.stage.to_numpy()[1:] == table.stage.to_numpy()[:-1]
        last = recording.source.duration_s - starts[-1]
        if len(steps) > 1 and np.ptp(steps) < _SLACK_S and (repeats[:-1].any() or steps[0] == side.epoch_s):
            last = steps[0]
        elif len(steps) and repeats[-1] and not repeats[:-1].any():
            last = 0  # It only marks the end.
        table["duration"] = np.append(steps, last)
    elif np.isnan(stated_s).any():
        table["duration"] = np.where(
            np.isnan(stated_s), np.append(steps, recording.source.duration_s - starts[-1]), stated_s
        )
    return table[table.duration > 0].reset_index(drop=True)


def _warn_of_outside(path: Path, recording: Recording, table: pd.DataFrame) -> None:
    starts, length_s = table.onset[table.stage != UNSCORED], recording.source.duration_s
    if late := (starts > length_s + times.EPOCH_S).sum():
        warn(
            f"{path}: {late} of its {len(table)} stages start after {recording.id} ends ({length_s:g} s); "
            "check that they belong to it and are in seconds, or name the column onset_ms or sample"
        )
    if early := (starts < -times.EPOCH_S).sum():
        warn(
            f"{path}: {early} of its {len(table)} stages start before {recording.id} does, by up to "
            f"{-starts.min():g} s; if the two clocks differ, move them with --shift-s"
        )
