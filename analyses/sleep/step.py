"""The declaration of `sleep-spectra`. Planning imports it, so the array libraries come late."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.declaration import analysis
from ephyslake.analyses.registry import late
from ephyslake.analyses.sleep.parameters import SleepSpectraParameters

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording


@analysis("sleep-spectra", reads=("stages", "bad_channels"), summary=late("sleep.spectra:summarise"))
def sleep_spectra_step(
    recording: Recording, parameters: SleepSpectraParameters, context: Context
) -> xr.Dataset:
    """A unit-area spectrum and a stage each second, from sliding 30 s blocks without their artifacts."""
    from ephyslake.analyses.sleep.spectra import block_spectra_of

    return block_spectra_of(recording, parameters, context)
