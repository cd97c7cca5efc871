"""The comparison of a lake's members."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context, Member
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.workflows.compare_spectra.align import RecordingSpectrum
from ephyslake.analyses.workflows.compare_spectra.compare import compare
from ephyslake.analyses.workflows.compare_spectra.step import (
    CompareSpectraParameters,
)
from ephyslake.store.model.positions import AXES, electrode_table


def compare_members(
    members: Sequence[Member], parameters: CompareSpectraParameters, context: Context
) -> xr.Dataset:
    spectra = [
        RecordingSpectrum.of(
            member.recording.id,
            member.recording.metadata,
            member.inputs["resting-spectrum"],
            member.recording if member.recording.source.channels else None,
        )
        for member in members
    ]
    for member in members:
        warn_of_removed(member.recording, parameters.bands)
    result = compare(spectra, parameters, context)
    tables = (member.recording.attachment("electrodes") for member in members)
    return _with_positions(result, (table for table in tables if table is not None))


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
