"""Five band envelopes of 128 channels × 1 h at 1024 Hz, from the lake to the lake."""

import shutil
from pathlib import Path

import dask.array as da
import harness
import numpy as np
import xarray as xr

import ephyslake
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate

SFREQ = 1024
PIECE_S = 300
PEERS = {
    "plain": ("31 full-rate inverse FFTs", "at least 10×, under 1500 MB"),
    "mne": ("MNE's filter, Hilbert and resample", "at least 3×"),
}


def fill(path: Path, n_channels: int, seconds: int) -> None:
    """A lake of one recording, in 16-bit counts. Its pieces repeat, but lie too far apart to compress."""
    piece = simulate(["null"] * 16, Stimulator(n_cycles=1, first_s=0, period_s=PIECE_S)).values[:16]
    counts = da.from_array((20 * piece).astype(np.int16), chunks=-1, name=False)
    tiled = da.tile(counts, (n_channels // 16, seconds // PIECE_S))
    signal = xr.DataArray(tiled, dims=("channel", "time"), attrs={"sfreq": SFREQ, "units": "uV"})
    ephyslake.open_lake(path, create=True).ingest(signal, id="night")


def ours(path: Path) -> harness.Measured:
    # Neither peer has a mains notch. Ours costs nothing, but it would change the values.
    return harness.measure((*harness.EPHYSLAKE, "analyze", path, "band-envelopes", "--mains-hz", "none"))


def main(folder: Path, quick: bool) -> None:
    n_channels, seconds, part = (32, PIECE_S, 2) if quick else (128, 3600, 4)
    fill(folder / "wide", n_channels, seconds)
    measured = ours(folder / "wide")
    lake = ephyslake.open_lake(folder / "wide")
    np.save(folder / "part.npy", lake.recording("night").signal()[:part].values)
    stored = lake.results("band-envelopes", recording="night").envelope[:part, :, 500:-500].values
    for peer, (name, target) in PEERS.items():
        command = harness.script("peers/envelopes.py", peer, folder / "part.npy", folder / "peer.npy")
        taken = harness.Measured(float(harness.measure(command).output.split()[-1]))
        theirs = np.load(folder / "peer.npy")[..., 500:-500]
        if peer == "plain":
            assert ((stored - theirs).std(axis=-1) < 0.01 * theirs.std(axis=-1)).all(), "the envelopes differ"
        else:  # one wide filter is not the mean of several narrow ones, so these only go together
            assert min(np.corrcoef(a, b)[0, 1] for a, b in zip(stored[0], theirs[0], strict=True)) > 0.4
        work = f"band-envelopes: {n_channels} channels × {seconds // 60} min"
        harness.compare(work, measured, name, taken.scaled(n_channels / part), target)
    shutil.rmtree(folder / "wide")

    peaks = []
    for length in (seconds, 10 * seconds):
        fill(folder / "long", 16, length)
        peaks.append(ours(folder / "long").peak_mb)
        shutil.rmtree(folder / "long")
    work = f"band-envelopes: peak memory of 16 channels × {seconds // 60} min, then ten times as long"
    harness.figure(work, f"{peaks[0]:.0f} MB, then {peaks[1]:.0f} MB", "flat")


if __name__ == "__main__":
    harness.run(main)
