"""Which channels are bad: each one's typical second, judged against the other channels."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.stats.moments import median_and_spread, ratio
from ephyslake.analyses.toolbox.quality.measures import CLIPPED, FLAT, MARKED, MEASURES, MISSING

FEWEST_FOR_Z = 8
_MOST_DEAD, _MOST_CLIPPED = 0.5, 0.25
_DEVIATION_Z, _NOISE_Z, _HUM_Z = 5.0, 8.0, 6.0
# Alike channels make any small difference a large z, so a score must also be this many times the median.
_LEAST_RATIO, _LONE_RATIO, _WEAK_RATIO = 2.5, 5.0, 0.1
_LEAST_HUM = 0.5
_LOW_CORRELATION, _MOST_UNCORRELATED, _DENSE_CORRELATION = 0.4, 0.25, 0.55


def score_channels(
    table: NDArray[np.float32],
    lasting: Floats,
    groups: list[list[int]],
    marked: NDArray[np.bool_],
    near_eyes: NDArray[np.bool_],
) -> pd.DataFrame:
    """Each channel's scores and its `reason` for being bad, or "", from windows (measure, channel, window).

    A channel is compared with those of its group that no person has `marked` bad. `lasting` is its
    correlation over many seconds.
    """
    measures = dict(zip(MEASURES, table.astype(float), strict=True))
    state, correlation = measures["state"], measures["correlation"]
    judged = (state != MARKED).sum(axis=1)
    amplitude = median_and_spread(measures["amplitude"])[0]
    scores = pd.DataFrame(
        {
            "amplitude": amplitude,
            "noise_ratio": ratio(median_and_spread(measures["noise"])[0], amplitude),
            "hum_ratio": ratio(median_and_spread(measures["hum"])[0], amplitude),
            "correlation": lasting,
            "uncorrelated_share": ratio(
                (correlation < _LOW_CORRELATION).sum(1), np.isfinite(correlation).sum(1)
            ),
            "missing_share": ratio((state == MISSING).sum(axis=1), judged),
            "flat_share": ratio((state == FLAT).sum(axis=1), judged),
            "clipped_share": ratio((state == CLIPPED).sum(axis=1), judged),
        }
    )
    rules = {
        "missing": scores["missing_share"] > _MOST_DEAD,
        "flat": scores["flat_share"] > _MOST_DEAD,
        "clipped": scores["clipped_share"] > _MOST_CLIPPED,
    }
    faults = pd.DataFrame(rules)
    for rows in groups:
        alive = ~faults.loc[rows, list(rules)].any(axis=1).to_numpy()
        peers = ~marked[rows] & alive
        z_scores, failed = _against_peers(scores.loc[rows], peers, near_eyes[rows])
        for name, values in z_scores.items():
            scores.loc[rows, name] = values
        for name, failing in failed.items():
            faults.loc[rows, name] = failing & alive
    reasons = [", ".join(faults.columns[row]) for row in faults.to_numpy(bool)]
    return scores.assign(reason=reasons)


def _against_peers(
    scores: pd.DataFrame, peers: NDArray[np.bool_], near_eyes: NDArray[np.bool_]
) -> tuple[dict[str, Floats], dict[str, NDArray[np.bool_]]]:
    many = peers.sum() >= FEWEST_FOR_Z

    def compared(name: str, least_z: float) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.bool_]]:
        values = scores[name].to_numpy()
        middle, spread = median_and_spread(values[peers] if peers.sum() >= 3 else values[:0])
        z, times = ratio(values - middle, spread if many else np.nan), ratio(values, middle)
        return z, times, (z > least_z) & (times > _LEAST_RATIO) if many else times > _LONE_RATIO

    deviation_z, times, large = compared("amplitude", _DEVIATION_Z)
    noise_z, _, noisy = compared("noise_ratio", _NOISE_Z)
    hum_z, _, humming = compared("hum_ratio", _HUM_Z)
    # Depth contacts, bipolar pairs and sparse caps do not resemble each other even when all is well.
    dense = many and median_and_spread(scores["correlation"].to_numpy()[peers])[0] >= _DENSE_CORRELATION
    unrelated = (scores["uncorrelated_share"] > _MOST_UNCORRELATED) | (
        scores["correlation"] < _LOW_CORRELATION
    )
    failed = {
        "large": large & (~near_eyes | (times > _LONE_RATIO)),  # frequent blinks make sound channels large
        "weak": times < _WEAK_RATIO,
        "noisy": noisy,
        "hum": humming & (scores["hum_ratio"].to_numpy() > _LEAST_HUM),
        "uncorrelated": dense & unrelated.to_numpy(),
    }
    return {"deviation_z": deviation_z, "noise_z": noise_z, "hum_z": hum_z}, failed
