"""The fit over the spectrum, and the exponent and the alpha peak over the scalp."""

from typing import Any

import xarray as xr

from ephyslake.analyses.signal.summaries import grand_mean, person_means
from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.channels import good_brain, shown_channel
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.groups import groups_as_conditions
from ephyslake.dashboards.parts.scalp import scalp_maps, where_mapped
from ephyslake.dashboards.parts.series import without_holes
from ephyslake.dashboards.parts.text import axis_label

SHOWS_ONE_CHANNEL = True

_CURVES = {"log_power": "spectrum", "full_fit": "full fit", "aperiodic_fit": "aperiodic fit"}
_COLOURS = dict(zip(_CURVES.values(), (palette.INK, palette.RED, palette.BLUE), strict=True))
_MAPPED = {"exponent": "Exponent", "alpha_peak_hz": "Alpha peak"}
_MOST_PANELS = 64


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = groups_as_conditions(good_brain(result)[[*_CURVES, *_MAPPED]].compute())
    curves = without_holes(result[list(_CURVES)].rename(_CURVES).to_dataarray("curve"), "frequency")
    labels = {"xlabel": "Frequency (Hz)", "ylabel": f"Power, {result['log_power'].attrs['units']}"}
    figures = {"Fit": _mean_fit(curves, result["exponent"], shown_channel(result, None), labels)}
    if curves.ndim == 3 and curves.sizes["channel"] > 1:
        titles = {
            str(name): f"{name}: {exponent:.2f}" for name, exponent in result["exponent"].to_series().items()
        }
        figures["Fit of each channel"] = channel_grid(
            curves,
            x="frequency",
            series="curve",
            colours=list(_COLOURS.values()),
            titles=titles,
            most=_MOST_PANELS,
            title="Each channel, with its exponent",
            xlabel=labels["xlabel"],
            ylabel=labels["ylabel"],
        )
    if "recording" in result.dims:
        figures["Each person"] = look.panels([_people(result[name], _MAPPED[name]) for name in _MAPPED], 2)
    column = "condition" if "condition" in result.dims else None
    for name, title in _MAPPED.items():
        values = grand_mean(result[name])
        if int(values.notnull().any(column or []).sum()) > 1:
            label = axis_label(title, values.attrs["units"])
            figures[f"{title} {where_mapped(values)}"] = scalp_maps(values, column=column, label=label)
    return figures


def _mean_fit(
    curves: xr.DataArray, exponent: xr.DataArray, channel: str | None, labels: dict[str, str]
) -> Any:
    """Of one channel, or else the mean of all."""
    if channel:
        curves, exponent = curves.sel(channel=[channel]), exponent.sel(channel=[channel])
    where = curves["channel"].item() if curves.sizes["channel"] == 1 else "Mean over channels"
    if "recording" in curves.dims:
        where += ", mean over people"
    curves, exponent = grand_mean(curves.mean("channel")), grand_mean(exponent.mean("channel"))
    common: dict[str, Any] = {"x": "frequency", "series": "curve", "colours": _COLOURS, **labels}
    if "condition" not in curves.dims:
        return charts.lines(curves, title=f"{where}: exponent {exponent.item():.2f}", **common, **look.NARROW)
    low, high = charts.colour_limits(curves)
    common |= {"frame_width": 380, "frame_height": 220, "ylim": (low - 0.05, high + 0.05)}
    plots = []
    for name, value in exponent.to_series().items():
        title = f"{name}, {channel}" if channel else name
        plots.append(
            charts.lines(curves.sel(condition=name), title=f"{title}: exponent {value:.2f}", **common)
        )
    return look.panels(plots, 2)


def _people(values: xr.DataArray, name: str) -> Any:
    people = person_means(values.mean("channel"))
    if "condition" not in people.dims:
        people = people.expand_dims(condition=["all"])
    return charts.people(
        people,
        over="person",
        x="condition",
        paired=True,
        title="Each person's mean over channels",
        ylabel=axis_label(name, values.attrs["units"]),
        frame_width=420,
        frame_height=280,
        show_legend=name == list(_MAPPED.values())[-1],
    )
