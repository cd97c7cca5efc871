"""Which channels are analysed, and the state of each in a result."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from ephyslake.store.errors import InputError, listing, unknown_name, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.units import UNKNOWN

OK, FAILED = "ok", "failed"
_RAW_HZ = 5000.0
_NOT_NEURAL = {"stim", "eog", "ecg", "emg"}


def neural_channels(recording: Recording, names: Sequence[str] | None) -> Signal:
    """The named channels, or all of the main rate that may hold spikes."""
    source, chosen = recording.source, recording.channel_names.choose(names, "--channels")
    # Spikes lie in the fastest stream, even where a slower one holds the EEG.
    if chosen is None and source.channels and source.largest_stream != source.main_stream:
        signal = recording.select([source.names()[row] for row in source.rows(source.largest_stream)])
    else:
        signal = recording.select(chosen)
    if chosen is None:
        kinds = enumerate(zip(signal.types, signal.units, strict=True))
        if rows := [row for row, (kind, unit) in kinds if kind not in _NOT_NEURAL and unit in ("V", UNKNOWN)]:
            return signal.take(rows)
    return signal


def choose_channels(
    recording: Recording, names: Sequence[str] | None, ignored: Sequence[str], bad: Sequence[str]
) -> Signal:
    signal = neural_channels(recording, names)
    left_out, known = set(bad), recording.source.names()
    for text in ignored:
        if text.isdecimal() and text not in known:  # here a number is the one in a name, never a position
            found = [name for name in known if list(map(int, re.findall(r"\d+", name))) == [int(text)]]
        else:
            found = recording.channel_names.matches(text)
        if not found:
            raise InputError(f"--ignore-channels: {unknown_name('channel', text, known)}")
        left_out.update(found)
    signal = signal.take([row for row, name in enumerate(signal.names) if name not in left_out])
    if not signal.names:
        raise InputError("every channel is ignored or marked bad; name some with --channels")
    signal.require_volts()
    if signal.sfreq > _RAW_HZ:
        raise InputError(f"at {signal.sfreq:g} Hz this is raw data; add --raw to reduce it to about 500 Hz")
    return signal


def status_variables(names: Sequence[str], reasons: Sequence[str]) -> dict[str, xr.Variable]:
    """`status` and `reason`. A channel with a reason has failed; it is an error if all have."""
    if all(reasons):
        causes = [f"{name}: {reason}" for name, reason in zip(names, reasons, strict=True)]
        raise InputError(f"no channel could be analysed. {listing(causes, 2)}")
    return {
        "status": xr.Variable("electrode", np.where([bool(r) for r in reasons], FAILED, OK), {"units": "1"}),
        "reason": xr.Variable("electrode", np.array(reasons, str), {"units": "1"}),
    }


def warn_of_failures(result: xr.Dataset) -> None:
    for name, reason in zip(result["electrode"].values, result["reason"].values, strict=True):
        if reason:
            warn(f"channel {name} failed: {reason}")
