"""MNE's Raw, Epochs and Evoked as `Source`s, whether they came from a file or from a notebook."""

import html
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import NDArray

from ephyslake.store.errors import InputError, counted, warn
from ephyslake.store.files.libraries import COPY_AGAIN, as_input_errors, forwarding_warnings
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.source import Channel, Source
from ephyslake.store.readers.annotations import GAP, Events, event_attachments, events, with_triggers
from ephyslake.store.readers.assembly import electrodes, one_stream
from ephyslake.store.readers.blocks import CHANNEL, TIME, TRIAL, Joined, Matrix, Samples
from ephyslake.store.readers.timing import touching

UNITS = {
    FIFF.FIFF_UNIT_V: "V",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
    FIFF.FIFF_UNIT_V_M2: "V/m²",
    FIFF.FIFF_UNIT_AM: "Am",
    FIFF.FIFF_UNIT_MOL: "mol/l",
    FIFF.FIFF_UNIT_CEL: "°C",
    FIFF.FIFF_UNIT_S: "S",
    FIFF.FIFF_UNIT_SEC: "s",
    FIFF.FIFF_UNIT_M: "m",
    FIFF.FIFF_UNIT_RAD: "rad",
    FIFF.FIFF_UNIT_PX: "px",
    FIFF.FIFF_UNIT_UNITLESS: "1",
}
_STORED = {"short": "int16", "int": "int32", "single": "float32"}
PLACED = ("eeg", "ecog", "seeg", "dbs")
_SUMMED_TRIGGERS = ("STI101", "STI 014")  # each holds the bits of the other STI channels
_SKIP, _CUTS = GAP.lower(), ("edge", "edge boundary", "bad boundary", "boundary")
# MNE puts the edges of a pause between two samples, and rounds their times to microseconds.
_EDGE_SLACK = 0.1
_NEDF_RECORD = 5


@contextmanager
def reading(what: str, way_out: str = COPY_AGAIN) -> Iterator[None]:
    """Pass on MNE's warnings and errors as ours."""
    with (
        forwarding_warnings("MNE", RuntimeWarning),
        mne.use_log_level("warning"),
        as_input_errors("MNE", what, way_out),
    ):
        yield


