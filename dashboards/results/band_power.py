"""Spectra by group, a scalp map for each band, and the bands over time."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.channels import good_brain
from ephyslake.dashboards.parts.groups import groups
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.series import course, curves_with_spread, named_lines, time_unit
from ephyslake.dashboards.parts.text import plain, unit_text

_SHOWN_HZ = 60  # at first; the rest is a pan away
_MOST_COURSE_POINTS = 1500


def figures(result: xr.Dataset) -> dict[str, Any]:
    result, several = _comparable(good_brain(result)), "recording" in result.dims
    members = groups(result) if several else {}
    figures = {"Spectra": _spectra(result, members)}

    maps = _decibels(result["band_power"].compute())
    relative = (100 * result["relative_power"].compute()).assign_attrs(units="%")
    if several:
        figures["Band power of each recording"] = _recordings(
            maps, members, _decibel_label("Power", result["band_power"])
        )
    kinds = (
        ("Band power", maps, _decibel_label("Power", result["band_power"])),
        ("Relative power", relative, "Share of the channel's power (%)"),
    )
    for title, values, scale in kinds:
        if several:
            means = [
                values.isel(recording=rows).mean("recording", keep_attrs=True) for rows in members.values()
            ]
            values = xr.concat(means, "group").assign_coords(group=list(members))
        row = "group" if several else None
        figures[f"{title} over the scalp"] = scalp_maps(
            values, column="band", row=row, limits="column", title=scale
        )
    if "band_power_course" in result:
        figures["Time course"] = _course(result)
    return figures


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
    return (decibels + 120 * _in_volts(power)).assign_attrs(units="dB")


def _in_volts(power: xr.DataArray) -> bool:
    return unit_text(power.attrs.get("units")).startswith("V²")


def _decibel_label(name: str, power: xr.DataArray) -> str:
    return f"{name} (dB re 1 {'µ' * _in_volts(power)}{unit_text(power.attrs.get('units'))})"


def _spectra(result: xr.Dataset, members: dict[str, Any]) -> Any:
    decibels = _decibels(result["psd"].isel(frequency=result["frequency"].values > 0))
    if members:
        by_recording = decibels.mean("channel").compute()
        rows = {name: by_recording.isel(recording=positions) for name, positions in members.items()}
        layers = curves_with_spread(rows, "frequency")
        title, shown = "Mean over channels; mean ± SD over recordings", by_recording
    else:
        shown = decibels.compute().transpose("channel", "frequency")
        layers = curves_with_spread({"mean ± SD": shown}, "frequency")
        layers.insert(0, named_lines(shown, "frequency", "channel").opts(color=palette.GREY))
        title = "Each channel, and the mean ± SD over channels"
    top = min(float(result["frequency"].max()), _SHOWN_HZ)
    seen = shown.sel(frequency=slice(0, top))
    limits = (
        {"xlim": (0, top), "ylim": (float(seen.min()) - 2, float(seen.max()) + 2)} if seen.count() else {}
    )
    ylabel = _decibel_label("Power", result["psd"])
    common = look.options(title, "Frequency (Hz)", ylabel, legend_position="right", **look.NARROW, **limits)
    return hv.Overlay(layers).opts(**common)


def _recordings(decibels: xr.DataArray, members: dict[str, Any], label: str) -> Any:
    means, places = (
        decibels.mean("channel"),
        xr.DataArray(np.arange(decibels.sizes["recording"]), dims="recording"),
    )
    by_group = xr.concat([means.where(places.isin(rows)) for rows in members.values()], "group")
    return charts.people(
        by_group.assign_coords(group=list(members)),
        over="recording",
        x="band",
        series="group",
        title="A point a recording (mean over channels), beside their mean and its 95 % interval",
        ylabel=label,
        **(look.NARROW if len(members) * decibels.sizes["band"] <= 12 else {}),
    )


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
