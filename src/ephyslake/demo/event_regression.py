"""A small smartphone study in CODELAB's layout."""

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
    "(group-clusters). Before a press, it is 8 µV more negative (erp)."
)
_WHERE = 'study == "taps"'
_PEOPLE = 12
_PRESSES = 40


def participant(
    seed: int, *, n_presses: int = _PRESSES, n_taps: int = 120, sfreq: float = 100.0
) -> dict[str, Any]:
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
        own, stem = folder / f"DS{number:02}", f"13_09_{number:02}_03_19"
        write_participant(own, stem, participant(number))
        presses = simulator.simulate_touches(number, n_presses=_PRESSES, n_taps=1).presses_s
        rows = [f"{onset:.2f},0,press\n" for onset in presses]
        (own / f"{stem}_events.csv").write_text("".join(["onset,duration,label\n", *rows]), "utf-8")
    return f"""
[[ingest]]
path = "{folder.name}"
set = {{ study = "taps" }}

[[analysis]]
name = "group-clusters"
where = '{_WHERE}'
null = "sign-flip"

[[analysis]]
name = "erp"
where = '{_WHERE}'
conditions = ["press"]
tmin = -1.0
tmax = 0.4
baseline = [-1.0, -0.7]
windows = {{ premotor = [-0.6, -0.1] }}
"""


def found(lake: Lake) -> bool:
    start, end = simulator.EFFECT_S
    cells = lake.results("group-clusters").sel(coefficient="tm1", channel="E1", time=slice(start, end))
    premotor = lake.results("erp", where=_WHERE, conditions="press", tmin=-1)["mean_amplitude"]
    premotor_uv = 1e6 * float(premotor.sel(channel="E1").mean())
    return bool(((cells["mask"] > 0) & (cells["mean"] > 0)).mean() >= 0.8) and abs(premotor_uv + 8) < 1
