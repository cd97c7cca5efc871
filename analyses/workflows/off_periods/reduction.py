"""Raw 20-30 kHz data to multiunit activity: the spike band's signed extreme in each bin of about 2 ms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.signal import runs as rs
from ephyslake.analyses.signal.fir import filter_block, windowed_sinc
from ephyslake.analyses.workflows.off_periods.channels import neural_channels
from ephyslake.analyses.workflows.off_periods.step import MultiunitParameters
from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.source import Channel, Source, Stream

_BINS_AT_ONCE = 2**14
_FLAT_S = 0.01  # no live wide-band signal holds one value for so long


@dataclass(frozen=True)
class _Reducer:
    """Reads a wide-band signal as multi-unit activity, with one value for every `width` samples."""

    signal: Signal
    coefficients: NDArray[np.float64]
    width: int

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(math.ceil(length / self.width) for length in self.signal.clock.lengths)

    def __call__(self, stream: int, rows: Sequence[int], start: int, stop: int, /) -> NDArray[np.float32]:
        activity, origin = np.empty((len(rows), stop - start), np.float32), 0
        for segment, length in zip(self.signal.clock.segments, self.lengths, strict=True):
            end = min(stop - origin, length)
            for first in range(max(start - origin, 0), end, _BINS_AT_ONCE):
                last = min(first + _BINS_AT_ONCE, end)
                for position, row in enumerate(rows):
                    extremes = self._extremes(self.signal.take([row]), segment, first, last)
                    activity[position, origin + first - start : origin + last - start] = extremes
            origin += length
        return activity

    def _extremes(
        self, channel: Signal, segment: tuple[int, int], first: int, last: int
    ) -> NDArray[np.float64]:
        start, stop = segment[0] + first * self.width, min(segment[0] + last * self.width, segment[1])
        flat = max(math.ceil(_FLAT_S * channel.sfreq), 2)
        margin = len(self.coefficients) // 2 + flat
        low = max(start - margin, segment[0])
        values = channel.read(low, min(stop + margin, segment[1])) * 1e6
        # Filtered, a dropout would pass for silence.
        values[0, rs.run_samples(rs.constant_runs(values[0], flat))] = np.nan
        bins = np.zeros((last - first, self.width))
        bins.flat[: stop - start] = filter_block(
            lambda a, b: values[:, a - low : b - low],
            [segment],
            self.coefficients,
            start,
            stop,
            padding="reflect",
        )[0]
        return np.asarray(bins[np.arange(len(bins)), np.abs(bins).argmax(axis=1)])


def reduced(recording: Recording, parameters: MultiunitParameters) -> Source:
    signal = neural_channels(recording, parameters.channels)
    signal.require_volts()
    low, high = parameters.spike_band_hz
    if not 0 < low < high < signal.sfreq / 2 or parameters.resample_hz > signal.sfreq:
        raise InputError(
            f"at {signal.sfreq:g} Hz it cannot give {low:g}-{high:g} Hz "
            f"in bins at {parameters.resample_hz:g} Hz; "
            "set --spike-band-hz below half the rate, or leave out --raw if it is reduced already"
        )
    reducer = _Reducer(
        signal, windowed_sinc(signal.sfreq, low, high), round(signal.sfreq / parameters.resample_hz)
    )
    return Source(
        format="multiunit",
        channels=tuple(
            Channel(label=n, unit="uV", type=t) for n, t in zip(signal.names, signal.types, strict=True)
        ),
        streams=(
            Stream(sfreq=signal.sfreq / reducer.width, dtype="float32", segment_lengths=reducer.lengths),
        ),
        read=reducer,
        segment_onsets=signal.clock.onsets,
        attrs=recording.attrs,
    )
