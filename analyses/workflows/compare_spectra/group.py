"""The two ways into the comparison: a lake's members, or labelled arrays."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context, Member
from ephyslake.analyses.core.plain import share_out
from ephyslake.analyses.workflows.compare_spectra.align import Spectrum
from ephyslake.analyses.workflows.compare_spectra.compare import compare
from ephyslake.analyses.workflows.compare_spectra.spectrum import resting_spectrum
from ephyslake.analyses.workflows.compare_spectra.step import (
    CompareSpectraParameters,
    RestingSpectrumParameters,
)
from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.model.arrays import as_recording
from ephyslake.store.model.positions import AXES, electrode_table


def compare_members(
    members: Sequence[Member], parameters: CompareSpectraParameters, context: Context
) -> xr.Dataset:
    spectra = [
        Spectrum.of(
            member.recording.id,
            member.recording.metadata,
            member.inputs["resting-spectrum"],
            member.recording if member.recording.source.channels else None,
        )
        for member in members
    ]
    result = compare(spectra, parameters, context)
    tables = (member.recording.attachment("electrodes") for member in members)
    return _with_positions(result, (table for table in tables if table is not None))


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


def _with_positions(result: xr.Dataset, tables: Iterable[Any]) -> xr.Dataset:
    """The first set of measured positions that places these channels. Without one, maps use standard ones."""
    for table in tables:
        places = electrode_table(result.channel.values.tolist(), table)[AXES].to_numpy(dtype=np.float64)
        if np.isfinite(places).any():
            return result.assign_coords(
                {
                    axis: ("channel", values, {"units": "m"})
                    for axis, values in zip(AXES, places.T, strict=True)
                }
            )
    return result
