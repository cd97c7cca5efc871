"""Resting EEG with a planted alpha rhythm, for the demo, the tests and the benchmarks."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

TEN_TWENTY = tuple("Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split())  # noqa: SIM905


def resting_eeg(
    duration_s: float,
    *,
    channels: Sequence[str] = TEN_TWENTY,
    sfreq: float = 256.0,
    alpha: float = 1.0,
    seed: int = 0,
) -> xr.DataArray:
    """1/f noise in volts, with a 10 Hz peak, strongest at the back. `alpha` scales the peak's power."""
    rng, length = np.random.default_rng(seed), round(duration_s * sfreq)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    reach = np.array([{"O": 1.0, "P": 0.6}.get(name[:1], 0.15) for name in channels])[:, None]
    density = 60 / np.maximum(frequencies, 1) + 25 * alpha * reach * np.exp(-0.5 * (frequencies - 10) ** 2)
    noise = np.fft.rfft(rng.standard_normal((len(channels), length)))
    microvolts = np.fft.irfft(noise * np.sqrt(density * sfreq / 2), length)
    return xr.DataArray(
        microvolts * 1e-6,
        {"channel": list(channels)},
        ("channel", "time"),
        attrs={"sfreq": sfreq, "units": "V"},
    )
