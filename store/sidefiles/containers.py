"""Side files that are not tables: EDF+ annotations and MAT variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.sidefiles.times import seconds_between, start_time
from ephyslake.store.tables.decoding import read_bytes


def container(path: Path) -> str:
    """`edf`, `mat`, `fif` or `table`, by content."""
    head = read_bytes(path, 256)
    if (
        head.startswith((b"0       ", b"\xffBIOSEMI"))
        and head[184:192].strip().isdigit()
        and b"\n" not in head
    ):
        return "edf"
    if head.startswith((b"MATLAB ", b"\x89HDF")) or path.suffix.lower() == ".mat":
        return "mat"
    return "fif" if head.startswith(b"\0\0\0\x64") else "table"


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of an error from code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from error


@contextmanager
def through_mne(path: Path, what: str) -> Iterator[Any]:
    """MNE, kept quiet. Its readers fail with any exception on a malformed file."""
    import mne

    try:
        with mne.use_log_level("error"):
            yield mne
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path}: cannot be read as {what} ({cause}); save it as a table") from error


def mat_variables(path: Path, names: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The wanted variables by lower-case name, and the names of all."""
    from ephyslake.store import matfile

    with naming(path):
        present = list(matfile.variable_names(path))
        wanted = [name for name in present if name.lower() in names]
        loaded = matfile.load(path, wanted) if wanted else {}
    return {name.lower(): value for name, value in loaded.items()}, present


def edf_annotations(path: Path, recording: Recording) -> pd.DataFrame:
    """`onset`, `duration` and `label`, on the recording's clock."""
    from ephyslake.store.readers.edf.header import read_header
    from ephyslake.store.readers.edf.records import Records
    from ephyslake.store.readers.edf.tal import read_annotations

    with naming(path):
        header = read_header(path)
        notes = read_annotations(header, Records(path, header.data_offset, header.record_bytes))
    if notes is None or not notes.labels:
        raise InputError(f"{path}: holds no annotations; give the EDF+ file that has them")
    onsets, start = np.array(notes.onsets), start_time(recording)
    shift = seconds_between(start, header.start) if start and header.start else 0.0
    if abs(shift) > max(recording.source.duration_s, onsets.max()):
        warn(
            f"{path}: starts at {header.start}, and {recording.id} at {start}; "
            "took them to start together, so check that they belong together"
        )
        shift = 0.0
    return pd.DataFrame({"onset": onsets + shift, "duration": notes.durations, "label": notes.labels})
