"""The authors' example, lab files of simulated multiunit activity, and periods as runs."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.io import savemat

from ephyslake.store.model.stages import OFFAD_STAGES

# Close to what a fit to the simulation gives, for tests that are not about fitting.
MIXTURE = {
    "weights": [0.17, 0.83],
    "means": [[18.5, 18.2], [46.0, 46.0]],
    "covariances": [[[2.0, 2.0], [2.0, 3.5]], [[70.0, 75.0], [75.0, 105.0]]],
}


def example(reference_dir):
    """The file's arrays, then its signal, stages and saved mixture."""
    data = dict(np.load(reference_dir / "braintrak" / "offad_example.npz"))
    rows = [
        pd.DataFrame({"onset": (data[key] - 1) * 4.0, "duration": 4.0, "stage": stage})
        for key, stage in OFFAD_STAGES.items()
        if len(data[key])
    ]
    mixture = {field: data[f"gmm_{field}"] for field in ("weights", "means", "covariances")}
    return data, labelled(data["mua"]), pd.concat(rows, ignore_index=True), mixture


def labelled(values, sfreq=498.0, units="uV"):
    values = np.atleast_2d(values)
    coords = {"channel": [f"Ch{number + 1}" for number in range(len(values))]}
    return xr.DataArray(values, coords, ("channel", "time"), attrs={"sfreq": sfreq, "units": units})


def periods(result, channel="Ch1"):
    runs = np.column_stack([result["start_sample"].values, result["stop_sample"].values])
    return runs[result["channel"].values == channel]


def mask(runs, length):
    marked = np.zeros(length, bool)
    for start, stop in runs:
        marked[start:stop] = True
    return marked


def dice(these, those):
    a, b = (mask(runs, max(these.max(), those.max())) for runs in (these, those))
    return 2 * (a & b).sum() / (a.sum() + b.sum())


def save_channels(path, signal):
    savemat(path, {str(row.channel.item()): row.values[None] for row in signal})
    return path


def ingest(lake, folder, simulated, id="mua", lfp=False):
    """As a lab would: `Ch1`, `Ch2`, ... and the epoch lists, in MAT files."""
    savemat(folder / "states.mat", simulated.epoch_lists())
    path = save_channels(folder / f"{id}.mat", simulated.mua)
    lake.ingest(path, sfreq=simulated.mua.attrs["sfreq"], unit="uV", stages=folder / "states.mat", epoch_s=4)
    if lfp:
        lake.ingest(save_channels(folder / "lfp.mat", simulated.lfp), sfreq=256, unit="uV")
