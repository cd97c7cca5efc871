"""The cap: every channel that the analysis should end with, present or not."""

import numpy as np
import pandas as pd

from ephyslake.store.errors import InputError
from ephyslake.store.model.channel_names import ChannelNames
from ephyslake.store.model.channel_types import is_ear
from ephyslake.store.model.positions import AXES
from ephyslake.store.model.recording import Recording

_CAP_TYPES = ("eeg", "eog", "ecog", "seeg", "dbs", "lfp", "unknown")
_HEAD_RADIUS_M = 0.095


def find_cap(
    recording: Recording,
    channels: tuple[str, ...] | None,
    ocular: tuple[str, ...] | None,
    others: list[str],
    compat: bool = False,
) -> pd.DataFrame:
    """The cap's channels, as a table.

    By name, in cap order: `x`, `y`, `z`, `ocular` and `present`. `others` are known to be no EEG.
    """
    table, stored = recording.channels, recording.attachment("cap")
    if [name.casefold() for name in channels or ()] == ["all"] and "all" not in table.index:
        channels = None
    if stored is not None:
        cap = stored[stored["type"] != "misc"].set_index("name")
        radius = np.linalg.norm(cap[AXES].to_numpy(float), axis=1, keepdims=True)
        cap[AXES] = cap[AXES] * _HEAD_RADIUS_M / np.where(radius > 0, radius, np.nan)
    else:
        cap = recording.electrodes.assign(type=table["type"])
        if channels is None:
            usable = table["type"].isin(_CAP_TYPES) & ~table.index.isin(others)
            if not compat:  # the original takes every channel
                usable &= (
                    table.index.isin(recording.brain_channels())
                    | (table["type"] == "eog")
                    | table.index.isin(recording.channel_names.find(ocular, "--ocular"))
                    | table.index.map(is_ear)
                )
            usable &= table["unit"] == ("V" if (table["unit"][usable] == "V").any() else "unknown")
            if not usable.any():
                raise InputError("has no EEG channels; name the channels to use with --channels")
            cap = cap[usable & (table["sfreq"] == table["sfreq"][usable].mode().max())]
    if channels is not None:
        cap = cap.loc[_names(cap, recording).find(channels, "--channels")]
    eyes = cap["type"] == "eog"
    if ocular is not None:
        eyes = cap.index.isin(_names(cap, recording).find(ocular, "--ocular"))
    present = cap.index.isin(table.index) & ~cap.index.isin(recording.bad_channels)
    cap = cap[AXES].assign(ocular=eyes, present=present)
    if not (cap["present"] & ~cap["ocular"]).any():
        raise InputError("has no good scalp channel; check --channels, --ocular and its bad channels")
    return cap


def _names(cap: pd.DataFrame, recording: Recording) -> ChannelNames:
    """A finder of the cap's channels by name or label. The cap may have channels that the recording lacks."""
    label_of = recording.channels["label"].to_dict()
    brain = [name for name in recording.brain_channels() if name in cap.index]
    return ChannelNames(
        list(cap.index), [label_of.get(n, n) for n in cap.index], list(cap["type"]), brain.copy
    )


def cap_of(recording: Recording) -> pd.DataFrame:
    """The cap of a preprocessed recording; of any other, its channels as they are."""
    stored = recording.attachment("full_cap")
    return find_cap(recording, None, None, []) if stored is None else stored.set_index("name")
