"""The statistics of a night, from its hypnogram alone, and the finding in words."""

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.signal.stages import stage_at
from ephyslake.analyses.signal.summaries import fewer_recordings
from ephyslake.analyses.toolbox.sleep_architecture.step import SleepArchitectureParameters
from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.stages import STAGES, UNSCORED

_COUNTS_AS = {"N4": "N3", "MA": "W", "W-artifact": "W", "NREM-artifact": "NREM", "REM-artifact": "REM"}
_NREM = ["N1", "N2", "N3", "NREM"]
_SLEEP = [*_NREM, "REM"]
_EPOCH_S = 30
_LONGEST_NIGHT_MIN = 16 * 60
# A cycle, after Feinberg and Floyd (1979).
_LEAST_NREM_MIN, _LEAST_REM_MIN, _REM_PAUSE_MIN = 15, 5, 15
_NEED_SLEEP = {"sleep_latency_min": "sleep latency", "waso_min": "WASO", "rem_latency_min": "REM latency"}


def describe_night(recording: Recording, parameters: SleepArchitectureParameters) -> xr.Dataset:
    segments = recording.segments
    end_s = float((segments["onset"] + segments["duration"]).max()) if len(segments) else np.inf
    return describe_hypnogram(recording.stages, parameters, end_s)


def describe_hypnogram(
    stages: pd.DataFrame, parameters: SleepArchitectureParameters, signal_end_s: float = np.inf
) -> xr.Dataset:
    if (stages["stage"] == UNSCORED).all():
        raise InputError(
            "there is no hypnogram with a scored stage; add one with `ephyslake annotate --stages`"
        )
    if unknown := sorted(set(stages["stage"]) - set(STAGES)):
        warn(f"{listing(unknown)} counts neither as sleep nor as wake, but as unscored")
    bouts = _bouts(stages, *_time_in_bed(stages, parameters, signal_end_s))
    stage, minutes = bouts["stage"], bouts["minutes"]
    asleep, in_bed = stage.isin(_SLEEP), minutes.sum()
    onset_s, waking_s = bouts["start_s"][asleep].min(), bouts["end_s"][asleep].max()  # NaN without sleep
    awakenings = (stage == "W") & (bouts["start_s"] > onset_s) & (bouts["start_s"] < waking_s)
    sleep, period = minutes[asleep].sum(), (waking_s - onset_s) / 60
    cycles = _cycles(bouts, onset_s)
    scalars = {
        "tib_min": (in_bed, "min"),
        "spt_min": (period if sleep else 0.0, "min"),
        "tst_min": (sleep, "min"),
        "waso_min": (minutes[awakenings].sum() if sleep else np.nan, "min"),
        "sleep_latency_min": ((onset_s - bouts["start_s"].iloc[0]) / 60, "min"),
        "rem_latency_min": ((bouts["start_s"][stage == "REM"].min() - onset_s) / 60, "min"),
        "efficiency": (100 * sleep / in_bed, "%"),
        "maintenance_efficiency": (100 * sleep / period, "%"),
        "unscored_min": (minutes[~asleep & (stage != "W")].sum(), "min"),
        "n_awakenings": (awakenings.sum(), "1"),
        "n_cycles": (len(cycles), "1"),
    }
    result = xr.Dataset({name: ((), value, {"units": units}) for name, (value, units) in scalars.items()})
    result = result.merge(_by_stage(bouts, sleep))
    result["bout_stage"] = "bout", stage.to_numpy(str), {"units": "1"}
    for dim, table in (("bout", bouts), ("cycle", cycles)):
        for column in ("start_s", "end_s"):
            result[f"{dim}_{column}"] = dim, table[column].to_numpy(float), {"units": "s"}
    return result


def _time_in_bed(
    stages: pd.DataFrame, parameters: SleepArchitectureParameters, signal_end_s: float
) -> tuple[float, float]:
    ends = stages["onset"] + stages["duration"]
    first, last, last_scored = stages["onset"].min(), ends.max(), ends[stages["stage"] != UNSCORED].max()
    if last_scored > signal_end_s + _EPOCH_S:
        warn(
            f"the hypnogram is scored until {last_scored:g} s, and the signal ends at {signal_end_s:g} s; "
            "the statistics are of the whole hypnogram"
        )
    else:  # some files are padded to 24 hours with unscored epochs
        last = min(last, max(last_scored, signal_end_s))
    off = first if parameters.lights_off_s is None else parameters.lights_off_s
    on = last if parameters.lights_on_s is None else parameters.lights_on_s
    if off >= last_scored or on <= first:
        raise InputError(
            f"the lights are off outside the hypnogram, which is scored from {first:g} to {last_scored:g} s; "
            "give --lights-off-s and --lights-on-s in seconds of the recording"
        )
    if off < first - _EPOCH_S or on > last + _EPOCH_S:
        warn(f"the time in bed reaches beyond the hypnogram ({first:g} to {last:g} s); that part is unscored")
    if parameters.lights_off_s is None and on - off > 60 * _LONGEST_NIGHT_MIN:
        warn(
            f"all {(on - off) / 3600:.1f} h of the hypnogram count as time in bed; for the efficiency and "
            "latency of a night, give --lights-off-s and --lights-on-s"
        )
    return float(off), float(on)


