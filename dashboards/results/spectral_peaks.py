"""The fit over the spectrum, and the exponent and the alpha peak over the scalp."""

from typing import Any

import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.channels import good_brain
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import axis_label

_CURVES = {"log_power": "spectrum", "full_fit": "full fit", "aperiodic_fit": "aperiodic fit"}
_COLOURS = dict(zip(_CURVES.values(), (palette.INK, palette.RED, palette.BLUE), strict=True))
_MAPPED = {"exponent": "Exponent", "alpha_peak_hz": "Alpha peak"}
_MOST_PANELS = 64


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = good_brain(result).drop_dims("peak", errors="ignore").compute()
    curves = result[list(_CURVES)].rename(_CURVES).to_dataarray("curve")
    labels = {"xlabel": "Frequency (Hz)", "ylabel": f"Power, {result['log_power'].attrs['units']}"}
    figures = {"Fit": _mean_fit(curves, result["exponent"], labels)}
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
    column = "condition" if "condition" in result.dims else None
    for name, title in _MAPPED.items():
        values = (
            result[name].mean("recording", keep_attrs=True) if "recording" in result.dims else result[name]
        )
        if int(values.notnull().sum()) > 1:
            label = axis_label(title, values.attrs["units"])
            figures[f"{title} over the scalp"] = scalp_maps(values, column=column, label=label)
    return figures


def _mean_fit(curves: xr.DataArray, exponent: xr.DataArray, labels: dict[str, str]) -> Any:
    over = [dim for dim in ("channel", "recording") if dim in curves.dims]
    curves, exponent = curves.mean(over), exponent.mean(over)
    common: dict[str, Any] = {"x": "frequency", "series": "curve", "colours": _COLOURS, **labels}
    if "condition" not in curves.dims:
        title = f"Mean over {' and '.join(f'{dim}s' for dim in over)}: exponent {exponent.item():.2f}"
        return charts.lines(curves, title=title, **common, **look.NARROW)
    common |= {"frame_width": 260, "frame_height": 200, "ylim": charts.colour_limits(curves)}
    plots = [
        charts.lines(curves.sel(condition=name), title=f"{name}: exponent {value:.2f}", **common)
        for name, value in exponent.to_series().items()
    ]
    return look.panels(plots, 2)
