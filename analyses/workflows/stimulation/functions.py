"""The stimulation steps as plain functions."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.plain import AnySignal, Labels, chosen_labels, recording_of, run_step


def band_envelopes(signal: AnySignal, **options: Any) -> xr.Dataset:
    """`envelope` (channel, band, time) at 100 Hz of a signal (channel, time), in the signal's unit.

    The options are those of the `band-envelopes` analysis.
    """
    return run_step("band-envelopes", recording_of(signal), options)


def stimulation_cycles(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """`onset_s` and `offset_s` (cycle): when the stimulator was on.

    See `stimulation_effects`; the options are those of `stimulation-cycles`.
    """
    return _run("stimulation-cycles", signal, events, labels, options)


def stimulation_spectra(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """`psd` and `spectral_r` of each channel around the cycles, and `peak_frequency` in each trial.

    See `stimulation_effects`; the options are those of `stimulation-spectra`.
    """
    return _run("stimulation-spectra", signal, events, labels, options)


def stimulation_artifact(
    signal: AnySignal, *, events: pd.DataFrame | None = None, labels: Labels = None, **options: Any
) -> xr.Dataset:
    """`artifact_magnitude_r` and `artifact_waveform_r` (channel), the spread of the pulse artefact.

    See `stimulation_effects`; the options are those of `stimulation-artifact`.
    """
    return _run("stimulation-artifact", signal, events, labels, options)


def stimulation_effects(
    signal: AnySignal,
    *,
    events: pd.DataFrame | None = None,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    mesh: xr.Dataset | None = None,
    **options: Any,
) -> xr.Dataset:
    """`effect`, `p` and `p_adjusted` (channel, band, measure), and the rest of `stimulation`'s result.

    The onsets come from the artefact on the channel `ekg`, from `onsets_s`, or from `events` (`onset`,
    `label`, `duration`), of which `labels` picks some; by default, all. `electrodes` has `x`, `y`, `z` in
    metres and `region`, by channel name. The options are those of the `stimulation` analysis.
    """
    return _run("stimulation", signal, events, labels, options, electrodes=electrodes, mesh=mesh)


def _run(
    step: str, signal: AnySignal, events: Any, labels: Labels, options: dict[str, Any], **attachments: Any
) -> xr.Dataset:
    recording = recording_of(signal, events=events, **attachments)
    if events is not None or labels is not None:
        options["events"] = chosen_labels(recording, labels)
    return run_step(step, recording, options)
