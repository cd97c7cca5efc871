"""OFF periods of 16 channels × 24 h, against a plain SciPy and scikit-learn script; and a slider's redraw."""

import statistics
import sys
from pathlib import Path

import harness
import numpy as np
from scipy.io import savemat

import ephyslake
from ephyslake.analyses.signal.runs import run_lengths, shared_samples
from ephyslake.analyses.workflows.off_periods.simulate import CYCLE, EPOCH_S, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import served

SFREQ = 498.0
# Counted by the browser, from the slider's new value until the new OFF samples have been painted.
MOVE_SLIDER = """value => new Promise(done => {
    const page = Bokeh.documents[0], red = page.get_model_by_name("highlights"), old = red.data.ys
    const sliders = [...page.all_models].filter(model => model.type.endsWith("Slider") && model.end == 250)
    const started = performance.now(), next = requestAnimationFrame.bind(window)
    const wait = () =>
        red.data.ys === old ? setTimeout(wait, 2) : next(() => next(() => done(performance.now() - started)))
    sliders[1].value = value
    setTimeout(() => done(Infinity), 10000)
    wait()
})"""


def write_files(folder: Path, channels: int, hours: float) -> None:
    """Each channel is one simulated day, turned by another number of sleep cycles."""
    day = simulate(duration_s=hours * 3600, sfreq=SFREQ, lfp_sfreq=1)
    savemat(folder / "states.mat", day.epoch_lists())
    cycle = round(len(CYCLE) * EPOCH_S * SFREQ)
    with (folder / "mua.mat").open("wb") as file:
        for number in range(channels):
            savemat(file, {f"Ch{number + 1}": np.roll(day.mua.values, number * cycle)})


def slider_ms(path: Path) -> float:
    with served(path, page="results", analysis="off-periods", recording="mua", tab="Scroll") as page:
        times = []
        for value in [250, 0] * 4:
            page.wait_for_timeout(300)
            times.append(page.evaluate(MOVE_SLIDER, value))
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
        "Its slider, moved for all channels, redraws in Chromium", f"{slider_ms(path):.0f} ms", "300 ms"
    )
    curation = harness.measure((*analyze, "--min-duration-ms", 100))
    harness.figure(f"Curating its {len(table):,} periods anew", f"{curation.seconds:.3g} s", "")


if __name__ == "__main__":
    harness.run(main)
