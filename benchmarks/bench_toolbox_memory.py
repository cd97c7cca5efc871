"""The toolbox's memory at ten times the length, from the lake, on 64 channels at 256 Hz."""

from pathlib import Path

import harness
from edf_files import Simulator, write_trials
from harness import EPHYSLAKE, figure, measure

ANALYSES = {
    "erp": ("--clean", "highpass=0.1,lowpass=30,reference=average"),
    "time-frequency": ("--decimate", 4, "--frequencies", "6,10,20,30"),
    "connectivity": (),
    "spindles": ("--in-stages", "none", "--channels", "F1,F2,C17,C18"),
    "slow-waves": ("--in-stages", "none", "--channels", "F1,F2,C17,C18"),
}


def main(folder: Path, quick: bool) -> None:
    simulator, short = Simulator(), 60 if quick else 2880
    lengths = (50, short, 10 * short)  # the first only compiles the kernels
    for seconds in lengths:
        edf, events = simulator.write(folder / "a.edf", seconds), write_trials(folder / "a.tsv", seconds)
        measure((*EPHYSLAKE, "ingest", folder / str(seconds), edf, "--events", events))
    for name, flags in ANALYSES.items():
        _, once, tenfold = (measure((*EPHYSLAKE, "analyze", folder / str(s), name, *flags)) for s in lengths)
        times = f"{once.seconds:.3g} and {tenfold.seconds:.3g} s"
        figure(
            f"{name}, {short / 60:g} and {short / 6:g} min",
            f"{times}; {once.peak_mb:.0f} and {tenfold.peak_mb:.0f} MB",
            "1.25× the memory at most",
        )


if __name__ == "__main__":
    harness.run(main)
