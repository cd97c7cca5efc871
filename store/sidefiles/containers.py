"""Side files that are not tables: EDF+ and FIF annotations, and MAT variables."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files import wfdb_files
from ephyslake.store.files.tables.decoding import read_bytes
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers.edf.header import Header, read_header
from ephyslake.store.readers.edf.records import Records, SampleReader
from ephyslake.store.readers.edf.tal import read_annotations
from ephyslake.store.sidefiles.options import CLOCK, ELAPSED
from ephyslake.store.sidefiles.times import DAY_S, main_clock, seconds_between, start_time


def container(path: Path) -> str:
    """The kind of a file, by its content: `edf`, `mat`, `fif`, `wfdb` or `table`."""
    head = read_bytes(path, 256)
    if (
        head.startswith((b"0       ", b"\xffBIOSEMI"))
        and head[184:192].strip().isdigit()
        and b"\n" not in head
    ):
        return "edf"
    if head.startswith((b"MATLAB ", b"\x89HDF")) or path.suffix.lower() == ".mat":
        return "mat"
    if head.startswith(b"\0\0\0\x64"):
        return "fif"
    is_table = path.suffix.lower() in ("", ".csv", ".tsv", ".txt", ".gz", ".xlsx")
    return "wfdb" if not is_table and wfdb_files.is_annotation_file(path) else "table"


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of an error from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from error


@contextmanager
def through_mne(path: Path, what: str) -> Iterator[Any]:
    """Give MNE for reading a file, with its output silenced and its errors as ours.

    Its readers fail with any exception on a malformed file.
    """
    import mne

    try:
        with mne.use_log_level("error"):
            yield mne
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: cannot be read as {what} ({cause}); save it as a table") from error


def mat_variables(path: Path, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The wanted variables by lower-case name, and the names of all."""
    from ephyslake.store.files import matfile

    with naming(path):
        present = list(matfile.variable_names(path))
        wanted = [name for name in present if name.lower() in names]
        loaded = matfile.load(path, wanted) if wanted else {}
    return {name.lower(): value for name, value in loaded.items()}, present


def edf_annotations(path: Path, recording: Recording, kind: str | None) -> pd.DataFrame:
    """An EDF+ file's annotations, as a table.

    It has `onset`, `duration` and `label`, on the recording's clock. `kind` is the value of `--times`.
    """
    with naming(path):
        header = read_header(path)
        records = Records(path, header.data_offset, header.record_bytes)
        notes = read_annotations(header, records)
        if notes and notes.labels:
            table = pd.DataFrame({"onset": notes.onsets, "duration": notes.durations, "label": notes.labels})
        else:
            table = _scored_signal(header, records)
    return _moved(table, header.start, path, recording, kind)


def fif_annotations(path: Path, recording: Recording, kind: str | None) -> pd.DataFrame:
    """Like `edf_annotations`, from MNE's `-annot.fif`."""
    with through_mne(path, "annotations") as mne:
        notes = mne.read_annotations(path)
    labels = notes.description.tolist()
    table = pd.DataFrame({"onset": notes.onset, "duration": notes.duration, "label": labels})
    if notes.orig_time and start_time(recording):
        return _moved(table, notes.orig_time, path, recording, kind)
    # A Raw's annotations count from the start of acquisition, which may precede the file's first sample.
    return table.assign(onset=table["onset"] - recording.attrs.get("first_time_s", 0.0))


def wfdb_annotations(path: Path, recording: Recording) -> pd.DataFrame:
    """A WFDB annotation file, such as PhysioNet's `.edf.seizures`. The labels are its symbols."""
    with naming(path):
        table = pd.DataFrame(wfdb_files.read_annotations(path, main_clock(recording, path).sfreq))
    table.insert(1, "duration", 0.0)
    return table


def _moved(
    table: pd.DataFrame, origin: datetime | None, path: Path, recording: Recording, kind: str | None
) -> pd.DataFrame:
    """Move times that count from `origin` to the recording's start, unless they are said to be elapsed."""
    start = start_time(recording)
    shift = seconds_between(start, origin) if start and origin and kind != ELAPSED else 0.0
    if kind == CLOCK:
        shift = (shift + DAY_S / 2) % DAY_S - DAY_S / 2  # whatever the dates
    elif abs(shift) > max(recording.source.duration_s, table["onset"].max()):
        warn(
            f"{path}: starts at {origin}, and {recording.id} at {start}; took them to start together, "
            "so check that they belong together; --times clock goes by their times of day"
        )
        shift = 0.0
    return table.assign(onset=table["onset"] + shift)


def _scored_signal(header: Header, records: Records) -> pd.DataFrame:
    """A hypnogram as an ordinary signal, with a row for each run of one code."""
    signal = next((s for s in header.signals if re.match("(?i)hypno|(sleep ?)?stage", s.label)), None)
    if signal is None or not (signal.per_record and header.record_s):
        raise InputError("holds no annotations; give the EDF+ file that has them")
    read = SampleReader(records, header.sample_bytes, (signal.per_record,), ((signal.position,),))
    counts = read(0, [0], 0, header.n_records * signal.per_record)[0]
    codes = np.rint(counts * signal.gain + signal.offset) if signal.gain else counts
    starts, step_s = (
        np.flatnonzero(np.diff(codes, prepend=np.nan)),
        float(header.record_s / signal.per_record),
    )
    labels = [f"{code + 0:g}" for code in codes[starts].tolist()]
    durations = np.diff(starts, append=len(codes)) * step_s
    table = pd.DataFrame({"onset": starts * step_s, "duration": durations, "label": labels})
    table.attrs["is_signal"] = True
    return table
