"""The chain: `off-mixtures`, `off-detect`, and `off-periods`, which curates and describes."""

import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.context import Context
from ephyslake.analyses.declaration import Input, analysis
from ephyslake.analyses.multiunit import saved, tables
from ephyslake.analyses.multiunit.channels import FAILED, OK, choose_channels, warn_of_failures
from ephyslake.analyses.multiunit.curation import curate
from ephyslake.analyses.multiunit.detection import detect
from ephyslake.analyses.multiunit.mixture import K_RANGE
from ephyslake.analyses.multiunit.parameters import (
    COMPONENTS,
    THRESHOLDS,
    CurationParameters,
    DetectParameters,
    MixtureParameters,
)
from ephyslake.analyses.multiunit.scoring import check_length, read_scoring, state_bouts
from ephyslake.analyses.multiunit.training import train
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.stages import UNSCORED

_REDUCED = Input("multiunit", when=lambda parameters: parameters.raw)


def _channel_count(result: xr.Dataset) -> str:
    status = result["status"].values
    failed = result["electrode"].values[
        np.nonzero(status == FAILED)[result["status"].get_axis_num("electrode")]
    ]
    count = int((status == OK).sum())
    return f"{count} channel{'s' * (count != 1)}" + (f" ({listing(failed)} failed)" if len(failed) else "")


def _mixtures_summary(result: xr.Dataset) -> str:
    found = result["n_components"].values
    return f"Mixtures of K = {listing(np.unique(found[found > 0]).astype(int))} on {_channel_count(result)}."


def _detect_summary(result: xr.Dataset) -> str:
    return f"{result.sizes['original']:,} OFF periods before curation on {_channel_count(result)}."


def _periods_summary(result: xr.Dataset) -> str:
    count, before = result.sizes["period"], result.sizes["original"]
    text = f"{count:,} OFF periods on {_channel_count(result)}"
    if count != before:
        text += f", curated from {before:,}"
    if count:
        text += f"; mean duration {float(result['duration_ms'].mean()):.1f} ms"
    for state, word in (("NREM", "NREM"), ("W", "wake")):
        fractions = result["state_off_fraction"].sel(stage=state).values
        if np.isfinite(fractions).any():
            text += f"; {np.nanmean(fractions):.1%} of {word}"
    return f"{text}."


@analysis(
    "off-mixtures", inputs=[_REDUCED], reads=["stages", "bad_channels", COMPONENTS], summary=_mixtures_summary
)
def mixtures_step(recording: Recording, parameters: MixtureParameters, context: Context) -> xr.Dataset:
    """Each channel's wake baseline, and the Gaussian mixture of its smoothed amplitude in NREM."""
    source = context.inputs.get("multiunit", recording)
    signal = choose_channels(source, parameters.channels, parameters.ignore_channels, recording.bad_channels)
    scoring = read_scoring(recording.stages, signal.clock, parameters.epoch_s, parameters.compat)
    stored = recording.attachment(COMPONENTS) or {}
    if not isinstance(stored, dict) or not all(isinstance(k, int) and k in K_RANGE for k in stored.values()):
        raise InputError(f"its {COMPONENTS} cannot be used; store them as {{channel: K}}, with K from 2 to 8")
    check_length(recording.stages, signal.clock, scoring.epoch_s, parameters.compat)
    result = train(signal, scoring, stored, parameters, context)
    warn_of_failures(result)
    return result.assign_attrs(signal=source.id)


@analysis(
    "off-detect",
    inputs=[
        _REDUCED,
        Input("off-mixtures", when=lambda parameters: parameters.preset is None),
        Input(
            "off-mixtures",
            name="preset",
            when=lambda parameters: parameters.preset is not None,
            recording=lambda parameters: parameters.preset,
        ),
    ],
    reads=["stages", "bad_channels"],
    tables=tables.TABLES,
    summary=_detect_summary,
)
def detect_step(recording: Recording, parameters: DetectParameters, context: Context) -> xr.Dataset:
    """OFF periods before curation: stretches below the baseline that hold a point of the OFF component."""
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
    scoring = read_scoring(recording.stages, signal.clock, parameters.epoch_s, parameters.compat)
    check_length(recording.stages, signal.clock, scoring.epoch_s, parameters.compat)
    result = detect(signal, scoring.scored, mixtures, parameters.compat, context)
    warn_of_failures(result)
    result = result.assign(_bout_table(recording.stages, signal.clock))
    return result.assign_attrs(signal=source.id, epoch_s=scoring.epoch_s)


@analysis(
    "off-periods",
    inputs=[
        "off-detect",
        Input(
            None,
            name="lfp",
            when=lambda parameters: parameters.lfp is not None,
            recording=lambda parameters: parameters.lfp,
        ),
    ],
    reads=["stages", THRESHOLDS],
    tables=tables.TABLES,
    main_table="period",
    summary=_periods_summary,
)
def periods_step(recording: Recording, parameters: CurationParameters, context: Context) -> xr.Dataset:
    """OFF periods in multiunit activity, curated, with channel statistics (Harding et al. 2023)."""
    detected = context.inputs["off-detect"]
    if "bout_state" not in detected:  # an imported OFFDATA file holds no scoring
        detected = detected.assign(_bout_table(recording.stages, tables.result_clock(detected)))
        if (detected["bout_state"] == UNSCORED).all():
            warn("its periods have no state; add the scoring with `ephyslake annotate LAKE ID --stages FILE`")
    return curate(
        detected, recording.attachment(THRESHOLDS) or {}, context.inputs.get("lfp"), parameters, context
    )


def _bout_table(stages: pd.DataFrame, clock: Clock) -> dict[str, xr.Variable]:
    runs, states = state_bouts(stages, clock)
    return tables.run_table("bout", runs, "state", states)
