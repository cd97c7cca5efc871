"""Each recording's held-out prediction, and the score among those of shuffled labels."""

from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette


def figures(result: xr.Dataset) -> dict[str, Any]:
    result = result.compute()
    title = f"Held out: {result.attrs['measure']} {float(result['score']):.2f}"
    made = {"Predictions": (_classes if "level" in result.dims else _numbers)(result, title)}
    if result.sizes["shuffle"]:
        made["Chance"] = _chance(result)
    return made


def _classes(result: xr.Dataset, title: str) -> Any:
    """Each person's mean probability, by their true class."""
    levels, target = result["level"].values.tolist(), result.attrs["target"]
    own = result["observed"] == xr.DataArray(levels, {"truth": levels}, "truth")
    values = result["probability"].where(own).groupby("subject").mean()
    more: dict[str, Any] = {"over": "subject", "x": "truth", "hlines": [1 / len(levels)], "title": title}
    more |= {"xlabel": f"True {target}", **look.NARROW}
    if len(levels) > 2:
        return charts.people(values, series="level", ylabel="Probability of each class", **more)
    paired, label = result.attrs["shuffled"] == "within", f"Probability of {target} {levels[1]}"
    return charts.people(values.isel(level=1), paired=paired, ylabel=label, **more)


def _numbers(result: xr.Dataset, title: str) -> Any:
    x, y, target = result["observed"].values, result["prediction"].values, result.attrs["target"]
    dots = hv.Scatter((x, y, result["recording"].values), "x", ["y", "name"])
    layers = [
        hv.Curve([(x.min(), x.min()), (x.max(), x.max())], "x", "y").opts(color=palette.GREY, line_width=1),
        dots.opts(color=palette.BLUE, size=6, alpha=0.7, hover_tooltips=[("", "@name"), ("predicted", "@y")]),
    ]
    title += "; on the line, a prediction is exact"
    chosen = look.options(title, f"True {target}", f"Predicted {target}", padding=0.06, **look.NARROW)
    return hv.Overlay(layers).opts(**chosen)


def _chance(result: xr.Dataset) -> Any:
    counts, edges = np.histogram(result["shuffled_score"].values, 20)
    score, top = float(result["score"]), 1.05 * counts.max()
    layers = [
        hv.Histogram((edges, counts)).opts(color=palette.GREY, line_alpha=0),
        hv.Curve([(score, 0), (score, top)], "x", "y").opts(color=palette.RED, line_width=2),
    ]
    title = f"The true labels (line) among shuffled ones: p = {float(result['p']):.2g}"
    chosen = look.options(title, result.attrs["measure"], "Shuffles", padding=(0.06, 0), **look.NARROW)
    return hv.Overlay(layers).opts(**chosen)
