"""The points to draw for a window: samples when it is short, and each pixel's extremes when it is long."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ephyslake.dashboards.parts.series import Floats, bin_extremes, interleave, round_down
from ephyslake.dashboards.parts.text import unit_text
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.zarrio.overview import envelope

BINS = 1200  # about the plot's width in pixels
MOST_FILTERED = 6_000_000  # samples of all channels; beyond that a redraw would lag


@dataclass(frozen=True)
class Filters:
    """Zero-phase display filters, in Hz; 0 is off."""

    highpass: float = 0
    lowpass: float = 0
    notch: float = 0

    def __bool__(self) -> bool:
        return bool(self.highpass or self.lowpass or self.notch)

    @property
    def margin_s(self) -> float:
        """Until the slowest filter has settled."""
        return max([2.0, *(4 / edge for edge in (self.highpass, self.lowpass) if edge)])

    def apply(self, samples: Floats, sfreq: float) -> Floats:
        from scipy import signal

        edges = ((self.highpass, "highpass", 2), (self.lowpass, "lowpass", 4))
        sections = [
            signal.butter(order, edge, kind, fs=sfreq, output="sos")
            for edge, kind, order in edges
            if 0 < edge < sfreq / 2
        ]
        if 0 < self.notch < sfreq / 2:
            sections.append(signal.tf2sos(*signal.iirnotch(self.notch, 20, fs=sfreq)))
        if not sections:
            return samples
        missing = ~np.isfinite(samples)
        filled = np.where(missing, middle(samples)[:, None], samples)
        padding = min(samples.shape[1] - 1, round(self.margin_s * sfreq))
        filtered = signal.sosfiltfilt(np.concatenate(sections), filled, padtype="even", padlen=padding)
        return np.where(missing, np.nan, filtered)


@dataclass(frozen=True)
class Line:
    """One channel's points, in its unit. NaN breaks the line. `stored` is `values` before filtering."""

    times: Floats
    values: Floats
    stored: Floats
    binned: bool
    filtered: bool


def read_lines(
    recording: Recording, names: Sequence[str], start_s: float, stop_s: float, filters: Filters
) -> dict[str, Line]:
    """At most `3 * BINS` points a channel, plus breaks at gaps. A bin gives its low, then its high."""
    lines = {}
    bins = BINS if len(names) <= 32 else BINS // 2  # low lanes show less detail anyway
    for signal in signals(recording, names):
        first, last = signal.clock.first_from([start_s, stop_s]).tolist()
        first, last = max(first - 1, 0), min(last + 1, signal.n_samples)
        binned = last - first > 3 * bins
        width = last - first + 2 * filters.margin_s * signal.sfreq
        filtered = bool(filters) and width * len(signal.names) <= MOST_FILTERED
        if binned and not filtered:
            samples, low, high = envelope(recording, signal, first, last, bins)
            values = stored = interleave(low, high)
        else:
            samples, stored = np.arange(first, last), signal.read(first, last)
            values = _filter(signal, first, last, filters) if filtered else stored
            if binned:
                starts = bin_extremes(stored, bins)[0]
                values, stored = (interleave(*bin_extremes(array, bins)[1:]) for array in (values, stored))
                samples = first + starts
        samples = np.repeat(samples, 2) if binned else samples
        times = signal.clock.times(samples)
        breaks = np.flatnonzero(np.diff(signal.clock.segment_of(samples))) + 1
        if binned:  # cuts closer than a pixel would leave nothing of the line
            breaks = breaks[times[breaks] - times[breaks - 1] > 2 * (stop_s - start_s) / bins]
        times = np.insert(times, breaks, times[breaks - 1])
        values, stored = (np.insert(array, breaks, np.nan, axis=1) for array in (values, stored))
        for row, name in enumerate(signal.names):
            lines[name] = Line(times, values[row], stored[row], binned, filtered)
    return lines


def signals(recording: Recording, names: Sequence[str]) -> list[Signal]:
    """The named channels, a handle for each rate."""
    stream_of = dict(
        zip(recording.source.names(), (c.stream for c in recording.source.channels), strict=True)
    )
    streams = dict.fromkeys(stream_of[name] for name in names)
    return [recording.select([name for name in names if stream_of[name] == stream]) for stream in streams]


def middle(values: Floats) -> Floats:
    """Each row's median of its finite values; 0 if it has none."""
    finite = (row[np.isfinite(row)] for row in values)
    return np.array([np.median(row) if row.size else 0.0 for row in finite])


def usual_height(recording: Recording, names: Sequence[str]) -> float:
    """A round lane height that holds most of these channels' swing, from four short stretches."""
    swings = []
    for signal in signals(recording, names):
        length = min(signal.n_samples, int(np.clip(4 * signal.sfreq, 64, 8192)))
        for part in (0.0, 0.25, 0.5, 0.75):
            first = int(part * (signal.n_samples - length))
            finite = (row[np.isfinite(row)] for row in signal.read(first, first + length))
            swings += [np.ptp(np.quantile(row, [0.01, 0.99])) or np.ptp(row) for row in finite if row.size]
    swings = [swing for swing in swings if swing > 0]
    if not swings:
        return 1e-4 if recording.select(names[0]).unit == "V" else 1.0
    return round_down(2 * float(np.quantile(swings, 0.75)))


def fitting_height(lines: Sequence[Line]) -> float:
    """A round lane height at which the usual bin leaves room, so that a zoomed-out page is no black wall."""
    swings = [middle(np.abs(np.diff(line.values))[None])[0] for line in lines if line.binned]
    usual = float(np.median(swings)) if swings else 0.0
    return round_down(4 * usual) if usual > 0 else 0.0


def whole_height(line: Line) -> float:
    """A round lane height that about holds all of the line."""
    finite = line.values[np.isfinite(line.values)]
    return round_down(2 * float(np.ptp(finite))) if finite.size and np.ptp(finite) else 0.0


def readable_unit(size: float, unit: str) -> tuple[float, str]:
    """The factor and the unit in which values of this size read best."""
    if unit != "V":
        return 1.0, "(unit unknown)" if unit == "unknown" else unit_text(unit)
    if size < 1e-3:
        return 1e6, "µV"
    return (1e3, "mV") if size < 1 else (1.0, "V")


def _filter(signal: Signal, first: int, last: int, filters: Filters) -> Floats:
    margin, pieces = round(filters.margin_s * signal.sfreq), []
    for begin, end in signal.clock.segments:
        if begin < last and end > first:
            begin, end = max(begin, first - margin), min(end, last + margin)
            filtered = filters.apply(signal.read(begin, end), signal.sfreq)
            pieces.append(filtered[:, max(first - begin, 0) : last - begin])
    return np.concatenate(pieces, axis=1)
