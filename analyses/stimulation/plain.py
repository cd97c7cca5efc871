"""The stimulation steps as functions of a signal (channel, time), with no lake.

The options are those of the analysis of the same name. `events` takes labels, which are looked up in
`event_table` (onset, duration, label) or in a recording's own events.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses import registry
from ephyslake.analyses.context import Context
from ephyslake.analyses.declaration import Analysis
from ephyslake.store.model.arrays import as_recording
from ephyslake.store.model.recording import Recording

Samples = xr.DataArray | Recording


def stimulation_cycles(
    signal: Samples, *, event_table: pd.DataFrame | None = None, **options: Any
) -> xr.Dataset:
    """`onset_s` and `offset_s` (cycle), from the artefact on the channel `ekg` or from `events`."""
    return _run("stimulation-cycles", as_recording(signal, events=event_table), options)


def stimulation_spectra(
    signal: Samples, *, event_table: pd.DataFrame | None = None, **options: Any
) -> xr.Dataset:
    """`psd` and `spectral_r` of each channel around the cycles, and `peak_frequency` in each trial."""
    return _run("stimulation-spectra", as_recording(signal, events=event_table), options)


def stimulation_artifact(
    signal: Samples, *, event_table: pd.DataFrame | None = None, **options: Any
) -> xr.Dataset:
    """`artifact_magnitude_r` and `artifact_waveform_r` (channel), the spread of the pulse artefact."""
    return _run("stimulation-artifact", as_recording(signal, events=event_table), options)


def stimulation_effects(
    signal: Samples,
    *,
    event_table: pd.DataFrame | None = None,
    electrodes: pd.DataFrame | None = None,
    mesh: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """The whole `stimulation` analysis: `effect`, `p` and `p_adjusted` (channel, band, measure), and more.

    `electrodes` has the columns name, x, y, z (in metres) and region.
    """
    return _run(
        "stimulation", as_recording(signal, events=event_table, electrodes=electrodes, mesh=mesh), options
    )


def _run(
    name: str, recording: Recording, options: Mapping[str, Any], done: dict[str, xr.Dataset] | None = None
) -> xr.Dataset:
    """A step after those that it reads; each of them takes the options that it knows."""
    step: Analysis = registry.load(registry.table("STEPS")[name])
    if done is None:
        parameters, done = step.parameters.read(options), {}
    else:
        parameters = step.parameters.read(
            {k: v for k, v in options.items() if k in step.parameters.model_fields}
        )
    for wanted in step.inputs:
        if wanted.key not in done and (wanted.when is None or wanted.when(parameters)):
            given = wanted.given(parameters) if wanted.given else {}
            done[wanted.key] = _run(wanted.key, recording, {**options, **given}, done)
    result: xr.Dataset = step(recording, parameters, Context(done))
    return result
