"""Stores the envelopes block by block, then gathers each stretch's mean and SD."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.frames import Frames, Size, Spectra
from ephyslake.analyses.signal.mains import warn_of_hum, with_mains
from ephyslake.analyses.signal.notch import Notches
from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.signal.scope import Stretches, in_scope, source_files
from ephyslake.analyses.signal.stretch_moments import stretch_moments
from ephyslake.analyses.signal.usable import all_channels, masked, open_signal
from ephyslake.analyses.workflows.stimulation.band_envelopes.bank import Gaussians, bands_below_nyquist
from ephyslake.analyses.workflows.stimulation.band_envelopes.step import EnvelopeParameters
from ephyslake.store.errors import listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.timeindex import time_coordinate


@dataclass(frozen=True)
class _BandBlocks:
    """Computes one block of every band's envelope, and of its phase if that is wanted."""

    frames: Frames
    banks: tuple[Gaussians, ...]
    phase: bool

    def __call__(self, region: Region) -> dict[str, NDArray[Any]]:
        n = len(self.banks)
        n_series = 2 * n if self.phase else n
        series = self.frames.apply(self._transform, n_series, region["channel"], region["time"])
        return {"envelope": series[:, :n]} | ({"phase": series[:, n:]} if self.phase else {})

    def _transform(self, spectra: Spectra, size: Size) -> Samples:
        series = [bank.envelope(spectra, size) for bank in self.banks]
        if self.phase:
            series += [bank.phase(spectra, size) for bank in self.banks]
        return np.stack(series, axis=1)


def _read(envelope: xr.Variable, rows: slice, span: slice) -> NDArray[Any]:
    return np.asarray(envelope[rows, :, span].values)


def envelopes(recording: Recording, parameters: EnvelopeParameters, context: Context) -> xr.Dataset:
    parameters = with_mains(recording, parameters)
    signal = open_signal(
        recording, parameters.channels, default=all_channels, conditions=parameters.conditions
    )
    warn_of_hum(recording, parameters, parameters.bands)
    warn_of_removed(recording, parameters.bands)
    signal, runs = in_scope(recording, masked(signal), parameters, compat=parameters.compat)
    bands = bands_below_nyquist(parameters.bands, signal.sfreq)
    notches = Notches(parameters.pulse_hz, parameters.line_hz, parameters.compat)
    frames = Frames(signal, periodic=parameters.compat, flat_is_missing=parameters.flat_is_missing)
    banks = tuple(Gaussians.of_band(edges, notches) for edges in bands.values())
    units = {"envelope": signal.unit} | ({"phase": "rad"} if parameters.phase else {})
    series = context.blockwise(
        _BandBlocks(frames, banks, parameters.phase),
        sizes={"channel": len(signal.names), "band": len(bands), "time": frames.clock.n_samples},
        blocks=frames.blocks,
        variables=dict.fromkeys(units, (("channel", "band", "time"), np.float32)),
    )
    for name, unit in units.items():
        series[name].attrs["units"] = unit
    read = partial(_read, series["envelope"])
    means, sds = stretch_moments(read, len(signal.names), frames.clock, frames.blocks, context)
    if empty := np.array(signal.names)[np.isnan(means).all(axis=(0, 2))].tolist():
        warn(f"no usable samples on {listing(empty)}; their envelopes are NaN")
    dims = ("stretch", "channel", "band")
    file_onsets = [float(file["onset"]) for file in source_files(recording)]
    return xr.Dataset(
        series
        | Stretches(frames.clock, runs).variables()
        | {
            "envelope_mean": (dims, means, {"units": signal.unit}),
            "envelope_sd": (dims, sds, {"units": signal.unit}),
            "file_onset_s": ("file", file_onsets, {"units": "s"}),
        },
        coords=time_coordinate(frames.clock).assign(channel=list(signal.names), band=list(bands)),
        attrs={"sfreq": frames.clock.sfreq},
    )
