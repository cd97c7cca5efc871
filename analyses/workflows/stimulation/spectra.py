"""What the method takes from full-rate epochs: each channel's quality, and peak frequencies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from ephyslake.analyses.core.context import Context, Region, spans
from ephyslake.analyses.signal.dropouts import without_dropouts
from ephyslake.analyses.signal.epochs import Epochs, find_epochs
from ephyslake.analyses.signal.fir import moving_mean
from ephyslake.analyses.signal.frames import Piece
from ephyslake.analyses.signal.mains import with_mains
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.signal.scope import in_scope
from ephyslake.analyses.signal.spectra import frames, periodograms, taper
from ephyslake.analyses.signal.stretch_moments import raw_moments
from ephyslake.analyses.stats.moments import Floats, pearson_matrix, ratio
from ephyslake.analyses.workflows.stimulation.band_envelopes.bank import bands_below_nyquist
from ephyslake.analyses.workflows.stimulation.band_envelopes.step import Edges
from ephyslake.analyses.workflows.stimulation.channels import analysed
from ephyslake.analyses.workflows.stimulation.step import RESPONSE_S, SpectraParameters
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

SIDES = ["pre", "post"]
_SHOWN_BINS = 256
_MOST_VALUES = 2**23
_ORIGINAL_QUALITY_FILES = 25


def welch(values: Floats, sfreq: float) -> tuple[NDArray[np.float64], Floats]:
    """Frequencies and PSD along the last axis, with MATLAB's defaults: eight symmetric Hamming windows."""
    length = max(int(values.shape[-1] / 4.5), 2)
    n, window = max(256, 2 ** math.ceil(math.log2(length))), taper("hamming", length, symmetric=True)
    psd = periodograms(
        frames(values, length, length - length // 2), window, sfreq, n_fft=n, dtype=values.dtype
    )
    return fft.rfftfreq(n, 1 / sfreq), psd.mean(axis=-2)


def spectral_r(frequencies: Floats, psd: Floats, spacings: list[float], clearance_hz: float) -> float:
    """The correlation of 1/PSD with frequency, from 30 Hz to a third of the rate and clear of some lines."""
    kept = (frequencies > 30) & (frequencies < 0.66 * frequencies[-1])
    for spacing in spacings:
        kept &= np.abs(frequencies - spacing * np.round(frequencies / spacing)) > clearance_hz
    if kept.sum() < 10:
        return np.nan
    return float(pearson_matrix(np.stack([ratio(1, moving_mean(psd[kept], 10)), frequencies[kept]]))[0, 1])


@dataclass(frozen=True)
class _Raw:
    """Full-rate epochs, z-scored by their stretch's `means` and `sds` (stretch, channel)."""

    signal: Signal
    means: Floats
    sds: Floats

    def epochs(self, rows: slice, epochs: Epochs, notches: Notches) -> Iterator[Samples]:
        signal, length = self.signal.take(rows), len(epochs.offsets)
        for span in epochs.spans:
            stretch = int(signal.clock.segment_of(span.start))
            start = span.start - int(signal.clock.borders[stretch])
            piece = Piece.read(signal, stretch, start, start + length)
            values = piece.values if notches.compat else without_dropouts(piece.values, signal.sfreq)
            values[np.isinf(values)] = np.nan
            values -= self.means[stretch, rows, None]
            values *= ratio(1, self.sds[stretch, rows, None])
            yield piece.filtered(values, notches, 1)[0][:, piece.core]

    def block(self, epochs: Epochs, notches: Notches, region: Region) -> dict[str, NDArray[Any]]:
        rows, cycle = region["channel"], region["cycle"]
        one = replace(epochs, zeros=epochs.zeros[cycle], reasons=epochs.reasons[cycle])
        nothing = np.full((rows.stop - rows.start, len(epochs.offsets)), np.nan, np.float32)
        return {"raw_epochs": next(self.epochs(rows, one, notches), nothing)[None]}


def _quality(raw: _Raw, epochs: Epochs, parameters: SpectraParameters, rows: slice) -> tuple[Floats, Floats]:
    """Each channel's `spectral_r`, and its PSD in few enough bins to draw."""
    width = rows.stop - rows.start
    r, shown = np.full(width, np.nan), np.full((width, _SHOWN_BINS), np.nan, np.float32)
    trials = list(raw.epochs(rows, epochs, Notches(None, parameters.line_hz, parameters.compat)))
    mains_hz = 60.0 if parameters.compat else parameters.line_hz
    pulse_hz = parameters.pulse_hz if parameters.ekg else parameters.notched_pulse_hz
    spacings = [spacing for spacing in (mains_hz, pulse_hz) if spacing]
    for row in range(width):
        if whole := [trial[row] for trial in trials if np.isfinite(trial[row, 0])]:
            frequencies, psd = welch(np.concatenate(whole), raw.signal.sfreq)
            # The deeper notch is also wider.
            r[row] = spectral_r(frequencies, psd, spacings, 1.0 if parameters.compat else 1.5)
            fine = np.repeat(psd[:-1], max(1, _SHOWN_BINS // (len(psd) - 1)))
            shown[row] = fine.reshape(_SHOWN_BINS, -1).mean(axis=1)
    return r, shown


def _peaks(raw: _Raw, epochs: Epochs, notches: Notches, bands: list[Edges], rows: slice) -> Floats:
    """The frequency of each band's highest bin (cycle, channel, band, side)."""
    peaks = np.full((len(epochs.zeros), rows.stop - rows.start, len(bands), 2), np.nan, np.float32)
    for cycle, values in zip(np.flatnonzero(epochs.kept), raw.epochs(rows, epochs, notches), strict=True):
        sides = np.stack([values[:, epochs.times < 0], values[:, epochs.times > 0]], axis=1)
        frequencies, psd = welch(sides, raw.signal.sfreq)
        for band, (low, high) in enumerate(bands):
            if (inside := (frequencies >= low) & (frequencies <= high)).any():
                highest = frequencies[inside][psd[..., inside].argmax(axis=-1)]
                peaks[cycle, :, band] = np.where(np.isnan(psd[..., 0]), np.nan, highest)
    return peaks


def epoch_spectra(recording: Recording, parameters: SpectraParameters, context: Context) -> xr.Dataset:
    parameters = with_mains(recording, parameters)
    signal, _ = in_scope(recording, analysed(recording, parameters), parameters, compat=parameters.compat)
    bands = bands_below_nyquist(parameters.bands, signal.sfreq)
    onsets, width = context.inputs["stimulation-cycles"]["onset_s"].values, len(signal.names)
    raw = _Raw(signal, *raw_moments(signal, context))

    reach_s = RESPONSE_S if parameters.ekg else min(RESPONSE_S, parameters.side_s)
    short = find_epochs(signal.clock, onsets, -reach_s, reach_s)
    surplus = np.cumsum(short.kept) > max(1, _MOST_VALUES // len(short.offsets))
    if parameters.compat:
        surplus |= signal.clock.segment_of(short.zeros) >= _ORIGINAL_QUALITY_FILES
    sample = replace(short, reasons=np.where(surplus, "not needed", short.reasons))
    groups = spans(width, int(np.clip(_MOST_VALUES // (sample.kept.sum() * len(short.offsets) + 1), 1, 8)))
    r, psd = map(
        np.concatenate, zip(*context.map(partial(_quality, raw, sample, parameters), groups), strict=True)
    )

    trials = find_epochs(signal.clock, onsets, -parameters.side_s, parameters.side_s)
    notches = Notches(parameters.notched_pulse_hz, parameters.line_hz, parameters.compat)
    peaks = context.map(partial(_peaks, raw, trials, notches, list(bands.values())), spans(width, 8))
    frequencies = (np.arange(_SHOWN_BINS) + 0.5) * signal.sfreq / 2 / _SHOWN_BINS
    result = xr.Dataset(
        {
            "onset_s": ("cycle", onsets, {"units": "s"}),
            "spectral_r": ("channel", r, {"units": "1"}),
            "psd": (("channel", "frequency"), psd, {"units": "1/Hz"}),
            "peak_frequency": (
                ("cycle", "channel", "band", "side"),
                np.concatenate(list(peaks), axis=1),
                {"units": "Hz"},
            ),
        },
        coords={
            "channel": list(signal.names),
            "band": list(bands),
            "side": SIDES,
            "frequency": ("frequency", frequencies, {"units": "Hz"}),
        },
    )
    if parameters.keep_raw and len(onsets):
        stored = context.blockwise(
            partial(raw.block, short, notches),
            sizes={"cycle": len(onsets), "channel": width, "lag": len(short.offsets)},
            blocks={"cycle": 1, "channel": 32},
            variables={"raw_epochs": (("cycle", "channel", "lag"), np.float32)},
        )
        stored["raw_epochs"].attrs["units"] = "z"
        result = result.assign(stored).assign_coords(lag=("lag", short.times, {"units": "s"}))
    return result
