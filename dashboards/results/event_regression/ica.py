"""Independent components at a glance, and the page on which people choose them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import panel as pn
import xarray as xr

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.messages import explain, note_html, problem_html
from ephyslake.dashboards.parts.panes import figures_pane, html_pane, plot_pane
from ephyslake.dashboards.parts.scalp import scalp_maps, stated_positions
from ephyslake.dashboards.parts.text import escape, html_table
from ephyslake.store.catalog.lake import LakeStore
from ephyslake.store.errors import EphyslakeError, listing
from ephyslake.store.labs.event_regression.model import ATTACHMENT, Choice, check_numbers, parse_numbers

_MAPS_IN_A_ROW, _WIDEST_MAP_PX = 10, 300
_SCORES = {
    "variance_share": "Share of variance",
    "deflection_p": "Deflection before the event, p",
    "ocular_share": "Ocular share of the map",
    "ocular_correlation": "Ocular |r|",
    "frontal_contrast": "Frontal contrast",
    "autocorrelation": "Autocorrelation at 20 ms",
    "focality": "Largest channel's share",
}


def figures(result: xr.Dataset) -> dict[str, Any]:
    if "recording" in result.dims:
        every = result["variance_share"].notnull().sum("component").compute()
        figure = charts.bars(
            every,
            colours=[palette.LIGHT] * every.size,
            title="Bars: all components; green dots: the suggested ones",
            ylabel="Components",
        )
        suggested = hv.Scatter((np.arange(every.size), (result["suggested"] == 1).sum("component").values))
        return {
            "Components of each recording": look.with_layers(
                figure, [suggested.opts(color=palette.GREEN, size=9)]
            )
        }
    ica = result.compute()
    return _maps(ica) | ({"Event-locked means": _means(ica)} if ica["n_trials"] else {})


def pages(store: LakeStore, result: xr.Dataset, read_only: bool) -> dict[str, Callable[[], Any]]:
    return {"Choose components": lambda: Review(store, result, read_only).layout}


def _suggested(ica: xr.Dataset) -> tuple[int, ...]:
    return tuple(ica["component"].values[ica["suggested"].values].tolist())


def _maps(ica: xr.Dataset) -> dict[str, Any]:
    maps, made = (ica["mixing"] / abs(ica["mixing"]).max("channel")).assign_attrs(units="1"), {}
    for start in range(0, maps.sizes["component"], _MAPS_IN_A_ROW):
        row = maps.isel(component=slice(start, start + _MAPS_IN_A_ROW))
        first, last = row["component"].values[[0, -1]]
        title = f"Maps of components {first} to {last}" if first < last else f"Map of component {first}"
        made[title] = scalp_maps(
            row, column="component", positions=stated_positions(ica), limits=(-1, 1), diverging=True
        )
    return made


def _means(ica: xr.Dataset) -> Any:
    return channel_grid(
        ica["mean"],
        x="time",
        panel="component",
        first=_suggested(ica),
        frames={str(number): palette.GREEN for number in _suggested(ica)},
        vlines=[0],
        hlines=[0],
        title=f"Around {ica['locked_to'].item()}; suggested components are framed",
        ylabel="Mean (SD of the component)",
    )


def sheet(ica: xr.Dataset, number: int) -> list[Any]:
    """One component's map, event-locked mean, trial image and spectrum."""
    one = ica.sel(component=number)
    size: dict[str, Any] = {"frame_width": 220, "frame_height": 190}
    weights = (one["mixing"] / abs(one["mixing"]).max()).assign_attrs(units="1")
    head = scalp_maps(weights, positions=stated_positions(ica), diverging=True, title="Map")
    if look.frame_of(head)[0] > _WIDEST_MAP_PX:  # without positions it is a strip as wide as the page
        ticks = look.named_x_axis(weights["channel"].values, _WIDEST_MAP_PX)
        head.opts(frame_width=_WIDEST_MAP_PX, **ticks)
    plots = [head]
    times, zero = one["time"].values, look.zero_line()
    if ica["n_trials"] > 1:
        mean = hv.Curve((times, one["mean"].values), "time", "mean").opts(color=palette.BLUE) * zero
        plots.append(
            mean.opts(**look.options(f"Mean around {ica['locked_to'].item()}", "Time (s)", "SD", **size))
        )
        rows = one["trial_image"].dropna("trial_row", how="all").transpose("trial_row", "time").values
        limit, trials = (
            float(np.percentile(np.abs(rows), 98)) or 1.0,
            (np.arange(len(rows)) + 0.5) * ica["n_trials"].item() / len(rows),
        )
        image = (
            hv.Image((times, trials, rows), ["time", "trial"]).opts(
                cmap=palette.DIVERGING, clim=(-limit, limit)
            )
            * zero
        )
        plots.append(image.opts(**look.options(f"Trials, ±{limit:.2g} SD", "Time (s)", "Trial", **size)))
    decibels = 10 * np.log10(np.maximum(one["spectrum"].values, 1e-12))
    size["ylim"] = max(decibels.min(), decibels.max() - 60), decibels.max() + 2  # not the filter's stop band
    spectrum = hv.Curve((one["frequency"].values, decibels), "frequency", "power").opts(color=palette.BLUE)
    return [*plots, spectrum.opts(**look.options("Spectrum", "Frequency (Hz)", "Power (dB)", **size))]


