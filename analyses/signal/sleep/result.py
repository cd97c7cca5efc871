"""Sleep events as a Dataset, and in words.

`channel` and `stage` are columns of the table of events, so the summaries run over `per_channel` and
`per_stage`.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.sleep.search import RATE, Events
from ephyslake.analyses.signal.summaries import fewer_recordings
from ephyslake.store.errors import counted, listing
from ephyslake.store.model.stages import UNSCORED

_UNITS = {"_uv_per_s": "µV/s", "_s": "s", "_uv": "µV", "_hz": "Hz", "_deg": "degree"}  # by a column's ending


def waveform_sums(waveforms: Floats) -> dict[str, NDArray[Any]]:
    """A detector's `summed` for waveforms (event, lag), from which the result gets their mean."""
    return {"waveform": np.nan_to_num(waveforms), "waveform_count": np.isfinite(waveforms)}


def event_dataset(events: Events, dim: str, averaged: Sequence[str], bad: Collection[str]) -> xr.Dataset:
    """A search's result: the table of events over `dim`, and summaries for each channel.

    Those are its densities, its mean waveform, and the means of the columns `averaged`.
    """
    table, minutes = events.table, events.searched_min
    counts = np.zeros(minutes.shape, np.int64)
    np.add.at(counts, (table["row"].to_numpy(), table["stage"].to_numpy()), 1)
    variables: dict[str, Any] = {
        "channel": (dim, np.array(events.channels)[table["row"]], {"units": "1"}),
        "stage": (dim, np.array(events.stages)[table["stage"]], {"units": "1"}),
    }
    for name in table.columns.drop(["row", "stage"]):
        variables[name] = dim, table[name].to_numpy(), {"units": _unit_of(name)}

    with np.errstate(invalid="ignore"):
        for prefix, dims, count, searched in (
            ("", ("per_channel",), counts.sum(axis=1), minutes.sum(axis=1)),
            ("stage_", ("per_channel", "per_stage"), counts, minutes),
        ):
            variables[f"{prefix}density"] = dims, count / searched, {"units": "1/min"}
            variables[f"{prefix}n_events"] = dims, count, {"units": "1"}
            variables[f"{prefix}searched_min"] = dims, searched, {"units": "min"}
        waveform = events.sums["waveform"] / events.sums["waveform_count"]
    means = table.groupby("row")[list(averaged)].mean().reindex(range(len(events.channels)))
    for name in averaged:
        variables[f"mean_{name}"] = "per_channel", means[name].to_numpy(), {"units": _unit_of(name)}
    variables["bad"] = "per_channel", np.isin(events.channels, list(bad)), {"units": "1"}
    variables["waveform"] = ("per_channel", "lag"), waveform, {"units": "µV"}
    lags = (np.arange(waveform.shape[1]) - waveform.shape[1] // 2) / RATE
    coords = {
        "per_channel": events.channels,
        "per_stage": events.stages,
        "lag": ("lag", lags, {"units": "s"}),
    }
    return xr.Dataset(variables, coords)


def _unit_of(column: str) -> str:
    return next(unit for ending, unit in _UNITS.items() if column.endswith(ending))


def good_channels(result: xr.Dataset) -> xr.Dataset:
    """A result's summaries for each channel, with NaN for the bad channels, unless all are bad."""
    summaries = result[[name for name, values in result.items() if "per_channel" in values.dims]].compute()
    good = summaries["bad"] == 0
    return summaries.where(good) if good.any() else summaries


def mean_over_events(summaries: xr.Dataset, column: str) -> float:
    return float(summaries[f"mean_{column}"].weighted(summaries["n_events"].fillna(0)).mean())


def density_words(summaries: xr.Dataset, noun: str) -> str:
    """How many events there are, in how much time, and their density in each stage."""
    searched = summaries["searched_min"].where(summaries["searched_min"] > 0)
    per_recording = searched.count("per_channel")
    fewest, most = int(per_recording.where(per_recording > 0).min().fillna(0)), int(per_recording.max())
    channels = counted(most, "channel") if fewest == most else f"{fewest} to {most} channels"
    n_recordings, count = summaries.sizes.get("per_recording", 1), int(summaries["n_events"].sum())
    words = f"1 recording with {channels}, "
    if n_recordings > 1:
        words = f"{n_recordings} recordings with {channels} each, on average "
    words += f"{float(searched.mean()):.1f} min searched on each channel: {counted(count, noun)}"
    if count == 0:
        return words
    density, by_stage = summaries["density"], summaries["stage_density"]
    words += f", {float(density.mean()):.2f} a minute on a channel{fewer_recordings(density)}"
    means = by_stage.to_series().groupby("per_stage", sort=False).mean().dropna()
    if list(means.index) == [UNSCORED]:
        return words
    stages = []
    for stage, mean in means.items():
        name = "unscored" if stage == UNSCORED else stage
        stages.append(f"{name} {mean:.2f}{fewer_recordings(by_stage.sel(per_stage=stage))}")
    return f"{words}. By stage: {listing(stages)}"
