"""Spindles of a whole night, against YASA on the same array and hypnogram, in CPU seconds on one thread.

YASA is no dependency of the product. `make bench` installs it, through the extra `bench`.
"""

import json
import os
import sys
from pathlib import Path

import harness
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.sleep import planted_sleep

SFREQ = 256
CYCLE = [0] * 10 + [1] * 10 + [2] * 90 + [3] * 35 + [4] * 35  # 90 minutes of 30 s epochs, in YASA's codes


def main(folder: Path, quick: bool) -> None:
    channels, hours = (2, 1) if quick else (8, 8)
    hour, _, centres = planted_sleep(60, SFREQ, noise=1)
    np.save(folder / "night.npy", np.tile(hour.astype(np.float32), (channels, hours)))
    codes = np.resize(CYCLE, 120 * hours)
    np.save(folder / "stages.npy", codes)
    planted = (centres + 3600 * np.arange(hours)[:, None]).ravel()
    planted = planted[np.isin(codes[(planted // 30).astype(int)], (2, 3))]

    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    sides = []
    for side in ("ephyslake", "yasa"):
        measured = harness.measure(harness.script("peers/spindle_detectors.py", side, folder, SFREQ))
        report = json.loads(measured.output.splitlines()[-1])
        found = np.mean(np.abs(planted[:, None] - report["peaks"]).min(axis=1) < 0.5)
        print(f"{side} found {found:.0%} of the planted spindles", file=sys.stderr)
        assert found > 0.5
        sides.append(harness.Measured(report["cpu_s"], measured.peak_mb))
    work = f"Spindles, {channels} channels × {hours} h at {SFREQ} Hz (CPU time)"
    harness.compare(work, sides[0], "YASA", sides[1], "3× as fast, in a quarter of the memory")


if __name__ == "__main__":
    harness.run(main)
