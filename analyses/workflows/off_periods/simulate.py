"""Multiunit activity with planted OFF periods, for tests, the demo and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.signal.runs import Runs, as_runs, find_runs, run_mask

EPOCH_S = 4.0
CYCLE = ["W"] * 60 + ["NREM"] * 190 + ["REM"] * 30 + ["W"] * 20


@dataclass(frozen=True)
class Simulated:
    """`mua` and `lfp` are (channel, time) in µV; `off` holds each channel's planted periods, in samples."""

    mua: xr.DataArray
    lfp: xr.DataArray
    stages: pd.DataFrame
    off: list[Runs]

    def epoch_lists(self) -> dict[str, NDArray[np.floating]]:
        """The scoring as the labs save it: a column of 1-based epoch numbers for each state."""
        names = {"w": "W", "nr": "NREM", "r": "REM", "mt": "MT"}
        return {
            key: np.flatnonzero(self.stages["stage"] == name)[:, None] + 1.0 for key, name in names.items()
        }


def simulate(
    schedules: Sequence[int] = (0,),
    *,
    duration_s: float = 1200.0,
    sfreq: float = 498.0,
    lfp_sfreq: float = 256.0,
    seed: int = 0,
) -> Simulated:
    """A channel for each of `schedules`; those with the same number fall silent together.

    The states repeat every 20 minutes. In NREM, ON periods of 0.3 to 1 s alternate with OFF periods of 80 to
    300 ms, during which the LFP is +200 µV.
    """
    labels = np.resize(CYCLE, int(duration_s // EPOCH_S))
    stages = pd.DataFrame({"onset": np.arange(len(labels)) * EPOCH_S, "duration": EPOCH_S, "stage": labels})
    length = round(duration_s * sfreq)
    lfp_samples = np.minimum(
        np.round(np.arange(round(duration_s * lfp_sfreq)) * sfreq / lfp_sfreq), length - 1
    )
    mua = np.empty((len(schedules), length), np.float32)
    lfp = np.empty((len(schedules), len(lfp_samples)), np.float32)
    off = [_schedule(find_runs(labels == "NREM") * EPOCH_S, sfreq, [seed, 0, number]) for number in schedules]
    for row, periods in enumerate(off):
        rng, silent = np.random.default_rng([seed, 1, row]), run_mask(periods, 0, length)
        mua[row] = 25 + 12 * rng.standard_gamma(2, length, np.float32)
        mua[row, silent] = rng.normal(18, 4, silent.sum())
        mua[row] = np.round(mua[row]) * (2 * rng.integers(2, size=length, dtype=np.int8) - 1)
        lfp[row] = 200 * silent[lfp_samples.astype(np.int64)]

    def labelled(values: NDArray[np.float32], rate: float) -> xr.DataArray:
        names = [f"Ch{number + 1}" for number in range(len(values))]
        return xr.DataArray(
            values, dims=("channel", "time"), coords={"channel": names}, attrs={"sfreq": rate, "units": "uV"}
        )

    return Simulated(labelled(mua, sfreq), labelled(lfp, lfp_sfreq), stages, off)


def _schedule(episodes: NDArray[np.floating], sfreq: float, seed: list[int]) -> Runs:
    rng, periods = np.random.default_rng(seed), [np.empty((0, 2))]
    for onset, end in episodes:
        turns = rng.uniform([0.3, 0.08], [1.0, 0.3], (int((end - onset) / 0.38), 2))
        times = onset + np.cumsum(turns).reshape(-1, 2)
        periods.append(times[times[:, 1] < end])
    return as_runs(np.round(np.concatenate(periods) * sfreq))