@dataclass(frozen=True)
class _RawSpan:
    """A stretch of an MNE Raw, as `Samples`.

    `gains` takes MNE's scaled doubles back to the numbers that a FIF file stores.
    """

    raw: Any
    first: int
    length: int
    dtype: np.dtype[Any]
    gains: NDArray[np.float64]

    @property
    def width(self) -> int:
        return len(self.gains)

    def read(self, rows: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        picks, order = np.unique(rows, return_inverse=True)
        first = self.first + start
        # MNE's NEDF reader fails unless it starts at one of the file's records.
        early = first % _NEDF_RECORD if type(self.raw).__name__ == "RawNedf" else 0
        with as_input_errors("MNE", "its samples cannot be read"):
            block = self.raw.get_data(picks, first - early, self.first + stop)[:, early:]
        if self.dtype != np.float64:
            block /= self.gains[picks, None]
            block = (np.rint(block, out=block) if self.dtype.kind == "i" else block).astype(self.dtype)
        return np.asarray(block if np.array_equal(picks, rows) else block[order])


def raw_source(raw: Any, format: str, as_stored: bool = False) -> Source:
    """Describe an MNE Raw.

    `as_stored` keeps a FIF file's own number type, for a Raw that nothing has changed since.
    """
    sfreq, n_times, notes = float(raw.info["sfreq"]), int(raw.n_times), raw.annotations
    gains = np.array([channel["cal"] * channel["range"] for channel in raw.info["chs"]], float)
    as_stored = as_stored and raw.orig_format in _STORED and bool(gains.all())
    dtype = np.dtype(_STORED[raw.orig_format] if as_stored else float)
    gains = gains if as_stored else np.ones(len(gains))
    if np.iscomplexobj(raw.get_data([0], 0, 1)):
        raise InputError("holds complex numbers; ingest the real signal")
    onsets = np.asarray(notes.onset - raw.first_time)
    labels = [_unescaped(str(label)) for label in notes.description]
    firsts, lengths = onsets * sfreq, np.asarray(notes.duration) * sfreq
    if type(raw).__name__ == "RawNSX":  # its marks leave out the first zero of each pause
        is_pause = np.array([label == GAP for label in labels], bool)
        firsts, lengths = firsts - is_pause, lengths + is_pause
    spans = _recorded_spans(firsts, lengths, labels, n_times)
    origin = spans[0][0] / sfreq
    samples = Joined(tuple(_RawSpan(raw, start, stop - start, dtype, gains) for start, stop in spans))
    clock = Clock(sfreq, tuple(start / sfreq - origin for start, _ in spans), tuple(b - a for a, b in spans))
    attrs: dict[str, Any] = {"first_time_s": raw.first_time + origin} if raw.first_time + origin else {}
    if raw.info["meas_date"] is not None:
        attrs["start_time"] = (raw.info["meas_date"] + timedelta(seconds=raw.first_time + origin)).isoformat()
    source = _source(raw.info, format, samples, clock, attrs, gains)
    kept = [number for number, label in enumerate(labels) if label.lower() != _SKIP]
    own = events(onsets[kept] - origin, notes.duration[kept], [labels[number] for number in kept])
    if any(len(notes.ch_names[number]) for number in kept):
        own = {**own, "channel": [",".join(notes.ch_names[number]) for number in kept]}
    # EGI has a channel for each kind of event, which MNE has turned into annotations of that name.
    triggers = [p for p, c in enumerate(source.channels) if c.type == "stim" and c.label not in labels]
    summed = [p for p in triggers if source.channels[p].label in _SUMMED_TRIGGERS]
    files = tuple(Path(name) for name in raw.filenames if name is not None)
    return replace(with_triggers(source, own, positions=summed[:1] or triggers), files=files)


def _unescaped(label: str) -> str:
    """A label with its escaped characters restored.

    MNE writes what Latin-1 lacks as `&#20013;`, and does not read it back.
    """
    return re.sub(r"&#\d{3,7};", lambda found: html.unescape(found[0]), label)


def _recorded_spans(
    onsets: NDArray[Any], lengths: NDArray[Any], labels: list[str], n_times: int
) -> list[tuple[int, int]]:
    """The start and stop of each stretch of samples that was really recorded.

    MNE fills a pause with zeros, and marks both pauses and joins by annotations.
    """
    spans, start = [], 0
    for onset, length, label in sorted(zip(onsets.tolist(), lengths.tolist(), labels, strict=True)):
        is_skip = label.lower() == _SKIP
        if is_skip or label.lower() in _CUTS:
            stop = min(max(round(onset + _EDGE_SLACK), start), n_times)
            spans.append((start, stop))
            start = min(max(round(onset + length + _EDGE_SLACK), stop), n_times) if is_skip else stop
    spans = [(a, b) for a, b in [*spans, (start, n_times)] if b > a]
    if not spans:
        raise InputError("holds no samples; check that it was saved whole")
    return spans


@dataclass(frozen=True)
class _EpochsFile:
    """An array (epoch, channel, time). MNE's own handle holds an open file, so it cannot go to a worker."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: tuple[slice, ...], /) -> NDArray[Any]:
        with reading("its samples cannot be read"):
            epochs = mne.read_epochs(self.path, proj=False, preload=False)
            return np.asarray(epochs.get_data(item=box[0])[:, box[1], box[2]])


def epochs_source(epochs: Any, format: str, path: Path | None = None) -> Source:
    if path is None:
        with reading("its epochs cannot be read"):
            epochs = epochs if epochs.preload else epochs.copy().load_data()
        array: Any = epochs.get_data(copy=False)
    else:
        array = _EpochsFile(path, (len(epochs), len(epochs.ch_names), len(epochs.times)), np.dtype(float))
    if len(epochs) == 0 or np.iscomplexobj(array[:1, :1, :1]):
        raise InputError("holds no epochs of real numbers; check what was dropped")
    if others := [
        note for note in getattr(epochs.annotations, "description", ()) if note not in epochs.event_id
    ]:
        warn(
            f"left out {counted(len(others), 'annotation')} of the uncut recording; ingest that to have them"
        )
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names.get(code, str(code)) for code in epochs.events[:, 2].tolist()]
    columns = {} if epochs.metadata is None else {str(n): c.to_numpy() for n, c in epochs.metadata.items()}
    more = {name: c if c.dtype.kind in "iufb" else c.astype(str) for name, c in columns.items()}
    return _pre_cut([epochs] * len(epochs), format, Matrix(array, (TRIAL, CHANNEL, TIME)), labels, more)


def evoked_source(averages: Sequence[Any], format: str) -> Source:
    """Describe MNE's averages as one recording.

    Each average is a segment, with an event at its time zero that names its condition.
    """
    first = averages[0]
    if any(a.ch_names != first.ch_names or a.info["sfreq"] != first.info["sfreq"] for a in averages):
        raise InputError("its averages differ in channels or rate; save each in its own file")
    samples = Joined(tuple(Matrix(average.data, (CHANNEL, TIME)) for average in averages))
    labels = [str(average.comment or "average") for average in averages]
    counts = [int(average.nave) for average in averages]
    source = _pre_cut(averages, format, samples, labels, {"n_averaged": counts})
    return replace(source, attrs={**source.attrs, "n_averaged": counts})


def _pre_cut(
    pieces: Sequence[Any], format: str, samples: Samples, labels: list[str], more: dict[str, Any]
) -> Source:
    info = pieces[0].info
    clock = touching(float(info["sfreq"]), [len(piece.times) for piece in pieces])
    starts = [float(piece.times[0]) for piece in pieces]
    source = _source(info, format, samples, clock, {"tmin_s": starts[0]}, np.ones(samples.width))
    zeros: Events = more | dict(events(np.subtract(clock.onsets, starts), 0.0, labels))
    ordered = {name: zeros[name] for name in dict.fromkeys(["onset", "duration", "label", *zeros])}
    return replace(source, attachments={**source.attachments, **event_attachments(ordered)})


def _source(
    info: Any, format: str, samples: Samples, clock: Clock, attrs: dict[str, Any], gains: NDArray[np.float64]
) -> Source:
    types = info.get_channel_types()
    channels = [
        Channel(
            label=str(c["ch_name"]),
            unit="code" if kind == "stim" else UNITS.get(c["unit"]),
            gain=gain,
            type=kind,
        )
        for c, kind, gain in zip(info["chs"], types, gains.tolist(), strict=True)
    ]
    source = one_stream(format, channels, samples, clock, attrs=attrs)
    names = source.names()
    points = [
        c["loc"][:3] if kind in PLACED else np.zeros(3) for c, kind in zip(info["chs"], types, strict=True)
    ]
    attachments = electrodes(names, points, "head")
    if info["bads"]:
        attachments["bad_channels"] = [
            n for n, c in zip(names, channels, strict=True) if c.label in info["bads"]
        ]
    if any(not projector["active"] for projector in info["projs"]):
        warn("did not apply its inactive projectors; if they are wanted, apply them in MNE first")
    return replace(source, attachments=attachments)
