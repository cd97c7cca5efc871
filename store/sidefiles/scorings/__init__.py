"""The files of sleep programs, which list stages and other events together."""

from pathlib import Path

import numpy as np
import pandas as pd

from ephyslake.store.files.xmlfile import is_xml
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.stages import standard_stage
from ephyslake.store.sidefiles.codes import code_key, parse_codes
from ephyslake.store.sidefiles.options import SideFiles
from ephyslake.store.sidefiles.scorings.luna import is_luna, luna_rows
from ephyslake.store.sidefiles.scorings.noxturnal import is_noxturnal, noxturnal_rows
from ephyslake.store.sidefiles.scorings.nsrr import xml_rows
from ephyslake.store.sidefiles.times import EPOCH_S

_OF_SLEEP_OR_WAKE = ("W", "N1", "N2", "N3", "N4", "REM", "NREM")
_SLACK_S = 0.1


def read_scoring(path: Path, recording: Recording, side: SideFiles) -> pd.DataFrame | None:
    """Read a scoring program's file of stages and events, or give None for another kind of file.

    The table has `onset`, `duration`, `label`, `stage` and any other columns.

    `stage` is "" for an event that is no stage.
    """
    codes = parse_codes(side.stage_codes or "")
    if is_xml(path):
        return xml_rows(path, codes, side.epoch_s)
    if is_luna(path):
        rows = luna_rows(path, recording, side)
    elif is_noxturnal(path):
        rows = noxturnal_rows(path, recording, side)
    else:
        return None
    return rows.assign(stage=_stages_by_label(rows, codes))


def _stages_by_label(rows: pd.DataFrame, codes: dict[str, str]) -> pd.Series:
    """The stage that each row's label names, or "".

    `Movement` and `Artifact` are stages only where they fill epochs that have no other.
    """
    meaning = {
        label: codes.get(code_key(label)) or standard_stage(label) or "" for label in set(rows["label"])
    }
    stages = rows["label"].map(meaning)
    is_plain = stages.isin(_OF_SLEEP_OR_WAKE)
    epoch_s = min([EPOCH_S, *rows["duration"][is_plain]])
    is_epoch = (rows["duration"] >= epoch_s - _SLACK_S) & ~overlaps(rows, rows[is_plain])
    return stages.where(is_plain | is_epoch, "")


def overlaps(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Which rows share time with any of the others."""
    begun = np.searchsorted(np.sort(others["onset"]), rows["onset"] + rows["duration"] - _SLACK_S)
    ended = np.searchsorted(np.sort(others["onset"] + others["duration"]), rows["onset"] + _SLACK_S)
    return pd.Series(begun > ended, rows.index)
