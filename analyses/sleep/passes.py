"""The two passes as tasks: over channels, and for long recordings also over time."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.context import Context, Layout, Region
from ephyslake.analyses.sleep.blocks import average_blocks, block_spectra
from ephyslake.analyses.sleep.parameters import SleepSpectraParameters
from ephyslake.analyses.sleep.rejection import LIMITS, Flags, judge, measure, rules
from ephyslake.analyses.sleep.windows import Floats, Windows
from ephyslake.store.model.signal import Signal

# Samples are read in pieces of one channel: this many, or an hour if that is less.
PIECE_SAMPLES = 2**20
# Up to this many values (13 h), a task keeps a channel's window spectra from the first pass to the second.
KEPT_VALUES = 2**23

_BY_WINDOW = ("window", "channel")
_JUDGED: Layout = {
    "masks": ((*_BY_WINDOW, "rule"), np.bool_),
    **dict.fromkeys(("window_sd", "window_hf", "window_delta"), (_BY_WINDOW, np.float64)),
    **{f"{name}_limit": (("channel",), np.float64) for name in LIMITS},
}
_AVERAGED: Layout = {
    "s": (("time", "frequency", "channel"), np.float64),
    "band_power": (("time", "channel"), np.float64),
}


@dataclass(frozen=True)
class Passes:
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
