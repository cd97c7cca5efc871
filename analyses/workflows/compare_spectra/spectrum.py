"""One mean spectrum for each channel, from windows as EEGLAB's `spectopo` takes them."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, spans
from ephyslake.analyses.signal.channels import BRAIN_TYPES
from ephyslake.analyses.signal.spectra import frames, periodograms, taper, window_starts
from ephyslake.analyses.workflows.compare_spectra.bands import Floats, decibels
from ephyslake.analyses.workflows.compare_spectra.step import RestingSpectrumParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.labs.compare_spectra.model import DB
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.units import UNKNOWN

_MOST_FLAT = 0.025  # this share of silent windows costs 0.1 dB
_MOST_LEAKED = 0.1

Starts = NDArray[np.int64]

_SQUARE_MICROVOLTS = 1e12
_VALUES_A_READ = 2**22


def mean_spectrum(
    recording: Recording, parameters: RestingSpectrumParameters, context: Context
) -> xr.Dataset:
    if not recording.source.channels:
        raise Skip("no_samples", "is a saved result, with neither samples nor a spectrum")
    signal = recording.select(parameters.channels) if parameters.channels else _brain(recording.select())
    signal.require_volts()
    length = round(parameters.window_s * signal.sfreq)
    if length < 4:
        raise InputError(f"a window holds only {length} samples at {signal.sfreq:g} Hz; raise --window-s")
    starts = window_starts(signal.clock, length, length)
    if not len(starts):
        longest = max(signal.clock.lengths) / signal.sfreq
        raise InputError(f"its longest stretch, {longest:g} s, holds no whole window; lower --window-s")

    totals = np.zeros((len(signal.names), 2 + length // 2 + 1))
    for part in context.map(partial(_totals, signal, length), reads(signal, starts, length)):
        totals += part
    counts, varying = totals[:, 0], totals[:, 1]
    names = np.array(signal.names)
    faults = [np.isin(names, recording.bad_channels), counts == 0, varying == 0]
    status = np.select(faults, ["bad", "missing", "flat"], "ok")
    usable = status == "ok"
    if not usable.any():
        raise InputError("every channel is flat, empty or marked bad; check the file, or leave it out")
    if len(dead := names[~usable & (status != "bad")]):
        warn(
            f"channel {listing(dead)} is flat or empty, and has no spectrum; repair it, or mark it with --bad"
        )
    if len(holed := names[usable & (counts < len(starts))]):
        warn(f"left out the windows of {listing(holed)} that hold samples that are not finite")
    if len(silent := names[usable & (varying < (1 - _MOST_FLAT) * counts)]):
        share = 1 - (varying[usable] / counts[usable]).min()
        warn(
            f"channel {listing(silent)} is flat for up to {share:.0%} of the time, which lowers its power; "
            "cut out the padding or the dropouts, or make them NaN"
        )
    density = totals[:, 2:] / np.where(usable, counts, np.nan)[:, None]
    frequencies = np.arange(length // 2 + 1) * signal.sfreq / length
    if len(shifted := names[_offset_leaks(density, frequencies, length)]):
        warn(
            f"the offset of channel {listing(shifted)} leaks into the lowest bands, since this method does "
            "not detrend; high-pass the recording first"
        )
    return xr.Dataset(
        {
            "power_db": (("channel", "frequency"), decibels(density), {"units": DB}),
            "status": ("channel", status, {"units": "1", "long_name": "ok, flat, missing or bad"}),
            "n_windows": ((), len(starts), {"units": "1"}),
            "sfreq": ((), signal.sfreq, {"units": "Hz"}),
        },
        coords={"channel": list(signal.names), "frequency": ("frequency", frequencies, {"units": "Hz"})},
    )


def _brain(signal: Signal) -> Signal:
    rows = [
        row
        for row, (kind, unit) in enumerate(zip(signal.types, signal.units, strict=True))
        if kind in BRAIN_TYPES and unit in ("V", UNKNOWN)
    ]
    if not rows:
        raise InputError(f"none of {listing(signal.names)} is EEG; name the channels to use with --channels")
    return signal.take(rows)


def _offset_leaks(density: Floats, frequencies: Floats, length: int) -> NDArray[np.bool_]:
    """For each channel, whether the window's side lobes of 0 Hz fill a part of some bin from 2 Hz up."""
    lobes = np.abs(np.fft.rfft(taper("hamming", length, symmetric=True))) ** 2
    leaked = 2 * density[:, :1] * lobes / lobes[0]
    judged = frequencies >= max(2, 1.5 * frequencies[1])
    return np.asarray((leaked > _MOST_LEAKED * density)[:, judged].any(axis=1))


def _totals(signal: Signal, length: int, starts: Starts) -> Floats:
    """For each channel: its finite windows, those of them that vary, then their summed density."""
    rows = []
    for windows, density in window_spectra(signal, starts, length):
        finite = np.isfinite(density[:, 0])
        varies = (windows != windows[:, :1]).any(axis=1) & finite
        rows.append(np.concatenate([[finite.sum(), varies.sum()], density[finite].sum(axis=0)]))
    return np.array(rows)


def reads(signal: Signal, starts: Starts, length: int, multiple: int = 1) -> list[Starts]:
    """The windows in runs small enough to read at once, each a whole number of `multiple`."""
    size = max(_VALUES_A_READ // (len(signal.names) * length * multiple), 1) * multiple
    return [starts[part] for part in spans(len(starts), size)]


def window_spectra(signal: Signal, starts: Starts, length: int) -> Iterator[tuple[Floats, Floats]]:
    """For each channel, its windows (window, sample) and their densities (window, frequency) in µV²/Hz."""
    window = taper("hamming", length, symmetric=True)
    # A channel at a time stays in the processor's cache.
    for samples in signal.read(int(starts[0]), int(starts[-1]) + length):
        windows = frames(samples, length, 1)[starts - starts[0]]
        with np.errstate(invalid="ignore", over="ignore"):
            density = periodograms(windows, window, signal.sfreq) * _SQUARE_MICROVOLTS
        yield windows, density
