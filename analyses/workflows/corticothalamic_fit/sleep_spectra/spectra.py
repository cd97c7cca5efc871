"""A unit-area spectrum a second, each from the clean windows of a 30 s block."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.stages import check_hypnogram
from ephyslake.analyses.signal.usable import masked, warn_of_untyped, with_marks
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra import passes
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.rejection import rules
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.scoring import block_stages
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.step import SleepSpectraParameters
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.windows import TOP_HZ, Windows, moving_sum
from ephyslake.store.errors import InputError, Skip, counted, listing, warn
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.stages import UNSCORED

_LONGEST_GAPS_S = 14 * 86_400
_ATTRIBUTES = {
    "s": {"units": "1/Hz", "long_name": "power density, scaled to unit area"},
    "band_power": {"units": "uV^2", "long_name": "the area before scaling"},
    **{name: {"units": "uV"} for name in ("window_sd", "clipping_limit", "amplitude_limit")},
}

MIN_SFREQ = 90.0


def summarise(result: xr.Dataset) -> str:
    has_spectrum = result["band_power"].notnull() if "band_power" in result else result["nspec"] > 0
    words = f"{int(has_spectrum.sum()):,} spectra on {counted(result.sizes['channel'], 'channel')}"
    if "n_windows" in result and (judged := int(result["n_windows"].sum())):
        rejected = int(result["n_reject"].where(result["n_windows"].notnull()).sum())
        words += f"; {rejected / judged:.1%} of the windows rejected"
    onsets = np.atleast_1d(result["sleep_onset"].values)
    if np.isnan(onsets).all():
        return f"{words}; no sleep is scored"
    onset = "median sleep onset" if len(onsets) > 1 else "sleep onset"
    return f"{words}; {onset} at {np.nanmedian(onsets) / 60:.1f} min"


def block_spectra_of(
    recording: Recording, parameters: SleepSpectraParameters, context: Context
) -> xr.Dataset:
    signal = sleep_signal(recording, parameters.channels)
    warn_of_removed(recording, {"the spectra": (1, TOP_HZ)})
    windows = Windows(signal.clock, parameters.window_s, parameters.taper)
    n_windows, n_blocks = _counts(recording, windows, parameters)
    if not parameters.partial_stages:
        way_out = "accept it with --partial-stages"
        check_hypnogram(recording.stages, recording.source.duration_s, parameters.epoch_s, way_out)

    piece_s = max(1, min(3600, int(passes.PIECE_SAMPLES / signal.sfreq)))
    arrays = passes.Passes(signal, windows, parameters, n_windows, n_blocks, piece_s).run(context)
    rejected, names = arrays.pop("masks").values, rules(parameters)
    clean = ~np.logical_or.reduce([rejected[..., rule] for rule in range(len(names))])
    if parameters.compat and not rejected[..., -1].any():
        rejected, names = rejected[..., :-1], names[:-1]  # the original has no rule for missing samples
    nspec = moving_sum(clean.astype(np.int32), parameters.windows_per_block)[:n_blocks]
    if empty := [name for name, counts in zip(signal.names, nspec.T, strict=True) if not counts.any()]:
        fired = rejected[:, ~nspec.any(axis=0)].sum(axis=0)
        # A flat channel also lies on its own clipping limit.
        causes = dict.fromkeys(names[len(names) - 1 - int(np.argmax(row[::-1]))] for row in fired)
        way_out = "check the unit, or give --rails-uv" if "clipping" in causes else "see `rejected`"
        warn(f"every window of {listing(empty)} was rejected ({listing(causes)}); {way_out}")

    for name, array in arrays.items():
        array.attrs = dict(_ATTRIBUTES.get(name, {"units": "uV^2"}))
    seconds = signal.clock.onsets[0] + np.arange(n_windows, dtype=np.float64)
    times, count = seconds[:n_blocks], {"units": "1"}
    result = xr.Dataset(
        {
            **{name: arrays.pop(name) for name in ("band_power", "s")},  # the first is an export's main table
            "nspec": (("time", "channel"), nspec, count | {"long_name": "clean windows in the block"}),
            "n_reject": ("channel", (~clean).sum(axis=0), count),
            "n_windows": ("channel", np.full(len(signal.names), n_windows), count),
            **block_stages(recording.stages, times, parameters.block_s, parameters.epoch_s),
            **arrays,
            "rejected": (("window", "channel", "rule"), rejected, count),
        },
        coords={
            "time": ("time", times, {"units": "s", "long_name": "start of the block"}),
            "centre": ("time", times + parameters.block_s / 2, {"units": "s"}),
            "window": ("window", seconds, {"units": "s", "long_name": "start of the window"}),
            "frequency": ("frequency", windows.bins * windows.step_hz, {"units": "Hz"}),
            "channel": list(signal.names),
            "rule": names,
        },
    )
    if np.isnan(result["sleep_onset"]) and (result["stage"] != UNSCORED).any():
        warn("no sleep is scored, so sleep_onset is NaN and start_idx is 1; check the hypnogram's codes")
    settings = parameters.model_dump(mode="json", exclude_none=True)
    return result.assign_attrs(settings, start_idx=int(result["start_idx"]))


def _counts(recording: Recording, windows: Windows, parameters: SleepSpectraParameters) -> tuple[int, int]:
    """How many windows and blocks there are."""
    clock, n_windows = windows.clock, windows.count
    recorded_s = clock.n_samples / clock.sfreq
    if n_windows - recorded_s > _LONGEST_GAPS_S:
        days = (n_windows - recorded_s) / 86_400
        raise InputError(f"its gaps add up to {days:.0f} days; ingest each night as a recording of its own")
    n_blocks = n_windows - parameters.windows_per_block + 1
    if parameters.compat:
        # The original counts from the last time stamp, which may run from 0 or from one sample later.
        late = 0 < clock.onsets[0] + recording.attrs.get("first_time_s", 0) < 1.5 / clock.sfreq
        last_s = clock.onsets[-1] - clock.onsets[0] + (clock.lengths[-1] - 1 + late) / clock.sfreq
        n_windows = min(n_windows, int(last_s + 1e-9) - parameters.window_s + 1)
        n_blocks = (n_windows - parameters.windows_per_block) // 30 * 30
    if n_blocks < 1 or max(clock.lengths) < windows.length:
        raise Skip(
            "too_short",
            f"{recorded_s:g} s in {counted(len(clock.lengths), 'segment')} give no block of "
            f"{parameters.block_s} s with a {parameters.window_s} s window; shorten --block-s or --window-s",
        )
    return n_windows, n_blocks


def good_names(recording: Recording, wanted: Sequence[str] | None) -> list[str] | None:
    """The channels that `wanted` names. The vertex is looked for among the good ones."""
    good = [name for name in recording.source.names() if name not in recording.bad_channels]
    if [item.casefold() for item in wanted or ()] == ["vertex"]:
        return ChannelNames(good).choose(wanted)
    return recording.channel_names.choose(wanted, "--channels")


def sleep_signal(recording: Recording, wanted: Sequence[str] | None) -> Signal:
    """The channels asked for; by default, the good brain channels at their most common usable rate."""
    table = recording.channels
    good = table[~table.index.isin(recording.bad_channels)]
    chosen = good_names(recording, wanted)
    if chosen is None and len(table):
        brain = good[good.index.isin(recording.brain_channels())]
        if brain.empty:
            raise InputError(f"no good EEG channel among {listing(table.index)}; name some with --channels")
        usable = brain[(brain["sfreq"] >= MIN_SFREQ) & (brain["unit"] == "V")]
        # With nothing usable, the checks below name the cause.
        pool = usable if len(usable) else brain
        typed = pool[pool["type"] != "unknown"]
        rate = (typed if len(typed) else pool)["sfreq"].mode().max()
        chosen = list(pool.index[pool["sfreq"] == rate])
        warn_of_untyped(recording)
        if left_out := [name for name in brain.index if name not in chosen]:
            warn(f"left out {listing(left_out)} (another rate, or no known unit); name them with --channels")
    signal = masked(with_marks(recording.select(chosen), recording))
    if signal.sfreq < MIN_SFREQ:
        raise InputError(
            f"the sampling rate of {listing(signal.names)} is {signal.sfreq:g} Hz, and spectra up to 45 Hz "
            f"need at least {MIN_SFREQ:g} Hz; choose faster channels with --channels"
        )
    signal.require_volts()
    return signal
