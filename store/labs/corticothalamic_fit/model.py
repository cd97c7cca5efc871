"""BrainTrak's stage scores, which both computed and imported sleep spectra carry."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Scores 1 (eyes open), 7 (N2 with spindles) and 8 come only from imported files.
STAGE_OF_SCORE = ("?", "W", "W", "REM", "N1", "N2", "N3", "N2", "unresponsive")
SCORE_OF_STAGE = {"W": 2, "REM": 3, "N1": 4, "N2": 5, "N3": 6}
ASLEEP = ("REM", "N1", "N2", "N3", "NREM", "unresponsive")
LEAD_IN_BLOCKS = 300


def stage_variables(
    times: NDArray[np.float64], stages: NDArray[np.str_], scores: NDArray[Any], strings: NDArray[np.str_]
) -> dict[str, Any]:
    """The stage of each block, and the sleep onset that follows from it, as variables of a Dataset."""
    asleep = np.flatnonzero(np.isin(stages, ASLEEP))
    onset = float(times[asleep[0]]) if len(asleep) else np.nan
    start = max(1, int(asleep[0]) + 1 - LEAD_IN_BLOCKS) if len(asleep) else 1
    return {
        "stage": ("time", stages, {"units": "1", "long_name": "the stage that fills most of the block"}),
        "state_score": ("time", scores.astype(np.int64), {"units": "1", "long_name": "0 is unscored"}),
        "state_str": ("time", strings, {"units": "1", "long_name": "stages and their seconds"}),
        "sleep_onset": ((), onset, {"units": "s", "long_name": "start of the first block of sleep"}),
        "start_idx": ((), start, {"units": "1", "long_name": "1-based block 5 minutes before sleep onset"}),
    }
