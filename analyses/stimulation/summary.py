"""The finding of the `stimulation` analysis, in words."""

import numpy as np
import xarray as xr

from ephyslake.analyses.stimulation.artifact import SUSPECT_R
from ephyslake.store.errors import listing


def summary(result: xr.Dataset) -> str:
    cycles = np.ravel(result["n_cycles"].values).astype(int)
    if not cycles.any():
        return "0 cycles: no stimulation was found, so nothing was tested."
    if result.sizes.get("recording") == 1:
        result = result.isel(recording=0)
    tested = result["p"].sel(measure="mean").notnull().any("band")
    lines = [
        f"{cycles.sum()} cycles, {int(result['n_dropped'].sum())} dropped; {int(tested.sum())} good channels"
        + (f" in {len(cycles)} recordings" if len(cycles) > 1 else "")
        + (f", of which {(cycles == 0).sum()} have no stimulation." if 0 in cycles else ".")
    ]
    significant = (result["significant"].sel(measure="mean") == 1).compute()
    effects = result["effect"].sel(measure="mean").compute()
    for band in result["band"].values:
        effect = effects.sel(band=band).where(significant.sel(band=band))
        moves = [
            _moves(word, effect.where(sign * effect > 0)) for word, sign in (("rises", 1), ("falls", -1))
        ]
        mean = f"mean d {float(effects.sel(band=band).mean()):+.2f}"
        lines.append(f"{band}: {'; '.join(filter(None, moves)) or 'no significant change'} [{mean}]")
    if "artifact_magnitude_r" in result:
        suspect = significant.any("band") & (result["artifact_magnitude_r"] > SUSPECT_R)
        if count := int(suspect.sum()):
            lines.append(
                f"{count} of the channels that change also carry the pulse artefact; see its spread."
            )
    return "\n".join(lines)


def _moves(word: str, effect: xr.DataArray) -> str:
    count = int(effect.count())
    if count == 0 or "recording" in effect.dims:
        return f"{word} on {count} channels" if count else ""
    largest = effect.dropna("channel").to_series().sort_values(key=abs, ascending=False)
    return f"{word} on " + listing((f"{name} (d = {d:+.2f})" for name, d in largest.items()), 4)