def _bouts(stages: pd.DataFrame, start_s: float, end_s: float) -> pd.DataFrame:
    """The whole time in bed as runs of one stage. What no row covers is unscored."""
    borders = np.r_[start_s, end_s, stages["onset"], stages["onset"] + stages["duration"]]
    borders = np.unique(np.clip(borders, start_s, end_s))
    borders = borders[np.r_[True, np.diff(borders) > 0.01]]  # times that were rounded leave slivers
    labels = pd.Series(stage_at(stages, (borders[:-1] + borders[1:]) / 2)).replace(_COUNTS_AS)
    begins = (labels != labels.shift()).to_numpy()
    starts = borders[:-1][begins]
    ends = np.r_[starts[1:], end_s]
    columns = {"start_s": starts, "end_s": ends, "minutes": (ends - starts) / 60}
    return pd.DataFrame(columns | {"stage": labels[begins].to_numpy()})


def _by_stage(bouts: pd.DataFrame, sleep_min: float) -> xr.Dataset:
    stage, present = bouts["stage"], set(bouts["stage"])
    # A scoring of plain NREM does not say that there was no N2.
    kinds = [name for name in _NREM if name in present] if "NREM" in present else _NREM[:3]
    names = ["W", *kinds, "REM"]
    minutes = bouts["minutes"].groupby(stage).sum().reindex(names, fill_value=0.0)
    shares = (100 * minutes / sleep_min).where(minutes.index != "W")
    transitions = pd.crosstab(stage, stage.shift(-1)).reindex(index=names, columns=names, fill_value=0)
    variables = {
        "stage_min": ("stage", minutes.to_numpy(), {"units": "min"}),
        "stage_share": ("stage", shares.to_numpy(), {"units": "%"}),
        "transitions": (("stage", "next_stage"), transitions.to_numpy(np.int64), {"units": "1"}),
    }
    return xr.Dataset(variables, {"stage": names, "next_stage": names})


def _cycles(bouts: pd.DataFrame, onset_s: float) -> pd.DataFrame:
    """Each completed cycle: enough NREM sleep, and then a period of REM, which the first needs little of."""
    rem, nrem = bouts[bouts["stage"] == "REM"], bouts[bouts["stage"].isin(_NREM)]
    period = (rem["start_s"] - rem["end_s"].shift() >= 60 * _REM_PAUSE_MIN).cumsum()
    cycles: list[tuple[float, float]] = []
    for _, own in rem.groupby(period):
        start_s = cycles[-1][1] if cycles else onset_s
        before = nrem["minutes"][nrem["start_s"].between(start_s, own["start_s"].min())].sum()
        if before >= _LEAST_NREM_MIN and (not cycles or own["minutes"].sum() >= _LEAST_REM_MIN):
            cycles.append((start_s, own["end_s"].max()))
    return pd.DataFrame(cycles, columns=["start_s", "end_s"])


def summary(result: xr.Dataset) -> str:
    nights = result.drop_dims(["bout", "cycle", "next_stage"], errors="ignore").compute()
    count = nights.sizes.get("recording", 1)
    mean = nights.mean("recording") if "recording" in nights.dims else nights
    value = {name: float(values) for name, values in mean.items() if values.ndim == 0}
    subject = counted(count, "recording") + (", on average" if count > 1 else "")
    if value["tst_min"] == 0:
        return f"{subject}: no sleep in {value['tib_min']:.1f} min in bed."
    measures = []
    for name, title in _NEED_SLEEP.items():
        if np.isnan(value[name]):  # where there is sleep, only REM can be absent
            measures.append("no REM")
        else:
            measures.append(f"{title} {value[name]:.1f} min{fewer_recordings(nights[name])}")
    shares = (
        f"{stage} {share:.0f}%{fewer_recordings(nights['stage_share'].sel(stage=stage))}"
        for stage, share in mean["stage_share"].to_series().dropna().items()
    )
    words = (
        f"{subject}: {value['tst_min']:.1f} min of sleep in {value['tib_min']:.1f} min in bed (efficiency "
        f"{value['efficiency']:.1f}%), {', '.join(measures)}. "
    )
    if asleep := int((nights["sleep_latency_min"] == 0).sum()):
        which = f"{asleep} of {count} recordings" if count > 1 else "this recording"
        words += f"In {which} the time in bed starts asleep, so the true latencies may be longer. "
    words += f"Share of sleep: {listing(shares)}."
    return f"{words} Unscored: {value['unscored_min']:.1f} min." if value["unscored_min"] else words
