"""The steps of the comparison, as plain functions on xarray objects."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, cleaned, recording_of, run_step, share_out
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.workflows.compare_spectra.align import RecordingSpectrum
from ephyslake.analyses.workflows.compare_spectra.compare import compare
from ephyslake.analyses.workflows.compare_spectra.step import (
    CompareSpectraParameters,
    RestingSpectrumParameters,
    original_cleaning,
)
from ephyslake.store.errors import InputError, UsageError


@plain_function(RestingSpectrumParameters)
def resting_spectrum(signal: AnySignal, **options: Any) -> xr.Dataset:
    """Estimate the mean spectrum that `compare_spectra` compares.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `attrs["units"]`, and `time` in seconds or `attrs["sfreq"]`.

    Returns
    -------
    xarray.Dataset
        `power_db` (channel, frequency), in dB re 1 µV²/Hz. The signal's scalar coordinates, such as
        `subject`, are kept.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import resting_spectrum
    >>> sine = 20 * np.sin(2 * np.pi * 10 * np.arange(2000) / 200)
    >>> signal = xr.DataArray([sine], dims=("channel", "time"), attrs={"sfreq": 200, "units": "uV"})
    >>> resting_spectrum(signal)["power_db"].idxmax("frequency").item()
    10.0
    """
    result = run_step("resting-spectrum", recording_of(signal), options)
    coords = signal.coords if isinstance(signal, xr.DataArray) else {}
    return result.assign_coords({k: v for k, v in coords.items() if not v.dims and k not in result.variables})


@plain_function(CompareSpectraParameters, RestingSpectrumParameters)
def compare_spectra(
    recordings: xr.Dataset | xr.DataArray | Iterable[xr.Dataset | xr.DataArray], **options: Any
) -> xr.Dataset:
    """Compare band power between conditions or groups, with the person as the unit.

    The method is that of the VIPA study (UEA, 2021). `window_s` and `channels` apply to signals only.

    Parameters
    ----------
    recordings : list of xarray objects, or one with the dimension `recording`
        Signals (channel, time), or results of `resting_spectrum`. Each has scalar coordinates for
        `subject`, the factor and any strata.

    Returns
    -------
    xarray.Dataset
        For each contrast and band: `scalp_difference_db` and `scalp_p_adjusted` for the mean of all
        channels, and `difference_db` and `channel_p` for each.

    Examples
    --------
    Eight people's amplitude doubles, which is 6 dB.

    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import compare_spectra
    >>> noise = np.random.default_rng(0).normal(size=(8, 2, 1000))
    >>> before = xr.DataArray(noise, dims=("recording", "channel", "time"))
    >>> before = before.assign_coords(subject=("recording", range(8)), visit="pre")
    >>> both = xr.concat([before, 2 * before.assign_coords(visit="post")], "recording", coords="all")
    >>> both.attrs = {"sfreq": 100, "units": "uV"}
    >>> result = compare_spectra(both, design="within", factor="visit", baseline="pre", bands="alpha=8-12")
    >>> round(result["scalp_difference_db"].item(), 1)
    6.0
    """
    spectral, own = share_out(options, RestingSpectrumParameters, CompareSpectraParameters)
    parameters = CompareSpectraParameters.read(own)
    if isinstance(recordings, xr.Dataset | xr.DataArray):
        if "recording" not in recordings.dims:
            raise UsageError("give several recordings: a list, or an object with the dimension `recording`")
        recordings = [recordings.isel(recording=number) for number in range(recordings.sizes["recording"])]
    spectra: dict[str, RecordingSpectrum] = {}
    for number, item in enumerate(recordings, 1):
        if not isinstance(item, xr.Dataset | xr.DataArray):
            raise UsageError(f"recording {number} is a {type(item).__name__}; give xarray objects")
        facts = {
            name: item.coords[name].item()
            for name in ("recording", *parameters.required_columns())
            if name in item.coords
        }
        id = str(facts.get("recording", f"recording {number}"))
        id = f"{id} ({number})" if id in spectra else id
        if isinstance(item, xr.DataArray) and "time" in item.dims:
            try:
                recording = cleaned(
                    recording_of(item), parameters.clean or original_cleaning(parameters).get("clean")
                )
                spectrum = resting_spectrum(recording, **(spectral | {"clean": None}))
                spectra[id] = RecordingSpectrum.of(id, facts, spectrum, recording)
            except InputError as error:
                raise InputError(f"{id}: {error}") from None
        elif spectral or not isinstance(item, xr.Dataset) or "power_db" not in item:
            raise UsageError(
                f"{id}: give a signal (channel, time), or a result of resting_spectrum without its options"
            )
        else:
            spectra[id] = RecordingSpectrum.of(id, facts, item, None)
    if not spectra:
        raise UsageError("no recording was given")
    return compare(list(spectra.values()), parameters, Context())
