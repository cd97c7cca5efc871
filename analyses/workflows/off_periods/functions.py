"""The steps as plain functions on xarray objects."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.core.plain import AnySignal, recording_of, run_step, share_out
from ephyslake.analyses.workflows.off_periods.curation import curate
from ephyslake.analyses.workflows.off_periods.reduction import reduced
from ephyslake.analyses.workflows.off_periods.step import (
    CurationParameters,
    DetectParameters,
    MixtureParameters,
    MultiunitParameters,
)
from ephyslake.store.errors import UsageError, listing, unknown_name
from ephyslake.store.model.recording import Recording

Thresholds = Mapping[str, Mapping[str, float]]


def multiunit_activity(signal: AnySignal, **options: Any) -> xr.DataArray:
    """Reduce raw data (channel, time) to a lazy array at about 500 Hz, in volts. Dropouts become NaN.

    The options are the parameters of `multiunit`.
    """
    recording = recording_of(signal)
    return Recording(recording.id, reduced(recording, MultiunitParameters.read(options))).signal()


def off_mixtures(signal: AnySignal, stages: pd.DataFrame, **options: Any) -> xr.Dataset:
    """Each channel's baseline and mixture. See `off_periods`; the options are those of `off-mixtures`."""
    return run_step("off-mixtures", recording_of(signal, stages=stages), options)


def off_periods(
    signal: AnySignal,
    stages: pd.DataFrame,
    *,
    preset: xr.Dataset | None = None,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find and curate OFF periods (OFFAD; Harding et al. 2023, doi 10.1186/s12868-023-00780-w).

    `signal` (channel, time) is signed multiunit activity at about 500 Hz, with `attrs["units"]`. `stages`
    has `onset`, `duration` and `stage` (W, NREM, REM, MT). `preset` is another recording's result, whose
    channels, features, mixtures and baselines are used. The other options are those of `off-periods`.
    """
    kinds = MultiunitParameters, MixtureParameters, DetectParameters, CurationParameters
    reduction, fitting, detection, curation = share_out(options, *kinds)
    CurationParameters.read(curation)  # before the long part
    if preset is not None and (unused := fitting.keys() - detection.keys()):
        raise UsageError(f"a preset brings its own fit; leave out {listing(sorted(unused))}")
    ready = {} if preset is None else {"off-mixtures": _models(preset)}
    recording = recording_of(signal, stages=stages)
    detected = run_step("off-detect", recording, reduction | fitting | detection, ready)
    return curate_off_periods(detected, lfp=lfp, thresholds=thresholds, **curation)


def curate_off_periods(
    periods: xr.Dataset,
    *,
    lfp: AnySignal | None = None,
    thresholds: Thresholds | None = None,
    **options: Any,
) -> xr.Dataset:
    """Curate one recording's result anew, starting from its original periods.

    `max_interruption_ms` and `min_duration_ms` hold for all channels; `thresholds` gives them by channel.
    """
    known = [str(name) for name in periods["electrode"].values]
    for name in set(thresholds or ()) - set(known):
        raise UsageError(unknown_name("channel", name, known))
    recording = None if lfp is None else recording_of(lfp)
    return curate(periods, thresholds or {}, recording, CurationParameters.read(options), Context())


def _models(result: xr.Dataset) -> xr.Dataset:
    """What training gave, without the periods and statistics that came of it."""
    fitted = (
        "status",
        "reason",
        "baseline",
        "mixture_",
        "n_components",
        "n_training",
        "log_",
        "crit",
        "preview_",
    )
    return result[[name for name in result.data_vars if str(name).startswith(fitted)]]
