"""Simulated files for the guides in docs/guides/. The demo writes them, and leaves them to the reader."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal
from numpy.typing import NDArray

from ephyslake.analyses.toolbox.band_power.simulate import TEN_TWENTY, resting_eeg

_SFREQ = 128
_PEOPLE = 12
_ROW = {name: row for row, name in enumerate(TEN_TWENTY)}
# How strongly the P3 shows at each site. It is 0 elsewhere.
_P3_MAP = {
    "Pz": 1.0,
    "P3": 0.8,
    "P4": 0.8,
    "Cz": 0.7,
    "C3": 0.45,
    "C4": 0.45,
    "O1": 0.3,
    "O2": 0.3,
    "Fz": 0.2,
}

_NIGHT_SFREQ = 100
_EPOCH_S = 30
_CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}
# The bouts of each cycle, in minutes. Deep sleep wanes over the night, and REM grows.
_CYCLES = [
    [("W", 14), ("N1", 5), ("N2", 15), ("N3", 42), ("N2", 10), ("REM", 8)],
    [("N1", 2), ("N2", 30), ("N3", 28), ("N2", 12), ("REM", 18)],
    [("W", 6), ("N1", 4), ("N2", 42), ("N3", 12), ("N2", 10), ("REM", 25)],
    [("W", 3), ("N1", 5), ("N2", 55), ("REM", 32), ("W", 7)],
]


def simulate(folder: Path) -> None:
    """Write the folders `rest`, `oddball` and `night`."""
    for name, write in (("rest", _write_rest), ("oddball", _write_oddball), ("night", _write_night)):
        (folder / name).mkdir(exist_ok=True)
        write(folder / name)


def _write_rest(folder: Path) -> None:
    """Eyes open and closed. Two people have a loose electrode, and every third moves once."""
    rng = np.random.default_rng(0)
    rows = ["subject,age,group"]
    for person in range(1, _PEOPLE + 1):
        alpha = rng.lognormal(0, 0.4)
        for eyes, rise in (("open", 1.0), ("closed", rng.uniform(3, 8))):
            microvolts = _scalp_eeg(40, rng, alpha * rise)
            if person in (3, 8):
                microvolts[_ROW["T7"]] = rng.normal(0, 150, microvolts.shape[1])
            if person % 3 == 0:
                start = rng.integers(5, 35) * _SFREQ
                microvolts[:, start : start + _SFREQ] *= 8
            _write_edf(folder / f"S{person:02}_{eyes}.edf", microvolts, TEN_TWENTY, _SFREQ)
        rows.append(f"{person:02},{rng.integers(20, 70)},{'patient' if person % 2 else 'control'}")
    (folder / "participants.csv").write_text("\n".join(rows) + "\n", "utf-8")


def _write_oddball(folder: Path) -> None:
    """A tone each second. Every tone evokes an N1, and the rare ones (code 2) a P3 of about 10 µV at Pz."""
    rng = np.random.default_rng(1)
    seconds = np.arange(_SFREQ) / _SFREQ
    n1 = -5 * np.exp(-0.5 * ((seconds - 0.1) / 0.025) ** 2)
    p3 = 10 * np.exp(-0.5 * ((seconds - 0.38) / 0.07) ** 2)
    p3_map = np.array([_P3_MAP.get(name, 0.0) for name in TEN_TWENTY])
    for person in range(1, _PEOPLE + 1):
        microvolts = 0.5 * _scalp_eeg(104, rng, alpha=1.0)
        size = rng.uniform(0.6, 1.4)
        events = []
        for onset, code in enumerate(rng.permutation(["1"] * 75 + ["2"] * 25), start=2):
            trial = microvolts[:, onset * _SFREQ : (onset + 1) * _SFREQ]
            trial[[_ROW["Fz"], _ROW["Cz"]]] += n1
            if code == "2":
                trial += size * np.outer(p3_map, p3)
            events.append(EdfAnnotation(onset, None, str(code)))
        _write_edf(folder / f"S{person:02}.edf", microvolts, TEN_TWENTY, _SFREQ, events)


def _write_night(folder: Path) -> None:
    """One channel, with alpha in wake, spindles mostly in N2, and slow waves mostly in N3."""
    rng = np.random.default_rng(2)
    stages = [stage for cycle in _CYCLES for stage, minutes in cycle for _ in range(2 * minutes)]
    epochs: list[NDArray[np.float64]] = []
    for stage in stages:
        alpha = 20.0 if stage == "W" else 0.0
        eeg = resting_eeg(_EPOCH_S, channels=["C3"], sfreq=_NIGHT_SFREQ, alpha=alpha, seed=len(epochs))
        epoch = 0.5e6 * eeg.values[0]
        for slot in epoch.reshape(-1, 3 * _NIGHT_SFREQ):
            _add_sleep_events(slot, stage, rng)
        epochs.append(epoch)
    _write_edf(folder / "night1.edf", np.concatenate(epochs)[None], ["C3-M2"], _NIGHT_SFREQ)
    (folder / "scoring1.txt").write_text("".join(f"{_CODES[stage]}\n" for stage in stages), "utf-8")


def _add_sleep_events(slot: NDArray[np.float64], stage: str, rng: np.random.Generator) -> None:
    """Add, by chance, a slow wave and a spindle on its positive peak to three seconds of signal."""
    seconds = np.arange(len(slot)) / _NIGHT_SFREQ
    if rng.random() < {"N2": 0.06, "N3": 0.7}.get(stage, 0):
        within = (seconds > 0.5) & (seconds < 1.8)
        slot -= rng.uniform(50, 90) * within * np.sin(2 * np.pi * (seconds - 0.5) / 1.3)
    if rng.random() < {"N2": 0.2, "N3": 0.08}.get(stage, 0):
        envelope = np.exp(-0.5 * ((seconds - rng.normal(1.5, 0.12)) / 0.25) ** 2)
        slot += rng.uniform(18, 35) * envelope * np.sin(2 * np.pi * rng.normal(13, 0.5) * seconds)


def _scalp_eeg(duration_s: float, rng: np.random.Generator, alpha: float) -> NDArray[np.float64]:
    """Resting EEG in µV. The channels share a part, as on a real scalp, which `quality` expects."""
    own = resting_eeg(duration_s, sfreq=_SFREQ, alpha=alpha, seed=int(rng.integers(2**32)))
    shared = resting_eeg(duration_s, channels=["Cz"], sfreq=_SFREQ, alpha=0, seed=int(rng.integers(2**32)))
    return np.asarray(1e6 * (0.7 * own.values + shared.values))


def _write_edf(
    path: Path,
    microvolts: NDArray[np.float64],
    names: Sequence[str],
    sfreq: int,
    events: Sequence[EdfAnnotation] = (),
) -> None:
    signals = [
        EdfSignal(row, sfreq, label=name, physical_dimension="uV", physical_range=(-6553.6, 6553.4))
        for name, row in zip(names, microvolts, strict=True)
    ]
    Edf(signals, annotations=events or None).write(path)
