"""Simulated EDF files of any length, written without holding them in memory."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from edfio import Edf, EdfSignal
from numpy.typing import NDArray

from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg

SFREQ, WIDTH = 256, 64
NAMES = [f"{'FCPO'[number // 16]}{number + 1}" for number in range(WIDTH)]
MICROVOLTS_A_COUNT = 0.1
_POOL_S = 600
_RECORD_COUNT = slice(236, 244)


def write_counts(path: Path, seconds: int, blocks: Iterable[NDArray[np.int16]]) -> Path:
    """The blocks (channel, sample) are whole seconds, and add up to `seconds`."""
    options = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    second = Edf([EdfSignal(np.zeros(SFREQ), SFREQ, label=name, **options) for name in NAMES])
    header = bytearray(second.to_bytes()[: 256 * (WIDTH + 1)])
    header[_RECORD_COUNT] = f"{seconds:<8}".encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(header)
        for block in blocks:
            file.write(block.astype("<i2").reshape(WIDTH, -1, SFREQ).transpose(1, 0, 2).tobytes())
    return path


def write_trials(path: Path, seconds: int) -> Path:
    """A table of events, about one every two seconds. Every fifth is a `target`, and the rest `standard`."""
    onsets = 1 + np.arange(seconds // 2) * ((seconds - 3) * SFREQ // (seconds // 2)) / SFREQ
    rows = [f"{onset}\t0\t{'standard' if n % 5 else 'target'}\n" for n, onset in enumerate(onsets)]
    path.write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    return path


class Simulator:
    """Ten minutes of 1/f noise with alpha, cut anew for every stretch that is written.

    A chunk of the lake is shorter than that, so the repeats do not help its compression.
    """

    def __init__(self) -> None:
        microvolts = resting_eeg(_POOL_S, channels=NAMES, sfreq=SFREQ).values * 1e6
        self._pool = np.round(microvolts / MICROVOLTS_A_COUNT).astype(np.int16)
        self._rng = np.random.default_rng(0)

    def write(self, path: Path, seconds: int) -> Path:
        return write_counts(path, seconds, self._stretches(seconds))

    def _stretches(self, seconds: int) -> Iterator[NDArray[np.int16]]:
        for done in range(0, seconds, _POOL_S // 2):
            length = min(_POOL_S // 2, seconds - done) * SFREQ
            start = self._rng.integers(self._pool.shape[1] - length)
            yield self._pool[self._rng.permutation(WIDTH), start : start + length]
