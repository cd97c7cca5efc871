"""The stage, score and string of each block."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.spectra import frames
from ephyslake.analyses.signal.stages import interval_at
from ephyslake.store.labs.corticothalamic_fit.model import SCORE_OF_STAGE, stage_variables
from ephyslake.store.model.stages import UNSCORED, standard_stage

_CHARACTERS = {"W": "W", "REM": "R", "N1": "1", "N2": "2", "N3": "3", "N4": "4", "NREM": "N", "MT": "M"}


def block_stages(
    stages: pd.DataFrame, times: NDArray[np.float64], block_s: int, epoch_s: float
) -> dict[str, Any]:
    """The stage variables of blocks that start at `times`, a second apart.

    A second belongs to the stage at its middle, so borders need not lie on any grid.
    """
    middles = times[0] + 0.5 + np.arange(len(times) + block_s - 1)
    rows = interval_at(stages, middles)
    known = {stage: _known_name(stage) for stage in set(stages["stage"])}
    names = [known[stage] for stage in stages["stage"]] + [UNSCORED]
    # A long interval stands for a row of epochs, and the string shows their borders too.
    onsets = np.append(stages["onset"].to_numpy(float), np.nan)
    epochs = np.nan_to_num((middles - onsets[rows]) // epoch_s)
    kinds, codes = np.unique(names, return_inverse=True)
    begins = np.append(True, (np.diff(rows) != 0) | (np.diff(epochs) != 0))
    # A night has few distinct blocks, so each is described once. An odd code begins an epoch.
    blocks = frames((2 * codes[rows] + begins).astype(np.uint8), block_s, 1).copy()
    blocks[:, 0] |= 1
    _, firsts, which = np.unique(blocks.view(f"S{block_s}").ravel(), return_index=True, return_inverse=True)
    described = []
    for block in blocks[firsts]:
        starts = np.flatnonzero(block % 2)
        described.append(
            _describe(kinds[block[starts] // 2].tolist(), np.diff(starts, append=block_s).tolist())
        )
    dominant, strings = map(np.array, zip(*described, strict=True))
    scores = np.array([SCORE_OF_STAGE.get(stage, 0) for stage in dominant])
    return stage_variables(times, dominant[which], scores[which], strings[which])


def _known_name(stage: object) -> str:
    name = standard_stage(str(stage))
    return name if name is not None and name in _CHARACTERS else UNSCORED


def _describe(names: list[str], seconds: list[int]) -> tuple[str, str]:
    """The dominant stage, the later on a tie, and a string such as `W-1 (14/16)`."""
    by_name: Counter[str] = Counter()
    by_stage: Counter[str] = Counter()
    for name, length in zip(reversed(names), reversed(seconds), strict=True):
        by_name[name] += length
        by_stage["N3" if name == "N4" else name] += length
    dominant = by_stage.most_common(1)[0][0]
    if len(names) == 1:
        return dominant, _CHARACTERS.get(names[0], UNSCORED)
    if len(by_name) == 1:
        shown = [(names[0], seconds[0]), (names[0], sum(seconds[1:]))]
    else:
        shown = sorted(by_name.most_common(2), key=lambda item: names.index(item[0]))
    earlier, later = (_CHARACTERS.get(name, UNSCORED) for name, _ in shown)
    return dominant, f"{earlier}-{later} ({shown[0][1]}/{shown[1][1]})"
