"""The comparison in words."""

import numpy as np
import xarray as xr

from ephyslake.store.errors import listing

_TOP_CHANNELS = 4


def describe(result: xr.Dataset) -> str:
    lines = []
    for number in range(result.sizes["contrast"]):
        contrast = result.isel(contrast=number).load()
        lines.append(headline(contrast))
        flagged = contrast.scalp_significant | contrast.channel_significant.any("channel")
        lines += [f"  {_band(contrast.isel(band=band))}" for band in np.flatnonzero(flagged)]
        if not flagged.any():
            largest = int(np.abs(contrast.scalp_difference_db.values).argmax())
            lines.append(f"  Largest change: {_band(contrast.isel(band=largest))}")
    return "\n".join(lines)


def headline(contrast: xr.Dataset) -> str:
    """One contrast's verdict, with its sample sizes and what it is evidence for."""
    attrs, unit = contrast.attrs, contrast.shuffled.item()
    opening = f"{attrs['factor']} {contrast['second'].item()} against {contrast['first'].item()}"
    if sizes := _sizes(contrast):
        opening += f" ({sizes})"
    if unit == "none":
        return f"{opening}: described only, not tested."
    bands = contrast.band.values[contrast.scalp_significant.values]
    verb = "differ" if len(bands) > 1 else "differs"
    verdict = f"{listing(bands)} {verb}" if len(bands) else "no band differs"
    sign = "<" if unit == "bins" else "<="
    text = f"{opening}: {verdict} over the whole scalp at p {sign} {attrs['threshold']:.3g}."
    if unit == "bins":
        return f"{text} Original arithmetic: not valid evidence about people."
    if contrast.smallest_p > attrs["threshold"]:
        text += f" None could: the smallest possible p is {float(contrast.smallest_p):.3g}."
    return f"{text} This holds for these recordings only." if unit == "blocks" else text


def _sizes(contrast: xr.Dataset) -> str:
    if "n_first" not in contrast:
        return ""
    n_first, n_second = int(contrast.n_first), int(contrast.n_second)
    if contrast.shuffled == "blocks":
        return f"one person a side, {n_second} against {n_first} blocks"
    if n_first == n_second == 1:
        return "one mean spectrum a side"
    if contrast.attrs["design"] == "within":
        return f"{n_first} people, paired"
    strata = contrast.attrs["strata"]
    return f"{n_second} against {n_first} people" + (f", within {strata}" if strata else "")


def _band(band: xr.Dataset) -> str:
    change = float(band.scalp_difference_db)
    facts = []
    if "scalp_difference_low_db" in band and np.isfinite(band.scalp_difference_low_db):
        low, high = float(band.scalp_difference_low_db), float(band.scalp_difference_high_db)
        facts.append(f"95% interval {low:+.2f} to {high:+.2f}")
    if np.isfinite(band.scalp_p):
        facts.append(f"p = {float(band.scalp_p):.3g}")
    text = f"{band.band.item()} is {abs(change):.2f} dB {'higher' if change >= 0 else 'lower'}"
    text += f" ({', '.join(facts)})" if facts else ""
    differences, names = band.difference_db.values, band.channel.values
    top = np.argsort(-np.copysign(1, change) * differences)[:_TOP_CHANNELS]
    text += ", most at " + ", ".join(f"{names[i]} ({differences[i]:+.1f})" for i in top)
    if not band.channel_tested:
        return f"{text}."
    passed = names[band.channel_significant.values]
    named = f": {listing(passed, 16)}" if len(passed) else ""
    return f"{text}; {len(passed)} of {len(names)} channels differ{named}."
