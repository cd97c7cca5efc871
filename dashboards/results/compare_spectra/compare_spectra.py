"""Figures of `compare-spectra`: maps, band power, scalp spectra and null distributions."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import plain

_MOST_CONTRASTS = 12
_HISTOGRAM_BINS = 41
_MARKS = "white dots: significant channels"


def figures(result: xr.Dataset) -> dict[str, Any]:
    hidden = result.sizes["contrast"] - _MOST_CONTRASTS
    result = result.isel(contrast=slice(_MOST_CONTRASTS)).compute()
    made = _within(result) if result.attrs["design"] == "within" else _between(result)
    for number, label in enumerate(result.contrast.values):
        contrast = result.isel(contrast=number)
        if contrast.scalp_null.notnull().any():
            made[f"{label}: null distributions"] = _nulls(contrast)
    if hidden > 0:
        first = next(iter(made))
        made = {f"{first} ({hidden} more contrasts are not drawn)": made.pop(first)} | made
    return made


def _within(result: xr.Dataset) -> dict[str, Any]:
    difference, what = result.difference_db, "in dB"
    if _compat(result):
        first, second = (result.band_power.sel(condition=result[side]) for side in ("first", "second"))
        difference = result.difference_db.copy(data=second.values - first.values)
        difference, what = difference.assign_attrs(units=result.band_power.attrs["units"]), "in linear power"
    passed = result.scalp_significant
    stars = [(str(passed["second"].values[c]), int(band)) for c, band in np.argwhere(passed.values)]
    levels = [f"{result.attrs['factor']} {level}" for level in result.condition.values]
    power = _named(result.band_power, result).assign_coords(condition=levels)
    return {
        "Difference maps": scalp_maps(
            _named(difference, result),
            row="contrast",
            marked=_named(result.channel_significant, result),
            diverging=not _compat(result),
            title=f"Change {what}; {_MARKS}{_caveat(result)}",
            column="band",
            limits="column",
        ),
        "Scalp spectra": _spectra(result),
        "Scalp band power": _bars(result, stars, "differs from the level it is compared with"),
        "Power maps": scalp_maps(power, row="condition", column="band", limits="column"),
    }


def _between(result: xr.Dataset) -> dict[str, Any]:
    made = {}
    for number, label in enumerate(result.contrast.values):
        contrast = result.isel(contrast=number)
        levels = [contrast["first"].item(), contrast["second"].item()]
        pair = contrast.sel(condition=levels)
        stars = [(levels[0], int(band)) for band in np.flatnonzero(contrast.scalp_significant)]
        made[f"{label}: difference maps"] = scalp_maps(
            _named(contrast.difference_db, result),
            column="band",
            marked=_named(contrast.channel_significant, result),
            limits="each",
            diverging=not _compat(result),
            title=f"Difference in dB; {_MARKS}{_caveat(contrast)}",
        )
        made[f"{label}: scalp band power"] = _bars(pair, stars, "the groups differ")
        made[f"{label}: scalp spectra"] = _spectra(pair)
    return made


def _compat(result: xr.Dataset) -> bool:
    return bool(result.attrs["mode"] == "compat")


def _caveat(result: xr.Dataset) -> str:
    """What a reader must know before trusting a mark, or its absence."""
    shuffled = set(np.atleast_1d(result.shuffled.values))
    if "bins" in shuffled:
        return ". Original arithmetic: not valid evidence about people"
    if "none" in shuffled:
        return ". Not tested where a group is too small"
    if "smallest_p" in result and (result.smallest_p > result.attrs["threshold"]).any():
        return ". Too small a design to reach the threshold"
    return ". Holds for these recordings only" if "blocks" in shuffled else ""


def _named(values: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    edges = zip(result.band.values, result.fmin.values, result.fmax.values, strict=True)
    return values.assign_coords(band=[f"{name} {low:g}–{high:g} Hz" for name, low, high in edges])


def _inks(result: xr.Dataset) -> dict[str, str]:
    """The baseline is black."""
    others = cycle(colour for colour in palette.CATEGORIES if colour != palette.BLACK)
    return {
        str(level): next(others) if i else palette.BLACK for i, level in enumerate(result.condition.values)
    }


def _legend(result: xr.Dataset, level: str) -> str:
    label = f"{result.attrs['factor']} {level}"
    if "subject_band_db" in result:
        people = result.subject_band_db.sel(condition=level).notnull().any(["band", "channel"])
        label += f" (n = {int(people.sum())})"
    return plain(label)


def _spectra(result: xr.Dataset) -> Any:
    edges = sorted({edge for _, *ends in result.attrs["bands"] for edge in ends})
    spectra = result.scalp_spectrum_db.sel(frequency=slice(edges[0] - 1e-6, edges[-1] + 1e-6))
    curves = [
        hv.Curve(
            (spectra.frequency.values, spectra.sel(condition=level).values),
            "frequency",
            "power",
            label=_legend(result, level),
        ).opts(color=ink, line_width=2)
        for level, ink in _inks(result).items()
    ]
    lines = hv.VLines(edges).opts(color=palette.GREY, line_width=0.8)
    return hv.Overlay([*curves, lines]).opts(
        **look.options(
            "Mean over channels",
            "Frequency (Hz)",
            "Power (dB re 1 µV²/Hz)",
            xticks=[(edge, f"{edge:g}") for edge in edges],
            legend_position="right",
            show_grid=False,
        )
    )


def _bars(result: xr.Dataset, stars: list[tuple[str, int]], meaning: str) -> Any:
    """The tests are in dB, so the axis is logarithmic, except in the original's picture."""
    power, inks = result.scalp_band_power, _inks(result)
    floor = 0.0 if _compat(result) else 10 ** np.floor(np.log10(float(power.min()) / 1.5))
    width, places = 0.8 / len(inks), np.arange(power.sizes["band"])
    left = {level: places - 0.4 + number * width for number, level in enumerate(inks)}
    heights = {level: power.sel(condition=level).values for level in inks}
    layers = [
        hv.Rectangles(
            (left[level], np.full(len(places), floor), left[level] + width, heights[level]),
            label=_legend(result, level),
        ).opts(color=ink, line_color="white", show_legend=True)
        for level, ink in inks.items()
    ]
    if stars:
        points = [(left[level][band] + width / 2, 1.1 * heights[level][band]) for level, band in stars]
        layers.append(hv.Points(points).opts(marker="star", size=13, color=palette.RED, line_color="white"))
    ticks = [plain(f"{name} {low:g}–{high:g} Hz") for name, low, high in result.attrs["bands"]]
    top = 1.3 * float(power.max())
    rounds = [floor * 10**decade * step for decade in range(12) for step in (1, 2, 5)]
    scale = {"logy": True, "yticks": [(at, f"{at:g}") for at in rounds if at <= top]} if floor else {}
    return hv.Overlay(layers).opts(
        **look.options(
            f"Star: {meaning}, at a threshold of {result.attrs['threshold']:.3g}{_caveat(result)}",
            "",
            "Band power (µV²/Hz)",
            ylim=(floor, top),
            xticks=list(zip(places.tolist(), ticks, strict=True)),
            legend_position="right",
            **scale,
        )
    )


