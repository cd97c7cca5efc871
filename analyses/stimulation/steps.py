"""The stimulation chain. Planning imports this module, so it leaves the array libraries to the others."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ephyslake.analyses.declaration import Input, analysis
from ephyslake.analyses.registry import late
from ephyslake.analyses.stimulation.parameters import (
    ArtifactParameters,
    CycleParameters,
    SpectraParameters,
    StimulationParameters,
)

if TYPE_CHECKING:
    import xarray as xr

    from ephyslake.analyses.context import Context
    from ephyslake.store.model.recording import Recording


@analysis(
    "stimulation-cycles",
    reads=lambda parameters: ["events"] if parameters.events else [],
    main_table="cycle",
    summary=late("stimulation.summary:cycles_summary"),
)
def stimulation_cycles_step(
    recording: Recording, parameters: CycleParameters, context: Context
) -> xr.Dataset:
    """When a stimulator was on, from its artefact on an EKG lead, or from events."""
    from ephyslake.analyses.stimulation.cycles import find_cycles

    return find_cycles(recording, parameters, context)


@analysis(
    "stimulation-spectra",
    version=2,
    inputs=["stimulation-cycles"],
    tables=("cycle",),
    summary=late("stimulation.summary:spectra_summary"),
)
def stimulation_spectra_step(
    recording: Recording, parameters: SpectraParameters, context: Context
) -> xr.Dataset:
    """Each channel's spectrum around the cycles, for its quality and each band's peak frequency."""
    from ephyslake.analyses.stimulation.spectra import epoch_spectra

    return epoch_spectra(recording, parameters, context)


@analysis(
    "stimulation-artifact",
    version=2,
    inputs=["stimulation-cycles"],
    summary=late("stimulation.summary:artifact_summary"),
)
def stimulation_artifact_step(
    recording: Recording, parameters: ArtifactParameters, context: Context
) -> xr.Dataset:
    """How closely the pulse train's harmonics on each electrode follow those on the EKG lead."""
    from ephyslake.analyses.stimulation.artifact import artifact_spread

    return artifact_spread(recording, parameters, context)


@analysis(
    "stimulation",
    inputs=[
        "stimulation-cycles",
        Input(
            "band-envelopes",
            given=lambda p: {"pulse_hz": p.notched_pulse_hz, "phase": True, "flat_is_missing": not p.compat},
        ),
        "stimulation-spectra",
        Input("stimulation-artifact", when=lambda p: bool(p.ekg)),
        Input("heart-rate", when=lambda p: p.heart, given=lambda p: {"pulse_hz": p.notched_pulse_hz}),
    ],
    reads=["bad_channels", "electrodes", "mesh"],
    tables=("cycle", "bad_time", "vertex", "triangle"),
    summary=late("stimulation.summary:summary"),
)
def stimulation_step(recording: Recording, parameters: StimulationParameters, context: Context) -> xr.Dataset:
    """What stimulation, or any block design, does to each channel's band amplitude, phase and coupling."""
    from ephyslake.analyses.stimulation.result import stimulation_result

    return stimulation_result(recording, parameters, context)
