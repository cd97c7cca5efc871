"""Which channels a sleep analysis takes."""

from collections.abc import Sequence

import numpy as np

from ephyslake.analyses.channels import BRAIN_TYPES
from ephyslake.store.errors import InputError, listing, warn
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.signal import Signal
from ephyslake.store.model.units import UNKNOWN

MIN_SFREQ = 90.0


def named(wanted: Sequence[str] | None, names: Sequence[str]) -> Sequence[str] | None:
    """The names asked for, with `all` (None) and `vertex` resolved unless a channel is called so."""
    word = wanted[0].casefold() if wanted and len(wanted) == 1 and wanted[0] not in names else ""
    if word == "vertex":
        return [nearest_to_vertex(names)]
    return None if word == "all" or not wanted else wanted


def nearest_to_vertex(names: Sequence[str]) -> str:
    from ephyslake.store.model.positions import standard_positions

    places = standard_positions([*names])[["x", "y", "z"]].to_numpy(float)
    distances = np.linalg.norm(places - standard_positions(["Cz"])[["x", "y", "z"]].to_numpy(float), axis=1)
    if len(names) > 1 and np.isnan(distances).all():
        raise InputError(f"none of {listing(names)} has a standard position; name one with --channels")
    return names[int(np.argmin(np.nan_to_num(distances, nan=np.inf)))]


def sleep_signal(recording: Recording, wanted: Sequence[str] | None) -> Signal:
    """The channels asked for; by default, the good brain channels at their most common usable rate."""
    table = recording.channels
    good = table[~table.index.isin(recording.bad_channels)]
    chosen = named(wanted, list(good.index))
    if chosen is None and len(table):
        brain = good[good["type"].isin(BRAIN_TYPES) & good["unit"].isin(["V", UNKNOWN])]
        if brain.empty:
            raise InputError(f"no good EEG channel among {listing(table.index)}; name some with --channels")
        usable = brain[(brain["sfreq"] >= MIN_SFREQ) & (brain["unit"] == "V")]
        # With nothing usable, the checks below name the cause.
        pool = usable if len(usable) else brain
        typed = pool[pool["type"] != "unknown"]
        rate = (typed if len(typed) else pool)["sfreq"].mode().max()
        chosen = list(pool.index[pool["sfreq"] == rate])
        if left_out := [name for name in brain.index if name not in chosen]:
            warn(f"left out {listing(left_out)} (another rate, or no known unit); name them with --channels")
    signal = recording.select(chosen)
    if signal.sfreq < MIN_SFREQ:
        raise InputError(
            f"the sampling rate of {listing(signal.names)} is {signal.sfreq:g} Hz, and spectra up to 45 Hz "
            f"need at least {MIN_SFREQ:g} Hz; choose faster channels with --channels"
        )
    signal.require_volts()
    return signal
