"""A small smartphone study in the lab's own layout."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.io import savemat

from ephyslake.analyses.workflows.event_regression import simulate as simulator

if TYPE_CHECKING:
    from ephyslake.lake import Lake

FOLDER = "event_regression"
PLANTED = (
    "From 600 to 100 ms before a phone tap, the EEG at the vertex rises with the interval since the last tap "
    "(group-clusters)."
)
_WHERE = 'study == "taps"'
_PEOPLE = 12


def participant(seed: int, *, n_presses: int = 40, n_taps: int = 120, sfreq: float = 100.0) -> dict[str, Any]:
    """The EEG struct of one person, with one outer channel deleted and an earlier ICA."""
    touches = simulator.simulate_touches(seed, n_presses=n_presses, n_taps=n_taps, sfreq=sfreq)
    names, points = simulator.cap()
    mixing, sources = simulator.simulate_eeg(seed, touches, points)
    locations = np.array(
        [(name, y, -x, z) for name, (x, y, z) in zip(names, points, strict=True)],
        [(field, object) for field in ("labels", "X", "Y", "Z")],
    )
    present = np.arange(len(names)) != 7 + seed % 12
    blind = np.empty((1, 2), object)
    blind[0, 0] = np.column_stack([1.5e12 + 1000 * touches.phone_s, np.rint(touches.phone_s * sfreq) + 1])
    blind[0, 1] = np.empty((0, 0))
    model = simulator.bumps(len(touches.bend), sfreq, np.r_[touches.presses_s, touches.taps_s], 0.05)
    return {
        "data": (mixing[present] @ sources).astype(np.float32),
        "srate": sfreq,
        "nbchan": present.sum(),
        "pnts": sources.shape[1],
        "trials": 1,
        "chanlocs": locations[present],
        "Orignalchanlocs": locations,
        "icaweights": np.linalg.pinv(mixing[present]),
        "icasphere": np.eye(present.sum()),
        "icawinv": mixing[present],
        "Aligned": {
            "BS": {"Data": np.column_stack([touches.bend, touches.force]), "Model": model},
            "Phone": {"Blind": blind},
        },
    }


def write_participant(
    folder: Path, stem: str, eeg: dict[str, Any], flags: tuple[int, int, int] = (1, 1, 1)
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    eeg["data"].T.tofile(folder / f"{stem}.fdt")
    savemat(folder / f"{stem}.set", {"EEG": eeg | {"data": f"{stem}.fdt"}}, appendmat=False)
    status = np.array(
        [(stem, *flags)], [(field, object) for field in ("processed_name", "EEG", "Sensor", "Phone")]
    )
    savemat(folder / "Status.mat", {"eeg_name": status})


def simulate(folder: Path) -> str:
    for number in range(1, _PEOPLE + 1):
        write_participant(folder / f"DS{number:02}", f"13_09_{number:02}_03_19", participant(number))
    return f"""
[[ingest]]
path = "{folder.name}"
set = {{ study = "taps" }}

[[analysis]]
name = "group-clusters"
where = '{_WHERE}'
null = "sign-flip"
"""


def found(lake: Lake) -> bool:
    start, end = simulator.EFFECT_S
    cells = lake.results("group-clusters").sel(coefficient="tm1", channel="E1", time=slice(start, end))
    return bool(((cells["mask"] > 0) & (cells["mean"] > 0)).mean() >= 0.8)
