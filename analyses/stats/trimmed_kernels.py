"""The compiled trimmed t of many resamples at once, each in a lane of the processor's vectors."""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel

Floats = NDArray[np.float64]
Small = NDArray[np.unsignedinteger]  # all of one type: the narrower, the more lanes fit a vector
LANES = 128
RANKS_AT_ONCE = 4


def _stack_room(typing: Any, dtype: Any) -> Any:
    """Room on the stack for a value a lane.

    Unlike arrays, it is known not to overlap anything, which spares each short loop a test as long as itself.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(dtype.dtype), size=LANES)
        room.align = 64
        return room

    return types.CPointer(dtype.dtype)(dtype), build


_per_lane: Any = intrinsic(_stack_room)


@kernel(fastmath={"contract", "nnan", "nsz"}, error_model="numpy")
def resampled_t(
    ordered: Floats,
    owners: Small,
    counts: Small,
    pattern: NDArray[np.intp],
    sizes: Small,
    trimmed: Small,
    scales: Floats,
    critical: Floats,
    used: int,
    first_cell: int,
) -> list[tuple[NDArray[np.int32], Floats]]:
    """For the first `used` resamples, the cells whose |t| reaches the channel's `critical`, and their t.

    `ordered` (frame, channel, rank) holds each cell's sorted values and `owners` whose they are, for a
    multiple of `RANKS_AT_ONCE` ranks. A resample is a column of `counts[pattern[channel]]` (owner, `LANES`),
    so nothing is sorted again: counting draws along the ranks finds where it is winsorized. Cells are
    numbered from `first_cell`, and those without spread are left out.
    """
    n_frames, n_channels, width = ordered.shape
    cells, t = np.empty((used, n_frames * n_channels), np.int32), np.empty((used, n_frames * n_channels))
    weights, small, found = counts.astype(np.float64), counts.dtype, np.zeros(used, np.uint32)
    drawn, low_rank, high_rank = _per_lane(small), _per_lane(small), _per_lane(small)
    low, high = _per_lane(np.float64), _per_lane(np.float64)
    total, squares = _per_lane(np.float64), _per_lane(np.float64)
    reaches, reaching_lanes = _per_lane(np.uint8), _per_lane(np.uint8)
    for frame in range(n_frames):
        for channel in range(n_channels):
            n, g, group = sizes[channel], trimmed[channel], pattern[channel]
            if n == 0:
                continue
            top = small.type(n - g)
            for lane in range(LANES):
                drawn[lane] = low_rank[lane] = high_rank[lane] = 0
            for first in range(0, width, RANKS_AT_ONCE):
                for lane in range(LANES):
                    for step in range(RANKS_AT_ONCE):
                        drawn[lane] += counts[group, owners[frame, channel, np.uint64(first + step)], lane]
                        low_rank[lane] += drawn[lane] <= g
                        high_rank[lane] += drawn[lane] < top
            for lane in range(LANES):
                low[lane] = ordered[frame, channel, low_rank[lane]]
                high[lane] = ordered[frame, channel, high_rank[lane]]
                total[lane] = squares[lane] = 0.0
            for first in range(0, width, RANKS_AT_ONCE):
                for lane in range(LANES):
                    for step in range(RANKS_AT_ONCE):
                        rank = np.uint64(first + step)
                        # Measured from the lowest value kept, no offset or outlier costs precision.
                        value = min(max(ordered[frame, channel, rank], low[lane]), high[lane]) - low[lane]
                        weighted = value * weights[group, owners[frame, channel, rank], lane]
                        total[lane] += weighted
                        squares[lane] += weighted * value
            per_draw, per_kept, scale, limit = 1 / n, 1 / (top - g), scales[channel], critical[channel] ** 2
            for lane in range(LANES):
                spread = squares[lane] - total[lane] * total[lane] * per_draw
                mean = scale * (low[lane] + (total[lane] - g * (high[lane] - low[lane])) * per_kept)
                total[lane], squares[lane] = mean, spread
                reaches[lane] = (mean * mean >= limit * spread) & (spread > 0)
            n_reaching = 0
            for lane in range(used):  # a branch here would often be mispredicted
                reaching_lanes[n_reaching] = lane
                n_reaching += reaches[lane]
            for i in range(n_reaching):
                lane = reaching_lanes[i]
                cells[lane, found[lane]] = first_cell + frame * n_channels + channel
                t[lane, found[lane]] = total[lane] / np.sqrt(squares[lane])
                found[lane] += 1
    return [(cells[lane, : found[lane]].copy(), t[lane, : found[lane]].copy()) for lane in range(used)]
