"""Each person where the effect is strongest and along time or frequency, and the effect everywhere."""

import math
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ephyslake.analyses.toolbox.group_test.result import ORDERED_DIMS
from ephyslake.analyses.toolbox.group_test.summary import in_usual_unit, leading, peak_of, place_of
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import broken
from ephyslake.dashboards.parts.text import axis_label, unit_text

_MOST_PLACES, _MOST_MAPS, _MOST_LINES = 3, 8, 100


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = result.assign(result.drop_vars("person_value").compute().data_vars)
    places = leading(result, _MOST_PLACES)
    size = look.NARROW if len(places) == 1 else {"frame_width": 760 // len(places), "frame_height": 280}
    people = [_people(result, cells, size | {"show_legend": cells is places[-1]}) for cells in places]
    made = {"People": look.panels(people, _MOST_PLACES)}
    peak, spread = peak_of(result, places[0]), [str(d) for d in result["t"].dims if result.sizes[d] > 1]
    ordered = [dim for dim in ORDERED_DIMS if dim in spread and result[dim].dtype.kind in "iuf"]
    if ordered:
        made[f"Over {ordered[0]}"] = _course(result, peak, ordered[0])
    if spread:
        made["Effect"] = _effect(result, peak, spread, ordered)
    if ordered and result.sizes.get("channel", 0) > 2:
        made["Effect over the scalp"] = _scalp(result, places[0])
    return made


def _values(result: xr.Dataset, at: dict[Any, Any]) -> xr.DataArray:
    values = in_usual_unit(result["person_value"].isel(at).compute()).rename(result.attrs["variable"])
    unit = unit_text(result.attrs.get("unit_before_transform"))
    if values.attrs["units"].startswith("dB") and unit.startswith("V²"):  # as the other figures have it
        return (values + 120).assign_attrs(units=f"dB re 1 µ{unit}")
    return values


def _by_group(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """With a dimension `group`, NaN for those who are not in it."""
    names = sorted(
        set(result["person_group"].values), key=lambda name: name != result.attrs["baseline_group"]
    )
    return values.where(result["person_group"] == xr.DataArray(names, {"group": names}, "group"))


def _difference(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    if "level" not in values.dims:
        return values
    first, second = result["level"].values
    change = values.isel(level=1, drop=True) - values.isel(level=0, drop=True)
    unit = values.attrs["units"].partition(" re ")[0]  # a difference of decibels has no reference
    return change.assign_attrs(units=unit).rename(f"{result.attrs['within']} {second} minus {first}")


def _effect_words(result: xr.Dataset) -> str:
    """What was subtracted from what."""
    about, parts = result.attrs, []
    if "level" in result.dims:
        first, second = result["level"].values
        parts.append(f"{about['within']} {second} minus {first}")
    if "person_group" in result.coords:
        (other,) = set(result["person_group"].values) - {about["baseline_group"]}
        parts.append(f"{about['between']} {other} minus {about['baseline_group']}")
    if about["predictor"]:
        parts.append(f"slope on {about['predictor']}")
    return axis_label(", ".join(parts) or "mean")


def _people(result: xr.Dataset, cells: NDArray[np.bool_], size: dict[str, Any]) -> Any:
    """Each person's value in a cell, or their mean over a cluster."""
    dims = result["t"].dims
    box = {dim: np.unique(at) for dim, at in zip(dims, np.argwhere(cells).T, strict=True)}
    inside = xr.DataArray(cells, dims=dims).isel(box)
    step = max(1, (1 << 22) // inside.size)
    blocks = (
        _values(result, box | {"person": slice(at, at + step)})
        for at in range(0, result.sizes["person"], step)
    )
    values = xr.concat([block.where(inside).mean(dims, keep_attrs=True) for block in blocks], "person")
    p = float(result["p_corrected"].isel(peak_of(result, cells)))
    title = (
        f"p = {p:.2g}" if result["t"].size == 1 else f"{place_of(result, cells, 2)}: corrected p = {p:.2g}"
    )
    about, paired = result.attrs, "level" in values.dims
    if "person_predictor" in result.coords:
        slope = float(in_usual_unit(result["effect"]).values[cells].mean())
        return _slope(result, _difference(result, values), slope, title, size)
    more: dict[str, Any] = {"over": "person", "paired": paired, "title": title, **size}
    if "person_group" in result.coords:
        series = "level" if paired else None
        if paired:  # a legend of bare levels would not say of what
            values = values.assign_coords(level=[f"{about['within']} {n}" for n in values["level"].values])
        return charts.people(
            _by_group(result, values), x="group", series=series, xlabel=about["between"], **more
        )
    if paired:
        return charts.people(values, x="level", xlabel=about["within"], **more)
    return charts.people(values.expand_dims(group=["all"]), x="group", hlines=[0], **more)


def _slope(result: xr.Dataset, values: xr.DataArray, slope: float, title: str, size: dict[str, Any]) -> Any:
    """The points are as measured. The line has the tested slope, which is adjusted for any covariates."""
    known = values.notnull().values
    x, y = result["person_predictor"].values[known], values.values[known]
    dots = hv.Scatter((x, y, result["person"].values[known]), "x", ["y", "name"])
    ends = np.array([x.min(), x.max()])
    layers = [
        dots.opts(color=palette.BLUE, size=6, alpha=0.7, hover_tooltips=[("", "@name"), ("value", "@y")]),
        hv.Curve((ends, y.mean() + slope * (ends - x.mean())), "x", "y").opts(color=palette.INK),
    ]
    labels = result.attrs["predictor"], charts.label_of(values)
    return hv.Overlay(layers).opts(**look.options(title, *labels, padding=0.06, **size))


def _course(result: xr.Dataset, peak: dict[Any, int], along: str) -> Any:
    """Through the peak: a thin line for each person, and the mean of each group with its interval."""
    at = {dim: position for dim, position in peak.items() if dim != along}
    values = _difference(result, _values(result, at))
    if "person_group" in result.coords:
        values = _by_group(result, values)
    else:
        values = values.expand_dims(group=["mean, with its 95 % interval"])
    inks, x = palette.colours(values["group"].values.tolist()), result[along].values.astype(float)
    line = result.isel(at)
    significant = line["p_corrected"].values <= result.attrs["alpha"]
    edges = np.flatnonzero(np.diff(significant, prepend=False, append=False)).reshape(-1, 2)
    mean, band = charts.mean_and_interval(values, "person")
    where = ", ".join(_label(line[dim]) for dim in at)
    title = f"{where}: each person" if where else "Each person"
    if len(edges):
        title += "; shaded where significant"
    figure = charts.lines(
        mean,
        x=along,
        series="group",
        band=band,
        colours=inks,
        hlines=[0] if "level" in result.dims or result.attrs["design"] == "one sample" else [],
        shaded=[(x[start], x[stop - 1]) for start, stop in edges],
        title=title,
        **look.NARROW,
    )
    thin = []
    for name, ink in inks.items():
        rows = values.sel(group=name).transpose("person", along).dropna("person", how="all").values
        rows = rows[:: math.ceil(len(rows) / _MOST_LINES)]
        curve = hv.Curve((broken(np.tile(x, (len(rows), 1))), broken(rows)), along, "value")
        thin.append(curve.opts(color=ink, alpha=0.3, line_width=0.6))
    return look.with_layers(figure, thin)


def _scalp(result: xr.Dataset, cells: NDArray[np.bool_]) -> Any:
    """The mean effect over the times and frequencies of the leading cluster, with its channels marked."""
    inside = xr.DataArray(cells, dims=result["t"].dims)
    others = [dim for dim in inside.dims if dim != "channel"]
    effect = in_usual_unit(result["effect"]).where(inside.any("channel")).mean(others, keep_attrs=True)
    marked = (inside & (result["p_corrected"] <= result.attrs["alpha"])).any(others)
    when = place_of(result.isel(channel=0), inside.any("channel").values)
    verdict = "marked where significant" if marked.any() else "not significant"
    return scalp_maps(
        effect, marked=marked, diverging=True, title=f"{when}; {verdict}", label=charts.label_of(effect)
    )


def _label(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    return (
        f"{value:.4g} {coordinate.attrs.get('units', '')}".strip() if isinstance(value, float) else str(value)
    )


def _effect(result: xr.Dataset, peak: dict[Any, int], spread: list[str], ordered: list[str]) -> Any:
    """The effect over two of its dimensions, through the peak in any others."""
    others = sorted((dim for dim in spread if dim not in ordered), key=lambda dim: dim != "channel")
    shown = [*ordered, *others][:2]
    part = result.isel({dim: position for dim, position in peak.items() if dim not in shown})
    effect, marked = in_usual_unit(part["effect"]), part["p_corrected"] <= result.attrs["alpha"]
    where = ", ".join(_label(part[dim]) for dim in spread if dim not in shown)
    title = f"{_effect_words(result)}, at {where}" if where else _effect_words(result)
    title += "; marked where significant" if marked.any() else "; nowhere significant"
    if shown[0] == "channel" and effect.size <= _MOST_MAPS * effect.sizes["channel"]:
        column = shown[1] if len(shown) > 1 else None
        return scalp_maps(effect, column=column, marked=marked, diverging=True, title=title)
    if len(shown) == 2:
        height = 320
        if shown[1] == "channel":  # room for each one's name
            height = int(np.clip(14 * effect.sizes["channel"], 160, 900))
        return charts.heat_map(
            effect, x=shown[0], y=shown[1], marked=marked, diverging=True, title=title, frame_height=height
        )
    if ordered:
        band = in_usual_unit(part["ci_low"]), in_usual_unit(part["ci_high"])
        title = f"{_effect_words(result)}, with its uncorrected 95 % interval"
        return charts.lines(effect, x=shown[0], band=band, hlines=[0], title=title, **look.NARROW)
    row = effect.expand_dims(row=[""])
    return charts.heat_map(
        row, x=shown[0], y="row", marked=marked, diverging=True, title=title, ylabel="", frame_height=90
    )
