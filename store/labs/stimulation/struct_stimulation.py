"""A `stimulation` result as the lab's structs `VNS_dat`, `VNS_dat_phase` and `VNS_dat_artifact_env`."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.store.errors import warn
from ephyslake.store.exporters.mat import V5_BYTES, cell_column
from ephyslake.store.model.clock import Clock

_KEYS = {"low_gamma": "lg", "high_gamma": "hg"}


def variables(result: xr.Dataset, load: Callable[[str], xr.Dataset]) -> dict[str, Any]:
    """A result as the original's MATLAB variables.

    Channels are sorted by region, and indices count from 1.
    """
    envelopes, spectra = load("band-envelopes"), load("stimulation-spectra")
    onsets, lengths = (tuple(envelopes[f"stretch_{n}"].values.tolist()) for n in ("onset_s", "samples"))
    clock = Clock(float(envelopes.attrs["sfreq"]), onsets, lengths)
    regions = result["region"].values.astype(str)
    labels = regions if (regions != "").any() else np.arange(1, len(regions) + 1).astype(str)
    order = np.argsort(labels, kind="stable")
    result, names = result.isel(channel=order), result["channel"].values[order]
    times = clock.times(np.arange(clock.n_samples))
    common = _cycles(result, clock) | {
        "dat_dir": str(result.attrs.get("recording", "")),
        "sampFreq": clock.sfreq,
        "blk_index": np.searchsorted(envelopes["file_onset_s"].values, times + 1e-6).astype(float),
        "electrode_order": order + 1.0,
        "anatomy_elecs": cell_column(np.char.replace(labels[order], "_", " ")),
        "channel_names": cell_column(names),
        "good_channels": result["good"].values.astype(bool),
    }
    amplitude, phase = dict(common), dict(common)
    bands = result["band"].values.tolist()
    fits = 4 * len(names) * len(bands) * clock.n_samples < 0.8 * V5_BYTES
    if not fits:
        warn("the envelopes are too large for a MAT struct and are left out; export band-envelopes as NetCDF")
    for band in bands:
        key, one = _KEYS.get(band, band), envelopes.sel(channel=names, band=band)
        amplitude[f"is_bad_time_{key}"] = phase[f"is_bad_time_{key}"] = _bad_times(result, band, clock)
        if fits:
            amplitude[f"ecog_{key}_env"] = _z_scores(one, clock)
            phase[f"ecog_{key}_ang"] = one["phase"].values
    amplitude |= _from_raw_epochs(spectra.sel(channel=names), result["used"].values.astype(bool))
    amplitude |= {
        "kl_divergence": result["kl"].values[result["good"].values.astype(bool)],
        "kl_time_axis": result["time"].values,
        "kl_band_axis": np.array([np.mean(_setting(result, "bands")[band]) for band in bands]),
    }
    if _setting(result, "heart"):
        amplitude |= _heart(load("heart-rate"))
    structs = {"VNS_dat": amplitude, "VNS_dat_phase": phase}
    if fits and "artifact_magnitude_r" in result:
        artifact = load("stimulation-artifact").sel(channel=names)
        series = {"ecog_vns_env": artifact["magnitude"].values, "ecog_vns_raw": artifact["waveform"].values}
        structs["VNS_dat_artifact_env"] = common | series
    return structs


def _setting(result: xr.Dataset, name: str) -> Any:
    return json.loads(result.attrs["parameters"])[name]


def _cycles(result: xr.Dataset, clock: Clock) -> dict[str, Any]:
    """The cycles' onsets and offsets, as the original's fields.

    The original's onset is the sample before the first that is on; its offset is the last, as ours.
    """
    early = int(_setting(result, "compat"))
    starts, stops = (
        clock.first_from(result[name].values - 0.5 / clock.sfreq) for name in ("onset_s", "offset_s")
    )
    on = np.zeros(clock.n_samples, bool)
    for start, stop in zip(starts + early, stops + early, strict=True):
        on[start:stop] = True
    return {"stim_onsets_inds": starts + 1.0, "stim_offset_inds": stops + float(early), "is_stim_on": on}


def _bad_times(result: xr.Dataset, band: str, clock: Clock) -> NDArray[np.bool_]:
    bad = np.zeros(clock.n_samples, bool)
    if "bad_time_band" in result:
        rows = result["bad_time_band"].values == band
        starts = clock.nearest(result["bad_time_onset_s"].values[rows])
        for start, length in zip(starts, result["bad_time_samples"].values[rows], strict=True):
            bad[start : start + length] = True
    return bad


def _z_scores(band: xr.Dataset, clock: Clock) -> NDArray[np.float32]:
    values, means, sds = (band[name].values for name in ("envelope", "envelope_mean", "envelope_sd"))
    scores = np.empty(values.shape, np.float32)
    for (start, stop), mean, sd in zip(clock.segments, means, np.where(sds > 0, sds, np.nan), strict=True):
        scores[:, start:stop] = (values[:, start:stop] - mean[:, None]) / sd[:, None]
    return scores


def _from_raw_epochs(spectra: xr.Dataset, used: NDArray[np.bool_]) -> dict[str, Any]:
    peaks = spectra["peak_frequency"].transpose("side", "channel", "band", "cycle").values[..., used]
    fields = {"peak_freq_pre_all": peaks[0].astype(float), "peak_freq_post_all": peaks[1].astype(float)}
    if "raw_epochs" in spectra:
        epochs = spectra["raw_epochs"].transpose("channel", "lag", "cycle").values
        fields["raw_erps"] = epochs[..., np.isfinite(epochs[:, 0]).any(axis=0)]
    return fields


def _heart(heart: xr.Dataset) -> dict[str, Any]:
    intervals = heart["rr_s"].values
    known = np.isfinite(intervals)
    return {
        "heart_rate": 60 / heart["heart_rate"].values.astype(float),  # the lab's field holds intervals
        "tachogram_x": (heart["beat_s"].values - intervals / 2)[known],
        "tachogram_y": intervals[known],
    }
