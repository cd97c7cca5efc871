"""The one pass over the samples: a few measures of each channel in each second."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.analyses.core.context import Context, Region
from ephyslake.analyses.signal.cleaning.filters import cleaning_filter
from ephyslake.analyses.signal.epochs import cut
from ephyslake.analyses.signal.fir import convolve_valid, read_with_margins
from ephyslake.analyses.signal.mains import MAINS_HZ
from ephyslake.analyses.signal.reading import centre
from ephyslake.analyses.signal.spectra import density_scale, taper, tapered_fft
from ephyslake.analyses.signal.usable import clear_of_marks
from ephyslake.store.model.clock import Clock
from ephyslake.store.model.signal import Signal

# The first four are amplitudes (RMS). `hum` is at the mains lines, and the others leave those out.
MEASURES = ("amplitude", "fast", "noise", "hum", "correlation", "state")
NORMAL, MARKED, MISSING, FLAT, CLIPPED = range(5)

_WINDOW_S, _HIGHPASS_HZ, _FAST_HZ, _NOISE_HZ = 1.0, 1.0, 30.0, 50.0
_CLIPPED_SHARE = 0.1
_BLOCK_VALUES = 1 << 21
_N_EXCERPTS, _EXCERPT = 12, 10  # windows


def lay_windows(clock: Clock) -> tuple[NDArray[np.int64], int]:
    """The first sample of each window, and their length. A segment's last one overlaps the one before."""
    length = min(round(_WINDOW_S * clock.sfreq), max(clock.lengths))
    starts = [
        np.minimum(np.arange(start, stop, length), stop - length)
        for start, stop in clock.segments
        if stop - start >= length
    ]
    return np.concatenate(starts), length


