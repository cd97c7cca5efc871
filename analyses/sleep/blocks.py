"""The second pass: average the clean windows of each block."""

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.context import Region, spans
from ephyslake.analyses.sleep.windows import Floats, Windows, microvolts, moving_sum
from ephyslake.store.model.signal import Signal

_BATCH_BLOCKS = 256
# A constant signal leaves less power than this, and has no spectrum.
_ROUNDING_UV2 = 1e-16


def block_spectra(
    signal: Signal, windows: Windows, per_block: int, clean_bits: NDArray[np.uint8], region: Region
) -> dict[str, Floats]:
    """`s` and `band_power` of one channel's blocks. `clean_bits` is (window, channel), packed by window."""
    blocks, channel = region["time"], region["channel"].start
    numbers = slice(blocks.start, blocks.stop + per_block - 1)
    clean = np.unpackbits(clean_bits[:, channel])[numbers].astype(np.int64)
    rows = np.flatnonzero(clean)
    power = np.zeros((len(clean), len(windows.bins)))
    if len(rows):
        starts = windows.starts(numbers)[rows]
        first = int(starts[0])
        samples = microvolts(signal, channel, first, int(starts[-1]) + windows.length)
        for batch, batch_power in windows.spectra(samples, starts - first):
            power[rows[batch]] = batch_power

    # Each batch of blocks takes the place of windows that no later block needs.
    areas = np.empty(blocks.stop - blocks.start)
    for batch in spans(len(areas), _BATCH_BLOCKS):
        sums = moving_sum(power[batch.start : batch.stop + per_block - 1], per_block)
        areas[batch] = windows.area(sums)
        np.multiply(
            sums, 1 / np.where(areas[batch] > _ROUNDING_UV2, areas[batch], np.nan)[:, None], out=power[batch]
        )
    counts = moving_sum(clean, per_block)
    return {
        "s": power[: len(areas), :, None],
        "band_power": (areas / np.where(counts > 0, counts, np.nan))[:, None],
    }