class Review:
    """The choice is two lists of numbers; the boxes put the shown component into them."""

    def __init__(self, store: LakeStore, result: xr.Dataset, read_only: bool) -> None:
        self.store, self.id, self.ica = store, result.attrs["recording"], result.compute()
        self.identity = self.ica["fingerprint"].item(), self.ica["solver"].item()
        earlier = store.recording(self.id).attachment(ATTACHMENT)
        saved = Choice.find(earlier, *self.identity)
        choice = saved or Choice(preparation=_suggested(self.ica))
        self.shown = pn.widgets.Select(
            label="Component", options=self.ica["component"].values.tolist(), width=110
        )
        steps = [pn.widgets.Button(label=label, align="end") for label in ("Previous", "Next")]
        lists = {"Brain components": choice.brain, "Preparation components": choice.preparation}
        self.lists = [
            pn.widgets.TextInput(
                label=label, value=", ".join(map(str, numbers)), disabled=read_only, width=260
            )
            for label, numbers in lists.items()
        ]
        self.boxes = [
            pn.widgets.Checkbox(label=f"Keep as {kind}", disabled=read_only, align="end")
            for kind in ("brain", "preparation")
        ]
        self.usable = pn.widgets.Checkbox(
            label="Has good components", value=choice.usable, disabled=read_only, align="end"
        )
        self.notes = pn.widgets.TextInput(label="Notes", value=choice.notes, disabled=read_only, width=280)
        self.button = pn.widgets.Button(label="Save choice", color="primary", disabled=read_only, align="end")
        state = "A choice is saved" if saved else "These are suggestions; nobody has chosen yet"
        other = " A choice for another decomposition does not apply here." if earlier and not saved else ""
        locked = " The lake is read-only." if read_only else ""
        self.message = html_pane(
            note_html(f"{state} for this decomposition ({self.identity[0]}).{other}{locked}")
        )
        self.scores, self.plots = html_pane(""), pn.Row()

        self.shown.param.watch(self._show, "value")
        for step, button in zip((-1, 1), steps, strict=True):
            button.on_click(partial(self._move, step))
        for box, entry in zip(self.boxes, self.lists, strict=True):
            box.param.watch(lambda event, entry=entry: self._tick(entry, event.new), "value")
            entry.param.watch(self._sync_boxes, "value")
        self.button.on_click(self._save)
        self._show()
        self.layout = pn.Column(
            pn.Row(*self.lists, self.notes, self.usable, self.button),
            self.message,
            pn.Row(self.shown, *steps, *self.boxes),
            self.plots,
            self.scores,
            figures_pane(figures(self.ica)),
            sizing_mode="stretch_width",
        )

    def _move(self, step: int, *_: Any) -> None:
        self.shown.value = (self.shown.value - 1 + step) % self.ica.sizes["component"] + 1

    def _show(self, *_: Any) -> None:
        one = self.ica.sel(component=self.shown.value)
        self.plots.objects = [plot_pane(plot) for plot in sheet(self.ica, self.shown.value)]
        verdict = f"not suggested: {one['objection'].item()}" if one["objection"].item() else "suggested"
        # A score that needs ocular channels or positions is 0 or NaN throughout where there are none.
        names = [name for name in _SCORES if name in self.ica and self.ica[name].fillna(0).any()]
        values = ["" if pd.isna(value := one[name].item()) else f"{value:.2g}" for name in names]
        self.scores.object = f"<p>Component {self.shown.value} is {escape(verdict)}.</p>" + html_table(
            [_SCORES[name] for name in names], [values]
        )
        self._sync_boxes()

    def _numbers(self, entry: Any) -> set[int] | None:
        try:
            return set(parse_numbers(entry.value))
        except EphyslakeError as error:
            self.message.object = problem_html(error)
            return None

    def _sync_boxes(self, *_: Any) -> None:
        for box, entry in zip(self.boxes, self.lists, strict=True):
            box.value = self.shown.value in (self._numbers(entry) or ())

    def _tick(self, entry: Any, keep: bool) -> None:
        numbers = self._numbers(entry)
        if numbers is not None and (self.shown.value in numbers) != keep:
            entry.value = ", ".join(map(str, sorted(numbers ^ {self.shown.value})))
            self.message.object = note_html("Changed, and not saved yet.")

    def _save(self, *_: Any) -> None:
        try:
            brain, preparation = (parse_numbers(entry.value or "") for entry in self.lists)
            choice = Choice(brain, preparation, self.usable.value, self.notes.value or "")
            check_numbers(choice.both, self.ica.sizes["component"])
            self.store.annotate(self.id, attachments={ATTACHMENT: choice.saver(*self.identity)})
        except (EphyslakeError, OSError) as error:
            self.message.object = problem_html(f"Not saved: {explain(error)}")
        else:
            kept = listing(choice.both if choice.usable else (), 100)
            self.message.object = note_html(
                f"Saved components {kept}. The next run redoes only event-regression and what follows."
            )
