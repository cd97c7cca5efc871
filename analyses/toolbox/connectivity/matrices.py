"""From the tiles of pairs to the labelled result."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from ephyslake.analyses.core.context import Context
from ephyslake.analyses.signal.advice import advice_on_marks
from ephyslake.analyses.signal.cleaning.reporting import warn_of_removed
from ephyslake.analyses.signal.spectra import above_nyquist
from ephyslake.analyses.signal.summaries import channel_facts
from ephyslake.analyses.signal.usable import masked, open_signal
from ephyslake.analyses.toolbox.connectivity.envelope import envelope_tiles
from ephyslake.analyses.toolbox.connectivity.spectral import spectral_tiles
from ephyslake.analyses.toolbox.connectivity.step import ConnectivityParameters
from ephyslake.analyses.toolbox.connectivity.tiles import LEAST_WINDOWS, Sums
from ephyslake.store.errors import InputError, counted, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal

_MOST_CHANNELS = 512
_FEW_WINDOWS = 15
_DIMS = ("band", "channel", "other_channel")


def matrices(recording: Recording, parameters: ConnectivityParameters, context: Context) -> xr.Dataset:
    signal = masked(open_signal(recording, parameters.channels))
    if not 2 <= len(signal.names) <= _MOST_CHANNELS:
        raise InputError(
            f"it has {counted(len(signal.names), 'channel')} to pair, and connectivity takes 2 to "
            f"{_MOST_CHANNELS}; choose them with --channels"
        )
    bands = _measurable(parameters.bands, signal.sfreq)
    warn_of_removed(recording, bands)
    if rebuilt := [name for name in recording.attrs.get("interpolated", ()) if name in signal.names]:
        warn(
            f"interpolation inflates the connectivity of {listing(rebuilt)}; add interpolate=false to --clean"
        )
    measures = list(dict.fromkeys(parameters.measures))
    found: Sums = {}
    if spectral := [name for name in measures if name != "envelope"]:
        tiles = spectral_tiles(signal, spectral, bands, parameters.window_s, context)
        found |= _joined(tiles, signal, recording, "n_windows", "--window-s")
        counts = found["n_windows"]
        if (usual := np.median(counts[counts > 0])) < _FEW_WINDOWS:
            warn(f"only {usual:g} windows: the values are noisy, and most measures are high by chance")
    if "envelope" in measures:
        tiles = envelope_tiles(signal, bands, parameters.envelope_window_s, context)
        found |= _joined(tiles, signal, recording, "n_envelope_windows", "--envelope-window-s")

    names = dict.fromkeys([*measures, *found])
    result = xr.Dataset(
        {name: (_DIMS[-found[name].ndim :], found[name], {"units": "1"}) for name in names},
        {"band": list(bands), "other_channel": list(signal.names)},
    )
    unmeasured = {name: 0 for name in names if name not in measures}
    result = result.reindex(band=list(parameters.bands), fill_value=unmeasured)
    return result.merge(channel_facts(signal, recording))


def _measurable(bands: dict[str, tuple[float, float]], sfreq: float) -> dict[str, tuple[float, float]]:
    below = {name: edges for name, edges in bands.items() if edges[1] <= sfreq / 2}
    cause = above_nyquist([name for name in bands if name not in below], sfreq)
    if not below:
        raise InputError(f"{cause}; lower --bands")
    if len(below) < len(bands):
        warn(f"{cause}, so the connectivity there is NaN; see --bands")
    return below


def _joined(
    tiles: Iterable[tuple[slice, slice, Sums]], signal: Signal, recording: Recording, count: str, flag: str
) -> Sums:
    """Whole matrices from the tiles above the diagonal. A pair whose `count` of windows is too low is NaN."""
    width = len(signal.names)
    whole: Sums = {}
    for rows, columns, parts in tiles:
        for name, values in parts.items():
            if name not in whole:
                whole[name] = np.zeros((*values.shape[:-2], width, width))
            whole[name][..., rows, columns] = values
    for name, values in whole.items():
        upper = np.triu(values, 1)
        whole[name] = upper - upper.mT if name == "imcoh" else upper + upper.mT
    counts = whole.pop(count).astype(np.int32)
    enough = counts >= LEAST_WINDOWS
    cause = f"under {LEAST_WINDOWS} windows that are not flat, incomplete or marked bad"
    if not enough.any():
        raise InputError(f"every pair has {cause}; {advice_on_marks(recording, f'shorten {flag}')}")
    paired = np.asarray(enough.reshape(-1, width).any(axis=0))
    if alone := [name for name, has_partner in zip(signal.names, paired, strict=True) if not has_partner]:
        warn(f"{listing(alone)}: {cause}, so their connectivity is NaN")
    return {name: np.where(enough, values, np.nan) for name, values in whole.items()} | {count: counts}
