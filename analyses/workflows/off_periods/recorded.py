"""The work of each step, on a recording and the results before it."""

import math

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.runs import shared_samples
from ephyslake.analyses.signal.usable import masked, with_marks
from ephyslake.analyses.workflows.off_periods import saved, tables
from ephyslake.analyses.workflows.off_periods.channels import choose_channels, warn_of_failures
from ephyslake.analyses.workflows.off_periods.curation import curate
from ephyslake.analyses.workflows.off_periods.detection import detect
from ephyslake.analyses.workflows.off_periods.mixture import K_RANGE
from ephyslake.analyses.workflows.off_periods.scoring import check_length, read_scoring, state_bouts
from ephyslake.analyses.workflows.off_periods.step import (
    COMPONENTS,
    THRESHOLDS,
    CurationParameters,
    DetectParameters,
    MixtureParameters,
)
from ephyslake.analyses.workflows.off_periods.training import train
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.stages import UNSCORED


def fit_recording(recording: Recording, parameters: MixtureParameters, context: Context) -> xr.Dataset:
    source = context.inputs.get("multiunit", recording)
    signal = choose_channels(source, parameters.channels, parameters.ignore_channels, recording.bad_channels)
    signal = masked(with_marks(signal, recording))
    scoring = read_scoring(recording.stages, signal.clock, parameters.epoch_s, parameters.compat)
    stored = recording.attachment(COMPONENTS) or {}
    if not isinstance(stored, dict) or not all(isinstance(k, int) and k in K_RANGE for k in stored.values()):
        raise InputError(f"its {COMPONENTS} cannot be used; store them as {{channel: K}}, with K from 2 to 8")
    check_length(recording.stages, signal.clock, scoring.epoch_s, parameters.compat)
    result = train(signal, scoring, stored, parameters, context)
    warn_of_failures(result)
    return result.assign_attrs(signal=source.id)


def detect_recording(recording: Recording, parameters: DetectParameters, context: Context) -> xr.Dataset:
    source = context.inputs.get("multiunit", recording)
    mixtures = context.inputs["preset" if "preset" in context.inputs else "off-mixtures"]
    if not saved.from_result(mixtures):
        raise InputError(
            "its preset holds no mixture that can be read (an older OFFDATA file, or MATLAB objects); "
            "give the numbers with --mixture, or use the preset's own recording"
        )
    trained = [str(name) for name in mixtures["electrode"].values]
    signal = choose_channels(
        source, parameters.channels or trained, parameters.ignore_channels, recording.bad_channels
    )
    if lacking := [name for name in signal.names if name not in trained]:
        raise InputError(f"its preset has no channel {listing(lacking)}; choose among {listing(trained)}")
    signal = masked(with_marks(signal, recording))
    scoring = read_scoring(recording.stages, signal.clock, parameters.epoch_s, parameters.compat)
    check_length(recording.stages, signal.clock, scoring.epoch_s, parameters.compat)
    result = detect(signal, scoring.scored, mixtures, parameters.compat, context)
    warn_of_failures(result)
    result = result.assign(_bout_table(recording.stages, signal.clock))
    _warn_of_implausible(result)
    return result.assign_attrs(signal=source.id, epoch_s=scoring.epoch_s)


def curate_recording(recording: Recording, parameters: CurationParameters, context: Context) -> xr.Dataset:
    detected = context.inputs["off-detect"]
    if "bout_state" not in detected:  # an imported OFFDATA file holds no scoring
        detected = detected.assign(_bout_table(recording.stages, tables.result_clock(detected)))
        if (detected["bout_state"] == UNSCORED).all():
            warn("its periods have no state; add the scoring with `ephyslake annotate LAKE ID --stages FILE`")
    return curate(
        detected, recording.attachment(THRESHOLDS) or {}, context.inputs.get("lfp"), parameters, context
    )


def _warn_of_implausible(result: xr.Dataset) -> None:
    """Warn if the periods are unlikely to be true OFF periods.

    A mixture always has a lowest component, even on noise. True OFF periods are rare in wake.
    """
    bouts, states = tables.table_runs(result, "bout"), result["bout_state"].values
    by_state = bouts[states == "NREM"], bouts[states == "W"]
    found, searched = (tables.channel_runs(result, table) for table in ("original", "usable"))
    for name, periods, usable in zip(result["electrode"].values, found, searched, strict=True):
        nrem, wake = (
            shared_samples(periods, runs) / (shared_samples(usable, runs) or math.nan) for runs in by_state
        )
        if nrem == 0 or wake > nrem / 2:
            share = f" and {wake:.1%} of wake" if wake >= 0 else ""
            warn(
                f"channel {name} is OFF in {nrem:.1%} of NREM{share}, which is not how OFF periods behave; "
                "check its preview, the scoring, and that any preset has the same gain"
            )


def _bout_table(stages: pd.DataFrame, clock: Clock) -> dict[str, xr.Variable]:
    runs, states = state_bouts(stages, clock)
    return tables.run_table("bout", runs, "state", states)
