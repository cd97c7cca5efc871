"""EDF, EDF+ and BDF, with each rate, gap and count as the file has it."""

from dataclasses import replace
from datetime import timedelta
from fractions import Fraction
from pathlib import Path

import numpy as np

from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.model.channel_types import channel_types
from ephyslake.store.model.source import Channel, Source, Stream
from ephyslake.store.model.units import volts_per_unit
from ephyslake.store.readers.annotations import events, with_triggers
from ephyslake.store.readers.edf.header import Header, SignalHeader, read_header
from ephyslake.store.readers.edf.records import Records, SampleReader
from ephyslake.store.readers.edf.tal import read_annotations, segment_starts
from ephyslake.store.readers.options import ReadOptions


def sources(path: Path, options: ReadOptions) -> list[Source]:
    header = read_header(path)
    signals = _sampled_signals(header)
    header = _with_record_length(header, signals, options.sfreq)
    record_s = header.record_s
    lengths = list(dict.fromkeys(signal.per_record for signal in signals))
    records = Records(path, header.data_offset, header.record_bytes)
    starts, onsets, origin, found = np.zeros(1, np.intp), np.zeros(1), 0.0, []
    if notes := read_annotations(header, records):
        starts = segment_starts(header, notes.record_onsets, float(record_s / max(lengths)))
        origin = float(np.nan_to_num(notes.record_onsets[0]))
        onsets = np.round(np.nan_to_num(notes.record_onsets[starts]) - origin, 9)
        found.append(events(np.round(np.subtract(notes.onsets, origin), 9), notes.durations, notes.labels))
    elif header.discontinuous:
        raise InputError(
            "is discontinuous, but has no annotation signal to time its records; export it again"
        )
    counts = np.diff(starts, append=header.n_records).tolist()
    is_bdf = header.sample_bytes == 3
    types = channel_types([signal.label for signal in signals])
    source = Source(
        format="bdf" if is_bdf else "edf",
        channels=tuple(
            _channel(signal, kind, lengths.index(signal.per_record), is_bdf)
            for signal, kind in zip(signals, types, strict=True)
        ),
        streams=tuple(
            Stream(
                sfreq=float(length / record_s),
                dtype="int32" if is_bdf else "int16",
                segment_lengths=tuple(count * length for count in counts),
            )
            for length in lengths
        ),
        read=SampleReader(
            records,
            header.sample_bytes,
            tuple(lengths),
            tuple(tuple(s.position for s in signals if s.per_record == length) for length in lengths),
        ),
        segment_onsets=tuple(onsets.tolist()),
        attrs={"start_time": (header.start + timedelta(seconds=origin)).isoformat()} if header.start else {},
    )
    return [with_triggers(source, *found)]


def _sampled_signals(header: Header) -> list[SignalHeader]:
    ordinary = [signal for signal in header.signals if not signal.holds_annotations]
    signals = [signal for signal in ordinary if signal.per_record]
    if not signals:
        raise Skip(
            "side_file", "holds only annotations; attach it to its recording with --stages or --events"
        )
    if empty := [signal.label for signal in ordinary if not signal.per_record]:
        warn(f"left out {listing(empty)}, with no samples")
    if unscaled := [signal.label for signal in signals if signal.gain is None]:
        warn(f"the header gives {listing(unscaled)} no valid range; kept the counts, with the unit `count`")
    return signals


def _with_record_length(header: Header, signals: list[SignalHeader], sfreq: float | None) -> Header:
    """The header with a usable length of its records.

    Records of 0 s state no rate, so `--sfreq` gives that of the fastest signal.
    """
    if header.record_s:
        return header
    if not sfreq:
        raise InputError(
            "its header gives records a duration of 0 s, so it has no rate; give it with --sfreq"
        )
    return replace(header, record_s=max(signal.per_record for signal in signals) / Fraction(sfreq))


def _channel(signal: SignalHeader, kind: str, stream: int, is_bdf: bool) -> Channel:
    channel = Channel(label=signal.label, type=kind, stream=stream)
    if kind == "stim" and is_bdf and signal.label.lower() == "status":  # bits, whatever range it states
        return replace(
            channel, unit=signal.unit if signal.unit and not volts_per_unit(signal.unit) else "code"
        )
    if signal.gain is None:
        return replace(channel, unit="count")
    unit = signal.unit or ("code" if kind == "stim" else None)
    return Channel(
        label=signal.label, unit=unit, gain=signal.gain, offset=signal.offset, type=kind, stream=stream
    )
