"""The second pass: average the clean windows of each block."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import Region, spans
from ephyslake.analyses.signal.reading import microvolts
from ephyslake.analyses.sleep.windows import Floats, Windows, moving_sum
from ephyslake.analyses.stats.moments import ratio
from ephyslake.store.model.signal import Signal

_BATCH_BLOCKS = 256
# A constant signal leaves less power than this, and has no spectrum.
_ROUNDING_UV2 = 1e-16


def block_spectra(
    signal: Signal, windows: Windows, per_block: int, clean_bits: NDArray[np.uint8], region: Region
) -> dict[str, NDArray[Any]]:
    """Some blocks of one channel, from its samples. `clean_bits` is (window, channel), packed by window."""
    channel = region["channel"].start
    numbers = slice(region["time"].start, region["time"].stop + per_block - 1)
    clean = np.unpackbits(clean_bits[:, channel])[numbers].astype(bool)
    power, starts = np.zeros((len(clean), len(windows.bins))), windows.starts(numbers)
    if clean.any():
        first, last = starts[clean][[0, -1]].tolist()
        samples = microvolts(signal.take([channel]), first, last + windows.length)
        windows.spectra(samples, np.where(clean, starts - first, -1), power)
    return average_blocks(windows, power, clean, per_block)


def average_blocks(
    windows: Windows, power: Floats, clean: NDArray[np.bool_], per_block: int
) -> dict[str, NDArray[Any]]:
    """`s` and `band_power` of one channel, from the `power` (window, bin), which is overwritten."""
    power[~clean] = 0
    counts = moving_sum(clean.astype(np.int64), per_block)
    areas = np.empty(len(counts))
    # Each batch of blocks takes the place of windows that no later block needs.
    for batch in spans(len(areas), _BATCH_BLOCKS):
        sums = moving_sum(power[batch.start : batch.stop + per_block - 1], per_block)
        areas[batch] = windows.area(sums)
        scales = 1 / np.where(areas[batch] > _ROUNDING_UV2, areas[batch], np.nan)
        np.multiply(sums, scales[:, None], out=power[batch])
    return {
        "s": power[: len(areas), :, None],
        "band_power": ratio(areas, counts)[:, None],
    }
