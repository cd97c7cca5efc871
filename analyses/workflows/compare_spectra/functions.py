"""The steps of the comparison, as plain functions on xarray objects."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, recording_of, share_out
from ephyslake.analyses.workflows.compare_spectra.align import Spectrum
from ephyslake.analyses.workflows.compare_spectra.compare import compare
from ephyslake.analyses.workflows.compare_spectra.spectrum import mean_spectrum
from ephyslake.analyses.workflows.compare_spectra.step import (
    CompareSpectraParameters,
    RestingSpectrumParameters,
)
from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.model.arrays import as_recording


def resting_spectrum(signal: AnySignal, **options: Any) -> xr.Dataset:
    """`power_db` (channel, frequency), in dB re 1 µV²/Hz, of a signal (channel, time) with `attrs["units"]`.

    The options are `window_s` and `channels`. Scalar coordinates, such as `subject`, are kept.
    """
    result = mean_spectrum(recording_of(signal), RestingSpectrumParameters.read(options), Context())
    coords = signal.coords if isinstance(signal, xr.DataArray) else {}
    return result.assign_coords({k: v for k, v in coords.items() if not v.dims and k not in result.variables})


def compare_spectra(
    recordings: xr.Dataset | xr.DataArray | Iterable[xr.Dataset | xr.DataArray], **options: Any
) -> xr.Dataset:
    """Compare band power with the person as the unit, after the VIPA study's method (UEA, 2021).

    recordings
        Signals (channel, time) or results of `resting_spectrum`: a list of them, or one object with the
        dimension `recording`. Each has coordinates for `subject`, the factor and any strata.
    options
        The parameters of `compare-spectra`, such as `design="within", factor="condition", baseline="pre"`,
        and for signals those of `resting-spectrum`.
    """
    spectral, own = share_out(options, RestingSpectrumParameters, CompareSpectraParameters)
    parameters = CompareSpectraParameters.read(own)
    if isinstance(recordings, xr.Dataset | xr.DataArray):
        if "recording" not in recordings.dims:
            raise UsageError("give several recordings: a list, or an object with the dimension `recording`")
        recordings = [recordings.isel(recording=number) for number in range(recordings.sizes["recording"])]
    spectra: dict[str, Spectrum] = {}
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
                spectra[id] = Spectrum.of(id, facts, resting_spectrum(item, **spectral), as_recording(item))
            except InputError as error:
                raise InputError(f"{id}: {error}") from None
        elif spectral or not isinstance(item, xr.Dataset) or "power_db" not in item:
            raise UsageError(
                f"{id}: give a signal (channel, time), or a result of resting_spectrum without its options"
            )
        else:
            spectra[id] = Spectrum.of(id, facts, item, None)
    if not spectra:
        raise UsageError("no recording was given")
    return compare(list(spectra.values()), parameters, Context())
