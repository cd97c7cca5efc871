"""The two steps. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.registry import late
from ephyslake.analyses.spectral_comparison.parameters import (
    CompareSpectraParameters,
    RestingSpectrumParameters,
)
from ephyslake.store.errors import counted

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context, Member
    from ephyslake.store.model.recording import Recording


def _count(results: xr.Dataset) -> str:
    count = results.sizes.get("recording", 1)
    return f"Mean spectra of {counted(count, 'recording')}, over {results.sizes['channel']} channels."


@analysis("resting-spectrum", reads=("bad_channels",), summary=_count)
def resting_spectrum_step(
    recording: Recording, parameters: RestingSpectrumParameters, context: Context
) -> xr.Dataset:
    """Each channel's mean spectrum in dB, from Hamming windows end to end. It feeds `compare-spectra`."""
    from ephyslake.analyses.spectral_comparison.spectrum import mean_spectrum

    return mean_spectrum(recording, parameters, context)


@analysis(
    "compare-spectra",
    inputs=["resting-spectrum"],
    reads=("electrodes",),
    columns=lambda parameters: parameters.required_columns(),
    group=True,
    summary=late("spectral_comparison.summary:describe"),
)
def compare_spectra_step(
    members: Sequence[Member], parameters: CompareSpectraParameters, context: Context
) -> xr.Dataset:
    """Compare resting band power within people or between groups: the whole scalp, then each channel."""
    from ephyslake.analyses.spectral_comparison.group import compare_members

    return compare_members(members, parameters, context)
