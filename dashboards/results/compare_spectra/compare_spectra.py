"""Figures of `compare-spectra`: maps, each person's band power, scalp spectra and null distributions."""

from itertools import cycle
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import plain

_MOST_CONTRASTS = 12
_HISTOGRAM_BINS = 41
_MARKS = "white dots: significant channels"
_PEOPLE = "Each person"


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
    result = result.assign_coords(contrast=[f"{result.attrs['factor']} {c}" for c in result.contrast.values])
    difference, what = result.difference_db, "Change (dB)"
    if _compat(result):
        first, second = (result.band_power.sel(condition=result[side]) for side in ("first", "second"))
        difference = result.difference_db.copy(data=second.values - first.values)
        difference, what = (
            difference.assign_attrs(units=result.band_power.attrs["units"]),
            "Change in linear power",
        )
    levels = [f"{result.attrs['factor']} {level}" for level in result.condition.values]
    power = _named(result.band_power, result).assign_coords(condition=levels)
    if not _compat(result):
        power = _decibels(power).assign_attrs(units="dB re 1 µV²/Hz")
    return {
        "Difference maps": scalp_maps(
            _named(difference, result),
            row="contrast",
            column="band",
            marked=_named(result.channel_significant, result),
            diverging=not _compat(result),
            # Linear power falls a hundredfold over the bands, so there each band needs a scale of its own.
            limits="column" if _compat(result) else "all",
            title=f"{what}; {_MARKS}{_caveat(result)}",
            label=what,
        ),
        "Change in each person": _changes(result),
        "Scalp band power": _band_power(result, paired=True),
        "Scalp spectra": _spectra(result),
        "Power maps": scalp_maps(
            power,
            row="condition",
            column="band",
            limits="column" if _compat(result) else "span",
            title="Band power",
        ),
    }


def _between(result: xr.Dataset) -> dict[str, Any]:
    made, limits = {}, charts.colour_limits(result.difference_db, diverging=True)
    for number, label in enumerate(result.contrast.values):
        contrast = result.isel(contrast=number)
        pair = contrast.sel(condition=[contrast["first"].item(), contrast["second"].item()])
        made[f"{label}: difference maps"] = scalp_maps(
            _named(contrast.difference_db, result),
            column="band",
            marked=_named(contrast.channel_significant, result),
            limits=limits,
            diverging=True,
            title=f"Difference (dB); {_MARKS}{_caveat(contrast)}",
            label="Difference (dB)",
        )
        made[f"{label}: scalp band power"] = _band_power(pair, stars=contrast.scalp_significant)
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
            **look.NARROW,
        )
    )


def _people_db(result: xr.Dataset) -> xr.DataArray:
    """(subject, condition, band): each person's mean over channels. An imported result has no people."""
    if "subject_band_db" in result:
        return result["subject_band_db"].mean("channel")
    return _decibels(result.scalp_band_power).expand_dims(subject=["mean"])


def _decibels(power: xr.DataArray) -> xr.DataArray:
    return power.copy(data=10 * np.log10(power.where(power > 0).values))


def _star_note(result: xr.Dataset) -> str:
    return f". Star: significant at {result.attrs['threshold']:.3g}{_caveat(result)}"


def _changes(result: xr.Dataset) -> Any:
    people, inks = _people_db(result), _inks(result)
    first, second = (
        people.sel(condition=result[side]).drop_vars("condition") for side in ("first", "second")
    )
    return charts.people(
        second - first,
        over="subject",
        x="band",
        series="contrast",
        colours={
            label: inks[level]
            for label, level in zip(result.contrast.values, result["second"].values, strict=True)
        },
        stars=result.scalp_significant,
        hlines=[0],
        title=_PEOPLE + _star_note(result),
        ylabel="Change over the whole scalp (dB)",
        **(look.NARROW if result.sizes["contrast"] == 1 else {}),
    )


def _band_power(result: xr.Dataset, paired: bool = False, stars: xr.DataArray | None = None) -> Any:
    inks = {_legend(result, level): ink for level, ink in _inks(result).items()}
    return charts.people(
        _named(_people_db(result), result).assign_coords(condition=list(inks)),
        over="subject",
        x="band",
        series="condition",
        paired=paired,
        colours=inks,
        stars=None if stars is None else _named(stars, result),
        title=_PEOPLE + ("" if stars is None else _star_note(result)),
        ylabel="Band power (dB re 1 µV²/Hz)",
        height=380,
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
            hv.Segments(lines).opts(color=palette.RED, line_dash="dashed", line_width=2),
        ]
    ).opts(
        **look.options(
            f"Dashed: observed. Bars: with {contrast.shuffled.item()} shuffled",
            label,
            "",
            frame_width=400,
            frame_height=20 + 44 * len(ticks),
            yticks=ticks,
            padding=0.02,
            show_grid=False,
        )
    )


def _histogram(values: NDArray[Any], width: float, *, lattice: bool) -> tuple[NDArray[Any], NDArray[Any]]:
    """Rank sums lie on a lattice: bins with unequal numbers of its points would show false spikes."""
    points = np.unique(values.round(9)) if len(values) else np.zeros(1)
    step = float(np.median(np.diff(points))) if lattice and len(points) > 1 else width
    low, width = points[0] - step / 2, np.ceil(width / step) * step
    return np.histogram(values, low + width * np.arange((points[-1] - low) // width + 2))
