"""A cleaned spectrum and `quality` of a 64-channel night, and their memory at ten times the length."""

from pathlib import Path

import harness
import numpy as np
from edf_files import Simulator
from harness import EPHYSLAKE, Measured, compare, figure, measure, script

import ephyslake

RECIPE = "highpass=1,lowpass=40,notch=50,reference=average"


def ours(edf: Path, lake: Path) -> tuple[Measured, Measured]:
    measure((*EPHYSLAKE, "ingest", lake, edf))
    spectrum = measure((*EPHYSLAKE, "analyze", lake, "band-power", "--clean", RECIPE))
    return spectrum, measure((*EPHYSLAKE, "analyze", lake, "quality"))


def main(folder: Path, quick: bool) -> None:
    simulator, seconds = Simulator(), 3600 if quick else 8 * 3600
    edf = simulator.write(folder / "night.edf", seconds)
    spectrum, quality = ours(edf, folder / "lake")
    peer = measure(script("peers/cleaned_welch_mne.py", folder / "mne.npy", edf))
    psd = ephyslake.open_lake(folder / "lake").results("band-power").psd[0].values
    passed = slice(2, 81)  # 1 to 40 Hz
    np.testing.assert_allclose(psd[:, passed], np.load(folder / "mne.npy")[:, passed], rtol=1e-4)
    compare(
        "band-power with a filter, a notch and the average reference",
        spectrum,
        "MNE",
        peer,
        "10×, under 500 MB",
    )
    times = quality.seconds / spectrum.seconds
    figure(
        "quality",
        f"{quality.seconds:.3g} s, {quality.peak_mb:.0f} MB; {times:.2f}× that spectrum's time",
        "2× at most",
    )

    tenth = ours(simulator.write(folder / "tenth.edf", seconds // 10), folder / "tenth")
    for work, long, short in zip(
        ("the cleaned spectrum", "quality"), (spectrum, quality), tenth, strict=True
    ):
        figure(
            f"{work}, against a tenth of the length",
            f"{long.peak_mb / short.peak_mb:.2f}× the memory",
            "1.25× at most",
        )


if __name__ == "__main__":
    harness.run(main)
