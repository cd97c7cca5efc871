"""The finding of each step of the stimulation chain, in words."""

import numpy as np
import xarray as xr

from ephyslake.store.errors import counted, listing

_SUSPECT_R = 0.3


def summary(result: xr.Dataset) -> str:
    cycles = np.ravel(result["n_cycles"].values).astype(int)
    if not cycles.any():
        return "0 cycles: no stimulation was found, so nothing was tested."
    if result.sizes.get("recording") == 1:
        result = result.isel(recording=0)
    tested = result["p"].sel(measure="mean").notnull().any("band")
    lines = [
        f"{counted(cycles.sum(), 'cycle')}, {int(result['n_dropped'].sum())} dropped; "
        + counted(int(tested.sum()), "good channel")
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
        suspect = significant.any("band") & (result["artifact_magnitude_r"] > _SUSPECT_R)
        if count := int(suspect.sum()):
            lines.append(
                f"{count} of the channels that change also carry the pulse artefact; see its spread."
            )
    return "\n".join(lines)


def _moves(word: str, effect: xr.DataArray) -> str:
    count = int(effect.count())
    if count == 0 or "recording" in effect.dims:
        return f"{word} on {counted(count, 'channel')}" if count else ""
    largest = effect.dropna("channel").to_series().sort_values(key=abs, ascending=False)
    return f"{word} on " + listing((f"{name} (d = {d:+.2f})" for name, d in largest.items()), 4)


def cycles_summary(result: xr.Dataset) -> str:
    counts = np.ravel(result["n_cycles"].values).astype(int)
    if not counts.any():
        return "0 cycles: no stimulation was found."
    text = counted(counts.sum(), "cycle")
    if len(counts) == 1 and counts[0] > 1:
        onsets = result["onset_s"].values
        text += f" from {onsets[0]:.1f} s, one every {np.median(np.diff(onsets)):.1f} s"
    if cut := int(result["cut_off"].sum()):
        text += f"; {cut} cut off"
    return text + (f"; none in {(counts == 0).sum()} of {len(counts)} recordings." if 0 in counts else ".")


def spectra_summary(result: xr.Dataset) -> str:
    channels, cycles = (counted(result.sizes[dim], dim) for dim in ("channel", "cycle"))
    return f"Spectra of {channels} around {cycles}."


def artifact_summary(result: xr.Dataset) -> str:
    spread = result["artifact_magnitude_r"].values
    following, measured = (spread > _SUSPECT_R).sum(), np.isfinite(spread).sum()
    return f"{following} of {measured} channels follow the EKG's artefact (|r| > {_SUSPECT_R})."
