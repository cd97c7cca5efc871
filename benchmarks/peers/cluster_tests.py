"""One cluster test of saved data: SIDE (ours, trimmed or plain), the folder, and the number of resamples.

Prints the observed clusters' masses. MNE has no minimum-channel rule, so `ours-k0` leaves it out.
"""

import json
import sys
from pathlib import Path

import numpy as np


def trimmed_t(values: np.ndarray) -> np.ndarray:
    n, g, ordered = len(values), len(values) // 5, np.sort(values, axis=0)
    spread = np.clip(ordered, ordered[g], ordered[n - g - 1]).std(axis=0, ddof=1)
    return np.asarray(ordered[g : n - g].mean(axis=0) * 0.6 * np.sqrt(n) / spread)


def ours(data: np.ndarray, links: np.ndarray, count: int, min_channels: int) -> list[float]:
    import dask
    import xarray as xr

    from ephyslake.analyses import cluster_test

    array = xr.DataArray(data, dims=("subject", "channel", "time"))
    with dask.config.set(num_workers=2):
        return list(
            cluster_test(array, links, resamples=count, min_channels=min_channels).cluster_mass.values
        )


def with_mne(data: np.ndarray, links: np.ndarray, count: int, trimmed: bool) -> list[float]:
    from mne.stats import spatio_temporal_cluster_1samp_test
    from scipy import sparse, stats

    n = len(data)
    t, clusters, _, _ = spatio_temporal_cluster_1samp_test(
        np.ascontiguousarray(data.transpose(0, 2, 1)),
        threshold=stats.t.isf(0.025, n - 1 - 2 * (n // 5) * trimmed),
        stat_fun=trimmed_t if trimmed else None,
        adjacency=sparse.coo_array(links),
        n_permutations=count,
        t_power=2,
        n_jobs=2,
        buffer_size=None,
        verbose="error",
    )
    return [float((t[cluster] ** 2).sum()) for cluster in clusters]


if __name__ == "__main__":
    side, folder, count = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
    data, links = np.load(folder / "data.npy"), np.load(folder / "links.npy")
    if side.startswith("ours"):
        masses = ours(data, links, count, 0 if side == "ours-k0" else 2)
    else:
        masses = with_mne(data, links, count, side == "trimmed")
    print(json.dumps(sorted(masses)))
