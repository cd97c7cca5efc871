"""The group test against MNE's cluster test, and the first level's memory by the number of trials."""

import json
import os
from pathlib import Path
from unittest import mock

import harness
import numpy as np
import pandas as pd
from scipy import ndimage

import ephyslake
from ephyslake.analyses import channel_neighbours

RESAMPLES = 1000


def cap() -> pd.DataFrame:
    """64 points spread evenly over the top of a sphere."""
    height, turn = np.linspace(0.99, -0.1, 64), np.arange(64) * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return pd.DataFrame({"x": radius * np.cos(turn), "y": radius * np.sin(turn), "z": height})


def group_level(folder: Path, quick: bool) -> None:
    frames, links = 200 if quick else 3500, channel_neighbours(cap()).values
    noise = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(20, 64, frames)), 8)
    np.save(folder / "data.npy", (links + np.eye(64)) @ noise)
    np.save(folder / "links.npy", links)

    def timed(side: str, count: int, repeats: int = 1) -> harness.Measured:
        return harness.measure(harness.script("peers/cluster_tests.py", side, folder, count), repeats=repeats)

    # MNE's trimmed test is timed at two small counts, and extended along the line through them.
    few, more = 4, 200 if quick else 150
    first = timed("trimmed", few)
    np.testing.assert_allclose(json.loads(timed("ours-k0", 20).output), json.loads(first.output), rtol=1e-9)
    second = timed("trimmed", more)
    seconds = second.seconds + max(second.seconds - first.seconds, 0) * (RESAMPLES - more) / (more - few)
    ours = timed("ours", RESAMPLES, 1 if quick else 3)
    work = f"Cluster test, {RESAMPLES:,} resamples of 64 × {frames:,} × 20"
    harness.compare(
        work, ours, "MNE, trimmed t (scaled)", harness.Measured(seconds, second.peak_mb), "≥ 10×, < 1 GB"
    )
    harness.compare(work, ours, "MNE, plain t", timed("plain", RESAMPLES), "> 1×")

    settings = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "NUMBA_DEBUG_CACHE": "1"}
    with mock.patch.dict(os.environ, settings):
        runs = [timed("ours", 20) for _ in range(2)]
    found = "; then ".join(f"{run.output.count('data saved')} compiled, {run.seconds:.3g} s" for run in runs)
    harness.figure("Its kernels, from an empty cache", found, "none compiled on the second run")


def first_level(folder: Path, quick: bool) -> None:
    import mne

    seconds, counts = (40, (30, 300)) if quick else (300, (300, 3000))
    rng, info = np.random.default_rng(0), mne.create_info(64, 1000.0, "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (64, 1000 * seconds)), info, verbose="error")
    onsets = np.concatenate(
        [rng.choice(1000 * (seconds - 5), count, replace=False) / 1000 + 4 for count in counts]
    )
    raw.set_annotations(mne.Annotations(onsets, 0, np.repeat([f"n{count}" for count in counts], counts)))
    raw.save(folder / "taps_raw.fif", verbose="error")
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "taps_raw.fif")
    lake.run("preprocess")
    command = (*harness.EPHYSLAKE, "analyze", folder / "lake", "event-regression", "--workers", 2, "--events")
    runs = {count: harness.measure((*command, f"n{count}")) for count in counts}
    found = "; ".join(
        f"{count:,} trials {run.seconds:.3g} s, {run.peak_mb:.0f} MB" for count, run in runs.items()
    )
    harness.figure("First level, 64 channels × 3,500 frames", found, "memory does not grow")


def main(folder: Path, quick: bool) -> None:
    group_level(folder, quick)
    first_level(folder, quick)


if __name__ == "__main__":
    harness.run(main)
