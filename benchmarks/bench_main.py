"""The main job: the Welch spectrum of an 8 h, 64-channel, 256 Hz EDF. Also reads, sizes and start-up."""

import shutil
import sys
from functools import partial
from pathlib import Path

import harness
import mne
import numpy as np
from edf_files import NAMES, SFREQ, Simulator
from harness import EPHYSLAKE, Measured, compare, figure, in_process, measure, script

import ephyslake

REAL = Path(__file__).resolve().parents[2] / "shared/data/studies"


def size_of(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def whole_job(edf: Path, lake: Path, repeats: int) -> Measured:
    commands = (*EPHYSLAKE, "ingest", lake, edf), (*EPHYSLAKE, "analyze", lake, "band-power")
    return measure(*commands, repeats=repeats, before=partial(shutil.rmtree, lake, ignore_errors=True))


def spectra(folder: Path, edf: Path, lake: Path, repeats: int) -> Measured:
    ours = whole_job(edf, lake, repeats)
    peer = harness.fastest(*(script("peers/welch_mne.py", folder / "mne.npy", edf, jobs) for jobs in (1, 2)))
    psd = ephyslake.open_lake(lake).results("band-power").psd[0].values
    middle, floor = harness.in_turns(
        # A new band is a new result, for the same work as the peers'.
        lambda turn: measure((*EPHYSLAKE, "analyze", lake, "band-power", "--bands", f"alpha=8-{13 + turn}")),
        lambda _: measure(script("peers/welch_floor.py", folder / "floor.npy", edf)),
        repeats=2 * repeats - 1,
    )
    for name in ("mne.npy", "floor.npy"):
        np.testing.assert_allclose(psd, np.load(folder / name), rtol=1e-4)
    compare("ingest, then band-power", ours, "MNE", peer, "5×, under 1 GB")
    compare("band-power with new parameters", middle, "MNE", peer, "10×, under 1 GB")
    figure(
        "the same, beside the floor",
        f"{middle.seconds / floor.seconds:.2f}× the floor's {floor.seconds:.2f} s",
        "1.8× at most",
    )
    figure(
        "stored size, simulated",
        f"{size_of(lake / 'recordings') / edf.stat().st_size:.2f} of the file",
        "1 at most",
    )
    return ours


def reads(edf: Path, lake: Path, seconds: int) -> None:
    signal, raw = (
        ephyslake.open_lake(lake).recording(edf.stem).signal(),
        mne.io.read_raw_edf(edf, verbose="error"),
    )
    starts = np.random.default_rng(0).integers(seconds - 11, size=60).tolist()
    readers = {
        "10 s of all channels": (
            lambda n: signal.sel(time=slice(starts[n], starts[n] + 10)).values,
            lambda n: raw.get_data(start=starts[n] * SFREQ, stop=(starts[n] + 10) * SFREQ + 1),
            len(starts),
            "20 ms",
        ),
        "one whole channel": (
            lambda n: signal.sel(channel=[NAMES[n]]).values,
            lambda n: raw.get_data([n]),
            9,
            "5×",
        ),
    }
    for work, (ours, theirs, repeats, target) in readers.items():
        np.testing.assert_allclose(ours(0), theirs(0), atol=1e-12)
        turns = range(repeats)
        compare(work, in_process(ours, turns), "MNE's lazy read", in_process(theirs, turns), target)


def start_up(folder: Path, edf: Path, lake: Path) -> None:
    study = folder / "study.toml"
    study.write_text(
        f'lake = "{lake.name}"\n[[ingest]]\npath = "{edf.name}"\n[[analysis]]\nname = "band-power"\n'
    )
    peer = measure((sys.executable, "-c", "import xarray"), repeats=5)
    for work, words, target in (
        ("--help", ["--help"], "0.4 s"),
        ("ls", ["ls", lake], "1 s"),
        ("a run with nothing to do", ["run", study], "2 s"),
    ):
        compare(work, measure((*EPHYSLAKE, *words), repeats=5), "importing xarray", peer, target)


def short_file(folder: Path, simulator: Simulator) -> None:
    """A spectrum of 10 s, which is nearly all imports."""
    edf, lake = simulator.write(folder / "short.edf", 10), folder / "short"
    measure((*EPHYSLAKE, "ingest", lake, edf))
    ours, peer, imports = harness.in_turns(
        lambda turn: measure((*EPHYSLAKE, "analyze", lake, "band-power", "--bands", f"alpha=8-{13 + turn}")),
        lambda _: measure(script("peers/welch_mne.py", folder / "short.npy", edf, 1)),
        lambda _: measure((sys.executable, "-c", "import xarray")),
        repeats=5,
    )
    psd = ephyslake.open_lake(lake).results("band-power", bands="alpha=8-13").psd[0].values
    np.testing.assert_allclose(psd, np.load(folder / "short.npy"), rtol=1e-4)
    compare("band-power of a 10 s file", ours, "MNE", peer, "")
    figure(
        "the same, beside importing xarray",
        f"{ours.seconds / imports.seconds:.2f}× its {imports.seconds:.2f} s",
        "1.6× at most",
    )


def main(folder: Path, quick: bool) -> None:
    simulator, seconds, lake = Simulator(), 1800 if quick else 8 * 3600, folder / "lake"
    edf = simulator.write(folder / "night.edf", seconds)
    once = spectra(folder, edf, lake, 1 if quick else 3)
    reads(edf, lake, seconds)
    start_up(folder, edf, lake)
    short_file(folder, simulator)
    tenfold = whole_job(simulator.write(edf, 10 * seconds), lake, 1)
    growth = (
        f"{tenfold.seconds / once.seconds:.1f}× the time, {tenfold.peak_mb / once.peak_mb:.2f}× the memory"
    )
    figure(
        "ten times the length",
        f"{growth} ({tenfold.seconds:.3g} s, {tenfold.peak_mb:.0f} MB)",
        "11×, 1.25× at most",
    )
    if real := sorted(REAL.rglob("*.edf")):
        measure((*EPHYSLAKE, "ingest", folder / "real", *real))
        share = size_of(folder / "real") / sum(path.stat().st_size for path in real)
        figure(
            f"stored size, {len(real)} real EDF files",
            f"{share:.2f} of the files, the whole lake counted",
            "0.6 at most",
        )
    else:
        figure("stored size, real EDF files", f"not measured: there are none in {REAL}", "0.6 at most")


if __name__ == "__main__":
    harness.run(main)
