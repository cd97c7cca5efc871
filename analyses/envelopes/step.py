"""`band-envelopes`. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.envelopes.parameters import EnvelopeParameters
from ephyslake.store.errors import listing

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.analyses.plain import AnySignal
    from ephyslake.store.model.recording import Recording


def _summary(result: xr.Dataset) -> str:
    bands = listing(result["band"].values)
    return f"Envelopes of {result.sizes['channel']} channels at 100 Hz: {bands}."


@analysis("band-envelopes", tables=("stretch", "file"), summary=_summary)
def band_envelopes_step(recording: Recording, parameters: EnvelopeParameters, context: Context) -> xr.Dataset:
    """The amplitude of each channel in each band at 100 Hz, from a bank of Gaussian filters."""
    from ephyslake.analyses.envelopes.envelope import envelopes

    return envelopes(recording, parameters, context)


def band_envelopes(signal: AnySignal, **options: Any) -> xr.Dataset:
    """`envelope` (channel, band, time) at 100 Hz of a signal (channel, time), in the signal's unit.

    The options are those of the `band-envelopes` analysis.
    """
    from ephyslake.analyses.plain import recording_of, run_step

    return run_step("band-envelopes", recording_of(signal), options)
