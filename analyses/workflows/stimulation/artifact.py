"""How much of the pulse artefact reaches each electrode."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from ephyslake.analyses.core.context import Context, Region, regions
from ephyslake.analyses.signal.frames import Frames, Size, Spectra, decimate
from ephyslake.analyses.signal.mains import with_mains
from ephyslake.analyses.signal.notch import Notches, comb_gain
from ephyslake.analyses.signal.reading import Samples
from ephyslake.analyses.signal.runs import Runs, as_runs, run_mask
from ephyslake.analyses.signal.scope import in_scope
from ephyslake.analyses.signal.stretch_moments import raw_moments
from ephyslake.analyses.stats.moments import Floats, ratio
from ephyslake.analyses.toolbox.heart_rate.lead import ekg_lead
from ephyslake.analyses.workflows.stimulation.band_envelopes.bank import analytic_gain
from ephyslake.analyses.workflows.stimulation.channels import analysed
from ephyslake.analyses.workflows.stimulation.step import ArtifactParameters
from ephyslake.store.errors import UsageError, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.timeindex import time_coordinate

_SERIES = ("magnitude", "waveform")


@lru_cache(maxsize=8)
def _gain(pulse_hz: float, notches: Notches, size: Size) -> Samples:
    """The comb filter's gain in each bin, up to its last tooth."""
    comb = comb_gain(pulse_hz, size.n_in, size.sfreq, compat=notches.compat)
    gain = np.where(comb > 1e-9, comb, 0) * analytic_gain(notches, size)
    return np.asarray(gain[: np.flatnonzero(comb > 1e-6).max(initial=0) + 1], np.float32)


@dataclass(frozen=True)
class _Comb:
    """The harmonics' magnitude and waveform at 100 Hz, divided by `scales` (stretch, channel)."""

    frames: Frames
    pulse_hz: float
    notches: Notches
    scales: Floats

    def __call__(self, region: Region) -> dict[str, NDArray[Any]]:
        rows, span = region["channel"], region["time"]
        series = self.frames.apply(self._transform, 2, rows, span)
        stretches = self.frames.clock.segment_of(np.arange(span.start, span.stop))
        series *= ratio(1, self.scales[:, rows]).astype(np.float32).T[:, None, stretches]
        return dict(zip(_SERIES, series.swapaxes(0, 1), strict=True))

    def _transform(self, spectra: Spectra, size: Size) -> Samples:
        gain = _gain(self.pulse_hz, self.notches, size)
        n = size.n_out * (2 * len(gain) // size.n_out + 1)
        analytic = fft.ifft(spectra[:, : len(gain)] * gain, n, norm="forward")
        return decimate(np.stack([np.abs(analytic), analytic.real], axis=1), size.n_out)


def on_runs(cycles: xr.Dataset, clock: Clock) -> Runs:
    """The samples from each onset up to its offset; cycles that overlap are cut short."""
    starts, stops = (clock.first_from(cycles[name].values) for name in ("onset_s", "offset_s"))
    runs = as_runs(
        np.column_stack([starts, np.minimum(stops, np.r_[starts[1:], clock.n_samples][: len(stops)])])
    )
    return runs[runs[:, 1] > runs[:, 0]]


def _sums(series: dict[str, xr.Variable], ekg: _Comb, on: Runs, region: Region) -> Floats:
    """n, Σx, Σy, Σx², Σy² and Σxy of each electrode x against the EKG y, as (sum, series, channel)."""
    rows, span = region["channel"], region["time"]
    lead, sums = ekg({"channel": slice(0, 1), "time": span}), []
    while_on = run_mask(on, span.start, span.stop)
    for name, counted in zip(_SERIES, (np.ones_like(while_on), while_on), strict=True):
        x = np.asarray(series[name][rows, span].values, np.float64)[:, counted]
        known = np.isfinite(x + lead[name][:, counted])
        x, y = np.where(known, x, 0), np.where(known, lead[name][:, counted].astype(np.float64), 0)
        sums.append([known.sum(1), x.sum(1), y.sum(1), np.vecdot(x, x), np.vecdot(y, y), np.vecdot(x, y)])
    return np.swapaxes(sums, 0, 1)


def artifact_spread(recording: Recording, parameters: ArtifactParameters, context: Context) -> xr.Dataset:
    parameters = with_mains(recording, parameters)
    if not parameters.ekg:
        raise UsageError("stimulation-artifact compares electrodes with the EKG lead; name it with --ekg")
    combs = []
    signals = analysed(recording, parameters), ekg_lead(recording, parameters.ekg, parameters.events)
    # A dropout that they share would correlate. An EKG that is flat alone only shows no artefact.
    for signal, flat_is_missing in zip(signals, (not parameters.compat, False), strict=True):
        scoped, _ = in_scope(recording, signal, parameters, compat=parameters.compat)
        notches = Notches(None, parameters.line_hz, parameters.compat)
        frames = Frames(scoped, periodic=parameters.compat, flat_is_missing=flat_is_missing)
        combs.append(_Comb(frames, parameters.pulse_hz, notches, raw_moments(scoped, context)[1]))
    electrodes, ekg = combs
    clock, names, blocks = electrodes.frames.clock, electrodes.frames.signal.names, electrodes.frames.blocks
    sizes = {"channel": len(names), "time": clock.n_samples}
    layout = dict.fromkeys(_SERIES, (("channel", "time"), np.float32))
    series = context.blockwise(electrodes, sizes=sizes, blocks=blocks, variables=layout)
    totals = np.zeros((6, 2, len(names)))
    if ekg.frames.clock == clock:
        parts, on = list(regions(sizes, blocks)), on_runs(context.inputs["stimulation-cycles"], clock)
        for region, sums in zip(parts, context.map(partial(_sums, series, ekg, on), parts), strict=True):
            totals[..., region["channel"]] += sums
    else:
        warn(
            "no artefact spread: the EKG's rate does not fit the electrodes'; choose another lead with --ekg"
        )
    n, x, y, xx, yy, xy = totals
    spread = np.abs(ratio(n * xy - x * y, np.sqrt(np.maximum((n * xx - x**2) * (n * yy - y**2), 0))))
    for variable in series.values():
        variable.attrs["units"] = "z"
    correlations = {
        f"artifact_{s}_r": ("channel", r, {"units": "1"}) for s, r in zip(_SERIES, spread, strict=True)
    }
    coords = time_coordinate(clock).assign(channel=list(names))
    return xr.Dataset({**series, **correlations}, coords=coords, attrs={"sfreq": clock.sfreq})
