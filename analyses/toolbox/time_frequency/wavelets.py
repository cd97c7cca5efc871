"""Morlet wavelets (Tallon-Baudry et al. 1997), and sums of power and phase over trials."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ephyslake.analyses.core.compiled import kernel
from ephyslake.analyses.core.context import spans
from ephyslake.analyses.signal.fir import Floats

Spectra = NDArray[np.complex64]
_REACH_SD = 5  # where MNE cuts a wavelet off
_BATCH_VALUES = 2**17  # stays in the processor's cache


def reach_s(frequencies: Floats, cycles: Floats) -> float:
    """How far the longest wavelet reaches to each side, in seconds."""
    return float(np.max(_REACH_SD * cycles / (2 * np.pi * frequencies)))


def morlet(sfreq: float, frequency: float, cycles: float) -> NDArray[np.complex128]:
    """MNE's zero-mean wavelet, scaled so that the squared size of a convolution is a one-sided density."""
    sd = cycles / (2 * np.pi * frequency)
    half = len(np.arange(0, _REACH_SD * sd, 1 / sfreq)) - 1
    times = np.arange(-half, half + 1) / sfreq
    wave = np.exp(2j * np.pi * frequency * times) - np.exp(-(cycles**2) / 2)
    wavelet = wave * np.exp(-0.5 * (times / sd) ** 2)
    return np.asarray(wavelet * np.sqrt(2 / sfreq) / np.linalg.norm(wavelet))


@dataclass(frozen=True)
class Wavelets:
    """The transform of epochs that have `margin` more samples on each side than are wanted.

    It gives `n_times` values, `step` samples apart, starting at the first wanted sample.
    """

    sfreq: float
    frequencies: Floats
    cycles: Floats
    margin: int
    step: int
    n_times: int

    def responses(self) -> Spectra:
        """The wavelets' spectra (frequency, bin), shifted so that the wanted values come first."""
        short = scipy.fft.next_fast_len(self.n_times + math.ceil(2 * self.margin / self.step), real=True)
        placed = np.zeros((len(self.frequencies), short * self.step), np.complex128)
        for row, frequency, cycles in zip(placed, self.frequencies, self.cycles, strict=True):
            wavelet = morlet(self.sfreq, frequency, cycles)
            row[np.arange(len(wavelet)) - len(wavelet) // 2 - self.margin] = wavelet
        return np.asarray(scipy.fft.fft(placed, norm="forward"), np.complex64)

    def add(self, epochs: Floats, responses: Spectra, sums: Floats) -> None:
        """Add one channel's `epochs` (trial, time) to `sums` (frequency, 3, time).

        The three are the power, and the cosine and the sine of the phase.
        """
        size = responses.shape[1]
        for batch in spans(len(epochs), 4 * max(1, _BATCH_VALUES // (4 * size))):  # SciPy takes four at once
            # In single precision, this FFT would let strong slow waves drown the weak bins.
            spectra = scipy.fft.fft(_without_large_offsets(epochs[batch]), size).astype(np.complex64)
            folded = np.empty((len(spectra), size // self.step), np.complex64)
            for response, target in zip(responses, sums, strict=True):
                _multiply_and_fold(spectra, response, folded)
                convolved = scipy.fft.ifft(folded, norm="forward", overwrite_x=True)
                _add_power_and_phase(convolved.view(np.float32), target)


def _without_large_offsets(epochs: Floats) -> Floats:
    """The epochs (trial, time), less their first sample where that exceeds their range.

    A wavelet is cut off, so it passes a millionth of an offset. Only a large one makes that matter.
    """
    firsts = epochs[:, :1]
    return epochs - np.where(np.abs(firsts) > np.ptp(epochs, axis=1, keepdims=True), firsts, 0)


@kernel(fastmath={"contract"})
def _multiply_and_fold(spectra: Spectra, response: Spectra, folded: Spectra) -> None:
    """Multiply spectra by a wavelet's response, and fold the product into `folded`.

    A spectrum that is folded n times is that of every n-th sample, so its inverse FFT is short.
    """
    size = folded.shape[1]
    for trial in range(len(spectra)):
        spectrum, target = spectra[trial], folded[trial]
        for place in range(size):
            target[place] = spectrum[place] * response[place]
        for start in range(size, len(response), size):
            part, weights = spectrum[start:], response[start:]
            for place in range(size):
                target[place] += part[place] * weights[place]


@kernel(fastmath={"arcp", "contract", "afn", "reassoc", "nsz"}, error_model="numpy")
def _add_power_and_phase(pairs: NDArray[Any], sums: Floats) -> None:
    """Add the trials' power and unit phase vectors to `sums`.

    `pairs` (trial, time) holds real and imaginary parts in turn.
    """
    n_times = sums.shape[1]
    power, cosine, sine = (
        np.zeros(n_times, np.float32),
        np.zeros(n_times, np.float32),
        np.zeros(n_times, np.float32),
    )
    for trial in range(len(pairs)):
        row = pairs[trial]
        for time in range(n_times):
            real, imaginary = row[2 * time], row[2 * time + 1]
            squared = real * real + imaginary * imaginary
            # Silence has no phase, and adds none.
            scale = np.float32(1) / np.sqrt(squared + np.float32(1e-37))
            power[time] += squared
            cosine[time] += real * scale
            sine[time] += imaginary * scale
    for time in range(n_times):
        sums[0, time] += power[time]
        sums[1, time] += cosine[time]
        sums[2, time] += sine[time]
