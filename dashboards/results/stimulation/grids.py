"""The figures with a panel a channel, for one recording. Framed panels lead; the rest go by region."""

import math
from typing import Any

import numpy as np
import xarray as xr
from bokeh.models import SaveTool

from ephyslake.dashboards.parts import palette
from ephyslake.dashboards.parts.grid import channel_grid, image_grid
from ephyslake.dashboards.parts.series import coarse

_RESPONSE_POINTS = 100
_KL_BANDS = 4
_SIDES = [palette.GREY, palette.BLUE]


def grid_columns(n_panels: int) -> int:
    """Of the first of q × q, q × (q + 1) and (q + 1) × (q + 1) that holds the panels."""
    return math.ceil(math.sqrt(n_panels))


def by_region(result: xr.Dataset) -> xr.Dataset:
    return result.isel(channel=np.argsort(result["region"].values.astype(str), kind="stable"))


def significant(result: xr.Dataset, measure: str = "mean") -> xr.DataArray:
    return (result["significant"].sel(measure=measure, drop=True) == 1).compute()


def _layout(result: xr.Dataset, framed: Any, colour: str) -> dict[str, Any]:
    names = result["channel"].values.astype(str)
    regions = result["region"].values.astype(str) if "region" in result else [""] * len(names)
    return {
        "titles": {n: f"{n} {r.replace('_', ' ')}".strip() for n, r in zip(names, regions, strict=True)},
        "frames": dict.fromkeys(names[np.asarray(framed, bool)], colour),
        "columns": grid_columns(len(names)),
    }


def _saved_as(plot: Any, stem: str, result: xr.Dataset) -> Any:
    def name_file(drawn: Any, element: Any) -> None:
        for tool in drawn.state.select(SaveTool):
            tool.filename = f"{stem}_{result.attrs.get('recording', 'all')}"

    return plot.opts(hooks=[*plot.opts.get("plot").kwargs.get("hooks", []), name_file])


def _strongest(result: xr.Dataset, chosen: xr.DataArray) -> list[str]:
    """The chosen channels, by falling size of their largest effect."""
    size = abs(result["effect"].sel(measure="mean")).compute()
    size = size.max([dim for dim in size.dims if dim != "channel"])[chosen.values]
    return [str(name) for name in size["channel"].values[np.argsort(-size.values, kind="stable")]]


def quality(result: xr.Dataset) -> Any:
    if "good" in result:  # bad channels lead, but must not set the scale
        result = result.isel(channel=np.argsort(result["good"].values == 1, kind="stable"))
    bad = result["good"].values != 1 if "good" in result else np.zeros(result.sizes["channel"], bool)
    layout = _layout(result, bad, palette.RED)
    reasons = result["bad_reason"].values if "good" in result else [""] * len(bad)
    rows = zip(result["channel"].values.astype(str), result["spectral_r"].values, reasons, strict=True)
    layout["titles"] = {name: f"{name} r={r:.2f} {reason}" for name, r, reason in rows}
    psd = result["psd"].compute().dropna("frequency", how="all")
    # Below this only the notches would be left to see.
    psd = psd.clip(min=psd.quantile(0.1, "frequency", skipna=False).drop_vars("quantile") / 10)
    title = "r is the correlation of 1/power with frequency"
    if "good" in result:
        title += "; a red frame is a bad channel"
    return channel_grid(psd, x="frequency", logy=True, ylabel="Power (z²/Hz)", title=title, **layout)


def responses(result: xr.Dataset, band: str, most: int | None = None) -> Any:
    one = result.sel(band=band)
    curves = one[["response", "response_sem"]].compute().dropna("lag", how="all")
    mean, sem = (coarse(curve, "lag", _RESPONSE_POINTS) for curve in curves.values())
    layout = _layout(result, significant(one), palette.BLUE)
    layout["columns"] = grid_columns(most or result.sizes["channel"])
    return channel_grid(
        mean,
        x="lag",
        spread=(mean - sem, mean + sem),
        colours=[palette.INK],
        vlines=sorted({0.0, float(result["rise_s"])}),
        hlines=[0],
        title="Mean ± SEM over trials; a blue frame is a significant change in the mean",
        xlabel="Time from onset (s)",
        ylabel="Envelope (z)",
        first=_strongest(one, significant(one)),
        most=most,
        **layout,
    )


def phases(result: xr.Dataset, band: str) -> Any:
    one = result.sel(band=band)
    angles = one["trial_phase"].transpose("channel", "side", "cycle").values
    known = angles[np.isfinite(angles)]
    n_edges = max(3, math.ceil(math.sqrt((result["used"].values == 1).sum())))
    edges = np.linspace(known.min(initial=0), known.max(initial=1e-3), n_edges)
    counts = np.array([[np.histogram(side[np.isfinite(side)], edges)[0] for side in pair] for pair in angles])
    outlines = xr.DataArray(
        np.pad(np.repeat(counts, 2, axis=-1), ((0, 0), (0, 0), (1, 1))),
        {"channel": one["channel"].values, "side": one["side"].values, "angle": np.repeat(edges, 2)},
        ("channel", "side", "angle"),
    )
    return channel_grid(
        outlines,
        x="angle",
        series="side",
        colours=_SIDES,
        title="A red frame is a significant change",
        xlabel="A trial's mean phase (rad)",
        ylabel="Trials",
        first=_strongest(one, significant(one, "phase_mean")),
        **_layout(result, significant(one, "phase_mean"), palette.RED),
    )


def _cycle_lines(result: xr.Dataset) -> list[float]:
    lengths = (result["offset_s"] - result["onset_s"]).values
    return sorted({0.0, float(np.median(lengths))})


def widely_significant(result: xr.Dataset) -> xr.DataArray:
    """Significant in at least four bands, or in all where there are fewer."""
    return significant(result).sum("band") >= min(_KL_BANDS, result.sizes["band"])


def kl_images(result: xr.Dataset) -> Any:
    plot = image_grid(
        result["kl"].compute().dropna("time", how="all").rename("KL"),
        x="time",
        y="band",
        vlines=_cycle_lines(result),
        title="Red lines are onset and offset; a blue frame is a significant change in some band",
        first=_strongest(result, significant(result).any("band")),
        **_layout(result, significant(result).any("band"), palette.BLUE),
    )
    return _saved_as(plot, "KL_Divergence_Spectrograms", result)


def kl_curves(result: xr.Dataset, only_significant: bool = False) -> Any:
    kl = result["kl"].compute().dropna("time", how="all")
    # Of the usual span, this is -15 to 45 s.
    kl = kl.sel(time=slice(0.5 * kl["time"].values[0], 0.75 * kl["time"].values[-1]))
    marked = kl.where(significant(result))
    parts = [marked] if only_significant else [kl.where(~significant(result)), marked]
    # One more empty line of each colour keeps a lone channel out of the legend.
    lines = xr.concat([part.drop_vars("channel").pad(channel=(0, 1)) for part in parts], "channel")
    plot = channel_grid(
        lines.assign_coords(channel=np.arange(lines.sizes["channel"])),
        x="time",
        panel="band",
        series="channel",
        colours=np.repeat(_SIDES[-len(parts) :], kl.sizes["channel"] + 1).tolist(),
        vlines=_cycle_lines(result),
        first=kl["band"].values.tolist(),
        columns=3,
        title="A line a channel; blue where its mean changes significantly",
        xlabel="Time from onset (s)",
        ylabel="KL divergence (bit)",
    )
    return _saved_as(plot, "KL_Divergence_TimeCourse", result)
