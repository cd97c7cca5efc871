"""Seeded resting EEG with a 1/f spectrum and known gains."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

_ROWS = {
    "Fp": "1 z 2",
    "AF": "7 3 z 4 8",
    "F": "7 5 3 1 z 2 4 6 8",
    "FT": "7 8",
    "FC": "5 3 1 z 2 4 6",
    "T": "9 7 8 10",
    "C": "5 3 1 z 2 4 6",
    "TP": "7 8",
    "CP": "5 3 1 z 2 4 6",
    "P": "7 8 5 3 1 z 2 4 6",
    "PO": "7 3 z 4 8",
    "O": "1 z 2",
    "I": "z",
}
CHANNELS = [row + place for row, places in _ROWS.items() for place in places.split()]
POSTERIOR = CHANNELS[-16:]


def simulate_rest(
    rng: np.random.Generator,
    *,
    channels: Sequence[str] = CHANNELS,
    gain_db: ArrayLike = 0.0,
    alpha_db: ArrayLike = 0.0,
    sfreq: float = 250.0,
    n_epochs: int = 60,
    epoch_s: float = 2.0,
) -> xr.DataArray:
    """Epochs (channel, time) in µV with a density of 10/max(f, 1) µV²/Hz.

    Each channel is raised by `gain_db` throughout, and by `alpha_db` more from 7 to 13 Hz.
    """
    length = round(epoch_s * sfreq)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    gain, alpha = (np.broadcast_to(value, len(channels))[:, None, None] for value in (gain_db, alpha_db))
    in_alpha = (frequencies >= 7) & (frequencies <= 13)
    density = 10 / np.maximum(frequencies, 1) * 10 ** ((gain + alpha * in_alpha) / 10)
    white = np.fft.rfft(rng.standard_normal((len(channels), n_epochs, length)))
    samples = np.fft.irfft(white * np.sqrt(density * sfreq / 2), length).reshape(len(channels), -1)
    onsets = (np.arange(n_epochs) * length / sfreq).tolist()
    return xr.DataArray(
        samples,
        dims=("channel", "time"),
        coords={"channel": list(channels), "time": np.arange(samples.shape[1]) / sfreq},
        attrs={"units": "uV", "sfreq": sfreq, "segment_onsets": onsets},
    )


def simulate_within(
    rng: np.random.Generator,
    n_people: int = 20,
    *,
    channels: Sequence[str] = CHANNELS,
    sfreq: float = 250.0,
    n_epochs: int = 60,
) -> Iterator[xr.DataArray]:
    """Each person `pre` and `post`, with 3 dB more alpha afterwards on the posterior channels."""
    alpha = 3.0 * np.isin(channels, POSTERIOR)
    for number in range(1, n_people + 1):
        own = rng.normal(0, 2) + rng.normal(0, 1, len(channels))
        shift = rng.normal(0, 0.5) + rng.normal(0, 0.5, len(channels))
        for condition, gain_db, alpha_db in (("pre", own, 0.0), ("post", own + shift, alpha)):
            signal = simulate_rest(
                rng, channels=channels, gain_db=gain_db, alpha_db=alpha_db, sfreq=sfreq, n_epochs=n_epochs
            )
            yield signal.assign_coords(subject=f"P{number:02d}", condition=condition)
