"""The finding of `band-power`, for one recording or many."""

import xarray as xr

from ephyslake.analyses.signal.summaries import fewer_recordings, recordings_with
from ephyslake.store.errors import counted, listing


def summary(result: xr.Dataset) -> str:
    values = result[[name for name in ("relative_power", "used_min") if name in result]].compute()
    channels = counted(result.sizes["channel"], "channel")
    if "bad" in result:  # results of the first version do not say
        # Where only other channels were asked for, the finding is about those.
        good, brain = (result["bad"] != 1).compute(), (result["brain"] == 1).compute()
        used = good & (brain | ~brain.any())
        values = values.where(used)
        kept = int(used.any([dim for dim in used.dims if dim != "channel"]).sum())
        if kept < result.sizes["channel"]:
            channels = f"{counted(kept, 'good brain channel')} of {result.sizes['channel']}"
        if "recording" in result.dims and result["bad"].isnull().any():
            channels += " in all, which differ between recordings"
    subject = f"{counted(result.sizes.get('recording', 1), 'recording')}, {channels}"
    if "condition" not in values.dims:
        relative = values["relative_power"]
        return f"{subject}: {_strongest(relative, fewer_recordings(relative))}"
    lines = [f"{subject}."]
    for name in values["condition"].values:
        own = values.sel(condition=name)
        lines.append(f"{name}{amount_of_data(own)}: {_strongest(own['relative_power'])}")
    return "\n".join(lines)


def amount_of_data(condition: xr.Dataset) -> str:
    """What one condition's mean rests on, to put after its name: " (1 of 4 recordings, 2.3 min)"."""
    count, total = recordings_with(condition["relative_power"])
    parts = []
    if total > 1:
        parts.append(f"{count} of {total} recordings" if count < total else f"{count} recordings")
    if "used_min" in condition:
        parts.append(f"{float(condition['used_min'].compute().mean('channel').sum()):.1f} min")
    return f" ({', '.join(parts)})" if parts else ""


def _strongest(relative: xr.DataArray, whose: str = "") -> str:
    """The mean share of each band.

    A recording's shares are of the bands that its rate allows. Where those differ, the shares cannot be
    averaged as they are, so they are taken anew over the bands that all recordings have.
    """
    counts = {band: recordings_with(relative.sel(band=band))[0] for band in relative["band"].values}
    most = max(counts.values())
    if most == 0:
        return "no band has any power."
    relative = relative.sel(band=[band for band, count in counts.items() if count == most])
    ending = ""
    if partial := [band for band, count in counts.items() if 0 < count < most]:
        relative = relative / relative.sum("band")
        ending = f" The shares leave out {listing(partial)}, for which some recordings' rate is too low."
    shares = relative.mean([dim for dim in relative.dims if dim != "band"]).to_series()
    parts = ", ".join(f"{band} {share:.0%}" for band, share in shares.items())
    return f"{shares.idxmax()} is the strongest band. Mean share of power{whose}: {parts}.{ending}"
