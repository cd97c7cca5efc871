"""The `band-envelopes` analysis."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field, field_validator

from ephyslake.analyses.context import Context, Region
from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.envelopes.bank import Edges, Gaussians, bands_below_nyquist, centres
from ephyslake.analyses.envelopes.frames import Frames, Samples, Size, Spectra
from ephyslake.analyses.envelopes.moments import stretch_moments
from ephyslake.analyses.envelopes.notch import Notches
from ephyslake.analyses.envelopes.scope import (
    ScopeParameters,
    Stretches,
    find_channels,
    in_scope,
    source_files,
)
from ephyslake.store.errors import listing, warn
from ephyslake.store.model.arrays import as_recording
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.timeindex import time_coordinate

BANDS: dict[str, Edges] = {
    "theta": (4, 7),
    "alpha": (8, 15),
    "beta": (18, 30),
    "low_gamma": (33, 55),
    "high_gamma": (70, 150),
}
LOWEST_LINE_HZ = 4.0  # closer harmonics leave nothing between their notches


class MainsParameters(ScopeParameters):
    mains_hz: float | None = Field(default=60.0, ge=LOWEST_LINE_HZ)
    """The mains frequency, whose harmonics are removed; none leaves them in."""


class ChannelParameters(MainsParameters):
    channels: tuple[str, ...] = ()
    """Names, or positions from 1 such as 1-136. By default all."""


class BandParameters(ChannelParameters):
    bands: dict[str, Edges] = Field(default=BANDS, min_length=1)
    """Each band's edges in Hz. One that reaches above Nyquist is left out."""

    @field_validator("bands")
    @classmethod
    def _hold_filters(cls, bands: dict[str, Edges]) -> dict[str, Edges]:
        for name, (low, high) in bands.items():
            if not 0 < low < high or not centres((low, high)):
                raise ValueError(f"no filter is centred in {name} ({low:g}-{high:g} Hz); widen it, above 0")
        return bands


class EnvelopeParameters(BandParameters):
    pulse_hz: float | None = Field(default=None, ge=LOWEST_LINE_HZ)
    """A stimulator's pulse rate, whose harmonics are removed."""
    phase: bool = False
    """Also keep each band's phase."""


@dataclass(frozen=True)
class _BandBlocks:
    frames: Frames
    banks: tuple[Gaussians, ...]
    phase: bool

    def __call__(self, region: Region) -> dict[str, NDArray[Any]]:
        n = len(self.banks)
        series = self.frames.apply(self._transform, n * (1 + self.phase), region["channel"], region["time"])
        return {"envelope": series[:, :n]} | ({"phase": series[:, n:]} if self.phase else {})

    def _transform(self, spectra: Spectra, size: Size) -> Samples:
        envelopes = [bank.envelope(spectra, size) for bank in self.banks]
        return np.stack(envelopes + [bank.phase(spectra, size) for bank in self.banks if self.phase], axis=1)


def _read(envelope: xr.Variable, rows: slice, span: slice) -> NDArray[Any]:
    return np.asarray(envelope[rows, :, span].values)


def _summary(result: xr.Dataset) -> str:
    bands = listing(result["band"].values)
    return f"Envelopes of {result.sizes['channel']} channels at 100 Hz: {bands}."


@analysis("band-envelopes", tables=("stretch", "file"), summary=_summary)
def band_envelopes_step(recording: Recording, parameters: EnvelopeParameters, context: Context) -> xr.Dataset:
    """The amplitude of each channel in each band at 100 Hz, from a bank of Gaussian filters."""
    names = find_channels(recording, parameters.channels, "--channels") or None
    signal, runs = in_scope(recording, recording.select(names), parameters)
    bands = bands_below_nyquist(parameters.bands, signal.sfreq)
    notches = Notches(parameters.pulse_hz, parameters.mains_hz, parameters.compat)
    frames = Frames(signal, periodic=parameters.compat)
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


def band_envelopes(signal: xr.DataArray | Recording, **options: Any) -> xr.Dataset:
    """`envelope` (channel, band, time) at 100 Hz of a signal (channel, time), in the signal's unit.

    The options are those of the `band-envelopes` analysis.
    """
    result: xr.Dataset = band_envelopes_step(
        as_recording(signal), EnvelopeParameters.read(options), Context()
    )
    return result