@dataclass(frozen=True)
class Measurer:
    """Gives `table` (measure, channel, window) for a block of windows. It is NaN unless the state is normal.

    `peers` are the rows with which a channel is correlated: those that no person has marked bad.
    """

    signal: Signal
    starts: NDArray[np.int64]
    length: int
    peers: list[int]

    @property
    def block(self) -> int:
        return max(_BLOCK_VALUES // (len(self.signal.names) * max(self.length, len(self.peers))), 8)

    def __call__(self, region: Region) -> dict[str, NDArray[Any]]:
        windows, state = self._windows(self.starts[region["window"]])
        size, spectra = self._spectra(windows)
        correlation = self._highest(np.abs(self._correlations(spectra, state)))
        table = np.stack([*self._amplitudes(size, spectra), correlation])
        table[:, state != NORMAL] = np.nan
        return {"table": np.concatenate([table, state[None]], dtype=np.float32).transpose(0, 2, 1)}

    def lasting_correlation(self, context: Context) -> NDArray[Any]:
        """Each channel's highest correlation with others that keeps its sign from second to second.

        Two unrelated alpha rhythms correlate well within any one second, but not over many.
        """
        firsts = np.linspace(0, max(len(self.starts) - _EXCERPT, 0), _N_EXCERPTS).astype(int)
        chosen = np.unique(np.add.outer(firsts, np.arange(min(_EXCERPT, len(self.starts)))))
        sums, counts = np.zeros((2, len(self.signal.names), len(self.peers)))
        for part, count in context.map(
            self._summed_correlations, np.array_split(chosen, -(-len(chosen) // _EXCERPT))
        ):
            sums, counts = sums + part, counts + count
        lasting = self._highest(np.abs(sums) / np.maximum(counts, 1))
        return np.where(counts.any(axis=1), lasting, np.nan)

    def _summed_correlations(self, numbers: NDArray[np.intp]) -> tuple[NDArray[Any], NDArray[Any]]:
        windows, state = self._windows(self.starts[numbers])
        normal = (state == NORMAL).astype(float)
        correlations = self._correlations(self._spectra(windows)[1], state)
        return correlations.sum(axis=0), normal.T @ normal[:, self.peers]

    def _windows(self, starts: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int8]]:
        """The high-passed windows (window, channel, sample), and their states (window, channel)."""
        signal, windows, states = self.signal, [], []
        highpass = cleaning_filter(signal.sfreq, min(_HIGHPASS_HZ, signal.sfreq / 8), None, None)
        half, segments = len(highpass) // 2, signal.clock.segment_of(starts)
        apart = (np.diff(segments) > 0) | (np.diff(starts) > self.length)
        for run in np.split(starts, np.flatnonzero(apart) + 1):
            first, segment = int(run[0]), int(signal.clock.segment_of(run[0]))
            low, high = signal.clock.borders[segment : segment + 2].tolist()
            raw = read_with_margins(
                signal.read, (low, high), first, int(run[-1]) + self.length, half, "reflect"
            )
            states.append(_states(cut(raw, run - first + half, self.length)))
            # Holes are bridged, so that they do not cost the seconds around them too.
            windows.append(cut(convolve_valid(centre(raw)[0], highpass), run - first, self.length))
        state = np.concatenate(states)
        state[~clear_of_marks(signal, starts, self.length).T] = MARKED
        return np.concatenate(windows), state

    def _spectra(self, windows: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.complex64]]:
        """Each window's RMS, and its FFT at an RMS of 1, which keeps it within single precision."""
        size = np.sqrt(np.einsum("wcs,wcs->wc", windows, windows) / self.length)
        windows /= np.where(size > 0, size, 1)[..., None]
        return size, tapered_fft(windows, taper("hann", self.length).astype(np.float32), demean=False)

    def _bins(self) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The frequencies, and which of them lie on a harmonic of either mains."""
        frequencies = np.fft.rfftfreq(self.length, 1 / self.signal.sfreq)
        distances = [np.abs(frequencies - hz * np.maximum(np.round(frequencies / hz), 1)) for hz in MAINS_HZ]
        return frequencies, np.min(distances, axis=0) <= 1.5 * frequencies[1]

    def _amplitudes(self, size: NDArray[Any], spectra: NDArray[np.complex64]) -> list[NDArray[Any]]:
        frequencies, on_line = self._bins()
        bands = np.column_stack(
            [(frequencies >= _FAST_HZ) & ~on_line, (frequencies > _NOISE_HZ) & ~on_line, on_line]
        )
        scale = density_scale(taper("hann", self.length), self.signal.sfreq) * frequencies[1]
        power = (spectra.real**2 + spectra.imag**2) @ (bands * scale[:, None]).astype(np.float32)
        fast, noise, hum = np.moveaxis(power, -1, 0)
        return [size * np.sqrt(share) for share in (np.clip(1 - hum, 1e-4, None), fast, noise, hum)]

    def _correlations(self, spectra: NDArray[np.complex64], state: NDArray[np.int8]) -> NDArray[Any]:
        """The correlations (window, channel, peer) below 30 Hz.

        They are 0 for a channel with itself, and where the state of either is not normal.
        """
        frequencies = self._bins()[0]
        below = spectra[..., (frequencies > 0) & (frequencies < _FAST_HZ)]
        parts = np.concatenate([below.real, below.imag], axis=-1) * (state == NORMAL)[..., None]
        parts /= np.maximum(np.linalg.norm(parts, axis=-1, keepdims=True), 1e-20)
        r = parts @ parts[:, self.peers].swapaxes(1, 2)
        r[:, self.peers, np.arange(len(self.peers))] = 0
        return np.asarray(r)

    def _highest(self, r: NDArray[Any]) -> NDArray[Any]:
        """The 98th percentile over the peers."""
        if len(self.peers) < 3:
            return np.full(r.shape[:-1], np.nan)
        return np.asarray(np.sort(r, axis=-1)[..., -1 - round(0.02 * (len(self.peers) - 2))])


def _states(windows: NDArray[Any]) -> NDArray[np.int8]:
    """The state (window, channel) of windows as they were recorded."""
    low, high = windows.min(axis=-1, keepdims=True), windows.max(axis=-1, keepdims=True)
    length = windows.shape[-1]
    at_rail = np.maximum((windows == low).sum(axis=-1), (windows == high).sum(axis=-1))
    changes = windows[..., 1:] != windows[..., :-1]
    # A quarter of a second without a change holds a whole eighth, however the eighths lie.
    eighth = max(length // 8, 8)
    eighths = changes[..., : (length - 1) // eighth * eighth].reshape(*changes.shape[:2], -1, eighth)
    stuck = ~eighths.any(axis=-1).all(axis=-1)
    clipped = at_rail >= max(_CLIPPED_SHARE * length, 8)
    faults = [~np.isfinite(high - low)[..., 0], at_rail == length, clipped, stuck]
    return np.select(faults, [MISSING, FLAT, CLIPPED, FLAT], NORMAL).astype(np.int8)
