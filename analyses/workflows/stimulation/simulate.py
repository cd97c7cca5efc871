"""A patient with a vagus nerve stimulator, with known effects, for tests, the demo and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

_EFFECTS = {"increase": (60, 170, 0.5), "decrease": (1, 12, -0.4)}
_START_UNIX_S = 1_483_300_800.0


@dataclass(frozen=True, kw_only=True)
class Stimulator:
    """A cycle every `period_s`, from `first_s`."""

    n_cycles: int = 10
    first_s: float = 40.0
    period_s: float = 120.0
    plateau_s: float = 30.0
    ramp_s: float = 2.0
    pulse_hz: float = 25.0
    strength: float = 1.0

    @property
    def onsets_s(self) -> NDArray[np.float64]:
        return np.array([self.first_s + self.period_s * cycle for cycle in range(self.n_cycles)], np.float64)

    def level(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The trapezoid, from 0 to `strength`."""
        corners = np.add.outer(self.onsets_s, np.cumsum([0, self.ramp_s, self.plateau_s, self.ramp_s]))
        heights = np.tile([0, self.strength, self.strength, 0], self.n_cycles)
        return np.asarray(np.interp(times, corners.ravel(), heights))


def simulate(
    kinds: Sequence[str] = ("increase", "decrease", "null", "white"),
    stimulator: Stimulator | None = None,
    *,
    sfreq: float = 1024.0,
    heartbeat: bool = False,
    seed: int = 0,
) -> xr.DataArray:
    """Channels "1", "2", ... in µV: an electrode of each kind, then the EKG.

    Electrodes are noise with an amplitude spectrum of 1/f. While the stimulator is on, `increase` raises
    60-170 Hz by half, `decrease` lowers 1-12 Hz by 40 %, and `artifact` picks up the pulses. `null` is left
    as it is, `pink` has 1/f power and `white` a flat spectrum. A `heartbeat` slows by a tenth.
    """
    stimulator, rng = stimulator or Stimulator(), np.random.default_rng(seed)
    n = round((stimulator.first_s + stimulator.n_cycles * stimulator.period_s) * sfreq)
    times, frequencies = np.arange(n) / sfreq, fft.rfftfreq(n, 1 / sfreq)
    level = stimulator.level(times)
    pulses, on = np.zeros(n), level > 0
    for line in stimulator.pulse_hz * np.arange(1, 21):
        if line < sfreq / 2:
            pulses[on] += level[on] * np.cos(2 * np.pi * line * times[on])
    data = np.empty((len(kinds) + 1, n), np.float32)
    for row, kind in zip(data, kinds, strict=False):
        slope = {"white": 0.0, "pink": 0.5}.get(kind, 1.0)
        spectrum = fft.rfft(rng.standard_normal(n)) / np.maximum(frequencies, 1) ** slope
        values = fft.irfft(spectrum, n)
        scale = 50 / values.std()
        if kind in _EFFECTS:
            low, high, change = _EFFECTS[kind]
            values += change * level * fft.irfft(spectrum * ((frequencies >= low) & (frequencies <= high)), n)
        row[:] = scale * values + (5 * pulses if kind == "artifact" else 0)
    data[-1] = 5 * pulses + 10 * rng.standard_normal(n)
    if heartbeat:
        intervals = 0.8 * (1 + 0.1 * level) + 0.02 * np.sin(2 * np.pi * 0.25 * times + rng.uniform(0, 7))
        from_beat = (np.cumsum(1 / intervals) / sfreq % 1 - 0.3) * intervals
        data[-1] += 800 * np.exp(-0.5 * (from_beat / 0.012) ** 2)
        data[-1] += 200 * np.exp(-0.5 * ((from_beat - 0.25) / 0.045) ** 2)
    names = [str(number) for number in range(1, len(data) + 1)]
    return xr.DataArray(data, {"channel": names}, ("channel", "time"), attrs={"sfreq": sfreq, "units": "uV"})


def write_block(
    folder: Path,
    signal: xr.DataArray,
    cuts_s: Sequence[float] = (),
    lost_s: tuple[float, float] | None = None,
) -> None:
    """Save as the files of `<subject>/<block>`, with a new one at each cut and after the time lost."""
    import h5py

    folder.mkdir(parents=True, exist_ok=True)
    sfreq = signal.attrs["sfreq"]
    lost = [round(time * sfreq) for time in lost_s or ()]
    borders = sorted({0, signal.sizes["time"], *lost, *(round(time * sfreq) for time in cuts_s)})
    parts = [(a, b) for a, b in pairwise(borders) if not (lost and lost[0] <= a < lost[1])]
    for number, (start, stop) in enumerate(parts, 1):
        with h5py.File(folder / f"{folder.parent.name}_5f3c9a1e_{number:03d}.h5", "w") as file:
            file["ECoG Array"] = signal.values[:, start:stop].T
            file["timestamp vector"] = _START_UNIX_S + np.arange(start, stop) / sfreq


def write_anatomy(subject: Path, regions: Sequence[str]) -> None:
    """Save a folded, egg-shaped left hemisphere with a grid of electrodes on it, in `<subject>/BrainPlot`."""
    from scipy.io import savemat

    def surface(up: NDArray[np.float64], around: NDArray[np.float64]) -> NDArray[np.float64]:
        radius = 1 + 0.04 * np.sin(9 * around + 3 * np.sin(4 * up)) * np.sin(8 * up) * np.cos(up)
        sphere = np.stack([-np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=-1)
        return np.asarray(sphere * radius[..., None] * [32, 82, 52] + [-34, 0, 0]).reshape(-1, 3)

    folder = subject / "BrainPlot"
    folder.mkdir(parents=True, exist_ok=True)
    up, around = np.meshgrid(
        np.linspace(-np.pi / 2, np.pi / 2, 48), np.linspace(-np.pi, np.pi, 96), indexing="ij"
    )
    corners = np.arange(up.size).reshape(up.shape)[:-1, :-1].reshape(-1, 1)
    triangles = np.concatenate([corners + np.array([0, 96, 1]), corners + np.array([1, 96, 97])]) + 1
    savemat(
        folder / f"{subject.name}_lh_pial.mat", {"cortex": {"vert": surface(up, around), "tri": triangles}}
    )
    rows, columns = np.divmod(np.arange(len(regions)), 4)
    places = surface(0.35 - 0.3 * rows, 0.35 - 0.22 * columns)
    labels = [[f"G{n}", f"Grid{n}", "grid", region] for n, region in enumerate(regions, 1)]
    savemat(folder / "clinical_elecs_all.mat", {"elecmatrix": places, "anatomy": np.array(labels, object)})
