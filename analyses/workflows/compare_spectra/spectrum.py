"""One mean spectrum for each channel, from windows as EEGLAB's `spectopo` takes them."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.advice import require_windows
from ephyslake.analyses.signal.spectra import taper
from ephyslake.analyses.signal.usable import brain_channels, clear_of_marks, open_signal
from ephyslake.analyses.signal.welch import Welch
from ephyslake.analyses.workflows.compare_spectra.bands import Floats, decibels
from ephyslake.analyses.workflows.compare_spectra.step import RestingSpectrumParameters
from ephyslake.store.errors import InputError, Skip, listing, warn
from ephyslake.store.labs.compare_spectra.model import DB
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_MOST_FLAT = 0.025  # this share of silent windows costs 0.1 dB
_MOST_LEAKED = 0.1

SQUARE_MICROVOLTS = 1e12


def mean_spectrum(
    recording: Recording, parameters: RestingSpectrumParameters, context: Context
) -> xr.Dataset:
    if not recording.source.channels:
        raise Skip("no_samples", "is a saved result, with neither samples nor a spectrum")
    signal = open_signal(recording, parameters.channels, default=brain_channels)
    signal.require_volts()
    length = round(parameters.window_s * signal.sfreq)
    if length < 4:
        raise InputError(f"a window holds only {length} samples at {signal.sfreq:g} Hz; raise --window-s")
    welch = spectopo(signal, length)
    starts = welch.starts(length)
    if not len(starts):
        longest = max(signal.clock.lengths) / signal.sfreq
        raise InputError(f"its longest stretch, {longest:g} s, holds no whole window; lower --window-s")

    density, counts, flat = welch.mean(starts, context)
    require_windows(counts, len(starts), signal, recording)
    varying, clear = counts - flat, clear_of_marks(signal, starts, length).sum(axis=1)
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
    if len(holed := names[usable & (counts < clear)]):
        warn(f"left out the windows of {listing(holed)} that hold samples that are not finite")
    if len(silent := names[usable & (varying < (1 - _MOST_FLAT) * counts)]):
        share = 1 - (varying[usable] / counts[usable]).min()
        warn(
            f"channel {listing(silent)} is flat for up to {share:.0%} of the time, which lowers its power; "
            "cut out the padding or the dropouts, or make them NaN"
        )
    density = np.where(usable[:, None], density * SQUARE_MICROVOLTS, np.nan)
    frequencies = welch.frequencies
    if len(shifted := names[_offset_leaks(density, frequencies, length)]):
        warn(
            f"the offset of channel {listing(shifted)} leaks into the lowest bands, since this method does "
            "not detrend; high-pass the recording first"
        )
    return xr.Dataset(
        {
            "power_db": (("channel", "frequency"), decibels(density), {"units": DB}),
            "status": ("channel", status, {"units": "1", "long_name": "ok, flat, missing or bad"}),
            "n_windows": ((), int(clear[usable].max()), {"units": "1"}),
            "sfreq": ((), signal.sfreq, {"units": "Hz"}),
        },
        coords={"channel": list(signal.names), "frequency": ("frequency", frequencies, {"units": "Hz"})},
    )


def _offset_leaks(density: Floats, frequencies: Floats, length: int) -> NDArray[np.bool_]:
    """For each channel, whether the window's side lobes of 0 Hz fill a part of some bin from 2 Hz up."""
    lobes = np.abs(np.fft.rfft(taper("hamming", length, symmetric=True))) ** 2
    leaked = 2 * density[:, :1] * lobes / lobes[0]
    judged = frequencies >= max(2, 1.5 * frequencies[1])
    return np.asarray((leaked > _MOST_LEAKED * density)[:, judged].any(axis=1))


def spectopo(signal: Signal, length: int) -> Welch:
    """Welch's method as EEGLAB's `spectopo` does it: symmetric Hamming windows that keep their mean."""
    return Welch(signal, taper("hamming", length, symmetric=True), demean=False)
