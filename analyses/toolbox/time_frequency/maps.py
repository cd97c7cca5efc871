"""The trials' mean power and phase, a block of channels at a time, as the labelled result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.epochs import epoch_batches, trial_tasks
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.summaries import channel_facts
from ephyslake.analyses.signal.trials.conditions import holds_averages, time_zeros
from ephyslake.analyses.signal.trials.selection import (
    Trials,
    baseline_samples,
    choose_trials,
    window_coordinates,
    window_samples,
)
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.toolbox.time_frequency.step import DEFAULT_FREQUENCIES, TimeFrequencyParameters
from ephyslake.analyses.toolbox.time_frequency.wavelets import Wavelets, reach_s
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording

_LEAST_RATE = 250  # of the result, by default
_BLOCK_VALUES, _BLOCK_CHANNELS = 2**22, 16
_MAP, _TABLE = ("condition", "channel", "frequency", "time"), ("condition", "channel", "band", "window")
_VARIABLES = {
    "mean_change_db": (_TABLE, "dB"),
    "mean_power": (_TABLE, "V²/Hz"),
    "mean_itc": (_TABLE, "1"),
    "power": (_MAP, "V²/Hz"),
    "change_db": (_MAP, "dB"),
    "itc": (_MAP, "1"),
}


def maps(recording: Recording, parameters: TimeFrequencyParameters, context: Context) -> xr.Dataset:
    if holds_averages(recording):
        raise InputError("it holds averages, and power and phase need single trials; ingest the epochs")
    frequencies, cycles = _frequencies(open_signal(recording, parameters.channels).sfreq, parameters)
    warn_of_removed(recording, {"the wavelets": (frequencies[0], frequencies[-1])})
    reach, pre_cut = reach_s(frequencies, cycles), len(time_zeros(recording)) > 0
    trials = choose_trials(recording, parameters, reach)
    signal, offsets = trials.signal, trials.offsets
    step = parameters.decimate or max(1, int(trials.rate // _LEAST_RATE))
    kept_offsets = offsets[-offsets.start % step :: step]  # so that time zero is among them
    if len(kept_offsets) < 2:
        raise InputError("the epoch keeps under two samples; lengthen it, or lower --decimate")
    times = np.array(kept_offsets) / trials.rate

    windows = parameters.windows or _after_the_event(parameters, times, step / trials.rate)
    samples = window_samples(times, windows)
    baseline = baseline_samples(times, parameters.baseline) if parameters.baseline else None
    margin = int(np.ceil(reach * signal.sfreq))
    if pre_cut:
        _warn_of_edges(trials, margin)
    tasks = [trials.kept[part] for part in trial_tasks(len(trials.kept), len(signal.names) * len(offsets))]
    trials = trials.without(list(context.map(partial(_faults, trials, margin, pre_cut), tasks)))

    wavelets = Wavelets(signal.sfreq, frequencies, cycles, margin, step, len(times))
    bands = _band_weights(frequencies, parameters.bands)
    wanted = replace(trials, offsets=range(kept_offsets[0], kept_offsets[-1] + 1))
    coordinates: dict[str, Any] = {
        "frequency": ("frequency", frequencies, {"units": "Hz"}),
        "cycles": ("frequency", cycles, {"units": "1"}),
        "time": ("time", times, {"units": "s"}),
        "band": list(bands),
        **window_coordinates(windows),
    }
    result = xr.merge([channel_facts(signal, recording), trials.tally()]).assign_coords(coordinates)
    # Under a new reference, reading a few channels costs as much as reading all.
    most = len(signal.names) if signal.mixed else _BLOCK_CHANNELS
    width = int(np.clip(_BLOCK_VALUES // (len(trials.names) * len(frequencies) * len(times)), 1, most))
    arrays = context.blockwise(
        _Block(wanted, wavelets, pre_cut, baseline, np.array(list(bands.values())), samples),
        sizes={dim: result.sizes[dim] for dim in (*_MAP, *_TABLE)},
        blocks={"channel": width},
        variables={name: (dims, np.float32) for name, (dims, _) in _VARIABLES.items()},
    )
    for name, (_, units) in _VARIABLES.items():
        arrays[name].attrs["units"] = units
    return xr.Dataset({**arrays, **result.data_vars}, result.coords)


def _frequencies(sfreq: float, parameters: TimeFrequencyParameters) -> tuple[Floats, Floats]:
    """The frequencies, and each one's cycles."""
    frequencies = np.array(parameters.frequencies or DEFAULT_FREQUENCIES, np.float64)
    cycles = np.broadcast_to(parameters.cycles or frequencies / 2, frequencies.shape)
    possible = frequencies < sfreq / 2
    if not possible.any() or (parameters.frequencies and not possible.all()):
        raise InputError(
            f"{frequencies[-1]:g} Hz is not below half its rate of {sfreq:g} Hz; lower --frequencies"
        )
    if (cycles < 1).any():
        warn(
            f"the wavelet at {frequencies[cycles < 1][-1]:g} Hz has under one cycle, so it measures higher "
            "frequencies; raise --cycles"
        )
    return frequencies[possible], cycles[possible]


