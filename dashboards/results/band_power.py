"""Spectra by group, a scalp map for each band, and the bands over time."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from ephyslake.analyses.toolbox.band_power.finding import amount_of_data
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.channels import good_brain
from ephyslake.dashboards.parts.groups import groups
from ephyslake.dashboards.parts.scalp import Limits, scalp_maps, where_mapped
from ephyslake.dashboards.parts.series import course, curves_with_spread, lines_shown, named_lines, time_unit
from ephyslake.dashboards.parts.text import plain, unit_text

_SHOWN_HZ = 70  # at first, so that either mains line shows whole; the rest is a pan away
_MOST_COURSE_POINTS = 1500


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = _comparable(good_brain(result))
    parts, label = _parts(result), _decibel_label("Power", result["band_power"])
    figures = {"Spectra": _spectra(parts)}
    power = {name: _decibels(part["band_power"].compute()) for name, part in parts.items()}
    shares = {
        name: (100 * part["relative_power"].compute()).assign_attrs(units="%") for name, part in parts.items()
    }
    if "recording" in result.dims:
        figures["Band power of each person"] = _people(power, label)
    # In decibels, a step of colour is the same ratio in every band, so noise does not look like an effect.
    where = where_mapped(result["band_power"])
    figures[f"Band power {where}"] = _maps(power, "span", label)
    figures[f"Relative power {where}"] = _maps(shares, "column", "Share of the channel's power (%)")
    if "band_power_course" in result:
        figures["Time course"] = _course(result)
    return figures


def _parts(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """What is compared, by label: conditions within recordings, groups of recordings, or both."""
    by_condition, parts = "condition" in result["band_power"].dims, {"": result}
    if "recording" in result.dims and (result.attrs.get("group_by") or not by_condition):
        parts = {name: result.isel(recording=rows) for name, rows in groups(result).items()}
    if not by_condition:
        return parts
    return {
        f"{condition}, {name}" if name else str(condition): part.sel(condition=condition, drop=True)
        for name, part in parts.items()
        for condition in result["condition"].values
    }


def _stage_colours(names: Collection[str]) -> dict[str, str] | None:
    """Sleep stages have the same colours in every figure."""
    if not set(names) <= palette.STAGE_COLOURS.keys():
        return None
    return {name: palette.stage_colour(name) for name in names}


def _maps(parts: dict[str, xr.DataArray], limits: Limits, title: str) -> Any:
    means = [v.mean("recording", keep_attrs=True) if "recording" in v.dims else v for v in parts.values()]
    values = xr.concat(means, "part", coords="minimal", compat="override").assign_coords(part=list(parts))
    return scalp_maps(values, column="band", row="part", limits=limits, title=title)


def _people(parts: dict[str, xr.DataArray], label: str) -> Any:
    """A person's recordings within one group are averaged, since they are not independent."""
    tables = {}
    for name, decibels in parts.items():
        ids = pd.Series(decibels["recording"].values)
        who = ids
        if "subject" in decibels.coords:
            who = (
                pd.Series(np.broadcast_to(decibels["subject"].values, len(ids))).replace("", None).fillna(ids)
            )
        means = decibels.mean("channel").transpose("recording", "band").to_pandas()
        tables[name] = means.groupby(who.astype(str).to_numpy()).mean()
    people = pd.concat(tables, names=["part", "person"]).stack().to_xarray()
    bands = next(iter(parts.values()))["band"].values
    return charts.people(
        people.sel(part=list(parts), band=bands),
        over="person",
        x="band",
        series="part",
        paired=True,
        colours=_stage_colours(parts),
        title="Each person's mean over channels",
        ylabel=label,
        **(look.NARROW if len(parts) * len(bands) <= 12 else {}),
    )


def _comparable(result: xr.Dataset) -> xr.Dataset:
    """Channels of different units cannot be averaged: keep the voltages, else those of the commonest unit."""
    if "unit" not in result.coords:
        return result
    units = result["unit"].compute().astype(str)
    blank = units.isin(["", "nan"])  # a recording of one unit does not list it
    names, counts = np.unique(units.values[~blank.values], return_counts=True)
    unit = "V" if "V" in names else str(names[counts.argmax()])
    alike = (units == unit) | blank
    wanted = {"channel": alike.any([dim for dim in units.dims if dim != "channel"]).values}
    kept, alike = result.isel(wanted), alike.isel(wanted)
    stated = {"psd": f"{unit}²/Hz", "band_power": f"{unit}²", "band_power_course": f"{unit}²"}
    return kept.assign(
        {n: kept[n].where(alike).assign_attrs(units=u) for n, u in stated.items() if n in kept}
    )


