"""Which seconds are bad: each one judged against its channel's typical second in the same sleep stage."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.eyes import EYE_SPAN
from ephyslake.analyses.signal.fir import Floats
from ephyslake.analyses.signal.runs import Runs, find_runs
from ephyslake.analyses.stats.moments import median_and_spread, ratio
from ephyslake.analyses.toolbox.quality.measures import CLIPPED, FLAT, MEASURES, MISSING

ALL_CHANNELS = -1
_Z = 5.0
# The limit as a multiple of the typical second, however little or much the channel varies.
_LIMITS = {"amplitude": (2.5, 3.5), "fast": (3.0, 4.0)}
# Slow waves and K-complexes are several times the typical second, but stay under these volts (RMS).
_LEAST_AMPLITUDE, _LEAST_IN_NREM = 30e-6, 120e-6
_NREM = ("N2", "N3", "N4", "NREM")
_FEWEST_IN_STAGE = 30
_SHARED = 0.2  # a fault on this share of the channels counts for all
_ALONE = 2.0  # on fewer, it must pass its limit this many times
_EYES_FALL = 2.0
EPOCH = 30  # windows
_MOST_DEEPENING = 3.0


def limits_by_stage(
    table: NDArray[np.float32], stages: NDArray[np.str_], names: NDArray[np.str_], in_volts: NDArray[np.bool_]
) -> Floats:
    """The limits (stage, measure, channel) from a sample of the table.

    The measures are the limits of `amplitude` and of `fast`, then the typical amplitude.
    """
    limits = np.empty((len(names), len(_LIMITS) + 1, table.shape[1]))
    for number, stage in enumerate(names):
        own = stages == stage
        windows = table[..., own] if own.sum() >= _FEWEST_IN_STAGE else table
        for position, (measure, (least, most)) in enumerate(_LIMITS.items()):
            values = windows[MEASURES.index(measure)].astype(float)
            middle, spread = median_and_spread(np.log(np.where(values > 0, values, np.nan)))
            limits[number, position] = np.exp(middle) * np.clip(np.exp(_Z * spread), least, most)
        limits[number, -1] = median_and_spread(windows[MEASURES.index("amplitude")])[0]
        floor = _LEAST_IN_NREM if stage in _NREM else _LEAST_AMPLITUDE
        limits[number, 0] = np.maximum(limits[number, 0], floor * in_volts)
    return limits


@dataclass(frozen=True)
class Judge:
    """Finds the runs of bad windows in a block, by label and by row (`ALL_CHANNELS` for all)."""

    table: xr.Variable
    limits: Floats
    unscored: NDArray[np.bool_]  # by stage
    good: NDArray[np.intp]
    near_eyes: NDArray[np.bool_]
    far_from_eyes: NDArray[np.bool_]

    def __call__(self, task: tuple[slice, NDArray[np.intp]]) -> dict[tuple[str, int], Runs]:
        block, stages = task
        values = np.asarray(self.table[:, :, block].values)[:, self.good]
        measures = dict(zip(MEASURES, values, strict=True))
        limits = self.limits[stages][..., self.good].transpose(1, 2, 0)
        # Without a hypnogram, deep sleep shows as a whole epoch that is larger than the typical second.
        for epoch in spans(len(stages), EPOCH):
            level = ratio(
                median_and_spread(measures["amplitude"][:, epoch])[0][:, None], limits[-1, :, epoch]
            )
            deepening = np.clip(np.median(np.nan_to_num(level, nan=1), axis=0), 1, _MOST_DEEPENING)
            limits[0, :, epoch] *= np.where(self.unscored[stages[epoch]], deepening, 1)
        amplitude, fast = measures["amplitude"] / limits[0], measures["fast"] / limits[1]
        # The worst comes first: a window gets one label.
        excess = {
            "BAD_missing": np.where(measures["state"] == MISSING, np.inf, 0),
            "BAD_flat": np.where(measures["state"] == FLAT, np.inf, 0),
            "BAD_clipped": np.where(measures["state"] == CLIPPED, np.inf, 0),
            "BAD_amplitude": amplitude,
            "BAD_muscle": fast,
        }
        eyes = self._from_the_eyes(measures["amplitude"], amplitude > 1) & ~self._shared(fast > 1)
        found = {(EYE_SPAN, ALL_CHANNELS): eyes}
        taken = np.zeros(amplitude.shape[1], bool)
        for label, times in excess.items():
            found[label, ALL_CHANNELS] = self._shared(times > 1) & ~taken
            if label == "BAD_amplitude":
                found[label, ALL_CHANNELS] &= ~eyes
            taken |= found[label, ALL_CHANNELS]
        found[EYE_SPAN, ALL_CHANNELS] = eyes & ~taken
        left = np.tile(~taken, (len(self.good), 1))
        for label, times in excess.items():
            alone = (times > _ALONE) & left & ~(eyes & (label == "BAD_amplitude"))
            left &= ~alone
            found |= {(label, int(self.good[row])): alone[row] for row in np.flatnonzero(alone.any(axis=1))}
        return {key: find_runs(mask, block.start) for key, mask in found.items() if mask.any()}

    def _shared(self, failed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which windows are bad on so many channels that they count as bad for all.

        One channel is never enough.
        """
        return np.asarray(failed.sum(axis=0) >= max(_SHARED * len(failed), min(2, len(failed))))

    def _from_the_eyes(self, amplitude: Floats, failed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which windows hold an eye movement or a blink.

        One is large on two channels near the eyes, and much smaller on every one far from them.
        """
        near, far = self.near_eyes[self.good], self.far_from_eyes[self.good]
        if near.sum() < 2 or not far.any():
            return np.zeros(failed.shape[1], bool)
        sizes = np.nan_to_num(amplitude)
        front = np.sort(sizes[near], axis=0)[-2]
        return np.asarray((failed[near].sum(axis=0) >= 2) & (front > _EYES_FALL * sizes[far].max(axis=0)))