def _after_the_event(
    parameters: TimeFrequencyParameters, times: Floats, step_s: float
) -> dict[str, tuple[float, float]]:
    """The default window. It ends early where a file's epochs do."""
    start = max(parameters.tmin, 0) if parameters.tmax > 0 else parameters.tmin
    end = parameters.tmax if parameters.tmax - times[-1] <= step_s else round(float(times[-1]), 3)
    return {f"{start:g} to {end:g} s": (start, end)}


def _band_weights(frequencies: Floats, bands: dict[str, tuple[float, float]]) -> dict[str, Floats]:
    """The weights of a mean over each band that holds a frequency; over all of them, if none does."""
    inside = {name: (frequencies >= low) & (frequencies <= high) for name, (low, high) in bands.items()}
    if empty := [name for name, rows in inside.items() if not rows.any()]:
        warn(f"no frequency lies in {listing(empty)}, which the table of means leaves out; see --bands")
    weights = {name: rows / rows.sum() for name, rows in inside.items() if rows.any()}
    return weights or {"all": np.full(len(frequencies), 1 / len(frequencies))}


def _warn_of_edges(trials: Trials, margin: int) -> None:
    """Warn if the wavelets reach past the stored samples, as they may in a file of epochs."""
    clock, zeros = trials.signal.clock, trials.zeros[trials.kept]
    segments = clock.segment_of(zeros)
    before = zeros + trials.offsets.start - clock.borders[segments]
    after = clock.borders[segments + 1] - zeros - trials.offsets.stop
    if (np.minimum(before, after) < margin).any():
        warn(
            f"within {margin / clock.sfreq:.2g} s of the stored epochs' ends the wavelets reach past the "
            "samples, which distorts the values there and any baseline taken from them; keep --tmin and "
            "--tmax that far inside, lower --cycles, or ingest the continuous recording"
        )


def _with_margins(
    trials: Trials, events: NDArray[np.intp], margin: int, pre_cut: bool
) -> Iterator[tuple[slice, Floats]]:
    """Batches (trial, channel, time) with `margin` more on each side: zeros, where a stored epoch ends."""
    signal, zeros = trials.signal, trials.zeros[events]
    offsets = range(trials.offsets.start - margin, trials.offsets.stop + margin)
    if not pre_cut:
        yield from epoch_batches(signal, zeros, offsets)
        return
    segments = signal.clock.segment_of(zeros)
    lows = np.maximum(signal.clock.borders[segments] - zeros, offsets.start)
    highs = np.minimum(signal.clock.borders[segments + 1] - zeros, offsets.stop)
    changes = np.flatnonzero((np.diff(lows) != 0) | (np.diff(highs) != 0)) + 1
    for alike in np.split(np.arange(len(zeros)), changes):
        stored = range(lows[alike[0]], highs[alike[0]])
        lacking = ((0, 0), (0, 0), (stored.start - offsets.start, offsets.stop - stored.stop))
        for batch, epochs in epoch_batches(signal, zeros[alike], stored):
            yield slice(alike[0] + batch.start, alike[0] + batch.stop), np.pad(epochs, lacking)


def _faults(trials: Trials, margin: int, pre_cut: bool, events: NDArray[np.intp]) -> NDArray[np.object_]:
    batches = _with_margins(trials, events, margin, pre_cut)
    return np.concatenate([trials.faults(epochs, margin) for _, epochs in batches])


@dataclass(frozen=True)
class _Block:
    """Gives every variable for some channels. `bands` (band, frequency) holds the weights of their means."""

    trials: Trials
    wavelets: Wavelets
    pre_cut: bool
    baseline: slice | None
    bands: Floats
    windows: list[slice]

    def __call__(self, region: Region) -> dict[str, Floats]:
        sums = self._sums(replace(self.trials, signal=self.trials.signal.take(region["channel"])))
        with np.errstate(invalid="ignore", divide="ignore"):
            sums /= self.trials.counts[:, None, None, None, None]
            power = sums[..., 0, :]
            itc = np.where(power > 0, np.sqrt(sums[..., 1, :] ** 2 + sums[..., 2, :] ** 2), np.nan)
            before = np.full((*power.shape[:-1], 1), np.nan)
            if self.baseline:
                before = power[..., self.baseline].mean(axis=-1, keepdims=True)
            mean_power = self._means(power)
            return {
                "power": power,
                "change_db": 10 * np.log10(power / before),
                "itc": itc,
                "mean_power": mean_power,
                "mean_change_db": 10 * np.log10(mean_power / (self.bands @ before)),
                "mean_itc": self._means(itc),
            }

    def _sums(self, trials: Trials) -> Floats:
        """The sums over the trials (condition, channel, frequency, 3, time), as `Wavelets.add` makes them."""
        wavelets, events, responses = self.wavelets, trials.kept, self.wavelets.responses()
        sums = np.zeros((len(trials.names), len(trials.signal.names), len(responses), 3, wavelets.n_times))
        for batch, epochs in _with_margins(trials, events, wavelets.margin, self.pre_cut):
            for condition, weights in enumerate(trials.weights[:, events[batch]]):
                for channel, target in enumerate(sums[condition]):
                    wavelets.add(epochs[weights > 0, channel], responses, target)
        return sums

    def _means(self, values: Floats) -> Floats:
        """The means (..., band, window) of values (..., frequency, time)."""
        in_windows = np.stack([values[..., window].mean(axis=-1) for window in self.windows], axis=-1)
        return np.asarray(self.bands @ in_windows)
