"""The epoch cutter, as a plain function on xarray objects."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ephyslake.analyses.core.parameters import Parameters
from ephyslake.analyses.core.plain import AnySignal, recording_of
from ephyslake.analyses.core.signatures import plain_function
from ephyslake.analyses.signal.epochs import clear_epochs, epoch_batches
from ephyslake.analyses.signal.usable import all_channels, open_signal


class EpochSpan(Parameters):
    tmin: float
    """The epoch's first time, in seconds from the onset."""
    tmax: float
    """Its last time, which is included."""


@plain_function(EpochSpan)
def cut_epochs(signal: AnySignal, onsets_s: ArrayLike, **options: Any) -> xr.DataArray:
    """Cut an epoch around each onset, and hold them all in memory.

    Parameters
    ----------
    signal : xarray.DataArray or Recording
        Samples (channel, time), with `time` in seconds or `attrs["sfreq"]`.
    onsets_s : array
        The onsets in seconds. Each takes the nearest sample.

    Returns
    -------
    xarray.DataArray
        (trial, channel, time), in the order of the onsets. An epoch that leaves the recording, crosses a gap
        or touches a bad span is NaN, and the coordinate `reason` says which.

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from ephyslake.analyses import cut_epochs
    >>> signal = xr.DataArray([np.arange(100.0)], dims=("channel", "time"), attrs={"sfreq": 10})
    >>> epochs = cut_epochs(signal, [5, 0], tmin=-0.1, tmax=0.1)
    >>> epochs[0, 0].values.tolist(), epochs["reason"].values.tolist()
    ([49.0, 50.0, 51.0], ['', 'leaves the recording'])
    """
    opened = open_signal(recording_of(signal), default=all_channels)
    span = EpochSpan.read(options)
    onsets = np.atleast_1d(np.asarray(onsets_s, np.float64))
    epochs = clear_epochs(opened, onsets, span.tmin, span.tmax)
    values = np.full((len(onsets), len(opened.names), len(epochs.offsets)), np.nan)
    kept = np.flatnonzero(epochs.kept)
    kept = kept[np.argsort(epochs.zeros[kept])]
    for part, batch in epoch_batches(opened, epochs.zeros[kept], epochs.offsets):
        values[kept[part]] = batch
    coords = {
        "channel": list(opened.names),
        "time": ("time", epochs.times, {"units": "s"}),
        "onset_s": ("trial", onsets, {"units": "s"}),
        "reason": ("trial", epochs.reasons),
    }
    return xr.DataArray(
        values, coords, ("trial", "channel", "time"), attrs={"units": opened.unit, "sfreq": opened.sfreq}
    )
