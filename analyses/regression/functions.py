"""The first level as a plain function."""

from typing import Any

import pandas as pd
import xarray as xr

from ephyslake.analyses.cleaning.cap import cap_of
from ephyslake.analyses.context import Context
from ephyslake.analyses.plain import AnySignal, Labels, chosen_labels, recording_of
from ephyslake.analyses.regression.first_level import fit_events
from ephyslake.analyses.regression.parameters import ModelParameters
from ephyslake.store.model.positions import AXES, electrode_table
from ephyslake.store.model.recording import Recording


def event_regression(
    signal: AnySignal,
    events: pd.DataFrame,
    *,
    labels: Labels = None,
    electrodes: pd.DataFrame | None = None,
    **options: Any,
) -> xr.Dataset:
    """Regress clean EEG (channel, time) on predictors of the `events` (`onset`, `label`, more columns).

    `labels` picks the events; by default, all. Channels that `electrodes` (`x`, `y`, `z` by name) has and the
    signal lacks are interpolated. The options are those of the `event-regression` analysis, less the ones
    for cleaning. Returns `beta` (channel, time, coefficient), its statistics and the trial counts.
    """
    recording = recording_of(signal, events=events, electrodes=electrodes)
    parameters = ModelParameters.read({"events": chosen_labels(recording, labels)} | options)
    table, placed = recording.channels, recording.attachment("electrodes")
    if isinstance(signal, Recording):  # its ECG or trigger must not reject trials
        table = table.loc[table.index.intersection(cap_of(recording).index, sort=False)]
    names = [*([] if electrodes is None else placed["name"]), *table.index]
    others = recording.channels.index.difference(table.index)
    cap = electrode_table([name for name in dict.fromkeys(names) if name not in others], placed)[AXES]
    ocular = cap.index.isin(table.index[table["type"] == "eog"])
    cap = cap.assign(ocular=ocular, present=cap.index.isin(table.index[~table["bad"]]))
    return fit_events(recording, cap, None, parameters, Context())