def _nulls(contrast: xr.Dataset) -> Any:
    """One histogram a band, stacked on a common axis."""
    null, observed = contrast.scalp_null.values, contrast.scalp_statistic.values
    label = "Rank z of the whole scalp"
    if _compat(contrast):
        null, observed = (-np.log10(np.maximum(values, 1e-300)) for values in (null, observed))
        label = "−log₁₀ of the rank test's p (further right is more extreme)"
    low, high = np.nanmin(np.c_[null, observed]), np.nanmax(np.c_[null, observed])
    width = max(high - low, 1e-3) / _HISTOGRAM_BINS
    boxes, lines, ticks = [], [], []
    for row, name in enumerate(contrast.band.values):
        counts, edges = _histogram(null[row][np.isfinite(null[row])], width, lattice=not _compat(contrast))
        tops = 0.85 * counts / max(counts.max(), 1) - row
        boxes.append(np.c_[edges[:-1], np.full(len(tops), -row), edges[1:], tops][counts > 0])
        lines.append((observed[row], -row, observed[row], 0.95 - row))
        ticks.append((0.4 - row, plain(f"{name}, p = {float(contrast.scalp_p[row]):.3g}")))
    return hv.Overlay(
        [
            hv.Rectangles(np.concatenate(boxes)).opts(color=palette.GREY, line_color="white"),
            hv.Segments(lines).opts(color="red", line_dash="dashed", line_width=2),
        ]
    ).opts(
        **look.options(
            f"Dashed: observed. Bars: with {contrast.shuffled.item()} shuffled",
            label,
            "",
            height=110 + 44 * len(ticks),
            yticks=ticks,
            padding=0.02,
            show_grid=False,
        )
    )


def _histogram(values: NDArray[Any], width: float, *, lattice: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """Rank sums lie on a lattice: bins that held unequal numbers of its points would show false spikes."""
    points = np.unique(values.round(9)) if len(values) else np.zeros(1)
    step = float(np.median(np.diff(points))) if lattice and len(points) > 1 else width
    low, width = points[0] - step / 2, np.ceil(width / step) * step
    return np.histogram(values, low + width * np.arange((points[-1] - low) // width + 2))
