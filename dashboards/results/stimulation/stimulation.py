"""What stimulation does to each electrode: the brain map, and grids of responses, phase and KL divergence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import panel as pn
import xarray as xr

from ephyslake.dashboards.parts import charts, look
from ephyslake.dashboards.parts.brain import brain_map
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.panes import figures_pane, html_pane
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import escape
from ephyslake.dashboards.results.stimulation import grids
from ephyslake.dashboards.results.stimulation.side_effects import artifact_figures, heart_figures
from ephyslake.store.catalog.lake import LakeStore

_MOST_MAPS, _MOST_LEADING = 4, 6


def figures(result: xr.Dataset) -> dict[str, Any]:
    if not (result["n_cycles"].values > 0).any():
        return {"0 cycles": look.notice("No stimulation was found, so nothing was tested.")}
    found = {"Significant changes": _shares(result)}
    if "recording" in result.dims:
        effect = result["effect"].sel(measure="mean", drop=True).mean("recording").compute()
        title = "d, mean over recordings; channels are matched by name"
        found["Change in the envelope"] = scalp_maps(effect, column="band", diverging=True, title=title)
        for ending, one in members(result, _MOST_MAPS):
            found |= {title + ending: plot for title, plot in _brain(one).items()}
        if "artifact_magnitude_r" in result:
            found |= artifact_figures(result)
        return found
    one = grids.by_region(result)
    good = one.isel(channel=one["good"].values == 1)
    found |= _brain(one)
    if good.sizes["channel"] > _MOST_LEADING and grids.significant(good).any():
        busiest = _busiest_first(good)[0]
        found[f"Strongest responses: {busiest}"] = grids.responses(good, busiest, _MOST_LEADING)
    if one["psd"].count():
        found["Channel quality"] = grids.quality(one)
    found |= {f"Envelope response: {band}": grids.responses(good, band) for band in one["band"].values}
    found |= {f"Phase: {band}": grids.phases(good, band) for band in one["band"].values}
    if good["kl"].count():
        found |= {
            "KL divergence by channel": grids.kl_images(good),
            "KL divergence by band": grids.kl_curves(good),
        }
    if "artifact_magnitude_r" in one:
        found |= artifact_figures(one)
    if "rr_count" in one:
        found |= heart_figures(one)
    return found


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    return {"Significant channels": partial(_significant_page, result)} if result.sizes["cycle"] else {}


def significant_figures(result: xr.Dataset, band: str) -> dict[str, Any]:
    """One recording's grids, cut down to the channels that change significantly."""
    result = grids.by_region(result)
    wanted: dict[str, tuple[xr.DataArray, Callable[[xr.Dataset], Any]]] = {
        "Envelope response": (grids.significant(result).sel(band=band), partial(grids.responses, band=band)),
        "Phase": (grids.significant(result, "phase_mean").sel(band=band), partial(grids.phases, band=band)),
    }
    if result["kl"].count():
        wanted["KL divergence, where four bands or more change"] = (
            grids.widely_significant(result),
            grids.kl_images,
        )
        curves = partial(grids.kl_curves, only_significant=True)
        wanted["KL divergence by band"] = grids.significant(result).any("band"), curves
    return {
        title: draw(result.isel(channel=chosen.values)) if chosen.any() else None
        for title, (chosen, draw) in wanted.items()
    }


def _significant_page(result: xr.Dataset) -> Any:
    def draw(band: str) -> Any:
        made = significant_figures(result, band)
        empty = (
            f"<h3>{escape(title)}</h3><p>No channel is significant.</p>"
            for title in made
            if made[title] is None
        )
        drawn = figures_pane({title: plot for title, plot in made.items() if plot is not None})
        return pn.Column(drawn, html_pane("".join(empty)), sizing_mode="stretch_width")

    choice = pn.widgets.Select(label="Band", options=_busiest_first(result))
    return pn.Column(choice, pn.bind(draw, choice), sizing_mode="stretch_width")


def _busiest_first(result: xr.Dataset) -> list[str]:
    counts = grids.significant(result).sum("channel").values
    return [str(band) for band in result["band"].values[np.argsort(-counts, kind="stable")]]


def _brain(result: xr.Dataset) -> dict[str, Any]:
    if not result["position"].count():
        return {}
    effect, bands = result["effect"].sel(measure="mean").compute(), _busiest_first(result)
    maps = {f"{b}: significant d": effect.where(grids.significant(result)).sel(band=b) for b in bands}
    maps |= {f"{band}: d of every good channel": effect.sel(band=band) for band in bands}
    effects = list(maps)
    if "artifact_magnitude_r" in result:
        maps |= {
            f"artefact spread: |r| of the {k}": result[f"artifact_{k}_r"] for k in ("magnitude", "waveform")
        }
    return {"Brain map": brain_map(result, maps, signed=effects)}


def _shares(result: xr.Dataset) -> Any:
    """The summary tables as one, averaged over any recordings."""
    columns = {
        "mean": result["envelope_table"].sel(trial_column="mean"),
        "variance": result["envelope_table"].sel(trial_column="var"),
        "correlation": result["envelope_table"].sel(trial_column="pw_corr"),
        "pooled": result["pooled_table"].sel(pooled_column="mean"),
        "phase mean": result["phase_table"].sel(trial_column="mean"),
        "phase variance": result["phase_table"].sel(trial_column="var"),
        "phase correlation": result["phase_table"].sel(trial_column="pw_corr"),
        "phase locking": result["plv_table"],
        "pooled phase": result["pooled_phase_table"].sel(pooled_column="mean"),
        "peak frequency": 100 * result["peak_frequency_table"].sel(pooled_column="mean"),
    }
    means = [
        shares.mean("recording") if "recording" in shares.dims else shares for shares in columns.values()
    ]
    table = xr.DataArray(
        np.array([mean.values for mean in means], float),
        {"measure": list(columns), "band": result["band"].values},
    )
    figure = charts.heat_map(
        table,
        x="measure",
        y="band",
        limits=(0, 50),
        label="Significant (%)",
        title="% of good channels, or of their pairs"
        + (", mean over recordings" if "recording" in result.dims else ""),
        xlabel="",
        ylabel="",
        frame_width=480,
        frame_height=max(120, 34 * result.sizes["band"]),
    )
    return charts.with_numbers(figure, table.values, light=table.values > 30)
