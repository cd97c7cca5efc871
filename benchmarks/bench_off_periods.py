"""OFF periods of 16 channels × 24 h, against a plain SciPy and scikit-learn script; and a slider's redraw."""

import statistics
import time
from pathlib import Path

import harness
import numpy as np
from scipy.io import savemat

import ephyslake
from ephyslake.analyses.multiunit.simulate import CYCLE, EPOCH_S, simulate
from ephyslake.analyses.signal.runs import run_lengths, shared_samples

SFREQ = 498.0


def write_files(folder: Path, channels: int, hours: float) -> None:
    """Each channel is one simulated day, turned by another number of sleep cycles."""
    day = simulate(duration_s=hours * 3600, sfreq=SFREQ, lfp_sfreq=1)
    savemat(folder / "states.mat", day.epoch_lists())
    cycle = round(len(CYCLE) * EPOCH_S * SFREQ)
    with (folder / "mua.mat").open("wb") as file:
        for number in range(channels):
            savemat(file, {f"Ch{number + 1}": np.roll(day.mua.values, number * cycle)})


def slider_seconds(lake: "ephyslake.Lake") -> float:
    from ephyslake.dashboards.multiunit.review import Review
    from ephyslake.dashboards.multiunit.scroll import Scroll

    page = Scroll(Review(lake.store, lake.results("off-periods", recording="mua"), read_only=True))
    page.panel().get_root()
    times = []
    for value in range(100, 111):
        started = time.perf_counter()
        page.sliders[value % 2].value = value
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def main(folder: Path, quick: bool) -> None:
    channels, hours = (2, 1 / 3) if quick else (16, 24)
    write_files(folder, channels, hours)
    path, mua, states = folder / "lake", folder / "mua.mat", folder / "states.mat"
    flags = ("--sfreq", SFREQ, "--unit", "uV", "--stages", states, "--epoch-s", EPOCH_S)
    ingest = harness.measure((*harness.EPHYSLAKE, "ingest", path, mua, *flags))
    analyze = (*harness.EPHYSLAKE, "analyze", path, "off-periods", "--workers", 2)
    ours = harness.measure(analyze)
    peer = harness.measure(
        harness.script("peers/off_periods_sklearn.py", mua, states, SFREQ, folder / "peer.npz", "Ch1", "Ch2")
    ).scaled(channels / 2)

    lake = ephyslake.open_lake(path)
    table = lake.results("off-periods", recording="mua")[
        ["channel", "start_sample", "stop_sample"]
    ].to_pandas()
    for name, theirs in np.load(folder / "peer.npz").items():
        found = table.loc[table["channel"] == name, ["start_sample", "stop_sample"]].to_numpy()
        dice = 2 * shared_samples(found, theirs) / (run_lengths(found).sum() + run_lengths(theirs).sum())
        assert dice > 0.99, f"{name}: the two sides overlap by only {dice:.3f}"

    work, name = f"OFF periods, {channels} channels × {hours:.3g} h at 498 Hz", "SciPy and scikit-learn"
    harness.compare(work, ours, f"{name} (timed on 2 channels)", peer, "3× as fast, under 1 GB")
    both = harness.Measured(ingest.seconds + ours.seconds, max(ingest.peak_mb, ours.peak_mb))
    harness.compare("The same with its ingest", both, name, peer, "")
    harness.figure(
        "A slider's redraw, all channels, on the server", f"{1000 * slider_seconds(lake):.0f} ms", "300 ms"
    )
    curation = harness.measure((*analyze, "--min-duration-ms", 100))
    harness.figure(f"Curating its {len(table):,} periods anew", f"{curation.seconds:.3g} s", "")


if __name__ == "__main__":
    harness.run(main)
