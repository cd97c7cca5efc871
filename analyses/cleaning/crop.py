"""The stretches of a recording in which something happens."""

import numpy as np
import pandas as pd

from ephyslake.analyses.cleaning.parameters import PreprocessParameters
from ephyslake.analyses.signal.runs import Runs, as_runs, intersect_runs, merge_runs
from ephyslake.analyses.taps.parameters import PRESS, TAP
from ephyslake.analyses.taps.sensors import ORIGINAL_SFREQ
from ephyslake.store.errors import InputError
from ephyslake.store.model.clock import Clock


def active_pieces(clock: Clock, events: pd.DataFrame, parameters: PreprocessParameters) -> Runs:
    """The samples near groups of taps and of presses, or of any events if there are neither."""
    samples, labels = clock.nearest(events["onset"]), events["label"].to_numpy(str)
    kinds = [(labels == label) & (samples >= 0) for label in (TAP, PRESS)]
    if not np.any(kinds):
        kinds = [samples >= 0]
    elif parameters.crop_pooled:
        kinds = [kinds[0] | kinds[1]]
    pad = round(parameters.crop_pad_s * (ORIGINAL_SFREQ if parameters.compat else clock.sfreq))
    groups = []
    for kind in kinds:
        own = np.sort(samples[kind])
        close = np.diff(own) <= parameters.crop_gap_s * clock.sfreq
        groups.append(merge_runs(np.column_stack([own - pad, own + pad + 1]), close))
    regions = np.concatenate(groups)
    if len(regions) == 0:
        raise InputError("has no events to crop around; use --crop off")
    regions = regions[np.argsort(regions[:, 0])]
    regions[:, 1] = np.maximum.accumulate(regions[:, 1])
    return intersect_runs(merge_runs(regions, regions[1:, 0] <= regions[:-1, 1]), as_runs(clock.segments))
