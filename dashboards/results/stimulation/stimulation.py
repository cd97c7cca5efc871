"""What stimulation does to each electrode: the brain map, and grids of responses, phase and KL divergence."""

from collections.abc import Callable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
import xarray as xr
from bokeh.models.widgets.markups import Div

from ephyslake.dashboards.parts import look, palette
from ephyslake.dashboards.parts.groups import members
from ephyslake.dashboards.parts.panes import figures_pane
from ephyslake.dashboards.parts.scalp import scalp_maps
from ephyslake.dashboards.parts.text import plain
from ephyslake.dashboards.results.stimulation import grids
from ephyslake.dashboards.results.stimulation.brain import brain_map
from ephyslake.dashboards.results.stimulation.side_effects import artifact_figures, heart_figures
from ephyslake.store.catalog.lake import LakeStore

_MOST_MAPS = 4
_SHADES = ["#FFFFFF", "#DDEEF8", "#BBDDF2", "#99CCEC", palette.SKY]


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
        return found | (artifact_figures(result) if "artifact_magnitude_r" in result else {})
    one = grids.by_region(result)
    good = one.isel(channel=one["good"].values == 1)
    found |= _brain(one)
    if one["psd"].count():
        found["Channel quality"] = grids.quality(one)
    found |= {f"Envelope response: {band}": grids.responses(good, band) for band in one["band"].values}
    found |= {f"Phase: {band}": grids.phases(good, band) for band in one["band"].values}
    if good["kl"].count():
        found |= {
            "KL divergence by channel": grids.kl_images(good),
            "KL divergence by band": grids.kl_curves(good),
        }
    found |= artifact_figures(one) if "artifact_magnitude_r" in one else {}
    return found | (heart_figures(one) if "rr_count" in one else {})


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
        made, none = significant_figures(result, band), "No channel is significant."
        return figures_pane({title: Div(text=none) if plot is None else plot for title, plot in made.items()})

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
    if "artifact_magnitude_r" in result:
        maps |= {
            f"artefact spread: |r| of the {k}": result[f"artifact_{k}_r"] for k in ("magnitude", "waveform")
        }
    return {"Brain map": brain_map(result, maps)}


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
    cells = [
        (name, plain(band), float(share))
        for name, shares in columns.items()
        for band, share in (shares.mean("recording") if "recording" in shares.dims else shares)
        .to_series()
        .items()
    ]
    texts = hv.Labels(
        [(x, y, "" if np.isnan(share) else f"{share:.0f}") for x, y, share in cells], vdims="text"
    )
    layers = hv.HeatMap(cells).opts(cmap=_SHADES, clim=(0, 50))
    title = "% of good channels, or of their pairs" + ", mean over recordings" * ("recording" in result.dims)
    height = 80 + 28 * result.sizes["band"]
    common = look.options(title, "", "", height=height, show_grid=False)
    return (layers * texts.opts(text_font_size="12px", text_color=palette.INK)).opts(**common)
