"""The slow waves of a recording and their coupling as one Dataset, and the finding in words."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.resampling import PASSED_SHARE
from ephyslake.analyses.signal.sleep.result import (
    density_words,
    event_dataset,
    good_channels,
    mean_over_events,
)
from ephyslake.analyses.signal.sleep.search import Events, search
from ephyslake.analyses.signal.summaries import fewer_recordings
from ephyslake.analyses.signal.usable import open_signal
from ephyslake.analyses.toolbox.slow_waves.detector import MARGIN_S, SHUFFLES, detect
from ephyslake.analyses.toolbox.slow_waves.step import SlowWavesParameters
from ephyslake.store.errors import InputError, counted
from ephyslake.store.model.recording import Recording

_AVERAGED = ("duration_s", "amplitude_uv", "slope_uv_per_s")
_FEWEST_COUPLED = 10  # the mean of fewer unit vectors is long by chance alone


def find_slow_waves(recording: Recording, parameters: SlowWavesParameters, context: Context) -> xr.Dataset:
    signal = open_signal(recording, parameters.channels)
    if parameters.slow_hz[1] > PASSED_SHARE * signal.sfreq / 2:
        raise InputError(
            f"a rate of {signal.sfreq:g} Hz is too low for waves of up to {parameters.slow_hz[1]:g} Hz; "
            "choose other channels with --channels"
        )
    warn_of_removed(recording, {"the slow waves": parameters.slow_hz})
    peaks = {}
    if parameters.coupling:
        spindles = context.inputs["spindles"][["channel", "peak_s", "amplitude_uv"]].to_pandas()
        by_channel = spindles.sort_values("amplitude_uv").groupby("channel")["peak_s"]
        peaks = {name: times.to_numpy() for name, times in by_channel}
    detector = partial(detect, parameters)
    events = search(signal, recording.stages, parameters.in_stages, detector, MARGIN_S, context, peaks)
    result = event_dataset(events, "wave", _AVERAGED, recording.bad_channels)
    if parameters.coupling:
        result = result.assign(_coupling(events, context.inputs["spindles"]["n_events"].values))
    return result


def _coupling(events: Events, n_spindles: Any) -> dict[str, Any]:
    """For each channel, the mean vector of the spindles' phases, and its length against the shuffles'."""
    table = events.table
    radians = np.radians(table["spindle_phase_deg"])
    parts = {"n": radians.notna(), "x": np.cos(radians), "y": np.sin(radians)}
    sums = pd.DataFrame(parts).groupby(table["row"]).sum().reindex(range(len(events.channels)), fill_value=0)
    count, x, y = sums.to_numpy(float).T
    enough = np.where(count >= _FEWEST_COUPLED, 1, np.nan)
    length = np.hypot(x, y)
    as_long = (np.abs(events.sums["shuffled"]) >= length[:, None]).sum(axis=1)
    with np.errstate(invalid="ignore"):
        variables = {
            "n_coupled": (count.astype(np.int64), "1"),
            "coupled_share": (100 * count / n_spindles, "%"),
            "chance_share": (100 * events.sums["near_min"] / events.searched_min.sum(axis=1), "%"),
            "coupling_phase_deg": (enough * np.degrees(np.arctan2(y, x)), "degree"),
            "coupling_strength": (enough * length / count, "1"),
            "coupling_p": (enough * (1 + as_long) / (1 + SHUFFLES), "1"),
        }
    return {name: ("per_channel", values, {"units": units}) for name, (values, units) in variables.items()}


def summary(result: xr.Dataset) -> str:
    summaries = good_channels(result)
    words = f"{density_words(summaries, 'slow wave')}."
    if not summaries["n_events"].sum():
        return words
    duration, amplitude, _ = (mean_over_events(summaries, column) for column in _AVERAGED)
    words += f" On average {duration:.2f} s and {amplitude:.0f} µV from trough to peak"
    words += f"{fewer_recordings(summaries['mean_duration_s'])}."
    return f"{words} {_coupling_words(summaries)}" if "n_coupled" in summaries else words


def _coupling_words(summaries: xr.Dataset) -> str:
    rows = summaries[["coupling_phase_deg", "coupling_strength", "coupling_p"]].to_dataframe()
    rows = rows.dropna(subset="coupling_p")
    words = f"{int(summaries['n_coupled'].sum())} have a spindle within 1.2 s of the trough"
    if rows.empty:
        return f"{words}. That is too few for a mean phase, which needs {_FEWEST_COUPLED} on one channel."
    vector = (rows["coupling_strength"] * np.exp(1j * np.radians(rows["coupling_phase_deg"]))).mean()
    return (
        f"{words}, at a mean phase of {np.angle(vector, deg=True):.0f}° (0° is the positive peak) with a "
        f"vector length of {abs(vector):.2f}{fewer_recordings(summaries['coupling_p'])}. The coupling is "
        f"stronger than in shuffled data (p < 0.05, uncorrected) on {(rows['coupling_p'] < 0.05).sum()} of "
        f"{counted(len(rows), 'channel')} tested."
    )