def _decibels(power: xr.DataArray) -> xr.DataArray:
    """Against 1 µV² where the power is in V², else against 1 of its own unit."""
    decibels: xr.DataArray = 10 * np.log10(power.where(power > 0))  # type: ignore[assignment]
    if _in_volts(power):
        decibels = decibels + 120
    return decibels.assign_attrs(units="dB")


def _in_volts(power: xr.DataArray) -> bool:
    return unit_text(power.attrs.get("units")).startswith("V²")


def _decibel_label(name: str, power: xr.DataArray) -> str:
    prefix = "µ" if _in_volts(power) else ""
    return f"{name} (dB re 1 {prefix}{unit_text(power.attrs.get('units'))})"


def _spectra(parts: dict[str, xr.Dataset]) -> Any:
    result = next(iter(parts.values()))
    positive = result["frequency"].values > 0
    decibels = {name: _decibels(part["psd"].isel(frequency=positive)) for name, part in parts.items()}
    colours = _stage_colours(parts)
    one_channel = result.sizes["channel"] == 1
    if "recording" in result.dims:
        rows = {name: values.mean("channel").compute() for name, values in decibels.items()}
        where = result["channel"].item() if one_channel else "Mean over channels"
        title = f"{where}; mean ± SD over recordings"
    else:
        rows = {name: values.compute() for name, values in decibels.items()}
        title = str(result["channel"].item()) if one_channel else "Mean ± SD over channels"
    if "used_min" in result:  # a condition may rest on a few minutes of one recording
        labels = {name: f"{name}{amount_of_data(part)}" for name, part in parts.items()}
        rows = {labels[name]: values for name, values in rows.items()}
        if colours:
            colours = {labels[name]: colour for name, colour in colours.items()}
    layers, top = curves_with_spread(rows, "frequency", colours), _highest_shown(result, rows.values())
    if "recording" in result.dims and (shared := _highest_shared(rows.values())) < top:
        title += f", of which fewer reach above {shared:.3g} Hz"
    if "recording" not in result.dims and len(rows) == 1 and not one_channel:
        each = next(iter(rows.values())).sel(frequency=slice(0, 2 * top))  # more would be thinned
        layers.insert(0, named_lines(each, "frequency", "channel").opts(color=palette.GREY))
        title = f"{lines_shown(each, 'channel')}, and the mean ± SD over channels"
    seen = np.concatenate([values.sel(frequency=slice(0, top)).values.ravel() for values in rows.values()])
    low, high = charts.colour_limits(seen)
    limits: dict[str, Any] = {"xlim": (0, top), "ylim": (low - 2, high + 2)}
    ylabel = _decibel_label("Power", result["psd"])
    common = look.options(title, "Frequency (Hz)", ylabel, legend_position="right", **look.NARROW, **limits)
    return hv.Overlay(layers).opts(**common)


def _highest_shown(result: xr.Dataset, spectra: Iterable[xr.DataArray]) -> float:
    """Where the spectra end, or a low-pass filter does: its stop band would flatten the rest."""
    top = max(float(values["frequency"].where(values.notnull()).max()) for values in spectra)
    lowpass = re.search(r"lowpass=([\d.]+)", result.attrs.get("cleaning", ""))
    return float(np.nanmin([top, _SHOWN_HZ, float(lowpass[1]) if lowpass else np.nan]))


def _highest_shared(spectra: Iterable[xr.DataArray]) -> float:
    """Where the spectrum of the most slowly sampled recording ends."""
    ends = [values["frequency"].where(values.notnull()).max("frequency").values for values in spectra]
    return float(np.fmin.reduce(np.concatenate(ends)))


def _course(result: xr.Dataset) -> Any:
    power = result["band_power_course"]
    over = [dim for dim in ("channel", "recording") if dim in power.dims]
    values = _decibels(power).mean(over).compute()
    seconds, xlabel = time_unit(values["time"].values.max(initial=0))
    layers = []
    for band, colour in palette.colours(values["band"].values.tolist()).items():
        points = course(values.sel(band=band), _MOST_COURSE_POINTS) / [seconds, 1]
        kind = hv.Curve if len(points) > 1 else hv.Scatter
        layers.append(kind(points, "time", "dB", label=plain(band)).opts(color=colour, tools=["hover"]))
    title = f"Mean over {' and '.join(f'{dim}s' for dim in over)}"
    ylabel = _decibel_label("Band power", power)
    return hv.Overlay(layers).opts(**look.options(title, xlabel, ylabel, legend_position="right"))
