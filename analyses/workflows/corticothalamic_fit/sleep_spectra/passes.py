"""The two passes as tasks: the first judges each window, the second averages each block's clean windows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region, VariableSpecs, spans
from ephyslake.analyses.signal.reading import microvolts
from ephyslake.analyses.stats.moments import ratio
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.rejection import (
    LIMITS,
    Flags,
    judge,
    measure,
    rules,
)
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.step import SleepSpectraParameters
from ephyslake.analyses.workflows.corticothalamic_fit.sleep_spectra.windows import Floats, Windows, moving_sum
from ephyslake.store.model.signal import Signal

# Samples are read in pieces of one channel: this many, or an hour if that is less.
PIECE_SAMPLES = 2**20
# Up to this many values (13 h), a task keeps a channel's window spectra from the first pass to the second.
KEPT_VALUES = 2**23

_BY_WINDOW = ("window", "channel")
_JUDGED: VariableSpecs = {
    "masks": ((*_BY_WINDOW, "rule"), np.bool_),
    **dict.fromkeys(("window_sd", "window_hf", "window_delta"), (_BY_WINDOW, np.float64)),
    **{f"{name}_limit": (("channel",), np.float64) for name in LIMITS},
}
_AVERAGED: VariableSpecs = {
    "s": (("time", "frequency", "channel"), np.float64),
    "band_power": (("time", "channel"), np.float64),
}

_BATCH_BLOCKS = 256
# A constant signal leaves less power than this, and has no spectrum.
_ROUNDING_UV2 = 1e-16


@dataclass(frozen=True)
class Passes:
    """Judges a night's windows and averages the clean ones: in two passes if the night is long."""

    signal: Signal
    windows: Windows
    parameters: SleepSpectraParameters
    n_windows: int
    n_blocks: int
    piece_s: int

    def run(self, context: Context) -> dict[str, xr.Variable]:
        sizes = {
            "time": self.n_blocks,
            "window": self.n_windows,
            "frequency": len(self.windows.bins),
            "channel": len(self.signal.names),
            "rule": len(rules(self.parameters)),
        }
        if self.windows.count * sizes["frequency"] <= KEPT_VALUES:
            variables = {**_JUDGED, **_AVERAGED}
            return context.blockwise(
                self._whole_channel, sizes=sizes, blocks={"channel": 1}, variables=variables
            )
        judged, clean = self._first_pass(context)
        averaged = context.blockwise(
            partial(
                block_spectra,
                self.signal,
                self.windows,
                self.parameters.windows_per_block,
                np.packbits(clean, 0),
            ),
            sizes=sizes,
            blocks={"time": self.piece_s, "channel": 1},
            variables=_AVERAGED,
        )
        return averaged | {name: xr.Variable(dims, judged[name]) for name, (dims, _) in _JUDGED.items()}

    def _whole_channel(self, region: Region) -> dict[str, NDArray[Any]]:
        power = np.zeros((self.windows.count, len(self.windows.bins)))
        judged, clean = replace(self, signal=self.signal.take(region["channel"]))._first_pass(
            Context(), power
        )
        per_block = self.parameters.windows_per_block
        used = slice(self.n_blocks + per_block - 1)
        return judged | average_blocks(self.windows, power[used], clean[used, 0], per_block)

    def _first_pass(
        self, context: Context, keep: Floats | None = None
    ) -> tuple[dict[str, NDArray[Any]], Flags]:
        measures = measure(self.signal, self.windows, self.parameters.rails_uv, context, self.piece_s, keep)
        measures = measures.first(self.n_windows)
        masks, limits = judge(measures, self.parameters)
        judged = {
            "masks": np.stack([masks[rule] for rule in rules(self.parameters)], axis=-1),
            "window_sd": measures.sd,
            "window_hf": measures.high_frequency,
            "window_delta": measures.delta,
            **{f"{name}_limit": limits[name] for name in LIMITS},
        }
        return judged, ~np.logical_or.reduce(list(masks.values()))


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
