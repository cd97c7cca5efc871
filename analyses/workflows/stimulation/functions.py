"""The stimulation steps as plain functions."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, Labels, chosen_labels, recording_of, run_step
from ephyslake.analyses.core.signatures import plain_function


@plain_function("band-envelopes")
def band_envelopes(signal: AnySignal, **options: Any) -> xr.Dataset:
    """Compute each channel's amplitude envelope in frequency bands, at 100 Hz.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.

    Returns
    -------
    xarray.Dataset
        `envelope` (channel, band, time) in the signal's unit, and with `phase=True`, the `phase`.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import band_envelopes
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(8000) / 400)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 400, "units": "uV"})
    >>> result = band_envelopes(signal, bands="theta=4-7,alpha=8-15")
    >>> result["envelope"].mean("time").idxmax("band").item()
    'alpha'
    """
    return run_step("band-envelopes", recording_of(signal), options)


@plain_function("stimulation-cycles")
def stimulation_cycles(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """Find when a stimulator was on, from its artefact on an EKG lead or from events.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.

    Returns
    -------
    xarray.Dataset
        `onset_s` and `offset_s` (cycle).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_cycles
    >>> rng, time = np.random.default_rng(0), np.arange(56_000) / 400
    >>> on = (time % 40 >= 20) & (time % 40 < 30)
    >>> ekg = rng.normal(size=time.size) + 100 * on * (np.arange(time.size) % 16 == 0)  # 25 pulses a second
    >>> signal = xr.DataArray([ekg], {"channel": ["EKG"], "time": time}, attrs={"units": "uV"})
    >>> stimulation_cycles(signal, ekg="EKG", plateau_s=10, ramp_s=0)["onset_s"].values.round().tolist()
    [20.0, 60.0, 100.0]
    """
    return _run("stimulation-cycles", signal, events, labels, options)


@plain_function("stimulation-spectra")
def stimulation_spectra(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """Estimate each channel's spectrum before and after the onsets of stimulation.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.

    Returns
    -------
    xarray.Dataset
        Each channel's `psd` on either `side` of the onsets; `spectral_r`, the correlation of 1/power with
        frequency; and each band's `peak_frequency` in each cycle.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_spectra
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(24_000) / 400)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 400, "units": "uV"})
    >>> result = stimulation_spectra(signal, onsets_s=[15, 40], plateau_s=5, bands="alpha=8-15")
    >>> round(result["peak_frequency"].median().item())
    10
    """
    return _run("stimulation-spectra", signal, events, labels, options)


@plain_function("stimulation-artifact")
def stimulation_artifact(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """Measure how closely the pulse artefact on each electrode follows that on the EKG lead.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.

    Returns
    -------
    xarray.Dataset
        The correlations `artifact_magnitude_r` and `artifact_waveform_r` (channel).

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_artifact
    >>> rng, time = np.random.default_rng(0), np.arange(56_000) / 400
    >>> on = (time % 40 >= 20) & (time % 40 < 30)
    >>> ekg = rng.normal(size=time.size) + 100 * on * (np.arange(time.size) % 16 == 0)  # 25 pulses a second
    >>> leads = {"channel": ["near", "far", "EKG"], "time": time}
    >>> samples = rng.normal(size=(3, time.size)) + np.outer([0.5, 0, 1], ekg * on)
    >>> signal = xr.DataArray(samples, leads, attrs={"units": "uV"})
    >>> result = stimulation_artifact(signal, ekg="EKG", plateau_s=10, ramp_s=0)
    >>> (result["artifact_waveform_r"] > 0.5).values.tolist()
    [True, False]
    """
    return _run("stimulation-artifact", signal, events, labels, options)


@plain_function("stimulation")
def stimulation_effects(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    mesh: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """Test what stimulation, or any block design, does to each channel's band amplitude, phase and coupling.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.
    events : pandas.DataFrame or None
        The cycles, as `onset` and `duration` in seconds and `label`. Without them, give `ekg` or `onsets_s`.
    labels : str, sequence of str or None
        The events to use. By default, all.
    electrodes : pandas.DataFrame or None
        `x`, `y` and `z` in metres and `region`, by channel name.
    mesh : xarray.Dataset or None
        A cortical surface, which is copied into the result for its figures.

    Returns
    -------
    xarray.Dataset
        `effect`, `p` and `p_adjusted` (channel, band, measure), and the other variables of the
        `stimulation` analysis.

    Examples
    --------
    The amplitude doubles for 5 s in every 20 s.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import stimulation_effects
    >>> time = np.arange(72_000) / 400
    >>> noise = np.random.default_rng(0).normal(0, 10, (1, time.size)) * np.where(time % 20 >= 15, 2, 1)
    >>> signal = xr.DataArray(noise, {"channel": ["G1"], "time": time}, attrs={"units": "uV"})
    >>> onsets = range(15, 160, 20)
    >>> result = stimulation_effects(signal, onsets_s=onsets, plateau_s=5, ramp_s=0, bands="beta=18-30")
    >>> result["significant"].sel(measure="mean").item()
    True
    """
    return _run("stimulation", signal, events, labels, options, electrodes=electrodes, mesh=mesh)


def _run(
    step: str, signal: AnySignal, events: Any, labels: Labels, options: dict[str, Any], **attachments: Any
) -> xr.Dataset:
    recording = recording_of(signal, events=events, **attachments)
    if events is not None or labels is not None:
        options["events"] = chosen_labels(recording, labels)
    return run_step(step, recording, options)
