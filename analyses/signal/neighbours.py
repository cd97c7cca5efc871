"""Which channels count as neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from ephyslake.analyses.core.context import Member
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.signal.sphere import directions
from ephyslake.store.errors import InputError, listing, warn

_REACH = 1.35  # times the median angle to the nearest channel
_FEWEST_ON_A_CAP = 16


@plain_function()
def channel_neighbours(electrodes: pd.DataFrame, *, angle_deg: float | None = None) -> xr.DataArray:
    """Find which channels are neighbours on the head.

    Parameters
    ----------
    electrodes : pandas.DataFrame
        `x`, `y` and `z` by channel name, as in `Recording.electrodes`.
    angle_deg : float or None
        Link channels less than this far apart. By default, 1.35 times the median angle to the nearest.

    Returns
    -------
    xarray.DataArray
        A symmetric boolean matrix (channel, neighbour).

    Examples
    --------
    >>> import pandas as pd
    >>> from ephyslake.analyses import channel_neighbours
    >>> places = {"x": [-0.05, 0, 0.05, 0], "y": [0, 0, 0, -0.09], "z": [0.07, 0.09, 0.07, 0]}
    >>> links = channel_neighbours(pd.DataFrame(places, index=["C3", "Cz", "C4", "Oz"]), angle_deg=45)
    >>> links.sel(channel="Cz").values.tolist()
    [True, False, True, False]
    """
    names, points = list(electrodes.index), electrodes[["x", "y", "z"]].to_numpy(float)
    links = np.zeros((len(names), len(names)), bool)
    if len(names) > 1:
        if unplaced := list(electrodes.index[~np.isfinite(points).all(axis=1)]):
            raise InputError(
                f"no position for channels {listing(unplaced)}, so their neighbours are unknown; "
                "give --electrodes or --neighbours to `annotate`, or leave them out with --channels"
            )
        unit = directions(points)
        angles = np.degrees(np.arccos(np.clip(unit @ unit.T, -1, 1)))
        np.fill_diagonal(angles, np.inf)
        links = angles < (_REACH * np.median(angles.min(axis=1)) if angle_deg is None else angle_deg)
        middle = int(np.argmax(unit @ unit.mean(axis=0)))
        if angle_deg is None and len(names) >= _FEWEST_ON_A_CAP and links[middle].sum() < 3:
            warn(
                f"{names[middle]}, in the middle of the cap, has under three neighbours, so an effect there "
                "may form no cluster; give --neighbour-angle-deg (53 suits the 10–20 cap)"
            )
    return xr.DataArray(links, {"channel": names, "neighbour": names}, attrs={"units": "1"})


def stored_neighbours(members: Sequence[Member]) -> pd.DataFrame | None:
    """The neighbour matrix that is attached to a group's recordings, if they have one."""
    stored = [found for member in members if (found := member.recording.attachment("neighbours"))]
    if not stored:
        return None
    if any(other != stored[0] for other in stored):
        raise InputError(
            "the recordings have different neighbour matrices; give one to all with --neighbours"
        )
    matrix = pd.DataFrame({name: dict.fromkeys(near, 1.0) for name, near in stored[0].items()})
    return matrix.reindex(matrix.columns).fillna(0)


def read_adjacency(adjacency: Any, names: Sequence[Any], labelled: bool) -> NDArray[np.bool_]:
    """A square matrix of any type as symmetric links. If it and the data have labels, they are matched."""
    if isinstance(adjacency, xr.DataArray) and adjacency.ndim == 2 and len(adjacency.indexes) == 2:
        adjacency = adjacency.to_pandas()
    if labelled and isinstance(adjacency, pd.DataFrame) and not isinstance(adjacency.index, pd.RangeIndex):
        if absent := [name for name in names if name not in adjacency.index or name not in adjacency.columns]:
            raise InputError(f"the neighbour matrix lacks channels {listing(absent)}; add them to it")
        adjacency = adjacency.loc[list(names), list(names)]
    matrix = np.asarray(adjacency.toarray() if sparse.issparse(adjacency) else adjacency, dtype=float)
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"the neighbour matrix has the shape {matrix.shape}, for {len(names)} channels")
    if not np.isfinite(matrix).all():
        raise InputError("the neighbour matrix holds missing values; use 1 for neighbours and 0 for the rest")
    return np.asarray(((matrix != 0) | (matrix.T != 0)) & ~np.eye(len(names), dtype=bool))


def never_clustered(links: NDArray[np.bool_], min_channels: int) -> NDArray[np.bool_]:
    """The channels that the minimum-channel rule removes even where every cell is on."""
    alive = np.ones(len(links), bool)
    while True:
        weak = alive & (links[:, alive].sum(axis=1) < min_channels)
        if not weak.any():
            return ~alive
        alive &= ~weak
